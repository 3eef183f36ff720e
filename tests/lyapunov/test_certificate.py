import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.lyapunov import certify, check
from flowopt.lyapunov.certifying.coefficients import linear
from flowopt.lyapunov.certifying.search import best_witness
from flowopt.lyapunov.certifying.verification import FunctionClass, Witness, verified
from flowopt.lyapunov.certifying.window import flow_window, steps_window
from flowopt.lyapunov.exact import is_positive_semidefinite
from flowopt.rules import array, grad, h, parameter, repeat, sqrt, v, value, vector, x

algorithms, flows, last = fo.algorithms, fo.flows, vector("last")

# Each log-cosh has a curvature between 0 and 0.9, along orthogonal directions: μ = 0.1, L = 1.
BENT = fo.Objective(
    "0.05((x-1)^2 + (y+2)^2) + 0.1 log(cosh(3(0.6(x-1) + 0.8(y+2))))"
    " + 0.9 log(cosh(0.8(x-1) - 0.6(y+2))) + 3"
)
STEEP = fo.Objective("0.05((x-1)^2 + (y+2)^2) + (x+y+1)^4 + 3")
STARS = {"x_star": [1, -2], "f_star": 3}


def two_step(beta, gamma, f=None):
    ahead = (1 + gamma) * x - gamma * last
    rule = {x: (1 + beta) * x - beta * last - h * grad(ahead), last: x}
    return fo.Algorithm(rule, f, start={last: x})


def triple_momentum(mu, L, f=None):
    r = 1 - math.sqrt(mu / L)
    return two_step(r**2 / (2 - r), r**2 / ((1 + r) * (2 - r)), f), (1 + r) / L


@pytest.mark.parametrize(
    ("system", "options", "rate"),
    [
        (algorithms.gradient_descent(), {"L": 1, "step": 1.5}, 0.7225),
        (algorithms.heavy_ball(momentum=0.3), {"L": 1, "step": 0.5}, 0.85755),
        (flows.gradient(), {}, 0.2),
        (flows.gradient("x^4", rho=3), {"L": math.inf}, 0.6),
        (flows.heavy_ball(gamma=2 * math.sqrt(0.1)), {}, 4 / 3 * math.sqrt(0.1)),
        (fo.discretize(flows.gradient(), "implicit_euler"), {"L": math.inf, "step": 5}, 1 / 1.5**2),
        (fo.discretize(flows.gradient(), "midpoint"), {"L": 1, "step": 18}, 0.8**2),
        (fo.Algorithm({x: repeat(2, x, lambda y: y - h * grad(y))}), {"L": 1, "step": 1}, 0.9**4),
        (fo.Algorithm({x: x - sqrt(h) * grad(x)}), {"L": 1, "step": 2}, (1 - 0.1 * 2**0.5) ** 2),
    ],
)
def test_known_rates(system, options, rate):
    assert certify(system, mu=0.1, **options).rate == pytest.approx(rate, abs=2e-5)


def test_polyaks_tuning_has_no_certificate():
    found = certify(algorithms.heavy_ball(momentum=4 / 9), mu=1, L=25, step=1 / 9)
    assert not found and found.rate is None and found.V is None
    assert found.quadratic_rate == pytest.approx(4 / 9, abs=1e-6)
    assert "converges on quadratics" in found.reason


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (algorithms.gradient_descent(), {"L": 1, "step": 2}),
        (algorithms.gradient_descent(), {"L": 1, "step": 2.000001}),
        (algorithms.gradient_descent(), {"L": math.inf, "step": 1e-12}),
        (fo.Algorithm({x: x}), {"L": 1}),
        (flows.heavy_ball(gamma=0), {}),
        (flows.heavy_ball(gamma=-1), {"L": 1}),
        (fo.Flow({x: grad(x)}), {}),
    ],
)
def test_what_does_not_converge_has_no_certificate(system, options):
    found = certify(system, mu=0.1, **options)
    assert found.rate is None and "no certificate" in str(found)


@pytest.mark.parametrize(("mu", "L"), [(1e-4, 1e4), (1e5, 1e7), (1e-9, 1e-8), (2, 2)])
def test_scale_does_not_matter(mu, L):
    descent = certify(algorithms.gradient_descent(), mu=mu, L=L, step=1 / L)
    assert 1 - descent.rate == pytest.approx(1 - (1 - mu / L) ** 2, rel=1e-4)
    method, step = triple_momentum(mu, L)
    gap = 1 - (1 - math.sqrt(mu / L)) ** 2
    assert 1 - certify(method, mu=mu, L=L, step=step).rate == pytest.approx(gap, rel=1e-3)
    ball = certify(flows.heavy_ball(gamma=2 * math.sqrt(mu)), mu=mu)
    assert ball.rate == pytest.approx(4 / 3 * math.sqrt(mu), rel=1e-4)


def test_no_rate_beats_the_quadratics():
    random, certified = np.random.default_rng(6), 0
    for _ in range(30):
        mu, step = 10 ** random.uniform(-2, 0), random.uniform(0.05, 2)
        beta, gamma = random.uniform(-0.3, 0.95, 2)
        true = max(
            abs(np.roots([1, step * c * (1 + gamma) - 1 - beta, beta - step * c * gamma])).max()
            for c in np.linspace(mu, 1, 50)
        )
        found = certify(two_step(beta, gamma), mu=mu, L=1, step=step)
        assert found.quadratic_rate == pytest.approx(true**2, rel=1e-6)
        assert found.rate is None or true**2 <= found.rate < 1
        certified += bool(found)
    assert 15 <= certified < 30


def test_no_rate_of_a_flow_beats_the_quadratics():
    random = np.random.default_rng(7)
    for _ in range(8):
        mu, gamma, push = random.uniform(0.05, 1), random.uniform(0.1, 3), random.uniform(0, 1)
        flow = fo.Flow({x: v - push * grad(x), v: -gamma * v - grad(x)})
        true = min(
            -2 * np.roots([1, gamma + push * c, c * (1 + gamma * push)]).real.max()
            for c in np.linspace(mu, 2, 50)
        )
        assert true / 3 < certify(flow, mu=mu, L=2).rate <= true


@pytest.mark.parametrize(
    ("method", "step"),
    [
        (algorithms.gradient_descent(BENT), 1.5),
        (algorithms.heavy_ball(BENT, momentum=0.6), 1),
        (algorithms.nesterov(BENT, momentum=0.52), 1),
        triple_momentum(0.1, 1, BENT),
        (fo.Algorithm({x: x - h * grad(x - h * grad(x))}, BENT), 0.5),
        (fo.Algorithm({x: x - h * (2 * grad(x) - last), last: grad(x)}, BENT), 0.6),
        *[
            (fo.discretize(flows.heavy_ball(BENT, gamma=0.6), scheme), 0.5)
            for scheme in ("symplectic_euler", "verlet", "rk4", "implicit_euler", "midpoint")
        ],
    ],
)
def test_the_function_contracts_on_a_real_run(method, step):
    found = certify(method, mu=0.1, L=1, step=step)
    run = fo.iterate(method, [4, 3], step=step, max_steps=40)
    seen = check(run, found.V, factor=found.rate, **STARS)
    assert seen.holds and seen.values[0] > 0
    assert check(run, found.V, **STARS).holds
    assert not check(run, found.V, factor=found.rate / 3, **STARS).holds


@pytest.mark.parametrize(
    ("flow", "L"),
    [
        (flows.gradient(STEEP, rho=2), None),
        (flows.heavy_ball(STEEP, gamma=0.63), None),
        (flows.heavy_ball(BENT, gamma=0.63), 1),
        (flows.inertial(STEEP, damping=0.6, hessian_damping=0.5), None),
        (flows.inertial(BENT, damping=0.6, hessian_damping=0.5), 1),
        (fo.Flow({x: v, v: -0.6 * v - grad(x + 0.5 * v)}, BENT), 1),
    ],
)
def test_the_function_decays_along_a_real_flow(flow, L):
    found = certify(flow, mu=0.1, L=L)
    run = fo.simulate(flow, [2, -1], t_end=15)
    assert check(run, found.V, rate=found.rate, **STARS).holds
    assert check(run, found.V * fo.rules.exp(found.rate * fo.rules.t), **STARS).holds
    assert not check(run, found.V, rate=10 * found.rate, **STARS).holds


def test_the_verifier_is_sharp_on_a_proof_by_hand():
    """For μ = 1/10, L = 1 and step 1, the two inequalities with x* give ‖x⁺‖² ≤ 0.81 ‖x‖²."""
    window = steps_window(linear(spec_of(algorithms.gradient_descent()), {h: 1}), 0)
    one, nothing = Fraction(1), np.array([], dtype=object)
    proof = Witness(
        np.array([[one]]), nothing, one * 19 / 100, one, nothing, np.array([2 * one] * 2)
    )
    functions, tiny = FunctionClass(one / 10, one), Fraction(1, 10**30)
    assert verified(window, functions, proof)
    assert not verified(window, functions, replace(proof, decay=proof.decay + tiny))
    assert not verified(window, functions, replace(proof, floor=one + tiny))
    assert not verified(window, FunctionClass(one / 10 - tiny, one), proof)


@pytest.mark.parametrize("is_flow", [False, True])
def test_a_corrupted_certificate_is_rejected(is_flow):
    if is_flow:
        window = flow_window(linear(spec_of(fo.Flow({x: v, v: -0.63 * v - grad(x)})), {}), False)
    else:
        window = steps_window(linear(spec_of(two_step(0.5, 0.5)), {h: 1}), 1)
    functions = FunctionClass(Fraction(1, 10), Fraction(not is_flow))
    good = best_witness(window, functions, 0.6, np.ones(2), bisect=True)
    assert verified(window, functions, good)
    for fault in (
        {"decay": good.decay * Fraction(101, 100)},
        {"heights": good.heights * 2},
        {"quadratic": good.quadratic * 2},
        {"floor": Fraction(0)},
        {"floor": good.floor * 10**9},
        {"decay_multipliers": good.decay_multipliers * 0},
        {"decay_multipliers": -good.decay_multipliers},
    ):
        assert not verified(window, functions, replace(good, **fault)), fault
    # An older solver leaves the flow's certificate enough slack to serve μ = 0.09 as well.
    weaker = Fraction(5 if is_flow else 9, 100)
    assert not verified(window, replace(functions, mu=weaker), good)


def test_exact_semidefiniteness():
    tiny = Fraction(1, 10**40)
    assert is_positive_semidefinite([[1, 1], [1, 1]])
    assert is_positive_semidefinite([[0, 0, 0], [0, 2, 1], [0, 1, 1]])
    for wrong in ([[1, 1], [1, 1 - tiny]], [[0, tiny], [tiny, 1]], [[1, 0], [1, 1]]):
        assert not is_positive_semidefinite(wrong)
    for half in np.random.default_rng(0).integers(-2, 3, (200, 4, 3)):
        matrix = half * [1, 1, half[0, 0]] @ half.T
        assert is_positive_semidefinite(matrix.tolist()) == (np.linalg.eigvalsh(matrix)[0] > -1e-9)


@pytest.mark.parametrize(
    ("system", "why"),
    [
        (algorithms.nesterov(), "step number k"),
        (flows.nesterov(), "time t"),
        (flows.closed_loop(), "not linear"),
        (algorithms.normalized_gradient(), "not linear|chooses"),
        (algorithms.newton(), "Hessian"),
        (flows.newton(), "Hessian"),
        (flows.inertial(restart="speed"), "restarts"),
        (fo.Algorithm({x: x - h * value(x) * grad(x)}), "value of f"),
        (fo.Algorithm({x: x - h * (array("S", np.eye(2)) @ grad(x))}), "matrix"),
        (fo.Algorithm({x: x - h * (grad(x) + 1e-9 * x)}), "at rest"),
        (fo.Algorithm({x: x - 1e-17 * (grad(x) + x)}), "at rest"),
        (fo.Algorithm({x: x - h * grad(2 * x)}), "at rest"),
        (fo.Algorithm({x: x - h * grad(x) + 1}), "adds a constant"),
        (fo.Algorithm({x: x - parameter("a") * grad(x)}), "a has no value"),
        (fo.discretize(flows.gradient(), "exact"), "integrates"),
        ("x^2", "a flow or an algorithm"),
    ],
)
def test_other_rules_are_refused(system, why):
    step = 0.5 if isinstance(system, fo.Algorithm) else None
    with pytest.raises(fo.InputError, match=why):
        certify(system, mu=0.1, L=1, step=step)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"mu": 0}, "mu must be positive"),
        ({"mu": math.nan}, "finite"),
        ({"mu": 2}, "must not exceed"),
        ({"L": None}, "needs L"),
        ({"L": 1e200}, "rescale"),
        ({"step": None}, "needs a step"),
        ({"step": "1/(1+k)"}, "step must be"),
    ],
)
def test_bad_numbers_are_refused(options, why):
    with pytest.raises(fo.InputError, match=why):
        certify(algorithms.gradient_descent(), **{"mu": 0.1, "L": 1, "step": 1} | options)


def test_a_flow_takes_no_step():
    with pytest.raises(fo.InputError, match="no step"):
        certify(flows.gradient(), mu=1, step=1)


def test_it_prints_and_pickles():
    found = pickle.loads(pickle.dumps(certify(algorithms.gradient_descent(), 0.1, 1, 1.5)))
    for part in ("rate 0.722501", "every 0.1-strongly convex, 1-smooth f", "‖x − x*‖²", "proved"):
        assert part in str(found)
    assert r"\begin{aligned}" in found._repr_markdown_()
