"""Ensembles of flows, stiff or not, against diffrax and heyoka at equal error."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import solve_ivp

import flowopt as fo
from benchmarks import whiplash
from benchmarks.harness import Row, race, timed

STARTS, ERROR = np.random.default_rng(0).uniform(-2, 2, (1024, 2)), 1e-9
STIFF_END, STIFF_RTOL, STIFF_ATOL = 100.0, 1e-6, 1e-9


def tuned(solver: whiplash.Solver, exact: np.ndarray) -> Callable[[], np.ndarray]:
    """At the loosest tolerance, by quarter decades, whose worst error is within ERROR."""
    for tol in 10 ** np.arange(-6, -13.5, -0.25):
        if np.abs(solver(STARTS, tol) - exact).max() <= ERROR:
            return functools.partial(solver, STARTS, tol)
    raise AssertionError("no tolerance reaches the error")


def rows() -> Iterator[Row]:
    yield from whiplash_rows()
    yield stiff_row()


def whiplash_rows() -> Iterator[Row]:
    exact = whiplash.by_heyoka()(STARTS, 1e-18)
    ours = tuned(whiplash.by_flowopt(), exact)
    peers = {
        "diffrax vmap": ([whiplash.by_diffrax(solver=s) for s in ("Dopri8", "Tsit5")], 10),
        "heyoka batch": ([whiplash.by_heyoka(vectors=count) for count in (1, 2, 4)], 1),
    }
    for peer, (forms, wanted) in peers.items():
        (mine, _), (theirs, _) = race(ours, [tuned(form, exact) for form in forms])
        yield Row("Whiplash flow, 1,024 starts, error 10⁻⁹", peer, mine, theirs, wanted)


def valley(_, state):
    """The gradient flow of (1 − x)² + 10⁴(y − x²)²."""
    x, y = state
    r = 2e4 * (y - x * x)
    return 2 * (1 - x + x * r), -r


def stiff_by_diffrax() -> Callable[[np.ndarray], np.ndarray]:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, state, _: jnp.stack(valley(t, state)))
    control = diffrax.PIDController(rtol=STIFF_RTOL, atol=STIFF_ATOL)

    def solve(start):
        span = (0.0, STIFF_END, None)
        return diffrax.diffeqsolve(
            term, diffrax.Kvaerno5(), *span, start, stepsize_controller=control, max_steps=10**6
        ).ys[0]

    run = jax.jit(jax.vmap(solve))
    return lambda starts: np.array(run(starts))


def stiff_row() -> Row:
    """At the same tolerances, at which flowopt must be as accurate, or within them."""
    starts, flow = STARTS[:64], fo.flows.gradient("(1-x)^2 + 10^4 (y-x^2)^2")
    options = {"t_end": STIFF_END, "rtol": STIFF_RTOL, "atol": STIFF_ATOL}
    mine, ours = timed(lambda: fo.sweep(flow, starts, **options).x_final)
    peer, theirs = timed(functools.partial(stiff_by_diffrax(), starts), 1)
    exact = [
        solve_ivp(valley, (0, STIFF_END), start, "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
        for start in starts[:8]
    ]
    our_error, their_error = (np.abs(ends[:8] - exact).max() for ends in (ours, theirs))
    assert our_error <= max(their_error, STIFF_ATOL)
    return Row("Stiff gradient flow, 64 starts, rtol 10⁻⁶", "diffrax Kvaerno5", mine, peer, 30)
