"""From the objective's field to an objective, with free names as parameters."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from flowopt.catalogue import GROUPS, named_problem, refuse_unknown_problem
from flowopt.errors import InputError, InputWarning, call_with_options, listing
from flowopt.faces import spec_of
from flowopt.objectives.formulas import variables_in
from flowopt.objectives.objective import Objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.penalty import Penalty
from flowopt.reading.reader import read
from flowopt.reading.tables.naming import mentions
from flowopt.reading.vocabularies import for_objective
from flowopt.systems.form import PLAIN, Form

KEPT = 32  # results that each cache holds
_MOST_VARIABLES = 200  # beyond these a redraw is too slow to follow a slider
_PLAINLY_VARIABLE = re.compile(r"[xyz]_?\d*")
_ALSO_VARIABLE = re.compile(r"[u-z]_?\d*")
_DEFAULT_SIZE = 5  # the n of a formula that needs one


@dataclass(frozen=True, eq=False)
class Subject:
    """An objective with the default values of its parameters."""

    f: ObjectiveSpec
    code: str | None  # an expression that makes it; None if it was passed from Python
    notes: tuple[str, ...] = ()
    form: Form = PLAIN


@contextlib.contextmanager
def noted() -> Iterator[list[str]]:
    """A list that holds the reader's warnings once the block has ended."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield notes
    notes += dict.fromkeys(str(each.message) for each in caught if each.category is InputWarning)


def call_code(function: str, *arguments: str, options: Mapping[str, object]) -> str:
    """A call in Python. The arguments are code already, and the options are values."""
    keywords = [f"{name}={_spelled(value)}" for name, value in options.items()]
    return f"{function}({', '.join([*arguments, *keywords])})"


def _spelled(value: object) -> str:
    """A built-in penalty is read again from its text."""
    return repr(str(value) if isinstance(value, Penalty) else value)


@lru_cache(KEPT)
def subject_of(given: str | Objective) -> Subject:
    subject = _typed(given) if isinstance(given, str) else Subject(spec_of(given), None)
    if subject.f.n > _MOST_VARIABLES:
        raise InputError(
            f"the explorer takes at most {_MOST_VARIABLES} variables, not {subject.f.n:,}"
        )
    return subject


def _typed(text: str) -> Subject:
    if not text.strip():
        raise InputError("type a formula, such as x^2 + 10 y^2")
    if found := named_problem(text):
        chosen = found.options()
        f = call_with_options(found.name, GROUPS["problems"]()[found.name], **chosen)
        return Subject(spec_of(f), call_code(f"fo.problems.{found.name}", options=chosen))
    refuse_unknown_problem(text)
    with noted():  # the same warnings come again below
        options, remarks = _options(text)
    with noted() as notes:
        f = Objective(text, **options)
    code = call_code("fo.Objective", repr(text), options=options)
    return Subject(spec_of(f), code, (*notes, *remarks))


def _options(text: str) -> tuple[dict[str, Any], list[str]]:
    """What the formula leaves open, and a remark on each choice that was made for it."""
    options: dict[str, Any] = {}
    remarks = []
    try:
        definition = read(text, for_objective((), ()))
        names, head = variables_in([definition.expr]), definition.head
    except InputError:
        names, head = [], None
    if head is not None:
        free = [name for name in names if name.rstrip("0123456789_") not in head]
        free = [name for name in free if name not in head]
    elif any(map(_PLAINLY_VARIABLE.fullmatch, names)):
        free = [name for name in names if not _ALSO_VARIABLE.fullmatch(name)]
    else:
        free = []
    if _needs_size(text, names):
        options["n"], free = _DEFAULT_SIZE, [name for name in free if name != "n"]
        remarks.append(f"n is taken to be {_DEFAULT_SIZE}.")
    if free:
        options["parameters"] = dict.fromkeys(free, 1.0)
    if free and head is None:
        each = "has a slider" if len(free) == 1 else "have sliders"
        every = listing([*(name for name in names if name not in free), *free])
        mend = f'put "f({every}) =" before the formula'
        remarks.append(f"{listing(free)} {each}. To minimise over every name, {mend}.")
    return options, remarks


def _needs_size(text: str, names: list[str]) -> bool:
    """Whether the formula can be read only once n has a value."""
    if not mentions(text, "n") or "n" in names:
        return False
    with contextlib.suppress(InputError):
        Objective(text)
        return False
    with contextlib.suppress(InputError):
        Objective(text, n=_DEFAULT_SIZE)
        return True
    return False
