"""Each proximal map on each back end, by the properties that define it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import flowopt as fo
from flowopt.backends import function_on
from flowopt.faces import spec_of
from flowopt.rules import h, parameter, prox, x
from flowopt.rules.proximal import defined, expanded

N, COUNT = 9, 200
LOW, HIGH = np.r_[-np.inf, np.linspace(-1, 1, N - 1)], np.r_[np.linspace(1, 2, N - 1), np.inf]
PATHS = ["lanes", "wide", "numpy"]
SPACE = fo.Objective("sum_{i=1}^{n} x_i^2", n=N)


def mapped(g, path, points, steps):
    roots = expanded(defined([prox(x, h)], spec_of(g).definition))
    inputs = (x, h, *map(parameter, g.parameters))
    function = function_on(path, inputs, roots, spec_of(SPACE).source, True)
    return function.rows(len(points), points, steps, *g.parameters.values())[0]


def l1_gap(z, u):
    return np.where(z == 0, np.maximum(abs(u) - 0.7, 0), abs(u - 0.7 * np.sign(z))).max(axis=1)


def box_gap(z, u):
    assert ((z >= LOW) & (z <= HIGH)).all()
    return np.maximum(np.where(z < HIGH, u, 0), np.where(z > LOW, -u, 0)).max(axis=1)


def ball_gap(z, u):
    assert (np.linalg.norm(z, axis=1) <= 2 + 1e-15).all()
    return 2 * np.linalg.norm(u, axis=1) - (u * z).sum(axis=1)


def simplex_gap(z, u):
    assert (z >= 0).all()
    assert_allclose(z.sum(axis=1), 3, rtol=1e-15)
    return 3 * u.max(axis=1) - (u * z).sum(axis=1)


# With each, how far u is from being a subgradient at z.
CASES = {
    "l1": (fo.penalties.l1(0.7), l1_gap),
    "box": (fo.penalties.box(LOW, HIGH), box_gap),
    "ball": (fo.penalties.ball(2), ball_gap),
    "simplex": (fo.penalties.simplex(3), simplex_gap),
    "typed": (fo.Penalty("0.7 ‖x‖_1", "sign(y) max(abs(y) - 0.7 s, 0)"), l1_gap),
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", CASES)
def test_it_is_optimal_and_firmly_non_expansive(name, path):
    (g, gap), random = CASES[name], np.random.default_rng(0)
    scales = 10 ** random.uniform(-2, 3, (COUNT, 1))
    first = scales * random.normal(size=(COUNT, N))
    first[::5] = first[::5].round()  # ties, and points on a boundary
    second = first + 10 ** random.uniform(-3, 1, (COUNT, 1)) * random.normal(size=(COUNT, N))
    steps = 10 ** random.uniform(-1, 1, COUNT)
    both = mapped(g, path, np.vstack([first, second]), np.tile(steps, 2))
    z, other = both[:COUNT], both[COUNT:]
    rounding = 1e-13 * np.maximum(scales[:, 0], 1)
    assert (gap(z, (first - z) / steps[:, None]) <= 10 * rounding).all()
    moved = z - other
    slack = (moved * (first - second - moved)).sum(axis=1)
    assert (slack >= -rounding * np.linalg.norm(first - second, axis=1)).all()


@pytest.mark.parametrize("path", PATHS)
def test_the_simplex_is_met_from_any_distance(path):
    points = np.zeros((4, N))
    points[0, 2], points[1, :3], points[2] = 1e20, 0.1e25 / 3, -1e18
    points[3] = -np.cumprod(np.arange(1.0, N + 1) * 2)  # which drops one entry a pass
    wanted = np.zeros((4, N))
    wanted[0, 2], wanted[1, :3], wanted[2], wanted[3, 0] = 1, 1 / 3, 1 / N, 1
    assert_allclose(mapped(fo.penalties.simplex(), path, points, 1.0), wanted, rtol=1e-15)


def test_a_large_simplex_agrees_with_sorting():
    y = np.random.default_rng(1).normal(size=2000) / 50
    levels = (np.cumsum(np.sort(y)[::-1]) - 1) / np.arange(1, len(y) + 1)
    assert_allclose(fo.penalties.simplex().prox(y), np.maximum(y - levels.max(), 0), atol=1e-16)


def test_values_are_infinite_outside_a_set():
    assert_array_equal(fo.penalties.ball(5)([[3, 4], [3, 4.001]]), [0, np.inf])
    assert fo.penalties.simplex()([0.1, 0.2, 0.7]) == 0
    assert fo.penalties.l1(2)([1, -3]) == 8
    assert fo.penalties.ball(0).prox([[0, 0], [1, 1]]).tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("box(2, 1)", "box is empty: low is 2 and high is 1"),
        ("box([0, 3], [1, 2])", "empty in entry 2"),
        ("box(inf)", "box is empty"),
        ("box([0, 0], [1, 1, 1])", "low has 2 entries, but high has 3"),
        ("box([0, 0, 0])", "low of the box has 3 entries, but x has 2"),
        ("box(a)", "low must be a number"),
        ("ball(-1)", "radius must not be negative"),
        ("l1(weight=-0.1)", "weight must not be negative"),
        ("simplex(0)", "total must be positive"),
        ("l1(1, weight=2)", "weight twice"),
        ("l2(1)", "unknown penalty 'l2'"),
        (3, "a penalty is one such as"),
    ],
)
def test_a_mistake_is_named(given, words):
    with pytest.raises(fo.InputError, match=words):
        fo.algorithms.fista("x^2 + y^2", given)


@pytest.mark.parametrize(
    ("value", "mapping", "words"),
    [
        ("w ‖x‖", "y", "uses w; give it a value"),
        ("x", "y", "must be a scalar"),
        ("‖x‖", "y - ∇f(y)", "cannot use f"),
        (lambda z: 0, lambda y, s: y[:1], "must return 2 numbers"),
    ],
)
def test_a_mistake_in_an_own_penalty_is_named(value, mapping, words):
    with pytest.raises(fo.InputError, match=words):
        fo.Penalty(value, mapping).prox([1, 2])


@pytest.mark.parametrize("text", ["l1(weight=0.1)", "box(low=0, high=[1, inf])", "ball(radius=2)"])
def test_a_penalty_reads_back(text):
    assert str(fo.algorithms.fista(g=text).penalty) == text
