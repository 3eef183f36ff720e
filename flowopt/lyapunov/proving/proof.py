"""Proving or refuting that a candidate does not increase."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flowopt.errors import InputError, brief
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.proving.assumptions import place, stated_class
from flowopt.lyapunov.proving.continuity import is_continuous
from flowopt.lyapunov.proving.definiteness import definiteness
from flowopt.lyapunov.proving.gram import FunctionClass
from flowopt.lyapunov.proving.inequalities import (
    IDENTITY,
    SIGNS,
    SQUARES,
)
from flowopt.lyapunov.proving.provisos import conditions, stated_ranges
from flowopt.lyapunov.proving.rates import shown_rate, simplified_rate
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.sliding import while_sliding
from flowopt.lyapunov.proving.verdicts import Judge, Verdict
from flowopt.rules import Expr, t, text, v
from flowopt.rules.expression import ZERO, constant
from flowopt.rules.rewriting import depends, substitute
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.concrete import sympy_line
from flowopt.systems.system import System
from flowopt.tables import html_table

_GROUNDS = {
    IDENTITY: "{} is identically zero",
    SIGNS: "every term of {} is at most zero",
    SQUARES: "−({}) is a sum of squares, verified in rationals,",
}


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """The verdict on "V does not increase", from every state and at every t > 0 or step.

    `evidence` is "identity", "sign structure", "sum of squares", "witness" or "none".
    `V` is the candidate as it was understood.
    A `witness` gives values by name at which `derivative` is positive.
    """

    V: str
    verdict: str
    reason: str
    evidence: str
    assumptions: tuple[str, ...]
    witness: dict[str, Any] | None
    derivative: Any
    _question: tuple[Setting, FunctionClass] = field(repr=False)

    @cached_property
    def positive_definite(self) -> Verdict:
        """Whether V is constant at rest at x* and greater elsewhere, with its own `.reason`."""
        return definiteness(*self._question)

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __str__(self) -> str:
        rate, definite = self.derivative, self.positive_definite
        words = (
            text(rate) if isinstance(rate, Expr) else sympy_line("V", rate).text.split(" = ", 1)[1]
        )
        lines = [
            f"V = {self.V}",
            f"{_rate_name(self._question[0])} = {words[:300]}{'…' * (len(words) > 300)}",
            f"does not increase: {self.verdict} ({self.reason})",
            *(f"  assuming {assumption}" for assumption in self.assumptions),
            f"positive definite: {definite} ({definite.reason})",
            *(f"  assuming {assumption}" for assumption in definite.assumptions),
        ]
        return "\n  ".join(lines)

    def __repr__(self) -> str:
        return f"<Proof {self.verdict}: {brief(self.reason, 200)[1:-1]}>"

    def _repr_html_(self) -> str:
        heading, rate, *rest = (line.strip() for line in str(self).split("\n  "))
        facts = [line.replace("assuming ", "assuming: ", 1).partition(": ") for line in rest]
        return html_table(heading, [(a, b) for a, _, b in [rate.partition(" = "), *facts]])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def prove(
    system: System,
    V: Any = None,
    *,
    assume: Any = None,
    mu: float | None = None,
    L: float | None = None,
    step: Any = None,
    x_star: Any = None,
    parameters: Mapping[str, Any] | None = None,
) -> Proof:
    """Prove or refute that V, the system's energy unless given, never increases.

    `assume="convex"`, `mu` (strong convexity) and `L` (smoothness) state the class of f.
    `step` is a number or a range (low, high); without it the claim is for the algorithm's default
    step, or else for every step.
    `parameters` gives each name, of the system or new in V, a number, a range, or None for any.
    A range for t, k or a state restricts the claim to it.
    `x_star` is the point that V calls x*; for a concrete f it is otherwise sought.
    """
    if step is None and isinstance(system, Algorithm):
        step = system.defaults.get("step")
    setting = Setting("prove", system, V, step, x_star, parameters)
    stated = stated_class(assume, mu, L)
    found = _decide(Judge(setting, stated))
    try:
        rate = shown_rate(setting)
    except InputError:  # it has no closed form entry by entry
        rate = shown_rate(setting, vector=True)
    return Proof(
        shown(setting.system, setting.V),
        str(found),
        found.reason,
        found.evidence,
        found.assumptions,
        found.witness,
        rate,
        (setting, stated),
    )


def _rate_name(setting: Setting) -> str:
    return "V⁺ − V" if setting.discrete else "dV/dt"


def _decide(judge: Judge) -> Verdict:
    setting = judge.setting
    fall, name = -setting.rate, _rate_name(setting)
    found = judge.proof(fall, squares=False)
    if found is None:
        against = judge.refutation(fall, -simplified_rate(setting))
        if against is not None:
            reason = f"{name} > 0 {against.reason}{_star_remark(setting)}"
            return Verdict("refuted", reason, "witness", against.assumptions, against.witness)
        found = judge.proof(fall, squares=True)
    if found is None:
        lost = (
            depends([setting.V], [X_STAR, F_STAR]) and setting.system.objective and not setting.star
        )
        return judge.undecided("no proof and no witness was found" + "; give x_star" * bool(lost))
    if not judge.within_limits(is_continuous, setting):
        return judge.undecided(f"{name} ≤ 0 where V is smooth, but V or f may jump")
    if (sliding := judge.within_limits(while_sliding, judge)) is None:
        return judge.undecided(
            f"{name} ≤ 0 off the kinks, but V may rise while the flow slides along one"
        )
    reason = f"{_GROUNDS[found.evidence].format(name)} {found.reason}{_star_remark(setting)}"
    assumed = [*stated_ranges(setting), *found.assumptions, *sliding.assumptions]
    if depends([setting.rate], [X_STAR, F_STAR]) and setting.system.objective and not setting.star:
        assumed.append("f* is f(x*), where x* is any point, since no minimiser was found")
    if getattr(setting.system, "restart", None) is not None:
        drop = setting.V - _restarted(setting)
        if (at_restart := judge.proof(drop, False) or judge.proof(drop, True)) is None:
            return judge.undecided(f"{name} ≤ 0 between restarts, but V may rise at a restart")
        reason += "; nor does V rise at a restart"
        assumed += at_restart.assumptions
    if (needs := judge.within_limits(conditions, setting, [setting.V, setting.rate])) is None:
        return judge.undecided("the domain of the formulas is not known")
    return Verdict("proved", reason, found.evidence, assumed + needs)


def _star_remark(setting: Setting) -> str:
    if depends([setting.rate], [X_STAR, F_STAR]) and setting.exact_star is not None:
        return f"; x* = {place(setting.exact_star)}"
    return ""


def _restarted(setting: Setting) -> Expr:
    flow = setting.system
    fresh = {
        s: substitute(flow.start.get(s, constant(0, s.rank)), {v: 0, t: 0}) for s in flow.states[1:]
    }
    return substitute(setting.V, {**fresh, t: ZERO})
