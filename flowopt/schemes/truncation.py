"""Linearly implicit schemes, by truncating the discrete-gradient equation."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.rules import Expr, h, step_size, t
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import add, symbol
from flowopt.rules.rewriting import substitute_all
from flowopt.schemes.discrete_gradients import averaged_rates
from flowopt.schemes.registry import Derived, register
from flowopt.schemes.sampling import exact_series, limited, started_exactly
from flowopt.schemes.solving import cancelled, settle
from flowopt.systems.derivation import Step
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

Moves = dict[Expr, Expr]  # for each state, the unknown by which it changes

# The power of hJ up to which the sampling operator is kept. Its next term is in (hJ)⁴, so that
# the scheme can reach order 4 and no higher.
_OPERATOR_DEGREE, _HIGHEST_ORDER = 2, 4


@register(order=2)
def truncated_discrete_gradient(flow: Flow, order: int = 2) -> Derived:
    """One linear solve a step. On the gradient flow, x⁺ = x − h(I + h∇²f/2)⁻¹∇f at order 2.

    For the flow ẏ = F(y) with the Jacobian J, order 2 solves (I − hJ/2)(y⁺ − y) = hF: the
    discrete-gradient equation, cut off after its linear term. Orders 3 and 4 solve
    (I − hJ/2 + h²J²/12)(y⁺ − y) = hF + …, with the further terms that a nonlinear flow needs.

    Assumptions: F is `order` times continuously differentiable, and the matrix is regular.

    Guarantee: the order asked for. A linear mode that decays does so at every step size, so near
    a minimiser with a positive definite Hessian any step is stable. From afar it may cycle: unlike
    `discrete_gradient`, it need not lower f.

    Parameters
    ----------
    flow : Flow
        Any flow.
    order : int
        2, 3 or 4.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Order 2 is equation (15) of Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent
    algorithm built on approximate discrete gradients". Orders 3 and 4 continue its series.

    Examples
    --------
    >>> import flowopt as fo
    >>> algorithm = fo.discretize(fo.flows.gradient("x^2/2"), "truncated_discrete_gradient")
    >>> fo.iterate(algorithm, 1, step=6, max_steps=2).x[:, 0].round(6).tolist()
    [1.0, -0.5, 0.25]
    """
    spec = system_argument("truncated_discrete_gradient", flow, FlowSpec)
    order = limited("truncated_discrete_gradient", order, 2, _HIGHEST_ORDER)
    moves = {state: fresh(f"Δ{state.data[1]}", state.rank) for state in spec.rule}
    bodies, steps = _second_order(spec, moves) if order == 2 else _higher(spec, moves, order)
    found = settle(dict(zip(moves.values(), bodies, strict=True)), {})
    rule = {state: state + found[move] for state, move in moves.items()}
    return Derived(rule if order == 2 else started_exactly(spec, rule), steps, order)


def _second_order(flow: FlowSpec, moves: Moves) -> tuple[list[Expr], tuple[Step, ...]]:
    """What each move equals, which is linear in the moves; and the steps that lead there."""
    from flowopt.rules.series import taylor

    # Time stays at the middle of the step, unexpanded, where even α/t is finite.
    small, half_way = step_size("epsilon"), symbol("clock", "t_mid")

    def rates(scale: Expr | int, time: Expr) -> list[Expr]:
        ends = {state: state + scale * move for state, move in moves.items()}
        middles = {state: state + scale * move / 2 for state, move in moves.items()}
        return list(averaged_rates(flow, ends, {**middles, t: time}).values())

    constant, linear = (
        substitute_all(terms, {half_way: t + h / 2})
        for terms in taylor(rates(small, half_way), small, 1)
    )
    kept = [h * (a + b) for a, b in zip(constant, linear, strict=True)]
    rest = symbol("shown", "O(Δ²)")
    exact = cancelled([h * rate for rate in rates(1, t + h / 2)])
    expanded = [h * (a + b + rest) for a, b in zip(constant, linear, strict=True)]
    return kept, (
        _step("Substitute the mean-value discrete gradient for the gradient", moves, exact),
        _step("Expand in the move", moves, expanded),
        _step("Truncate after the linear term, and solve for the move", moves, kept),
    )


def _higher(flow: FlowSpec, moves: Moves, order: int) -> tuple[list[Expr], tuple[Step, ...]]:
    """Exact sampling of a linear flow is (hJ/(exp(hJ) − 1)) Δ = hF, with J the flow's Jacobian.

    The operator, which is I(x)⁻¹ + h∇²f/2 for a gradient flow, is kept up to h². Applied to the
    exact series of Δ, it gives the right-hand side that the order needs on a nonlinear flow.
    """
    import sympy

    from flowopt.rules.algebra import simplify
    from flowopt.rules.bridge import from_sympy
    from flowopt.rules.series import summed

    z = sympy.Dummy()
    powers = range(_OPERATOR_DEGREE + 1)
    operator = sympy.series(z / (sympy.exp(z) - 1), z, 0, len(powers))
    weights = [from_sympy(operator.coeff(z, power), {}) for power in powers]

    def applied(vector: Sequence[Expr], power: int) -> list[Expr]:
        """The operator's term in this power of J, times the vector."""
        for _ in range(power):
            vector = differentiate([*flow.rule.values()], dict(zip(moves, vector, strict=True)))
        return simplify([weights[power] * part for part in vector])

    samples = exact_series(flow, order)
    samples[0] = [0 * state for state in moves]  # now the series of the move
    right = []
    for total in range(order + 1):
        products = [applied(samples[total - power], power) for power in powers if power <= total]
        right.append(simplify([add(*terms) for terms in zip(*products, strict=True)]))
    sources = summed(right, h)
    left = summed([applied([*moves.values()], power) for power in powers], h)
    # Each left side begins with the move itself, and its other terms go to the right.
    bodies = [
        source - add(*side.args[1:]) if side.op == "add" else source
        for source, side in zip(sources, left, strict=True)
    ]
    rest = symbol("shown", "O(h⁴)" if order == 3 else "O(h⁵)")
    return bodies, (
        _step("Expand the exact sample in the step", moves, [e + rest for e in summed(samples, h)]),
        Step.of(
            "Substitute it into the sampling operator hJ/(exp(hJ) − 1), cut off after h²",
            {side: source + rest for side, source in zip(left, sources, strict=True)},
        ),
        _step(f"Truncate after the power {order}, and solve for the move", moves, bodies),
    )


def _step(title: str, moves: Moves, sides: Sequence[Expr]) -> Step:
    return Step.of(title, dict(zip(moves.values(), sides, strict=True)))
