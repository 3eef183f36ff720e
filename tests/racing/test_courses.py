"""Races with a penalty, and of min-max problems."""

import math

import numpy as np
import pytest
from scipy.optimize import nnls

import flowopt as fo


def test_progress_is_in_the_sum_and_each_proximal_call_counts():
    # Each step halves x − 2, so φ − φ* falls by 4, and 4¹⁰ is the first power above 10⁶.
    f, g = fo.Objective("(x - 3)^2/2"), fo.penalties.l1(1)
    methods = {"own": (fo.algorithms.proximal_gradient(f, g), 0.5), "adam": "adam"}
    methods |= {"generic": (fo.algorithms.proximal_gradient(), 0.5), "SciPy": "scipy:L-BFGS-B"}
    methods |= {"other": fo.algorithms.fista(f, "l1(2)"), "plain": fo.algorithms.nesterov}
    found = fo.race(f, methods, 6)
    assert found.f_star == pytest.approx(2.5, abs=1e-13)
    assert found.proximal_calls["own"] == found.gradient_calls["generic"] == 10
    assert {*found.failures} == {"adam", "SciPy", "other", "plain"}


def test_scipy_gets_the_box_and_all_start_within_it():
    random = np.random.default_rng(1)
    A, b = random.normal(size=(10, 4)), random.normal(size=10)
    f = fo.Objective("norm(A x - b)^2", data={"A": A, "b": b})
    methods = ["fista", "scipy:L-BFGS-B", "scipy:SLSQP", "scipy:CG"]
    found = fo.race(f, methods, [-1, 2, 2, 2], penalty="box(0)")
    assert found.f_star == pytest.approx(nnls(A, b)[1] ** 2, rel=1e-12)
    assert [*found.failures] == ["scipy:CG"]
    assert all(run.x.min() == 0 == run.x[0, 0] for run in found.runs.values())
    assert "the feasible point nearest" in str(found)


def test_a_min_max_race_goes_by_the_residual():
    methods = {"ahead": (fo.algorithms.extragradient(), 0.5), "plain": ("descent_ascent", 0.5)}
    found = fo.race("x y", methods | {"SciPy": "scipy:BFGS"}, [1, 0], maximize="y")
    updates = math.ceil(math.log(1e-12) / math.log(1 - 0.5**2 + 0.5**4))
    assert (found.updates["ahead"], found.gradient_calls["ahead"]) == (updates, 2 * updates)
    assert {*found.failures} == {"plain", "SciPy"}
    boxed = fo.race("x y", "extragradient", [3, 2], maximize="y", penalty="box(1, 3)")
    assert boxed.runs["extragradient"].x_final == pytest.approx([1, 3])
    with pytest.raises(fo.InputError, match="leave out f_star"):
        fo.race("x y", methods, [1, 0], maximize="y", f_star=0)
