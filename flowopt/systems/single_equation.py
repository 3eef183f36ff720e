"""A flow as one equation in x, with its other states eliminated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Self

from flowopt.errors import InputError, listing
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import NoMatrixFormError, as_matrix, differentiate
from flowopt.rules.equations import Line, aligned, equations
from flowopt.rules.expression import (
    BINDERS,
    FALSE,
    TRUE,
    VECTOR,
    ZERO,
    Expr,
    add,
    compare,
    constant,
    is_negated,
    is_one,
    is_zero,
    node,
    symbol,
    walk,
)
from flowopt.rules.language import objective_term, t, term_parts, v, x
from flowopt.rules.line_breaks import rows
from flowopt.rules.matrices import solve
from flowopt.rules.minmax import block_term
from flowopt.rules.printing import latex, text
from flowopt.rules.rewriting import (
    depends,
    has_kinks,
    operations,
    substitute,
    substitute_all,
    transform,
    without_names,
)
from flowopt.systems import showing
from flowopt.systems.spec import AFTER_START, FlowSpec

VELOCITY, ACCELERATION = symbol("shown", "x'", VECTOR), symbol("shown", "x''", VECTOR)
_NOTHING = constant(0, VECTOR)
_LATER = {AFTER_START: TRUE, compare("eq", t, ZERO): FALSE}


class Equation(str):
    """A differential equation in x. It is its own text, and renders in Jupyter.

    Examples
    --------
    >>> import flowopt as fo
    >>> equation = fo.flows.heavy_ball(gamma=2).equation()
    >>> equation, dict(equation.parameters)
    (ẍ + γ ẋ + ∇f(x) = 0, {'gamma': 2.0})
    """

    _lines: tuple[Line, ...]
    _parameters: dict[str, float | None]

    def __new__(cls, lines: Sequence[Line], parameters: Mapping[str, float | None]) -> Self:
        equation = super().__new__(cls, "\n".join(line.text for line in lines))
        equation._lines, equation._parameters = tuple(lines), dict(parameters)
        return equation

    def __reduce__(self) -> tuple[object, ...]:
        return Equation, (self._lines, self._parameters)

    @property
    def parameters(self) -> Mapping[str, float | None]:
        """The values of the flow's parameters, which `Flow` takes over with the equation."""
        return MappingProxyType(self._parameters)

    def text(self) -> str:
        """As a plain string."""
        return str(self)

    def latex(self) -> str:
        """With no dollar signs around it, and as an `aligned` block if it needs several rows."""
        first = self._lines[0].latex
        is_one_row = len(self._lines) == 1 and rows([first]) == [first]
        return first if is_one_row else aligned(self._lines)

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def single_equation(flow: FlowSpec) -> Equation:
    return Equation(equation_lines(flow), flow.parameters)


def equation_lines(flow: FlowSpec) -> list[Line]:
    """The equation, and then any first velocity, restart and matrices that it needs."""
    rule = dict(zip(flow.rule, without_names(list(flow.rule.values())), strict=True))
    others = [state for state in rule if state is not x]
    if not depends([rule[x]], others):
        if flow.restart is not None and depends([flow.restart], others):
            raise _no_equation(flow, "its restart depends on the other states")
        found = equations({"x'": juxtaposed(rule[x])})
        return found + showing.restart_lines(flow.restart) + showing.array_lines([rule[x]])
    # The limit at t = 0 follows from the equation, so papers leave it out.
    rates = dict(zip(rule, substitute_all([*rule.values()], _LATER), strict=True))
    acceleration = _acceleration(flow, rates, others)
    found = [second_order_line(acceleration), *_first_velocity(flow, rule[x], others)]
    if flow.restart is not None:
        crossing = substitute(flow.restart, {AFTER_START: TRUE, rates[x]: VELOCITY})
        if rates[x] not in others or depends([crossing], others):
            raise _no_equation(flow, "its restart resets a state that is not the velocity")
        found += showing.restart_lines(crossing)
    return found + showing.array_lines([acceleration])


def second_order_line(acceleration: Expr) -> Line:
    """ẍ + … = 0, with the terms in `VELOCITY` first."""
    terms = sorted(_terms(-acceleration), key=lambda term: not depends([term], [VELOCITY]))
    left = juxtaposed(add(ACCELERATION, *map(_without_double_minus, terms)))
    return Line(f"{text(left)} = 0", f"{latex(left)} = 0")


def _without_double_minus(term: Expr) -> Expr:
    """c (a + b) for −c (−a − b)."""
    if term.op == "neg" and (product := -term).op == "mul":
        factor, group = product.args
        if group.op == "add" and all(map(is_negated, group.args)):
            return factor * add(*(-part for part in group.args))
    return term


def _acceleration(flow: FlowSpec, rates: Mapping[Expr, Expr], others: Sequence[Expr]) -> Expr:
    """ẍ in terms of x, ẋ and t."""
    velocity = rates[x]
    if operations(rates.values()) & (BINDERS - {"mean", "tabulate"}):
        raise _no_equation(flow, "its rates hold an inner loop or an implicit equation")
    if velocity in others:  # nothing to work out, so the terms stay as they were written
        direct = substitute(rates[velocity], {velocity: VELOCITY})
        if not depends([direct], others):
            return direct
    if has_kinks([velocity], [*rates, t]):
        raise _no_equation(flow, "ẋ has a jump or a corner, where there is no ẍ")
    [change] = differentiate([velocity], {**rates, x: VELOCITY, t: 1})
    change = _simplified(change)
    if not depends([change], others):
        return change
    left = [state for state in others if depends([change], [state])]
    for state in others:
        if (value := _solved_for(state, velocity)) is not None:
            found = _simplified(
                _simplified(substitute(change, {state: value}))
            )  # terms, then M⁻¹ M
            left = [other for other in others if depends([found], [other])]
            if not left:
                return found
    names = listing(state.data[1] for state in left)
    raise _no_equation(flow, f"{names} cannot be written in terms of x, ẋ and t")


def _solved_for(state: Expr, velocity: Expr) -> Expr | None:
    """The state in terms of ẋ, if ẋ is an affine function of it."""
    if state.rank != VECTOR:
        return None
    probe = fresh("u", VECTOR)
    slope = _simplified(differentiate([velocity], {state: probe})[0])
    if is_zero(slope) or depends([slope], [state]):
        return None
    gap = VELOCITY - substitute(velocity, {state: _NOTHING})
    sign, size = (-1, -slope) if is_negated(slope) else (1, slope)
    if size is probe:
        return sign * gap
    if size.op == "mul" and size.args[1] is probe and not size.args[0].loose:
        return sign * gap / size.args[0]
    if size.op == "solve" and size.args[1] is probe and not size.args[0].loose:
        return sign * (size.args[0].args[0] @ gap)
    if all(depends([term], _inner_products(term, probe)) for term in _terms(slope)):
        return None  # a matrix of low rank
    try:
        return solve(as_matrix(slope, probe), gap)
    except NoMatrixFormError:
        return None


def _inner_products(term: Expr, probe: Expr) -> list[Expr]:
    return [part for part in walk([term]) if not part.rank and probe in part.loose]


def _first_velocity(flow: FlowSpec, velocity: Expr, others: Sequence[Expr]) -> list[Line]:
    """ẋ(0), unless the flow starts from rest when it is given nothing but x₀."""
    starts = {state: flow.start.get(state, constant(0, state.rank)) for state in others}
    first = substitute(substitute(velocity, starts), {v: _NOTHING})
    if is_zero(first):
        return []
    try:
        first = _simplified(substitute(_simplified(first), {t: 0}))
    except InputError:  # it cannot start at t = 0
        return []
    if is_zero(first):
        return []
    first = juxtaposed(substitute(first, {x: symbol("shown", "x_0", VECTOR)}))
    return [Line(f"ẋ(0) = {text(first)}", rf"\dot{{x}}\left(0\right) = {latex(first)}")]


def _simplified(expr: Expr) -> Expr:
    from flowopt.rules.algebra import simplify  # SymPy is slow to import

    return simplify(transform([expr], _cancelled))[0]


def _cancelled(part: Expr) -> Expr:
    """M⁻¹ M u as u."""
    if part.op == "solve" and part.args[1].args:
        matrix, product = part.args[0].args[0], part.args[1]
        inner = product.args[-1]
        if inner.rank == VECTOR and matrix @ inner is product:
            return inner
    return part


def _terms(expr: Expr) -> list[Expr]:
    """Of a sum, with its brackets and their signs undone."""
    if expr.op == "add":
        return [term for arg in expr.args for term in _terms(arg)]
    return [-term for term in _terms(expr.args[0])] if expr.op == "neg" else [expr]


def juxtaposed(expr: Expr) -> Expr:
    """For printing only: ∇²f(x)[u] as ∇²f(x) u, and (1/c) u as u/c."""

    def respelled(part: Expr) -> Expr:
        if part.op == "mul" and part.args[0].op == "div" and is_one(part.args[0].args[0]):
            is_force = not part.args[0].rank and not depends([part], [VELOCITY, t])
            return part.args[1] / part.args[0].args[1] if is_force else part
        if part.op != "f" or part.data[0] != "gradient":
            return part
        _, at, directions, fixed = term_parts(part)
        if len(directions) != 1:
            return part
        return node("matmul", (objective_term("hessian", at, (), fixed), directions[0]), VECTOR)

    shown: dict[Expr, Expr] = {}
    for part in walk([expr]):  # not by `transform`, which would fold the products back
        args = tuple(shown[arg] for arg in part.args)
        if found := block_term(part):  # DF(x)[u] stays whole
            term = found[1]
            whole = node(term.op, tuple(shown[arg] for arg in term.args), term.rank, term.data)
            args = tuple(whole if arg is term else arg for arg in part.args)
        shown[part] = respelled(node(part.op, args, part.rank, part.data))
    return shown[expr]


def _no_equation(flow: FlowSpec, reason: str) -> InputError:
    return InputError(
        f"{flow.name} has no single equation of first or second order in x: {reason}; "
        "text() gives its system of equations"
    )
