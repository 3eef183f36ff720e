"""Seeded points within ranges, among which a witness is sought. Nothing here is trusted."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from flowopt.arrays import Array
from flowopt.lyapunov.proving.algebra.ranges import Range

_SAMPLES = 3000  # NumPy takes about as long for these as for a few
_DECADES = (0.5, 1.5, 4, 10)  # to either side of one; each has an equal share of the samples
_NUDGES = (0, 1e-6, 1e-3, 1)  # of a sample, added to one of the formula's own numbers
_CLIMBERS, _ROUNDS = 192, 160  # few points for many rounds, since a round moves only one entry
_LEAST_MOVING = 0.3  # the share of its entries that a climber moves, at the least
_STRIDE, _STRIDE_AT_ZERO = 0.3, 0.1  # the first is relative to the entry
_ONWARD, _BACK = 2, -0.4  # what a stride is multiplied by after a gain, and after a loss
_ENOUGH = 4  # climbers that have arrived, since one may fail its verification
_VERIFIED = 12  # points at most, since intervals cost far more than samples
_LIKE_ZERO = 1e-12  # keeps the logarithm of an entry finite


class Sampler:
    """Points are rows, with an entry in each of the `spans`. Some entries must be `whole`."""

    def __init__(self, spans: Sequence[Range], whole: Sequence[bool]) -> None:
        self._low = np.array([span.low for span in spans], dtype=float)
        self._high = np.array([span.high for span in spans], dtype=float)
        self._whole = np.array(whole)
        self._random = np.random.default_rng(0)

    def samples(self, numbers: Sequence[float]) -> Array:
        """Near the origin first, then at all scales; and around the `numbers` in the formula."""
        shape, random = (_SAMPLES, len(self._low)), self._random
        decades = np.repeat(_DECADES, _SAMPLES // len(_DECADES))[:, None]
        points = random.normal(size=shape) * 10 ** (decades * random.uniform(-1, 1, shape))
        marks = random.choice([0.0, *numbers], shape) * random.choice([-1, 1], shape)
        marks += points * random.choice(_NUDGES, shape)
        half_of_the_entries = random.random(shape) < 0.5
        every_third_row = np.arange(_SAMPLES)[:, None] % 3 == 2
        return self._admissible(np.where(half_of_the_entries & every_third_row, marks, points))

    def climbed(self, samples: Array, score: Callable[[Array], Array]) -> Array:
        """Uphill, entry by entry. Each holds some entries still, or all would come to rest."""
        points, random = samples[:: _SAMPLES // _CLIMBERS], self._random
        rows, heights = np.arange(len(points)), score(points)
        moving = random.random(points.shape) < random.uniform(_LEAST_MOVING, 1, (len(points), 1))
        strides = _STRIDE * np.abs(points) + _STRIDE_AT_ZERO + self._whole
        for _ in range(_ROUNDS):
            if np.count_nonzero(heights > 0) >= _ENOUGH:
                break
            columns = np.argmax(random.random(points.shape) + moving, axis=1)
            tried = points.copy()
            tried[rows, columns] += strides[rows, columns]
            tried = self._admissible(tried)
            reached = score(tried)
            better = (reached > heights) & (heights <= 0)
            strides[rows, columns] *= np.where(better, _ONWARD, _BACK)
            points = np.where(better[:, None], tried, points)
            heights = np.where(better, reached, heights)
        return points

    def _admissible(self, points: Array) -> Array:
        """Mirrored at the ends of the ranges, and clipped if that is not enough."""
        points = np.where(points < self._low, 2 * self._low - points, points)
        points = np.where(points > self._high, 2 * self._high - points, points)
        points = np.clip(points, self._low, self._high)
        return np.where(self._whole, np.round(points), points)


def plainest(points: Array) -> Array:
    """The few whose entries are nearest in size to one, which are the easiest to read."""
    oddness = np.abs(np.log(np.abs(points) + _LIKE_ZERO)).sum(axis=1)
    return points[np.argsort(oddness)[:_VERIFIED]]
