"""The grammar with vectors and matrices.

atom    = … | "⟨" sum "," sum "⟩" | "‖" expression "‖" [order] | function of arrays
postfix = {transpose | subscript | "." method "(" arguments ")"}

An array passes through the rules of the grammar as a symbol that stands for it.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable

from flowopt.errors import InputError
from flowopt.reading import glued, sums
from flowopt.reading.grammar import Definition, Parser
from flowopt.reading.matrices import arrays, calls, counts, functions, products, subscripts
from flowopt.reading.matrices.arrays import Array, OpenSize, Value, described
from flowopt.reading.matrices.unknowns import Unknowns, name_of
from flowopt.reading.matrices.words import ENTRYWISE, ArrayText
from flowopt.reading.tokens import BARS, FACTOR_STARTS, GREEK, Token
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import expression as ex
from flowopt.rules.expression import CONDITIONS, Expr
from flowopt.rules.rewriting import symbols

_SIGNS: dict[str, products.Sign] = {ENTRYWISE: ".*", "@": "@", "·": "·", r"\cdot": "·"}
_LETTER = re.compile(rf"{'|'.join(GREEK)}|[^\W\d_]")


class ArrayParser(Parser):
    factor_starts = frozenset({*FACTOR_STARTS, "⟨", "ones"})

    def __init__(
        self, source: ArrayText, vocabulary: Vocabulary, unknowns: Unknowns, counted: dict[str, int]
    ) -> None:
        super().__init__(source, vocabulary)
        self.unknowns = unknowns
        self.counts = counted  # the values of the letters that end ranges
        self.matrices = [name for name, shape in vocabulary.shapes.items() if len(shape) == 2]
        self.arrays: dict[Expr, Array] = {}  # by the symbol that stands for each
        self.rows: set[Expr] = set()  # those that are a row of a matrix of data
        self.norms: set[Expr] = set()
        self.in_bars: dict[Expr, Expr] = {}  # the u of each |u|
        self.faults: list[InputError] = []  # those that a later pass may not have

    def value(self, expr: Expr) -> Value:
        return self.arrays.get(expr, expr)

    def held(self, value: Value) -> Expr:
        """What stands for a value among the rules of the grammar."""
        if not isinstance(value, Array):
            return value
        symbol = ex.symbol("array", str(len(self.arrays)), len(value.shape))
        if value.entry(*arrays.free_indices(value)).op in CONDITIONS:
            symbol = ex.node("lt", (symbol, ex.ZERO), symbol.rank)
        self.arrays[symbol] = value
        return symbol

    def apply(self, token: Token, make: Callable[..., Value], *args: Expr, tests: int = 0) -> Expr:
        """An operation on whole arrays, with its faults marked at the token."""
        return super().build(
            token, lambda *_: self.held(make(*map(self.value, args))), *args, tests=tests
        )

    def are_arrays(self, token: Token, *args: Expr) -> bool:
        """Where only arrays may stand. A number there is a fault, unless it proves to be one."""
        numbers = [arg for arg in args if arg not in self.arrays]
        for number in numbers:
            self.unknowns.wants_vector(number)
        if numbers:
            problem = f"{token.text} takes a vector or a matrix, but here it has a number"
            self.faults.append(self.error(token, problem))
        return not numbers

    def objective(self) -> Definition:
        first = self.next
        try:
            found = self.definition()
        finally:
            for name in self.vectors & self.unknowns.numbers:  # x beside x_i
                self.unknowns.is_vector(name)
        if self.faults:
            raise self.faults[0]
        if found.expr in self.arrays:
            mend = "make it one with sum( ), norm( ) or an inner product such as c^T x"
            if capitals := [name for name in self.unknowns.sizes if name.isupper()]:
                mend += f", or give {capitals[0]} in data= if it is a matrix"
            kind = described(self.arrays[found.expr])
            raise self.error(first, f"an objective is a number, but this is {kind}; {mend}")
        if strays := symbols([found.expr], "array"):
            kind = described(self.arrays.get(strays[0], ex.ONE))
            raise self.error(first, f"a subscript or an end of a sum is one number, and not {kind}")
        return found

    def build(self, token: Token, make: Callable[..., Expr], *args: Expr, tests: int = 0) -> Expr:
        if make in (ex.multiply, ex.matmul):
            return self._product(token, *args)
        is_power, is_sum = make == self.constants.power, make == self.constants.total
        if is_power and args[0] in self.norms and args[1] not in self.arrays:
            return super().build(token, lambda *pair: make(*functions.unrooted(*pair)), *args)
        numbers = [arg for arg in args if arg not in self.arrays]
        if len(numbers) == len(args):
            return super().build(token, make, *args, tests=tests)
        self.unknowns.meets_array(numbers, added=is_sum)
        if is_power and token.text not in (".^", "**") and args[0].rank == ex.MATRIX:
            mend = (
                "write A A for the matrix product or A.^2 for each entry; an inverse goes in data="
            )
            raise self.error(token, f"a power of a matrix is ambiguous; {mend}")
        if token.kind == "√" and self._begins_inner_product(args[0]):
            raise self.error(token, "the root may end in two places; write √(u^T v) or (√u)^T v")
        if make is ex.divide:
            self._refuse_split_divisor(token, *args)
            divide = functools.partial(products.divide, by_entries=token.text == "./")
            return self.apply(token, divide, *args)
        if make is ex.negate:
            return self.apply(token, products.negate, *args)
        way = products.add if is_sum else arrays.entrywise
        return self.apply(token, functools.partial(way, make), *args, tests=tests)

    def _begins_inner_product(self, array: Expr) -> bool:
        """Of the array that was just read."""
        goes_on = self.next.kind == "*" or self.next.kind in self.factor_starts
        is_row = self.arrays[array].stance == "row"
        return _SIGNS.get(self.next.text) in ("@", "·") or (goes_on and is_row)

    def _refuse_split_divisor(self, token: Token, top: Expr, bottom: Expr) -> None:
        """From left to right, 1/x^T x would divide by each entry of x^T."""
        if token.text == "/" and top not in self.arrays and self._begins_inner_product(bottom):
            mend = "write a/(u^T v) to divide by the product, or (a/u)^T v"
            raise self.error(token, f"the divisor may end in two places; {mend}")

    def _doubt_forgotten_matrix(self, factor: Expr) -> None:
        """The B of B x, which is not in the data."""
        name = name_of(factor)
        if name in self.met and name not in self.names and len(name) == 1 and name.isupper():
            mend = "if it is a matrix, give it in data="
            self.doubt([(self.met[name][0], f"{name} is read as one unknown number; {mend}")])

    def _product(self, token: Token, left: Expr, right: Expr) -> Expr:
        sign = _SIGNS.get(token.text, "*")
        if token.kind not in ("*", "@") and not self.rows.isdisjoint((left, right)):
            sign = "·" if left.rank == right.rank == ex.VECTOR else sign  # as in A_i x
        if sign == "@" and not self.are_arrays(token, left, right):
            sign = "*"
        if left not in self.arrays and right not in self.arrays:
            return super().build(token, ex.multiply, left, right)
        self._doubt_forgotten_matrix(right if left in self.arrays else left)
        first = self.arrays.get(left)
        if first and sign != ".*" and (first.is_matrix or first.stance == "row"):
            self.unknowns.is_geometric = True
            self.unknowns.is_vector(name_of(right))
        if not (first and first.name.isupper() and sign != ".*"):  # A x, where A has one column
            self.unknowns.meets_array([u for u in (left, right) if u not in self.arrays], False)
        result = self.apply(token, functools.partial(products.multiply, sign), left, right)
        if not self.rows.isdisjoint((left, right)) and ex.SCALAR in (left.rank, right.rank):
            self.rows.add(result)
        return result

    def juxtaposed(self, after_bars: bool = False) -> bool:
        is_inner_product = self.next.kind == "<" and not self.open  # no objective is a comparison
        return is_inner_product or super().juxtaposed(after_bars)

    def atom(self) -> Expr:
        token = self.next
        if token.kind in BARS:
            return calls.between_bars(self)
        if token.kind in ("⟨", "<"):
            return calls.inner_product(self)
        if token.kind == "entry" and (matrix := subscripts.matrix_of(self)):
            return subscripts.of_matrix(self, matrix)
        if token.kind == "reduction":
            subscripts.restore_upper_end(self)
        if self.accept("ones"):
            return self.held(arrays.filled(ex.ONE, OpenSize()))
        if calls.is_call(self) and not sums.has_listed_range(self):
            return calls.call(self, self.take(), [])
        return super().atom()

    def settle_name(self) -> None:
        subscripts.capitalise_entry(self)
        super().settle_name()

    def postfix(self, atom: Expr) -> Expr:
        atom = super().postfix(atom)
        while mark := self.accept("transpose", "method", "subscript"):
            if mark.kind == "method":
                atom = calls.call(self, mark, [atom])
            elif mark.kind == "subscript":
                atom = subscripts.of_brackets(self, mark, atom)
            else:
                atom = self._transposed(mark, atom)
        return atom

    def _transposed(self, mark: Token, atom: Expr) -> Expr:
        if mark.text.strip("^{ }") == "T" and "T" in self.names:
            if atom in self.arrays:
                mend = r"write ^\top for the transpose, or ^(T) for the power"
                raise self.error(mark, f"^T is ambiguous, since T is declared; {mend}")
            self.unknowns.meets_array([atom], added=False)
            return self.build(mark, self.constants.power, atom, self.names["T"])
        if atom is ex.ONE:
            atom = self.held(arrays.filled(ex.ONE, OpenSize()))
        self.unknowns.is_geometric = True
        if not self.are_arrays(mark, atom):
            return atom
        return self.apply(mark, arrays.transposed, atom)

    def check_end(self, end: list[Token], index: Expr, term: Expr) -> None:
        counts.settle(self, end, index, term)

    def is_count(self, name: str) -> bool:
        return name in self.counts or super().is_count(name)

    def meaning(self, token: Token) -> Expr:
        if token.text in self.counts and token.text not in self.indices:
            return ex.constant(self.counts[token.text])
        return super().meaning(token)

    def is_factor(self, name: str) -> bool:
        return name in self.vocabulary.shapes or super().is_factor(name)

    def is_function(self, token: Token, following: Token) -> bool:
        is_data = token.kind == "name" and token.text in self.vocabulary.shapes
        return not is_data and super().is_function(token, following)

    def is_euler(self) -> bool:
        return "e" not in self.vocabulary.shapes and super().is_euler()

    def products(self, name: str) -> list[glued.Factors]:
        """Ax is a product, if A is a matrix and Ax is not declared."""
        if calls.is_call(self) or name in self.vocabulary.shapes:
            return []
        if ways := super().products(name):
            return ways
        if name == 2 * name[0] and name not in self.names and self.peek(1).kind == "transpose":
            return [(name[0], name[0])]  # the outer product xx^T
        if name in self.names or not name.startswith(tuple(self.matrices)):
            return []
        ways = glued.products(name, lambda p: self.is_factor(p) or bool(_LETTER.fullmatch(p)))
        return [way for way in ways if all(piece in self.matrices for piece in way[:-1])]

    def name(self, token: Token) -> Expr:
        name = token.text
        if self.is_count(name):
            return super().name(token)
        if token.kind == "name" and (shape := self.vocabulary.shapes.get(name)):
            return self.held(arrays.given(name, shape))
        if name == "I" and self.matrices and name not in self.names:
            return self.held(arrays.identity(OpenSize()))
        if name in self.unknowns.sizes:
            return self.held(arrays.unknown(name, self.unknowns.sizes[name]))
        stem = name.removesuffix("_0")
        if stem in self.unknowns.sizes and self.source.text.startswith(f"{stem}[", token.start):
            raise self.error(token, f"the entries of a vector count from 1; the first is {stem}_1")
        meaning = super().name(token)
        if unknown := name_of(meaning):
            self.unknowns.numbers.add(unknown)
        return meaning
