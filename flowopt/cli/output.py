"""What the commands print and write."""

from __future__ import annotations

import contextlib
import json
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NoReturn, TextIO

from click.exceptions import Exit

import flowopt as fo
from flowopt.errors import InputError, InputWarning, brief, listing
from flowopt.files import located
from flowopt.spelling import spelled

INTERRUPTED = 130  # the exit status that a shell gives for Ctrl-C
_MOST_NAMED = 40  # values of a fit, which take a few lines

# The library's advice names its keywords. Here they are options.
_AS_OPTIONS = {
    "such as step=": "such as --step ",
    r"\bstep='(\w+)'": r"--step-name \1",
    r"\b(give (?:it|the other)) in parameters=": r"\1 with --param",
    "with with_parameters": "with --param",
}


def emit(text: object, stream: TextIO | None = None) -> None:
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
    line = " ".join(message.split())
    for keyword, option in _AS_OPTIONS.items():
        line = re.sub(keyword, option, line)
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

    def keep(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, InputWarning):
            doubts[" ".join(str(message).split())] = None
        else:
            usual(message, category, filename, lineno, file, line)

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


def strict(value: object) -> object:
    """As plain JSON values, with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def finish(
    as_json: bool, data: Mapping[str, object], text: object, success: bool = True
) -> NoReturn:
    """Print the data or the text, and end the command."""
    emit(json.dumps(strict(data), indent=2, allow_nan=False) if as_json else text)
    raise Exit(0 if success else 1)


def finish_run(run: fo.Trajectory, out: Path | None, as_json: bool, by_name: bool) -> NoReturn:
    """With the whole rule in place of the run's own heading. A fit gives its values `by_name`."""
    _, facts = str(run).split("\n", 1)
    data = run_data(run) | {"settings": run.settings}
    if by_name:
        state = "fitted" if run.status == "converged" else "not yet fitted"
        facts += f"\n{state}: {named_values(run.names, run.x_final)}"
        data["values"] = dict(zip(run.names, run.x_final, strict=True))
    finish(as_json, data, f"{run.system}\n{facts}{save(run, out)}", run.success)


def named_values(names: Iterable[str], values: Iterable[float]) -> str:
    pairs = zip(names, values, strict=True)
    return listing((f"{name} = {value:.6g}" for name, value in pairs), _MOST_NAMED)


def fields(result: object, *names: str) -> dict[str, object]:
    return {name: getattr(result, name) for name in names}


def run_data(run: fo.Trajectory) -> dict[str, object]:
    data = fields(
        run, "status", "success", "message", "nit", "x_final", "f_final", "x_best", "f_best"
    )
    data |= {"t_final": run.t[-1], "kind": run.kind or None}
    if isinstance(run, fo.OptimalPath):
        data |= fields(run, "cost", "residual", "p_start")
    if run.p is not None:
        data["p_final"] = run.p[-1]
    if run.v is not None:
        data["v_final"] = run.v[-1]
    return data | {"variables": run.names}


def check_data(found: fo.lyapunov.Check) -> dict[str, object]:
    data = fields(found, "V", "holds", "verdict", "evidence", "lost", "dissipated")
    data["first_violation"] = found.first_violation and vars(found.first_violation)
    data["claim"] = found.claim and vars(found.claim)
    return data


def check_output(path: Path | None, *suffixes: str) -> None:
    """Refuse a file that cannot be written before the work is done, not after."""
    if path is None:
        return
    import tempfile

    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"--out must end in {' or '.join(suffixes)}, not {brief(path.name)}")
    target = located(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; name a file in it")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError:
        raise InputError(f"cannot write {path}: no file can be made in its folder") from None


def save(result: fo.Trajectory | fo.Sweep, out: Path | None) -> str:
    """Write a result if a file was named, and return a line that says so."""
    if out is None:
        return ""
    if out.suffix.lower() == ".csv":
        result.to_csv(out)
    else:
        result.save(out)
    return f"\nwrote {out}"
