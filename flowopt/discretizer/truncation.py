"""Linearly implicit schemes, by truncating the discrete-gradient equation."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.discretizer.discrete_gradients import averaged_rates
from flowopt.discretizer.registry import Derived, register
from flowopt.discretizer.sampling import exact_series, limited, started_exactly
from flowopt.discretizer.solving import cancelled, settle
from flowopt.rules import Expr, h, step_size, t
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import add, symbol
from flowopt.rules.rewriting import substitute_all
from flowopt.systems.derivation import Step
from flowopt.systems.flow import Flow

Moves = dict[Expr, Expr]  # for each state, the unknown by which it changes


@register(order=2)
def truncated_discrete_gradient(flow: Flow, order: int = 2) -> Derived:
    """One linear solve a step. On the gradient flow, x⁺ = x − h(I + h∇²f/2)⁻¹∇f at order 2.

    Order 2 is equation (15) of Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent
    algorithm built on approximate discrete gradients". Orders 3 and 4 continue its series.
    """
    order = limited("truncated_discrete_gradient", order, 2, 4)
    moves = {s: fresh(f"Δ{s.data[1]}", s.rank) for s in flow.rule}
    bodies, steps = _second_order(flow, moves) if order == 2 else _higher(flow, moves, order)
    found = settle(dict(zip(moves.values(), bodies, strict=True)), {})
    rule = {s: s + found[move] for s, move in moves.items()}
    return Derived(rule if order == 2 else started_exactly(flow, rule), steps, order)


def _second_order(flow: Flow, moves: Moves) -> tuple[list[Expr], tuple[Step, ...]]:
    from flowopt.rules.series import taylor

    # Time stays at the middle of the step, unexpanded, where even α/t is finite.
    small, half_way = step_size("epsilon"), symbol("clock", "t_mid")

    def rates(scale: Expr | int, time: Expr) -> list[Expr]:
        ends = {s: s + scale * move for s, move in moves.items()}
        middles = {s: s + scale * move / 2 for s, move in moves.items()}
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


def _higher(flow: Flow, moves: Moves, order: int) -> tuple[list[Expr], tuple[Step, ...]]:
    """Exact sampling of a linear flow is (hJ/(exp(hJ) − 1)) Δ = hF, with J the flow's Jacobian.

    The operator, which is I(x)⁻¹ + h∇²f/2 for a gradient flow, is kept up to h². Applied to the
    exact series of Δ, it gives the right-hand side that the order needs on a nonlinear flow.
    """
    import sympy

    from flowopt.rules.algebra import simplify
    from flowopt.rules.bridge import from_sympy
    from flowopt.rules.series import summed

    z = sympy.Dummy()
    operator = sympy.series(z / (sympy.exp(z) - 1), z, 0, 3)
    weights = [from_sympy(operator.coeff(z, power), {}) for power in range(3)]

    def applied(vector: Sequence[Expr], power: int) -> list[Expr]:
        for _ in range(power):
            vector = differentiate([*flow.rule.values()], dict(zip(moves, vector, strict=True)))
        return simplify([weights[power] * part for part in vector])

    samples = exact_series(flow, order)
    samples[0] = [0 * s for s in moves]
    right = [
        simplify(
            [
                add(*terms)
                for terms in zip(
                    *(applied(samples[j - i], i) for i in range(min(j, 2) + 1)), strict=True
                )
            ]
        )
        for j in range(order + 1)
    ]
    sources = summed(right, h)
    left = summed([applied([*moves.values()], power) for power in range(3)], h)
    bodies = [
        source - add(*side.args[1:]) if side.op == "add" else source
        for source, side in zip(sources, left, strict=True)
    ]
    rest = symbol("shown", f"O(h{'⁴⁵'[order - 3]})")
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
