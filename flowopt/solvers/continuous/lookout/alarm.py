"""The lookout within the compiled loop: rules that say whether a step may hide something."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flowopt.rules import Expr, maximum, minimum, norm, where, x
from flowopt.rules.bounds import Interval, bounds, hull
from flowopt.rules.expression import FALSE, ONE, add, walk
from flowopt.rules.rewriting import depends, substitute_all
from flowopt.solvers.continuous.lookout.features import (
    FALL,
    JITTER,
    LOOSEST,
    RISE,
    Features,
    of_conditions,
    of_field,
)
from flowopt.systems.spec import FlowSpec

_GAPS = 3  # the stages of a Dormand-Prince step lie within a third of it from each other
_OVERSHOOT = 2  # bounds are loose, so a switch is suspect only at this many times its ends
Controls = Sequence[Expr]  # of a cubic, which runs from the first to the last and stays among them


class _Extent(NamedTuple):
    """Of a feature over a step."""

    least: Expr
    most: Expr
    first: Expr
    last: Expr


def may_hide(
    flow: FlowSpec, clock: Expr, h: Expr, ends: Iterable[Sequence[Expr]], rtol: Expr, armed: Expr
) -> Expr:
    """Whether the step from `clock` may pass something. A restart counts only while `armed`.

    `ends` has for each state its atol, then its value and rate before the step and after it.
    """
    in_field, restart = of_field(flow), flow.restart
    if not in_field and restart is None:
        return FALSE
    paths, steadied, moves = [], [], []
    for atol, *own in ends:
        path = _cubic(h, *own)
        low, high = hull(*path)
        moving = high - low > JITTER * (atol + minimum(rtol, LOOSEST) * abs(path[0]))
        paths.append(path)
        steadied.append([where(moving, point, path[0]) for point in path])
        moves.append(moving)
    times = _cubic(h, clock, ONE, clock + h, ONE)
    hides = _Step([times, *steadied], flow.f.n).hides_in_field(in_field)
    if restart is not None:
        rises = _Step([times, *paths], flow.f.n).hides_a_rise(of_conditions(flow, [restart]))
        if depends([restart], [x]):  # at rest, its sign is that of rounding errors
            rises &= norm(where(moves[0], 1, 0)) > 0
        hides |= rises & armed & (h > rtol * clock)
    return hides


def _cubic(h: Expr, first: Expr, rate: Expr, last: Expr, last_rate: Expr) -> Controls:
    return first, first + h / 3 * rate, last - h / 3 * last_rate, last


@dataclass(frozen=True)
class _Step:
    """The path of the clock and of each state, for an objective of n variables."""

    paths: Sequence[Controls]
    n: int

    def hides_in_field(self, features: Features) -> Expr:
        """Two switches that are each crossed once can enclose a stretch too, as in 3 < t < 4."""
        if not features:
            return FALSE
        alarms, crossings = self._unresolved(features), []
        for least, most, first, last in self._switches(features):
            lower, higher = minimum(first, last), maximum(first, last)
            alarms.append(least < _OVERSHOOT * minimum(lower, 0))
            alarms.append(most > _OVERSHOOT * maximum(higher, 0))
            crossings.append(where((lower <= 0) & (higher > 0), 1, 0))
        if len(crossings) > 1:
            alarms.append(add(*crossings) > 1)
        return _any(alarms)

    def hides_a_rise(self, conditions: Features) -> Expr:
        """Whether a condition may rise through zero, other than on its way to the step's end."""
        alarms = []
        for least, most, first, last in self._switches(conditions):
            dips = (first > 0) & (least < 0)
            peaks = (first <= 0) & (most > _OVERSHOOT * maximum(last, 0))
            alarms.append(dips | peaks)
        return _any(alarms + self._unresolved(conditions))

    def _unresolved(self, features: Features) -> list[Expr]:
        """Alarms for the peaks, and for waves too quick for the polynomial of a tangled switch."""
        alarms = [
            most > minimum(maximum(first, last) + RISE, minimum(first, last) + _GAPS * FALL)
            for _, most, first, last in self._bounded(features, features.peaks)
        ]
        tangled = [s for s, it_is in zip(features.switches, features.tangled, strict=True) if it_is]
        phases = [expr.args[0] for expr in walk(tangled) if expr.op in ("sin", "cos")]
        return alarms + [e.most - e.least > math.pi for e in self._bounded(features, phases)]

    def _switches(self, features: Features) -> list[_Extent]:
        kinds = list(zip(features.switches, features.tangled, strict=True))
        return [
            *self._bounded(features, [switch for switch, tangled in kinds if not tangled]),
            *self._fitted(features, [switch for switch, tangled in kinds if tangled]),
        ]

    def _bounded(self, features: Features, roots: Sequence[Expr]) -> list[_Extent]:
        hulls = [hull(*path) for path in self.paths]
        lows, highs = (self._by_coordinate(features, side) for side in zip(*hulls, strict=True))
        found = bounds(roots, {c: Interval(lows[c], highs[c]) for c in features.coordinates})
        ends = (self._values(features, roots, share) for share in (0, 1))
        return [_Extent(low, high, a, b) for (low, high), a, b in zip(found, *ends, strict=True)]

    def _fitted(self, features: Features, roots: Sequence[Expr]) -> list[_Extent]:
        """By the control points of the quartic through five values, widened by its last term."""
        extents, samples = [], (self._values(features, roots, i / 4) for i in range(5))
        for a, p, q, r, b in zip(*samples, strict=True):
            inner = hull(
                (-13 * a + 48 * p - 36 * q + 16 * r - 3 * b) / 12,
                (13 * (a + b) - 64 * (p + r) + 120 * q) / 18,
                (-13 * b + 48 * r - 36 * q + 16 * p - 3 * a) / 12,
            )
            misfit = abs(a + b - 4 * (p + r) + 6 * q)
            least = minimum(minimum(a, b), inner.low - misfit)
            extents.append(_Extent(least, maximum(maximum(a, b), inner.high + misfit), a, b))
        return extents

    def _values(self, features: Features, roots: Sequence[Expr], share: float) -> list[Expr]:
        weights = [math.comb(3, i) * share**i * (1 - share) ** (3 - i) for i in range(4)]
        point = [add(*map(operator.mul, weights, path)) for path in self.paths]
        return substitute_all(roots, self._by_coordinate(features, point))

    def _by_coordinate(self, features: Features, parts: Sequence[Expr]) -> dict[Expr, Expr]:
        entries: list[Expr] = []
        for part in parts:
            entries += [part[i] for i in range(self.n)] if part.rank else [part]
        return dict(zip(features.coordinates, entries, strict=True))


def _any(conditions: Iterable[Expr]) -> Expr:
    return functools.reduce(operator.or_, conditions, FALSE)
