"""Points at which an expression is positive: sought in floating point, verified in intervals."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flowopt.backends.numpy import define
from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.forms import Range
from flowopt.lyapunov.proving.intervals import NODE_COST, Enclosure, UndefinedError, interval
from flowopt.lyapunov.proving.restrictions import exact
from flowopt.lyapunov.proving.setting import STAR_ERROR, Setting
from flowopt.lyapunov.proving.work import Budget, LimitError
from flowopt.lyapunov.uncertainty import ROUND_OFF, rounding_bound
from flowopt.rules import Expr, k, t
from flowopt.rules.expression import to_float, walk
from flowopt.rules.functions import FUNCTIONS
from flowopt.rules.rewriting import depends, symbols

Witness = dict[str, Any]
_SAMPLES, _CLIMBERS, _ROUNDS, _MOST_NODES = 3000, 192, 160, 20_000
_POINTS_PER_UNIT = 1000  # NumPy takes about one unit of work for a node at this many points
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: sum(terms), "neg": np.negative, "mul": np.multiply, "div": np.divide,
    "pow": np.power, "lt": np.less, "le": np.less_equal, "eq": np.equal, "and": np.logical_and,
    "or": np.logical_or, "not": np.logical_not, "where": np.where, "pi": lambda: np.pi,
    "nan": lambda: np.nan,
}  # fmt: skip


def positive_at(
    setting: Setting,
    claim: Expr,
    budget: Budget,
    guide: Expr | None = None,
    defined: Sequence[Expr] = (),
) -> Witness | None:
    """Where `claim` > 0 and each of `defined` has a value. `guide` is a simpler `claim`."""
    search = _Search(setting, claim, defined)
    if search.stars is None:
        return None
    guides = [search.claim] if guide is None else [setting.written.scalar(guide), search.claim]
    for climb in (False, True):
        for shown in guides[: 1 if climb else 2]:
            for at in search.candidates(shown, climb, budget):
                if (found := search.verified(at, budget)) is not None:
                    return found
    return None


def _evaluated(order: Sequence[Expr], given: Mapping[Expr, Any]) -> dict[Expr, Any]:
    """Scalar nodes at many points at once, with nothing to compile."""
    values = dict(given)
    for expr in order:
        if expr.op == "const":
            values[expr] = np.float64(to_float(expr.data))
        elif expr not in values:
            values[expr] = _operation(expr.op)(*(values[arg] for arg in expr.args))
    return values


@functools.cache
def _operation(op: str) -> Callable[..., Any]:
    if op in FUNCTIONS:
        return define(f"def rule(a, b=None): return {FUNCTIONS[op].numpy.format('a', 'b')}", {})
    if op not in _OPERATIONS:
        raise LimitError(f"no witness is sought through '{op}'")
    return _OPERATIONS[op]


class _Search:
    def __init__(self, setting: Setting, claim: Expr, defined: Sequence[Expr]) -> None:
        self.setting, written = setting, setting.written
        self.claim, self.defined = written.scalar(claim), [written.scalar(e) for e in defined]
        roots = [self.claim, *self.defined]
        self.size = len(walk(roots))
        if self.size > _MOST_NODES:
            raise LimitError(f"the search for a witness takes at most {_MOST_NODES:,} operations")
        stars = written.entries(X_STAR)
        self.stars: dict[Expr, float] | None = {}
        if depends(roots, stars):
            self.stars = (
                dict(zip(stars, setting.star or (), strict=True)) if setting.star_is_sharp else None
            )
        states = [e for state in setting.system.states for e in written.entries(state)]
        clocks = []
        if depends([setting.rate], [t]) or t in setting.restrictions:
            clocks += symbols(written.entries(setting.stated(t)))
        if k in setting.restrictions:
            clocks += written.entries(k)
        self.leaves = [
            s for s in dict.fromkeys([*states, *symbols(roots), *clocks]) if s not in stars
        ]
        ranges = setting.written_ranges
        self.spans = [ranges.get(s, Range()) for s in self.leaves]
        self.whole = np.array([s is written.entries(k)[0] for s in self.leaves])
        self.low, self.high = np.array([(r.low, r.high) for r in self.spans], dtype=float).T
        self.random = np.random.default_rng(0)

    def _admissible(self, points: Any) -> Any:
        points = np.where(points < self.low, 2 * self.low - points, points)
        points = np.clip(
            np.where(points > self.high, 2 * self.high - points, points), self.low, self.high
        )
        return np.where(self.whole, np.round(points), points)

    def _samples(self, guide: Expr) -> Any:
        """Near the origin first, then at all scales and around the numbers in the formula."""
        shape, random = (_SAMPLES, len(self.leaves)), self.random
        width = np.repeat([0.5, 1.5, 4, 10], _SAMPLES // 4)[:, None]
        points = random.normal(size=shape) * 10 ** (width * random.uniform(-1, 1, shape))
        numbers = [to_float(e.data) for e in walk([guide]) if e.op == "const"]
        marks = random.choice([0.0, *numbers], shape) * random.choice([-1, 1], shape)
        marks += points * random.choice([0, 1e-6, 1e-3, 1], shape)
        marked = (random.random(shape) < 0.5) & (np.arange(_SAMPLES)[:, None] % 3 == 2)
        return self._admissible(np.where(marked, marks, points))

    def candidates(self, guide: Expr, climb: bool, budget: Budget) -> Any:
        assert self.stars is not None
        stars, outputs = self.stars, (guide, rounding_bound(guide), *self.defined)
        order = walk(outputs)

        def score(points: Any) -> Any:
            budget.spend(len(order) * (1 + len(points) // _POINTS_PER_UNIT))
            values = _evaluated(order, dict(zip(self.leaves, points.T, strict=True)) | stars)
            height, noise, *others = (np.broadcast_to(values[e], len(points)) for e in outputs)
            margin = height - ROUND_OFF * np.nan_to_num(noise, nan=0, posinf=0)
            return np.where(np.isfinite(sum(others, margin)), margin, -np.inf)

        with np.errstate(all="ignore"):
            points = self._samples(guide)
            if climb:
                points = self._climbed(points[:: _SAMPLES // _CLIMBERS], score)
            points = points[score(points) > 0]
        oddness = np.abs(np.log(np.abs(points) + 1e-12)).sum(axis=1)
        return points[np.argsort(oddness)[:12]]

    def _climbed(self, points: Any, score: Any) -> Any:
        """Uphill, entry by entry. Each holds some entries still, or all would come to rest."""
        rows, heights = np.arange(len(points)), score(points)
        moving = self.random.random(points.shape) < self.random.uniform(0.3, 1, (len(points), 1))
        strides = 0.3 * np.abs(points) + 0.1 + self.whole
        for _ in range(_ROUNDS):
            if np.count_nonzero(heights > 0) > 3:
                break
            columns = np.argmax(self.random.random(points.shape) + moving, axis=1)
            tried = points.copy()
            tried[rows, columns] += strides[rows, columns]
            tried = self._admissible(tried)
            better = ((new := score(tried)) > heights) & (heights <= 0)
            strides[rows, columns] *= np.where(better, 2, -0.4)
            points, heights = (
                np.where(better[:, None], tried, points),
                np.where(better, new, heights),
            )
        return points

    def verified(self, at: Any, budget: Budget) -> Witness | None:
        """The point with as few digits as will do."""
        for digits in (1, 2, 4, 8, 12, 17):
            budget.spend(NODE_COST * self.size)
            short = [float(f"{c:.{digits}g}") + 0.0 for c in at]
            numbers = [exact("a witness", c) for c in short]
            inside = all(c in span for span, c in zip(self.spans, numbers, strict=True))
            if inside and (bounds := self._bounds_if_positive(numbers)) is not None:
                return self._named(short, bounds)
        return None

    def _bounds_if_positive(self, numbers: Sequence[Fraction]) -> Enclosure | None:
        known = dict(zip(self.leaves, map(interval, numbers), strict=True))
        for leaf, c in (self.stars or {}).items():
            known[leaf] = interval(c - STAR_ERROR * (1 + abs(c)), c + STAR_ERROR * (1 + abs(c)))
        bounds = Enclosure(known, at_point=True, smooth=not self.setting.discrete)
        try:
            height, *_ = map(bounds, [self.claim, *self.defined])
        except UndefinedError:
            return None
        return bounds if height.a > 1e-300 else None

    def _named(self, values: Sequence[float], bounds: Enclosure) -> Witness:
        written = self.setting.written
        found = {
            s: int(c) if whole else c
            for s, c, whole in zip(self.leaves, values, self.whole, strict=True)
        }
        if self.setting.discrete and depends([self.setting.rate], [t]):
            time = bounds(written.scalar(self.setting.stated(t)))
            found[written.entries(t)[0]] = float(f"{float(time.mid):.15g}")
        return {written.name(s): c for s, c in (found | (self.stars or {})).items()}
