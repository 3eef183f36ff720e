"""The words that make matrices and solve with them."""

from __future__ import annotations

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
)
from flowopt.rules.language import objective_term, term_parts


def outer(left: Expr, right: Expr) -> Expr:
    """The matrix left rightᵀ.

    Parameters
    ----------
    left, right : Expr
        Vectors.

    Returns
    -------
    Expr
        A matrix of rank one.

    Examples
    --------
    >>> from flowopt.rules import identity, outer, v
    >>> identity - outer(v, v)
    I − v vᵀ
    """
    if left.rank != VECTOR or right.rank != VECTOR:
        raise mismatch("outer", left, right)
    if is_zero(left) or is_zero(right):
        return constant(0, MATRIX)
    return node("outer", (left, right), MATRIX)


def diag(operand: Expr) -> Expr:
    """The diagonal matrix of a vector, or the diagonal of a matrix.

    Parameters
    ----------
    operand : Expr
        A vector or a matrix.

    Returns
    -------
    Expr
        A matrix for a vector, and a vector for a matrix.

    Examples
    --------
    >>> from flowopt.rules import diag, hess, v, x
    >>> diag(v).rank
    2
    >>> diag(hess(x))
    diag ∇²f(x)
    """
    if operand.rank == SCALAR:
        raise mismatch("diag", operand)
    other = MATRIX if operand.rank == VECTOR else VECTOR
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
    """matrix⁻¹ right. The matrix is factored once, however often it is used.

    Parameters
    ----------
    matrix : Expr or float
        A matrix. A scalar is that multiple of the identity.
    right : Expr
        A vector or a matrix.

    Returns
    -------
    Expr
        Of the rank of `right`. In a run it is NaN where the matrix is singular.

    Examples
    --------
    >>> from flowopt.rules import grad, hess, solve, x
    >>> x - solve(hess(x), grad(x))
    x − ∇²f(x)⁻¹ ∇f(x)
    """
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
