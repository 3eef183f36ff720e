"""Schemes that move momentum and position in turn."""

from __future__ import annotations

from flowopt.discretizer.registry import Derived, register
from flowopt.discretizer.solving import settle
from flowopt.errors import InputError
from flowopt.rules import Expr, h, named, t
from flowopt.rules.binders import fresh
from flowopt.systems.derivation import Step, marked
from flowopt.systems.flow import Flow


def _split(flow: Flow, scheme: str) -> tuple[Expr, list[Expr]]:
    if flow.momentum is None:
        raise InputError(
            f"{scheme} moves a momentum and a position in turn, but {flow.name} has no velocity v "
            "or costate p; use explicit_euler or midpoint"
        )
    return flow.momentum, [state for state in flow.rule if state is not flow.momentum]


@register(order=1)
def symplectic_euler(flow: Flow) -> Derived:
    """An Euler step of the momentum, then one of the position with the new momentum."""
    momentum, positions = _split(flow, "symplectic_euler")
    kicked = momentum + h * flow.rule[momentum]
    drift, shown = flow.rates({momentum: kicked}), flow.rates({momentum: marked(momentum, "", "+")})
    quotients = {
        (marked(s, "", "+") - s) / h: flow.rule[s] if s is momentum else shown[s]
        for s in [momentum, *positions]
    }
    step = Step.of("Substitute forward differences; the position sees the new momentum", quotients)
    return Derived({momentum: kicked} | {s: s + h * drift[s] for s in positions}, (step,))


@register(order=2)
def verlet(flow: Flow) -> Derived:
    """Störmer-Verlet: half a kick, a drift, half a kick. Implicit in a nonlinear damping."""
    momentum, positions = _split(flow, "verlet")
    name = f"{momentum.data[1]}_half"
    half, new = fresh(name, momentum.rank), {s: fresh(s.data[1] + "+", s.rank) for s in positions}

    def equations(middle: Expr, ends: dict[Expr, Expr]) -> tuple[Expr, dict[Expr, Expr], Expr]:
        before = flow.rates({momentum: middle})
        after = flow.rates({**ends, momentum: middle, t: t + h})
        moves = {
            s: h * before[s] if before[s] is after[s] else h / 2 * (before[s] + after[s])
            for s in ends
        }
        drifts = {new[s]: s + moves[s] for s in ends}
        return momentum + h / 2 * before[momentum], drifts, middle + h / 2 * after[momentum]

    kick, drifts, last = equations(half, new)
    stated = {half: kick, **drifts, marked(momentum, "", "+"): last}
    middle = named(name, settle({half: kick}, {half: momentum})[half])
    found = settle(equations(middle, new)[1], {z: s for s, z in new.items()})
    ends = {s: found[z] for s, z in new.items()}
    step = Step.of("Substitute half a kick, a drift, and half a kick", stated)
    return Derived(ends | {momentum: equations(middle, ends)[2]}, (step,))
