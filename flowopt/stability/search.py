"""Every zero of some equations in a box, as far as many starts can find them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.stability.equations import Equations
from flowopt.stability.roots import newton

_FIRST_ROUND, _MOST_NUMBERS = 128, 300_000  # starts; entries of all Jacobians of a round
_OTHER_STATES = 1e3  # how far the states other than x may go
_CURVE_SAMPLES, _ENOUGH = 40, 1000  # zeros


class Search:
    """`lift` makes a row of all unknowns from each x. The first unknowns are x, within `limits`."""

    def __init__(self, equations: Equations, limits: Array, lift: Callable[[Array], Array]) -> None:
        self._equations, self._limits, self._lift = equations, limits, lift
        others = lift(limits.mean(axis=1)[None]).shape[1] - len(limits)
        room = _OTHER_STATES * (1 + np.abs(limits).max())
        self._low, self._high = np.vstack([limits, np.tile([-room, room], (others, 1))]).T
        self._width = self._high - self._low

    def gaps(self, rows: Array) -> Array:
        """For each entry, a distance that is small beside the box but large beside round-off."""
        return np.asarray(1e-3 * np.minimum(self._width, 1 + np.abs(rows)))

    def run(self, random: Any, starts: int | None, known: Array | None) -> tuple[Array, Any, Any]:
        """The zeros, whether the Jacobian is singular at each, and whether each is isolated."""
        size, count = len(self._low), starts or _FIRST_ROUND
        extra = [self._limits.mean(axis=1)[None], *([] if known is None else [known])]
        rows, live, before = np.empty((0, size)), np.zeros(size, dtype=bool), -1
        with np.errstate(all="ignore"):
            while True:
                places = random.uniform(*self._limits.T, (count, len(self._limits)))
                if len(rows) > 1:  # zeros often crowd into a small part of the box
                    seen = rows[:, : len(self._limits)]
                    low, high = seen.min(axis=0), seen.max(axis=0)
                    low, high = low - (high - low) / 4, high + (high - low) / 4
                    crowd = random.uniform(low, high, places[::2].shape)
                    places[::2] = np.clip(crowd, *self._limits.T)
                first = self._lift(np.vstack([*extra, places]))
                live |= (np.abs(self._equations.values(first)) > 0).any(axis=0)
                ends, found = newton(self._equations, first, self._low, self._high)
                slack = 1e-6 * self.gaps(ends)
                inside = ((ends >= self._low - slack) & (ends <= self._high + slack)).all(axis=1)
                rows = np.vstack([rows, ends[found & inside]])
                rows = rows[_distinct(rows, 1e-4 * self.gaps(rows))]
                rows = rows[~self._on_plateau(rows, live)] if len(rows) else rows
                rows, singular, isolated = self._sorted_out(rows)
                count *= 2
                spent = len(rows) > _ENOUGH or count * size**2 > _MOST_NUMBERS
                self.cut_short = not starts and spent and isolated.sum() != before
                if starts or spent or isolated.sum() == before:
                    break
                before = isolated.sum()
        rows = np.where(np.abs(rows) < 1e-10 * self.gaps(rows), 0.0, rows)
        order = np.lexsort(np.round(rows / self._width, 9).T[::-1])
        return rows[order], singular[order], isolated[order]

    def _around(self, rows: Array, share: float) -> Array:
        """The neighbours of each row along each axis, as rows."""
        axes = np.vstack([np.eye(len(self._low)), -np.eye(len(self._low))])
        around = rows[:, None] + share * self.gaps(rows)[:, None] * axes
        return np.asarray(around.reshape(-1, len(self._low)))

    def _on_plateau(self, rows: Array, live: Any) -> Any:
        """Whether an equation that is not zero everywhere has underflowed all around."""
        askew = rows + 1e-3 * self.gaps(rows) * np.cos(np.arange(len(live)) + 0.5)
        values = np.abs(self._equations.values(self._around(askew, 1e-2)))
        return ((values.reshape(len(rows), -1, len(live)).max(axis=1) < 1e-200) & live).any(axis=1)

    def _sorted_out(self, rows: Array) -> tuple[Array, Any, Any]:
        """With each multiple zero once, and a few samples of each curve of zeros."""
        if not len(rows):
            return rows, np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
        _, sizes, ways = np.linalg.svd(self._jacobians(rows))
        nearby = np.linalg.svd(self._jacobians(self._around(rows, 1)), compute_uv=False)[:, -1]
        floor = (1e-14 if self._equations.exact else 1e-9) * sizes[:, 0]
        singular = sizes[:, -1] <= np.maximum(floor, 1e-3 * nearby.reshape(len(rows), -1).max(1))
        flat = np.flatnonzero(singular)
        flat = flat[np.argsort(sizes[flat, 0], kind="stable")]  # the flattest is the most exact
        flat = flat[_distinct(rows[flat], self.gaps(rows[flat]))]
        # On a curve, a start a little way along it does not come back.
        stride = 10 * self.gaps(rows[flat]).min(axis=1, keepdims=True)
        ends, found = newton(
            self._equations, rows[flat] + stride * ways[flat, -1], self._low, self._high
        )
        moved = np.linalg.norm(ends - rows[flat], axis=1) / stride[:, 0]
        on_curve = found & (moved > 0.5) & (moved < 2)
        curve = flat[on_curve]
        curve = curve[_distinct(rows[curve], np.tile(self._width / 12, (len(curve), 1)))]
        alone = np.hstack([np.flatnonzero(~singular), flat[~on_curve]])
        kept = np.hstack([alone, curve[:_CURVE_SAMPLES]])
        return rows[kept], singular[kept], np.arange(len(kept)) < len(alone)

    def _jacobians(self, rows: Array) -> Array:
        return np.nan_to_num(self._equations.jacobians(rows), posinf=0, neginf=0)


def _distinct(rows: Array, radii: Array) -> Any:
    """The numbers of the rows that are not within `radii` of an earlier one that is kept."""
    kept, left = [], np.arange(len(rows))
    while len(left):
        kept.append(first := left[0])
        left = left[(np.abs(rows[left] - rows[first]) > radii[first]).any(axis=1)]
    return np.array(kept, dtype=int)
