"""Reading and checking what a caller passed to `prove` or `derivative`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

from flowopt.arrays import point
from flowopt.errors import InputError, brief, non_negative, positive, real
from flowopt.lyapunov.candidate import candidate, change, refuse_step_number, vocabularies
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.proving.algebra.forms import POSITIVE, Forms, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.ranges import ABOVE_ZERO, FROM_ZERO, Range
from flowopt.lyapunov.proving.algebra.work import GLANCE, Budget, LimitError
from flowopt.lyapunov.proving.region import Where, as_range, gap, is_fixed, read_region
from flowopt.lyapunov.proving.rest import find_star
from flowopt.lyapunov.proving.restrictions import exact, meaning, overlap, read_range, restriction
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.stated import Constant, Stated, order_of_bounds
from flowopt.lyapunov.proving.written import Written
from flowopt.objectives.source import Check
from flowopt.reading.builtins import builtin
from flowopt.reading.reader import read_candidate
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import Expr, k, parameter, scalar, t, text
from flowopt.rules.expression import FALSE, TRUE, constant
from flowopt.rules.nesting import is_sympy
from flowopt.rules.rewriting import depends, substitute, symbols
from flowopt.systems.spec import AFTER_START, AlgorithmSpec, SystemSpec

if TYPE_CHECKING:
    from flowopt.accepts import Candidate, Point, Span

Given: TypeAlias = "float | Fraction | Span | None"  # a value, a range, or None for any
Step: TypeAlias = "Given | str | Sequence[Constant | None]"  # which may also be formulas

_CHECKED_RANGES: dict[Check, Range] = {positive: ABOVE_ZERO, non_negative: FROM_ZERO}
_STEP_LETTERS = ("s", "h")  # either is the step in a claim, unless it has another meaning
_NAME = re.compile(r"[^\W\d]\w*")


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What `prove` takes beyond the arguments of `derivative`, as yet unread."""

    stated: Stated = field(default_factory=Stated)
    where: Where | None = None
    rate: Constant | None = None
    factor: Constant | None = None
    default_step: float | None = None  # for a claim that says nothing of the step


def read_setting(
    system: SystemSpec,
    V: Candidate | None,
    step: Step,
    x_star: Point | None,
    parameters: Mapping[str, Given] | None,
) -> Setting:
    return read_claim(system, V, step, x_star, parameters, Claim())[0]


def read_claim(
    system: SystemSpec,
    V: Candidate | None,
    step: Step,
    x_star: Point | None,
    parameters: Mapping[str, Given] | None,
    claim: Claim,
) -> tuple[Setting, FunctionClass]:
    known = _Symbols()
    system = known.read_parameters(system, {} if parameters is None else parameters)
    system = known.name_constants(system, claim.stated, parameters or {})
    V = _formula(system, "V", V) if isinstance(V, str) else candidate(system, V)
    used = [leaf.data[1] for leaf in symbols([V], "setting")]
    system = _with_unset(system, [name for name in used if name not in system.parameters])
    if stray := set(symbols([V], "state")).difference(system.rule):
        raise InputError(f"V uses {stray.pop()}, which is no state of {system.name}")
    rate, decay = _rate(system, V), _decay(system, claim)
    stated = claim.stated.function_class(lambda name, given: known.constant(system, name, given))
    region = read_region(claim.where, _words(system))
    for inequality in region:
        refuse_step_number(system, inequality)
    if isinstance(system, AlgorithmSpec):
        is_open = step is None and not depends(region, [system.step])
        region += known.read_step(system, claim.default_step if is_open else step)
    elif step is not None:
        raise InputError("a flow has no step; discretize it, or leave out step")
    region = known.read_region(system, [*region, *order_of_bounds(stated)])
    clocks = _clocks(system)
    free_ranges = known.ranges | dict.fromkeys(clocks, FROM_ZERO)
    restricted = {
        word: overlap(text(word), span, free_ranges.get(word, Range()))
        for word, span in known.restrictions.items()
    }
    if x_star is not None and system.objective is None:
        raise InputError("x_star needs a concrete objective")
    setting = Setting(
        system=system,
        V=V,
        rate=rate,
        time=_time(system),
        clocks=clocks,
        numbers=known.numbers,
        ranges=free_ranges | restricted,
        restrictions=known.restrictions,
        free_ranges=free_ranges,
        region=region,
        decay=decay,
        given_star=None if x_star is None else point("x_star", x_star, system.f.names),
        find_star=find_star,
        written=Written(system),
    )
    return setting, stated


def _words(system: SystemSpec) -> list[Vocabulary]:
    """Those of a candidate, and other spellings of the step and of mu."""
    spellings = {"μ": parameter("mu")} if "mu" in system.parameters else {}
    if isinstance(system, AlgorithmSpec):
        spellings |= dict.fromkeys(_STEP_LETTERS, system.step)
    return [replace(words, names=spellings | dict(words.names)) for words in vocabularies(system)]


def _formula(system: SystemSpec, name: str, given: object) -> Expr:
    """A number, or a scalar in the words of V."""
    if isinstance(given, Expr):
        return candidate(system, given, name)
    if isinstance(given, str) or is_sympy(given):
        return candidate(system, read_candidate(given, _words(system), name), name)
    return constant(exact(name, given))


def _decay(system: SystemSpec, claim: Claim) -> Expr | None:
    if isinstance(system, AlgorithmSpec):
        if claim.rate is not None:
            raise InputError("rate is for a flow; give an algorithm factor=, for V⁺ ≤ factor V")
        return None if claim.factor is None else _formula(system, "factor", claim.factor)
    if claim.factor is not None:
        raise InputError("factor is for an algorithm; give a flow rate=, for dV/dt ≤ −rate V")
    if claim.rate is None:
        return None
    rate = _formula(system, "rate", claim.rate)
    refuse_step_number(system, rate)
    return rate


class _Symbols:
    """What has been read so far of their values and ranges, as a Setting holds them."""

    def __init__(self) -> None:
        self.numbers: dict[Expr, Expr] = {}
        self.ranges: dict[Expr, Range] = {t: ABOVE_ZERO}
        self.restrictions: dict[Expr, Range] = {}

    def read_parameters(self, system: SystemSpec, parameters: Mapping[str, Given]) -> SystemSpec:
        """The system with the values that were given, and with the names that are new."""
        if not isinstance(parameters, Mapping):
            raise InputError(
                f"parameters must be a dict such as {{'a': 2}}, not {brief(parameters)}"
            )
        theirs = system.objective.parameters if system.objective else {}
        for key, given in parameters.items():
            name = str(key)
            if name in system.parameters:
                system = self._read_own(system, name, given)
            elif name in theirs:
                if given is None or isinstance(given, tuple | list):
                    raise InputError(f"{name} is a parameter of the objective, and needs a number")
                system = system.with_parameters(**{name: real(name, given)})
            elif (word := meaning(system, name)) is not None:
                for entry, span in restriction(system, name, word, given).items():
                    so_far = self.restrictions.get(entry, Range())
                    self.restrictions[entry] = overlap(name, span, so_far)
            else:
                system = self._read_own(system, name, given)
        for name, check in system.checks.items():
            if system.parameters[name] is None and check in _CHECKED_RANGES:
                self.ranges.setdefault(parameter(name), _CHECKED_RANGES[check])
        return system

    def _read_own(self, system: SystemSpec, name: str, given: Given) -> SystemSpec:
        system = _with_unset(system, [name])
        if isinstance(given, tuple | list):
            self.ranges[parameter(name)] = read_range(name, given)
        elif given is not None:
            system = system.with_parameters(**{name: real(name, given)})
            if isinstance(given, Fraction):
                self.numbers[parameter(name)] = constant(given)
        return system

    def name_constants(
        self, system: SystemSpec, stated: Stated, parameters: Mapping[str, Given]
    ) -> SystemSpec:
        """With the names that the class brings. Formulas may call its numbers mu and L."""
        for given in stated.constants().values():
            typed = _NAME.findall(given) if isinstance(given, str) else []
            new = [word for word in typed if not builtin(word) and _is_new(system, word)]
            system = _with_unset(system, new)
        for name, given in stated.constants().items():
            is_unset = system.parameters.get(name, 0) is None and name not in parameters
            if isinstance(given, Fraction) and (_is_new(system, name) or is_unset):
                system = self._read_own(system, name, given)
            elif _is_new(system, name):
                system = _with_unset(system, [name])
                self.numbers[parameter(name)] = self.constant(system, name, given)
        return system

    def with_values(self, system: SystemSpec, expr: Expr) -> Expr:
        values = {leaf: constant(number) for leaf, number in system.known_values().items()}
        return substitute(expr, values | self.numbers)

    def constant(self, system: SystemSpec, name: str, given: object) -> Expr:
        """A number, or a formula in the parameters that have no value."""
        found = self.with_values(system, _formula(system, name, given))
        if not is_fixed(found) or symbols([found], "step"):
            raise InputError(
                f"{name} must be a number or a formula in parameters, not {brief(given)}"
            )
        return found

    def read_step(self, algorithm: AlgorithmSpec, given: Step) -> list[Expr]:
        """The result has the inequalities that a formula brings."""
        step = algorithm.step
        self.ranges |= {k: FROM_ZERO, step: ABOVE_ZERO, t: FROM_ZERO}
        if given is None:
            return []
        if not isinstance(given, tuple | list):
            size = self.numbers[step] = self.constant(algorithm, "step", given)
            if size.op == "const":
                positive("step", size.data)
            return [size > 0]
        if len(given) == 2 and any(isinstance(end, str) or is_sympy(end) for end in given):
            low, high = (
                None if end is None else self.constant(algorithm, "step", end) for end in given
            )
            return ([] if low is None else [low <= step]) + ([] if high is None else [step <= high])
        span = read_range("step", given)
        positive("step", min(span.high, 1))
        self.ranges[step] = Range(max(span.low, 0), span.high, open=span.low <= 0)
        return []

    def read_region(self, system: SystemSpec, inequalities: Sequence[Expr]) -> list[Expr]:
        """Take in those that are plain ranges, and return the others."""
        others = []
        for inequality in dict.fromkeys(inequalities):
            plain = self.with_values(system, inequality)
            if plain is FALSE:
                words = "an inequality" if inequality is FALSE else shown(system, inequality)
                raise InputError(f"the region is empty, since {words} is false")
            if plain is TRUE:
                continue
            found = as_range(plain)
            if found is None or (found[0] is t and isinstance(system, AlgorithmSpec)):
                others.append(inequality)
                continue
            leaf, span = found
            table = self.ranges if is_fixed(leaf) else self.restrictions
            table[leaf] = overlap(shown(system, leaf), span, table.get(leaf, Range()))
        return [each for each in others if not self._follows(self.with_values(system, each))]

    def _follows(self, inequality: Expr) -> bool:
        """From the ranges, by signs alone."""
        if not is_fixed(inequality):
            return False
        try:
            return Forms(self.ranges, Budget(GLANCE)).sign_of(gap(inequality)) == POSITIVE
        except (LimitError, UndecidedChoiceError):
            return False


def _is_new(system: SystemSpec, name: str) -> bool:
    return all(name not in words.names for words in vocabularies(system))


def _with_unset(system: SystemSpec, names: Sequence[str]) -> SystemSpec:
    """With these as parameters that have no value."""
    return replace(system, parameters={**system.parameters, **dict.fromkeys(names)})


def _rate(system: SystemSpec, V: Expr) -> Expr:
    if not isinstance(system, AlgorithmSpec):
        return substitute(change(system, V), {AFTER_START: TRUE})
    if system.clock is None:
        return change(system, V)
    by_clock = {t: system.clock}
    return substitute(change(system, substitute(V, by_clock)), by_clock)


def _time(system: SystemSpec) -> Expr:
    if not isinstance(system, AlgorithmSpec):
        return t
    return k * system.time_step if system.clock is None else system.clock


def _clocks(system: SystemSpec) -> list[Expr]:
    if not isinstance(system, AlgorithmSpec):
        return []
    clocks = [] if system.clock is None else [system.clock]
    restarts = system.flow is not None and system.flow.restart is not None
    since_restart = scalar("tau")  # only a flow that changes with t needs it
    if restarts and since_restart in system.rule:
        clocks.append(since_restart)
    return clocks
