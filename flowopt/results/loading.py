"""Reading saved results."""

from __future__ import annotations

import os
from typing import Any

from flowopt.errors import InputError, brief, listing
from flowopt.results import storage
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.sweep import Sweep
from flowopt.results.trajectory import Trajectory
from flowopt.systems.spec import SystemSpec
from flowopt.systems.system import System, system_argument


def load(path: str | os.PathLike[str], system: System | None = None) -> Trajectory | Sweep:
    """A trajectory or sweep that `save` wrote. Nothing in the file is run.

    The file describes its flow or algorithm in `settings`. Pass that `system` to analyse the
    result further, as with `lyapunov.check`.
    """
    header, arrays = storage.read(path)
    kinds: dict[str, Any] = {"sweep": Sweep} | {k._KIND: k for k in (Trajectory, OptimalPath)}
    if (kind := str(header.get("kind"))) not in kinds:
        raise InputError(f"{path} holds a {brief(kind)}, which needs a newer flowopt")
    try:
        result: Trajectory | Sweep = kinds[kind]._restored(header, arrays, system)
    except (KeyError, IndexError, TypeError, ValueError):
        raise storage.damaged(path) from None
    if not all(isinstance(name, str) for name in result.names):
        raise storage.damaged(path)
    if system is not None:
        system_argument("load", system, SystemSpec)
        if difference := _difference(result, system):
            raise InputError(f"{path} was not made by this {system.name}: {difference}")
    return result


def _difference(result: Trajectory | Sweep, system: System) -> str:
    """How a system is seen not to be a result's own. Printed rules may change between versions."""
    if system.f.names != result.names:
        return f"it has the variables {listing(result.names)}"
    swept = {name.removeprefix("f.") for name in getattr(result, "over", ())}
    for key, own in [("parameters", system), ("objective_parameters", system.f)]:
        saved, given = result.settings.get(key, {}), own.parameters  # type: ignore[attr-defined]
        for name in sorted({*saved, *given} - swept):
            if saved.get(name) != given.get(name):
                return f"it has {name} = {saved[name]}" if name in saved else f"it has no {name}"
    if isinstance(result, Sweep):
        return ""
    if (result.k is None) != (system.kind == "flow"):
        return f"it is the run of {'a flow' if result.k is None else 'an algorithm'}"
    if {state.data[1] for state in system.rule} != {"x", *result.states}:
        return f"it has the states {listing(['x', *result.states])}"
    return ""
