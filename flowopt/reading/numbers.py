"""Numbers, points, matrices and ranges in text. Plain digits are read with no heavy import."""

from __future__ import annotations

import re
import unicodedata
from typing import overload

from flowopt.errors import InputError, brief, real, whole
from flowopt.reading.phrases import SPACE, Phrase

_LONGEST_AXIS = 10**7  # values; each is a Python float, and then at least one run
_SURE_DIGITS = 15  # that every float64 holds, so that an axis has 0.3 and not 0.30000000000000004
_COMMA_IN_DIGITS = re.compile(r"\d,\d")
_COMMA_BEFORE_ZERO = re.compile(r"\d,0\d")  # 1,05 is no pair of numbers, though 1,5 may be


def numeral(text: str) -> float | None:
    """The number that the text is in digits, if it is one."""
    if not text.isascii() and any(unicodedata.category(letter) == "No" for letter in text):
        return None  # or 10² would become 102
    try:
        return float(unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-"))
    except ValueError:
        return None


@overload
def number_or_text(text: str) -> float | str: ...
@overload
def number_or_text(text: None) -> None: ...
def number_or_text(text: str | None) -> float | str | None:
    """The value of digits or of a formula with no variable, as 1/3 or 2pi; else the text."""
    if text is None:
        return None
    if (value := numeral(text)) is not None:
        return value
    from flowopt.reading.reader import read_constant

    value = read_constant(text)
    return text if value is None else value


def number(what: str, text: str) -> float:
    value = number_or_text(text)
    if isinstance(value, str):
        raise InputError(f"{what} needs numbers, and {brief(text.strip())} is not one")
    return value


@overload
def point(what: str, text: str) -> list[float]: ...
@overload
def point(what: str, text: None) -> None: ...
def point(what: str, text: str | None) -> list[float] | None:
    """-1.5,2 or (-1.5, 2) or [-1.5 2] or −1.5; 2."""
    return None if text is None else _point(what, Phrase.of(text))


def _point(what: str, phrase: Phrase) -> list[float]:
    inner = phrase.unbracketed()
    if inner.signs[-1:] == [","]:
        inner = inner[:-1]
    pieces = inner.split(",", ";", anywhere=True)
    spaced = any(SPACE in piece.signs for piece in pieces)
    shown = f"{what} {brief(phrase.text)}"
    parted_otherwise = spaced or ";" in inner.signs
    if (_COMMA_IN_DIGITS if parted_otherwise else _COMMA_BEFORE_ZERO).search(inner.text):
        raise InputError(f"{shown} has a decimal comma; write 0.5 for 0,5, and 1000 for 1,000")
    if spaced and "," in inner.signs:
        raise InputError(f"{shown} is parted by both commas and spaces; use commas alone")
    entries = [entry for piece in pieces for entry in piece.split(SPACE, anywhere=True)]
    return [number(what, entry.text) for entry in entries]


def number_or_point(what: str, text: str) -> float | list[float]:
    entries = point(what, text)
    return entries[0] if len(entries) == 1 else entries


def matrix(what: str, text: str) -> float | list[float] | list[list[float]]:
    """A number, a diagonal 1,4, or rows: 2,1;1,2 or [[2, 1], [1, 2]]."""
    lines = Phrase.of(text).unbracketed().split(";", anywhere=True)
    rows = [row for line in lines for row in line.groups()]
    if len(rows) == 1:
        return number_or_point(what, text)
    return [_point(what, row) for row in rows]


def axis(what: str, text: str) -> list[float]:
    """The values 0.1,0.2 or first:last:count or first:last:count:log."""
    fields = [field.text for field in Phrase.of(text).split(":", anywhere=True)]
    if len(fields) == 1:
        return point(what, text)
    logarithmic = fields[3:] == ["log"]
    if len(fields) != 3 and not logarithmic:
        raise InputError(
            f"{what} takes first:last:count or first:last:count:log, not {brief(text)}"
        )
    first, last, count = (real(what, number(what, field)) for field in fields[:3])
    if whole(f"the count in {what}=first:last:count", count, 2) > _LONGEST_AXIS:
        raise InputError(f"{what} is limited to {_LONGEST_AXIS:,} values")
    if first == last:
        raise InputError(f"{what} takes first:last:count, and its first and last are equal")
    if logarithmic and min(first, last) <= 0 <= max(first, last):
        raise InputError(f"{what} is logarithmic, so its ends must have one sign and not be 0")
    import numpy as np

    spacing = np.geomspace if logarithmic else np.linspace
    return [float(f"{value:.{_SURE_DIGITS}g}") for value in spacing(first, last, int(count))]
