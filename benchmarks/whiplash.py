"""The whiplash flow from many starts to t = 10, by flowopt and by each peer, at any tolerance."""

from collections.abc import Callable

import numpy as np

T_END = 10.0
Solver = Callable[[np.ndarray, float], np.ndarray]  # starts and a tolerance give the final x


def by_flowopt(a: float = 100) -> Solver:
    import flowopt as fo

    flow = fo.flows.whiplash(f"(1-x)^2 + {a}(y-x^2)^2")
    return lambda starts, tol: fo.sweep(flow, starts, t_end=T_END, rtol=tol, atol=tol).x_final


def rates(t, x, y, u, w, a):
    r, damping = 2 * a * (y - x * x), 1 + t * (u * u + w * w)
    return u, w, 2 * (1 - x + x * r) - damping * u, -r - damping * w


def once_by_flowopt(a: float = 100) -> Callable[[np.ndarray], np.ndarray]:
    """One run with the default settings."""
    import flowopt as fo

    flow = fo.flows.whiplash(f"(1-x)^2 + {a}(y-x^2)^2")
    return lambda start: fo.simulate(flow, start, T_END).x_final


def by_scipy(a: float = 100) -> Solver:
    from scipy.integrate import solve_ivp

    def field(t, state):
        return rates(t, *state.tolist(), a)

    def solve(start, tol):
        found = solve_ivp(field, (0, T_END), [*start, 0, 0], "DOP853", rtol=tol, atol=tol / 100)
        return found.y[:2, -1]

    return lambda starts, tol: np.array([solve(start, tol) for start in starts])


def by_diffrax(a: float = 100, solver: str = "Dopri8") -> Solver:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, state, _: rates(t, *state, a))

    def solve(start, tol):
        control, first = diffrax.PIDController(rtol=tol, atol=tol), (*start, 0.0, 0.0)
        found = diffrax.diffeqsolve(
            term,
            getattr(diffrax, solver)(),
            0.0,
            T_END,
            None,
            first,
            stepsize_controller=control,
            max_steps=10**6,
        )
        return jnp.concatenate(found.ys[:2])

    run = jax.jit(jax.vmap(solve, (0, None)))
    return lambda starts, tol: np.array(run(starts, tol))


def by_heyoka(a: float = 100, vectors: int = 1) -> Solver:
    import heyoka

    states, integrators = heyoka.make_vars("x", "y", "u", "w"), {}
    system = list(zip(states, rates(heyoka.time, *states, float(a)), strict=True))
    size = vectors * heyoka.recommended_simd_size()

    def run(starts: np.ndarray, tol: float) -> np.ndarray:
        if tol not in integrators:
            integrators[tol] = heyoka.taylor_adaptive_batch(system, np.zeros((4, size)), tol=tol)
        batch, ends = integrators[tol], []
        for first in range(0, len(starts), size):
            batch.set_time(0.0)
            batch.state[:2], batch.state[2:] = starts[first : first + size].T, 0
            batch.propagate_until(T_END)
            ends.append(batch.state[:2].T.copy())
        return np.vstack(ends)

    return run


def once_by_heyoka(a: float, start: np.ndarray, tol: float = 1e-10) -> np.ndarray:
    import heyoka

    states = heyoka.make_vars("x", "y", "u", "w")
    system = list(zip(states, rates(heyoka.time, *states, float(a)), strict=True))
    integrator = heyoka.taylor_adaptive(system, [*start, 0.0, 0.0], tol=tol)
    integrator.propagate_until(T_END)
    return integrator.state[:2]
