"""LaTeX as a tree of groups, and how wide TeX sets it."""

from __future__ import annotations

import re
import string
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

_DEEPEST = 60  # groups within groups: beyond any formula that is read, and within Python's stack
_TOKEN = re.compile(
    r"\\(?:mathrm|operatorname|text)\{[^{}]*\}"
    r"|\\(?:left|right)(?![a-zA-Z])(?:\\[a-zA-Z]+|\\?.)"
    r"|\\[a-zA-Z]+|\\?.",
    re.DOTALL,
)
_SIDE = re.compile(r"\\(left|right)(?![a-zA-Z])")
_WORD = re.compile(r"\\(?:mathrm|operatorname|text)\{(.*)\}")

# Widths are in ems of Computer Modern, rounded up.
_WIDTHS = {
    **dict.fromkeys(string.ascii_uppercase, 0.85),
    **dict.fromkeys(string.digits + "acegorsvyz/*", 0.5),
    **dict.fromkeys(["i", "j", "l", "t", "(", ")", ",", ";", r"\ "], 0.42),
    **dict.fromkeys([".", "[", "]", "|", "'"], 0.28),
    **dict.fromkeys(["m", "w", r"\nabla", r"\Delta", r"\top"], 0.85),
    **dict.fromkeys([" ", r"\dot", r"\ddot", r"\bar"], 0.0),
    **dict.fromkeys(["M", "W", r"\quad", r"\infty", r"\sqrt"], 1.05),
    **dict.fromkeys([r"\sum", r"\prod", r"\int", r"\max", r"\qquad", r"\ldots"], 2.0),
    **dict.fromkeys([r"\sin", r"\cos", r"\tan", r"\log", r"\exp", r"\min"], 1.7),
    r"\,": 0.17,
}
_OPERATORS = {
    **dict.fromkeys(["+", "-", r"\odot", r"\wedge", r"\vee", r"\cdot"], 0.78),
    **dict.fromkeys(["=", "<", ">", r"\leq", r"\geq", r"\approx", r"\leftarrow"], 0.95),
}
_LETTER = 0.6  # and whatever else is not listed
_UPRIGHT_LETTER = 0.52
_AROUND_OPERATOR = 0.45
_STRETCHED_BRACKET = 0.6  # with the thin space that TeX puts beside it
_AROUND_FRACTION = 0.44
_SCRIPT_SIZE = 0.72


@dataclass(frozen=True)
class Group:
    """What stands between braces or brackets."""

    opening: str
    inside: tuple[Item, ...]
    closing: str

    @cached_property
    def width(self) -> float:
        if self.opening == "{":
            return width(self.inside)
        bracket = _STRETCHED_BRACKET if _SIDE.match(self.opening) else _WIDTHS[self.opening]
        return width(self.inside) + 2 * bracket


Item: TypeAlias = "str | Group"


def parsed(latex: str) -> list[Item] | None:
    """None if its groups do not balance, or lie too deep."""
    unclosed: list[tuple[str, list[Item]]] = [("", [])]
    for token in _TOKEN.findall(latex):
        side = found[1] if (found := _SIDE.match(token)) else None
        if token in ("{", "[", "(") or side == "left":
            unclosed.append((token, []))
        elif token in ("}", "]", ")") or side == "right":
            opening, inside = unclosed.pop()
            if not unclosed:
                return None
            unclosed[-1][1].append(Group(opening, tuple(inside), token))
        else:
            unclosed[-1][1].append(token)
        if len(unclosed) > _DEEPEST:
            return None
    return unclosed[0][1] if len(unclosed) == 1 else None


def source(items: Sequence[Item]) -> str:
    return "".join(
        item if isinstance(item, str) else item.opening + source(item.inside) + item.closing
        for item in items
    )


def width(items: Sequence[Item]) -> float:
    """An estimate in ems, which errs on the wide side."""
    total, at = 0.0, 0
    while at < len(items):
        item, following = items[at], items[at + 1 : at + 3]
        if item == r"\frac":
            total += max(map(_own_width, following), default=0) + _AROUND_FRACTION
            at += 2
        elif item in ("^", "_"):
            total += _SCRIPT_SIZE * sum(map(_script_width, following[:1]))
            at += 1
        else:
            total += _own_width(item)
        at += 1
    return total


def _own_width(item: Item) -> float:
    if isinstance(item, Group):
        return item.width
    if item in _OPERATORS:
        return _OPERATORS[item] + _AROUND_OPERATOR
    if word := _WORD.fullmatch(item):
        return _UPRIGHT_LETTER * len(word[1])
    return _WIDTHS.get(item, _LETTER)


def _script_width(item: Item) -> float:
    """Operators have no space round them there."""
    inside = item.inside if isinstance(item, Group) else ()
    return _own_width(item) - _AROUND_OPERATOR * sum(
        part in _OPERATORS for part in inside if isinstance(part, str)
    )
