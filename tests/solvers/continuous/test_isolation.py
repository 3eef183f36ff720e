"""Solves by SciPy disturb neither each other nor the process."""

import gc
import tracemalloc
import warnings
from concurrent import futures

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import flowopt as fo

STIFF = fo.flows.gradient("(1-x)^2 + 1000(y-x^2)^2")
STARTS = np.random.default_rng(0).uniform(-2, 2, (6, 2))


def test_stiff_runs_on_threads_agree_with_those_on_one():
    alone, together = (fo.sweep(STIFF, STARTS, t_end=100, workers=count) for count in (1, 3))
    assert_array_equal(together.x_final, alone.x_final)
    assert_allclose(together.x_final, 1, atol=1e-6)


def test_runs_on_threads_leave_the_warning_filters_as_they_were():
    def end(start):
        return fo.simulate(STIFF, start, 100, method="LSODA", rtol=1e-6).x_final

    end(STARTS[0])  # imports may add filters of their own
    before = list(warnings.filters)
    with futures.ThreadPoolExecutor(3) as pool:
        assert_allclose(list(pool.map(end, STARTS)), 1, atol=1e-4)
    assert warnings.filters == before


def test_the_work_arrays_of_lsoda_are_freed():
    n = 400
    flow = fo.flows.gradient(fo.Objective.from_callables(lambda x: x @ x, lambda x: 2 * x, n=n))
    fo.simulate(flow, np.ones(n), 0.01, method="LSODA")
    tracemalloc.start()
    try:
        for _ in range(4):
            fo.simulate(flow, np.ones(n), 0.01, method="LSODA")
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 8 * n**2  # the size of one
    finally:
        tracemalloc.stop()
