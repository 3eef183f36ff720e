"""Reading saved results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowopt.accepts import FilePath
from flowopt.arrays import Array
from flowopt.diagnosis.kinds import KINDS
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError, brief, listing
from flowopt.results import storage
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.storage import Arrays, Header, RunFormat
from flowopt.results.sweep import Sweep
from flowopt.results.trajectory import Trajectory
from flowopt.systems.spec import FlowSpec, SystemSpec
from flowopt.systems.system import System, system_argument

_RUNS: dict[str, tuple[type[Trajectory], RunFormat]] = {
    storage.TRAJECTORY.kind: (Trajectory, storage.TRAJECTORY),
    storage.OPTIMAL_PATH.kind: (OptimalPath, storage.OPTIMAL_PATH),
}
_OPTIONAL_ARRAYS = ("v", "k")


def load(path: FilePath, system: System | None = None) -> Trajectory | OptimalPath | Sweep:
    """Read a result that `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The .npz file.
    system : Flow or Algorithm, optional
        The one that made the result, which the file only describes, in `settings`. It is needed
        to analyse the result further, as with `lyapunov.check`.

    Returns
    -------
    Trajectory, OptimalPath or Sweep
        Whichever was saved.

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2")
    >>> fo.iterate(descent, 1, step=0.25, max_steps=2).save("run.npz")
    >>> fo.load("run.npz", descent).x.ravel().tolist()
    [1.0, 0.5, 0.25]
    """
    header, arrays = storage.read(path)
    kind = str(header.get("kind"))
    if kind != "sweep" and kind not in _RUNS:
        raise InputError(f"{path} holds a {brief(kind)}, which needs a newer flowopt")
    try:
        result = _sweep(header, arrays, system) if kind == "sweep" else _run(header, arrays, system)
    except (KeyError, IndexError, TypeError, ValueError):
        raise storage.damaged(path) from None
    if not all(isinstance(name, str) for name in result.names):
        raise storage.damaged(path)
    if system is not None:
        spec = system_argument("load", system, SystemSpec)
        if difference := _difference(result, spec):
            raise InputError(f"{path} was not made by this {spec.name}: {difference}")
    return result


def _run(header: Header, arrays: Arrays, system: System | None) -> Trajectory:
    run_class, held = _RUNS[header["kind"]]
    fields = {name: header[name] for name in held.facts}
    for name in held.arrays:
        fields[name] = arrays.get(name) if name in _OPTIONAL_ARRAYS else arrays[name]
    for name in held.numbers:
        fields[name] = float(arrays[name].item())
    fields["settings"] = dict(header["settings"])
    fields["status"] = Status(header["status"])
    fields["names"] = tuple(header["names"])
    unrecorded = "undetermined" if fields["status"] == "converged" else ""  # in an older file
    fields["kind"] = KINDS[KINDS.index(header.get("point_kind", unrecorded))]
    states = storage.with_prefix("state", arrays)
    events = tuple(storage.with_prefix("event", arrays).values())

    samples, n = len(fields["t"]), len(fields["names"])
    _check_shape((samples,), fields["t"], fields["f"], fields["k"], *states.values())
    _check_shape((samples, n), fields["x"], fields["v"])
    _check_shape((n,), fields["x_best"])
    return run_class(**fields, states=states, t_events=events, system=system)


def _sweep(header: Header, arrays: Arrays, system: System | None) -> Sweep:
    over, extra = storage.with_prefix("over", arrays), storage.with_prefix("extra", arrays)
    starts, n = len(arrays["starts"]), len(header["names"])
    shape = (*map(len, over.values()), starts)
    _check_shape(shape, arrays["f_final"], arrays["f_best"], arrays["nit"], arrays["status"])
    _check_shape(shape, arrays.get("point_kind"), *extra.values())
    _check_shape((*shape, n), arrays["x_final"], arrays["x_best"])
    _check_shape((starts, n), arrays["starts"])

    # The file says what its codes stand for, and they are turned into today's.
    codes = np.array([Status(name).code for name in header["statuses"]], np.int8)
    kinds = None
    if "point_kind" in arrays:
        listed = np.array(KINDS)[[KINDS.index(name) for name in header["point_kinds"]]]
        kinds = listed[arrays["point_kind"]]
    fields: dict[str, Any] = {name: arrays[name] for name in storage.SWEEP_ARRAYS}
    return Sweep(
        **fields,
        over=over,
        extra=extra,
        initial=storage.with_prefix("initial", arrays),
        names=tuple(header["names"]),
        settings=dict(header["settings"]),
        system=system,
        _codes=codes[arrays["status"]],
        _saved_kinds=kinds,
    )


def _check_shape(shape: tuple[int, ...], *arrays: NDArray[Any] | None) -> None:
    """Each array that is there must hold numbers, in a shape that begins as given."""
    for array in arrays:
        if array is None:
            continue
        if array.dtype.kind not in "biuf" or array.shape[: len(shape)] != shape or not array.size:
            raise ValueError(f"an array does not hold numbers in the shape {shape}")


def _is_same_penalty(saved: object, system: SystemSpec, over: Mapping[str, Array]) -> bool:
    """A swept parameter was saved with the first value of its grid."""
    if (g := system.penalty) is None:
        return saved is None
    first = {name: float(grid[0]) for name, grid in over.items() if name in g.parameters}
    return saved == str(replace(g, parameters={**g.parameters, **first}))


def _difference(result: Trajectory | Sweep, system: SystemSpec) -> str:
    """How a system is seen not to be a result's own. Printed rules may change between versions."""
    if system.f.names != result.names:
        return f"it has the variables {listing(result.names)}"
    over = result.over if isinstance(result, Sweep) else {}
    swept = {name.removeprefix("f.") for name in over}
    parameters = {"parameters": system.parameters, "objective_parameters": system.f.parameters}
    for key, given in parameters.items():
        saved = result.settings.get(key, {})
        for name in sorted({*saved, *given} - swept):
            if saved.get(name) != given.get(name):
                return f"it has {name} = {saved[name]}" if name in saved else f"it has no {name}"
    saved_penalty = result.settings.get("penalty")
    if not _is_same_penalty(saved_penalty, system, over):
        return f"it has the penalty {saved_penalty}" if saved_penalty else "it has no penalty"
    if (rising := result.settings.get("maximize", [])) != list(system.maximize):
        return f"it maximises {listing(rising) if rising else 'nothing'}"
    if isinstance(result, Sweep):
        return ""
    is_of_flow = result.k is None
    if is_of_flow != isinstance(system, FlowSpec):
        return "it is the run of a flow" if is_of_flow else "it is the run of an algorithm"
    if {state.data[1] for state in system.rule} != {"x", *result.states}:
        return f"it has the states {listing(['x', *result.states])}"
    return ""
