"""From the words on a command line to objectives, systems and points."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import flowopt as fo
from flowopt.errors import InputError, brief, call_with_options, choose, suggestion, unknown

_CALL = re.compile(r"\s*([^\W\d][\w-]*)\s*(?:\((.*)\))?\s*", re.DOTALL)


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def number(what: str, text: str) -> float:
    try:
        return float(unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-"))
    except ValueError:
        raise InputError(f"{what} needs numbers, and {brief(text.strip())} is not one") from None


def number_or_text(text: str | None) -> Any:
    try:
        return None if text is None else number("", text)
    except InputError:
        return text


def point(what: str, text: str | None) -> list[float] | None:
    """-1.5,2 or (-1.5, 2) or [-1.5 2] or −1.5; 2."""
    if text is None:
        return None
    if ";" in text and re.search(r"\d,\d", text):
        raise InputError(f"{what} {brief(text.strip())} has a decimal comma; write 0.5 for 0,5")
    entries = re.split(r"\s*[,;]\s*|\s+", text.strip().strip("()[]{}").strip().removesuffix(","))
    return [number(what, entry) for entry in entries]


def matrix(what: str, text: str) -> Any:
    """A number, a diagonal 1,4, or rows: 2,1;1,2 or [[2, 1], [1, 2]]."""
    rows: list[Any] = [point(what, row) for row in re.split(r";|[\])]\s*,?\s*[\[(]", text)]
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]


def start(x0: str | None, v0: str | None, p0: str | None) -> dict[str, Any]:
    return given(x0=point("--x0", x0), v0=point("--v0", v0), p0=point("--p0", p0))


def split_outside_brackets(text: str) -> list[str]:
    pieces, depth = [""], 0
    for letter in text:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += letter
    return [piece.strip() for piece in pieces if piece.strip()]


def assignments(what: str, texts: Sequence[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    if bare := [name for name, sign, _ in pairs if not sign]:
        raise InputError(f"{what} takes name=value, not {brief(bare[0])}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def call(what: str, text: str) -> tuple[str, dict[str, Any]]:
    """'name(option=value, …)', in which a value is a number, a list or text."""
    if not (found := _CALL.fullmatch(text)):
        raise InputError(f"{brief(text.strip())} is no {what}; write name or name(option=value)")
    options: dict[str, Any] = assignments(found[1], split_outside_brackets(found[2] or ""))
    for name, value in options.items():
        try:
            options[name] = json.loads(value)
        except (ValueError, RecursionError):
            options[name] = number_or_text(value.strip("'\""))
    return found[1], options


def members(module: Any) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def built(what: str, module: Any, text: str, *args: Any, **more: Any) -> Any:
    name, options = call(what, text)
    return call_with_options(name, choose(what, name, members(module)), *args, **options | more)


def objective(text: str | None, values: Sequence[str] | None, variables: str | None) -> Any:
    if text is None:
        return None
    pairs = assignments("--param", [a for v in values or () for a in split_outside_brackets(v)])
    parameters = {name: number(f"--param {name}", value) for name, value in pairs.items()}
    problems, found = members(fo.problems), _CALL.fullmatch(text)
    if found and (name := found[1].lower().replace("-", "_")) in problems:
        if variables:
            raise InputError(f"the variables of {name} have a fixed order; leave --variables out")
        return built("problem", fo.problems, f"{name}({found[2] or ''})", **parameters)
    if found and found[2] is None and text.strip().isalpha() and suggestion(found[1], problems):
        raise unknown("problem", found[1], problems)
    return fo.Objective(text, variables, parameters)


def flow(f: Any, name: str | None, damping: str | None) -> Any:
    default = "gradient" if damping is None else "inertial"
    return built("flow", fo.flows, name or default, f, **given(damping=number_or_text(damping)))


def discretized(origin: Any, text: str) -> Any:
    name, options = call("scheme", text)
    return fo.discretize(origin, name, **options)


def system(
    f: Any, flow_name: str | None, damping: str | None, scheme: str | None, algorithm: str | None
) -> Any:
    """A published algorithm, a flow under a scheme, or a flow alone."""
    if algorithm is None:
        origin = flow(f, flow_name, damping)
        return origin if scheme is None else discretized(origin, scheme)
    if flow_name or scheme or damping:
        raise InputError("give --algorithm, or --flow with --scheme, and not both")
    return built("algorithm", fo.algorithms, algorithm, f)


def check_output(path: Path | None, *suffixes: str) -> None:
    """Refuse a file that cannot be written before the work is done, not after."""
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"--out must end in {' or '.join(suffixes)}, not {brief(path.name)}")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
