import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

import flowopt as fo
from flowopt import algorithms, flows, rules
from flowopt.lyapunov import derivative, prove
from flowopt.lyapunov.exact import is_positive_semidefinite
from flowopt.lyapunov.proving.algebra.blocks import verified
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial

ROSENBROCK = "(1-x)^2 + 100(y-x^2)^2"
NESTEROV = "t^2*(f - f*) + norm((alpha-1)*(x - x*) + t*v)^2/2"
FAMILY = "t^a*(f - f*) + norm(x - x* + b*t*v)^2/2"
HUBER = sympy.sympify("Piecewise((x**2/2, x <= 1), (x - 1/2, True))")
STAIR = sympy.sympify("Piecewise((x**2/2, x <= 1), (x - 3, True))")


def at_witness(proof, rate=None):
    rate = proof.derivative if rate is None else rate
    values = {s: sympy.Rational(str(proof.witness[s.name])) for s in rate.free_symbols}
    return rate.subs(values).evalf(50)


@pytest.mark.parametrize(
    "system",
    [
        flows.whiplash(),
        flows.whiplash(ROSENBROCK),
        flows.whiplash("abs(x) + max(y, 0)"),
        flows.whiplash(HUBER),
        flows.nesterov(restart="speed"),
        flows.closed_loop(None, 1, 2.5),
        flows.heavy_ball(None, sympy.Symbol("gamma", positive=True)),
        flows.inertial(ROSENBROCK, "x^2 - 2x*y + y^2 + 1 + sin(t)"),
        flows.inertial(ROSENBROCK, "(x + y + t)^60 + exp(-t)"),
        flows.inertial(ROSENBROCK, "x^4 - 3x^2 + 2.25"),
        flows.inertial("x^2", "(t^2 - 2t + 1)/(1 + t)"),
        flows.inertial("x^4", 1, hessian_damping=0.5),
        flows.gradient(),
        flows.hamiltonian(ROSENBROCK, [[2, 1], [1, 3]]),
        fo.discretize(flows.gradient(), "discrete_gradient"),
        fo.discretize(flows.whiplash("cos(x*y)"), "discrete_gradient"),
        algorithms.newton("x^2 + x*y + y^2"),
    ],
)
def test_the_own_energy_is_proved(system):
    proof = prove(system)
    assert proof.verdict == "proved", proof.reason
    assert proof.witness is None


def test_conservation_is_an_identity():
    proof = prove(flows.hamiltonian("sin(x)*y", 2))
    assert (proof.evidence, proof.derivative) == ("identity", 0)


@pytest.mark.parametrize("f", ["x^2/2", "x^4 + y^2", "sqrt(1 + (x-1)^2)", "log(exp(x) + exp(-x))"])
@pytest.mark.parametrize("alpha", [3, 4.5])
def test_nesterovs_energy_needs_no_assumption_for_a_convex_formula(f, alpha):
    proof = prove(flows.nesterov(f, alpha), NESTEROV)
    assert (proof.verdict, proof.assumptions) == ("proved", ())


def test_nesterovs_energy_for_a_generic_objective():
    proof = prove(flows.nesterov(), NESTEROV, assume="convex", parameters={"alpha": (3, None)})
    assert proof.verdict == "proved"
    assert {"f is convex", "3 ≤ α"} <= set(proof.assumptions)
    assert prove(flows.nesterov(), NESTEROV).verdict == "refuted"

    slow = prove(flows.nesterov(alpha=2), NESTEROV, assume="convex")
    assert at_witness(slow, derivative(flows.nesterov(slow.witness["f"], 2), NESTEROV)) > 0


def test_an_inexact_minimiser_is_a_stated_assumption():
    proof = prove(flows.nesterov("exp(x) - 2x"), NESTEROV)
    assert proof.verdict == "proved"
    assert "0.693147" in proof.assumptions[0]
    assert prove(flows.nesterov("exp(x)", 4), NESTEROV).verdict == "undecided"
    # With α = 3 the rate is a Bregman distance from x*, which need not be a minimiser.
    assert "no minimiser" in prove(flows.nesterov("exp(x)"), NESTEROV).assumptions[0]
    assert at_witness(prove(flows.nesterov("x^2", 4), NESTEROV, x_star=[0.5])) > 0


@pytest.mark.parametrize("f", [ROSENBROCK, "x^2/(1 + x^2)", "x^2 + 1 - cos(5x)", "sqrt(abs(x))"])
def test_a_false_assumption_proves_nothing(f):
    assert (
        prove(
            flows.nesterov(f), NESTEROV, assume="convex", x_star=[1, 1] if f == ROSENBROCK else [0]
        ).verdict
        != "proved"
    )


def test_descent_is_proved_up_to_two_over_L_and_no_further():
    method = algorithms.gradient_descent()
    assert prove(method, L=10, step=0.2).verdict == "proved"
    assert prove(method, assume="convex, L=10", step=(0, 0.2)).verdict == "proved"
    assert prove(method, L=10, step=0.2000001).verdict == "refuted"
    assert prove(method, step=1e-3).verdict != "proved"
    assert prove(algorithms.gradient_descent("sin(x)"), L=1, step=2).verdict == "proved"
    assert prove(algorithms.gradient_descent("x^4"), L=1, step=0.1).verdict == "refuted"
    assert prove(method, "norm(x - x*)^2", mu=0.1, L=1, step=1.5).verdict == "proved"


def test_strong_convexity_gives_a_rate():
    assert prove(flows.gradient(), "exp(0.2*t)*(f - f*)", mu=0.1).verdict == "proved"
    assert prove(flows.gradient(), "exp(0.21*t)*(f - f*)", mu=0.1).verdict == "refuted"
    assert prove(flows.heavy_ball(None, 2), "exp(t)*(f - f* + norm(v + x - x*)^2/2)", mu=1)


@pytest.mark.parametrize(
    ("system", "V"),
    [
        (flows.heavy_ball("x^2/2", 0.1), "f"),
        (flows.heavy_ball(ROSENBROCK, -1e-9), None),
        (flows.heavy_ball("x^2", sympy.Symbol("gamma")), None),
        (fo.discretize(flows.heavy_ball("x^2/2", 0), "explicit_euler"), None),
        (fo.discretize(flows.whiplash("x^2"), "symplectic_euler"), None),
        (flows.inertial(ROSENBROCK, "(x - 1000)^2 + (y - 3)^2 - 1e-8"), None),
        (flows.inertial("x^2", "x^2 - 2.469134*x + 1.524155"), None),
        (flows.inertial("x^2", "1 - t/1e9"), None),
        (flows.inertial("x^2", "1 - 2*exp(-(x - 500)^2)"), None),
        (flows.heavy_ball("x*log(x)", -1), None),
        (flows.inertial("cos(x)", 1, hessian_damping=2), None),
        (algorithms.adam("x^2"), None),
    ],
)
def test_a_rise_is_refuted_by_a_point(system, V):
    proof = prove(system, V)
    assert proof.verdict == "refuted"
    assert not proof
    assert at_witness(proof) > 0


def test_the_first_step_counts():
    first = rules.where(rules.k > 0, rules.x / 2, 2 * rules.x)
    proof = prove(fo.Algorithm({rules.x: first}, "x^2"))
    assert (proof.verdict, proof.witness["k"]) == ("refuted", 0)
    shrinking = fo.Algorithm({rules.x: rules.x * (rules.k - 1) / (rules.k + 1)}, "x^2")
    assert prove(shrinking).verdict == "proved"


@pytest.mark.parametrize("f", ["x^2 + floor(x)", "x^2 - sign(x)", STAIR])
def test_a_jump_is_not_proved_away(f):
    proof = prove(flows.whiplash(f))
    assert proof.verdict == "undecided"
    assert "jump" in proof.reason


def test_a_restart_must_not_raise_V():
    assert prove(flows.nesterov("x^2/2", restart="gradient"), NESTEROV).verdict != "proved"
    proof = prove(flows.heavy_ball("x^2/2"), "f + speed^2/2 - t")
    assert proof.verdict == "proved"
    restarted = prove(flows.inertial("x^2/2", restart="speed"), "f + speed^2/2 - t")
    assert restarted.verdict == "undecided"
    assert "restart" in restarted.reason


def test_a_domain_is_stated():
    assert "x > 0" in prove(flows.gradient("x*log(x)")).assumptions[0]
    assert "x ≠ 0" in prove(flows.gradient("1/x")).assumptions[0]


def test_the_candidate_family_of_the_whiplash_paper():
    free = prove(flows.whiplash("x^2/2"), FAMILY, parameters={"a": None, "b": None})
    assert at_witness(free) > 0
    assert at_witness(prove(flows.whiplash("x^2/2"), FAMILY, parameters={"a": 2, "b": 0.5})) > 0
    member = FAMILY.replace("t^a*(f - f*)", "t^a*(f - f*)/4")
    assert prove(flows.nesterov(), member, assume="convex", parameters={"a": 2, "b": 0.5})


@pytest.mark.parametrize(
    ("system", "V", "options", "expected"),
    [
        (flows.whiplash(ROSENBROCK), None, {}, "proved"),
        (flows.whiplash("x^4 + y^2 + 7"), None, {}, "proved"),
        (flows.whiplash(), None, {"mu": 1}, "proved"),
        (flows.nesterov("x^2/2"), NESTEROV, {}, "proved"),
        (flows.vector_field({"x": "y - x^3", "y": "-x - y"}), None, {}, "proved"),
        (flows.whiplash(), None, {}, "undecided"),
        (flows.whiplash("(x^2 - 1)^2"), None, {}, "refuted"),
        (flows.whiplash("x^2"), "f", {}, "refuted"),
        (flows.hamiltonian("x^2"), None, {}, "refuted"),
        (flows.gradient("x^2 - x^4/1e6"), None, {}, "refuted"),
    ],
)
def test_positive_definiteness_has_its_own_verdict(system, V, options, expected):
    definite = prove(system, V, **options).positive_definite
    assert definite == expected, definite.reason
    assert bool(definite) == (expected == "proved")


def test_a_line_of_minimisers_is_not_positive_definite():
    assert prove(flows.whiplash("(x - y)^2"), x_star=[0, 0]).positive_definite != "proved"


def test_what_is_no_sum_of_squares_or_too_large_is_undecided():
    motzkin = "x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + 1"
    assert prove(flows.inertial("x^2 + y^2", motzkin)).verdict == "undecided"
    large = prove(flows.inertial("x^2 + y^2", "(x + y)^300 - (x + y)^150 + 1"))
    assert large.verdict == "undecided"
    assert "limit" in large.reason


def test_the_verifier_refuses_a_near_miss():
    one, u = Polynomial.of(1), Polynomial.of(1, ((0, 1),))
    block, tiny = [[one, u], [u, u * u]], Fraction(1, 10**30)
    assert verified((u - 1) ** 2, [block], [], [Fraction(1), Fraction(-1), Fraction(1)])
    assert not verified((u - 1) ** 2 - tiny, [block], [], [Fraction(1), Fraction(-1), Fraction(1)])
    assert not verified((u - 1) ** 2 - tiny, [block], [], [1 - tiny, Fraction(-1), Fraction(1)])
    assert not is_positive_semidefinite([[0, tiny], [tiny, 1]])


def test_it_prints_and_pickles():
    proof = prove(flows.whiplash("x^2"))
    assert "does not increase: proved" in str(proof)
    assert "positive definite: proved" in str(proof)
    assert (
        pickle.loads(pickle.dumps(proof.positive_definite)).reason == proof.positive_definite.reason
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": "concave"}, "assume takes"),
        ({"mu": 2, "L": 1}, "mu ≤ L"),
        ({"step": 0.1}, "no step"),
        ({"x_star": [1, 2]}, "x_star"),
        ({"parameters": {"a": (2, 1)}}, "low < high"),
        ({"parameters": 3}, "dict"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fo.InputError, match=message):
        prove(flows.whiplash("x^2"), **options)


def random_question(random):
    a, b, c, d = (int(n) for n in random.integers(-3, 4, 4))
    f = random.choice(["x^2", "x^4 + x^2", "cosh(x)", "x^2 + sin(x)^2", "abs(x) + x^2"])
    term = random.choice(
        ["x", "t", "sin(x)", "tanh(v_x)", "abs(x)", "sqrt(t)", "exp(-t)", "1/(1+t)"]
    )
    match random.integers(3):
        case 0:
            return flows.inertial(f, f"{abs(a)}*({term})^2 + {b}*{term} + {c + 1}"), None, {}
        case 1:
            return (
                flows.heavy_ball(f, abs(a)),
                f"f + v_x^2/2 + {b}*x*v_x/4 + {b * abs(a)}*x^2/8",
                {},
            )
    return algorithms.gradient_descent(f), "x^2", {"step": (abs(d) + 1) / 3}


def test_no_proof_is_contradicted_and_every_witness_holds():
    random, seen = np.random.default_rng(6), []
    for _ in range(45):
        system, V, options = random_question(random)
        proof = prove(system, V, **options)
        seen.append(proof.verdict)
        if proof.verdict == "refuted":
            assert at_witness(proof) > 0
        elif proof.verdict == "proved":
            names = sorted(proof.derivative.free_symbols, key=str)
            points = random.normal(size=(len(names), 2000)) * 10 ** random.uniform(-2, 0, 2000)
            columns = [abs(p) if s.name == "t" else p for s, p in zip(names, points, strict=True)]
            assert np.max(sympy.lambdify(names, proof.derivative)(*columns)) <= 1e-12
    assert min(seen.count("proved"), seen.count("refuted")) >= 10
