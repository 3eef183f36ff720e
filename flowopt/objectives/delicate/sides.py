"""Derivatives on a switch, as the mean of those on its two sides.

Taken one by one, switches that meet disagree about the side: abs(x)^2 would have no curvature at 0,
and max(x, 0) + min(x, 0) the slope 2. One abs alone has the mean already, and one choice alone
keeps to one side, so those are left as they are.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from flowopt.objectives.delicate.forms import (
    THROUGH_ZERO,
    Sign,
    Survey,
    direction,
    is_whole,
    linear,
)
from flowopt.rules.expression import ONE, TRUE, ZERO, Expr, walk
from flowopt.rules.functions import as_choice, call, equal, where
from flowopt.rules.rewriting import operations, rebuild

_SWITCHES = ("sign", "lt", "le", "eq")
_MAY_REST = ("max", "min", "where", "floor", "sign")  # a gap with these can be 0 on a whole region
_SAME_VALUE = 1e-14  # the round-off within which the two sides meet
_NONLINEAR = 2  # a degree in the signs at which the value on a switch is not the sides' mean


class _Switch(NamedTuple):
    surface: Hashable
    rising: tuple[bool, bool]  # whether its gap is positive, ahead of the surface and behind it


class _Use(NamedTuple):
    """How an expression depends on the switches of one surface."""

    switches: frozenset[Expr]
    degree: int  # in their signs, up to _NONLINEAR


def from_both_sides(entries: list[Expr], formula: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """The entries of a derivative of the formula, with the mean wherever switches meet."""
    if operations(entries).isdisjoint(_SWITCHES):
        return entries
    sides = _Sides(Survey([formula, *entries], variables))
    doubtful = [sides.doubtful(entry) for entry in entries]
    if not any(doubtful):
        return entries
    # Across a jump the sides say nothing about the point between them.
    ahead, behind = sides.both(formula, frozenset().union(*doubtful), TRUE)
    gap = abs(ahead - formula) + abs(behind - formula)
    continuous = TRUE if ahead is formula else gap <= _SAME_VALUE * abs(formula)
    pairs = (sides.both(e, own, continuous) for e, own in zip(entries, doubtful, strict=True))
    return [a if a is b else (a + b) / 2 for a, b in pairs]


def switches_meet(formula: Expr, variables: Sequence[Expr]) -> bool:
    """Whether two different switches of the formula or of its derivatives share a surface."""
    order = walk([formula])
    switches = [choice[0] for choice in map(as_choice, order) if choice]
    switches += [call("sign", expr.args[0]) for expr in order if expr.op == "abs"]
    switches += [expr for expr in order if expr.op == "sign"]
    if not switches:
        return False
    found = _Sides(Survey(switches, variables)).switches
    return len({switch.surface for switch in found.values()}) < len(found)


class _Sides:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.switches: dict[Expr, _Switch] = {}
        self.uses: dict[Expr, dict[Hashable, _Use]] = {}
        self._ways: dict[Hashable, bool] = {}
        self._taken: dict[Hashable, dict[Expr, Expr]] = {}
        for expr in survey.order:
            if expr.op in _SWITCHES and expr in survey.moving:
                self._note(expr)
            if uses := self._uses(expr):
                self.uses[expr] = uses

    def _note(self, switch: Expr) -> None:
        gap = switch.args[0] if switch.op == "sign" else switch.args[1] - switch.args[0]
        if not operations([gap]).isdisjoint(_MAY_REST):
            return
        flipped = False
        while len(terms := linear(gap)) == 1:
            [(gap, scale)] = terms.items()
            flipped ^= scale < 0
            power = gap.args[1] if gap.op == "pow" else ZERO
            if gap.op not in THROUGH_ZERO and not (is_whole(power) and power.data % 2):
                break
            gap = gap.args[0]
        if not terms or self.survey.sign(gap) is Sign.POSITIVE:  # it never changes
            return
        surface, way = direction(gap)
        ahead = (way == self._ways.setdefault(surface, way)) != flipped
        if self.survey.never_negative(gap):  # it touches 0, and is alike on both sides
            self.switches[switch] = _Switch(surface, (not flipped, not flipped))
        else:
            self.switches[switch] = _Switch(surface, (ahead, not ahead))

    def _uses(self, expr: Expr) -> dict[Hashable, _Use]:
        found: dict[Hashable, _Use] = {}
        for i, arg in enumerate(expr.args):
            is_linear = expr.op in ("add", "neg", "mul", "where") or (expr.op == "div" and not i)
            for surface, (switches, degree) in self.uses.get(arg, {}).items():
                others, before = found.get(surface, (frozenset(), 0))
                own = degree if is_linear else _NONLINEAR * degree
                total = before + own if expr.op == "mul" else max(before, own)
                found[surface] = _Use(switches | others, min(total, _NONLINEAR))
        if expr in self.switches:
            surface = self.switches[expr].surface
            others, before = found.get(surface, (frozenset(), 0))
            found[surface] = _Use(others | {expr}, max(before, self._own_degree(expr)))
        return found

    def _own_degree(self, switch: Expr) -> int:
        """The highest if, at its tie, the switch takes a branch that neither side does."""
        ahead, behind = self.switches[switch].rising
        if switch.op == "eq":
            return _NONLINEAR
        if switch.op == "sign":
            return _NONLINEAR if ahead == behind else 1
        rises_at_tie = switch.op == "le"
        return _NONLINEAR if ahead == behind and ahead != rises_at_tie else 0

    def doubtful(self, entry: Expr) -> frozenset[Hashable]:
        """The surfaces on which the entry, as it stands, may be neither a side nor their mean."""
        uses: Mapping[Hashable, _Use] = self.uses.get(entry, {})
        return frozenset(s for s, use in uses.items() if len(use.switches) > 1 or use.degree > 1)

    def both(self, root: Expr, surfaces: frozenset[Hashable], when: Expr) -> list[Expr]:
        """The expression ahead of these surfaces and behind them."""
        return [self._on(side, root, surfaces, when) for side in (0, 1)]

    def _on(self, side: int, root: Expr, surfaces: frozenset[Hashable], when: Expr) -> Expr:
        new = self._taken.setdefault((side, surfaces, when), {})

        def settled(expr: Expr) -> bool:
            return expr in new or not any(s in surfaces for s in self.uses.get(expr, ()))

        for expr in walk([root], settled):
            args = [new.get(arg, arg) for arg in expr.args]
            plain = new[expr] = rebuild(expr, args)
            if expr in self.switches and self.switches[expr].surface in surfaces:
                rising = self.switches[expr].rising[side]
                tie = equal(args[0], args[1] if args[1:] else 0) & when
                if expr.op == "sign":
                    new[expr] = where(tie, ONE if rising else -ONE, plain)
                else:
                    new[expr] = plain | tie if rising and expr.op != "eq" else plain & ~tie
        return new.get(root, root)
