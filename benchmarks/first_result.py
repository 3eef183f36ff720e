"""From a new objective to the first compiled trajectories, with the imports done."""

import time
from collections.abc import Iterator

import heyoka
import numpy as np

from benchmarks import whiplash
from benchmarks.harness import Row

STARTS = np.random.default_rng(0).uniform(-2, 2, (heyoka.recommended_simd_size(), 2))


def rows() -> Iterator[Row]:
    heyoka.llvm_state.set_diskcache_enabled(False)  # an earlier run would have left the code there
    builders = [whiplash.by_flowopt, whiplash.by_diffrax, whiplash.by_heyoka]
    times = np.empty((6, len(builders)))
    for attempt, row in enumerate(times):  # each has a coefficient that none has compiled before
        ends = []
        for i, build in enumerate(builders):
            began = time.perf_counter()
            ends.append(build(71 + attempt)(STARTS, 1e-9))
            row[i] = time.perf_counter() - began
        np.testing.assert_allclose(ends[1:], [ends[0]] * 2, atol=1e-6)
    ours, diffrax, taylor = times[1:].min(axis=0)  # the first attempt finishes the imports
    yield Row("New objective to first compiled result", "diffrax", ours, diffrax, 5)
    yield Row("New objective to first compiled result", "heyoka (aim)", ours, taylor, 1)
