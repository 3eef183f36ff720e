"""An ensemble of the whiplash flow against diffrax and heyoka, at equal error."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import whiplash
from benchmarks.harness import Row, race

STARTS, ERROR = np.random.default_rng(0).uniform(-2, 2, (1024, 2)), 1e-9


def tuned(solver: whiplash.Solver, exact: np.ndarray) -> Callable[[], np.ndarray]:
    """At the loosest tolerance, by quarter decades, whose worst error is within ERROR."""
    for tol in 10 ** np.arange(-6, -13.5, -0.25):
        if np.abs(solver(STARTS, tol) - exact).max() <= ERROR:
            return functools.partial(solver, STARTS, tol)
    raise AssertionError("no tolerance reaches the error")


def rows() -> Iterator[Row]:
    exact = whiplash.by_heyoka()(STARTS, 1e-18)
    ours = tuned(whiplash.by_flowopt(), exact)
    peers = {
        "diffrax vmap": ([whiplash.by_diffrax(solver=s) for s in ("Dopri8", "Tsit5")], 10),
        "heyoka batch": ([whiplash.by_heyoka(vectors=count) for count in (1, 2, 4)], 1 / 1.5),
    }
    for peer, (forms, wanted) in peers.items():
        (mine, _), (theirs, _) = race(ours, [tuned(form, exact) for form in forms])
        yield Row("Whiplash flow, 1,024 starts, error 10⁻⁹", peer, mine, theirs, wanted)
