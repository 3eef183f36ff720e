"""The questions that `flowopt lyapunov` puts to the library, each with its answer for printing."""

from __future__ import annotations

import contextlib
import numbers
import threading
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import flowopt as fo
from flowopt.cli import building
from flowopt.errors import InputError, brief

if TYPE_CHECKING:
    import sympy

    from flowopt.accepts import Candidate

_PATIENCE = 1.5  # seconds, after which a terminal shows that a proof is still being sought
_CLAIM = ("assume", "mu", "L", "step", "x_star", "where", "rate", "factor", "effort")

Options = Mapping[str, Any]  # those that were typed, by the library's names for them


class Answer(NamedTuple):
    facts: dict[str, object]
    text: str
    sound: bool
    V: Candidate | None = None  # that a run may observe


def proof(system: fo.Flow | fo.Algorithm, options: Options) -> Answer:
    V = options.get("V")
    with _waiting():
        found = fo.lyapunov.prove(system, V, **_picked(options, *_CLAIM))
        facts, written = _proof_facts(found, options)
        text = written or f"{system}\n\n{found}"
    return Answer({"proof": facts}, text, found.verdict != "refuted", V)


def conditions(system: fo.Flow | fo.Algorithm, options: Options) -> Answer:
    import sympy

    name = options["conditions"]
    found = fo.lyapunov.conditions(system, options.get("V"), name, **_picked(options, *_CLAIM))
    ranges: list[_Range] = []
    for piece in found.args if isinstance(found, sympy.Union) else [found]:
        if isinstance(piece, sympy.Interval):
            ranges.append(_Range(piece.start, piece.end, not piece.left_open, not piece.right_open))
        else:
            ranges += [_Range(point, point, True, True) for point in piece]
    facts = {"name": name, "set": str(found), "intervals": [each.facts() for each in ranges]}
    proved = " or ".join(each.in_words(name) for each in ranges) or f"no value of {name}"
    text = f"{system}\n\nproved for {proved}\nnothing is claimed for other values"
    return Answer({"conditions": facts}, text, bool(ranges))


class _Range(NamedTuple):
    low: sympy.Expr
    high: sympy.Expr
    includes_low: bool
    includes_high: bool

    def facts(self) -> dict[str, object]:
        """An end that is a formula in μ or L stays text."""
        low, high = (float(end) if end.is_number else str(end) for end in (self.low, self.high))
        return self._asdict() | {"low": low, "high": high}

    def in_words(self, name: str) -> str:
        if self.low == self.high:
            return f"{name} = {self.low}"
        if self.high.is_infinite:
            above = f"{name} {'≥' if self.includes_low else '>'} {self.low}"
            return f"every {name}" if self.low.is_infinite else above
        low = "" if self.low.is_infinite else f"{self.low} {'≤' if self.includes_low else '<'} "
        return f"{low}{name} {'≤' if self.includes_high else '<'} {self.high}"


def certificate(system: fo.Flow | fo.Algorithm, options: Options) -> Answer:
    found = fo.lyapunov.certify(system, **as_numbers(options, "mu", "L", "step"))
    facts = _plain_fields(found, "rate", "quadratic_rate", "V", "reason", "evidence")
    return Answer({"certificate": facts}, str(found), bool(found), found.V)


def finding(system: fo.Flow | fo.Algorithm, options: Options) -> Answer:
    stated = _picked(options, "assume", "where", "effort") | as_numbers(options, "mu", "L", "step")
    found = fo.lyapunov.find(system, **stated)
    facts = _plain_fields(found, "V", "power", "rate", "start", "reason")
    proof_facts, text = None, str(found)
    if found.proof is not None:
        with _waiting():
            proof_facts, written = _proof_facts(found.proof, options)
        if written:
            text = written if "latex" in options else f"{text}\n\n{written}"
    return Answer({"finding": facts, "proof": proof_facts}, text, bool(found))


def worst_case(system: fo.Flow | fo.Algorithm, options: Options) -> Answer:
    if not isinstance(system, fo.Algorithm):
        raise InputError("--worst-case needs an --algorithm, or a --flow with a --scheme")
    stated = _picked(options, "step", "measure", "radius", "gap") | as_numbers(options, "mu", "L")
    found = fo.lyapunov.worst_case(system, options["worst_case"], **stated)
    facts, text = _plain_fields(found, "status", "quantity", "bound", "error"), str(found)
    if found and not found.has_example:
        text += "\n  no function was found on which a run reaches it"
    elif found:
        n = found.objective.n
        facts |= {"attained": found.attained, "dimension": n, "x0": found.x0, "path": found.run.x}
        variables = "1 variable" if n == 1 else f"{n} variables"
        text += f"\n  a run on a function of {variables} reaches {found.attained:.6g}"
    return Answer({"worst_case": facts}, text, bool(found))


def _picked(options: Options, *names: str) -> dict[str, Any]:
    return building.given(**{name: options.get(name) for name in names})


def as_numbers(options: Options, *names: str) -> dict[str, Any]:
    """These options where a name will not do. A formula may use the values of --mu and --L."""
    known = {name: options[name] for name in ("mu", "L") if isinstance(options.get(name), float)}
    return {
        name: _evaluated(name, given, known) if isinstance(given, str) else given
        for name, given in _picked(options, *names).items()
    }


def _evaluated(name: str, formula: str, known: dict[str, float]) -> float:
    from flowopt.reading.constants import Constants
    from flowopt.reading.reader import read_formula
    from flowopt.reading.vocabularies import for_schedule
    from flowopt.rules import parameter
    from flowopt.rules.rewriting import substitute, symbols

    refusal = InputError(
        f"{building.flag(name)} must come to a number here, but {brief(formula)} does not; "
        "a formula may use the numbers given as --mu and --L"
    )
    try:
        read = read_formula(formula, for_schedule(None, known), building.flag(name))
    except InputError:
        raise refusal from None
    fixed = substitute(read, {parameter(word): number for word, number in known.items()})
    constants = Constants()
    if symbols([fixed]) or (value := constants.values[constants.checked(fixed)]) is None:
        raise refusal
    return float(value)


def _proof_facts(found: fo.lyapunov.Proof, options: Options) -> tuple[dict[str, object], str]:
    """With the proof written out, if that was asked for."""
    names = ("V", "verdict", "reason", "evidence", "assumptions", "witness", "derivative")
    facts = _plain_fields(found, *names, "positive_definite")
    if "show" not in options and "latex" not in options:
        return facts, ""
    form, written = ("latex", found.latex()) if "latex" in options else ("text", found.text())
    return facts | _plain_fields(found, "bound") | {form: written}, str(written)


@contextlib.contextmanager
def _waiting() -> Iterator[None]:
    """A spinner and a clock, for work that does not count its stages."""
    from flowopt.sweeps.progress import progress_bar

    with progress_bar(1, None, "proofs") as show:
        timer = threading.Timer(_PATIENCE, show, [0])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _plain_fields(result: object, *names: str) -> dict[str, object]:
    return {name: _plain(getattr(result, name)) for name in names}


def _plain(value: object) -> object:
    """Formulas as text, and exact numbers as floats."""
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if value is None or isinstance(value, int | float):
        return value
    return float(value) if isinstance(value, numbers.Rational) else str(value)
