"""Where a rule is defined, and whether it may jump or have a corner."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from flowopt.lyapunov.proving.algebra.forms import FREE, NONNEGATIVE, POSITIVE, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.gram import Gram
from flowopt.lyapunov.proving.algebra.prover import Prover
from flowopt.lyapunov.proving.algebra.ranges import Ranges
from flowopt.lyapunov.proving.algebra.work import Budget, LimitError
from flowopt.rules import Expr, cos, text
from flowopt.rules.expression import walk
from flowopt.rules.rewriting import degree, symbols

JUMPS = ("sign", "where", "floor", "atan2")
KINKS = ("abs", "max", "min", *JUMPS)


def domain(roots: Sequence[Expr], ranges: Ranges, budget: Budget) -> list[Expr]:
    """Conditions under which the expressions are defined, but for those that plainly hold."""
    views = [Gram(ranges, budget, coarse=coarse) for coarse in (True, False)]
    unmet: dict[Expr, None] = {}
    for expr in walk(roots):
        for operand, least in _needs(expr):
            sign = _sign(operand, views)
            if least is None:
                if abs(sign) < POSITIVE:
                    unmet[abs(operand) > 0] = None
            elif sign < least:
                unmet[operand > 0 if least == POSITIVE else operand >= 0] = None
    positive = [c.args[1] for c in unmet if c.op == "lt" and nonzero_operand(c) is None]
    implied = {abs(operand) > 0 for operand in positive}
    return [condition for condition in unmet if condition not in implied]


def nonzero_operand(condition: Expr) -> Expr | None:
    """The u of a condition |u| > 0, which is how `domain` says that u ≠ 0."""
    if condition.op == "lt" and condition.args[1].op == "abs":
        return condition.args[1].args[0]
    return None


def worded(condition: Expr) -> str:
    operand = nonzero_operand(condition)
    return text(condition) if operand is None else f"{text(operand)} ≠ 0"


def _sign(operand: Expr, views: Sequence[Gram]) -> int:
    """The most that any of the views knows."""
    if operand.rank or operand.loose:
        return FREE
    try:
        return max((view.sign_of(operand) for view in views), key=abs)
    except (LimitError, UndecidedChoiceError, RecursionError):
        return FREE


def _needs(expr: Expr) -> Iterator[tuple[Expr, int | None]]:
    """Each operand with the sign that it must have; None asks only that it is not zero."""
    u = expr.args[0] if expr.args else expr
    match expr.op:
        case "div":
            yield expr.args[1], None
        case "log":
            yield u, POSITIVE
        case "log1p":
            yield 1 + u, POSITIVE
        case "sqrt":
            yield u, NONNEGATIVE
        case "tan":
            yield cos(u), None
        case "asin" | "acos" | "atanh":
            yield 1 - u**2, POSITIVE
        case "acosh":
            yield u - 1, POSITIVE
        case "pow" if isinstance(expr.args[1].data, int):
            if expr.args[1].data < 0:
                yield u, None
        case "pow":
            rising = expr.args[1].op == "const" and expr.args[1].data > 0
            yield u, NONNEGATIVE if rising else POSITIVE


def may_vanish(divisor: Expr, ranges: Ranges, budget: Budget) -> bool:
    """Whether dividing by it needs a condition."""
    return bool(domain([1 / divisor], ranges, budget))


def may_jump(expr: Expr, ranges: Ranges, budget: Budget) -> bool:
    """Whether it is not known to be continuous. Corners do no harm along a trajectory."""
    for node in walk([expr]):
        if node.op == "where":
            condition, yes, no = node.args
            if node.rank or condition.op not in ("lt", "le"):
                return True
            left, right = condition.args
            on_edge = Prover(ranges=ranges, budget=budget, zeros=[left - right])
            if not (on_edge.proof(yes - no) and on_edge.proof(no - yes)):
                return True
        elif node.op in JUMPS and symbols([node]):
            return True
    return False


def is_root(expr: Expr) -> bool:
    """Whether it is a square root, or any other power that is not whole."""
    return expr.op == "sqrt" or (expr.op == "pow" and not isinstance(expr.args[1].data, int))


def moving_nodes(roots: Sequence[Expr], states: Collection[Expr]) -> dict[Expr, None]:
    """The nodes that change with the states, in order."""
    found = dict.fromkeys(states)
    for expr in walk(roots):
        if expr.op == "bound" or any(arg in found for arg in expr.args):
            found[expr] = None
    return found


def has_corners(
    roots: Sequence[Expr], states: Collection[Expr], ranges: Ranges, budget: Budget
) -> bool:
    """√(x²) has one, where what is under the root touches zero. √x only ends there."""
    for expr in moving_nodes(roots, states):
        if expr.op == "norm" or expr.op in KINKS:
            return True
        if is_root(expr):
            edge = 1 / expr.args[0]
        elif expr.op in ("asin", "acos", "acosh"):
            edge = expr
        else:
            continue
        if degree(expr.args[:1], states) > 1 and domain([edge], ranges, budget):
            return True
    return False
