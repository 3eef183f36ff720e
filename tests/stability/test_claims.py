"""Results claim no more than the linearisation shows, at kinks and between samples."""

import math

import numpy as np
import pytest
import sympy as sp

import flowopt as fo
from flowopt import algorithms, flows
from flowopt.rules import grad, h, hess, maximum, minimum, norm, parameter, sign, x
from flowopt.stability import best_step, equilibria, linearize, max_step, step_bound

G = grad(x)


def quadratic(curvatures):
    formula = " + ".join(f"{float(c)!r}*x{i}^2/2" for i, c in enumerate(curvatures))
    return fo.Objective(formula, minima=[0] * len(curvatures))


def stages(lengths, f, weights=1):
    point = x
    for length in lengths:
        point = point - float(length) * h * weights * grad(point)
    return fo.Algorithm({x: point}, f)


def test_a_kink_has_a_kind_but_no_eigenvalues():
    left, kink, right = equilibria("x^2 - abs(x)", (-2, 2))
    assert (kink.type, kink.kind, kink.stable) == ("kink", "maximum", None)
    assert np.isnan(kink.eigenvalues).all()
    assert {(e.type, e.kind) for e in (left, right)} == {("stable node", "minimum")}
    [one_sided] = equilibria(flows.vector_field({"x": "-x + 3max(x, 0)"}), (-1, 1))
    assert (one_sided.type, one_sided.stable) == ("kink", None)


def test_a_minimum_along_every_line_is_a_saddle():
    assert [e.kind for e in equilibria("(y - x^2)(y - 2x^2)", (-1, 1))] == ["saddle"]


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        (("-y + x^3", "x + y^3"), "linear centre"),
        (("-y - 1e-20x^5", "x"), "linear centre"),
        (("-y + x^2 + x*y", "x"), "linear centre"),
        (("-y", "x + x^3"), "centre"),
        (("-y + x^2", "x"), "centre"),
    ],
)
def test_a_centre_must_be_shown(rates, expected):
    [found] = equilibria(flows.vector_field(dict(zip("xy", rates, strict=True))), (-0.3, 0.3))
    assert (found.type, found.stable) == (expected, None)


def test_fading_damping_makes_no_centre():
    assert equilibria(flows.nesterov("x^2"), (-1, 1))[0].type == "linear centre"
    assert equilibria(flows.heavy_ball("x^2 + 3y^2", 0), (-1, 1))[0].type == "centre"
    assert "not decided" in str(linearize(flows.nesterov("x^2"), 0))


@pytest.mark.parametrize(
    ("move", "formula", "at"),
    [
        (sign(G), "x^2/2", 0),
        (maximum(G, 3 * G), "(x - 0.3)^2/2", 0.3),
        (G + norm(G), "x^2/2", 0),
        (G * norm(G) ** -0.5, "x^2/2", 0),
        (G, "x^2/2 + 50max(0, x)^2", 0),
        (G, "1e-9((x - 3e8)^2 + max(0, x - 3e8)^2)", 3e8),
        (G, "x^2 + y^2 + max(0, x*y)", [0, 0]),
        (G, "x^2 + 1e-9abs(x)", 0),
        (G, "abs(x - 0.3)^1.5", 0.3),
    ],
    ids=str,
)
def test_no_linearisation_exists_at_a_kink(move, formula, at):
    method = fo.Algorithm({x: x - h * move}, formula)
    for analyse in (max_step, best_step, lambda *given: linearize(*given, 0.01)):
        with pytest.raises(fo.InputError, match=r"no (finite )?derivative"):
            analyse(method, at)


def test_a_kink_in_a_callable_or_a_generic_rule():
    f = fo.Objective("x^2/2 + 50max(0, x)^2")
    hidden = fo.Objective.from_callables(f, jac=f.gradient, n=1)
    with pytest.raises(fo.InputError, match="no linearisation"):
        max_step(algorithms.gradient_descent(hidden), 0)
    with pytest.raises(fo.InputError, match="no linearisation"):
        step_bound(fo.Algorithm({x: x - h * sign(G)}))
    run = fo.iterate(fo.Algorithm({x: x - h * sign(G)}, "x^2/2"), 0.25, 1)
    assert "stable" not in run.message


@pytest.mark.parametrize(
    ("move", "formula", "at", "expected"),
    [
        (G, "x^2/2 + abs(x)^3", 0, 2),
        (G, "(x - 0.3)^2/2 + max(0, x - 0.3)^3", 0.3, 2),
        (G, "x^2 - abs(x)", 0.5, 1),
        (G, "where(abs(x) < 1e-9, x^2/2, 1e-9abs(x) - 5e-19)", 0, 2),
        (G * minimum(1, 1 / norm(G)), "x^2/2", 0, 2),
        (G + abs(G) * G, "x^2/2", 0, 2),
    ],
    ids=str,
)
def test_a_harmless_switch_keeps_its_bound(move, formula, at, expected):
    assert max_step(fo.Algorithm({x: x - h * move}, formula), at) == pytest.approx(expected)


@pytest.mark.parametrize("c", [6, 5.8285, 40])
@pytest.mark.parametrize("whole", [False, True])
def test_a_narrow_range_of_unstable_steps_is_found(c, whole):
    """(1 − h)(1 − ch) dips below −1 for c > 3 + √8, and comes back."""
    weights = fo.rules.array("w", [1, 1]) if whole else 1
    first = (1 + c - math.sqrt((1 + c) ** 2 - 8 * c)) / (2 * c)
    assert max_step(stages([1, c], quadratic([1, 1e-3]), weights)) == pytest.approx(first, 1e-8)


def test_random_stages_against_the_roots_of_their_polynomial():
    random = np.random.default_rng(0)
    for _ in range(8):
        nodes = np.cos(np.pi * (np.arange(5) + 0.5) / 5) + 1.02 + random.normal(0, 0.01, 5)
        factor = np.polynomial.Polynomial.fromroots(nodes) / np.prod(-nodes)
        roots = np.hstack([(factor - 1).roots(), (factor + 1).roots()])
        first = roots.real[(abs(roots.imag) < 1e-9) & (roots.real > 1e-9)].min()
        assert max_step(stages(1 / nodes, quadratic([1]))) == pytest.approx(first, 1e-7)


def test_every_eigenvalue_is_heeded():
    curvatures = np.r_[np.linspace(0.3, 0.32, 20), 0.6, np.linspace(0.98, 1, 19)]
    steps = np.linspace(0, 1.2, 100_001)[1:, None]
    radii = abs((1 - steps * curvatures) * (1 - 5 * steps * curvatures)).max(axis=1)
    assert best_step(stages([1, 5], quadratic(curvatures))) == pytest.approx(
        steps[radii.argmin(), 0], abs=2e-5
    )
    # Along an eigenvector the rate is λ²(3 − λ)², which is greatest between the extremes.
    bent = 3 * G - hess(x) @ G
    method = fo.Algorithm(
        {x: x - h * hess(x) @ (3 * bent - hess(x) @ bent)},
        quadratic([0.1, 0.2, 0.3, 1.5, 2.5, 2.6, 2.7, 2.8, 2.9]),
    )
    assert max_step(method) == pytest.approx(2 / 1.5**4)


def test_a_closed_form_has_every_branch():
    found = step_bound(fo.discretize(flows.heavy_ball(gamma=0.01), "explicit_euler"))
    lam, gamma = found.symbols["lambda"], found.symbols["gamma"]
    for curvature in (1e-12, 1e-6, 2.4e-5, 2.6e-5, 1e8):
        rates = np.roots([1, 0.01, curvature])
        expected = (-2 * rates.real / abs(rates) ** 2).min()
        assert float(found.bound.subs({gamma: sp.Rational(1, 100), lam: curvature})) == (
            pytest.approx(expected, 1e-6)
        )
    assert "gamma = 0.01" in str(found)
    assert step_bound(stages([1, 6], None)).bound == 1 / (2 * lam)


def test_a_bound_that_is_infinite_for_most_curvatures():
    """The factor (1 − hcλ²)/(1 + hλ) reaches −1 only for λ > 1/c."""
    move = fo.rules.solve(fo.rules.identity + h * hess(x), G + parameter("c") * hess(x) @ G)
    found = step_bound(fo.Algorithm({x: x - h * move}, parameters={"c": 1e-6}))
    at = {found.symbols["c"]: sp.Rational(1, 10**6)}
    assert found.bound.subs(at | {found.symbols["lambda"]: 10**5}) == sp.oo
    assert found.bound.subs(at | {found.symbols["lambda"]: 2 * 10**6}) == sp.Rational(1, 10**6)


def test_too_many_starts_are_refused():
    with pytest.raises(fo.InputError, match="limit of 1,000,000"):
        equilibria("x^2", (-1, 1), starts=10**10)
