"""Many runs at once, over starts and a grid of settings."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import (
    AbsoluteTolerance,
    Backend,
    FilePath,
    IntegrationMethod,
    Points,
    Schedule,
    States,
)
from flowopt.arrays import Array, Mask, entry_count, finite_array, points
from flowopt.errors import InputError, brief, call_with_options, choose, positive, real
from flowopt.faces import face_of, spec_of
from flowopt.memory import check_memory
from flowopt.results.sweep import Sweep
from flowopt.results.trajectory import described
from flowopt.rules import Expr, x
from flowopt.solvers.discrete.runner import algorithm_runner
from flowopt.solvers.discrete.schedule import with_step
from flowopt.solvers.feasibility import entered
from flowopt.solvers.runner import Outcomes, Runner
from flowopt.sweeps.dispatch import dispatch
from flowopt.sweeps.plan import SweepPlan
from flowopt.sweeps.workers import ExecutorLike
from flowopt.systems.spec import AlgorithmSpec, SystemSpec, setting_symbols
from flowopt.systems.system import System, system_argument

_SCALAR_OUTCOMES = 5  # of a run, such as f_final and nit


class RunOptions(TypedDict, total=False):
    """Those of `iterate` and `simulate` that a sweep takes."""

    max_steps: int
    gtol: float | None
    backend: Backend
    # Of an algorithm:
    step: Schedule | None
    ftol: float | None
    xtol: float | None
    # Of a flow:
    t_end: float | None
    t0: float
    rtol: float
    atol: AbsoluteTolerance | None
    max_step: float | None
    first_step: float | None
    method: IntegrationMethod | None


def sweep(
    system: System,
    starts: Points,
    over: Mapping[str, ArrayLike] | None = None,
    *,
    v0: Points | None = None,
    p0: Points | None = None,
    initial: States | None = None,
    workers: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Run an algorithm or a flow from every start, at every point of a grid of settings.

    Parameters
    ----------
    system : Flow or Algorithm
        What to run, with its objective.
    starts : array_like
        A row for each start.
    over : dict, optional
        The grid. It maps "step", or a parameter of the system or its objective, to a list of
        values. Write "f.name" for the objective's if both have that name.
    v0, p0 : array_like, optional
        The first velocity or costate: one point, or a row for each start.
    initial : dict, optional
        The first values of other states, by name.
    workers : int, optional
        How many threads, or workers of the executor, share the work. By default, all.
    executor : concurrent.futures.Executor or Dask client, optional
        Where the work goes, in place of this process's own threads.
    checkpoint : path, optional
        A file that keeps the finished parts, from which a stopped sweep resumes.
    progress : bool, optional
        Whether to show a bar. By default there is one only for long work on a terminal.
    **options
        As for `iterate`: step, max_steps, gtol, ftol, xtol and backend. Or as for `simulate`:
        t_end, t0, rtol, atol, gtol, max_steps, max_step, first_step, method and backend. Here the
        default method is "compiled".

    Returns
    -------
    Sweep
        How each run ended, in arrays shaped (*axes of `over`, start).

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2")
    >>> found = fo.sweep(descent, [-1, 2, 3], over={"step": [0.25, 1.5]})
    >>> found.shape
    (2, 3)
    >>> found.status[:, 0].tolist()
    ['converged', 'diverged']
    """
    given = system_argument("sweep", system, SystemSpec)
    if not isinstance(over, Mapping | None):
        raise InputError(f"over must be a dict such as {{'step': [0.1, 0.2]}}, not {brief(over)}")
    _check_size(given, starts, over or {})
    grids = {str(name): _grid(name, values) for name, values in (over or {}).items()}
    # A swept parameter may have no value yet, and takes the first of its grid.
    first_values = {name: grid[0] for name, grid in grids.items() if name in given.parameters}
    system = system.with_parameters(**first_values)
    spec = spec_of(system)
    axes = _axes(spec, grids)
    runner, step = _runner(spec, grids, dict(options))
    if isinstance(spec, AlgorithmSpec):
        spec = runner.system  # with the step's schedule in its rule

    by_start, scalars = _first_states(spec, starts, spec.given_states(v0, p0, initial))
    runner.check_start(by_start)
    _check_values(spec, grids)
    plan = SweepPlan(runner, step | scalars, by_start, axes)
    plan = replace(plan, runner=replace(runner, runs=plan.size))
    outcomes = dispatch(plan, workers, executor, checkpoint, progress)
    return _result(spec, plan, grids, outcomes)


def _check_size(system: SystemSpec, starts: object, over: Mapping[str, object]) -> None:
    """Before any grid is listed or its values are checked, which takes long for a large one."""
    n = system.f.n
    runs = math.prod(map(entry_count, over.values())) * max(entry_count(starts) // n, 1)
    width = n * (len(system.rule) + 1) + _SCALAR_OUTCOMES
    check_memory(runs * width, "the result", "sweep fewer runs at a time")


def _grid(name: str, values: ArrayLike) -> Array:
    grid = np.atleast_1d(finite_array(f"the values of {name}", values))
    if grid.ndim != 1 or not grid.size:
        raise InputError(f"the values of {name} must be a flat list with at least one entry")
    return grid


def _axes(system: SystemSpec, grids: Mapping[str, Array]) -> dict[Expr, Array]:
    """The grids, each under the symbol that its name stands for."""
    known = setting_symbols(system)
    axes = {choose("setting to sweep over:", name, known): grid for name, grid in grids.items()}
    if len(axes) < len(grids):
        raise InputError("over names one parameter twice")
    return axes


def _runner(
    system: SystemSpec, grids: Mapping[str, Array], options: dict[str, Any]
) -> tuple[Runner, dict[Expr, float]]:
    """With the step by its symbol, if there is one and it is not swept."""
    if not isinstance(system, AlgorithmSpec):
        from flowopt.solvers.continuous.lanes.runner import flow_runner  # SciPy is slow to import

        return call_with_options("a sweep of a flow", flow_runner, system, **options), {}
    step, shared = options.pop("step", None), {}
    if "step" not in grids:
        system, size = with_step(system, step)
        shared[system.step] = size
    elif step is not None:
        raise InputError("the step is given twice: by step= and in over")
    return call_with_options("a sweep of an algorithm", algorithm_runner, system, **options), shared


def _first_states(
    system: SystemSpec, starts: Points, given: Mapping[Expr, ArrayLike]
) -> tuple[dict[Expr, Array], dict[Expr, float]]:
    """x and the other vectors, with a row for each start; and the scalars, which all share."""
    names = system.f.names
    by_start, scalars = {x: points("starts", starts, names)}, {}
    for state, first in given.items():
        name = f"{state.data[1]}0"
        if not state.rank:
            scalars[state] = real(name, first)
        elif len(rows := points(name, first, names)) in (1, len(by_start[x])):
            by_start[state] = np.broadcast_to(rows, by_start[x].shape)
        else:
            raise InputError(f"{name} must be one point, or have a row for each start")
    return by_start, scalars


def _check_values(system: SystemSpec, grids: Mapping[str, Array]) -> None:
    """Refuse a value that is out of range. Only a check of the rule's own may have gaps."""
    own = [name for name in grids if system.penalty and name in system.penalty.parameters]
    for corner in itertools.product(*((grids[name].min(), grids[name].max()) for name in own)):
        system.with_parameters(**dict(zip(own, corner, strict=True)))  # such as an empty box
    for name, grid in grids.items():
        telling = grid if name in system.checks else (grid.min(), grid.max())
        for number in telling:
            if name == "step":
                positive(name, number)
            else:
                system.with_parameters(**{name: number})


def _moved_starts(system: SystemSpec, plan: SweepPlan) -> Mask:
    """The runs that did not begin at their start, since it broke the constraint."""
    *places, start = np.indices(plan.shape).reshape(len(plan.shape), -1)
    grids = zip(plan.axes.items(), places, strict=True)
    values = {symbol: grid[place] for (symbol, grid), place in grids}
    return entered(system, plan.by_start[x][start], values, plan.size)[1].reshape(plan.shape)


def _result(
    system: SystemSpec, plan: SweepPlan, grids: Mapping[str, Array], outcomes: Outcomes
) -> Sweep:
    settings = described(system) | plan.runner.reported()
    if isinstance(system, AlgorithmSpec) and system.step in plan.shared:
        settings["step"] = plan.shared[system.step]
    initial = {s.data[1]: np.array(rows) for s, rows in plan.by_start.items() if s is not x}
    for state in system.rule:
        if state in plan.shared:
            initial[state.data[1]] = np.full(plan.shape[-1], plan.shared[state])
    extra = dict(outcomes)
    if system.penalty is not None and system.penalty.nearest is not None:
        extra["start_moved"] = _moved_starts(system, plan)
    return Sweep(
        starts=plan.by_start[x],
        over=grids,
        names=system.f.names,
        x_final=extra.pop("x_final"),
        f_final=extra.pop("f_final"),
        x_best=extra.pop("x_best"),
        f_best=extra.pop("f_best"),
        nit=extra.pop("nit"),
        _codes=extra.pop("codes"),
        extra=extra,
        initial=initial,
        settings=settings,
        system=face_of(system, System),
        _study=plan,
    )
