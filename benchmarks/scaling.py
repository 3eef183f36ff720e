"""Two cores against one."""

import functools
from collections.abc import Iterator

import numpy as np

import flowopt as fo
from benchmarks.harness import ALL_CORES, Row, all_cores, race


def rows() -> Iterator[Row]:
    if len(ALL_CORES or ()) < 2:
        return
    starts = np.random.default_rng(0).uniform(-2, 2, (16_384, 2))
    descent = fo.algorithms.weighted_gradient_descent(fo.problems.rastrigin(), 0.3)
    sweeps = {
        "Weighted descent": functools.partial(fo.sweep, descent, step=1e-6, max_steps=5000),
        "Whiplash flow": functools.partial(
            fo.sweep, fo.flows.whiplash(fo.problems.rosenbrock()), t_end=10
        ),
    }
    for name, sweep in sweeps.items():
        two, one = (functools.partial(sweep, starts, workers=count) for count in (2, 1))
        with all_cores():
            (ours, shared), (theirs, alone) = race(two, [one], seconds=8)
        np.testing.assert_array_equal(shared.x_final, alone.x_final)
        yield Row(f"{name}, 16,384 starts, two cores", "one core", ours, theirs, 1.7)
