"""Which unknowns are vectors, and how long. Their use shows it, so a formula is read in passes."""

from __future__ import annotations

import re
from collections.abc import Iterable

from flowopt.errors import InputError, listing, warn
from flowopt.reading.matrices.arrays import OpenSize, Size
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules.expression import Expr, walk

USUAL_VECTOR = "x"
_NUMBERED = re.compile(r".*_[0-9]+")


class UnsettledError(InputError):
    """Text with two likely meanings, between which a length from the data must not decide."""


def name_of(expr: Expr) -> str | None:
    """Of an unknown that stands alone, and may therefore be a vector."""
    if expr.op != "symbol" or expr.data[0] != "variable" or _NUMBERED.fullmatch(expr.data[1]):
        return None
    return str(expr.data[1])


def _names_in(exprs: Iterable[Expr]) -> set[str]:
    """But not within a sum over an index, whose value is a number."""
    return {name for expr in walk(exprs, lambda e: e.op == "sum") if (name := name_of(expr))}


class Unknowns:
    """What one pass knows, and what it sees. Until shown otherwise, an unknown is a number."""

    def __init__(self, vocabulary: Vocabulary, lengths: dict[str, int | None]) -> None:
        self.vocabulary = vocabulary
        self.lengths = lengths
        self.sizes: dict[str, Size] = {
            name: length or OpenSize(name) for name, length in lengths.items()
        }
        self.numbers: set[str] = set()  # the unknowns that this pass reads as numbers
        self.is_geometric = False  # whether there is a norm, a transpose or a matrix product
        self._evident: set[str] = set()
        self._wanted: list[set[str]] = []
        self._beside: set[str] = set()
        self._added: set[str] = set()

    def is_vector(self, name: str | None) -> None:
        """Note a name that stands where only a vector would, as x does in A x."""
        if name:
            self._evident.add(name)

    def wants_vector(self, expr: Expr) -> None:
        """Note a number that stands where a vector should, as in sum(exp(x))."""
        self.is_vector(name_of(expr))
        self._wanted.append(_names_in([expr]))

    def meets_array(self, numbers: list[Expr], added: bool) -> None:
        """Note the numbers that are spread over the entries of an array."""
        self._beside |= _names_in(numbers)
        if added:
            bare = (term.args[0] if term.op == "neg" else term for term in numbers)
            self._added.update(filter(None, map(name_of, bare)))

    def improved(self, failed: bool) -> dict[str, int | None] | None:
        """The lengths for another pass; None if this one has shown nothing new."""
        lengths = {
            name: size if isinstance(size, int) else size.found for name, size in self.sizes.items()
        }
        new = self._evident.difference(lengths)
        if not new and lengths == self.lengths:
            new = self._likely(failed).difference(lengths)
        lengths |= dict.fromkeys(sorted(new), self.vocabulary.size)
        return None if lengths == self.lengths else lengths

    def _likely(self, failed: bool) -> set[str]:
        """The vectors by custom, where nothing is evident."""
        is_sized = self.vocabulary.size is not None
        free = self.numbers if is_sized else self.numbers.difference(self.vocabulary.names)
        among_arrays = self._beside.union(*self._wanted) & free
        if USUAL_VECTOR in among_arrays and (is_sized or "y" not in self.numbers):
            return {USUAL_VECTOR}
        if only := {name for names in self._wanted if len(names) == 1 for name in names} & free:
            return only
        if self.lengths:
            return set()
        if is_sized:
            return next((s for s in (among_arrays, self._added) if len(s) == 1), set())
        if len(self.numbers) == 1 and (failed or (self.is_geometric and self._added)):
            return among_arrays
        return set()

    def check(self) -> None:
        """Refuse what the last pass has left open."""
        if open_ := [name for name, length in self.lengths.items() if length is None]:
            raise InputError(
                f"{open_[0]} is used as a vector, but nothing shows its length; give it, as in n=10"
            )
        if self.lengths and "n" in self.numbers.difference(self.vocabulary.names):
            lengths = {length for shape in self.vocabulary.shapes.values() for length in shape}
            raise (UnsettledError if len(lengths) > 1 else InputError)(
                "n may count the unknowns or the rows; give n= for the length of the unknown "
                "vector, or write len(b) for that of a vector b of data"
            )
        if self.lengths:
            self._doubt_forgotten_vector()
            if "m" in self.numbers.difference(self.vocabulary.names) and self.vocabulary.shapes:
                warn("m is read as an unknown; for the length of a vector b of data write len(b)")
            return
        if self.vocabulary.size is not None and self._added:
            raise InputError(
                f"n= is the length of an unknown vector, which may be any of "
                f"{listing(sorted(self._added))}; call the vector x, or sum over its entries"
            )
        if len(self.numbers) == 1 and (doubtful := self._added.difference(self.vocabulary.names)):
            [name] = doubtful
            raise UnsettledError(
                f"{name} may be a number or a vector; give variables=[{name!r}] for a number, "
                "or its length as n= for a vector"
            )

    def _doubt_forgotten_vector(self) -> None:
        """The b of A x − b, where the data have a matrix and no vector."""
        ranks = {len(shape) for shape in self.vocabulary.shapes.values()}
        added = self._added.difference(self.vocabulary.names, self.lengths)
        if added and 2 in ranks and 1 not in ranks:
            name = min(added)
            warn(f"{name} is read as one unknown number; if it is a vector, give it in data=")
