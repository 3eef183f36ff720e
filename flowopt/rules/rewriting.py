"""Rebuilding and searching expressions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from flowopt.rules import binders, language, matrices
from flowopt.rules import expression as ex
from flowopt.rules.expression import BINDERS, Expr, Operand, as_expr, parts, promote, walk
from flowopt.rules.function_table import FUNCTIONS, call
from flowopt.rules.functions import where

_BUILDERS: dict[str, Callable[..., Expr]] = {
    "add": ex.add,
    "neg": ex.negate,
    "mul": ex.multiply,
    "div": ex.divide,
    "pow": ex.power,
    "dot": ex.dot,
    "matmul": ex.matmul,
    "component": ex.component,
    "where": where,
    "norm": language.norm,
    "outer": matrices.outer,
    "diag": matrices.diag,
    "diagonal": matrices.diag,
    "transpose": matrices.transpose,
    "stack": language.stack,
    "solve": lambda factor, right: matrices.solve(factor.args[0], right),
}
_KINKED = ex.COMPARISONS | {name for name, known in FUNCTIONS.items() if known.kinked}
_KINKED |= {"prox", "penalty"}


def rebuild(expr: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other arguments, folded where they allow it."""
    op = expr.op
    if op in _BUILDERS:
        return _BUILDERS[op](*args)
    if op in FUNCTIONS:
        return call(op, *args)
    if op in ex.COMPARISONS:
        return ex.compare(op, *args)
    if op in ex.CONDITIONS:
        return ex.logic(op, *args)
    if op == "named":
        return language.named(expr.data, args[0])
    if op == "item":
        return binders.item(args[0], expr.data)
    plain = ex.node(op, tuple(args), expr.rank, expr.data)
    if op == "f":
        return language.objective_term(*language.term_parts(plain))
    return binders.bind(op, *parts(plain), binders.is_linear(expr)) if op in BINDERS else plain


def transform(roots: Sequence[Expr], change: Callable[[Expr], Expr]) -> list[Expr]:
    """Apply `change` to every node, from the leaves up."""
    new: dict[Expr, Expr] = {}
    for expr in walk(roots):
        new[expr] = change(_with_arguments(expr, new))
    return [new[root] for root in roots]


def _with_arguments(expr: Expr, new: Mapping[Expr, Expr]) -> Expr:
    args = tuple([new[arg] for arg in expr.args])
    return expr if args == expr.args else rebuild(expr, args)


def substitute_all(roots: Sequence[Expr], mapping: Mapping[Expr, Operand]) -> list[Expr]:
    """Replace nodes, all at once. A binder's variable never captures a replacement."""
    new = {old: promote(as_expr(value), old.rank) for old, value in mapping.items()}
    involved = {name for expr in (*new, *new.values()) for name in expr.loose}

    def settled(expr: Expr) -> bool:
        if expr not in new and expr.op in BINDERS and not involved.isdisjoint(parts(expr)[0]):
            new[expr] = substitute(_renamed(expr), mapping)
        return expr in new

    for expr in walk(roots, settled):
        new[expr] = _with_arguments(expr, new)
    return [new[root] for root in roots]


def substitute(expr: Expr, mapping: Mapping[Expr, Operand]) -> Expr:
    return substitute_all([expr], mapping)[0]


def _renamed(binder: Expr) -> Expr:
    variables, outside, inside = parts(binder)
    others = [binders.fresh(old.data[1], old.rank) for old in variables]
    body = substitute_all(inside, dict(zip(variables, others, strict=True)))
    return binders.bind(binder.op, others, outside, body, binders.is_linear(binder))


def without_names(roots: Sequence[Expr]) -> list[Expr]:
    return transform(roots, lambda expr: expr.args[0] if expr.op == "named" else expr)


def symbols(roots: Iterable[Expr], role: str | None = None) -> list[Expr]:
    return [e for e in walk(roots) if e.op == "symbol" and role in (None, e.data[0])]


def depends(roots: Iterable[Expr], on: Iterable[Expr]) -> bool:
    return not set(on).isdisjoint(walk(roots))


def operations(roots: Iterable[Expr]) -> set[str]:
    return {expr.op for expr in walk(roots)}


def has_kinks(roots: Iterable[Expr], variables: Iterable[Expr]) -> bool:
    """Whether a jump or a corner depends on the variables."""
    moving = set(variables)
    for expr in walk(roots):
        if not moving.isdisjoint(expr.args):
            if expr.op in _KINKED:
                return True
            moving.add(expr)
    return False


def use_counts(roots: Sequence[Expr]) -> Counter[Expr]:
    return Counter([*roots, *(arg for expr in walk(roots) for arg in expr.args)])


def tree_size(roots: Sequence[Expr]) -> int:
    """How many nodes the expressions have when written out with nothing shared."""
    size: dict[Expr, int] = {}
    for expr in walk(roots):
        size[expr] = 1 + sum(size[arg] for arg in expr.args)
    return sum(size[root] for root in roots)


def degree(roots: Sequence[Expr], variables: Iterable[Expr]) -> float:
    """An upper bound on the degree of scalar expressions; infinite unless they are polynomials."""
    bound: dict[Expr, float] = dict.fromkeys(variables, 1)
    for expr in walk(roots, bound.__contains__):
        args = [bound[arg] for arg in expr.args]
        if not any(args):
            bound[expr] = 0
        elif expr.op in ("add", "neg", "named", "total"):
            bound[expr] = max(args)
        elif expr.op == "mul" or (expr.op == "div" and not args[1]):
            bound[expr] = sum(args)
        elif expr.op == "pow" and isinstance(expr.args[1].data, int) and expr.args[1].data > 0:
            bound[expr] = args[0] * expr.args[1].data
        else:
            bound[expr] = float("inf")
    return max(bound[root] for root in roots)


def fingerprint(roots: Sequence[Expr]) -> str:
    """A digest of the structure, the same in every process."""
    import hashlib

    rows = ex.flatten([ex.node("tuple", tuple(roots), ex.TUPLE)])
    # A bound variable's number is random, and its row already tells it from the others.
    stable = [row[:3] if row[0] == "bound" else row for row in rows]
    return hashlib.sha256(repr(stable).encode()).hexdigest()
