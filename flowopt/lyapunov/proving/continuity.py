"""Whether V may jump along a flow, of which its rate says nothing."""

from __future__ import annotations

from fractions import Fraction

from flowopt.lyapunov.proving.algebra.domains import (
    KINKS,
    domain,
    has_corners,
    may_jump,
    may_vanish,
    nonzero_operand,
)
from flowopt.lyapunov.proving.algebra.prover import Prover
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget
from flowopt.lyapunov.proving.setting import Setting
from flowopt.rules import Expr, cos, t, value, x
from flowopt.rules.expression import walk
from flowopt.rules.rewriting import depends, operations

_CLEARANCE = Fraction(1, 10**6)  # by which a divisor is shown to stay away from zero
_KEEP_POLES = ("add", "neg", "named", "mul", "div", "pow", "abs", "sqrt", "log")


def is_continuous(setting: Setting) -> bool:
    """A rate says nothing of jumps, and a discrete gradient's identity needs a continuous f."""
    if setting.discrete:
        return "mean" not in operations([setting.rate]) or not _may_jump(setting, value(x))
    V = setting.stated(setting.V)
    return not (_has_pole_in_time(setting, V) or _hides_a_jump(setting, V) or _may_jump(setting, V))


def _may_jump(setting: Setting, subject: Expr) -> bool:
    if not setting.has_formula:
        return may_jump(subject, setting.free_ranges, Budget(ALGEBRA))
    if operations([subject, setting.formula]).isdisjoint(KINKS):
        return False
    entry = setting.in_entries(subject)
    return may_jump(entry, setting.written.ranges(setting.free_ranges), Budget(ALGEBRA))


def _has_pole_in_time(setting: Setting, V: Expr) -> bool:
    """A state may keep away from a pole, but time passes through it."""
    prover = Prover(ranges=setting.ranges, budget=Budget(ALGEBRA))
    for condition in domain([V], prover.ranges, prover.budget):
        divisor = nonzero_operand(condition)
        if (
            divisor is None
            or not depends([divisor], [t])
            or depends([divisor], setting.system.rule)
        ):
            continue
        if not (prover.proof(divisor - _CLEARANCE) or prover.proof(-divisor - _CLEARANCE)):
            return True
    return False


def _hides_a_jump(setting: Setting, V: Expr) -> bool:
    """As atan(1/x) and x/√(x²) do: they stay finite where a divisor vanishes, which runs cross."""
    states, ranges, budget = setting.system.states, setting.free_ranges, Budget(ALGEBRA)
    poles: set[Expr] = set()
    for expr in walk([V]):
        if not poles.isdisjoint(expr.args):
            if expr.op not in _KEEP_POLES or (expr.op in ("div", "pow") and expr.args[1] in poles):
                return True
            poles.add(expr)
        divisor = _divisor(expr)
        if divisor is None or not depends([divisor], states):
            continue
        if may_vanish(divisor, ranges, budget):
            if has_corners([expr if expr.op == "pow" else divisor], states, ranges, budget):
                return True
            poles.add(expr)
    return False


def _divisor(expr: Expr) -> Expr | None:
    if expr.op == "pow" and expr.args[1].op == "const" and expr.args[1].data < 0:
        return expr.args[0]
    if expr.op == "tan":
        return cos(expr.args[0])
    return expr.args[1] if expr.op == "div" else None
