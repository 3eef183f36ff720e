"""One run of an algorithm."""

from __future__ import annotations

from flowopt.accepts import Backend, Point, Schedule, States
from flowopt.errors import whole
from flowopt.results.trajectory import Trajectory
from flowopt.solvers.discrete.recording import recorded_run
from flowopt.solvers.discrete.runner import algorithm_runner
from flowopt.solvers.discrete.schedule import with_step
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument


def iterate(
    algorithm: Algorithm,
    x0: Point,
    step: Schedule | None = None,
    max_steps: int | None = None,
    *,
    v0: Point | None = None,
    p0: Point | None = None,
    initial: States | None = None,
    gtol: float | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    save_every: int = 1,
    backend: Backend = "auto",
) -> Trajectory:
    """Run an algorithm from x0 until it comes to rest, by a test free of the units of f and x.

    Parameters
    ----------
    algorithm : Algorithm
        The algorithm, with its objective.
    x0 : array_like
        The start, with a number for each variable.
    step : float, formula or callable, optional
        The algorithm's own step: a number, or a schedule such as "0.1/(1+k)". It may be left out
        if the algorithm has a default.
    max_steps : int, optional
        The most updates: 10,000, unless the algorithm has a default of its own.
    v0, p0 : array_like, optional
        The first velocity or costate, if the algorithm has one.
    initial : dict, optional
        The first values of other states, by name.
    gtol : float, optional
        Stop when gradient and velocity are within this, in place of the test for rest. With 0,
        neither is tested.
    ftol, xtol : float, optional
        Stop also when f changes, or x moves, by at most this. 0 turns the test off.
    save_every : int
        Keep every so-manyth iterate, besides the start and the end.
    backend : {"auto", "llvm", "numpy"}
        What runs the loop.

    Returns
    -------
    Trajectory
        The iterates, and how the run ended.

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("(x - 4)^2")
    >>> fo.iterate(descent, 0, step=0.25, max_steps=3).x.ravel().tolist()
    [0.0, 2.0, 3.0, 3.5]
    >>> run = fo.iterate(descent, 0, step=0.25)
    >>> run.status, run.kind
    ('converged', 'minimum')
    """
    spec = system_argument("iterate", algorithm, AlgorithmSpec, "; simulate or discretize a flow")
    spec, size = with_step(spec, step)
    runner = algorithm_runner(
        spec, max_steps=max_steps, gtol=gtol, ftol=ftol, xtol=xtol, backend=backend
    )
    every = whole("save_every", save_every, 1)
    return recorded_run(runner, spec.checked_start(x0, v0, p0, initial), size, every)
