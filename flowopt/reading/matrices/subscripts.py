"""Where arrays meet sums over an index: the row a_i of A, and the entry (A x)_i."""

from __future__ import annotations

from typing import TYPE_CHECKING

from flowopt.reading import entries
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.matrices import arrays
from flowopt.reading.matrices.arrays import Array, described
from flowopt.reading.matrices.unknowns import USUAL_VECTOR
from flowopt.reading.tokens import Token
from flowopt.rules.expression import Expr
from flowopt.rules.functions import maximum

if TYPE_CHECKING:
    from flowopt.reading.matrices.parser import ArrayParser

_BESIDE_VECTORS = ("transpose", "@", "⟨", "⟩")
_DOTS = ("·", r"\cdot")


def matrix_of(parser: ArrayParser) -> str | None:
    """The matrix of which a row or an entry is next. Papers write those of A with a small a."""
    stem = parser.next.text
    if stem in parser.vocabulary.shapes:
        return stem if stem in parser.matrices else None
    if stem.upper() not in parser.matrices or stem in parser.names or stem in parser.unknowns.sizes:
        return None
    if stem == USUAL_VECTOR:  # a row of X only where a number would not stand
        neighbours = parser.tokens[max(parser.position - 1, 0)], parser.peek(_past_brackets(parser))
        if not any(token.kind in _BESIDE_VECTORS or token.text in _DOTS for token in neighbours):
            return None
    return stem.upper()


def capitalise_entry(parser: ArrayParser) -> None:
    """If a_{ij} is next, it is an entry of A, and not a_i times j."""
    token = parser.next
    stem, subscript = entries.parts(token.text)
    if token.kind != "name" or stem in parser.vocabulary.shapes or len(subscript) != 2:
        return
    if stem.upper() in parser.matrices and all(i in parser.indices for i in subscript):
        parser.replace_next([token._replace(text=f"{stem.upper()}_{subscript}")])


def _past_brackets(parser: ArrayParser, ahead: int = 1) -> int:
    """How far ahead the token is that follows the brackets which open so far ahead."""
    depth = 0
    while (kind := parser.peek(ahead).kind) != "end":
        depth += (kind in CLOSERS) - (kind in CLOSERS.values())
        ahead += 1
        if depth <= 0:
            break
    return ahead


def of_matrix(parser: ArrayParser, name: str) -> Expr:
    token = parser.take()
    return _picked(parser, token, arrays.given(name, parser.vocabulary.shapes[name]))


def of_brackets(parser: ArrayParser, mark: Token, atom: Expr) -> Expr:
    """(A x)_i, or the positive part (u)_+."""
    if mark.text == "_+":
        return parser.build(mark, lambda u: maximum(0, u), atom)
    if parser.are_arrays(mark, atom):
        return _picked(parser, mark, parser.arrays[atom])
    _subscripts(parser)
    return atom


def _picked(parser: ArrayParser, token: Token, array: Array) -> Expr:
    subscripts = _subscripts(parser)
    if len(subscripts) > len(array.shape):
        raise parser.error(token, f"{described(array)} cannot take {len(subscripts)} subscripts")
    if len(subscripts) == len(array.shape):
        return array.entry(*subscripts)
    row = parser.held(arrays.row(array, *subscripts))
    parser.rows.add(row)
    return row


def _subscripts(parser: ArrayParser) -> list[Expr]:
    opening = parser.take()
    parser.enter(opening, opening.kind)
    found = [entries.whole_number(parser)]
    while parser.accept(","):
        found.append(entries.whole_number(parser))
    parser.expect(CLOSERS[opening.kind])
    parser.leave()
    return found


def restore_upper_end(parser: ArrayParser) -> None:
    """The ^T of the sum that is next is its upper end, and no transpose."""
    ahead = _past_brackets(parser, 2) if parser.peek(1).kind == "_" else 1
    mark = parser.peek(ahead)
    if mark.kind == "transpose" and mark.text.strip("^{ }") == "T":
        before = [parser.peek(k) for k in range(ahead)]
        end = [Token("^", "^", mark.start), Token("name", "T", mark.start + 1)]
        parser.replace_next([*before, *end], count=ahead + 1)


def has_own_index(parser: ArrayParser) -> bool:
    """Of the call that is next, as in sum(x_i^2) but not sum(x^2)."""
    for ahead in range(2, _past_brackets(parser)):
        token = parser.peek(ahead)
        if token.kind == "reduction":
            break
        subscript = entries.parts(token.text)[1] if token.kind == "name" else ""
        if token.kind == "[":
            subscript = parser.peek(ahead + 1).text
        is_free = subscript[:1] in ("i", "j", "k", "l") and subscript[0] not in parser.indices
        if (
            is_free
            and token.text not in parser.names
            and token.text not in parser.vocabulary.shapes
        ):
            return True
    return False
