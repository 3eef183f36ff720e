"""Expression nodes and their arithmetic.

Nodes are immutable and interned: equal expressions are the same object. Identity is therefore
equality, and a repeated subexpression is computed once by every back end.

A node's `data` holds whatever is not an argument:

    const     the number               symbol    (role, name)
    named     the name                 bound     (a unique number, name)
    array     (name, entries)          f         (part, names of the parameters that it sets)
    callback  a Python function of the arguments, which only NumPy can run
    item      which of the results     a binder  (variables, outer arguments, is it linear?)
"""

from __future__ import annotations

import math
import numbers
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from flowopt.errors import InputError, brief

if TYPE_CHECKING:
    import numpy as np

SCALAR, VECTOR, MATRIX, TUPLE = 0, 1, 2, -1
RANK_NAMES = {SCALAR: "scalar", VECTOR: "vector", MATRIX: "matrix", TUPLE: "tuple"}
REDUCTIONS = frozenset({"sum", "product", "largest"})  # over an index, in a formula
BINDERS = REDUCTIONS | {"repeat", "loop", "root", "mean", "tabulate", "evolve", "total"}
COMPARISONS = frozenset({"lt", "le", "eq"})
CONDITIONS = COMPARISONS | {"and", "or", "not"}
_EXACT_BITS = 1100  # beyond the range of float64, exact arithmetic only costs time
_TYPED_DIGITS = 12  # 0.1 means one tenth; a float that needs more digits than this means itself

Number: TypeAlias = "int | Fraction | float"
Operand: TypeAlias = "Expr | int | Fraction | float"
_Other: TypeAlias = "Operand | np.ndarray"  # an array maps the operation over its entries


class Expr:
    """A scalar, vector or matrix in a rule. Combine them with + - * / ** @ < > & | ~ and [i].

    Between vectors, *, / and ** act entry by entry. A scalar added to a vector is added to each
    entry, and one added to a matrix is that multiple of the identity. The size is left open,
    so one rule serves every dimension. Build expressions from the words of `flowopt.rules`, and
    not by calling this class. Equal expressions are one object.

    Attributes
    ----------
    op : str
        The operation, such as "add" or "symbol".
    args : tuple of Expr
        What it acts on.
    data : object
        Whatever else it needs, such as the value of a constant.
    rank : int
        0 for a scalar, 1 for a vector and 2 for a matrix.
    loose : frozenset of Expr
        The variables of enclosing loops, equations and integrals that it depends on.

    Examples
    --------
    >>> from flowopt.rules import grad, h, x
    >>> update = x - h * grad(x)
    >>> update
    x − h ∇f(x)
    >>> update.rank, update is x - h * grad(x)
    (1, True)
    """

    __slots__ = ("__weakref__", "args", "data", "loose", "op", "rank")
    op: str
    args: tuple[Expr, ...]
    data: Any
    rank: int
    loose: frozenset[Expr]

    def __add__(self, other: _Other) -> Expr:
        return _binary(add, self, other)

    def __radd__(self, other: _Other) -> Expr:
        return _binary(add, other, self)

    def __sub__(self, other: _Other) -> Expr:
        return _binary(subtract, self, other)

    def __rsub__(self, other: _Other) -> Expr:
        return _binary(subtract, other, self)

    def __mul__(self, other: _Other) -> Expr:
        return _binary(multiply, self, other)

    def __rmul__(self, other: _Other) -> Expr:
        return _binary(multiply, other, self)

    def __truediv__(self, other: _Other) -> Expr:
        return _binary(divide, self, other)

    def __rtruediv__(self, other: _Other) -> Expr:
        return _binary(divide, other, self)

    def __pow__(self, other: _Other) -> Expr:
        return _binary(power, self, other)

    def __rpow__(self, other: _Other) -> Expr:
        return _binary(power, other, self)

    def __matmul__(self, other: Expr) -> Expr:
        return matmul(self, as_expr(other))

    def __neg__(self) -> Expr:
        return negate(self)

    def __abs__(self) -> Expr:
        return constant(abs(self.data), self.rank) if self.op == "const" else entrywise("abs", self)

    def __lt__(self, other: Operand) -> Expr:
        return compare("lt", self, as_expr(other))

    def __le__(self, other: Operand) -> Expr:
        return compare("le", self, as_expr(other))

    def __gt__(self, other: Operand) -> Expr:
        return compare("lt", as_expr(other), self)

    def __ge__(self, other: Operand) -> Expr:
        return compare("le", as_expr(other), self)

    def __and__(self, other: Expr) -> Expr:
        return logic("and", self, other)

    def __or__(self, other: Expr) -> Expr:
        return logic("or", self, other)

    def __invert__(self) -> Expr:
        return logic("not", self)

    def __getitem__(self, index: Operand) -> Expr:
        return component(self, as_expr(index))

    __iter__ = None  # with __getitem__ alone, iteration would never end

    def __bool__(self) -> bool:
        raise InputError("a rule has no truth value while it is built; use where(condition, a, b)")

    def __reduce__(self) -> tuple[object, ...]:
        return _unflatten, (flatten([self]),)

    def __repr__(self) -> str:
        from flowopt.rules.printing import text

        return text(self)

    def _repr_latex_(self) -> str:
        from flowopt.rules.printing import latex

        return f"${latex(self)}$"


_interned: weakref.WeakValueDictionary[Hashable, Expr] = weakref.WeakValueDictionary()
_interning = threading.RLock()
_CLOSED: frozenset[Expr] = frozenset()


def node(op: str, args: tuple[Expr, ...], rank: int, data: Hashable = None) -> Expr:
    """The unique node with these parts, with no folding or checking."""
    # Hashing a Fraction is slow, and fails while the interpreter shuts down.
    key = (op, args, rank, data.as_integer_ratio() if type(data) is Fraction else data)
    with _interning:
        found = _interned.get(key)
        if found is None:
            found = _interned[key] = Expr()
            found.op, found.args, found.rank, found.data = op, args, rank, data
            found.loose = _loose_variables(found)
    return found


def _loose_variables(expr: Expr) -> frozenset[Expr]:
    if expr.op == "bound":
        return frozenset([expr])
    loose = _CLOSED
    for arg in expr.args:
        if arg.loose:
            loose = loose | arg.loose
    return loose.difference(parts(expr)[0]) if expr.op in BINDERS else loose


def parts(binder: Expr) -> tuple[tuple[Expr, ...], tuple[Expr, ...], tuple[Expr, ...]]:
    """A binder's variables, its arguments outside their scope, and those inside it."""
    count, outside = binder.data[:2]
    args = binder.args
    return args[:count], args[count : count + outside], args[count + outside :]


def walk(roots: Iterable[Expr], skip: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node once, arguments first. No recursion, so depth is no limit."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        expr, expanded = stack.pop()
        if expanded:
            order.append(expr)
        elif expr not in seen:
            seen.add(expr)
            if skip is None or not skip(expr):
                stack.append((expr, True))
                stack.extend([(arg, False) for arg in reversed(expr.args)])
    return order


def flatten(roots: Iterable[Expr]) -> list[tuple[str, tuple[int, ...], int, Any]]:
    """The graph as plain rows, each naming its arguments by row number."""
    row = {expr: index for index, expr in enumerate(walk(roots))}
    return [(e.op, tuple(row[arg] for arg in e.args), e.rank, e.data) for e in row]


def _unflatten(rows: list[tuple[str, tuple[int, ...], int, Any]]) -> Expr:
    built: list[Expr] = []
    for op, args, rank, data in rows:
        built.append(node(op, tuple(built[index] for index in args), rank, data))
    return built[-1]


def symbol(role: str, name: str, rank: int = SCALAR) -> Expr:
    """A leaf. Symbols of different roles never clash, whatever their names."""
    return node("symbol", (), rank, (role, name))


def constant(value: Number, rank: int = SCALAR) -> Expr:
    """A number; as a vector it fills every entry, and as a matrix the diagonal."""
    if isinstance(value, float):
        if math.isnan(value):
            return node("nan", (), rank)
        if math.isinf(value):
            return node("const", (), rank, value)
        looks_typed = float(f"{value:.{_TYPED_DIGITS}g}") == value
        value = Fraction(repr(value)) if looks_typed else Fraction(value)
    if isinstance(value, Fraction) and value.denominator == 1:
        value = value.numerator
    if max(value.numerator.bit_length(), value.denominator.bit_length()) > _EXACT_BITS:
        return constant(to_float(value), rank)
    return node("const", (), rank, value)


def to_float(value: Number) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


ZERO, ONE, NAN = constant(0), constant(1), constant(math.nan)
PI = node("pi", (), SCALAR)
TRUE, FALSE = node("le", (ZERO, ONE), SCALAR), node("le", (ONE, ZERO), SCALAR)


def as_expr(value: object) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, numbers.Integral):
        return constant(int(value))
    if isinstance(value, Fraction):
        return constant(value)
    if isinstance(value, numbers.Real):
        return constant(float(value))
    raise InputError(f"{brief(value)} cannot stand in a rule; use numbers and flowopt.rules")


def _binary(operation: Callable[[Expr, Expr], Expr], left: _Other, right: _Other) -> Expr:
    if getattr(left, "ndim", 0) or getattr(right, "ndim", 0):
        return NotImplemented  # type: ignore[no-any-return]
    return operation(as_expr(left), as_expr(right))


def is_zero(expr: Expr) -> bool:
    return expr.op == "const" and expr.data == 0


def is_one(expr: Expr) -> bool:
    return expr.op == "const" and expr.data == 1


def mismatch(what: str, *operands: Expr) -> InputError:
    kinds = " and ".join(f"a {RANK_NAMES[operand.rank]}" for operand in operands)
    return InputError(f"{what} cannot take {kinds}")


def promote(expr: Expr, rank: int) -> Expr:
    if expr.rank == rank:
        return expr
    if expr.rank != SCALAR:
        raise InputError(f"a {RANK_NAMES[expr.rank]} stands where a {RANK_NAMES[rank]} is needed")
    return multiply(expr, constant(1, rank))


def add(*terms: Expr) -> Expr:
    rank = max((term.rank for term in terms), default=SCALAR)
    kept = [promote(term, rank) for term in terms if not is_zero(term)]
    if all(term.op == "const" for term in kept):
        return constant(sum(term.data for term in kept), rank)
    return kept[0] if len(kept) == 1 else node("add", tuple(kept), rank)


def negate(expr: Expr) -> Expr:
    if expr.op == "const":
        return constant(-expr.data, expr.rank)
    return expr.args[0] if expr.op == "neg" else node("neg", (expr,), expr.rank)


def subtract(left: Expr, right: Expr) -> Expr:
    return add(left, negate(right))


def is_negated(expr: Expr) -> bool:
    return expr.op == "neg" or (expr.op == "const" and expr.data < 0)


def multiply(left: Expr, right: Expr) -> Expr:
    rank = max(left.rank, right.rank)
    if rank == MATRIX and min(left.rank, right.rank) != SCALAR:
        raise mismatch("* (use @ for a matrix product)", left, right)
    if is_zero(left) or is_zero(right):
        return constant(0, rank)
    if left.op == right.op == "const":
        return constant(left.data * right.data, rank)
    if is_negated(left):
        return negate(multiply(negate(left), right))
    if is_negated(right):
        return negate(multiply(left, negate(right)))
    if left.rank > right.rank or (right.op == "const" and left.rank == right.rank):
        left, right = right, left
    if is_one(left):
        return right
    if left.op == "const" and right.op == "mul" and right.args[0].op == "const":
        return multiply(multiply(left, right.args[0]), right.args[1])
    return node("mul", (left, right), rank)


def divide(top: Expr, bottom: Expr) -> Expr:
    rank = max(top.rank, bottom.rank)
    if rank == MATRIX and bottom.rank != SCALAR:
        raise mismatch("/ (use solve for an inverse)", top, bottom)
    if is_zero(bottom):
        return node("div", (top, bottom), rank)
    if top.op == bottom.op == "const":
        exact = not isinstance(top.data, float) and not isinstance(bottom.data, float)
        return constant(Fraction(top.data, bottom.data) if exact else top.data / bottom.data, rank)
    if is_zero(top) or is_one(bottom):
        return promote(top, rank)
    if is_negated(top):
        return negate(divide(negate(top), bottom))
    return node("div", (top, bottom), rank)


def power(base: Expr, exponent: Expr) -> Expr:
    if MATRIX in (base.rank, exponent.rank):
        raise mismatch("a power", base, exponent)
    rank = max(base.rank, exponent.rank)
    if is_zero(exponent):
        return constant(1, rank)
    if is_one(exponent) or is_one(base):
        return promote(base, rank)
    if exponent.op == "const" and isinstance(exponent.data, int):
        count = exponent.data
        if base.op == "norm" and count % 2 == 0:  # smooth at zero, unlike the norm itself
            return power(dot(base.args[0], base.args[0]), constant(count // 2))
        foldable = base.op == "const" and not isinstance(base.data, float)
        if foldable and abs(count) <= _EXACT_BITS and (base.data or count > 0):
            return constant(Fraction(base.data) ** count, rank)
    return node("pow", (base, exponent), rank)


def entrywise(op: str, *args: Expr) -> Expr:
    rank = max(arg.rank for arg in args)
    if rank == MATRIX:
        raise mismatch(op, *args)
    return node(op, tuple(promote(arg, rank) for arg in args), rank)


def compare(op: str, left: Expr, right: Expr) -> Expr:
    if left.op == right.op == "const" and left.rank == right.rank == SCALAR:
        a, b = left.data, right.data
        return TRUE if {"lt": a < b, "le": a <= b, "eq": a == b}[op] else FALSE
    return entrywise(op, left, right)


def logic(op: str, *conditions: Expr) -> Expr:
    if not all(isinstance(c, Expr) and c.op in CONDITIONS for c in conditions):
        raise InputError(f"'{op}' joins conditions such as (a < b), each in its own brackets")
    if op == "not":
        if conditions[0] in (TRUE, FALSE):
            return FALSE if conditions[0] is TRUE else TRUE
    else:
        neutral, decisive = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
        if decisive in conditions:
            return decisive
        if neutral in conditions:
            return conditions[1] if conditions[0] is neutral else conditions[0]
    return node(op, conditions, max(condition.rank for condition in conditions))


def choose(condition: Expr, yes: Expr, no: Expr) -> Expr:
    rank = max(condition.rank, yes.rank, no.rank)
    if rank == MATRIX and condition.rank != SCALAR:
        raise InputError("a choice between matrices needs a scalar condition")
    yes, no = promote(yes, rank), promote(no, rank)
    if condition is TRUE or yes is no:
        return yes
    return no if condition is FALSE else node("where", (condition, yes, no), rank)


def dot(left: Expr, right: Expr) -> Expr:
    """The inner product of two vectors.

    Parameters
    ----------
    left, right : Expr
        Vectors.

    Returns
    -------
    Expr
        A scalar, the same as `left @ right`.

    Examples
    --------
    >>> from flowopt.rules import dot, grad, v, x
    >>> dot(grad(x), v)
    ⟨∇f(x), v⟩
    """
    if left.rank != VECTOR or right.rank != VECTOR:
        raise mismatch("dot", left, right)
    return ZERO if is_zero(left) or is_zero(right) else node("dot", (left, right), SCALAR)


def matmul(left: Expr, right: Expr) -> Expr:
    if left.rank == right.rank == VECTOR:
        return dot(left, right)
    if left.rank != MATRIX or right.rank == SCALAR:
        raise mismatch("@", left, right)
    if is_zero(right):
        return right
    if left.op == "const":
        return constant(left.data) * right
    if right.op == "const" and right.rank == MATRIX:
        return constant(right.data) * left
    if left.op == "neg":
        return -(left.args[0] @ right)
    if left.op == "mul":
        return left.args[0] * (left.args[1] @ right)
    if right.rank == VECTOR:  # apply the matrix without forming it
        if left.op == "f":
            return node("f", (*left.args, right), VECTOR, ("gradient", left.data[1]))
        if left.op == "add":
            return add(*(term @ right for term in left.args))
        if left.op == "div":
            return (left.args[0] @ right) / left.args[1]
        if left.op == "matmul":
            return left.args[0] @ (left.args[1] @ right)
        if left.op == "outer":
            return dot(left.args[1], right) * left.args[0]
        if left.op == "diag":
            return left.args[0] * right
    return node("matmul", (left, right), right.rank)


def component(whole: Expr, index: Expr) -> Expr:
    """An entry of a vector, or a row of a matrix."""
    if whole.rank == SCALAR or index.rank != SCALAR:
        raise mismatch("indexing", whole, index)
    if whole.op == "stack" and index.op == "const":
        return whole.args[int(index.data)]
    if is_zero(whole):
        return constant(0, whole.rank - 1)
    return node("component", (whole, index), whole.rank - 1)
