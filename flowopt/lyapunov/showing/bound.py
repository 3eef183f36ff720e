"""The bound on f − f* or on ‖x − x*‖² that follows when V does not increase."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from flowopt.deferred import sympy
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.proving.algebra.forms import POSITIVE, Forms, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.gram import FunctionClass, Gram
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.lyapunov.proving.algebra.ranges import Range, Ranges
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, GLANCE, SEARCH, Budget, LimitError
from flowopt.lyapunov.proving.region import is_fixed
from flowopt.lyapunov.proving.restrictions import worded_range
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.verdicts import Judge
from flowopt.lyapunov.showing.glossary import Glossary
from flowopt.rules import Expr, dot, exp, k, t, value, x
from flowopt.rules.expression import ONE, constant, symbol
from flowopt.rules.printing import ATOM, Latex, Text
from flowopt.rules.rewriting import depends, substitute, symbols
from flowopt.systems.spec import FlowSpec

GAP = value(x) - F_STAR
DISTANCE = dot(x - X_STAR, x - X_STAR)
_START = symbol("shown", "V")
_PLAIN = {"V(t_0)": "V(t₀)", "V_0": "V₀", "V(k_0)": "V(k₀)"}
_FIRST_TIME, _FIRST_STEP = symbol("shown", "t_0"), symbol("shown", "k_0")
# Of a term's weight in V. The rest of the term may be needed to offset others.
_SHARES = (1, Fraction(1, 2), Fraction(1, 4), Fraction(1, 16))


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """What a proof says of a run: `quantity` ≤ `decay` × (V at the start)/`weight`.

    Attributes
    ----------
    quantity : rule
        f(x) − f*, with g(x) added for a penalty; or ‖x − x*‖².
    weight : rule
        A positive formula in t or k, for which V ≥ weight × quantity was proved.
    decay : rule
        What the rate or the factor leaves of V since t_0 or k_0. It is 1 if there is neither.
    provisos : tuple of str
        The times for which it holds, and the region in which the run must stay.
    assumptions : tuple of str
        What it takes for granted besides those of the proof.
    """

    quantity: Expr
    weight: Expr
    decay: Expr
    provisos: tuple[str, ...]
    assumptions: tuple[str, ...]
    _start: str = field(repr=False)

    def formula(self, printer: Text) -> str:
        """The inequality alone."""
        start, sign = (self._start, r"\leq") if printer.typeset else (_PLAIN[self._start], "≤")
        printer.done[_START] = start, ATOM
        return f"{printer(self.quantity)} {sign} {printer(_over(self.decay * _START, self.weight))}"

    def latex(self) -> str:
        """The inequality alone, with no dollar signs around it."""
        return self.formula(Latex())

    def __str__(self) -> str:
        return ", ".join([self.formula(Text()), *self.provisos])

    def __repr__(self) -> str:
        return f"<Bound {self}>"


def following_bound(setting: Setting, stated: FunctionClass) -> Bound | None:
    """For a setting whose claim was proved."""
    if setting.system.objective is not None and setting.star is None and setting.kind.is_plain:
        return None
    judge = Judge(setting, stated, needs_star=True)
    is_late = setting.discrete and _starts_late(setting)
    decay = _decay(judge, k - _FIRST_STEP if is_late else k)
    start = "V(k_0)" if is_late else "V_0" if setting.discrete else "V(t_0)"
    if decay is None:
        return None
    budget = Budget(SEARCH)  # for all the guesses together, since most are false
    for quantity, weight in judge.within_limits(_guesses, setting) or ():
        times = _times(setting, weight, is_late)
        if times is None:
            continue
        rest = setting.V - weight * quantity
        below = judge.proof(rest, squares=False) or judge.proof(rest, squares=True, budget=budget)
        if below is None:
            continue
        provisos = (*times, *_staying(setting))
        return Bound(quantity, weight, decay, provisos, below.assumptions, start)
    return None


def _over(top: Expr, bottom: Expr) -> Expr:
    """The quotient, with no fraction left in its denominator."""
    if bottom.op == "div":
        return _over(bottom.args[1] * top, bottom.args[0])
    number, rest = bottom.args if bottom.op == "mul" else (bottom, ONE)
    if number.op == "const" and number.data.denominator > 1:
        return _over(number.data.denominator * top, number.data.numerator * rest)
    return top / bottom


def _starts_late(setting: Setting) -> bool:
    """Whether the claim may leave out the first step."""
    limited = [*setting.restrictions, *setting.stated_region]
    return setting.ranges[k].low > 0 or t in limited or depends(setting.stated_region, [k])


def _decay(judge: Judge, steps: Expr) -> Expr | None:
    """None where a product or an integral would be needed, or a negative factor turns the sign."""
    setting = judge.setting
    if setting.decay is None:
        return ONE
    decay = setting.stated(setting.decay)
    if not is_fixed(decay) or _restarts(setting):
        return None
    if not setting.discrete:
        return exp(-(decay * (t - _FIRST_TIME)))
    anywhere = Judge(setting.unrestricted(), judge.stated)
    return decay**steps if anywhere.easiest_proof(decay) else None


def _restarts(setting: Setting) -> bool:
    return isinstance(setting.system, FlowSpec) and setting.system.restart is not None


def _guesses(setting: Setting) -> list[tuple[Expr, Expr]]:
    """Each quantity with weights that it may have in V. None of them is trusted."""
    try:
        of_gap, of_distance = _coefficients(setting)
    except UndecidedChoiceError:
        of_gap, of_distance = [], []
    of_distance += _one_step_away(setting)
    found = [
        (setting.system.cost - F_STAR, weight) for weight in of_gap if not setting.kind.operator
    ]
    found += [(DISTANCE, weight) for weight in of_distance]
    return [(quantity, constant(share) * weight) for quantity, weight in found for share in _SHARES]


def _coefficients(setting: Setting) -> tuple[list[Expr], list[Expr]]:
    """Of f − f*, and of ‖x − x*‖², when V is multiplied out."""
    gram = Gram({}, Budget(ALGEBRA))
    gram.suppose(FunctionClass(stationary=True), [], {})
    glossary, V = Glossary(gram, setting), gram.scalar(setting.stated(setting.V))

    def coefficient(quantity: Expr) -> list[Expr]:
        [unknown] = gram.scalar(quantity).unknowns
        terms = V.by_power(unknown).get(1, Polynomial()).terms.items()
        free = [
            term for term in terms if all(glossary.is_coefficient_unknown(z) for z, _ in term[0])
        ]
        form = glossary.spelled(glossary.algebra(Polynomial(free)))
        return [glossary.weight(sympy.factor(form))] if form else []

    return coefficient(GAP), coefficient(DISTANCE)


def _one_step_away(setting: Setting) -> Iterator[Expr]:
    """For a V that is written entry by entry: its value at a unit's distance from x*."""
    if setting.exact_star is None:
        return
    size, V = len(setting.exact_star), setting.stated(setting.V)
    at = {
        state[i]: constant(0) for state in setting.moving_states if state.rank for i in range(size)
    }
    for i, entry in enumerate(setting.exact_star):
        at |= {x[i]: constant(entry + (i == 0)), X_STAR[i]: constant(entry)}
    weight = substitute(V, at)
    if all(not leaf.rank and leaf not in setting.system.rule for leaf in symbols([weight])):
        yield weight


def _times(setting: Setting, weight: Expr, is_late: bool) -> list[str] | None:
    """In words, the times at which the weight is positive. None if it is not shown to be."""

    def is_positive(ranges: Ranges) -> bool:
        try:
            return Forms(ranges, Budget(GLANCE)).sign_of(weight) == POSITIVE
        except (LimitError, UndecidedChoiceError):
            return False

    if is_positive(setting.ranges):
        if setting.discrete:
            return ["for k ≥ k₀"] if is_late else []
        return ["with t counted from the last restart" if _restarts(setting) else "for t ≥ t₀ > 0"]
    if setting.discrete and is_positive({**setting.ranges, k: Range(1)}):
        return ["for k > k₀" if is_late else "for k ≥ 1"]
    return None


def _staying(setting: Setting) -> list[str]:
    words = [
        worded_range(shown(setting.system, word), setting.ranges[word])
        for word in setting.restrictions
        if setting.ranges[word] != Range()
    ]
    words += [shown(setting.system, each) for each in setting.region if not is_fixed(each)]
    return [f"as long as the run stays where {' and '.join(words)}"] if words else []
