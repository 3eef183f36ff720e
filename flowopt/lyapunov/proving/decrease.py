"""Whether V never increases: its rate, and all that a rate does not show."""

from __future__ import annotations

from dataclasses import replace

from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.continuity import is_continuous
from flowopt.lyapunov.proving.inhabited import is_inhabited
from flowopt.lyapunov.proving.provisos import domain_provisos, stated_ranges
from flowopt.lyapunov.proving.rates import simplified_rate
from flowopt.lyapunov.proving.setting import Setting, uses_optimum, worded_point
from flowopt.lyapunov.proving.sliding import while_sliding
from flowopt.lyapunov.proving.verdicts import Evidence, Judge, Verdict
from flowopt.rules import Expr, t, v
from flowopt.rules.expression import ZERO, constant
from flowopt.rules.rewriting import operations, substitute
from flowopt.systems.spec import FlowSpec

_GROUNDS: dict[Evidence, str] = {
    "identity": "{} is identically zero",
    "sign structure": "every term of {} is at most zero",
    "sum of squares": "−({}) is a sum of squares, verified in rationals,",
}


def decrease(setting: Setting, stated: FunctionClass) -> Verdict:
    """The cheapest means come first: signs, samples, squares, and a climb toward a witness."""
    judge, fall = Judge(setting, stated), -setting.excess
    found = judge.proof(fall, squares=False)
    if found is None:
        guide = _simplified_fall(setting)
        against = judge.refutation(fall, guide, climb=False)
        if against is None and (found := judge.proof(fall, squares=True)) is None:
            against = judge.refutation(fall, guide)
        if against is not None:
            reason = f"{setting.excess_name} > 0 {against.reason}{_star_remark(setting)}"
            return Verdict("refuted", reason, "witness", against.assumptions, against.witness)
    if found is None:
        advice = "; give x_star" if _lacks_star(setting, setting.V) else ""
        return judge.undecided(f"no proof and no witness was found{advice}")
    if not judge.within_limits(is_inhabited, setting, stated):
        return judge.undecided("no point of the region was found, so it may be empty")
    return _along_runs(judge, found)


def _simplified_fall(setting: Setting) -> Expr:
    return -replace(setting, rate=simplified_rate(setting)).excess


def _along_runs(judge: Judge, of_rate: Verdict) -> Verdict:
    """From the proof that the rate is ≤ 0. V may still rise at a jump, a kink or a restart."""
    setting, name = judge.setting, judge.setting.excess_name
    if not judge.within_limits(is_continuous, setting):
        return judge.undecided(f"{name} ≤ 0 where V is smooth, but V or f may jump")
    if (sliding := judge.within_limits(while_sliding, judge)) is None:
        return judge.undecided(
            f"{name} ≤ 0 off the kinks, but V may rise while the flow slides along one"
        )
    reason = f"{_GROUNDS[of_rate.evidence].format(name)} {of_rate.reason}{_star_remark(setting)}"
    assumed = [
        *stated_ranges(setting, judge.stated.names),
        *of_rate.assumptions,
        *sliding.assumptions,
    ]
    if _lacks_star(setting, setting.excess) and setting.kind.is_plain:
        assumed.append("f* is f(x*), where x* is any point, since no minimiser was found")
    if "penalty" in operations([setting.V, *setting.region]) and setting.may_be_infinite:
        assumed.append(f"g is finite {'before the step' if setting.discrete else 'along the run'}")
    if isinstance(setting.system, FlowSpec) and setting.system.restart is not None:
        at_restart = judge.easiest_proof(setting.V - _restarted(setting.system, setting.V))
        if at_restart is None:
            return judge.undecided(f"{name} ≤ 0 between restarts, but V may rise at a restart")
        reason += "; nor does V rise at a restart"
        assumed += at_restart.assumptions
    if (
        needs := judge.within_limits(domain_provisos, setting, [setting.V, setting.excess])
    ) is None:
        return judge.undecided("the domain of the formulas is not known")
    return Verdict("proved", reason, of_rate.evidence, assumed + needs, cases=of_rate.cases)


def _lacks_star(setting: Setting, expr: Expr) -> bool:
    """Whether it speaks of the minimiser of a concrete f, and none was found."""
    return uses_optimum(expr) and setting.system.objective is not None and setting.star is None


def _star_remark(setting: Setting) -> str:
    if uses_optimum(setting.excess) and setting.exact_star is not None:
        return f"; x* = {worded_point(setting.exact_star)}"
    return ""


def _restarted(flow: FlowSpec, V: Expr) -> Expr:
    fresh = {t: ZERO}
    for state in flow.states[1:]:
        fresh[state] = substitute(flow.start.get(state, constant(0, state.rank)), {v: 0, t: 0})
    return substitute(V, fresh)
