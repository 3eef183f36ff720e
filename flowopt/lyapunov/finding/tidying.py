"""From all the coefficients that would do to a few simple ones, and the time from which they do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowopt.lyapunov.finding.cone import Cone, combined
from flowopt.lyapunov.finding.numerics import NO_MARGIN, near, widest_margin
from flowopt.lyapunov.finding.template import FLOOR, Template

_STARTS = (1, 2, 3, 5, 10, 20, 50, *(10**n for n in range(2, 13)))
_SAMPLES = np.array([1, 1.4, 2.5, 6, 30])  # multiples of the start; the limit is a sample too
_START_SHARE = 0.02  # of the margin in the limit, which must be left at the start
_ROUNDING_SHARE = 0.2  # of the margin, which must outlast the rounding of one coefficient
_REACHES = (0.4, 0.15, 0.03, 3e-3, 1e-4, 1e-6)  # by which a coefficient may move, as a share of it
_MARGIN_COST = 6000  # of one programme over the samples, in the units of `work`


@dataclass(frozen=True)
class Choice:
    """Coefficients by (term, shift), for V to fall and to be ≥ `floor` tᵖ (f − f*) from `start`."""

    coefficients: Mapping[tuple[int, int], Fraction]
    floor: Fraction
    start: int


def sparse(template: Template, cone: Cone) -> Cone:
    """Without each coefficient that can be spared, but for that of tᵖ (f − f*)."""
    for unknown, (term, shift) in list(template.unknowns.items())[:0:-1]:
        may_complete_a_square = _later_square(template, term) is not None and shift <= 0
        if not may_complete_a_square and (form := cone.value(unknown)):
            trial = cone.copy()
            trial.require_zero(form)
            if trial.reduce():
                cone = trial
    return cone


def chosen(template: Template, cone: Cone) -> Choice | None:
    """The first coefficient is 1. The others are rounded in turn, while a margin is left."""
    roots = template.terms.question.roots
    wanted = max(_START_SHARE * _margin(cone, None, roots)[0], NO_MARGIN)
    start = next((at for at in _STARTS if _margin(cone, at, roots)[0] > wanted), None)
    if start is None:
        return None
    margin, values = _margin(cone, start, roots)
    unit = next((n for n in template.unknowns if _estimate(cone, n, values) > 0), None)
    if unit is None:  # as in a region that no f of the class reaches, where any V serves
        return None
    for unknown in [*template.unknowns, FLOOR]:
        if _ratio(cone, unknown, unit) is not None:
            continue
        ratio = _estimate(cone, unknown, values) / _estimate(cone, unit, values)
        if unknown == FLOOR:
            favourites = [Fraction(1), Fraction(1, 2)]
        else:
            favourites = [*_completions(template, cone, unknown, unit), Fraction(0)]
        for guess in dict.fromkeys([*favourites, *_roundings(ratio)]):
            trial = cone.copy()
            trial.require_zero(
                combined([(Fraction(1), cone.value(unknown)), (-guess, cone.value(unit))])
            )
            if not trial.reduce() or not trial.value(unit):
                continue
            left, found = _margin(trial, start, roots)
            if (
                left > max(_ROUNDING_SHARE * margin, NO_MARGIN)
                and _estimate(trial, unit, found) > 0
            ):
                cone, margin, values = trial, left, found
                break
        else:
            return None
    ratios = {place: _ratio(cone, unknown, unit) for unknown, place in template.unknowns.items()}
    floor = _ratio(cone, FLOOR, unit)
    assert floor is not None
    return Choice({place: c for place, c in ratios.items() if c}, floor, start)


def has_margin(cone: Cone) -> bool:
    """Whether a solution is seen, since a solver can miss the obstacle to one."""
    return _margin(cone, None, 1)[0] > NO_MARGIN


def _margin(cone: Cone, start: int | None, roots: int) -> tuple[float, dict[int, float]]:
    """From a start on, or with None in the limit alone; and the free unknowns that attain it."""
    cone.budget.spend(_MARGIN_COST)
    free, graded = cone.graded()
    ticks = np.array([]) if start is None else (start * _SAMPLES) ** (1 / roots)
    margin, values = widest_margin(graded, ticks)
    return margin, dict(zip(free, values.tolist(), strict=True))


def _estimate(cone: Cone, unknown: int, values: Mapping[int, float]) -> float:
    return sum(float(c) * values.get(free, 0) for free, c in cone.value(unknown).items())


def _ratio(cone: Cone, unknown: int, unit: int) -> Fraction | None:
    """Of two unknowns, if it is settled."""
    top, bottom = cone.value(unknown), cone.value(unit)
    first = min(bottom)
    ratio = top.get(first, 0) / bottom[first]
    return None if combined([(Fraction(1), top), (-ratio, bottom)]) else ratio


def _later_square(template: Template, term: int) -> int | None:
    """The vector of which a term is the squared length, unless that is the first."""
    place = term - len(template.terms.scalars)
    i, j = template.terms.pairs[max(place, 0)]
    return j if i == j > 0 else None


def _completions(template: Template, cone: Cone, unknown: int, unit: int) -> Iterator[Fraction]:
    """The values of a coefficient of ‖v‖² that leave nothing beside a square with x − x*."""
    term, shift = template.unknowns[unknown]
    if (vector := _later_square(template, term)) is None:
        return
    terms = template.terms

    def settled(pair: tuple[int, int]) -> dict[int, Fraction]:
        wanted = len(terms.scalars) + terms.pairs.index(pair)
        own = {at: n for n, (which, at) in template.unknowns.items() if which == wanted}
        return {at: c for at, n in own.items() if (c := _ratio(cone, n, unit))}

    cross = settled((0, vector))
    if first := settled((0, 0)):
        top, size = max(first.items())
        yield sum(c * cross.get(shift + top - at, 0) for at, c in cross.items()) / (4 * size)


def _roundings(number: float) -> Iterator[Fraction]:
    """Ever nearer."""
    decades = math.trunc(math.log10(abs(number))) if number else 0
    scale = Fraction(10) ** decades
    for reach in _REACHES:
        yield near(number / scale, reach) * scale
