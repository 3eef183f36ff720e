"""The words of min-max problems: the operator F, and the gradient in each player's variables.

Each is the gradient times a constant vector, entry by entry. So the back ends, the calculus and
the algebra need no rule for it, while printing and proofs know it by the name of that vector.
The vector has no entries until a system says which variables it maximises.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from flowopt.rules.expression import VECTOR, Expr, node, walk
from flowopt.rules.language import grad

SIGNS, MIN_BLOCK, MAX_BLOCK = "F_signs", "min_block", "max_block"
# The entry of each vector for a variable that is minimised, and for one that is maximised.
_ENTRIES = {SIGNS: (1.0, -1.0), MIN_BLOCK: (1.0, 0.0), MAX_BLOCK: (0.0, 1.0)}


def block(name: str, maximized: Iterable[bool] = ()) -> Expr:
    """One of the three vectors, given for each variable whether it is maximised."""
    entries = tuple(_ENTRIES[name][bool(rises)] for rises in maximized)
    return node("array", (), VECTOR, (name, entries))


def is_block(expr: Expr) -> bool:
    return expr.op == "array" and expr.data[0] in _ENTRIES


def uses_blocks(roots: Iterable[Expr]) -> bool:
    return any(map(is_block, walk(roots)))


def blocks_for(roots: Iterable[Expr], maximized: Sequence[bool]) -> dict[Expr, Expr]:
    """The substitution that gives the vectors in these expressions their entries."""
    return {expr: block(expr.data[0], maximized) for expr in walk(roots) if is_block(expr)}


def stated_sides(roots: Iterable[Expr]) -> list[bool]:
    """For each variable whether these expressions maximise it; empty if they do not say."""
    for name, entries in (expr.data for expr in walk(roots) if is_block(expr) and expr.data[1]):
        return [entry == _ENTRIES[name][1] for entry in entries]
    return []


def operator(at: Expr) -> Expr:
    """The operator F of a min-max problem: ∇f, with the other sign in the maximised variables.

    The system's `maximize` names those variables. F is monotone if f is convex in the others and
    concave in them.

    Parameters
    ----------
    at : Expr
        The point, a vector of all the variables.

    Returns
    -------
    Expr
        A vector.

    Examples
    --------
    >>> from flowopt.rules import h, operator, x
    >>> x - h * operator(x - h * operator(x))
    x − h F(x − h F(x))
    """
    return block(SIGNS) * grad(at)


def grad_min(at: Expr) -> Expr:
    """The gradient of f in the minimised variables, with zeros for the maximised ones.

    Parameters
    ----------
    at : Expr
        The point, a vector of all the variables.

    Returns
    -------
    Expr
        A vector.

    Examples
    --------
    >>> from flowopt.rules import grad_min, h, x
    >>> x - h * grad_min(x)
    x − h ∇_min f(x)
    """
    return block(MIN_BLOCK) * grad(at)


def grad_max(at: Expr) -> Expr:
    """The gradient of f in the maximised variables, with zeros for the minimised ones.

    Parameters
    ----------
    at : Expr
        The point, a vector of all the variables.

    Returns
    -------
    Expr
        A vector.

    Examples
    --------
    >>> from flowopt.rules import grad_max, h, x
    >>> x + h * grad_max(x)
    x + h ∇_max f(x)
    """
    return block(MAX_BLOCK) * grad(at)


def block_term(expr: Expr) -> tuple[str, Expr] | None:
    """For one of these words or a derivative of it: the vector's name and the term of f."""
    if expr.op != "mul":
        return None
    for factor, term in (expr.args, expr.args[::-1]):
        if is_block(factor) and term.op == "f" and term.data[0] == "gradient":
            return factor.data[0], term
    return None


def operator_point(expr: Expr) -> Expr | None:
    """z, if the expression is F(z)."""
    match block_term(expr):
        case (name, term) if name == SIGNS and term is grad(term.args[0]):
            return term.args[0]
    return None
