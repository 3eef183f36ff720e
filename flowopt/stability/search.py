"""Every zero of some equations in a box, as far as many starts can find them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Array, Indices, Mask
from flowopt.stability.equations import Equations
from flowopt.stability.roots import newton

_FIRST_ROUND, _MOST_NUMBERS = 128, 300_000  # starts; entries of all Jacobians of a round
_OTHER_STATES = 1e3  # how far the states other than x may go
_CURVE_SAMPLES, _ENOUGH = 40, 1000  # zeros
_CURVE_CELLS = 12  # along each side of the box; a curve is sampled once in each
_TRACING_CELLS = (12, 12, 12, 24, 48, 96, 192)  # first to spread along a curve, then to fill it in
_MOST_TRACED = 2500  # zeros, beyond which no finer cells are tried
_GAP = 1e-3  # the share of the box, or of a coordinate, that is small but far above round-off
_ORDER_DIGITS = 9  # of the box, so that round-off does not decide the order of the zeros
_UNDERFLOW = 1e-200  # an equation so small all around has faded, and not vanished
# A least singular value is 0 below this share of the greatest, or of its own value a gap away.
_EXACT_NOISE, _DIFFERENCE_NOISE, _DIP = 1e-14, 1e-9, 1e-3

# Distances, in gaps:
SAME = 1e-4  # zeros so near are one
_SLACK = 1e-6  # a zero so little outside the box is on its edge
_NOUGHT = 1e-10  # an entry so small is 0
_ASKEW, _AROUND = 1e-3, 1e-2  # off a zero's own axes, and from there to its neighbours
_STRIDE = 10  # along what may be a curve of zeros


@dataclass(frozen=True)
class Zeros:
    rows: Array
    singular: Mask  # whether the Jacobian is
    isolated: Mask
    gaps: Array  # for each entry, a distance that is small beside the box
    cut_short: bool  # whether new zeros were still coming when the search stopped


class Search:
    """`lift` makes a row of all unknowns from each x. The first unknowns are x, within `limits`."""

    def __init__(self, equations: Equations, limits: Array, lift: Callable[[Array], Array]) -> None:
        self._equations, self._limits, self._lift = equations, limits, lift
        others = lift(limits.mean(axis=1)[None]).shape[1] - len(limits)
        room = _OTHER_STATES * (1 + np.abs(limits).max())
        self._low, self._high = np.vstack([limits, np.tile([-room, room], (others, 1))]).T
        self._width = self._high - self._low

    @np.errstate(all="ignore")
    def run(self, random: np.random.Generator, starts: int | None, known: Array | None) -> Zeros:
        """One round of `starts` points, or else ever larger rounds until one brings nothing new."""
        size, count = len(self._low), starts or _FIRST_ROUND
        centre = self._limits.mean(axis=1)[None]
        likely = centre if known is None else np.vstack([centre, known])
        rows, before = np.empty((0, size)), -1
        live = np.zeros(size, dtype=bool)  # the equations that are not 0 everywhere
        while True:
            first = self._lift(np.vstack([likely, self._places(random, count, rows)]))
            live |= (np.abs(self._equations.values(first)) > 0).any(axis=0)
            rows = np.vstack([rows, self._zeros_from(first)])
            rows = rows[_distinct(rows, SAME * self._gaps(rows))]
            if len(rows):
                rows = rows[~self._on_plateau(rows, live)]
            rows, singular, isolated = self._sorted_out(rows)
            count *= 2
            finished = starts is not None or isolated.sum() == before
            if finished or len(rows) > _ENOUGH or count * size**2 > _MOST_NUMBERS:
                break
            before = isolated.sum()
        rows = np.where(np.abs(rows) < _NOUGHT * self._gaps(rows), 0.0, rows)
        order = np.lexsort(np.round(rows / self._width, _ORDER_DIGITS).T[::-1])
        rows = rows[order]
        return Zeros(rows, singular[order], isolated[order], self._gaps(rows), not finished)

    @np.errstate(all="ignore")
    def traced(self, zeros: Zeros, axes: Sequence[int], finest: float) -> Zeros:
        """Many zeros of the curves that `zeros` has samples of, spread along two `axes` or one."""
        rows, alone = zeros.rows[~zeros.isolated], zeros.rows[zeros.isolated]
        moves = np.zeros((3 ** len(axes), len(self._low)))
        moves[:, axes] = list(itertools.product((0, -1, 1), repeat=len(axes)))
        for cells in _TRACING_CELLS:
            if not 0 < len(rows) <= _MOST_TRACED or cells > finest:
                break
            cell = self._width / cells
            starts = (rows[:, None] + moves * cell).reshape(-1, len(cell))
            rows = np.vstack([rows, self._zeros_from(starts)])
            rows = rows[np.unique(np.floor(rows / cell)[:, axes], axis=0, return_index=True)[1]]
            for point in alone:
                rows = rows[(np.abs(rows - point) > self._gaps(rows)).any(axis=1)]
        if len(rows):  # a start may have led to a point that stands alone, or onto a plateau
            rows = rows[self._on_curve(rows, np.linalg.svd(self._jacobians(rows))[2][:, -1])]
        if len(rows):
            slopes = self._jacobians(self._around(rows, 1))
            rows = rows[slopes.reshape(len(rows), -1).any(axis=1)]
        every = np.ones(len(rows), dtype=bool)
        return Zeros(rows, every, ~every, self._gaps(rows), zeros.cut_short)

    def _gaps(self, rows: Array) -> Array:
        return np.asarray(_GAP * np.minimum(self._width, 1 + np.abs(rows)))

    def _places(self, random: np.random.Generator, count: int, zeros: Array) -> Array:
        """Values of x. Zeros often crowd together, so half lie around those that are known."""
        low, high = self._limits.T
        places = random.uniform(low, high, (count, len(low)))
        if len(zeros) > 1:
            seen = zeros[:, : len(low)]
            margin = np.ptp(seen, axis=0) / 4
            least, most = seen.min(axis=0) - margin, seen.max(axis=0) + margin
            places[::2] = np.clip(random.uniform(least, most, places[::2].shape), low, high)
        return places

    def _zeros_from(self, starts: Array) -> Array:
        ends, found = newton(self._equations, starts, self._low, self._high)
        slack = _SLACK * self._gaps(ends)
        inside = ((ends >= self._low - slack) & (ends <= self._high + slack)).all(axis=1)
        return np.asarray(ends[found & inside])

    def _around(self, rows: Array, share: float) -> Array:
        """The neighbours of each row along each axis, as rows."""
        axes = np.vstack([np.eye(len(self._low)), -np.eye(len(self._low))])
        around = rows[:, None] + share * self._gaps(rows)[:, None] * axes
        return np.asarray(around.reshape(-1, len(self._low)))

    def _on_plateau(self, rows: Array, live: Mask) -> Mask:
        """Whether an equation that is not zero everywhere has underflowed all around."""
        askew = rows + _ASKEW * self._gaps(rows) * np.cos(np.arange(len(live)) + 0.5)
        values = np.abs(self._equations.values(self._around(askew, _AROUND)))
        largest = values.reshape(len(rows), -1, len(live)).max(axis=1)
        return np.asarray(((largest < _UNDERFLOW) & live).any(axis=1))

    def _sorted_out(self, rows: Array) -> tuple[Array, Mask, Mask]:
        """With each multiple zero once, and a few samples of each curve of zeros.

        The masks say whether the Jacobian is singular, and whether the zero is isolated.
        """
        if not len(rows):
            return rows, np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
        _, sizes, ways = np.linalg.svd(self._jacobians(rows))
        nearby = np.linalg.svd(self._jacobians(self._around(rows, 1)), compute_uv=False)[:, -1]
        floor = (_EXACT_NOISE if self._equations.exact else _DIFFERENCE_NOISE) * sizes[:, 0]
        singular = sizes[:, -1] <= np.maximum(floor, _DIP * nearby.reshape(len(rows), -1).max(1))
        # On the edge of a flat region, the Jacobian is that of the side which is not flat.
        beside = self._equations.values(self._around(rows, 1)).reshape(len(rows), -1, rows.shape[1])
        on_edge = (beside == 0).all(axis=2).any(axis=1)
        singular |= on_edge
        flat = np.flatnonzero(singular & ~on_edge)
        flat = flat[np.argsort(sizes[flat, 0], kind="stable")]  # the flattest is the most exact
        flat = flat[_distinct(rows[flat], self._gaps(rows[flat]))]
        on_curve = self._on_curve(rows[flat], ways[flat, -1])
        curve = np.hstack([flat[on_curve], np.flatnonzero(on_edge)])
        cells = np.tile(self._width / _CURVE_CELLS, (len(curve), 1))
        curve = curve[_distinct(rows[curve], cells)]
        alone = np.hstack([np.flatnonzero(~singular), flat[~on_curve]])
        kept = np.hstack([alone, curve[:_CURVE_SAMPLES]])
        return rows[kept], singular[kept], np.arange(len(kept)) < len(alone)

    def _on_curve(self, rows: Array, ways: Array) -> Mask:
        """On a curve, a start a little way along it stays about that far, and never returns."""
        stride = _STRIDE * self._gaps(rows).min(axis=1, keepdims=True)
        ends, found = newton(self._equations, rows + stride * ways, self._low, self._high)
        moved = np.linalg.norm(ends - rows, axis=1) / stride[:, 0]
        return np.asarray(found & (moved > 1 / 2) & (moved < 2))

    def _jacobians(self, rows: Array) -> Array:
        return np.nan_to_num(self._equations.jacobians(rows), posinf=0, neginf=0)


def _distinct(rows: Array, radii: Array) -> Indices:
    """The numbers of the rows that are not within `radii` of an earlier one that is kept."""
    kept, left = [], np.arange(len(rows))
    while len(left):
        first = left[0]
        kept.append(first)
        left = left[(np.abs(rows[left] - rows[first]) > radii[first]).any(axis=1)]
    return np.array(kept, dtype=int)
