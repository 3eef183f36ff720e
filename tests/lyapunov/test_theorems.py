"""Theorems of the literature, each beside a false neighbour."""

from fractions import Fraction

import pytest

import flowopt as fo
from flowopt import algorithms, flows
from flowopt.lyapunov import prove
from flowopt.lyapunov.proving.verdicts import Judge

CONVEX, UNIT = {"assume": "convex"}, {"assume": "convex", "L": 1}
SMOOTH, BOTH = {"assume": "convex", "L": "L"}, {"mu": "mu", "L": "L"}
DESCENT, DISTANCE = algorithms.gradient_descent(), "norm(x - x*)^2"

WHIPLASH = "t (f - f* + norm(v)^2/2) + dot(x - x*, v) + norm(x - x*)^2/2"
LOW_DAMPING = (
    "t^(2 P) (f - f*) + norm(2 P t^(P - 1) (x - x*) + t^P v)^2/2"
    " + P (1 - P) t^(2 P - 2) norm(x - x*)^2"
).replace("P", "(alpha/3)")
CUBIC = "t^3 (f - f*) + 9t/2 norm(x - x* + t v/3)^2 - 3t/4 norm(x - x*)^2"
SU_BOYD_CANDES = "(k + 1)^2 s (f - f*) + 2 norm(x - x* + (k - 1) z/2)^2"
TYPED_NESTEROV = fo.Flow("x'' + (alpha/t) x' + ∇f(x) = 0", parameters={"alpha": None})
TYPED_STEPS = fo.Algorithm(
    "y_k = x_k + (k - 1)/(k + 2) z_k; x_{k+1} = y_k - s ∇f(y_k); z_{k+1} = x_{k+1} - x_k"
)
THREE_POINTS = fo.Algorithm(
    "y_k = x_k + 2(z_k - x_k)/(k + 2); x_{k+1} = y_k - ∇f(y_k); z_{k+1} = z_k - (k + 1) ∇f(y_k)/2"
)
LINEAR = fo.Algorithm(
    "y_k = (10 x_k + z_k)/11; x_{k+1} = y_k - ∇f(y_k); z_{k+1} = z_k + (y_k - z_k)/10 - 10 ∇f(y_k)"
)
OPTIMISED = fo.Algorithm(
    "y_k = x_k - ∇f(x_k); z_{k+1} = z_k - (k + 2) ∇f(x_k);"
    "x_{k+1} = (1 - 2/(k + 3)) y_k + 2/(k + 3) z_{k+1}"
)
BALL = fo.Flow("x'' + 2 sqrt(mu) x' + ∇f(x) = 0", parameters={"mu": None})
HESSIAN = fo.Flow("x'' + a/t x' + b ∇²f(x) x' + ∇f(x) = 0", parameters={"a": None, "b": None})
BREGMAN = fo.Flow("x'' + (q + 1)/t x' + q^2 t^(q - 2) ∇f(x) = 0", parameters={"q": None})

# The system, V, the arguments of the theorem, and those that make it false.
THEOREMS = {
    "whiplash": (
        flows.whiplash(),
        WHIPLASH,
        {**CONVEX, "where": "t >= 3/2 + norm(x - x*)^2/4"},
        {"where": "t >= 1.4 + norm(x - x*)^2/4"},
    ),
    "low damping": (
        flows.nesterov(),
        LOW_DAMPING,
        {**CONVEX, "where": "0 < alpha <= 3"},
        {"where": "0 < alpha <= 3.1"},
    ),
    "low damping, typed": (
        TYPED_NESTEROV,
        LOW_DAMPING,
        {**CONVEX, "parameters": {"alpha": Fraction(29, 10)}},
        {"parameters": {"alpha": 3.2}},
    ),
    "cubic": (
        flows.nesterov(alpha=4.5),
        CUBIC,
        {"mu": "mu", "where": "t^2 >= 5/(2 mu)"},
        {"where": "t^2 >= 1/(2 mu)"},
    ),
    "strongly convex": (flows.gradient(), DISTANCE, {"mu": "mu", "rate": "2 mu"}, {"rate": "2.1μ"}),
    "Polyak-Łojasiewicz": (
        fo.Flow("x' = -∇f(x)"),
        "f - f*",
        {"assume": "PL", "mu": "mu", "rate": "2 mu"},
        {"rate": "2.01 mu"},
    ),
    "a strip": (
        flows.vector_field({"x": "-x - y", "y": "2x - y + y^3"}),
        "x^2 + y^2/2",
        {"where": "|y| < 1"},
        {"where": "|y| < 1.01"},
    ),
    "Nesterov": (
        algorithms.nesterov(),
        SU_BOYD_CANDES,
        {**SMOOTH, "where": "s <= 1/L"},
        {"where": "s <= 1.5/L"},
    ),
    "Nesterov, typed": (TYPED_STEPS, SU_BOYD_CANDES, {**UNIT, "step": (0, 1)}, {"step": 1.5}),
    "three points": (THREE_POINTS, "k (k + 1)(f - f*)/4 + norm(z - x*)^2/2", UNIT, {"L": 1.5}),
    "linear": (
        LINEAR,
        "f - f* + mu/2 norm(z - x*)^2",
        {"mu": 0.01, "L": 1, "factor": 0.9},
        {"factor": 0.85},
    ),
    "2^k": (algorithms.gradient_descent("x^2/2"), "2^k x^2", {"step": 0.5}, {"step": 0.29}),
    "cos": (algorithms.gradient_descent("cos(x)"), "f", {"step": 1}, {"step": 2.1}),
    "log cosh": (algorithms.gradient_descent("log(cosh(x))"), "f", {"step": 1}, {"step": 2.1}),
    "exp": (flows.gradient("exp(x) - x"), "x^2", {}, {"rate": 0.1}),
    "sign": (fo.Flow("x' = -sign(∇f(x))"), "f", {}, {"rate": 0.1}),
    "descent's potential": (
        DESCENT,
        "k h (f - f*) + norm(x - x*)^2/2",
        {**SMOOTH, "step": (0, "1/L")},
        {"step": (0, "1.7/L")},
    ),
    "descent's best step": (
        DESCENT,
        DISTANCE,
        {**BOTH, "step": "2/(mu + L)", "factor": "((L - mu)/(L + mu))^2"},
        {"factor": "((L - mu)/(L + mu))^3"},
    ),
    "descent under PL": (
        DESCENT,
        "f - f*",
        {**BOTH, "assume": "Polyak-Lojasiewicz", "step": "1/L", "factor": "1 - mu/L"},
        {"factor": "1 - 2 mu/L"},
    ),
    "heavy ball": (
        BALL,
        "f - f* + norm(v + sqrt(mu) (x - x*))^2/2",
        {"mu": "mu", "rate": "sqrt(mu)"},
        {"rate": "1.5 sqrt(mu)"},
    ),
    "Hessian damping": (
        HESSIAN,
        "t (t - b)(f - f*) + norm((a - 1)(x - x*) + t (v + b grad(x)))^2/2",
        {**CONVEX, "where": "a > 3, b >= 0 and t >= b (a - 2)/(a - 3)"},
        {"where": "a > 3, b >= 0 and t >= b"},
    ),
    "Bregman": (
        BREGMAN,
        "t^q (f - f*) + norm(x - x* + t v/q)^2/2",
        {**CONVEX, "where": "q > 0"},
        {"assume": None},
    ),
    "proximal point": (
        fo.discretize(flows.gradient(), "implicit_euler"),
        "k h (f - f*) + norm(x - x*)^2/2",
        CONVEX,
        {"factor": 0.99},
    ),
    "optimised gradient": (
        OPTIMISED,
        "(k + 2)^2 (f - f* - norm(grad(x))^2/2) + norm(z - (k + 2) grad(x) - x*)^2",
        UNIT,
        {"L": 1.2},
    ),
}
WITH_NO_WITNESS = ("proximal point",)  # none is sought for an implicit step


@pytest.mark.parametrize("name", THEOREMS)
def test_a_theorem_is_proved_and_its_neighbour_is_not(name):
    system, V, true, false = THEOREMS[name]
    assert prove(system, V, **true).verdict == "proved"
    expected = "undecided" if name in WITH_NO_WITNESS else "refuted"
    assert prove(system, V, **{**true, **false}).verdict == expected


@pytest.mark.parametrize("name", THEOREMS)
def test_a_neighbour_is_not_proved_where_no_witness_stops_the_search(name, monkeypatch):
    system, V, true, false = THEOREMS[name]
    monkeypatch.setattr(Judge, "refutation", lambda *_, **__: None)
    assert prove(system, V, **{**true, **false}).verdict == "undecided"


@pytest.mark.parametrize(("start", "expected"), [(1, True), (0.9, False)])
def test_the_whiplash_candidate_is_above_t_f(start, expected):
    # Where nothing moves, the rate 1 for −W says that W ≥ 0. A parameter stands in for the time.
    still = fo.Flow({fo.rules.x: 0 * fo.rules.x, fo.rules.v: 0 * fo.rules.v})
    above = f"{WHIPLASH} - t (f - f*)".replace("t (", "T (")
    proof = prove(still, f"-({above})", rate=1, parameters={"T": (start, None)})
    assert bool(proof) is expected
