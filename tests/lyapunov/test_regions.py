"""Regions, rates, symbolic classes and effort in `prove`."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowopt as fo
from flowopt import algorithms, flows
from flowopt.lyapunov import prove
from flowopt.lyapunov.proving import verdicts

GRADIENT, DESCENT = flows.gradient("x^2/2"), algorithms.gradient_descent("x^2/2")


@pytest.mark.parametrize(
    "where",
    ["2 <= t < 3, x^2 > 1", "t ≥ 2 and t < 3 and |x| > 1", ["3 > t >= 2", "f - f* > 1/2"]],
)
def test_a_witness_lies_in_the_region(where):
    at = prove(GRADIENT, "4t + f", where=where).witness
    assert 2 <= at["t"] < 3
    assert 1 < abs(at["x"]) < 2


@pytest.mark.parametrize(
    ("system", "V", "options", "expected"),
    [
        (GRADIENT, "t + f", {"where": "norm(x - x*) >= 1"}, "proved"),
        (GRADIENT, "t + f", {"where": "norm(x - x*) >= 0.99"}, "refuted"),
        (DESCENT, "-(k - 3)^2", {"where": "k > 2"}, "proved"),
        (DESCENT, "-(k - 3)^2", {"where": "k >= 2"}, "refuted"),
        (DESCENT, "(k - 3)^2", {"where": "k < 3"}, "proved"),
        (DESCENT, "(k - 3)^2", {"where": "k <= 3"}, "refuted"),
        (DESCENT, "-(t - 3)^2", {"where": "t >= 3"}, "proved"),
        (DESCENT, "-(t - 3)^2", {"where": "t >= 2"}, "refuted"),
        (DESCENT, "4^k x^2", {"step": 0.5}, "proved"),
        (DESCENT, "4.01^k x^2", {"step": 0.5}, "refuted"),
        (GRADIENT, "exp(t) x^2 + (exp(t) x)^2/exp(t/2)", {}, "proved"),
        (GRADIENT, "t^1.99 x^2", {"where": "t >= 0.995"}, "proved"),
        (GRADIENT, "t^1.99 x^2", {"where": "t >= 0.99"}, "refuted"),
        (GRADIENT, "f", {"mu": "m", "rate": "2 m"}, "proved"),
        (GRADIENT, "f", {"mu": "m", "rate": "3 m"}, "refuted"),
        (flows.gradient("x^2 + 3 sin(x)^2"), "f", {"assume": "PL", "mu": 5, "rate": 10}, "refuted"),
        (flows.gradient(), "f", {"assume": "PL", "rate": "2 mu"}, "refuted"),
        (flows.gradient(), "norm(x - x*)^2", {"assume": "PL", "rate": "mu"}, "undecided"),
    ],
)
def test_claims_beside_their_neighbours(system, V, options, expected):
    assert prove(system, V, **options).verdict == expected


@pytest.mark.parametrize("where", ["norm(x) < 1, norm(x) > 2", "t^2 < 0", "f < f*", "x^2 < -t"])
def test_an_empty_region_gives_no_theorem(where):
    proof = prove(GRADIENT, "f", where=where)
    assert proof.verdict == proof.positive_definite == "undecided"
    assert "may be empty" in proof.reason


def test_the_assumptions_state_the_region_and_what_it_leaves_open():
    flow = prove(GRADIENT, "t + f", where="|x| >= 1")
    assert flow.assumptions[0] == "1 ≤ |x|"
    assert "not shown to stay" in flow.assumptions[1]
    step = prove(DESCENT, "x", where="x > 0")
    assert step.assumptions == (
        "0 < x",
        "the step starts in this region; it is not shown to end there",
    )
    strong = prove(flows.gradient(), "norm(x - x*)^2", mu="mu", where="mu >= 1", rate=2)
    assert "1 ≤ μ" in strong.assumptions


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (GRADIENT, {"where": "t < 1 and t > 2"}, "holds no value"),
        (DESCENT, {"where": "0 < k < 1"}, "holds no value"),
        (DESCENT, {"where": "h <= 1", "step": 2}, "region is empty"),
        (flows.nesterov(alpha=2), {"where": "alpha >= 3"}, "alpha has the value 2"),
        (GRADIENT, {"where": "t < 1 or t > 2"}, "inequalities that all hold"),
        (GRADIENT, {"where": "t + 1"}, "needs a condition"),
        (GRADIENT, {"where": ""}, "where is empty"),
        (GRADIENT, {"where": 3}, "must be text"),
        (flows.gradient(), {"where": "x < 1"}, "compares scalars"),
        (GRADIENT, {"factor": 0.5}, "give a flow rate="),
        (DESCENT, {"rate": 0.5}, "give an algorithm factor="),
        (DESCENT, {"step": "1/k"}, "formula in parameters"),
        (GRADIENT, {"mu": "t"}, "formula in parameters"),
        (GRADIENT, {"L": "inf"}, "not a finite"),
        (GRADIENT, {"effort": 0}, "effort must be positive"),
    ],
)
def test_bad_claims_are_refused(system, options, message):
    with pytest.raises(fo.InputError, match=message):
        prove(system, "f", **options)


def test_effort_scales_the_work():
    claim = algorithms.nesterov(), "(k + 1)^2 s (f - f*) + 2 norm(x - x* + (k - 1) z/2)^2"
    stinted = prove(*claim, assume="convex", L=1, step=1, effort=0.001)
    assert stinted.verdict == "undecided"
    assert "limit of 1,500 operations" in stinted.reason


def _member(random, mu, L):
    """A sum of ridge functions with curvature from mu to L, least at 0; and its gradient."""
    rows = random.normal(size=(4, 3))
    rows /= np.linalg.norm(rows, 2)
    width = 10 ** random.uniform(-1, 1)

    def f(x):
        ridges = width**2 * (np.sqrt(1 + (rows @ x / width) ** 2) - 1)
        return mu * x @ x / 2 + (L - mu) * ridges.sum()

    def gradient(x):
        return mu * x + (L - mu) * rows.T @ (rows @ x / np.sqrt(1 + (rows @ x / width) ** 2))

    return f, gradient


@pytest.fixture
def no_witnesses(monkeypatch):
    """So that false claims reach the prover."""
    monkeypatch.setattr(verdicts.Judge, "refutation", lambda *_, **__: None)


@pytest.mark.usefixtures("no_witnesses")
def test_no_run_of_an_algorithm_contradicts_a_proof():
    random, outcomes = np.random.default_rng(0), []
    for _ in range(16):
        beta, step = random.choice([0, 0.1, 0.3]), random.choice([0.5, 1, 1.5, 2.2])
        weight, factor = random.choice([0.2, 0.5]), random.choice([0.6, 0.95, 1])
        V = f"f - f* + {weight} norm(z)^2"
        method = algorithms.nesterov(momentum=beta)
        outcomes.append(bool(prove(method, V, mu=0.2, L=1, step=step, factor=factor)))
        for _ in range(30 * outcomes[-1]):
            f, gradient = _member(random, 0.2, 1)
            x, z = random.normal(size=(2, 3)) * 10 ** random.uniform(-2, 1, (2, 1))
            for _ in range(10):
                before = f(x) + weight * z @ z
                z = beta * z - step * gradient(x + beta * z)
                x = x + z
                assert f(x) + weight * z @ z <= factor * before + 1e-12
    assert 3 <= sum(outcomes) <= 13


@pytest.mark.usefixtures("no_witnesses")
def test_no_run_of_a_flow_contradicts_a_proof():
    random, outcomes = np.random.default_rng(1), []
    for _ in range(12):
        alpha, power = random.choice([2, 3, 4.5]), random.choice([1.3, 1.5, 2, 2.4])
        p, start = power / 2, random.choice([0.5, 2])
        pull = alpha - p if alpha < 3 else power
        rest = pull * (alpha + 1 - power - pull) / 2
        V = (
            f"t^{power} (f - f*) + t^({power} - 2) "
            f"(norm({pull:.6g} (x - x*) + t v)^2/2 + {rest:.6g} norm(x - x*)^2)"
        )
        proof = prove(flows.nesterov(alpha=alpha), V, assume="convex", where=f"t >= {start}")
        outcomes.append(bool(proof))
        for _ in range(4 * outcomes[-1]):
            f, gradient = _member(random, 0, 10 ** random.uniform(-1, 1))

            def rates(t, y, alpha=alpha, gradient=gradient):
                return np.r_[y[3:], -alpha / t * y[3:] - gradient(y[:3])]

            run = solve_ivp(rates, (start, 10), random.normal(size=6), rtol=1e-8, atol=1e-10)
            heights = [
                t**power * f(x)
                + t ** (power - 2) * (sum((pull * x + t * v) ** 2) / 2 + rest * x @ x)
                for t, x, v in zip(run.t, run.y[:3].T, run.y[3:].T, strict=True)
            ]
            assert np.diff(heights).max() <= 1e-7 * heights[0]
    assert 2 <= sum(outcomes) <= 10
