"""Powers such as cᵏ, which a loop keeps up by one product a pass.

Each is held to twice the precision of a double, and is worked out afresh from k before every block
of passes. So it does not drift, and a paused run goes on as it would have.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from flowopt.backends.llvm.elementary.arithmetic import Pair, fused, pair_product, raw
from flowopt.backends.machine import Assignments, Machine
from flowopt.rules.binders import bind, fresh, items
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, SCALAR, ZERO, Expr, walk
from flowopt.rules.functions import where
from flowopt.rules.language import k
from flowopt.rules.rewriting import degree, operations, substitute, substitute_all, without_names


@dataclass(frozen=True)
class RunningPower:
    """base^(rate k + offset), held in two variables of the loop. Neither number is negative."""

    held: Pair
    base: Expr
    rate: int
    offset: int
    is_inverse: bool  # whether it is the base's reciprocal that is raised

    def rules(self, base: Expr, count: Expr) -> tuple[Pair, Pair]:
        """The first and the next value of `held`, given the instructions for the base and for k."""
        factor = base, ZERO
        if self.is_inverse:
            inverse = raw("div", 1, base)
            factor = inverse, raw("mul", fused(-inverse, base, 1), inverse)
        first = _raised(factor, self.rate * count + self.offset)
        ratio = factor if self.rate == 1 else _raised(factor, ONE * self.rate)
        return first, pair_product(self.held, ratio)


def with_running_powers(machine: Machine) -> tuple[Machine, list[RunningPower]]:
    """The machine with each such power read from its variables, except in the review."""
    if dict(machine.advance).get(k) is not k + 1:
        return machine, []
    changing = {slot for slot, _ in (*machine.advance, *machine.always)}
    found = {
        expr: power for expr in walk(machine.expressions()) if (power := _running(expr, changing))
    }
    if not found:
        return machine, []
    values = {expr: _rounded(power.held) for expr, power in found.items()}

    def assigned(pairs: Assignments) -> Assignments:
        new = substitute_all([value for _, value in pairs], values)
        return tuple((slot, value) for (slot, _), value in zip(pairs, new, strict=True))

    going, *shortcut = substitute_all([machine.going, *machine.shortcut], values)
    return replace(
        machine,
        going=going,
        advance=assigned(machine.advance),
        always=assigned(machine.always),
        record=tuple(substitute_all(machine.record, values)),
        shortcut=(shortcut[0], shortcut[1]) if shortcut else (),
    ), list(found.values())


def _running(expr: Expr, changing: set[Expr]) -> RunningPower | None:
    if expr.op != "pow" or expr.rank != SCALAR or expr.loose or expr.args[1].op == "const":
        return None
    base, exponent = without_names(expr.args)
    if not changing.isdisjoint(walk([base])) or "f" in operations([base]):
        return None
    if degree([exponent], [k]) != 1:
        return None
    numbers = differentiate([exponent], {k: 1})[0], substitute(exponent, {k: 0})
    if not all(number.op == "const" and isinstance(number.data, int) for number in numbers):
        return None
    rate, offset = (number.data for number in numbers)
    if not rate or rate * offset < 0:
        return None
    return RunningPower((fresh("high"), fresh("low")), base, abs(rate), abs(offset), rate < 0)


def _rounded(pair: Pair) -> Expr:
    """Once the first part is infinite, the second is NaN."""
    return where(abs(pair[1]) < math.inf, pair[0] + pair[1], pair[0])


def _raised(factor: Pair, count: Expr) -> Pair:
    """By repeated squaring."""
    left, *state = variables = [fresh("power") for _ in range(5)]
    product, square = (state[0], state[1]), (state[2], state[3])
    half = raw("floor", 0.5 * left)
    more = pair_product(product, square)
    kept = [where(left > 2 * half, new, old) for new, old in zip(more, product, strict=True)]
    inside = [(left > 0) & (left < math.inf), half, *kept]
    inside += _normalised(pair_product(square, square))
    _, high, low, *_ = items(bind("loop", variables, [count, ONE, ZERO, *factor], inside))
    return high, low


def _normalised(pair: Pair) -> Pair:
    """Squaring doubles the share of the second part, which has to stay below round-off."""
    high = raw("where", abs(pair[1]) < math.inf, raw("add", *pair), pair[0])
    return high, raw("add", raw("sub", pair[0], high), pair[1])
