"""The way in for an objective that has `n=` or `data=`."""

from __future__ import annotations

from flowopt.errors import InputError
from flowopt.reading.grammar import Definition
from flowopt.reading.matrices.counts import Counted
from flowopt.reading.matrices.parser import ArrayParser
from flowopt.reading.matrices.unknowns import Unknowns, UnsettledError
from flowopt.reading.matrices.words import ArrayText
from flowopt.reading.reader import parsed
from flowopt.reading.vocabularies import Vocabulary

MAX_PASSES = 20  # each finds a vector or a length, and most find all of them at once


class _ReadAgain(Exception):
    def __init__(self, lengths: dict[str, int | None]) -> None:
        self.lengths = lengths


def read_with_arrays(text: str, vocabulary: Vocabulary, what: str = "the formula") -> Definition:
    """A scalar formula, in which every vector and matrix has become sums over its entries."""
    source = ArrayText(text, what)
    lengths: dict[str, int | None] = {}
    counts: dict[str, int] = {}
    for _ in range(MAX_PASSES):
        parser = ArrayParser(source, vocabulary, Unknowns(vocabulary, lengths), counts)
        try:
            return parsed(parser, _one_pass)
        except Counted as found:
            counts[found.letter] = found.value
        except InputError as error:
            if "n" in counts:  # as the rows, so the number of columns must not be tried for it
                raise UnsettledError(str(error)) from None
            raise
        except _ReadAgain as again:
            lengths = again.lengths
    raise InputError(f"{what} has too many unknown vectors whose lengths depend on one another")


def _one_pass(parser: ArrayParser) -> Definition:
    try:
        found = parser.objective()
    except InputError:
        if lengths := parser.unknowns.improved(failed=True):
            raise _ReadAgain(lengths) from None
        raise
    if lengths := parser.unknowns.improved(failed=False):
        raise _ReadAgain(lengths)
    parser.unknowns.check()
    return found
