"""One default run of a flow, and the way from a new objective to it, with the imports done."""

import time
from collections.abc import Iterator

import heyoka
import numpy as np

from benchmarks import whiplash
from benchmarks.harness import Row, race, timed

STARTS = np.random.default_rng(0).uniform(-2, 2, (heyoka.recommended_simd_size(), 2))
START = np.array([-1.5, 2])


def rows() -> Iterator[Row]:
    heyoka.llvm_state.set_diskcache_enabled(False)  # an earlier run would have left the code there
    yield from single_rows()
    yield from ensemble_rows()


def single_rows() -> Iterator[Row]:
    """SciPy gets the loosest tolerance, by quarter decades, at which it is as accurate."""
    ours, scipy = whiplash.once_by_flowopt(), whiplash.by_scipy()
    [exact, *_] = whiplash.by_heyoka()(np.tile(START, (len(STARTS), 1)), 1e-18)
    error = np.abs(ours(START) - exact).max()
    tolerances = 10 ** np.arange(-9, -13.5, -0.25)
    tol = next(tol for tol in tolerances if np.abs(scipy([START], tol) - exact).max() <= error)
    (mine, _), (theirs, _) = race(lambda: ours(START), [lambda: scipy([START], tol)], 1)
    yield Row("One default `simulate`, once compiled", "solve_ivp DOP853", mine, theirs, 10)

    unseen = iter(range(101, 200))  # coefficients, so that nothing is compiled already
    (mine, _), (theirs, _) = race(
        lambda: whiplash.once_by_flowopt(next(unseen))(START), [lambda: scipy([START], tol)], 1
    )
    yield Row("The same on a new objective", "solve_ivp DOP853", mine, theirs, 1)
    taylor, _ = timed(lambda: whiplash.once_by_heyoka(next(unseen), START), 5)
    yield Row("The same on a new objective", "heyoka (aim)", mine, taylor, 1)


def ensemble_rows() -> Iterator[Row]:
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
    yield Row("New objective to first compiled sweep", "diffrax", ours, diffrax, 5)
    yield Row("New objective to first compiled sweep", "heyoka (aim)", ours, taylor, 1)
