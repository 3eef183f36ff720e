"""`bounds` in scipy_method, against L-BFGS-B."""

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

import flowopt as fo

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(12, 4)), 3 * RANDOM.normal(size=12)
STEP = 1 / np.linalg.norm(A, 2) ** 2


def squares(x):
    return (A @ x - B) @ (A @ x - B) / 2, A.T @ (A @ x - B)


@pytest.mark.parametrize(
    "bounds", [[(0, None), (None, -0.1), (None, None), (0.2, 0.2)], Bounds(-0.1, 0.3), None]
)
@pytest.mark.parametrize("algorithm", ["proximal_gradient", "fista", fo.algorithms.fista()])
def test_the_end_is_that_of_l_bfgs_b(algorithm, bounds):
    given = {"x0": np.full(4, 5.0), "jac": True, "bounds": bounds}
    wanted = minimize(squares, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-12}, **given)
    found = minimize(squares, method=fo.scipy_method(algorithm, step=STEP), **given)
    assert found.success
    assert found.x == pytest.approx(wanted.x, abs=1e-7)
    assert found.fun == pytest.approx(wanted.fun)


@pytest.mark.parametrize(
    ("algorithm", "bounds", "complaint"),
    [
        ("adam", Bounds(0, 1), "cannot honour bounds; choose one of .*proximal_gradient"),
        (fo.algorithms.fista(g="l1(1)"), Bounds(0, 1), "has the penalty l1"),
        ("fista", [(0, 1)] * 3, "each of the 4 variables"),
        ("fista", [(1, 0)] * 4, "empty"),
    ],
)
def test_bounds_are_never_passed_over(algorithm, bounds, complaint):
    method = fo.scipy_method(algorithm, step=STEP)
    with pytest.raises(fo.InputError, match=complaint):
        minimize(squares, np.zeros(4), jac=True, method=method, bounds=bounds)
