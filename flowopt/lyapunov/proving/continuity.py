"""Whether V may jump along a flow, of which its rate says nothing."""

from __future__ import annotations

from fractions import Fraction

from flowopt.lyapunov.proving.inequalities import (
    Prover,
    domain,
    may_jump,
)
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.sliding import has_corners
from flowopt.lyapunov.proving.work import ALGEBRA, Budget
from flowopt.rules import Expr, cos, t, value, x
from flowopt.rules.expression import walk
from flowopt.rules.rewriting import depends, operations

_CLEARANCE = Fraction(1, 10**6)  # by which a divisor is shown to stay away from zero
_KEEP_POLES = ("add", "neg", "named", "mul", "div", "pow", "abs", "sqrt", "log")


def is_continuous(setting: Setting) -> bool:
    """A rate says nothing of jumps, and a discrete gradient's identity needs a continuous f."""
    if setting.discrete and "mean" not in operations([setting.rate]):
        return True
    subject = setting.stated(value(x) if setting.discrete else setting.V)
    if not setting.discrete and (
        _has_pole_in_time(setting, subject) or _hides_a_jump(setting, subject)
    ):
        return False
    if not setting.has_formula:
        return not may_jump(subject, setting.free_ranges, Budget(ALGEBRA))
    formula = setting.system.f.formula_with_values()
    assert formula is not None
    if operations([subject, formula]).isdisjoint(
        ["sign", "floor", "atan2", "where", "abs", "max", "min"]
    ):
        return True
    return not may_jump(
        setting.written.scalar(subject), setting.unrestricted().written_ranges, Budget(ALGEBRA)
    )


def _has_pole_in_time(setting: Setting, V: Expr) -> bool:
    """A state may keep away from a pole, but time passes through it."""
    budget = Budget(ALGEBRA)
    needs = domain([V], setting.ranges, budget)
    divisors = [c.args[1].args[0] for c in needs if c.op == "lt" and c.args[1].op == "abs"]
    timed = [u for u in divisors if depends([u], [t]) and not depends([u], setting.system.rule)]
    prover = Prover(setting.ranges, budget)
    return not all(prover(u - _CLEARANCE) or prover(-u - _CLEARANCE) for u in timed)


def _hides_a_jump(setting: Setting, V: Expr) -> bool:
    """As atan(1/x) and x/√(x²) do: they stay finite where a divisor vanishes, which runs cross."""
    states, ranges, budget = list(setting.system.rule), setting.free_ranges, Budget(ALGEBRA)
    poles: set[Expr] = set()
    for expr in walk([V]):
        if not poles.isdisjoint(expr.args):
            if expr.op not in _KEEP_POLES or (expr.op in ("div", "pow") and expr.args[1] in poles):
                return True
            poles.add(expr)
        divisor = _divisor(expr)
        if (
            divisor is not None
            and depends([divisor], states)
            and domain([1 / divisor], ranges, budget)
        ):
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
