"""SymPy's sums, indexed names and matrix expressions, as the nodes that text gives."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from flowopt.errors import InputError, brief
from flowopt.reading.matrices import arrays, products
from flowopt.reading.matrices.arrays import Array, Value
from flowopt.reading.matrices.functions import OF_ARRAYS
from flowopt.reading.vocabularies import Vocabulary, variable
from flowopt.rules import expression as ex
from flowopt.rules import indexed, nesting
from flowopt.rules.bridge import from_sympy
from flowopt.rules.expression import Expr

_MOST_LISTED = 200  # terms, which SymPy writes out in a moment; they keep the caller's symbols
_REDUCTIONS = (sympy.Sum, sympy.Product)

Leaves = Mapping[sympy.Basic, Expr]


def needs_indices(formula: object, vocabulary: Vocabulary) -> bool:
    """Whether this is SymPy with a matrix, with data, or with a sum too long to write out."""
    if not isinstance(formula, sympy.Basic):
        return False
    if vocabulary.shapes or vocabulary.size is not None:
        return True
    parts = [*nesting.inside_out(formula)]
    if any(isinstance(part, sympy.MatrixSymbol) for part in parts):
        return True
    limits = {limit for part in parts if isinstance(part, _REDUCTIONS) for limit in part.limits}
    if not limits or not any(isinstance(part, sympy.Indexed) for part in parts):
        return False  # without subscripts, SymPy may know a closed form
    if any(end.free_symbols - {i for i, *_ in limits} for _, *ends in limits for end in ends):
        return True
    counts = (high - low + 1 for _, low, high in limits)
    return math.prod(int(count) for count in counts if count.is_Integer) > _MOST_LISTED


def refuse_n_as_rows(
    formula: sympy.Basic, shapes: Mapping[str, tuple[int, ...]], size: int
) -> None:
    """Before n is taken as this size, since a sum to n through longer data would stop short."""
    limits = (limit for total in formula.atoms(*_REDUCTIONS) for limit in total.limits)
    to_n = [i for i, _, high in limits if any(leaf.name == "n" for leaf in high.free_symbols)]
    for entry in formula.atoms(sympy.Indexed):
        for subscript, length in zip(entry.indices, shapes.get(entry.base.name, ()), strict=False):
            if length > size and subscript.has(*to_n):
                raise InputError(
                    f"n may count the {size} unknowns or the {length} rows of {entry.base.name}; "
                    "write the upper end as a number"
                )


def read_symbolic(formula: sympy.Basic, vocabulary: Vocabulary) -> Expr:
    """The scalar that the formula is. An array is data if it is in `data=`, and else unknown."""
    try:
        value = _Reader(formula, vocabulary).value(formula, {})
    except RecursionError:
        raise nesting.too_deep() from None
    if isinstance(value, Array):
        raise InputError(f"an objective is a number, but this is {arrays.described(value)}")
    return value


class _Reader:
    def __init__(self, formula: sympy.Basic, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.shapes = vocabulary.shapes
        self.sizes: dict[sympy.Basic, int] = {}  # of the symbols in shapes and limits
        if vocabulary.size is not None and "n" not in vocabulary.names:
            named_n = (leaf for leaf in formula.atoms(sympy.Symbol) if leaf.name == "n")
            self.sizes = dict.fromkeys(named_n, vocabulary.size)
        for array in sorted(formula.atoms(sympy.MatrixSymbol, sympy.IndexedBase), key=str):
            self._match_shape(array)
        self.first = 1 if self._counts_from_one(formula) else 0

    def _match_shape(self, array: sympy.Basic) -> None:
        """With that of its data, which gives each symbol in it a value."""
        actual = self.shapes.get(array.name)
        if actual is None or array.shape is None:
            return
        if len(actual) == 1 and len(array.shape) == 2:
            actual = (1, *actual) if array.shape[0] == 1 else (*actual, 1)
        for size, length in zip(array.shape, actual, strict=False):
            if size.is_symbol:
                self.sizes.setdefault(size, length)
        declared = tuple(size.xreplace(self.sizes) for size in array.shape)
        if declared != actual:
            raise InputError(
                f"{array.name} has the shape {declared} in the formula, "
                f"but {self.shapes[array.name]} in data="
            )

    def _counts_from_one(self, formula: sympy.Basic) -> bool:
        """Indexed data count from 0, as in lambdify, unless only a count from 1 fits them."""
        reached = [*self._extremes(formula, {})]
        overruns = any(value == length for value, length in reached)
        return overruns and not any(value == 0 for value, _ in reached)

    def _extremes(
        self, term: sympy.Basic, ends: Mapping[sympy.Basic, set[sympy.Basic]]
    ) -> Iterator[tuple[sympy.Basic, int]]:
        """Each subscript of data at the ends of its sums, with the length of its axis."""

        def at_ends(subscript: sympy.Basic) -> set[sympy.Basic]:
            moving = [i for i in ends if subscript.has(i)]
            corners = itertools.product(*(ends[i] for i in moving))
            places = (self.sizes | dict(zip(moving, corner, strict=True)) for corner in corners)
            return {sympy.S(subscript.xreplace(place)) for place in places}

        if isinstance(term, sympy.Indexed):
            shape = self.shapes.get(term.base.name, ())
            for subscript, length in zip(term.indices, shape, strict=False):
                yield from ((value, length) for value in at_ends(subscript))
        elif isinstance(term, _REDUCTIONS):
            for i, low, high in reversed(term.limits):
                ends = {**ends, i: at_ends(low) | at_ends(high)}
            yield from self._extremes(term.function, ends)
        else:
            for arg in term.args:
                yield from self._extremes(arg, ends)

    def scalar(self, term: sympy.Basic, bound: Leaves) -> Expr:
        return from_sympy(term, bound, functools.partial(self._own, bound))

    def _own(self, bound: Leaves, term: sympy.Basic) -> Expr | None:
        """A scalar that the bridge would not know, or would write out."""
        if isinstance(term, sympy.Idx):
            return self.scalar(term.label, bound)
        if isinstance(term, sympy.Symbol):
            return self._symbol(term)
        if isinstance(term, sympy.Indexed):
            return self._indexed(term, [self.scalar(i, bound) for i in term.indices])
        if isinstance(term, _REDUCTIONS):
            return self._reduction(term, term.limits, bound)
        if isinstance(term, MatrixElement):
            whole = self.value(term.parent, bound)
            if not isinstance(whole, Array):
                return whole
            place = zip((term.i, term.j), term.parent.shape, strict=True)
            return whole.entry(*(self.scalar(i + 1, bound) for i, n in place if self._size(n) > 1))
        if isinstance(term, sympy.KroneckerDelta):
            return self.scalar(sympy.Piecewise((1, sympy.Eq(*term.args[:2])), (0, True)), bound)
        if isinstance(term, sympy.Trace | sympy.DotProduct | sympy.MatrixExpr):
            value = self._matrix(term, bound)
            if isinstance(value, Array):
                raise InputError(f"{brief(term)} is {arrays.described(value)}, and not a number")
            return value
        return None

    def _symbol(self, leaf: sympy.Symbol) -> Expr:
        if leaf in self.sizes:
            return ex.constant(self.sizes[leaf])
        if leaf.name in self.shapes:
            raise InputError(f"{leaf.name} is an array; make it a MatrixSymbol or an IndexedBase")
        return self.vocabulary.names.get(leaf.name, variable(leaf.name))

    def _indexed(self, term: sympy.Indexed, subscripts: list[Expr]) -> Expr:
        name = term.base.name
        shape = self.shapes.get(name)
        if shape is None and len(subscripts) > 1:
            raise InputError(f"an unknown has one subscript, unlike {term}; give {name} in data=")
        if shape is None:
            return indexed.unknown_entry(name, subscripts[0])
        if len(shape) != len(subscripts):
            raise InputError(f"{term} does not fit {arrays.described(arrays.given(name, shape))}")
        return indexed.datum(name, *(i + (1 - self.first) for i in subscripts))

    def _reduction(self, term: sympy.Basic, limits: sympy.Tuple, bound: Leaves) -> Expr:
        if not limits:
            return self.scalar(term.function, bound)
        symbol, *ends = limits[-1]  # SymPy lists the innermost first
        for end in ends:
            if missing := end.free_symbols - {*bound, *self.sizes}:
                self._require_values(missing)
        low, high = (self.scalar(end, bound) for end in ends)
        i = indexed.index(str(symbol).lstrip("_"))
        inside = {**bound, symbol: i, getattr(symbol, "label", symbol): i}
        reduce = indexed.total if isinstance(term, sympy.Sum) else indexed.product
        return reduce(i, low, high, self._reduction(term, limits[:-1], inside))

    def _require_values(self, symbols: set[sympy.Basic]) -> None:
        for name in sorted(map(str, symbols)):
            if name not in self.vocabulary.names:
                mend = "give it, as in n=10" if name == "n" else "put a number in its place"
                raise InputError(f"the size {name} has no value; {mend}")

    def _size(self, size: sympy.Basic) -> int:
        value = sympy.S(size.xreplace(self.sizes))
        if not value.is_Integer or value < 1:
            self._require_values(value.free_symbols)
            raise InputError(f"the size {brief(size)} must be a whole number from 1 on")
        return int(value)

    def value(self, term: sympy.Basic, bound: Leaves) -> Value:
        """A 1×1 matrix is a number, and one with a single row or column a vector."""
        return self._matrix(term, bound) if term.is_Matrix else self.scalar(term, bound)

    def _matrix(self, term: sympy.Basic, bound: Leaves) -> Value:
        kind = type(term).__name__
        if kind == "MatrixSymbol":
            return self._shaped(term, self._entries(term))
        if kind in ("OneMatrix", "ZeroMatrix"):
            return self._shaped(term, lambda i, j: ex.constant(int(kind == "OneMatrix")))
        if kind == "Identity":
            size = self._size(term.rows)
            return arrays.identity(size) if size > 1 else ex.ONE
        if kind == "ElementwiseApplyFunction":
            [argument], body = term.function.variables, term.function.expr
            inside = self.value(term.expr, bound)
            return arrays.entrywise(lambda u: self.scalar(body, {**bound, argument: u}), inside)
        if kind == "ImmutableDenseMatrix" and term.shape == (1, 1):
            return self.scalar(term[0, 0], bound)
        if kind not in _OPERATIONS:
            mend = "give that matrix in data="
            raise InputError(f"{kind} is not supported, in {brief(term)}; {mend}")
        return _OPERATIONS[kind](*(self.value(arg, bound) for arg in term.args))

    def _entries(self, matrix: sympy.MatrixSymbol) -> Callable[[Expr, Expr], Expr]:
        name = matrix.name
        if len(self.shapes.get(name, ())) == 2:
            return functools.partial(indexed.datum, name)
        rows, columns = map(self._size, matrix.shape)
        if rows > 1 and columns > 1:
            raise InputError(f"the unknown {name} is a {rows}×{columns} matrix; give it in data=")
        entry = indexed.datum if name in self.shapes else indexed.unknown_entry
        return lambda i, j: entry(name, i if columns == 1 else j)

    def _shaped(self, matrix: sympy.MatrixExpr, entry: Callable[[Expr, Expr], Expr]) -> Value:
        rows, columns = map(self._size, matrix.shape)
        if rows == columns == 1:
            return entry(ex.ONE, ex.ONE)
        if columns == 1:
            return Array((rows,), lambda i: entry(i, ex.ONE))
        if rows == 1:
            return Array((columns,), lambda j: entry(ex.ONE, j), "row")
        return Array((rows, columns), entry)


def _product(*factors: Value) -> Value:
    return functools.reduce(functools.partial(products.multiply, "*"), factors)


def _power(base: Value, exponent: Expr) -> Value:
    if not isinstance(base, Array):
        return base**exponent
    if type(exponent.data) is not int or not 0 < exponent.data <= nesting.MAX_DEPTH:
        raise InputError("a matrix has only small whole powers; give any other in data=")
    return _product(*[base] * exponent.data)


def _of_array(function: Callable[[Array], Value]) -> Callable[[Value], Value]:
    """For a function that leaves a 1×1 matrix as it is."""
    return lambda value: function(value) if isinstance(value, Array) else value


_OPERATIONS: dict[str, Callable[..., Value]] = {
    "MatAdd": functools.partial(products.linear, ex.add),
    "MatMul": _product,
    "MatPow": _power,
    "Inverse": lambda base, *_: _power(base, -ex.ONE),
    "Transpose": _of_array(arrays.transposed),
    "Adjoint": _of_array(arrays.transposed),
    "Trace": _of_array(OF_ARRAYS["trace"].build),
    "DiagMatrix": _of_array(arrays.diagonal_matrix),
    "DotProduct": lambda u, v: products.inner(u, v) if isinstance(u, Array) else u * v,
    "HadamardPower": functools.partial(arrays.entrywise, ex.power),
    "HadamardProduct": lambda *factors: functools.reduce(
        functools.partial(arrays.entrywise, ex.multiply), factors
    ),
}
