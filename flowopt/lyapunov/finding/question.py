"""What `find` was asked: the rule for a generic f, the class, and the region."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from flowopt.errors import InputError, listing
from flowopt.lyapunov.finding.numerics import simplest
from flowopt.lyapunov.oracles import kind_of
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.lyapunov.proving.arguments import Claim, read_claim
from flowopt.lyapunov.proving.region import Where, gap
from flowopt.lyapunov.proving.rest import resting_states
from flowopt.lyapunov.proving.roots import exponent_of
from flowopt.lyapunov.proving.stated import Stated
from flowopt.rules import Expr, dot, k, t, value, x
from flowopt.rules.expression import CONDITIONS, MATRIX, TRUE, VECTOR, constant, walk
from flowopt.rules.rewriting import (
    depends,
    operations,
    substitute,
    symbols,
    tree_size,
    without_names,
)
from flowopt.stability.arguments import checked_step
from flowopt.systems.spec import AFTER_START, AlgorithmSpec, FlowSpec, SystemSpec

# Beyond these the search, or the proof after it, would take minutes.
MOST_STATES, MOST_POINTS, _MOST_NODES, _DEEPEST_ROOT = 4, 4, 3000, 4
_ROUND_OFF = Fraction(1, 2**51)  # of two operations in floating point
_SHORT = 10**10  # numerator times denominator: so short a fraction is not so near by chance


@dataclass(frozen=True)
class Question:
    """The system is the caller's without its objective; `plain` has numbers in its rule."""

    system: SystemSpec
    plain: SystemSpec
    mu: Fraction
    L: Fraction | None
    step: Fraction | None
    parameters: Mapping[str, Fraction]
    rest: Mapping[Expr, Expr]  # each state that bears on x, at rest at x*
    where: Sequence[str]  # the caller's inequalities
    region: Sequence[Expr]  # what they say is ≥ 0, but for a bound on the clock
    earliest: Fraction  # that bound

    @property
    def discrete(self) -> bool:
        return isinstance(self.system, AlgorithmSpec)

    @property
    def clock(self) -> Expr:
        return k if self.discrete else t

    @property
    def timed(self) -> bool:
        return depends(self.plain.rule.values(), [self.clock])

    @cached_property
    def roots(self) -> int:
        """The rule has whole powers of this root of the clock."""
        every = walk([*self.plain.rule.values(), *self.region])
        exponents = filter(None, (exponent_of(expr, self.clock) for expr in every))
        count = math.lcm(*(exponent.denominator for exponent in exponents))
        if count > 1 and self.discrete:
            raise self.refusal("has a power of k that is not whole")
        if count > _DEEPEST_ROOT:
            raise self.refusal(f"has powers of t with a denominator above {_DEEPEST_ROOT}")
        return count

    def refusal(self, why: str) -> InputError:
        return _refusal(self.system, why)


def _refusal(system: SystemSpec, why: str) -> InputError:
    return InputError(
        f"find cannot search {system.name}, since it {why}; put a V of your own to lyapunov.prove "
        "or lyapunov.check"
    )


def read_question(
    given: SystemSpec, stated: Stated, step: float | None, where: Where | None
) -> Question:
    if not (kind := kind_of(given)).is_plain:
        has = "the operator F, which is no gradient" if kind.operator else "a penalty g"
        raise InputError(
            f"find searches only methods that minimise a function f alone, but {given.name} has "
            f"{has}; lyapunov.certify finds a linear rate, and lyapunov.prove takes a V of your own"
        )
    checked = checked_step(given, step)
    if isinstance(given, FlowSpec) and given.restart is not None:
        raise _refusal(given, "restarts")
    if tree_size(list(given.rule.values())) > _MOST_NODES:
        raise _refusal(given, f"has more than {_MOST_NODES} operations")
    system = replace(given, objective=None)
    claim = Claim(stated=stated, where=where)
    known = read_claim(system, value(x), step, None, None, claim)[1]
    if isinstance(known.mu, Expr) or isinstance(known.L, Expr):
        raise InputError("find needs numbers for mu and L, such as mu=0.1, L=1")
    if known.mu is None or known.mu < 0:
        raise InputError('find needs a convex class of f; give assume="convex", or mu')
    if (
        isinstance(system, AlgorithmSpec)
        and known.L is None
        and "root" not in operations(system.rule.values())
    ):
        raise InputError("an explicit step needs L, the Lipschitz constant of the gradient")
    L = None if known.L is None else _meant(known.L)
    # A step of 1/L in floating point misses that end by round-off, on either side.
    size = (
        _meant(Fraction(checked) * (L or 1)) / (L or 1)
        if isinstance(given, AlgorithmSpec)
        else None
    )
    values = {name: _meant(c) for name, c in system.parameters.items() if c is not None}
    setting = read_claim(system, value(x), size, None, values, claim)[0]
    if any(setting.restrictions.get(clock, Range()).has_high for clock in (t, k)):
        raise InputError("a rate is about late times, so where must not bound t or k from above")
    rules = without_names([substitute(rule, {AFTER_START: TRUE}) for rule in system.rule.values()])
    whole = {state: setting.stated(rule) for state, rule in zip(system.rule, rules, strict=True)}
    needed = [x]
    for state in needed:
        needed += [other for other in symbols([whole[state]], "state") if other not in needed]
    rule = {state: whole[state] for state in whole if state in needed}
    if unset := symbols(rule.values(), "setting"):
        raise InputError(f"{listing(unset)} has no value; give it one with with_parameters")
    if (why := _obstacle(rule, isinstance(system, AlgorithmSpec))) is not None:
        raise _refusal(system, why)
    if (rest := resting_states(setting)) is None:
        raise _refusal(system, "is not shown to rest at the minimiser of every f")
    rest = {state: setting.stated(rest[state]) for state in rule}
    region = [setting.stated(_squared_gap(inequality)) for inequality in setting.region]
    typed = [] if where is None else [where] if isinstance(where, str) else list(where)
    earliest = Fraction(max([0, *(setting.restrictions.get(c, Range()).low for c in (t, k))]))
    plain = replace(system, rule=rule)
    return Question(system, plain, _meant(known.mu), L, size, values, rest, typed, region, earliest)


def _meant(number: float | Fraction) -> Fraction:
    """The short fraction of which a number is the rounding, as 1/3; or else itself."""
    own = Fraction(constant(number).data)
    short = simplest(own - abs(own) * _ROUND_OFF, own + abs(own) * _ROUND_OFF)
    return short if abs(short.numerator) * short.denominator < _SHORT else own


def _squared_gap(inequality: Expr) -> Expr:
    """‖u‖ ≤ R gives R² − ‖u‖² ≥ 0, which is a polynomial in inner products."""
    low, high = inequality.args
    if low.op == "norm":
        return high**2 - dot(low.args[0], low.args[0])
    return gap(inequality)


def _obstacle(rule: Mapping[Expr, Expr], discrete: bool) -> str | None:
    inside, used = walk(rule.values()), operations(rule.values())
    calls = [expr for expr in inside if expr.op == "f"]
    reasons = {
        "treats the variables one by one": used & {"stack", "array", "component", "tabulate"},
        "has a state that is no vector": any(state.rank != VECTOR for state in rule),
        "chooses between cases": used & CONDITIONS,
        "has a loop or an integral within a step": used & {"repeat", "mean", "evolve"},
        "inverts a matrix": "solve" in used,
        "uses the Hessian within a step": discrete
        and any(call.rank == MATRIX or len(call.args) > 1 for call in calls),
        f"has more than {MOST_STATES} states": len(rule) > MOST_STATES,
        f"uses f at more than {MOST_POINTS} points": len({c.args[0] for c in calls}) > MOST_POINTS,
    }
    return next((why for why, applies in reasons.items() if applies), None)
