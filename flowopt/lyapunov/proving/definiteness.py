"""Whether V is above its value at rest at x*, everywhere else."""

from __future__ import annotations

import itertools
from fractions import Fraction

from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.assumptions import examples, place
from flowopt.lyapunov.proving.forms import Range
from flowopt.lyapunov.proving.gram import FunctionClass
from flowopt.lyapunov.proving.intervals import Enclosure, UndefinedError, interval
from flowopt.lyapunov.proving.provisos import conditions, stated_ranges
from flowopt.lyapunov.proving.rest import resting_states
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.verdicts import Judge, Verdict, listed
from flowopt.lyapunov.proving.work import SEARCH, Budget
from flowopt.lyapunov.proving.written import vanishes
from flowopt.rules import Expr, dot, k, t, text, x
from flowopt.rules.expression import ONE, ZERO, constant, is_zero
from flowopt.rules.rewriting import substitute, substitute_all, symbols

_MARGINS = (Fraction(1, 64), Fraction(1, 2**14))


def definiteness(setting: Setting, stated: FunctionClass) -> Verdict:
    judge, system = Judge(setting, stated, needs_star=True), setting.system
    if system.objective is not None and setting.star is None:
        return Verdict("undecided", "no minimiser was found; give x_star")
    if (rest := resting_states(setting)) is None:
        return Verdict("undecided", "the rule is not shown to rest at x*")
    where = "x*" if setting.star is None else f"x* = {place(setting.star)}"
    for state, at in rest.items():
        if state is not x and not is_zero(at):
            where += f", {text(state)} = {text(at)}"
    floor = substitute(setting.V, rest)
    height = setting.V - floor
    tie = judge.within_limits(_tie, setting, height, rest) if setting.has_formula else None
    if tie is None and system.objective is None:
        formula, example = next(examples(setting, stated))
        tie = judge.within_limits(_tie, example, height, rest)
        tie = tie and {"f": formula} | tie
    if tie is not None:
        return Verdict(
            "refuted", f"V is as low at {listed(tie)} as at rest at {where}", "witness", (), tie
        )
    if (lower := judge.refutation(height)) is not None:
        return Verdict(
            "refuted",
            f"V is lower {lower.reason} than at rest at {where}",
            "witness",
            lower.assumptions,
            lower.witness,
        )
    drift = floor - substitute(floor, {t: ONE, k: ONE})
    if drift is not ZERO and not all(judge.proof(side, True) for side in (drift, -drift)):
        return judge.undecided("the value of V at rest at x* is not shown to be constant")
    if (bounded := judge.proof(height, False) or judge.proof(height, True)) is None:
        return judge.undecided("V is not shown to be least at rest at x*")
    # Without strong convexity, or a term in x*, a generic f may have other minimisers.
    hopeless = (
        system.objective is None and (stated.mu or 0) <= 0 and X_STAR not in symbols([setting.V])
    )
    if hopeless:
        return judge.undecided("V is least at rest at x*, but f may have other minimisers; give mu")
    if (strict := judge.within_limits(_strict, judge, height, rest)) is None:
        return judge.undecided("V is least at rest at x*, but is not shown to be greater elsewhere")
    reason = f"V is least at rest at {where}, and greater elsewhere"
    if (needs := judge.within_limits(conditions, setting, [setting.V])) is None:
        return judge.undecided("the domain of the formulas is not known")
    assumed = [*stated_ranges(setting), *bounded.assumptions, *strict, *needs]
    return Verdict("proved", reason, "sum of squares", assumed)


def _strict(judge: Judge, height: Expr, rest: dict[Expr, Expr]) -> list[str] | None:
    """Where the height is zero, one state after another is shown to be at rest.

    The result is what that assumes.
    """
    setting, budget = judge.setting, Budget(2 * SEARCH)
    assumed: list[str] = []
    gaps = [s - at for s, at in rest.items()]
    if setting.has_formula and setting.exact_star is not None:
        gaps = [
            g[i] if g.rank else g for g in gaps for i in range(setting.system.f.n if g.rank else 1)
        ]
    # An algorithm starts at t = 0, where a power of t would show nothing.
    weights = [ONE] if setting.discrete or t not in symbols([height]) else [t**2, t, ONE]
    settled: list[Expr] = []
    while gaps:
        for power, margin, weight, gap in itertools.product((1, 2, 3), _MARGINS, weights, gaps):
            budget.spend()
            size = (dot(gap, gap) if gap.rank else gap**2) ** power
            if found := judge.proof(
                height - constant(margin) * weight * size, True, budget, settled
            ):
                assumed += found.assumptions
                gaps.remove(gap)
                settled.append(gap)
                break
        else:
            return None
    return assumed


def _tie(setting: Setting, height: Expr, resting: dict[Expr, Expr]) -> dict[str, float] | None:
    """A state beside the rest state, or at another minimiser, where the height is exactly zero."""
    if (star := setting.exact_star) is None:
        return None
    written, f = setting.written, setting.system.f
    entry, ranges = written.scalar(setting.claimed(height, outside=1)), setting.written_ranges
    states = [e for state in resting for e in written.entries(state)]
    places = [
        written.with_star(e) for at in resting.values() for e in written.entries(setting.stated(at))
    ]
    others = {}
    for leaf in symbols([entry, *places]):
        if leaf not in states:
            span = ranges.get(leaf, Range())
            others[leaf] = Fraction(min(max(span.low, 0) + 1, span.high))
    places = substitute_all(places, others)
    if any(at.op != "const" for at in places):
        return None
    rest = {s: Fraction(at.data) for s, at in zip(states, places, strict=True)}
    moves = [{s: rest[s] + 1} for s in states]
    moves.append(dict(zip(states, (-c for c in star), strict=False)))
    moves += [
        dict(zip(states, map(Fraction, at), strict=False))
        for at in ([] if f.minima is None else f.minima.tolist())
    ]
    for move in moves:
        at = rest | others | move
        if max(abs(at[s] - rest[s]) for s in states) < 1e-3:
            continue
        if not all(number in ranges.get(s, Range()) for s, number in at.items()):
            continue
        try:
            near_zero = 0 in Enclosure({s: interval(c) for s, c in at.items()}, at_point=True)(
                entry
            )
        except UndefinedError:
            continue
        if near_zero and vanishes(substitute(entry, {s: constant(c) for s, c in at.items()})):
            return {written.name(s): float(c) for s, c in at.items()}
    return None
