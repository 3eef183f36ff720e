"""Whether the * after a name marks an optimum, as in x*, or multiplies."""

from __future__ import annotations

from flowopt.reading.cursor import MAX_DEPTH, Cursor
from flowopt.reading.tokens import BARS, FACTOR_STARTS


def starred(name: str) -> str:
    """The spelling that is never in doubt."""
    return f"{name}_star"


def is_starred(cursor: Cursor) -> bool:
    """Of the name that is next. A plain * multiplies wherever a factor follows it."""
    star = cursor.peek(1)
    if star.kind == "star":
        return True
    if star.text != "*" or cursor.source.text[star.start - 1].isspace():
        return False
    following = cursor.peek(2).kind
    if following in BARS:
        if following != cursor.innermost:
            return False
        return _is_subtracted_from_itself(cursor) or not _starts_factor(cursor, _past_bars(cursor))
    if following == "-" and _is_subtracted_from_itself(cursor):
        return True
    return not _starts_factor(cursor, 2)


def _starts_factor(cursor: Cursor, ahead: int) -> bool:
    """A minus does so if no space follows it, as in x*-y."""
    token = cursor.peek(ahead)
    if token.kind == "-":
        return not cursor.source.text[token.end : token.end + 1].isspace()
    return token.kind in FACTOR_STARTS


def _past_bars(cursor: Cursor) -> int:
    """How far ahead the first token is that follows the star and the bars after it."""
    ahead = 2
    while cursor.peek(ahead).kind in BARS and ahead <= MAX_DEPTH:
        ahead += 1
    return ahead


def _is_subtracted_from_itself(cursor: Cursor) -> bool:
    """As in x - x* and 2x - 2x*."""
    name = cursor.next
    before = cursor.tokens[max(cursor.position - 3, 0) : cursor.position]
    if before and before[-1].text.isdecimal() and before[-1].end == name.start:
        before.pop()
    if [token.kind for token in before[-2:]] != ["name", "-"]:
        return False
    return name.text == (before[-2].cut_from or before[-2].text)
