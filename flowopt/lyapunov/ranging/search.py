"""From the values at which the verdict may change to the set in which the claim is proved."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from flowopt.deferred import sympy
from flowopt.lyapunov.ranging.rationals import NEAR, beside, simplest_between, simplest_from
from flowopt.lyapunov.ranging.trials import Trials

_FAR = 1000  # times a number that was proved: the value that is tried in place of infinity
_MOST_HALVINGS = 24  # of a bracket; enough to narrow one from _FAR to NEAR
_MOST_SPLITS = 2  # in depth, of an interval that has no proof as a whole


def proved_set(trials: Trials, marks: Sequence[sympy.Expr]) -> sympy.Set:
    """`marks` are in rising order. A sample only says where an interval is worth a proof."""
    edges = [-sympy.oo, *marks, sympy.oo]
    samples = [simplest_between(low, high) for low, high in itertools.pairwise(edges)]
    around = [None, *samples, None]
    found = []
    for is_proved, run in itertools.groupby(
        range(len(samples)), lambda i: trials.holds_at(samples[i])
    ):
        cells = list(run)
        first, last = cells[0], cells[-1]
        if is_proved:
            low = _Side(trials, -1, samples[first], edges[first], around[first])
            high = _Side(trials, 1, samples[last], edges[last + 1], around[last + 2])
            found.append(_stretch(trials, low, high, marks))
            continue
        for i in cells[1:]:
            if trials.holds_at(mark := edges[i]):
                low = _Side(trials, -1, mark, mark, samples[i - 1])
                found.append(_stretch(trials, low, _Side(trials, 1, mark, mark, samples[i]), marks))
    return sympy.Union(*found)


class _Side:
    """One end of a stretch: the claim holds at `inside`, and is not proved at `outside`."""

    def __init__(
        self,
        trials: Trials,
        direction: int,
        inside: sympy.Expr,
        mark: sympy.Expr,
        outside: sympy.Expr | None,
    ) -> None:
        self.trials, self.direction, self.inside = trials, direction, inside
        self.end, self.is_guess = mark, True
        if outside is not None:
            beyond = beside(mark, direction)
            if direction * (outside - beyond) > 0 and trials.holds_at(beyond):
                self._narrow(beyond, outside)

    def draw_back(self) -> None:
        """If the claim is not proved just within the guess, the end is sought by halving."""
        if not self.is_guess or self.end == self.inside:
            return
        if self.end.is_infinite:
            within = self.direction * _FAR * (1 + abs(self.inside))
        else:
            within = beside(self.end, -self.direction)
        if self.direction * (within - self.inside) > 0 and not self.trials.holds_at(within):
            self._narrow(self.inside, within)

    def _narrow(self, good: sympy.Rational, bad: sympy.Rational) -> None:
        for _ in range(_MOST_HALVINGS):
            if abs(good - bad) <= NEAR * abs(good):
                break
            middle = simplest_between(*sorted([good, bad]))
            good, bad = (middle, bad) if self.trials.holds_at(middle) else (good, middle)
        plain = simplest_from(good, bad)
        self.end, self.is_guess = plain if self.trials.holds_at(plain) else good, False


def _stretch(trials: Trials, low: _Side, high: _Side, marks: Sequence[sympy.Expr]) -> sympy.Set:
    if low.end == high.end:
        return sympy.FiniteSet(low.end)
    if trials.holds_on(whole := _allowed(trials, low.end, high.end)):
        return whole
    low.draw_back()
    high.draw_back()
    points = sympy.FiniteSet(low.inside, high.inside)
    if low.end == high.end:
        return points
    return sympy.Union(_covered(trials, low.end, high.end, marks, _MOST_SPLITS), points)


def _allowed(trials: Trials, low: sympy.Expr, high: sympy.Expr) -> sympy.Interval:
    """With each end that the parameter can take."""
    return sympy.Interval(low, high, *(e.is_infinite or not trials.allows(e) for e in (low, high)))


def _covered(
    trials: Trials, low: sympy.Expr, high: sympy.Expr, marks: Sequence[sympy.Expr], splits: int
) -> sympy.Set:
    """As much of the interval as is proved, whole or in pieces."""
    for interval in (_allowed(trials, low, high), sympy.Interval.open(low, high)):
        if trials.holds_on(interval):
            ends = [end for end in (low, high) if end.is_Rational and end not in interval]
            return sympy.Union(interval, sympy.FiniteSet(*filter(trials.holds_at, ends)))
    if not splits:
        return _drawn_in(trials, low, high)
    inner = [mark for mark in marks if low < mark < high]
    cuts = [low, *(inner or [simplest_between(low, high)]), high]
    pieces = (_covered(trials, a, b, marks, splits - 1) for a, b in itertools.pairwise(cuts))
    return sympy.Union(*pieces)


def _drawn_in(trials: Trials, low: sympy.Expr, high: sympy.Expr) -> sympy.Set:
    """With rational ends a little within, where a proof has some room."""
    start = low if low.is_infinite else beside(low, 1)
    end = high if high.is_infinite else beside(high, -1)
    for a, b in ((low, end), (start, high), (start, end)):
        if a < b and trials.holds_on(interval := _allowed(trials, a, b)):
            return interval
    return sympy.EmptySet
