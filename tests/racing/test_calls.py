"""The counts of a race, against counting callables in plain loops and SciPy's own counters."""

from collections import Counter

import numpy as np
import pytest
from scipy import optimize

import flowopt as fo
from flowopt.racing import calls
from flowopt.rules import grad, h, hess, implicit, k, mean, repeat, value, where, x

TEXT, X0, TOLERANCE = "x^2/2 + 2 y^2 + x^4/4", np.array([1.0, -0.5]), 1e-6


def height(z):
    return z[0] ** 2 / 2 + 2 * z[1] ** 2 + z[0] ** 4 / 4


class Counted:
    def __init__(self):
        self.calls = Counter()

    def f(self, z):
        self.calls["f"] += 1
        return height(z)

    def g(self, z):
        self.calls["g"] += 1
        return np.array([z[0] + z[0] ** 3, 4 * z[1]])

    def h(self, z):
        self.calls["h"] += 1
        return np.diag([1 + 3 * z[0] ** 2, 4.0])


def counts(race):
    (name,) = race.reached
    costs = (race.function_calls, race.gradient_calls, race.hessian_calls)
    return Counter({kind: cost[name] for kind, cost in zip("fgh", costs, strict=True)})


def descent(c, z, s):
    while True:
        yield (z := z - s * c.g(z))


def newton(c, z, s):
    while True:
        yield (z := z - s * np.linalg.solve(c.h(z), c.g(z)))


def runge_kutta(c, z, s):
    while True:
        one = c.g(z)
        two = c.g(z - s / 2 * one)
        three = c.g(z - s / 2 * two)
        yield (z := z - s / 6 * (one + 2 * two + 2 * three + c.g(z - s * three)))


def growing_loop(c, z, s):
    for number in range(1, 100):
        for _ in range(number):
            z = z - s * c.g(z)
        yield z


def line_search(c, z, s):
    while True:
        slope, level, size = c.g(z), c.f(z), s
        for _ in range(6):
            size = size if c.f(z - size * slope) < level else size / 2
        yield (z := z - size * slope)


def optimistic(c, z, s):
    slope = before = c.g(z)
    while True:
        yield (z := z - s * (2 * slope - before))
        before, slope = slope, c.g(z)


def halved(size):
    return where(value(x - size * grad(x)) < value(x), size, size / 2)


@pytest.mark.parametrize(
    ("method", "step", "loop"),
    [
        ("gradient_descent", 0.1, descent),
        ("newton", 0.5, newton),
        (fo.discretize(fo.flows.gradient(), "rk4"), 0.2, runge_kutta),
        (fo.Algorithm({x: repeat(k + 1, x, lambda z: z - h * grad(z))}), 0.1, growing_loop),
        (fo.Algorithm({x: x - repeat(6, h, halved) * grad(x)}), 1.7, line_search),
        ("x_{k+1} = x_k - s (2 grad f(x_k) - grad f(x_{k-1}))", 0.05, optimistic),
    ],
)
def test_a_rule_costs_what_its_plain_loop_does(method, step, loop):
    counted = Counted()
    iterates = enumerate(loop(counted, X0, step), 1)
    updates = next(number for number, z in iterates if height(z) <= TOLERANCE * height(X0))
    race = fo.race(TEXT, {"it": (method, step)}, X0, TOLERANCE, f_star=0)
    assert race.updates["it"] == race.runs["it"].nit == updates
    assert counts(race) == counted.calls


PROXIMAL = fo.Algorithm({x: implicit(lambda z: x - h * grad(z), x)})


@pytest.mark.parametrize(
    "rule", [PROXIMAL.rule[x], x - h * mean(lambda s: grad(x - s * h * grad(x)))]
)
def test_equations_and_integrals_cost_what_their_exported_source_calls(rule):
    algorithm, counted = fo.Algorithm({x: rule}, TEXT), Counted()
    race = fo.race(TEXT, {"it": (algorithm, 0.2)}, X0, f_star=0)
    scope = {}
    exec(algorithm.to_python(), scope)  # noqa: S102
    scope |= {"f": counted.f, "grad": counted.g, "hess": counted.h}
    z = X0
    for _ in range(race.updates["it"]):
        z = np.ravel(scope["update"](z, 0.2))
    assert counts(race) == counted.calls
    assert counted.calls["g"] > 2 * race.updates["it"]


def test_a_long_run_is_counted_at_a_sample_and_says_so(monkeypatch):
    exact = fo.race(TEXT, {"it": (PROXIMAL, 0.05)}, X0, f_star=0)
    monkeypatch.setattr(calls, "_MOST_REPLAYED", 30)
    sampled = fo.race(TEXT, {"it": (PROXIMAL, 0.05)}, X0, f_star=0)
    assert sampled.work["it"] == pytest.approx(exact.work["it"], rel=0.1)
    assert "≈" in str(sampled)
    assert "≈" not in str(exact)


def test_a_product_with_the_hessian_is_no_hessian():
    rule = fo.Algorithm({x: x - h * (grad(x) - h * (hess(x) @ grad(x)) / 2)})
    race = fo.race(TEXT, {"it": (rule, 0.1), "newton": ("newton", 1)}, X0, f_star=0)
    assert (race.hessian_products["it"], race.hessian_calls["it"]) == (race.updates["it"], 0)
    assert race.work["newton"] == 3 * race.updates["newton"]


def test_a_weighted_gradient_pays_for_its_quadrature_and_is_judged_on_f():
    race = fo.race(TEXT, {"it": ("weighted_gradient_descent(width=0.3)", 0.2)}, X0, f_star=0)
    assert race.gradient_calls["it"] >= 4 * race.updates["it"]
    assert race.runs["it"].f_final == pytest.approx(height(race.runs["it"].x_final))


@pytest.mark.parametrize("method", ["BFGS", "CG", "L-BFGS-B", "Nelder-Mead", "trust-exact"])
def test_scipy_costs_what_it_reports_itself(method):
    start = np.array([-1.2, 1.0])

    def stop(intermediate_result):
        if intermediate_result.fun <= TOLERANCE * optimize.rosen(start):
            raise StopIteration

    jac = None if method == "Nelder-Mead" else optimize.rosen_der
    hessian = optimize.rosen_hess if method == "trust-exact" else None
    peer = optimize.minimize(optimize.rosen, start, (), method, jac, hessian, callback=stop)
    f = fo.Objective.from_callables(optimize.rosen, optimize.rosen_der, optimize.rosen_hess)
    race = fo.race(f, [f"scipy:{method}"], start, f_star=0)
    gradients = peer.get("njev", 0) - (method == "trust-exact")  # one more fills in its result
    assert counts(race) == Counter(f=peer.nfev, g=gradients, h=peer.get("nhev", 0))


def test_finite_differences_are_calls_of_f():
    race = fo.race(fo.Objective.from_callables(height), {"it": "scipy:BFGS"}, X0)
    assert race.gradient_calls["it"] == 0
    assert race.function_calls["it"] >= 3 * race.updates["it"] > 0
