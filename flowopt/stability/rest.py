"""The derivative of a rule where its residual vanishes, itself as a rule.

Putting the zeros in before anything is evaluated removes third derivatives of f, turns implicit
steps into linear equations, and settles the 0 × ∞ of terms such as ‖v‖v.
"""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from functools import cached_property

from flowopt.errors import InputError
from flowopt.rules.binders import bind, items
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import (
    SCALAR,
    TRUE,
    TUPLE,
    VECTOR,
    Expr,
    constant,
    is_zero,
    node,
    parts,
    symbol,
    to_float,
    walk,
)
from flowopt.rules.language import t, v, x
from flowopt.rules.rewriting import depends, substitute, substitute_all, transform, without_names
from flowopt.systems.spec import AFTER_START, FlowSpec, SystemSpec

_ROUND_OFF = 1e-14  # of a sum of multiples of x, each of about size 1
_SMALL_FACTOR = 1e-12  # a product below this would pass for a cancellation


def probe(state: Expr) -> Expr:
    """A small change of a state."""
    return symbol("probe", f"d_{state.data[1]}", state.rank)


def tangents(roots: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    return differentiate(without_names(roots), {s: probe(s) for s in states})


class Rest:
    """A system at a zero x of its residual. `late` holds the clock still, as in the limit t → ∞."""

    def __init__(self, system: SystemSpec, late: bool = False) -> None:
        self.system, self.late = system, late
        rule = transform(without_names([*system.rule.values()]), _unguarded)
        self.rule = substitute_all(rule, {AFTER_START: TRUE}) if late else rule
        [residual] = without_names([substitute(system.residual, {v: 0})])
        self.residual = residual.args[0] if residual.op == "neg" else residual

    @property
    def is_gradient(self) -> bool:
        """Whether the residual is a gradient of f, perhaps a weighted one."""
        return self.residual.op == "f" and self.residual.args[0] is x

    @cached_property
    def states(self) -> dict[Expr, Expr] | None:
        """Each state in terms of x, if the rule plainly stands still there."""
        system = self.system
        if depends([self.residual], system.states[1:]):
            return None
        starts = {s: system.start.get(s, constant(0, s.rank)) for s in system.states} | {x: x}
        first = self._folded(substitute_all(without_names([*starts.values()]), {v: 0}))
        all_at_x = [x if state.rank else start for state, start in zip(starts, first, strict=True)]
        return self._rest_from(first) or self._rest_from(all_at_x)

    def _rest_from(self, guess: list[Expr]) -> dict[Expr, Expr] | None:
        """The guess if it stands still, or what an algorithm's next steps make of it."""
        for _ in range(len(guess) + 1):  # a memory fills in as many steps as it is long
            resting = dict(zip(self.system.states, guess, strict=True))
            after = self._folded(substitute_all(self.rule, resting))
            if isinstance(self.system, FlowSpec):
                return resting if all(map(is_zero, after)) else None
            if after == guess:
                return resting
            if after[0] is not x:
                break
            guess = after
        return None

    @cached_property
    def tangent(self) -> list[Expr]:
        """The change of the rule, linear in the probes. Needs `states`."""
        assert self.states is not None
        divisors = {e.args[1] for e in walk(self.rule) if e.op == "div" and not e.loose}
        guarded = [e.args[0] for e in walk(self.rule) if e.op == "eq" and e.args[0] in divisors]
        if any(map(is_zero, self._folded(substitute_all(guarded, self.states)))):
            raise InputError(
                f"{self.system.name} divides by what vanishes at rest, so has no derivative there"
            )
        return self._folded(substitute_all(tangents(self.rule, self.system.states), self.states))

    @property
    def is_at_switch(self) -> bool:
        """Whether the rule changes its branch where it rests, whatever f is. Needs `states`."""
        assert self.states is not None
        choices = [e for e in walk(self.rule) if e.op in ("abs", "sign", "max", "min", "lt", "le")]
        gaps = [e.args[0] - e.args[1] if e.args[1:] else e.args[0] for e in choices]
        moving = [gap for gap in gaps if depends([gap], self.states)]
        return any(map(is_zero, self._folded(substitute_all(moving, self.states))))

    def _folded(self, roots: Sequence[Expr]) -> list[Expr]:
        return transform(roots, self._fold)

    def _fold(self, expr: Expr) -> Expr:
        if expr is self.residual:
            return constant(0, VECTOR)
        if expr.op in ("root", "repeat", "evolve"):
            return self._without_constants(expr)
        if expr.rank == VECTOR and expr.op in ("add", "mul", "div"):
            share = _multiple_of_x(expr)
            if abs(share) < _ROUND_OFF or abs(share - 1) < _ROUND_OFF:
                return round(share) * x
        return expr

    def _without_constants(self, binder: Expr) -> Expr:
        """A binder with only those of its variables that move from their starts."""
        variables, outside, inside = parts(binder)
        count = len(variables)
        starts = dict(zip(variables, outside[-count:], strict=True))
        bodies = dict(zip(variables, inside, strict=True))

        def stays(start: Expr, body: Expr) -> bool:
            if binder.op == "evolve":  # the body is a rate
                return is_zero(body) or (self.late and start is t)
            return body is start

        still = dict(starts)
        while True:
            after = self._folded(substitute_all([bodies[z] for z in still], still))
            pairs = zip(still, after, strict=True)
            kept = {z: starts[z] for z, body in pairs if stays(starts[z], body)}
            if len(kept) == len(still):
                break
            still = kept
        if not still:
            return binder
        if moving := [z for z in variables if z not in still]:
            body = self._folded(substitute_all([bodies[z] for z in moving], still))
            slopes = differentiate(body, {z: symbol("probe", "u", z.rank) for z in moving})
            linear = binder.op != "repeat" and not depends(slopes, moving)
            first = [*outside[:-count], *(starts[z] for z in moving)]
            still |= zip(moving, items(bind(binder.op, moving, first, body, linear)), strict=True)
        return node("tuple", tuple(still[z] for z in variables), TUPLE)


def _unguarded(expr: Expr) -> Expr:
    """A norm that is replaced only where it is 0 is itself at every point nearby."""
    is_guard = expr.op == "where" and expr.args[1].op == "norm"
    return expr.args[1] if is_guard and expr.args[0] is (expr.args[1] > 0) else expr


def _multiple_of_x(expr: Expr) -> float:
    """The c in expr = c x at arbitrary values of the scalars, or NaN: 1 for (1 + β)x − βx."""
    if expr is x:
        return 1.0
    if expr.rank == SCALAR and expr.op in ("const", "symbol"):
        return to_float(expr.data) if expr.op == "const" else _arbitrary(expr.data)
    scaled = expr.op == "mul" and expr.args[0].rank == SCALAR
    divided = expr.op == "div" and expr.args[1].rank == SCALAR
    if not (scaled or divided or expr.op in ("add", "neg")):
        return _arbitrary(id(expr)) if expr.rank == SCALAR else math.nan
    args = []
    for arg in expr.args:
        args.append(_multiple_of_x(arg))
        if math.isnan(args[-1]):
            return math.nan
    if expr.op == "div":
        return args[0] / args[1] if args[1] else math.nan
    share = {"add": sum(args), "neg": -args[0], "mul": math.prod(args)}[expr.op]
    if expr.rank and expr.op == "mul" and 0 < abs(share) < _SMALL_FACTOR:
        return math.nan
    return share


def _arbitrary(seed: object) -> float:
    return random.Random(repr(seed)).uniform(1.1, 1.9)
