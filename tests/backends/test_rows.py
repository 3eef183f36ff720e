"""Objectives that sum over rows, on the lanes, against closed forms and the written-out graph."""

import numpy as np
import pytest
from scipy import sparse, special

import flowopt as fo
from flowopt.backends import choice
from flowopt.backends.llvm.function import NativeFunction
from flowopt.backends.oracle import objective_parameter
from flowopt.backends.rows import RowGraph, lane_cost, lane_graph
from flowopt.faces import spec_of
from flowopt.rules import grad, hess, v, value, x

RANDOM = np.random.default_rng(0)
DERIVATIVES = (value(x), grad(x), hess(x), hess(x) @ v, hess(x) @ grad(x))


def on_lanes(objective, point, direction):
    spec = spec_of(objective)
    assert isinstance(lane_graph(spec.source), RowGraph)
    inputs = (x, v, *map(objective_parameter, spec.source.parameters))
    values = [objective.parameters[name] for name in spec.source.parameters]
    return NativeFunction(inputs, DERIVATIVES, spec.source)(point, direction, *values)


def assert_derivatives(found, height, slope, bend, direction):
    expected = (height, slope, bend, bend @ direction, bend @ slope)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * np.max(np.abs(theirs)))


def decay(rows):
    t = np.linspace(0.1, 3, rows)
    y = 2 * np.exp(-0.7 * t) + 0.01 * np.cos(17 * t)
    return fo.Objective.least_squares("a exp(-b t)", {"t": t}, y), t, y


@pytest.mark.parametrize("rows", [1, 3, 4, 41, 1002])
def test_a_fit(rows):
    (objective, t, y), (a, b), direction = decay(rows), (1.5, 0.4), np.array([0.3, -1])
    e = np.exp(-b * t)
    r, J = a * e - y, np.array([e, -a * t * e])
    mixed = -r @ (t * e)
    bend = 2 * (J @ J.T + [[0, mixed], [mixed, a * r @ (t * t * e)]])
    assert_derivatives(on_lanes(objective, [a, b], direction), r @ r, 2 * J @ r, bend, direction)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_products_with_a_matrix(kind):
    X, y = RANDOM.normal(size=(37, 7)), RANDOM.integers(0, 2, 37)
    w, direction = RANDOM.normal(size=(2, 7))
    p = special.expit(X @ w)
    height = np.sum(np.logaddexp(0, X @ w) - y * (X @ w)) + 0.25 * w @ w
    bend = (X.T * (p * (1 - p))) @ X + 0.5 * np.eye(7)
    found = on_lanes(fo.Objective.logistic(kind(X), y, l2=0.5), w, direction)
    assert_derivatives(found, height, X.T @ (p - y) + 0.5 * w, bend, direction)


def test_a_written_out_sum_within_a_function():
    c, names = RANDOM.uniform(1, 2, 400).round(3), RANDOM.integers(0, 3, 400)
    terms = (f"exp({a} {'xyz'[i]})" for a, i in zip(c, names, strict=True))
    point, direction = RANDOM.normal(size=(2, 3))
    A = c[:, None] * np.eye(3)[names]
    p = special.softmax(A @ point)
    bend = (A.T * p) @ A - np.outer(p @ A, p @ A)
    found = on_lanes(fo.Objective(f"sqrt({' + '.join(terms)})"), point, direction)
    root = np.exp(special.logsumexp(A @ point) / 2)
    bend = root * (bend / 2 + np.outer(p @ A, p @ A) / 4)
    assert_derivatives(found, root, root * p @ A / 2, bend, direction)


def test_a_mostly_empty_matrix_is_left_to_other_back_ends():
    objective = fo.Objective.logistic(sparse.eye_array(40, format="csr"), np.arange(40) % 2)
    assert lane_cost(spec_of(objective).source) is None


def test_only_the_work_grows_with_the_rows():
    few, many = (lane_cost(spec_of(decay(rows)[0]).source) for rows in (100, 1000))
    assert few.size == many.size
    assert many.work == pytest.approx(10 * few.work, rel=0.01)


@pytest.mark.parametrize(
    "method",
    [
        fo.algorithms.gradient_descent,
        fo.algorithms.adam,
        fo.algorithms.nesterov,
        fo.algorithms.newton,
        lambda f: fo.discretize(fo.flows.gradient(f), "implicit_euler"),
    ],
)
def test_runs_agree_with_numpy_and_across_widths(method, monkeypatch):
    algorithm, starts = method(decay(43)[0]), RANDOM.uniform([1.8, 0.6], [2.2, 0.8], (11, 2))

    def ends(backend):
        return fo.sweep(algorithm, starts, step=0.01, max_steps=60, backend=backend).x_final

    monkeypatch.setattr(choice, "_native_paths", lambda *_: ["lanes"])
    native = ends("llvm")
    np.testing.assert_allclose(native, ends("numpy"), rtol=1e-9)
    monkeypatch.setenv("FLOWOPT_VECTOR_WIDTH", "1")
    np.testing.assert_array_equal(ends("llvm"), native)


def test_a_linear_model_of_many_columns():
    A, y, (w, direction) = RANDOM.normal(size=(30, 11)), RANDOM.normal(size=30), np.eye(11)[:2]
    model = " + ".join(f"w{i} c{i}" for i in range(11))
    objective = fo.Objective.least_squares(model, {f"c{i}": A[:, i] for i in range(11)}, y)
    r = A @ w - y
    assert_derivatives(on_lanes(objective, w, direction), r @ r, 2 * r @ A, 2 * A.T @ A, direction)


@pytest.mark.parametrize(("power", "slope"), [("1/2", np.nan), ("3/4", 0)])
def test_a_root_of_a_long_sum_has_a_slope_at_zero_only_if_that_has_a_limit(power, slope):
    squares = " + ".join(f"({i + 1.5} x + sin({i + 2.5} y))^2" for i in range(200))
    source = spec_of(fo.Objective(f"({squares})^({power})")).source
    assert isinstance(lane_graph(source), RowGraph)
    np.testing.assert_equal(NativeFunction((x,), (grad(x),), source)(np.zeros(2)), [[slope] * 2])
