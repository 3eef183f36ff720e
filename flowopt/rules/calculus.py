"""Derivatives of rules in vector notation, valid for every objective and dimension."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flowopt.errors import InputError
from flowopt.rules import language
from flowopt.rules.binders import bind, fresh, item, items
from flowopt.rules.expression import (
    BINDERS,
    CONDITIONS,
    MATRIX,
    SCALAR,
    TUPLE,
    VECTOR,
    Expr,
    Operand,
    add,
    as_expr,
    constant,
    dot,
    is_zero,
    node,
    parts,
    promote,
    walk,
)
from flowopt.rules.functions import as_choice, slope, where
from flowopt.rules.language import objective_term, term_parts
from flowopt.rules.matrices import diag, outer, solve, transpose
from flowopt.rules.proximal import WORDS, meaning
from flowopt.rules.rewriting import rebuild, substitute_all

_LINEAR = ("diag", "diagonal", "transpose", "stack")
_BILINEAR = ("dot", "matmul", "outer")


def differentiate(roots: Sequence[Expr], rates: Mapping[Expr, Operand]) -> list[Expr]:
    """The rate of change of each expression when the given symbols change at the given rates."""
    seeds = {symbol: promote(as_expr(rate), symbol.rank) for symbol, rate in rates.items()}
    known = {symbol: rate for symbol, rate in seeds.items() if not is_zero(rate)}

    def settled(expr: Expr) -> bool:
        if expr.op in BINDERS and expr not in known:
            own = parts(expr)[0]
            outer_seeds = {symbol: rate for symbol, rate in seeds.items() if symbol not in own}
            known[expr] = _binder_rate(expr, outer_seeds)
        return expr in known

    for expr in walk(roots, settled):
        moving = any(arg in known and not is_zero(known[arg]) for arg in expr.args)
        if moving and expr.op in WORDS:
            if expr.data[1] is None:
                raise NoMatrixFormError("a generic penalty g has no derivative; give a penalty")
            [known[expr]] = differentiate([meaning(expr)], seeds)
        elif moving and expr.op not in CONDITIONS:
            known[expr] = _rate(expr, [known.get(a, constant(0, a.rank)) for a in expr.args])
    return [known.get(root, constant(0, root.rank)) for root in roots]


def _rate(expr: Expr, rates: list[Expr]) -> Expr:
    args = expr.args
    if choice := as_choice(expr):
        return where(choice[0], rates[-2], rates[-1])
    if expr.op in _LINEAR:
        return rebuild(expr, rates)
    if expr.op == "dot" and args[0] is args[1]:
        return 2 * dot(args[0], rates[0])
    if expr.op in _BILINEAR:
        return rebuild(expr, [rates[0], args[1]]) + rebuild(expr, [args[0], rates[1]])
    match expr.op:
        case "item":
            return rates[0].args[expr.data]
        case "component":
            return rates[0][args[1]]
        case "norm":
            return where(expr > 0, dot(args[0], rates[0]) / expr, 0)
        case "callback":
            raise NoMatrixFormError("a penalty from Python functions has no derivative")
        case "factor":
            return rates[0]
        case "solve":
            return solve(args[0].args[0], rates[1] - rates[0] @ expr)
        case "f":
            return _objective_rate(expr, rates)
    changes = [slope(expr, i, rate) for i, rate in enumerate(rates) if not is_zero(rate)]
    return promote(add(*changes), expr.rank)


def _objective_rate(term: Expr, rates: list[Expr]) -> Expr:
    part, at, directions, fixed = term_parts(term)
    if not all(is_zero(rate) for rate in rates[1 : 1 + len(fixed)]):
        raise InputError(f"cannot differentiate through a changing {', '.join(fixed)}")
    if part == "value":
        return dot(objective_term("gradient", at, (), fixed), rates[0])
    changes = [objective_term(part, at, (*directions, rates[0]), fixed)]
    for i, rate in enumerate(rates[1 + len(fixed) :]):
        changes.append(
            objective_term(part, at, (*directions[:i], rate, *directions[i + 1 :]), fixed)
        )
    return add(*changes)


def _binder_rate(binder: Expr, seeds: Mapping[Expr, Expr]) -> Expr:
    """For a binder with several results, a tuple of their rates."""
    variables, outside, inside = parts(binder)
    if binder.rank != TUPLE:
        return bind(binder.op, variables, [], differentiate(inside, seeds))
    if all(is_zero(rate) for rate in differentiate([*outside, *inside], seeds)):
        return constant(0, TUPLE)
    changes = [fresh(f"d{old.data[1]}", old.rank) for old in variables]
    body = differentiate(inside, {**seeds, **dict(zip(variables, changes, strict=True))})
    results = dict(zip(variables, items(binder), strict=True))
    if binder.op == "root":  # the implicit function theorem
        zeros = [constant(0, old.rank) for old in variables]
        solved = bind("root", changes, zeros, substitute_all(body, results), linear=True)
        return node("tuple", items(solved), TUPLE)
    extent, *starts = differentiate(outside, seeds)
    both = bind(binder.op, [*variables, *changes], [*outside, *starts], [*inside, *body])
    rates = [item(both, len(variables) + i) for i in range(len(variables))]
    if binder.op == "evolve":
        ends = substitute_all(inside, results)
        rates = [rate + extent * end for rate, end in zip(rates, ends, strict=True)]
    return node("tuple", tuple(rates), TUPLE)


class NoMatrixFormError(InputError):
    """A derivative that can be applied to vectors but not written as a matrix."""


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """Blocks [i][j] = ∂roots[i]/∂variables[j]."""
    columns = []
    for variable in variables:
        probe = fresh("u", variable.rank) if variable.rank == VECTOR else constant(1)
        column = differentiate(roots, {variable: probe})
        columns.append([as_matrix(e, probe) for e in column] if variable.rank else column)
    return [list(row) for row in zip(*columns, strict=True)]


def as_matrix(linear: Expr, probe: Expr) -> Expr:
    """The A with linear = A @ probe: a matrix for a vector, a vector for a scalar.

    The probe is a bound variable, in which the expression must be linear.
    """
    forms = {probe: language.identity}
    for expr in walk([linear], lambda e: probe not in e.loose or e is probe):
        if expr.rank not in (SCALAR, VECTOR):
            raise NoMatrixFormError(f"the derivative through '{expr.op}' has no matrix form")
        forms[expr] = _matrix_form(expr, forms)
    return forms.get(linear, constant(0, linear.rank + 1))


def _matrix_form(expr: Expr, forms: Mapping[Expr, Expr]) -> Expr:
    def form(arg: Expr) -> Expr:
        return forms.get(arg, constant(0, arg.rank + 1))

    def scaled(factor: Expr, arg: Expr) -> Expr:
        if factor.rank == SCALAR:
            return factor * form(arg)
        return diag(factor) @ form(arg) if arg.rank else outer(factor, form(arg))

    args = expr.args
    index = next(i for i, arg in enumerate(args) if arg in forms)
    match expr.op:
        case "add" | "neg" | "stack":
            return rebuild(expr, [form(arg) for arg in args])
        case "named":
            return form(args[0])
        case "mul":
            return scaled(args[1 - index], args[index])
        case "div":
            return form(args[0]) / args[1] if not args[1].rank else scaled(1 / args[1], args[0])
        case "where" if args[0].rank == SCALAR:
            return where(args[0], form(args[1]), form(args[2]))
        case "where":
            return scaled(where(args[0], 1, 0), args[1]) + scaled(where(args[0], 0, 1), args[2])
        case "dot":
            return transpose(form(args[index])) @ args[1 - index]
        case "matmul":
            return args[0] @ form(args[1])
        case "solve":
            return solve(args[0].args[0], form(args[1]))
        case "component":
            return promote(form(args[0]), MATRIX)[args[1]]
        case "mean" | "tabulate":
            return bind(expr.op, args[:1], [], [form(args[1])])
        case "f" if expr.data[0] == "gradient":
            _, at, directions, fixed = term_parts(expr)
            others = tuple(direction for direction in directions if direction is not args[index])
            return objective_term("hessian", at, others, fixed) @ form(args[index])
    raise NoMatrixFormError(f"the derivative through '{expr.op}' has no matrix form")
