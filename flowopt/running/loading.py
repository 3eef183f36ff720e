"""Reading saved results."""

from __future__ import annotations

import os
from typing import Any

from flowopt.errors import InputError
from flowopt.flows.system import System, system_argument
from flowopt.running import storage
from flowopt.running.control_result import OptimalPath
from flowopt.running.sweep_result import Sweep
from flowopt.running.trajectory import Trajectory


def load(path: str | os.PathLike[str], system: System | None = None) -> Trajectory | Sweep:
    """A trajectory or sweep that `save` wrote. Nothing in the file is run.

    The file describes its flow or algorithm in `settings`. Pass that `system` to analyse the
    result further, as with `lyapunov.check`.
    """
    header, arrays = storage.read(path)
    if system is not None:
        system_argument("load", system, System)
        if list(system._f.names) != header.get("names"):
            raise InputError(f"{path} holds other variables than those of {system.name}")
    kinds: dict[str, Any] = {"sweep": Sweep, OptimalPath._KIND: OptimalPath}
    kind: type[Trajectory | Sweep] = kinds.get(str(header.get("kind")), Trajectory)
    try:
        return kind._restored(header, arrays, system)
    except (KeyError, TypeError, ValueError):
        raise storage.damaged(path) from None
