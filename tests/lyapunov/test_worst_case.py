import itertools
import math
import signal

import numpy as np
import pytest
from scipy.optimize import minimize

import flowopt as fo
from flowopt.lyapunov import worst_case
from flowopt.lyapunov.estimating.interpolant import Interpolant
from flowopt.rules import grad, h, repeat, v, x

OGM = """
y_{k+1} = x_k - s ∇f(x_k)
θ_{k+1} = (1 + sqrt(1 + 8 θ_k^2))/2 if k == N - 1 else (1 + sqrt(1 + 4 θ_k^2))/2
x_{k+1} = y_{k+1} + (θ_k - 1)/θ_{k+1} (y_{k+1} - y_k) + θ_k/θ_{k+1} (y_{k+1} - x_k)
θ_0 = 1; y_0 = x_0
"""
METHODS = {
    "descent": lambda f, n: fo.algorithms.gradient_descent(f),
    "nesterov": lambda f, n: fo.algorithms.nesterov(f),
    "ball": lambda f, n: fo.algorithms.heavy_ball(f, momentum=0.5),
    "ogm": lambda f, n: fo.Algorithm(OGM, f, parameters={"N": n}),
}
# From PEPit 0.5.1, and for OGM from a separate programme, at 1, 2, 5, 10 and 20 steps.
TABLE = {
    "descent": [0.1666667, 0.1, 0.0454545, 0.0238095, 0.0121951],
    "nesterov": [0.1666667, 0.1, 0.0357143, 0.0128205, 0.0039526],
    "ball": [0.1666667, 0.1251334, 0.0608188, 0.0242894, 0.0105813],
    "ogm": [0.125, 0.061894, 0.018588, 0.006286],
}
DESCENT = fo.algorithms.gradient_descent()


@pytest.mark.parametrize(
    ("name", "steps", "known"),
    [(name, *pair) for name in TABLE for pair in zip([1, 2, 5, 10, 20], TABLE[name], strict=False)],
)
def test_known_bounds_are_found_and_attained(name, steps, known):
    worst = worst_case(METHODS[name](None, steps), steps)
    assert worst.status == "solved"
    assert worst.bound == pytest.approx(known, abs=1e-6)
    f = worst.objective
    run = fo.iterate(METHODS[name](f, steps), worst.x0, step=1, max_steps=steps)
    assert run.f_final - f(f.minima[0]) == pytest.approx(worst.bound, rel=1e-4)
    assert np.linalg.norm(worst.x0 - f.minima[0]) == pytest.approx(1)
    assert f.n <= (2 if name == "ball" else 1)


@pytest.mark.parametrize(
    ("options", "known"),
    [
        ({"L": 3, "step": "1/L", "radius": 2}, 12 / 22),
        ({"L": 1e6, "step": 5e-7, "radius": 1e-4}, 1e-2 / 12),
        ({"step": 3}, 2**10 / 2),
        ({"step": "1/(k + 1)"}, 1 / (4 * 137 / 60 + 2)),
        ({"mu": 0.1, "measure": "distance"}, 0.9**10),
        ({"mu": 0.9, "measure": "distance"}, 0.1**10),
        ({"mu": 1, "L": 4, "step": "2/(L + mu)", "measure": "distance"}, 0.6**10),
        ({"mu": 0.2, "L": 2, "step": 0.5, "gap": 7}, 7 * 0.9**10),
        ({"L": 2, "step": 0.5, "measure": "gradient"}, 4 / 36),
        ({"L": 2, "step": 0.5, "measure": "gradient", "gap": 3}, 12 / 11),
        ({"mu": 1, "step": 0.5}, 0.5**11),
        ({"mu": 1}, 0),
    ],
)
def test_closed_forms_for_five_steps_of_descent(options, known):
    worst = worst_case(DESCENT, 5, **options)
    assert worst
    assert worst.bound == pytest.approx(known, rel=1e-6, abs=0)
    assert worst.attained == pytest.approx(known, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("algorithm", "known"),
    [
        (fo.discretize(fo.flows.gradient(), "implicit_euler"), 1 / 14),
        (fo.Algorithm({x: repeat(3, x, lambda u: u - h * grad(u))}), 1 / 38),
        (fo.Algorithm({x: x + h * v, v: -grad(x + h * v)}, start={v: -grad(x)}), 1 / 14),
        (fo.algorithms.gradient_descent("7 x^2 + y^4"), 1 / 14),
    ],
)
def test_implicit_steps_inner_loops_and_starts(algorithm, known):
    worst = worst_case(algorithm, 3)
    assert (worst.bound, worst.attained) == pytest.approx((known, known), rel=1e-5)


def test_parameters_without_a_value_take_those_of_the_question():
    assert worst_case(METHODS["ogm"](None, None), 2).bound == pytest.approx(0.061894, abs=1e-6)
    typed = fo.Algorithm("x_{k+1} = x_k - ∇f(x_k)/L", parameters={"L": None})
    assert worst_case(typed, 2, L=5).bound == pytest.approx(0.5)


def test_a_square_is_called_one():
    worst = worst_case(DESCENT, 3, measure="gradient")
    assert worst.quantity == "‖∇f(x)‖²"
    assert "the norm is at most 0.25" in str(worst)


def test_an_unbounded_problem_has_no_function():
    worst = worst_case(DESCENT, 3, measure="distance", gap=1)
    assert (bool(worst), worst.status, worst.bound) == (False, "unbounded", math.inf)
    with pytest.raises(fo.InputError, match="unbounded"):
        _ = worst.objective


def test_a_solve_that_is_cut_short_is_inaccurate(monkeypatch):
    monkeypatch.setattr("flowopt.lyapunov.estimating.programme.DIGITS", 2)
    worst = worst_case(DESCENT, 5)
    assert (bool(worst), worst.status) == (False, "inaccurate")
    assert "≤" not in str(worst).splitlines()[0]


def test_the_function_is_in_its_class_far_from_the_path():
    mu, L = 0.2, 3
    f = worst_case(fo.algorithms.heavy_ball(momentum=0.7), 6, L, mu, 0.4).objective
    points = np.random.default_rng(0).normal(size=(40, f.n)) * np.geomspace(0.01, 10, 40)[:, None]
    samples = [(p, f(p), f.gradient(p)) for p in [*points, f.minima[0]]]
    assert samples[-1][1] == 0
    for (a, fa, ga), (b, fb, gb) in itertools.permutations(samples, 2):
        excess = ga - gb - mu * (a - b)
        least = gb @ (a - b) + mu * (a - b) @ (a - b) / 2 + excess @ excess / (2 * (L - mu))
        assert fa - fb >= least - 1e-11


@pytest.mark.parametrize("n", [1, 2, 4])
def test_the_interpolant_agrees_with_a_general_solver(n):
    random = np.random.default_rng(n)
    centres, floors = random.normal(size=(7, n)), random.random(7)
    centres[6] = (centres[0] + centres[1]) / 2
    for point in random.normal(size=(8, n)):
        peer = minimize(
            lambda w, point=point: np.sum((point - w @ centres) ** 2) / 2 + w @ floors,
            np.full(7, 1 / 7),
            bounds=[(0, 1)] * 7,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
            tol=1e-13,
        )
        value, _ = Interpolant(centres, floors, 0, 1).value_and_gradient(point)
        assert value == pytest.approx(peer.fun, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_no_run_on_a_random_member_passes_the_bound(seed):
    random = np.random.default_rng(seed)
    momentum, step = random.uniform(0, 0.9), random.uniform(0.2, 1.8)
    bound = worst_case(fo.algorithms.heavy_ball(momentum=momentum), 4, step=step).bound
    for _ in range(200):
        curvatures, knees = random.random(2), 2 * random.random(2) ** 2  # of Huber functions
        point = random.normal(size=2)
        point, move = point / np.linalg.norm(point), 0
        for _ in range(4):
            move = momentum * move - step * curvatures * np.clip(point, -knees, knees)
            point = point + move
        slope = np.clip(point, -knees, knees)
        assert curvatures @ (slope * (point - slope / 2)) <= bound * (1 + 1e-6)


def test_ctrl_c_stops_the_solver(monkeypatch):
    from flowopt.lyapunov.estimating import programme

    calls, watched = [], programme._watched

    def interrupt(digits):
        calls.append(digits)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(programme, "_watched", lambda solver, _: watched(solver, interrupt))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            worst_case(DESCENT, 10)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert len(calls) == 1


def test_progress_goes_to_standard_error(capsys):
    worst_case(DESCENT, 3, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "digits" in printed.err) == ("", True)


@pytest.mark.parametrize(
    ("algorithm", "options", "cause"),
    [
        (fo.algorithms.newton(), {}, "uses the Hessian"),
        (fo.algorithms.adam(), {}, "not linear"),
        (fo.algorithms.whiplash(), {}, "depends on its path"),
        (fo.Algorithm({x: 0.9 * x - h * grad(x)}), {}, "where the origin is"),
        (fo.Algorithm({x: x - h / fo.rules.k * grad(x)}), {}, "not finite at k = 0"),
        (fo.Algorithm({x: x - fo.rules.parameter("a") * grad(x)}), {}, "a has no value"),
        (fo.flows.gradient(), {}, "discretize"),
        (fo.discretize(fo.flows.gradient(), "rk4"), {"steps": 17}, "64 gradients"),
        (DESCENT, {"steps": 10**9}, "limited to 64"),
        (DESCENT, {"steps": 0}, "at least 1"),
        (DESCENT, {"mu": 2}, "must not exceed L"),
        (DESCENT, {"measure": "gradients"}, "did you mean 'gradient'"),
        (DESCENT, {"radius": 1, "gap": 1}, "not by both"),
        (DESCENT, {"step": 1e30}, "shorter step"),
    ],
)
def test_refusals(algorithm, options, cause):
    with pytest.raises(fo.InputError, match=cause):
        worst_case(algorithm, **{"steps": 3} | options)
