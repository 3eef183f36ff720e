"""The vector words of the language: symbols, derivatives of f, and linear algebra."""

from __future__ import annotations

from typing import Any

from flowopt.arrays import finite_array
from flowopt.errors import InputError
from flowopt.rules.expression import (
    MATRIX,
    SCALAR,
    VECTOR,
    Expr,
    Operand,
    as_expr,
    constant,
    is_zero,
    mismatch,
    node,
    promote,
    symbol,
)

PART_RANKS = {"value": SCALAR, "gradient": VECTOR, "hessian": MATRIX, "diagonal": VECTOR}


def vector(name: str) -> Expr:
    """A state variable with one entry for each variable of the objective."""
    return symbol("state", name, VECTOR)


def scalar(name: str) -> Expr:
    """A state variable that is one number."""
    return symbol("state", name)


def parameter(name: str) -> Expr:
    """A number that is fixed during a run, and can be changed or swept without recompiling."""
    return symbol("setting", name)


def step_size(name: str = "h") -> Expr:
    """The step of an algorithm, under the letter that its source uses."""
    return symbol("step", name)


x, v, p = vector("x"), vector("v"), vector("p")
h = step_size()
t, k = symbol("clock", "t"), symbol("clock", "k")
identity = constant(1, MATRIX)
indices = node("indices", (), VECTOR)


def objective_term(
    part: str, at: Expr, directions: tuple[Expr, ...] = (), fixed: dict[str, Any] | None = None
) -> Expr:
    """A part of f, differentiated once more along each direction.

    `fixed` gives some of the objective's parameters values of their own in this term.
    """
    for operand in (at, *directions):
        if operand.rank != VECTOR:
            raise mismatch(f"the {part} of f", operand)
    if any(is_zero(direction) for direction in directions):
        return constant(0, PART_RANKS[part])
    fixed = fixed or {}
    values = tuple(as_expr(value) for value in fixed.values())
    return node("f", (at, *values, *directions), PART_RANKS[part], (part, tuple(fixed)))


def term_parts(term: Expr) -> tuple[str, Expr, tuple[Expr, ...], dict[str, Expr]]:
    """The arguments that `objective_term` was given."""
    part, names = term.data
    split = 1 + len(names)
    return part, term.args[0], term.args[split:], dict(zip(names, term.args[1:], strict=False))


def term_depth(part: str, order: int) -> int:
    """How often f is differentiated in a part with `order` further directions."""
    return {"value": 0, "gradient": 1}.get(part, 2) + order


def value(at: Expr, **fixed: Operand) -> Expr:
    """f at a point."""
    return objective_term("value", at, (), fixed)


def grad(at: Expr, **fixed: Operand) -> Expr:
    """The gradient of f at a point. Keywords set parameters of the objective in this term."""
    return objective_term("gradient", at, (), fixed)


def hess(at: Expr, **fixed: Operand) -> Expr:
    """The Hessian of f at a point. `hess(x) @ u` never forms the matrix."""
    return objective_term("hessian", at, (), fixed)


def norm(operand: Expr) -> Expr:
    """The Euclidean length."""
    if operand.rank == SCALAR:
        return abs(operand)
    if operand.rank != VECTOR:
        raise mismatch("norm", operand)
    return constant(0) if is_zero(operand) else node("norm", (operand,), SCALAR)


def outer(left: Expr, right: Expr) -> Expr:
    """The matrix left rightᵀ."""
    if left.rank != VECTOR or right.rank != VECTOR:
        raise mismatch("outer", left, right)
    if is_zero(left) or is_zero(right):
        return constant(0, MATRIX)
    return node("outer", (left, right), MATRIX)


def diag(operand: Expr) -> Expr:
    """The diagonal matrix of a vector, or the diagonal of a matrix."""
    if operand.rank == SCALAR:
        raise mismatch("diag", operand)
    other = MATRIX + VECTOR - operand.rank
    if operand.op == "const":
        return constant(operand.data, other)
    if operand.op == "f" and operand.data[0] == "hessian":
        return objective_term("diagonal", *term_parts(operand)[1:])
    return node("diag" if other == MATRIX else "diagonal", (operand,), other)


def transpose(matrix: Expr) -> Expr:
    if matrix.rank != MATRIX:
        raise mismatch("transpose", matrix)
    symmetric = matrix.op in ("const", "f", "diag")
    return matrix if symmetric else node("transpose", (matrix,), MATRIX)


def solve(matrix: Operand, right: Expr) -> Expr:
    """matrix⁻¹ right. The matrix is factored once, however often it is used."""
    matrix = as_expr(matrix)
    if matrix.rank == VECTOR or right.rank == SCALAR:
        raise mismatch("solve", matrix, right)
    if is_zero(right):
        return right
    multiple = multiple_of_identity(promote(matrix, MATRIX))
    if multiple is not None:
        return right / multiple
    if matrix.op == "diag" and right.rank == VECTOR:
        return right / matrix.args[0]
    if right.op == "neg":
        return -solve(matrix, right.args[0])
    if right.op == "mul" and right.args[0].rank == SCALAR:
        return right.args[0] * solve(matrix, right.args[1])
    return node("solve", (node("factor", (matrix,), MATRIX), right), right.rank)


def multiple_of_identity(matrix: Expr) -> Expr | None:
    """The scalar c if the matrix is plainly c times the identity."""
    if matrix.op == "const":
        return constant(matrix.data)
    if matrix.op not in ("add", "neg", "mul", "div", "where"):
        return None
    args = [multiple_of_identity(arg) if arg.rank == MATRIX else arg for arg in matrix.args]
    scalars = tuple(arg for arg in args if arg is not None)
    if len(scalars) < len(args):
        return None
    return scalars[0] * scalars[1] if matrix.op == "mul" else node(matrix.op, scalars, SCALAR)


def stack(*entries: Operand) -> Expr:
    """A vector from its entries, or a matrix from its rows."""
    args = [as_expr(entry) for entry in entries]
    rank = max(arg.rank for arg in args)
    if rank == MATRIX:
        raise mismatch("stack", *args)
    if all(is_zero(arg) for arg in args):
        return constant(0, rank + 1)
    return node("stack", tuple(promote(arg, rank) for arg in args), rank + 1)


def array(name: str, values: Any) -> Expr:
    """A constant vector or square matrix, printed by its name."""
    numbers = finite_array(name, values)
    if numbers.ndim == VECTOR:
        return node("array", (), VECTOR, (name, tuple(numbers.tolist())))
    if numbers.ndim == MATRIX and len(numbers) == len(numbers.T):
        return node("array", (), MATRIX, (name, tuple(map(tuple, numbers.tolist()))))
    raise InputError(f"{name} must be a vector or a square matrix, not of shape {numbers.shape}")


def named(name: str, expr: Expr) -> Expr:
    """The same value, printed on a line of its own as `name = …`."""
    is_parameter = expr.op == "symbol" and expr.data[0] == "setting"
    has_name = expr.op in ("item", "named") or not (expr.args or is_parameter)
    return expr if has_name else node("named", (expr,), expr.rank, name)
