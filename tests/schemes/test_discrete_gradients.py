import mpmath
import numpy as np
import pytest
import sympy

import flowopt as fo
from flowopt.rules import grad, x

KINDS = ["mean_value", "gonzalez", "itoh_abe"]
OBJECTIVES = {
    "rosenbrock": fo.problems.rosenbrock(),
    "double well": fo.Objective("(x^2 - 1)^2 + (y - x)^2/2"),
    "softplus": fo.Objective("log(1 + exp(x - 2y)) + cosh(y)/2 + x^2/4"),
    "ripples": fo.Objective("x^2 + y^2 + 2sin(3x) cos(2y)"),
}
STEPS = 10.0 ** np.arange(-6, 4)
every_kind = pytest.mark.parametrize("kind", KINDS)
every_objective = pytest.mark.parametrize("name", OBJECTIVES)


@every_kind
@every_objective
def test_the_identity_holds_to_round_off_at_any_distance(name, kind):
    f, rng = OBJECTIVES[name], np.random.default_rng(1)
    precise = sympy.lambdify(f.variables, f.expr, "mpmath")
    for distance in (1e-14, 1e-9, 1e-4, 1, 8):
        a = rng.uniform(-2, 2, 2)
        b = a + distance * rng.normal(size=2)
        found = fo.discrete_gradient_of(f, a, b, kind)
        with mpmath.workdps(50):
            rise = float(precise(*map(mpmath.mpf, b)) - precise(*map(mpmath.mpf, a)))
        assert abs(found @ (b - a) - rise) <= 1e-14 * np.abs(found).max() * np.abs(b - a).sum()
    np.testing.assert_allclose(fo.discrete_gradient_of(f, a, a, kind), f.gradient(a), rtol=1e-14)


@every_kind
def test_the_symbolic_form_obeys_the_identity_and_equals_the_numeric_one(kind):
    f, (a, b, c, d) = fo.Objective("x^3 y + y^2"), sympy.symbols("a b c d")
    found = fo.discrete_gradient_of(f, [a, b], [c, d], kind)
    numbers = {a: 1, b: 2, c: sympy.Rational(-1, 2), d: 3}
    assert found.dot([c - a, d - b]).subs(numbers) == (c**3 * d + d**2 - a**3 * b - b**2).subs(
        numbers
    )
    assert list(found.subs({a: 1, b: 2, c: 1, d: 2}, simultaneous=True)) == [6, 5]
    numeric = fo.discrete_gradient_of(f, [1, 2], [-0.5, 3], kind)
    np.testing.assert_allclose(np.ravel(found.subs(numbers)).astype(float), numeric, rtol=1e-14)


@every_kind
@every_objective
def test_f_falls_by_the_squared_move_over_the_step(name, kind):
    algorithm = fo.discretize(fo.flows.gradient(OBJECTIVES[name]), "discrete_gradient", kind=kind)
    for step in STEPS:
        for start in np.random.default_rng(2).uniform(-2, 2, (4, 2)):
            run = fo.iterate(algorithm, start, step, 5, gtol=0)
            assert run.status == "finished", run.message
            fall = (np.diff(run.x, axis=0) ** 2).sum(axis=1) / step
            np.testing.assert_allclose(
                -np.diff(run.f), fall, atol=1e-12 * (1 + abs(run.f[0])), rtol=0
            )


@pytest.mark.parametrize("kind", KINDS[:2])
@every_objective
def test_an_inertial_energy_falls_or_is_conserved_at_every_step(name, kind):
    f = OBJECTIVES[name]
    damped, undamped = (
        fo.discretize(flow, "discrete_gradient", kind=kind)
        for flow in (fo.flows.whiplash(f), fo.flows.heavy_ball(f, 0))
    )
    for step in STEPS:
        for algorithm in (damped, undamped):
            run = fo.iterate(algorithm, [-1.2, 0.7], step, 8, v0=[0.5, -1], gtol=0)
            assert run.status == "finished", (step, run.message)
            changes = np.diff(run.f + (run.v**2).sum(axis=1) / 2) / (1 + abs(run.f[0]))
            assert (changes if algorithm is damped else abs(changes)).max() < 1e-12


@every_kind
@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_convergence_goes_all_the_way(kind, backend):
    f = fo.Objective("exp(x - 1) - x + (y - x)^2 + 1000")
    algorithm = fo.discretize(fo.flows.gradient(f), "discrete_gradient", kind=kind)
    run = fo.iterate(algorithm, [2, 0], 1, gtol=1e-13, backend=backend)
    assert run.status == "converged"
    np.testing.assert_allclose(run.x_final, 1, atol=1e-12)


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("scheme", ["discrete_gradient", "implicit_euler"])
def test_an_equation_with_no_solution_is_reported(scheme, backend):
    algorithm = fo.discretize(fo.flows.gradient("-x^3/3"), scheme)
    run = fo.iterate(algorithm, 1, 10, backend=backend)
    assert (run.status, run.nit) == ("failed", 0)
    assert "implicit step" in run.message


def test_the_implicit_equation_in_sympy():
    algorithm = fo.discretize(fo.flows.gradient("x^4/4"), "discrete_gradient")
    [(new, equation)], old, step = (
        algorithm.implicit_equations.items(),
        sympy.Symbol("x"),
        algorithm.step_symbol,
    )
    assert sympy.simplify(equation - old + step * (new**4 - old**4) / (4 * (new - old))) == 0


def test_a_field_without_a_gradient_is_averaged_or_refused():
    pendulum = fo.flows.vector_field({"q": "w", "w": "-sin(q)"}, energy="w^2/2 - cos(q)")
    run = fo.iterate(fo.discretize(pendulum, "discrete_gradient"), [2, 0], 0.7, 200)
    np.testing.assert_allclose(run.x[:, 1] ** 2 / 2 - np.cos(run.x[:, 0]), -np.cos(2), atol=1e-13)
    with pytest.raises(fo.InputError, match="has no ∇f"):
        fo.discretize(pendulum, "discrete_gradient", kind="gonzalez")
    with pytest.raises(fo.InputError, match="did you mean 'gonzalez'"):
        fo.discretize(fo.Flow({x: -grad(x)}), "discrete_gradient", kind="gonzales")


@pytest.mark.parametrize("kind", ["itoh_abe", "itoh-abe"])
def test_itoh_abe_has_order_one_in_either_spelling(kind):
    assert fo.discretize(fo.flows.gradient(), "discrete_gradient", kind=kind).order == 1
