"""Equality constraints, against closed forms and SciPy."""

import numpy as np
import pytest
import sympy
from scipy.optimize import minimize

import flowopt as fo
from flowopt import InputError


@pytest.mark.parametrize("augmentation", [0, 2])
def test_a_quadratic_meets_its_kkt_system(augmentation):
    constraints = ["x + y + z = 1", sympy.Eq(sympy.Symbol("x"), sympy.Symbol("z") + 2)]
    flow = fo.flows.primal_dual("x^2/2 + y^2 + 3 z^2/2", constraints, augmentation)
    A = np.array([[1, 1, 1], [1, 0, -1]])
    kkt = np.block([[np.diag([1, 2, 3]), A.T], [A, np.zeros((2, 2))]])
    run = fo.simulate(flow, np.zeros(5))
    assert (run.status, run.kind, flow.maximize) == (
        "converged",
        "saddle",
        ("lambda_1", "lambda_2"),
    )
    assert ";" not in run.message
    assert run.x_final == pytest.approx(np.linalg.solve(kkt, [0, 0, 0, 1, 2]), abs=1e-8)


def test_a_curved_constraint_agrees_with_scipy():
    f = fo.Objective("exp(x) + (y - 2)^2")
    circle = {"type": "eq", "fun": lambda point: point @ point - 1}
    peer = minimize(f, [0, 1], constraints=circle, method="SLSQP", tol=1e-14)
    run = fo.simulate(fo.flows.primal_dual(f, "x^2 + y^2 = 1", 1), [0, 1, 0])
    assert run.x_final[:2] == pytest.approx(peer.x, abs=1e-6)


def test_the_augmentation_damps_a_flow_that_would_circle():
    runs = [fo.simulate(fo.flows.primal_dual("x", "x = 1", rho), [0, 0]) for rho in (0, 1)]
    assert [run.status for run in runs] == ["cycling", "converged"]
    assert runs[1].x_final == pytest.approx([1, -1])


def test_sums_over_an_index():
    f = fo.Objective("sum_{i=1}^n i x_i^2", n=3)
    run = fo.simulate(fo.flows.primal_dual(f, "sum_{i=1}^n x_i = 1"), np.zeros(4))
    assert run.x_final[:3] == pytest.approx(np.array([6, 3, 2]) / 11)


def test_constraints_that_contradict_each_other_do_not_converge():
    flow = fo.flows.primal_dual("x^2", ["x = 0", "x = 1"])
    assert fo.simulate(flow, [0, 0, 0], t_end=200).status != "converged"


@pytest.mark.parametrize(
    ("constraint", "words"),
    [("x <= 1", "no equation"), ("x + w = 1", "uses w"), ("1 = 1", "no var"), ("x = y = 1", "sev")],
)
def test_bad_constraints(constraint, words):
    with pytest.raises(InputError, match=words):
        fo.flows.primal_dual("x^2 + y^2", [constraint])
