"""Settings in text: name=value, and name(option=value, ...). This needs nothing heavy."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

from flowopt.errors import InputError, brief
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.numbers import number, number_or_point, number_or_text, point
from flowopt.reading.phrases import Phrase

T = TypeVar("T")
Value: TypeAlias = "bool | int | float | str | list[Value] | dict[str, Value] | None"

_WORDS = {"none": None, "null": None, "true": True, "false": False}
_MOST_BRACKETS = 200  # each level takes up to three of Python's 1,000 frames
_NAME = re.compile(r"[^\W\d][\w-]*")
_LONG_WORD = re.compile(r"[A-Za-z]\w{3,}")  # a shorter one, such as x1 or phi, is a variable
_INTEGER = re.compile(r"-?\d{1,15}")  # which is exact as a float too
_QUOTES = "'\""


class Call(NamedTuple):
    """A name, and what stands in the brackets after it, as yet unread."""

    name: str
    inside: Phrase

    def options(self, in_order: Sequence[str] = ()) -> dict[str, Value]:
        """Each is a number, None, a [list], a {name: value} table, or text.

        The first may come without their names, if those are given `in_order`.
        """
        if sum(sign in CLOSERS for sign in self.inside.signs) >= _MOST_BRACKETS:
            raise InputError(f"the options of {self.name} are limited to {_MOST_BRACKETS} brackets")
        entries = self.inside.entries()
        bare = list(itertools.takewhile(lambda e: e.pair("=") is None, entries[: len(in_order)]))
        named = _assigned(self.name, entries[len(bare) :])
        pairs = each_once(self.name, [*zip(in_order, bare, strict=False), *named.items()])
        return {name: _value(value) for name, value in pairs.items()}

    @property
    def is_unlike_a_formula(self) -> bool:
        """A lone word, or one with options, is meant as a name and not as f(ackley) = ackley."""
        first = self.inside.pair("=")
        has_option = first is not None and first[0].text.isidentifier() and bool(first[1])
        return bool(_LONG_WORD.fullmatch(self.name)) and (has_option or not self.inside)


def as_call(text: str) -> Call | None:
    """If the text has the form name or name(...)."""
    phrase = Phrase.of(text)
    name, rest = phrase.pair("(") or (phrase, None)
    if not _NAME.fullmatch(name.text):
        return None
    if rest is None:
        return Call(name.text, Phrase.of(""))
    return Call(name.text, rest[:-1]) if rest.signs[-1:] == [")"] else None


def call(what: str, text: str) -> tuple[str, dict[str, Value]]:
    """The name and the options in 'name(option=value, …)'."""
    found = as_call(text)
    if found is None:
        raise InputError(f"{brief(text.strip())} is no {what}; write name or name(option=value)")
    return found.name, found.options()


def _value(phrase: Phrase) -> Value:
    text, brackets = phrase.text, phrase.brackets()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    entries = phrase[1:-1].entries()
    if brackets == "[]" or (brackets == "()" and len(entries) > 1):
        return [_value(entry) for entry in entries]
    pairs = [pair for entry in entries if (pair := entry.pair(":"))]
    if brackets == "{}" and len(pairs) == len(entries):
        table = [(key.text.strip(f" {_QUOTES}"), _value(value)) for key, value in pairs]
        return each_once(brief(text), table)
    if _INTEGER.fullmatch(text):
        return int(text)
    return number_or_text(text.strip(_QUOTES))  # text needs no quotes, but may have them


def each(texts: Sequence[str] | None) -> list[str]:
    """The entries of an option that may be repeated, and may list several with commas."""
    return [entry.text for text in texts or () for entry in Phrase.of(text).entries()]


def assignments(what: str, texts: Sequence[str]) -> dict[str, str]:
    """From texts of the form name=value."""
    pairs = _assigned(what, [Phrase.of(text) for text in texts])
    return {name: value.text for name, value in pairs.items()}


def _assigned(what: str, phrases: Iterable[Phrase]) -> dict[str, Phrase]:
    pairs = []
    for phrase in phrases:
        pair = phrase.pair("=")
        if pair is None:
            raise InputError(f"{what} takes name=value, not {brief(phrase.text)}")
        name, value = pair
        pairs.append((name.text, value))
    return each_once(what, pairs)


def each_once(what: str, pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    found: dict[str, T] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{what} is given {name} twice; give it once")
        found[name] = value
    return found


def _by_name(what: str, text: str) -> dict[str, str] | None:
    """The values in x=1,y=2; None if the text names nothing."""
    return assignments(what, each([text])) if "=" in text else None


def named_point(what: str, text: str | None) -> list[float] | dict[str, float] | None:
    """A point, or some of its entries by name: x=1,z=0."""
    if text is None:
        return None
    entries = _by_name(what, text)
    if entries is None:
        return point(what, text)
    return {name: number(what, value) for name, value in entries.items()}


def tolerances(text: str | None) -> float | list[float] | dict[str, float | list[float]] | None:
    """One number, one for each entry of the states, or by state: x=1e-9,v=[1e-6,1e-3]."""
    if text is None:
        return None
    by_state = _by_name("--atol", text)
    if by_state is None:
        return number_or_point("--atol", text)
    return {state: number_or_point("--atol", value) for state, value in by_state.items()}
