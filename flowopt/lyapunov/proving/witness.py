"""Points at which an expression is positive: sought in floating point, verified in intervals."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.numpy import define
from flowopt.lyapunov.proving.algebra.intervals import (
    NODE_COST,
    Enclosure,
    UndefinedError,
    interval,
)
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.lyapunov.proving.algebra.work import Budget, LimitError
from flowopt.lyapunov.proving.restrictions import exact
from flowopt.lyapunov.proving.sampling import Sampler, plainest
from flowopt.lyapunov.proving.setting import STAR_ERROR, Setting
from flowopt.lyapunov.uncertainty import ROUND_OFF, rounding_bound
from flowopt.rules import Expr, k, t
from flowopt.rules.expression import to_float, walk
from flowopt.rules.functions import FUNCTIONS
from flowopt.rules.rewriting import depends, symbols

Witness: TypeAlias = dict[str, float | str]  # numbers by name; "f" may give a formula

_MOST_NODES = 20_000  # each holds an array of all the samples
_POINTS_PER_UNIT = 1000  # NumPy takes about one unit of work for a node at this many points
_DIGITS = (1, 2, 4, 8, 12, 17)  # to which a point is rounded in turn; the last keeps it whole
_LEAST_RISE = 1e-300  # a smaller one could not be seen in floating point by whoever checks it
_OPERATIONS: dict[str, Callable[..., Array | float]] = {
    "add": lambda *terms: sum(terms),
    "neg": np.negative,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": lambda condition, yes, no: np.asarray(np.where(condition, yes, no)),
    "pi": lambda: np.pi,
    "nan": lambda: np.nan,
}


def positive_at(
    setting: Setting,
    claim: Expr,
    budget: Budget,
    guide: Expr | None = None,
    defined: Sequence[Expr] = (),
    climb: bool = True,
) -> Witness | None:
    """Where `claim` > 0 and each of `defined` has a value. `guide` is a simpler `claim`."""
    claim, defined = setting.in_entries(claim), [setting.in_entries(expr) for expr in defined]
    if len(walk([claim, *defined])) > _MOST_NODES:
        raise LimitError(f"the search for a witness takes at most {_MOST_NODES:,} operations")
    stars = {}
    if depends([claim, *defined], setting.written.stars):  # so x* is not known exactly
        if setting.star is None or not setting.star_is_sharp:
            return None
        stars = dict(zip(setting.written.stars, map(float, setting.star), strict=True))
    search = _Search(setting, claim, defined, stars, budget)
    guides = [claim] if guide is None else [setting.in_entries(guide), claim]
    for each in guides:
        if (found := search.attempt(each, climb=False)) is not None:
            return found
    return search.attempt(guides[0], climb=True) if climb else None


def _evaluated(
    order: Sequence[Expr], given: Mapping[Expr, Array | float]
) -> dict[Expr, Array | float]:
    """Scalar nodes at many points at once, with nothing to compile."""
    values = dict(given)
    for expr in order:
        if expr.op == "const":
            values[expr] = np.float64(to_float(expr.data))
        elif expr not in values:
            values[expr] = _operation(expr.op)(*(values[arg] for arg in expr.args))
    return values


@functools.cache
def _operation(op: str) -> Callable[..., Array | float]:
    if op in FUNCTIONS:
        return define(f"def rule(a, b=None): return {FUNCTIONS[op].numpy.format('a', 'b')}", {})
    if op not in _OPERATIONS:
        raise LimitError(f"no witness is sought through '{op}'")
    return _OPERATIONS[op]


def _leaves(setting: Setting, roots: Sequence[Expr]) -> list[Expr]:
    """What a witness gives values to: the states, and the other symbols that bear on the claim."""
    written = setting.written
    leaves = [*written.entries(*setting.system.states), *symbols(roots)]
    if depends([setting.excess, *setting.region], [t]) or t in setting.restrictions:
        leaves += symbols(written.entries(setting.stated(t)))
    if k in setting.restrictions:
        leaves += written.entries(k)
    stars = set(written.stars)
    return [leaf for leaf in dict.fromkeys(leaves) if leaf not in stars]


class _Search:
    """Its rules are written entry by entry. `stars` has the entries of a numerical x*."""

    def __init__(
        self,
        setting: Setting,
        claim: Expr,
        defined: Sequence[Expr],
        stars: Mapping[Expr, float],
        budget: Budget,
    ) -> None:
        self.setting, self.claim, self.defined = setting, claim, defined
        self.stars, self.budget = stars, budget
        self.size = len(walk([claim, *defined]))
        self.leaves = _leaves(setting, [claim, *defined])
        ranges, [self.counter] = setting.written_ranges, setting.written.entries(k)
        self.spans = [ranges.get(leaf, Range()) for leaf in self.leaves]
        self.sampler = Sampler(self.spans, [leaf is self.counter for leaf in self.leaves])

    def attempt(self, guide: Expr, climb: bool) -> Witness | None:
        """Among the points at which `guide` seems to be positive."""
        score = self._score(guide)
        numbers = [to_float(expr.data) for expr in walk([guide]) if expr.op == "const"]
        with np.errstate(all="ignore"):
            points = self.sampler.samples(numbers)
            if climb:
                points = self.sampler.climbed(points, score)
            points = points[score(points) > 0]
        for at in plainest(points):
            if (found := self._verified(at)) is not None:
                return found
        return None

    def _score(self, guide: Expr) -> Callable[[Array], Array]:
        """For rows of points: how far `guide` is above its round-off, or −∞ if it is undefined."""
        outputs = (guide, rounding_bound(guide), *self.defined)
        order = walk(outputs)

        def score(points: Array) -> Array:
            self.budget.spend(len(order) * (1 + len(points) // _POINTS_PER_UNIT))
            columns = dict(zip(self.leaves, points.T, strict=True))
            values = _evaluated(order, {**columns, **self.stars})
            height, noise, *others = (np.broadcast_to(values[e], len(points)) for e in outputs)
            margin = height - ROUND_OFF * np.nan_to_num(noise, nan=0, posinf=0)
            return np.where(np.isfinite(sum(others, margin)), margin, -np.inf)

        return score

    def _verified(self, at: Array) -> Witness | None:
        """The point with as few digits as will do."""
        for digits in _DIGITS:
            self.budget.spend(NODE_COST * self.size)
            short = [float(f"{entry:.{digits}g}") + 0.0 for entry in at]  # never −0
            numbers = [exact("a witness", entry) for entry in short]
            inside = all(number in span for span, number in zip(self.spans, numbers, strict=True))
            if inside and (bounds := self._bounds_if_positive(numbers)) is not None:
                return self._named(short, bounds)
        return None

    def _bounds_if_positive(self, numbers: Sequence[Fraction]) -> Enclosure | None:
        known = dict(zip(self.leaves, map(interval, numbers), strict=True))
        for leaf, entry in self.stars.items():
            error = STAR_ERROR * (1 + abs(entry))
            known[leaf] = interval(entry - error, entry + error)
        bounds = Enclosure(known, at_point=True, smooth=not self.setting.discrete)
        try:
            height, *_ = map(bounds, [self.claim, *self.defined])
        except UndefinedError:
            return None
        return bounds if height.a > _LEAST_RISE else None

    def _named(self, values: Sequence[float], bounds: Enclosure) -> Witness:
        setting, found = self.setting, dict(zip(self.leaves, values, strict=True))
        if self.counter in found:
            found[self.counter] = int(found[self.counter])
        if setting.discrete and depends([setting.excess, *setting.region], [t]):
            time = bounds(setting.in_entries(setting.stated(t)))
            found[setting.written.entries(t)[0]] = float(f"{float(time.mid):.15g}")
        found.update(self.stars)
        return {setting.written.name(leaf): number for leaf, number in found.items()}
