import numpy as np
import pytest
import sympy
from scipy import linalg
from scipy.integrate import solve_ivp

import flowopt as fo

F = fo.Objective("x^4/4 + x y/2 + y^2 + cos(x - y)")
QUADRATIC, H = fo.Objective("3x^2/2 + x y + y^2"), np.array([[3.0, 1], [1, 2]])


@pytest.mark.parametrize("step", [0.01, 0.5, 3])
def test_equation_11_reproduces_the_samples(step):
    flow, a = fo.flows.gradient(F, rho=0.8), np.array([1, -0.5])
    sampled = solve_ivp(
        lambda t, y: -0.8 * F.gradient(y), (0, step), a, "DOP853", rtol=1e-13, atol=1e-14
    )
    b = sampled.y[:, -1]
    move = -step * fo.sampling_matrix(flow, a, step) @ fo.discrete_gradient_of(F, a, b)
    np.testing.assert_allclose(a + move, b, atol=1e-10)


def test_the_matrix_of_a_quadratic():
    expected = 2 / 0.7 * linalg.inv(H) @ linalg.tanhm(0.7 * H / 2)
    np.testing.assert_allclose(
        fo.sampling_matrix(fo.flows.gradient(QUADRATIC), [1, 2], 0.7), expected
    )


def test_the_series_in_one_dimension_has_the_cubic_term():
    f, (z, step) = fo.Objective("exp(x) + x^4"), sympy.symbols("x h")
    one, two, three = (f.expr.diff(z, order) for order in (1, 2, 3))
    expected = 1 - step**2 * two**2 / 12 + step**3 * one * two * three / 12
    assert sympy.expand(fo.sampling_series(fo.flows.gradient(f), 3).matrix[0, 0] - expected) == 0


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_series_approaches_the_matrix_at_its_order(order):
    flow = fo.flows.gradient(F)
    series = fo.sampling_series(flow, order)
    coarse, fine = (
        np.abs(series([1, -0.5], step) - fo.sampling_matrix(flow, [1, -0.5], step)).max()
        for step in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(order + 1, abs=0.2)


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("step", [0.1, 7, 1e4])
def test_a_linear_flow_is_sampled_by_its_exponential(step, backend):
    algorithm = fo.discretize(fo.flows.heavy_ball(QUADRATIC, 1e-4), "exact")
    run = fo.iterate(algorithm, [1, 2], step, 1, v0=[0, 1], backend=backend)
    matrix = np.block([[0 * H, np.eye(2)], [-H, -1e-4 * np.eye(2)]])
    np.testing.assert_allclose(
        [*run.x[1], *run.v[1]], linalg.expm(step * matrix) @ [1, 2, 0, 1], atol=1e-10
    )


def test_the_closed_form_in_sympy():
    algorithm = fo.discretize(fo.flows.gradient("3(x - 1)^2/2"), "exact")
    [(z, new)] = algorithm.update.items()
    assert sympy.simplify(new - 1 - (z - 1) * sympy.exp(-3 * algorithm.step_symbol)) == 0
    with pytest.raises(fo.InputError, match="no closed form"):
        fo.discretize(fo.flows.gradient(F), "exact").update  # noqa: B018


def test_the_truncation_is_equation_15():
    algorithm = fo.discretize(fo.flows.gradient(F), "truncated_discrete_gradient")
    a = np.array([1, -0.5])
    expected = a - 3 * np.linalg.solve(np.eye(2) + 1.5 * F.hessian(a), F.gradient(a))
    np.testing.assert_allclose(fo.iterate(algorithm, a, 3, 1).x_final, expected)
    numbers = {algorithm.step_symbol: 3, **dict(zip(F.variables, a, strict=True))}
    np.testing.assert_allclose(
        [float(e.subs(numbers)) for e in algorithm.update.values()], expected
    )
    titles = [title.split()[0] for title, _ in algorithm.derivation]
    assert titles == ["The", "Substitute", "Expand", "Truncate", "The"]


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("step", [0.5, 1e3])
def test_higher_truncations_are_the_pade_approximant_on_a_quadratic(order, step):
    run = fo.iterate(fo.algorithms.discrete_gradient_descent("x^2/2", order), 1, step, 1)
    assert run.x[1, 0] == pytest.approx((12 - 6 * step + step**2) / (12 + 6 * step + step**2))


def test_requests_out_of_reach_name_their_limit():
    with pytest.raises(fo.InputError, match="limited to 6"):
        fo.sampling_series(fo.flows.gradient(), 12)
    with pytest.raises(fo.InputError, match="limit of 3000 terms"):
        fo.discretize(fo.flows.whiplash(), "lie_series", order=10)
    with pytest.raises(fo.InputError, match="gradient flow"):
        fo.sampling_matrix(fo.flows.whiplash(F), [1, 1], 0.1)
