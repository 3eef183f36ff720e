"""The time that a step covers, and an algorithm's rule in that time."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from flowopt.discretizer.modified.common import EPSILON, ExplainedError, Table
from flowopt.errors import InputError
from flowopt.rules import Expr, exp, k, sqrt, t
from flowopt.rules.algebra import Algebra, simplify
from flowopt.rules.bridge import SCALAR_OPERATIONS, from_sympy, to_sympy
from flowopt.rules.expression import CONDITIONS, ONE, SCALAR, TRUE, TUPLE, ZERO, node, parts, walk
from flowopt.rules.laurent import NoSeriesError, known_sign, leading
from flowopt.rules.rewriting import (
    depends,
    has_kinks,
    substitute,
    substitute_all,
    transform,
    without_names,
)
from flowopt.systems.spec import AFTER_START, AlgorithmSpec

LONGEST_REPEAT = 20  # that is written out: each round nests one more copy of the loop's body


@dataclass(frozen=True)
class Clock:
    """The step is ε^step_power, and it covers a time that begins with ε^time_power."""

    step: Expr
    time_step: Expr  # in terms of the step
    step_power: int
    time_power: int

    @property
    def duration(self) -> Expr:
        """The time step in terms of ε."""
        return simplify([substitute(self.time_step, {self.step: EPSILON**self.step_power})])[0]

    def size(self, power: int, step: Expr) -> Expr:
        """ε to a power that is not negative, in terms of the step."""
        whole, half = divmod(power, self.step_power)
        return step**whole * sqrt(step) ** half


def clocks(algorithm: AlgorithmSpec) -> list[Clock]:
    """The declared time step first, and then the other usual ones."""
    step = algorithm.step
    found = []
    if not depends(algorithm.rule.values(), [step]):
        raise InputError(f"{algorithm.name} has no step that could go to 0")
    for time_step in dict.fromkeys([algorithm.time_step, step, sqrt(step), step**2]):
        for step_power in (1, 2):
            try:
                power, _ = leading(substitute(time_step, {step: EPSILON**step_power}), EPSILON)
            except NoSeriesError:
                continue
            if power in (1, 2):
                found.append(Clock(step, time_step, step_power, int(power)))
    # Half powers of a step that is its own time step are rare, and cost twice the terms.
    return sorted(found, key=lambda clock: clock.step_power == clock.time_power == 2)


def smooth_rule(algorithm: AlgorithmSpec) -> Table:
    """The rule with its inner loops written out, if it makes no choice on its state."""

    def unrolled(expr: Expr) -> Expr:
        if expr.op != "repeat":
            return expr
        variables, (count, *state), body = parts(expr)
        if count.op != "const" or count.data > LONGEST_REPEAT:
            raise InputError(
                f"{algorithm.name} has an inner loop, which modified_flow takes only if it is "
                f"repeated a fixed number of times, at most {LONGEST_REPEAT}"
            )
        for _ in range(int(count.data)):
            state = substitute_all(body, dict(zip(variables, state, strict=True)))
        return node("tuple", tuple(state), TUPLE)

    roots = transform(without_names([*algorithm.rule.values()]), unrolled)
    unknowns = []
    for expr in walk(roots):
        if expr.op in ("root", "evolve"):
            unknowns += [variable for variable in parts(expr)[0] if variable.rank != SCALAR]
    if has_kinks(roots, [*algorithm.rule, *unknowns]):
        raise InputError(
            f"{algorithm.name} makes a choice that depends on its state, "
            "so it has no series in the step"
        )
    return dict(zip(algorithm.rule, substitute_all(roots, {AFTER_START: TRUE}), strict=True))


def in_flow_time(roots: list[Expr], algorithm: AlgorithmSpec, clock: Clock) -> list[Expr]:
    """In terms of ε and t."""
    if clock.time_step is not algorithm.time_step:
        roots = substitute_all(roots, {t: k * algorithm.time_step})
    values = algorithm.known_values()
    timing = {k: t / clock.duration, clock.step: EPSILON**clock.step_power}
    change = {}
    for coefficient in coefficients(roots):
        if depends([coefficient], [k]):
            [timed] = transform([substitute(coefficient, timing)], lambda e: _faded(e, values))
            try:
                change[coefficient] = _with_series(timed)
            except NoSeriesError:
                raise ExplainedError(
                    f"its coefficient {coefficient} has no series in powers of the step"
                ) from None
    return substitute_all(roots, timing | change)


def coefficients(roots: list[Expr]) -> list[Expr]:
    """The largest scalars that depend on no state."""
    plain: set[Expr] = set()
    for expr in walk(roots):
        is_leaf = expr.op == "symbol" and expr.data[0] != "state"
        is_operation = expr.op in SCALAR_OPERATIONS and plain.issuperset(expr.args)
        if expr.rank == SCALAR and (is_leaf or is_operation):
            plain.add(expr)
    outermost = list(roots)
    for expr in walk(roots, plain.__contains__):
        outermost += expr.args
    return [e for e in dict.fromkeys(outermost) if e in plain and e.op not in CONDITIONS]


def _faded(expr: Expr, values: Mapping[Expr, float]) -> Expr:
    """Zero for βᵏ with |β| < 1, which is smaller than every power of ε."""
    if expr.op == "tanh":
        decay = _faded(exp(-expr.args[0]), values)
        return ONE if decay is ZERO else expr
    if expr.op not in ("pow", "exp") or not depends(expr.args[-1:], [EPSILON]):
        return expr
    base = expr.args[0] if expr.op == "pow" else exp(1)
    try:
        power, growth = leading(substitute(expr.args[-1], values), EPSILON)
        order, size = leading(substitute(base, values), EPSILON)
    except NoSeriesError:
        return expr
    shrinks = power < 0 and order == 0 and known_sign(growth * (abs(size) - 1)) == -1
    return ZERO if shrinks else expr


def _with_series(coefficient: Expr) -> Expr:
    """The coefficient, with like powers joined if only their ratio has a series: kʳ/(k + 1)ʳ."""
    with contextlib.suppress(NoSeriesError):
        leading(coefficient, EPSILON)
        return coefficient
    algebra = Algebra()
    [form] = to_sympy([coefficient], algebra.symbol)
    joined = from_sympy(_joined(form), algebra.meaning)
    leading(joined, EPSILON)
    return joined


def _joined(form: sympy.Expr) -> sympy.Expr:
    def join(product: sympy.Expr) -> sympy.Expr:
        bases: dict[sympy.Expr, sympy.Expr] = {}
        for factor in product.args:
            base, exponent = factor.as_base_exp()
            multiple, rest = exponent.as_coeff_Mul()
            bases[rest] = bases.get(rest, 1) * base**multiple
        return sympy.Mul(*(sympy.cancel(base) ** exponent for exponent, base in bases.items()))

    return form.replace(lambda e: e.is_Mul, join)
