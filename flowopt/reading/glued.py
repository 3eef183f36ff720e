"""Names that are products typed without a sign, such as xy, sinx and x_1x_2."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Container, Iterator, Sequence

from flowopt.reading.builtins import BUILTINS
from flowopt.reading.tokens import GREEK

_LONGEST = 24  # a longer name is a word, and the ways to cut it are too many to try
_MOST_WAYS = 50  # their number can double with each letter, and two show an ambiguity
_LETTER = rf"(?:{'|'.join(GREEK)}|[^\W\d_])"
_SYMBOL = re.compile(rf"{_LETTER}(?:_?[0-9]+|_[ijkmn])?")
_ENTRY = re.compile(rf"{_LETTER}_[0-9]+")
_LETTERED_ENTRIES = re.compile(r"([^\W\d_])_[ijk](?:\1_[ijk])+")  # x_ix_j, but not v_in_i
_COORDINATE = re.compile(r"(?:[xyzθ]|theta)(?:_?[0-9]+)?|pi")
_NOT_COEFFICIENTS = ("d", "v", "Δ", "δ", "Delta", "delta")  # dx is a change, and vx a velocity
_WORDS = ("Re", "hi", "rate", "cost", "sink", "sing", "sins", "sine", "tank", "tang")
_USUAL_PRODUCTS = ("ab", "uv", "pq", "kt", "ωt", "λt")
_OF_ANGLES = ("sin", "cos", "tan")  # sina is a sine, but loga may well be a variable

Factors = tuple[str, ...]


def is_function(piece: str) -> bool:
    known = BUILTINS.get(piece[:1].lower() + piece[1:])
    return known is not None and known.least == 1 and piece != "not"


def entries(name: str) -> Factors:
    """The factors of x_1x_2, which can only be a product; nothing for any other name."""
    if name.count("_") < 2:
        return ()
    if _LETTERED_ENTRIES.fullmatch(name):
        return tuple(re.findall("...", name))
    found = tuple(_ENTRY.findall(name))
    return found if "".join(found) == name else ()


def products(name: str, is_factor: Callable[[str], bool], called: bool = False) -> list[Factors]:
    """The ways to read a name as factors and functions. It may end in a function if `called`."""

    def cuts(rest: str, before: str) -> Iterator[Factors]:
        if not rest and (called or is_factor(before) or before.isdecimal()):
            yield ()
        for end in range(1, len(rest) + 1):
            piece = rest[:end]
            number = piece.isascii() and piece.isdecimal() and is_function(before)
            if number or is_function(piece) or (is_factor(piece) and piece != before):
                yield from ((piece, *others) for others in cuts(rest[end:], piece))

    if len(name) > _LONGEST or name in GREEK:
        return []
    ways = itertools.islice(cuts(name, ""), _MOST_WAYS)
    return [factors for factors in ways if len(factors) > 1]


def likely_product(
    name: str, others: Container[str], idle: Container[str], raised: bool
) -> Factors | None:
    """The product that an undeclared name probably stands for. A word gives None.

    `others` are the other names in sight, and `idle` the parameters that the formula lacks.
    `raised` says that the name has an exponent that is more than a number, as in xe^(-x).
    """

    def expected(piece: str, before: str) -> bool:
        if piece in others or _COORDINATE.fullmatch(piece):
            return True
        if is_function(piece) or piece.isdecimal():
            return True
        return before in _OF_ANGLES or (piece == "t" and is_function(before))

    def convincing(factors: Factors) -> bool:
        if factors[-1] == "e" and raised:
            return len(factors) == 2 or convincing(factors[:-1])
        first, *rest = factors
        pairs = itertools.pairwise(("", *factors))
        strange = [piece for before, piece in pairs if not expected(piece, before)]
        if not strange:
            return True
        if len(factors) == 2 and len(strange) == 1 and any(piece in idle for piece in factors):
            return True
        if len(name) == 2 and len(strange) == 1 and ord(name[1]) - ord(name[0]) == 1:
            return True  # neighbours, as in a^2 + 2ab
        if strange != [first] or first in _NOT_COEFFICIENTS:
            return False
        if any(first + axis in others for axis in "xyz" if first + axis != name):
            return False  # the entries px and py of one vector
        return is_function(rest[0]) or rest == ["t"] or all(map(_COORDINATE.fullmatch, rest))

    if _SYMBOL.fullmatch(name) or name in _WORDS:
        return None
    if name in _USUAL_PRODUCTS:
        return tuple(name)
    ways = products(name, lambda piece: piece in others or bool(_SYMBOL.fullmatch(piece)))
    return min(filter(convincing, ways), key=len, default=None)


def spelled(factors: Sequence[str]) -> str:
    """x*sin(2*y) for x, sin, 2, y."""
    text, closing = "", ""
    for before, piece in itertools.pairwise(("", *factors)):
        if is_function(piece) and not is_function(before):
            text, closing = text + closing, ""
        if before and not is_function(before):
            text += "*"
        text += piece
        if is_function(piece):
            text, closing = f"{text}(", f"{closing})"
    return text + closing
