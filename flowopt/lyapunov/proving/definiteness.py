"""Whether V is above its value at rest at x*, everywhere else."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.intervals import Enclosure, UndefinedError, interval
from flowopt.lyapunov.proving.algebra.prover import vanishes
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.lyapunov.proving.algebra.work import SEARCH, Budget
from flowopt.lyapunov.proving.inhabited import is_inhabited
from flowopt.lyapunov.proving.members import members
from flowopt.lyapunov.proving.provisos import domain_provisos, stated_ranges
from flowopt.lyapunov.proving.rest import resting_states
from flowopt.lyapunov.proving.setting import ExactPoint, Setting, worded_point
from flowopt.lyapunov.proving.verdicts import Judge, Verdict, listed
from flowopt.lyapunov.proving.witness import Witness
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import Expr, dot, k, t, text, x
from flowopt.rules.expression import ONE, ZERO, constant, is_zero
from flowopt.rules.rewriting import substitute, substitute_all, symbols

# V is shown to exceed margin × (the squared distance of a state from rest)^power.
_POWERS = (1, 2, 3)  # so a minimum may be as flat as that of x⁶
_MARGINS = (Fraction(1, 64), Fraction(1, 2**14))  # a wide one is easier to round; a slim one holds
_APART = 1e-3  # a listed minimiser that is nearer to x* may be x* itself, rounded


def definiteness(setting: Setting, stated: FunctionClass) -> Verdict:
    judge = Judge(setting, stated, needs_star=True)
    if setting.system.objective is not None and setting.star is None:
        return Verdict("undecided", "no minimiser was found; give x_star")
    if (rest := resting_states(setting)) is None:
        return Verdict("undecided", "the rule is not shown to rest at x*")
    height = setting.V - substitute(setting.V, rest)
    refuted = _refutation(judge, height, rest)
    return _proof(judge, height, rest) if refuted is None else refuted


def _at_rest(setting: Setting, rest: Mapping[Expr, Expr]) -> str:
    words = "x*" if setting.star is None else f"x* = {worded_point(setting.star)}"
    for state, at in rest.items():
        if state is not x and not is_zero(at):
            words += f", {text(state)} = {text(at)}"
    return f"at rest at {words}"


def _refutation(judge: Judge, height: Expr, rest: Mapping[Expr, Expr]) -> Verdict | None:
    setting, tie = judge.setting, None
    if setting.has_formula and not judge.stated.names:
        tie = judge.within_limits(_tie, setting, height, rest)
    elif setting.system.objective is None:
        for about, member in itertools.islice(members(setting, judge.stated), 1):
            if found := judge.within_limits(_tie, member, height, rest):
                tie = about | found
    if tie is not None:
        reason = f"V is as low at {listed(tie)} as {_at_rest(setting, rest)}"
        return Verdict("refuted", reason, "witness", (), tie)
    if (lower := judge.refutation(height)) is not None:
        reason = f"V is lower {lower.reason} than {_at_rest(setting, rest)}"
        return Verdict("refuted", reason, "witness", lower.assumptions, lower.witness)
    return None


def _proof(judge: Judge, height: Expr, rest: Mapping[Expr, Expr]) -> Verdict:
    setting = judge.setting
    floor = substitute(setting.V, rest)
    drift = floor - substitute(floor, {t: ONE, k: ONE})
    if drift is not ZERO and not all(judge.proof(side, squares=True) for side in (drift, -drift)):
        return judge.undecided("the value of V at rest at x* is not shown to be constant")
    if (bounded := judge.easiest_proof(height)) is None:
        return judge.undecided("V is not shown to be least at rest at x*")
    # Without strong convexity, or a term in x*, a generic f may have other minimisers.
    may_be_flat = setting.system.objective is None and not judge.stated.is_strongly_convex
    if may_be_flat and X_STAR not in symbols([setting.V]):
        return judge.undecided("V is least at rest at x*, but f may have other minimisers; give mu")
    if (strict := judge.within_limits(_strict, judge, height, rest)) is None:
        return judge.undecided("V is least at rest at x*, but is not shown to be greater elsewhere")
    if (needs := judge.within_limits(domain_provisos, setting, [setting.V])) is None:
        return judge.undecided("the domain of the formulas is not known")
    if not judge.within_limits(is_inhabited, setting, judge.stated):
        return judge.undecided("no point of the region was found, so it may be empty")
    reason = f"V is least {_at_rest(setting, rest)}, and greater elsewhere"
    assumed = [*stated_ranges(setting, judge.stated.names), *bounded.assumptions, *strict, *needs]
    return Verdict("proved", reason, "sum of squares", assumed)


def _strict(judge: Judge, height: Expr, rest: Mapping[Expr, Expr]) -> list[str] | None:
    """Where the height is zero, one state after another is shown to be at rest.

    The result is what that assumes.
    """
    setting, budget = judge.setting, Budget(2 * SEARCH)
    gaps = _gaps(setting, rest)
    # An algorithm starts at t = 0, where a power of t would show nothing.
    weights = [ONE] if setting.discrete or t not in symbols([height]) else [t**2, t, ONE]
    assumed: list[str] = []
    settled: list[Expr] = []
    while gaps:
        for power, margin, weight, gap in itertools.product(_POWERS, _MARGINS, weights, gaps):
            budget.spend()
            distance = dot(gap, gap) if gap.rank else gap**2
            claim = height - constant(margin) * weight * distance**power
            if found := judge.proof(claim, squares=True, budget=budget, given=settled):
                assumed += found.assumptions
                gaps.remove(gap)
                settled.append(gap)
                break
        else:
            return None
    return assumed


def _gaps(setting: Setting, rest: Mapping[Expr, Expr]) -> list[Expr]:
    """Each state less its value at rest; entry by entry, if the rules can be written so."""
    by_entries = setting.has_formula and setting.exact_star is not None
    gaps = []
    for state, at in rest.items():
        gap = state - at
        gaps += [gap[i] for i in range(setting.system.f.n)] if by_entries and gap.rank else [gap]
    return gaps


def _tie(setting: Setting, height: Expr, resting: Mapping[Expr, Expr]) -> Witness | None:
    """A state beside the rest state, or at another minimiser, where the height is exactly zero."""
    if (star := setting.exact_star) is None:
        return None
    written = setting.written
    entry, ranges = setting.in_entries(setting.inside(height, outside=1)), setting.written_ranges
    states = written.entries(*resting)
    places = list(map(setting.with_star, written.entries(*map(setting.stated, resting.values()))))
    free = [leaf for leaf in symbols([entry, *places]) if leaf not in states]
    others = {leaf: _some_value(ranges.get(leaf, Range())) for leaf in free}
    places = substitute_all(places, others)
    if any(at.op != "const" for at in places):
        return None
    rest = {state: Fraction(at.data) for state, at in zip(states, places, strict=True)}
    for move in _moves(setting.system.f, star, states, rest):
        at = rest | others | move
        is_apart = max(abs(at[state] - rest[state]) for state in states) >= _APART
        is_inside = all(number in ranges.get(leaf, Range()) for leaf, number in at.items())
        if is_apart and is_inside and _is_zero_at(entry, at):
            return {written.name(leaf): float(number) for leaf, number in at.items()}
    return None


def _some_value(span: Range) -> Fraction:
    return Fraction(min(max(span.low, 0) + 1, span.high))


def _moves(
    f: ObjectiveSpec, star: ExactPoint, states: Sequence[Expr], rest: Mapping[Expr, Fraction]
) -> Iterator[dict[Expr, Fraction]]:
    """One entry at a time; then x to the mirror image of x*, and to each known minimiser."""
    for state in states:
        yield {state: rest[state] + 1}
    position = states[: f.n]
    yield {leaf: -entry for leaf, entry in zip(position, star, strict=True)}
    for known in [] if f.minima is None else f.minima.tolist():
        yield dict(zip(position, map(Fraction, known), strict=True))


def _is_zero_at(entry: Expr, at: Mapping[Expr, Fraction]) -> bool:
    """Intervals come first, since they are cheap and see where it is not defined."""
    bounds = Enclosure({leaf: interval(number) for leaf, number in at.items()}, at_point=True)
    try:
        if 0 not in bounds(entry):
            return False
    except UndefinedError:
        return False
    return vanishes(substitute(entry, {leaf: constant(number) for leaf, number in at.items()}))
