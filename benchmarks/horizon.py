"""Optimal control over ten times the horizon, against itself: the cost must grow linearly."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import flowopt as fo
from benchmarks.harness import Row, peak_memory, timed

CASES = (("steps", "N", 10_000), ("t_end", "T", 200))


def rows() -> Iterator[Row]:
    f = fo.problems.rosenbrock()
    for option, letter, horizon in CASES:
        short, long = (
            partial(fo.optimal_control, f, [-1.5, 2], **{option: length})
            for length in (horizon, 10 * horizon)
        )
        (theirs, first), (ours, second) = timed(short, 5), timed(long, 3)
        assert first.success and second.success
        np.testing.assert_allclose(second.cost, first.cost, rtol=1e-10)  # both end where f = 0
        work = f"Optimal control on Rosenbrock, {letter} = {10 * horizon:,}"
        peer = f"itself at {letter} = {horizon:,}"
        yield Row(f"{work}: time", peer, ours, theirs, 1 / 15)
        yield Row(f"{work}: memory", peer, peak_memory(long), peak_memory(short), 1 / 15, "B")
