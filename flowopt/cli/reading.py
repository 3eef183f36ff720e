"""From the words on a command line to objectives, systems and points."""

from __future__ import annotations

import inspect
import itertools
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import flowopt as fo
from flowopt.errors import InputError, brief, call_with_options, choose, unknown, warn
from flowopt.files import located

T = TypeVar("T")
_CALL = re.compile(r"\s*([^\W\d][\w-]*)\s*(?:\((.*)\))?\s*", re.DOTALL)
# A lone word, or one called with options, is meant as a problem and not as f(ackley) = ackley.
_PROBLEM = re.compile(r"\s*([A-Za-z]\w{3,})\s*(?:\(\s*(?:\w+\s*=[^=].*)?\))?\s*")
_WORDS = {"none": None, "null": None, "true": True, "false": False}
_MOST_BRACKETS = 200


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def numeral(text: str) -> float | None:
    """The number that the text is in digits, if it is one."""
    if not text.isascii() and any(unicodedata.category(letter) == "No" for letter in text):
        return None  # or 10² would become 102
    try:
        return float(unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-"))
    except ValueError:
        return None


def number_or_text(text: str | None) -> Any:
    """The value of digits or of a formula with no variable, as 1/3 or 2pi; else the text."""
    if text is None:
        return None
    if (value := numeral(text)) is not None:
        return value
    from flowopt.reading.constants import Constants
    from flowopt.reading.reader import read

    try:
        constants = Constants()
        value = constants.values[constants.checked(read(text).expr)]
    except InputError:
        return text
    return text if value is None else value


def number(what: str, text: str) -> float:
    if not isinstance(value := number_or_text(text), float):
        raise InputError(f"{what} needs numbers, and {brief(text.strip())} is not one")
    return value


def point(what: str, text: str | None) -> list[float] | None:
    """-1.5,2 or (-1.5, 2) or [-1.5 2] or −1.5; 2."""
    if text is None:
        return None
    inner, shown = _unbracketed(text).removesuffix(","), f"{what} {brief(text.strip())}"
    spaced = re.search(r"[^\s,;]\s+[^\s,;]", inner)
    if re.search(r"\d,0\d" if ";" not in inner and not spaced else r"\d,\d", inner):
        raise InputError(f"{shown} has a decimal comma; write 0.5 for 0,5, and 1000 for 1,000")
    if spaced and "," in inner:
        raise InputError(f"{shown} is parted by both commas and spaces; use commas alone")
    entries = re.split(r"\s*[,;]\s*|\s+", inner)
    return [number(what, entry) for entry in entries]


def _unbracketed(text: str) -> str:
    """Without the brackets at its ends, but for those that close a call, as in 1, sqrt(2)."""
    inner = text.strip().lstrip("([{").rstrip(")]}").strip()
    return inner + ")" * (inner.count("(") - inner.count(")"))


def matrix(what: str, text: str) -> Any:
    """A number, a diagonal 1,4, or rows: 2,1;1,2 or [[2, 1], [1, 2]]."""
    rows: list[Any] = [point(what, row) for row in re.split(r";|[\])]\s*,?\s*[\[(]", text)]
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]


def start(x0: str | None, v0: str | None, p0: str | None) -> dict[str, Any]:
    return given(x0=point("--x0", x0), v0=point("--v0", v0), p0=point("--p0", p0))


def tolerances(text: str | None) -> float | list[float] | dict[str, float | list[float]] | None:
    """One number, one for each entry of the states, or by state: x=1e-9,v=[1e-6,1e-3]."""

    def entries(given: str) -> float | list[float]:
        numbers = point("--atol", given) or []
        return numbers[0] if len(numbers) == 1 else numbers

    if text is None:
        return None
    if "=" not in text:
        return entries(text)
    by_state = assignments("--atol", split_outside_brackets(text))
    return {state: entries(value) for state, value in by_state.items()}


def split_outside_brackets(text: str) -> list[str]:
    pieces, depth = [""], 0
    for letter in text:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += letter
    return [piece.strip() for piece in pieces if piece.strip()]


def each(texts: Sequence[str] | None) -> list[str]:
    """The entries of an option that may be repeated, and may list several with commas."""
    return [entry for text in texts or () for entry in split_outside_brackets(text)]


def assignments(what: str, texts: Sequence[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    if bare := [name for name, sign, _ in pairs if not sign]:
        raise InputError(f"{what} takes name=value, not {brief(bare[0])}")
    return _each_once(what, [(name.strip(), value.strip()) for name, _, value in pairs])


def _each_once(what: str, pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    found: dict[str, T] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{what} is given {name} twice; give it once")
        found[name] = value
    return found


def call(what: str, text: str) -> tuple[str, dict[str, Any]]:
    """'name(option=value, …)', in which a value is a number, a list or text."""
    if not (found := _CALL.fullmatch(text)):
        raise InputError(f"{brief(text.strip())} is no {what}; write name or name(option=value)")
    if sum(map(text.count, "([{")) > _MOST_BRACKETS:
        raise InputError(f"the options of {found[1]} are limited to {_MOST_BRACKETS} brackets")
    options = assignments(found[1], split_outside_brackets(found[2] or ""))
    return found[1], {name: _value(value) for name, value in options.items()}


def _value(text: str) -> Any:
    """A number, None, a [list], a {name: value} table, or text; quotes may be left out."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    ends, entries = text[:1] + text[-1:], split_outside_brackets(text[1:-1])
    if _is_one_group(text) and (ends == "[]" or (ends == "()" and len(entries) > 1)):
        return [_value(entry) for entry in entries]
    if ends == "{}" and all(":" in entry for entry in entries):
        pairs = [entry.partition(":") for entry in entries]
        return _each_once(brief(text), [(k.strip(" '\""), _value(v.strip())) for k, _, v in pairs])
    return int(text) if re.fullmatch(r"-?\d{1,15}", text) else number_or_text(text.strip("'\""))


def _is_one_group(text: str) -> bool:
    """Whether the first bracket closes at the end, as in (1, 2) and not in (x+1) max(x, y)."""
    return all(itertools.accumulate((c in "([{") - (c in ")]}") for c in text[:-1]))


def members(module: Any) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def catalogue() -> dict[str, Any]:
    return {
        "flows": members(fo.flows),
        "schemes": fo.schemes.registered(),
        "algorithms": members(fo.algorithms),
        "problems": members(fo.problems),
    }


def _chosen(what: str, name: str) -> Any:
    groups = catalogue()
    if name not in groups[f"{what}s"]:
        for kind in ("flow", "scheme", "algorithm"):
            if name in groups[f"{kind}s"]:
                raise InputError(f"{name} is no {what}; it goes with --{kind}")
    return choose(what, name, groups[f"{what}s"])


def built(what: str, text: str, f: Any, **more: Any) -> Any:
    """A flow or an algorithm for the objective f."""
    name, options = call(what, text)
    function = _chosen(what, name)
    formals = [*inspect.signature(function).parameters]
    if "damping" in more and "damping" not in formals:
        raise InputError(f"{name} has its own damping; leave out --flow or --damping")
    for stray in _unused_parameters(f).intersection(formals):
        raise InputError(
            f"the formula has no parameter {stray}; "
            f'for that of {name} write --{what} "{name}({stray}={f.parameters[stray]:g})"'
        )
    options = _each_once(name, [*options.items(), *more.items()])
    if formals[0] == "f":
        return call_with_options(name, function, f, **options)
    return call_with_options(name, function, **_each_once(name, [*options.items(), ("f", f)]))


def _unused_parameters(f: Any) -> set[str]:
    if f is None or not f.parameters:
        return set()
    from flowopt.rules.rewriting import symbols

    return set(f.parameters) - {used.data[1] for used in symbols([f.formula], "parameter")}


def objective(text: str | None, values: Sequence[str] | None, variables: str | None) -> Any:
    if text is None:
        if values or variables:
            raise InputError("--param and --variables belong to an objective; give its formula")
        return None
    pairs = assignments("--param", each(values))
    parameters = {name: number(f"--param {name}", value) for name, value in pairs.items()}
    problems, found = members(fo.problems), _CALL.fullmatch(text)
    if found and (name := found[1].lower().replace("-", "_")) in problems:
        if variables:
            raise InputError(f"the variables of {name} have a fixed order; leave --variables out")
        options = call("problem", f"{name}({found[2] or ''})")[1]
        options = _each_once(name, [*options.items(), *parameters.items()])
        return call_with_options(name, problems[name], **options)
    if not variables and (named := _PROBLEM.fullmatch(text)):
        raise InputError(f"{unknown('problem', named[1], problems)}; or type its formula")
    f = fo.Objective(text, variables, parameters)
    by_lower_case = {name.casefold(): name for name in f.names}
    for idle in sorted(_unused_parameters(f)):
        if meant := by_lower_case.get(idle.casefold()):
            warn(f"the formula has no {idle}, and {meant} is a variable; mind the case in --param")
    return f


def flow(f: Any, name: str | None, damping: str | None) -> Any:
    default = "gradient" if damping is None else "inertial"
    digits = None if damping is None else numeral(damping)  # 1/3 stays text, and so exact
    return built("flow", name or default, f, **given(damping=damping if digits is None else digits))


def discretized(origin: Any, text: str) -> Any:
    name, options = call("scheme", text)
    _chosen("scheme", name)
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
    return built("algorithm", algorithm, f)


def check_output(path: Path | None, *suffixes: str) -> None:
    """Refuse a file that cannot be written before the work is done, not after."""
    if path is None:
        return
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
