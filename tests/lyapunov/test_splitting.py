"""Proximal steps and monotone operators in certify, prove and worst_case."""

from dataclasses import replace

import numpy as np
import pytest

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.lyapunov import certify, conditions, find, prove, worst_case
from flowopt.lyapunov.certifying.coefficients import linear
from flowopt.lyapunov.certifying.search import best_witness
from flowopt.lyapunov.certifying.verification import FunctionClass, verified
from flowopt.lyapunov.certifying.window import steps_window
from flowopt.rules import grad, h, operator, project, prox, vector, x
from flowopt.rules.expression import constant

methods = fo.algorithms
DISTANCE = "norm(x - x*)^2"
SLOW = f"k s (f + g - f*) + {DISTANCE}/2"
FAST = "(k+1)^2 s (f + g - f*) + 2 norm(x - x* + (k-1) z/2)^2"
CONVEX, STRONG = {"assume": "convex", "L": 1}, {"mu": 0.1, "L": 1}
MONOTONE = {"assume": "monotone", "L": 1}


def projected(f=None, g=None):
    return fo.Algorithm({x: project(x - h * grad(x))}, f, penalty=g)


def with_momentum(f=None, g=None):
    z = vector("z")
    new = prox(x + z / 2 - h * grad(x + z / 2), h)
    return fo.Algorithm({x: new, z: new - x}, f, penalty=g)


def projected_extragradient():
    return fo.Algorithm({x: project(x - h * operator(project(x - h * operator(x))))})


@pytest.mark.parametrize("steps", [1, 2, 5, 10])
@pytest.mark.parametrize(
    ("method", "exact"),
    [  # Taylor, Hendrickx and Glineur, "Exact worst-case performance ... composite convex ..."
        (methods.proximal_gradient, lambda n: 1 / (4 * n)),
        (projected, lambda n: 1 / (4 * n)),
        (methods.fista, lambda n: 2 / (n**2 + 5 * n + 2)),
    ],
)
def test_a_proximal_worst_case_is_met_and_attained(method, exact, steps):
    worst = worst_case(method(), steps)
    assert worst.tight
    assert worst.bound == pytest.approx(exact(steps), rel=1e-6)
    f, g = worst.objective, worst.penalty
    end = fo.iterate(method(f, g), worst.x0, step=1, max_steps=steps, gtol=0).x_final
    assert f(end) + g(end) == pytest.approx(exact(steps), rel=2e-5)
    assert abs(worst.x0[0]) == pytest.approx(1)
    assert min(f([at]) + g([at]) for at in np.linspace(-2, 2, 21)) == pytest.approx(0, abs=1e-12)


def test_the_worst_penalty_has_the_proximal_map_of_its_value():
    g = worst_case(methods.fista(), 4, mu=0.1, step=1.3).penalty
    grid = np.linspace(-3, 3, 6001)
    for at, step in [(1.5, 0.3), (-1, 2), (0.05, 1), (2, 7)]:
        best = grid[np.argmin(step * g(grid[:, None]) + (grid - at) ** 2 / 2)]
        assert g.prox([at], step) == pytest.approx([best], abs=1e-3)


def test_a_proximal_worst_case_scales_and_ignores_the_problem_of_the_method():
    worst = worst_case(methods.fista("x^2", "box(0, 1)"), 5, L=400, step="1/L", radius=3)
    assert worst.bound == pytest.approx(400 * 9 / 26, rel=1e-6)
    from_a_gap = worst_case(methods.proximal_gradient(), 3, mu=0.1, gap=1)
    assert from_a_gap.bound == pytest.approx(0.81**3, rel=1e-6)


def test_a_worst_case_of_an_operator_is_an_upper_bound_unless_it_is_attained():
    exact = worst_case(methods.descent_ascent(), 3, step=0.1, **STRONG)
    assert exact.tight
    assert exact.bound == pytest.approx(0.99**3, rel=1e-6)
    assert exact.run.x_final @ exact.run.x_final == pytest.approx(0.99**3)

    above = worst_case(methods.extragradient(), 1, step=0.5, **STRONG)
    assert above.bound == pytest.approx(0.911157, abs=1e-6)
    assert above.attained == pytest.approx((1 - 0.05 + 0.05**2) ** 2)
    assert not above.tight
    assert not above.has_example
    assert "upper bound" in str(above)
    with pytest.raises(fo.InputError, match="no example is returned"):
        _ = above.objective


@pytest.mark.parametrize(
    ("method", "step", "factor"),
    [
        (methods.proximal_gradient(), 1, 0.81),
        (methods.proximal_gradient("x^2", "l1(3)"), 1.9, 0.81),
        (projected(), 0.5, 0.95**2),
        (methods.descent_ascent(), 0.1, 0.99),
        (methods.extragradient(), 0.5, 0.911157),
        (fo.Algorithm("w_k = x_k - h F(x_k); x_{k+1} = x_k - h F(w_k)"), 0.5, 0.911157),
    ],
)
def test_certified_factors(method, step, factor):
    assert factor <= certify(method, step=step, **STRONG).rate <= factor + 1e-5


def test_flows_are_certified_for_the_distance():
    for flow in (fo.flows.descent_ascent(), fo.flows.proximal_gradient()):
        found = certify(flow, **STRONG)
        assert 0.2 - 1e-5 <= found.rate <= 0.2
        assert "‖x − x*‖² = O(exp" in str(found)


def test_an_operator_is_not_certified_as_a_gradient():
    assert certify(methods.gradient_descent(), step=0.3, **STRONG)
    found = certify(methods.descent_ascent(), step=0.3, **STRONG)
    assert not found
    assert found.quadratic_rate == pytest.approx(1 - 2 * 0.3 * 0.1 + 0.3**2)


@pytest.mark.parametrize(("method", "step"), [(with_momentum(), 1), (methods.optimistic(), 0.3)])
def test_the_verification_rejects_a_faster_rate_and_a_wider_class(method, step):
    spec, tenth = spec_of(method), constant(0.1).data
    window = steps_window(linear(spec, {spec.step: step}), 1)
    known = FunctionClass(tenth, 10 * tenth)
    limit = 1 - certify(method, step=step, **STRONG).quadratic_rate
    witness = best_witness(window, known, limit, np.ones(2), bisect=True)
    assert verified(window, known, witness)
    assert not verified(window, known, replace(witness, decay=witness.decay * 21 / 20))
    assert not verified(window, replace(known, mu=tenth / 2), witness)


@pytest.mark.parametrize(
    ("system", "V", "claim", "neighbour"),
    [
        (methods.proximal_gradient(), None, {"L": 1, "step": (0, 2)}, {"step": 2.1}),
        (projected(), None, {"L": 1, "step": 1}, {"step": 2.1}),
        (methods.proximal_gradient(), SLOW, {**CONVEX, "step": 1}, {"step": 1.1}),
        (methods.fista(), FAST, {**CONVEX, "step": 1}, {"step": 1.5}),
        (
            methods.proximal_gradient(),
            DISTANCE,
            {**STRONG, "step": 1, "factor": 0.81},
            {"factor": 0.8099},
        ),
        (fo.flows.descent_ascent(), DISTANCE, {"assume": "monotone"}, {"rate": 0.001}),
        (fo.flows.descent_ascent(), None, {"mu": 0.1, "rate": 0.2}, {"rate": 0.201}),
        (
            methods.descent_ascent(),
            DISTANCE,
            {**STRONG, "step": 0.1, "factor": 0.99},
            {"factor": 0.9899},
        ),
        (methods.extragradient(), DISTANCE, {**MONOTONE, "step": (0, 1)}, {"step": 1.01}),
        (projected_extragradient(), DISTANCE, {**MONOTONE, "step": 0.5}, {"step": 1.1}),
        (
            methods.extragradient(),
            DISTANCE,
            {**STRONG, "step": 0.5, "factor": 0.911158},
            {"factor": 0.9111},
        ),
    ],
)
def test_a_theorem_is_proved_and_shown_and_its_neighbour_is_not(system, V, claim, neighbour):
    proof = prove(system, V, **claim)
    assert proof, proof.reason
    assert any(words in proof.text() for words in ("convexity of g", "monotonicity"))
    assert not prove(system, V, **claim | neighbour)


@pytest.mark.parametrize(
    ("system", "V", "claim"),
    [  # each holds for gradient descent on f alone
        (methods.proximal_gradient(), "f", {**CONVEX, "step": 1}),
        (methods.proximal_gradient(), "norm(grad(x))^2", {**CONVEX, "step": 1}),
        (methods.descent_ascent(), DISTANCE, {**MONOTONE, "step": 0.5}),
        (fo.flows.descent_ascent(), "f", MONOTONE),
        (methods.proximal_gradient("(x - 3)^2/2", "l1(1)"), DISTANCE, {"step": 1, "x_star": 3}),
        (methods.descent_ascent("x^2/9 + x y + y^2", "y"), DISTANCE, {**MONOTONE, "step": 0.1}),
    ],
)
def test_nothing_is_taken_for_smooth_minimisation(system, V, claim):
    assert not prove(system, V, **claim)


def test_a_concrete_problem_has_the_solution_of_f_plus_g():
    lasso = prove(methods.proximal_gradient("(x - 3)^2/2 + y^2/4", "l1(1)"), DISTANCE, step=1)
    assert lasso
    assert "x* = (2, 0)" in lasso.reason
    # From outside the box f may rise, but g was infinite there.
    boxed = prove(methods.proximal_gradient("(x - 3)^2/2", "box(0, 1)"), step=1)
    assert "g is finite before the step" in boxed.assumptions


def test_the_bound_is_on_f_plus_g():
    bound = prove(methods.fista(), FAST, step=1, **CONVEX).bound
    assert str(bound) == "f(x) + g(x) − f* ≤ V₀/(k + 1)²"


def test_conditions_on_the_step():
    assert conditions(methods.proximal_gradient(), None, "step", L=1).sup == 2
    assert conditions(methods.extragradient(), DISTANCE, "step", **MONOTONE).sup == 1


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: find(methods.fista(), step=1, **CONVEX), "a penalty g"),
        (lambda: find(fo.flows.descent_ascent(), assume="convex"), "the operator F"),
        (lambda: prove(fo.flows.descent_ascent(), assume="convex"), "no gradient"),
        (lambda: prove(fo.flows.gradient(), assume="monotone"), "operator F"),
        (lambda: prove(methods.fista(), assume="PL"), "f alone"),
        (lambda: worst_case(methods.extragradient(), 2, measure="value"), "no values"),
        (lambda: worst_case(methods.fista(), 2, measure="gradient"), "need not vanish"),
        (lambda: worst_case(fo.Algorithm({x: (x + prox(x - grad(x))) / 2}), 2), "infinite"),
        (lambda: worst_case(fo.Algorithm({x: prox(x - grad(x), 2)}), 2), "does not stay"),
        (lambda: certify(fo.Algorithm({x: prox(x - grad(x), 2)}), **STRONG), "does not stay"),
        (lambda: certify(methods.descent_ascent(alternating=True), 0.1, 1, 0.1), "players apart"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(fo.InputError, match=words):
        ask()


def composite_problem(random, is_box):
    """A 0.1-strongly convex, 1-smooth f, a penalty, and the minimiser, which is chosen first."""
    axes = np.linalg.qr(random.normal(size=(3, 3)))[0]
    hessian = axes * [0.1, random.uniform(0.1, 1), 1] @ axes.T
    if is_box:
        g, star = fo.penalties.box(0, 1), np.array([0, 1, random.uniform()])
        subgradient = random.uniform(size=3) * [-1, 1, 0]
    else:
        g, star = fo.penalties.l1(0.5), np.array([0, *random.normal(size=2)])
        subgradient = 0.5 * np.array([random.uniform(-1, 1), *np.sign(star[1:])])

    def f(at):
        slope = hessian @ (at - star)
        return (slope / 2 - subgradient) @ (at - star), slope - subgradient

    return fo.Objective.from_callables(f, jac=True, hess=lambda _: hessian, n=3), g, star


def test_runs_on_lassos_and_boxes_contradict_no_claim():
    random, steps = np.random.default_rng(16), 6
    worst = {m: worst_case(m(), steps).bound for m in (methods.proximal_gradient, methods.fista)}
    factor = certify(methods.proximal_gradient(), step=1, **STRONG).rate
    certificate = certify(with_momentum(), step=1, **STRONG)
    k = np.arange(steps + 1)
    for trial in range(6):
        f, g, star = composite_problem(random, is_box=trial % 2)
        start = g.prox(star + 2 * random.normal(size=3))
        for method, bound in worst.items():
            path = fo.iterate(method(f, g), start, step=1, max_steps=steps, gtol=0).x
            gaps = np.array([f(at) + g(at) for at in path]) - f(star) - g(star)
            errors, moves = path - star, np.diff(path, axis=0, prepend=path[:1])
            squares, n = (errors**2).sum(axis=1), k[: len(path)]
            assert gaps[-1] <= bound * squares[0]
            if method is methods.fista:
                ahead = errors + (n[:, None] - 1) * moves / 2
                falling = [(n + 1) ** 2 * gaps + 2 * (ahead**2).sum(axis=1)]
            else:
                falling = [gaps, n * gaps + squares / 2, squares / factor**n]
            assert all(np.diff(V).max() <= 1e-12 for V in falling)
        run = fo.iterate(with_momentum(f, g), start, step=1, max_steps=steps, gtol=0)
        assert fo.lyapunov.check(run, certificate.V, factor=certificate.rate, x_star=star).holds


def test_runs_on_monotone_linear_operators_contradict_no_claim():
    random, steps = np.random.default_rng(16), 4
    cases = [(methods.descent_ascent, 0.1), (methods.extragradient, 0.5)]
    factors = [certify(method(), step=step, **STRONG).rate for method, step in cases]
    cases.append((methods.optimistic, 0.3))
    worst = [
        worst_case(method(), steps, step=step, measure="gradient", **STRONG).bound
        for method, step in cases
    ]
    names = ["a", "b", "c"]
    saddle = fo.Objective("a x^2/2 + b x y - c y^2/2", parameters=dict.fromkeys(names, 1))
    for _ in range(20):
        a, c, b = random.uniform(size=3) ** [4, 4, 1]
        matrix = np.array([[a, b], [-b, c]])
        shares = np.linspace(0, 20, 2001)
        lengths = np.linalg.norm(0.1 * np.eye(2) + shares[:, None, None] * matrix, 2, axis=(1, 2))
        matrix = 0.1 * np.eye(2) + shares[lengths <= 1].max() * matrix
        f = saddle.with_parameters(a=matrix[0, 0], b=matrix[0, 1], c=matrix[1, 1])
        for i, (method, step) in enumerate(cases):
            path = fo.iterate(method(f, "y"), random.normal(size=2), step, steps, gtol=0).x
            squares = (path**2).sum(axis=1)
            assert ((matrix @ path[-1]) ** 2).sum() <= (1 + 1e-6) * worst[i] * squares[0]
            assert i >= len(factors) or all(squares[1:] <= factors[i] * squares[:-1])
