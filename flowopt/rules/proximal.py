"""The words for a penalty g: its value, its proximal map, and the projection on its set.

They stay words in a rule, so that it prints as a paper would and is proved for any convex g. A
system that has a penalty puts a `Definition` into each word. `expanded` then writes the words out
in the rest of the language, and a back end sees only that.

    prox      args (point, step, *parameters)     data (is it a projection?, definition or None)
    penalty   args (point, *parameters)           data (False, definition or None)
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flowopt.errors import InputError
from flowopt.rules.expression import (
    ONE,
    SCALAR,
    VECTOR,
    Expr,
    Operand,
    as_expr,
    constant,
    dot,
    mismatch,
    node,
    symbol,
    walk,
)
from flowopt.rules.functions import maximum, minimum
from flowopt.rules.rewriting import fingerprint, substitute, transform

WORDS = frozenset({"prox", "penalty"})
POINT, STEP = symbol("argument", "y", VECTOR), symbol("argument", "s")


@dataclass(frozen=True, repr=False)
class Definition:
    """What the words mean for one penalty, in terms of POINT, STEP and its parameters."""

    value: Expr  # where g is finite
    prox: Expr
    parameters: tuple[Expr, ...] = ()
    is_set: bool = False  # whether g is 0 on a set and infinite outside it

    def __repr__(self) -> str:
        """The same in every process, since it is part of a rule's fingerprint."""
        return fingerprint([self.value, self.prox, *self.parameters])


def prox(point: Expr, step: Operand = 1) -> Expr:
    """The proximal map of the system's penalty g: the z that minimises s g(z) + ‖z − y‖²/2.

    Parameters
    ----------
    point : Expr
        The vector y.
    step : Expr or float
        The scalar s > 0.

    Returns
    -------
    Expr
        A vector.

    Examples
    --------
    >>> from flowopt.rules import grad, h, prox, x
    >>> prox(x - h * grad(x), h)
    prox_{h g}(x − h ∇f(x))
    """
    point, step = as_expr(point), as_expr(step)
    if point.rank != VECTOR or step.rank != SCALAR:
        raise mismatch("prox", point, step)
    if step.op == "const" and step.data <= 0:
        raise InputError(f"the step of prox must be positive, not {step}")
    return node("prox", (point, step), VECTOR, (False, None))


def project(point: Expr) -> Expr:
    """The nearest point of the set C, for a system whose penalty is a constraint.

    Parameters
    ----------
    point : Expr
        A vector.

    Returns
    -------
    Expr
        A vector. It is the proximal map of that penalty, at any step.

    Examples
    --------
    >>> from flowopt.rules import grad, h, project, x
    >>> project(x - h * grad(x))
    P_C(x − h ∇f(x))
    """
    if (point := as_expr(point)).rank != VECTOR:
        raise mismatch("project", point)
    return node("prox", (point, ONE), VECTOR, (True, None))


def penalty(point: Expr) -> Expr:
    """The value of the system's penalty g. In a run a constraint counts as 0.

    Parameters
    ----------
    point : Expr
        A vector.

    Returns
    -------
    Expr
        A scalar.

    Examples
    --------
    >>> from flowopt.rules import penalty, value, x
    >>> value(x) + penalty(x)
    f(x) + g(x)
    """
    if (point := as_expr(point)).rank != VECTOR:
        raise mismatch("penalty", point)
    return node("penalty", (point,), SCALAR, (False, None))


def words(roots: Iterable[Expr]) -> list[Expr]:
    return [expr for expr in walk(roots) if expr.op in WORDS]


def operands(word: Expr) -> tuple[Expr, ...]:
    """The point, and for a proximal map the step."""
    return word.args[: 2 if word.op == "prox" else 1]


def defined(roots: Sequence[Expr], definition: Definition | None) -> list[Expr]:
    """With the words standing for this penalty; or, with None, for any."""

    def define(expr: Expr) -> Expr:
        if expr.op not in WORDS or expr.data[1] == definition:
            return expr
        is_projection = expr.data[0]
        if is_projection and definition and not definition.is_set:
            raise InputError("a projection needs a constraint, such as a box; else write prox")
        parameters = definition.parameters if definition else ()
        return node(expr.op, (*operands(expr), *parameters), expr.rank, (is_projection, definition))

    return transform(roots, define)


def with_stand_in(roots: Sequence[Expr]) -> list[Expr]:
    """With g = ‖·‖²/2 + ‖·‖₁, for learning the structure of a rule whose g is not yet known."""
    shrunk = (POINT - minimum(maximum(POINT, -STEP), STEP)) / (1 + STEP)
    height = dot(POINT, POINT) / 2 + dot(abs(POINT), constant(1, VECTOR))
    return expanded(defined(roots, Definition(height, shrunk, is_set=True)))


def meaning(word: Expr) -> Expr:
    """One word in the rest of the language."""
    definition = word.data[1]
    if definition is None:
        raise InputError("this needs a penalty g, and the rule has a generic one; give it one")
    if word.op == "prox":
        template, formals = definition.prox, (POINT, STEP, *definition.parameters)
    else:
        template, formals = definition.value, (POINT, *definition.parameters)
    return substitute(template, dict(zip(formals, word.args, strict=True)))


def expanded(roots: Sequence[Expr]) -> list[Expr]:
    """With no word of a penalty left."""
    return transform(roots, lambda expr: meaning(expr) if expr.op in WORDS else expr)
