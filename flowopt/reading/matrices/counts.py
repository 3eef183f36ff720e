"""Letters that end a range and that nothing declares, such as the m of a sum over m rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from flowopt.reading import entries, ranges
from flowopt.reading.matrices.unknowns import UnsettledError
from flowopt.reading.tokens import Token
from flowopt.rules.expression import Expr, walk

if TYPE_CHECKING:
    from flowopt.reading.matrices.parser import ArrayParser

_DIMENSIONS = ("d", "D", "N")  # what papers call the number of variables, apart from n
_COUNTS = (*_DIMENSIONS, "m", "p", "q", "J", "K", "L", "M", "P", "T")  # no index, and no unknown


class Counted(Exception):
    """A letter has got its value, so the formula is to be read again."""

    def __init__(self, letter: str, value: int) -> None:
        self.letter, self.value = letter, value


def settle(parser: ArrayParser, end: list[Token], index: Expr, term: Expr) -> None:
    """Give a letter among the tokens of an upper end the length that the index runs through."""
    inside = [token for token in end if token.kind not in ("{", "}", "(", ")")]
    of_data = ranges.data_lengths(parser, index, term)
    vectors = {e.data for e in walk([term]) if e.op == "entry" and index in e.loose}
    for token in inside:
        letter = token.text
        if token.kind != "name" or letter in parser.names or letter in parser.indices:
            continue
        if letter in parser.counts:
            if len(inside) == 1:
                _refuse_another_length(parser, token, of_data, vectors)
        elif letter == "n":
            _settle_n(parser, token, of_data, is_alone=len(inside) == 1)
        elif letter in _COUNTS and len(inside) == len(of_data) == 1:
            raise Counted(letter, min(of_data))
        elif letter in _DIMENSIONS and (size := _dimension(parser, vectors)):
            raise Counted(letter, size)
    entries.refuse_variables(parser, end)


def _settle_n(parser: ArrayParser, token: Token, of_data: set[int], is_alone: bool) -> None:
    """It is the number of variables, unless it has no value and runs through the rows."""
    size = parser.vocabulary.size
    if size is not None:
        if is_alone and (rows := max(of_data, default=0)) > size:
            mend = f"for all of them leave the upper end out, or write {rows}"
            parser.doubt([(token, f"n is {size}, but the data have {rows} entries here; {mend}")])
        return
    columns = {parser.vocabulary.shapes[name][1] for name in parser.matrices}
    if not columns or of_data <= columns:
        return
    if is_alone and len(of_data) == 1:
        raise Counted("n", min(of_data))
    problem = "n may count the unknowns or the rows; write the upper end as a number"
    raise UnsettledError(str(parser.error(token, problem)))


def _refuse_another_length(
    parser: ArrayParser, token: Token, of_data: set[int], vectors: set[str]
) -> None:
    value = parser.counts[token.text]
    known = {parser.unknowns.lengths.get(name) for name in vectors} - {None}
    if (of_data | known) - {value} or (token.text == "n" and vectors and not of_data):
        problem = f"{token.text} is {value} in another sum, but counts something else here"
        raise parser.error(token, f"{problem}; give each length its own letter")


def _dimension(parser: ArrayParser, vectors: set[str]) -> int | None:
    """The length of these unknown vectors, unless another letter stands for it already."""
    size = parser.vocabulary.size
    lengths = {parser.unknowns.lengths.get(name) or size for name in vectors}
    if len(lengths) != 1 or lengths <= {*parser.counts.values()}:
        return None
    if size is not None and any(token.text == "n" for token in parser.source.tokens()):
        return None
    return lengths.pop()
