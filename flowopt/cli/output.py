"""What the commands print."""

from __future__ import annotations

import contextlib
import json
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import typer

from flowopt.errors import InputError, InputWarning
from flowopt.spelling import spelled


def emit(text: object, stream: Any = None) -> None:
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(spelled(str(text), encoding), file=stream)


def emit_source(source: str) -> None:
    """Python is read as UTF-8 whatever the terminal, and its names must not be respelled."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(f"{source}\n".encode())
    else:
        print(source)


def emit_error(message: str, as_json: bool) -> int:
    # The library's examples are keywords of Python.
    line = " ".join(message.split()).replace("such as step=", "such as --step ")
    emit(f"flowopt: error: {line}", sys.stderr)
    if as_json:
        emit(json.dumps({"error": line}))
    return 2


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each doubt about the input once, as the command ends.

    Bad input is one line, so a refusal takes the doubts into its message: they may be its cause.
    """
    doubts: dict[str, None] = {}
    usual = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            doubts[" ".join(str(message).split())] = None
        else:
            usual(message, category, *place, **more)

    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = keep
            yield
    except InputError as error:
        message = "; note that ".join([str(error), *doubts])
        doubts.clear()
        raise InputError(message) from None
    finally:
        for doubt in doubts:
            emit(f"flowopt: warning: {doubt}", sys.stderr)


def strict(value: Any) -> Any:
    """As plain JSON values, with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def finish(as_json: bool, data: Mapping[str, Any], text: object, success: bool = True) -> None:
    emit(json.dumps(strict(data), indent=2, allow_nan=False) if as_json else text)
    raise typer.Exit(0 if success else 1)


def run_data(run: Any) -> dict[str, Any]:
    names = ("status", "success", "message", "nit", "x_final", "f_final", "x_best", "f_best")
    data = {name: getattr(run, name) for name in names} | {"t_final": run.t[-1]}
    data["kind"] = run.kind or None
    data |= {
        name: getattr(run, name) for name in ("cost", "residual", "p_start") if hasattr(run, name)
    }
    data |= {} if run.p is None else {"p_final": run.p[-1]}
    return data | ({} if run.v is None else {"v_final": run.v[-1]}) | {"variables": run.names}


def check_data(found: Any) -> dict[str, Any]:
    first = found.first_violation
    names = ("V", "holds", "verdict", "evidence", "lost", "dissipated")
    data = {name: getattr(found, name) for name in names}
    return data | {
        "first_violation": first and vars(first),
        "claim": found.claim and vars(found.claim),
    }
