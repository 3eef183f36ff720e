"""Powers and rates against published theorems, and claims against runs made with SciPy."""

import functools
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowopt as fo
from flowopt.lyapunov import find, prove
from flowopt.lyapunov.finding import search, verification
from flowopt.lyapunov.finding.numerics import simplest
from flowopt.lyapunov.finding.powers import best_power

DESCENT = fo.algorithms.gradient_descent()
THREE_SEQUENCES = (
    "y = x_k + 2(z_k - x_k)/(k+2); x_{k+1} = y - h ∇f(y); "
    "z_{k+1} = z_k - (k+1) h ∇f(y)/2; z_0 = x_0"
)


@functools.cache
def for_nesterov_flow(alpha):
    return find(fo.flows.nesterov(alpha=alpha))


@functools.cache
def for_nesterov():
    return find(fo.algorithms.nesterov(), L=4, step=0.25)


@pytest.mark.parametrize("alpha", [1, 1.37, 1.5, 2, 2.5, 3, 5])
def test_nesterov_flow_has_the_power_of_attouch_chbani_and_riahi(alpha):
    found, best = for_nesterov_flow(alpha), min(2, 2 * alpha / 3)
    assert best - 0.02 <= found.power <= best + 1e-12
    assert found.proof.verdict == "proved"
    assert found.rate is None


@pytest.mark.parametrize(
    ("system", "options", "power"),
    [
        (fo.flows.gradient(), {}, 1),
        (fo.flows.heavy_ball(gamma=0.01), {}, 1),
        (fo.flows.nesterov(alpha=4.5), {"mu": 0.5}, 3),
        (fo.flows.whiplash(), {"where": "norm(x - x*) <= 2"}, 1),
        (fo.Flow("x' = -t^3 ∇f(x)"), {}, 4),
        (fo.Flow("x'' + x'/sqrt(t) + ∇f(x) = 0"), {}, 1.5),
        (fo.Flow("x' = (2/t)(z - x); z' = -(t/2) ∇f(x)"), {}, 2),
        (fo.Flow("x'' + (3/t) x' + ∇²f(x) x' + ∇f(x) = 0"), {}, 2),
        (DESCENT, {"L": 3, "step": 1 / 3}, 1),
        (fo.Algorithm(THREE_SEQUENCES), {"L": 1, "step": 1}, 2),
    ],
)
def test_known_powers(system, options, power):
    assert find(system, **options).power == power


def test_nesterov_method_has_the_power_two():
    assert for_nesterov().power == 2


def test_the_energy_of_su_boyd_and_candes_is_written_with_its_square():
    assert str(for_nesterov_flow(3).V) == "t² (f(x) − f*) + 2 ‖x − x* + t/2 v‖²"


def test_linear_rates_match_their_closed_forms():
    found = find(DESCENT, mu=1, L=10, step=0.1)
    assert (found.rate, found.power) == (0.81, None)
    assert find(fo.flows.gradient(), mu=0.3).rate == pytest.approx(0.6)


def test_v_serves_prove_and_check():
    found = for_nesterov_flow(3)
    assert prove(fo.flows.nesterov(), found.V, assume="convex", where=f"t >= {found.start}")
    assert not prove(fo.flows.nesterov(alpha=2), found.V, assume="convex")
    run = fo.simulate(fo.flows.nesterov("x^4 + y^2"), [1, 1], 20)
    assert fo.lyapunov.check(run, found.V, x_star=[0, 0])


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (fo.Flow("x'' + ∇f(x) = 0"), {}),
        (fo.Flow("x'' + ∇f(x) = 0"), {"mu": 1}),
        (fo.Flow("x' = ∇f(x)"), {}),
        (fo.Flow("x' = -∇f(x)/t^2"), {}),
        (DESCENT, {"L": 1, "step": 2.5}),
        (DESCENT, {"L": 1, "step": 2}),
        (fo.algorithms.nesterov(), {"L": 1, "step": 1.5}),
    ],
)
def test_nothing_is_claimed_where_f_need_not_fall(system, options):
    found = find(system, **options)
    assert not found
    assert (found.V, found.power, found.rate, found.proof) == (None,) * 4
    assert "nothing is claimed" in str(found)


@pytest.mark.parametrize("false", [{"V": 2}, {"size": 100}])
def test_a_wrong_search_is_caught_by_the_prover(monkeypatch, false):
    def spoilt(template, cone):
        true = next(verification.theorems(template, cone))
        V = true.V * fo.rules.t ** false.get("V", 0)
        yield verification.Theorem(V, true.size * false.get("size", 1), true.power, start=1)

    monkeypatch.setattr(search, "theorems", spoilt)
    found = find(fo.flows.gradient())
    assert not found
    assert "no V was verified" in found.reason


@pytest.mark.parametrize(
    ("system", "options", "words"),
    [
        (fo.flows.newton(), {}, "inverts a matrix"),
        (fo.algorithms.adam(), {"L": 1, "step": 0.1}, "find cannot search adam"),
        (fo.Flow("x' = -exp(t) ∇f(x)"), {}, "no ratio of polynomials"),
        (fo.Flow("x' = -t^50 ∇f(x)"), {}, "too high a degree"),
        (fo.Flow("x' = -∇f(x) - x"), {}, "rest at the minimiser"),
        (fo.flows.gradient(), {"assume": None}, "convex class"),
        (fo.flows.gradient(), {"mu": "mu"}, "needs numbers"),
        (fo.flows.gradient(), {"where": "t <= 5"}, "late times"),
        (fo.flows.gradient(), {"step": 1}, "has no step"),
        (fo.flows.gradient(), {"effort": 0}, "effort"),
        (DESCENT, {"step": 1}, "needs L"),
        (DESCENT, {"L": 1}, "needs a step"),
    ],
)
def test_refusals_say_why(system, options, words):
    with pytest.raises(fo.InputError, match=words):
        find(system, **options)


def test_work_is_counted():
    found = find(fo.flows.nesterov(), effort=0.001)
    assert not found
    assert "a larger effort" in found.reason


def test_progress_is_shown_and_ctrl_c_stops_the_search(monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "verified", interrupted)
    with pytest.raises(KeyboardInterrupt):
        find(fo.flows.gradient(), progress=True)
    assert "stages" in capsys.readouterr().err


def test_the_bisection_meets_simple_fractions_exactly():
    for end in map(Fraction, ["1/2", "2/3", "1", "5/4", "5/3", "7"]):
        assert best_power(lambda power, end=end: power <= end, Fraction(0)) == end
    assert 0.903 <= best_power(lambda power: power <= 0.913, Fraction(0)) <= 0.913
    assert simplest(Fraction("3.14"), Fraction("3.15")) == Fraction(22, 7)


def random_convex(seed, L):
    """An L-smooth convex f whose least value is f(0) = 0, its gradient, and two vectors."""
    random = np.random.default_rng(seed)
    rows = random.normal(size=(3, 2)) * 10 ** random.uniform(-1, 0, (3, 1))
    rows = np.trunc(1e4 * rows * np.sqrt(L) / np.linalg.norm(rows, 2)) / 1e4

    def f(x):
        return np.sum(np.hypot(1, rows @ x) - 1)

    def gradient(x):
        return rows.T @ (rows @ x / np.hypot(1, rows @ x))

    return f, gradient, 5 * random.normal(size=(2, 2))


def evaluated(expr, names):
    """A rule at one state, by a few lines that share nothing with the search or the prover."""
    args = [evaluated(arg, names) for arg in expr.args]
    match expr.op:
        case "const":
            return float(expr.data)
        case "symbol":
            return names[str(expr)]
        case "add":
            return sum(args)
        case "f":
            return names[expr.data[0]](*args)
    operations = {"neg": np.negative, "mul": np.multiply, "div": np.divide, "pow": np.power}
    return (operations | {"dot": np.dot})[expr.op](*args)


def assert_borne_out(found, states, f, gradient):
    known = {"value": f, "gradient": gradient, "x*": np.zeros(2), "f*": 0}
    V, floor = (
        np.array([evaluated(expr, known | state) for state in states])
        for expr in (found.V, found.floor)
    )
    slack = 1e-7 * V[0]
    assert np.all(np.diff(V) <= slack)
    assert np.all(floor <= V + slack)
    assert floor.max() > 0


@pytest.mark.parametrize("seed", range(4))
def test_no_run_of_a_flow_contradicts_its_claim(seed):
    f, gradient, start = random_convex(seed, L=9)
    for alpha in (1, 1.37, 2.5, 5):
        found = for_nesterov_flow(alpha)
        times = found.start + np.linspace(0, 40, 80)

        def field(t, y, alpha=alpha):
            return np.concatenate([y[2:], -alpha / t * y[2:] - gradient(y[:2])])

        run = solve_ivp(
            field, times[[0, -1]], start.ravel(), "DOP853", times, rtol=1e-10, atol=1e-12
        )
        states = [{"t": t, "x": y[:2], "v": y[2:]} for t, y in zip(times, run.y.T, strict=True)]
        assert_borne_out(found, states, f, gradient)


@pytest.mark.parametrize("seed", range(8))
def test_no_run_of_nesterov_method_contradicts_its_claim(seed):
    found = for_nesterov()
    f, gradient, (x, z) = random_convex(seed, L=4)
    states = []
    for k in range(int(found.start), int(found.start) + 100):
        states.append({"k": float(k), "x": x, "z": z})
        y = x + (k - 1) / (k + 2) * z
        x, z = y - gradient(y) / 4, y - gradient(y) / 4 - x
    assert_borne_out(found, states, f, gradient)


def test_nothing_is_claimed_in_a_region_below_the_minimum():
    assert not fo.lyapunov.find(fo.Flow("x' = grad f(x)"), where="f - f* <= -1")
