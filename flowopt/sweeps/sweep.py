"""Many runs at once, over starts and a grid of settings."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array, entry_count, finite_array, points
from flowopt.errors import InputError, brief, call_with_options, choose, positive, real
from flowopt.memory import check_memory
from flowopt.results.sweep import Sweep
from flowopt.results.trajectory import described
from flowopt.rules import Expr, x
from flowopt.solvers.discrete.iterate import with_step
from flowopt.solvers.discrete.runner import AlgorithmRunner
from flowopt.solvers.runner import Runner
from flowopt.sweeps.dispatch import dispatch
from flowopt.sweeps.plan import SweepPlan, setting_symbols
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import SystemSpec
from flowopt.systems.system import System, system_argument


def sweep(
    system: System,
    starts: Any,
    over: Mapping[str, Any] | None = None,
    *,
    v0: Any = None,
    p0: Any = None,
    initial: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Run an algorithm or a flow from every start, at every point of the grid `over`.

    `over` maps "step", or a parameter of the system or its objective, to a list of values. Write
    "f.name" for the objective's if both have that name. `options` are those of `iterate` or
    `simulate`. `v0` and `p0` are one point, or a row for each start.
    The work goes to `workers` threads (all cores), or to a concurrent.futures `executor` or a Dask
    client. With `checkpoint`, finished parts are kept in that file and a stopped sweep resumes.
    `progress` shows a bar; by default only for long work on a terminal.
    """
    system_argument("sweep", system, SystemSpec)
    if not isinstance(over, Mapping | None):
        raise InputError(f"over must be a dict such as {{'step': [0.1, 0.2]}}, not {brief(over)}")
    _check_size(system, starts, over or {})
    grids = {str(name): _grid(name, values) for name, values in (over or {}).items()}
    system = system.with_parameters(**{n: g[0] for n, g in grids.items() if n in system.parameters})
    axes = _axes(system, grids)
    loop, shared = _loop(system, grids, options)
    f = system.f
    system = loop.system if isinstance(system, Algorithm) else system

    by_start = {x: points("starts", starts, f.names)}
    for state, given in system.given_states(v0, p0, initial).items():
        name = f"{state.data[1]}0"
        if not state.rank:
            shared[state] = real(name, given)
        elif len(rows := points(name, given, f.names)) in (1, len(by_start[x])):
            by_start[state] = np.broadcast_to(rows, by_start[x].shape)
        else:
            raise InputError(f"{name} must be one point, or have a row for each start")
    loop.check_start(by_start)

    for name, grid in grids.items():
        for number in grid if name in system.checks else (grid.min(), grid.max()):
            positive(name, number) if name == "step" else system.with_parameters(**{name: number})

    study = SweepPlan(loop, shared, by_start, axes)
    found = dispatch(study, workers, executor, checkpoint, progress)
    settings = described(system) | loop.reported()
    if isinstance(system, Algorithm) and system.step in shared:
        settings["step"] = shared[system.step]
    return Sweep(
        starts=by_start[x],
        over=grids,
        names=f.names,
        **{name: found.pop(name) for name in ("x_final", "f_final", "x_best", "f_best", "nit")},
        _codes=found.pop("codes"),
        extra=found,
        initial={s.data[1]: np.array(rows) for s, rows in by_start.items() if s is not x}
        | {s.data[1]: np.full(study.shape[-1], shared[s]) for s in system.rule if s in shared},
        settings=settings,
        system=system,
        _study=study,
    )


def _check_size(system: System, starts: object, over: Mapping[str, object]) -> None:
    """Before any grid is listed or its values are checked, which takes long for a large one."""
    n = system.f.n
    runs = math.prod(map(entry_count, over.values())) * max(entry_count(starts) // n, 1)
    width = n * (len(system.rule) + 1) + 5
    check_memory(runs * width, "the result", "sweep fewer runs at a time")


def _grid(name: str, values: Any) -> Array:
    grid = np.atleast_1d(finite_array(f"the values of {name}", values))
    if grid.ndim != 1 or not grid.size:
        raise InputError(f"the values of {name} must be a flat list with at least one entry")
    return grid


def _axes(system: System, grids: Mapping[str, Array]) -> dict[Expr, Array]:
    """The grids, each under the symbol that its name stands for."""
    known = setting_symbols(system)
    axes = {choose("setting to sweep over:", name, known): grid for name, grid in grids.items()}
    if len(axes) < len(grids):
        raise InputError("over names one parameter twice")
    return axes


def _loop(
    system: System, grids: Mapping[str, Array], options: dict[str, Any]
) -> tuple[Runner, dict[Expr, Any]]:
    if not isinstance(system, Algorithm):
        from flowopt.solvers.continuous.lanes.runner import FlowRunner

        return call_with_options("a sweep of a flow", FlowRunner, system, **options), {}
    step, shared = options.pop("step", None), {}
    if "step" not in grids:
        system, shared[system.step] = with_step(system, step)
    elif step is not None:
        raise InputError("the step is given twice: by step= and in over")
    return call_with_options("a sweep of an algorithm", AlgorithmRunner, system, **options), shared
