"""The values and ranges of the symbols in a claim, as they are read from the arguments."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

from flowopt.errors import InputError, brief, non_negative, positive, real
from flowopt.lyapunov.candidate import candidate, vocabularies
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.proving.algebra.forms import POSITIVE, Forms, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.ranges import ABOVE_ZERO, FROM_ZERO, Range
from flowopt.lyapunov.proving.algebra.work import GLANCE, Budget, LimitError
from flowopt.lyapunov.proving.region import as_range, gap, is_fixed
from flowopt.lyapunov.proving.restrictions import exact, meaning, overlap, read_range, restriction
from flowopt.lyapunov.proving.stated import Constant, Stated
from flowopt.objectives.source import Check
from flowopt.reading.builtins import builtin
from flowopt.reading.reader import read_candidate, read_constant
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import Expr, k, parameter, t
from flowopt.rules.expression import FALSE, TRUE, constant
from flowopt.rules.nesting import is_sympy
from flowopt.rules.rewriting import substitute, symbols
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

if TYPE_CHECKING:
    from flowopt.accepts import Span

Given: TypeAlias = "float | Fraction | Span | None"  # a value, a range, or None for any
Step: TypeAlias = "Given | str | Sequence[Constant | None]"  # which may also be formulas

_CHECKED_RANGES: dict[Check, Range] = {positive: ABOVE_ZERO, non_negative: FROM_ZERO}
_STEP_LETTERS = ("s", "h")  # either is the step in a claim, unless it has another meaning
_NOT_FINITE = ("inf", "infinity", "oo", "nan")
_NAME = re.compile(r"(?![eE][-+]?[0-9])[^\W\d]\w*")


def claim_words(system: SystemSpec) -> list[Vocabulary]:
    """Those of a candidate, and other spellings of the step and of mu."""
    spellings = {"μ": parameter("mu")} if "mu" in system.parameters else {}
    if isinstance(system, AlgorithmSpec):
        spellings |= dict.fromkeys(_STEP_LETTERS, system.step)
    return [replace(words, names=spellings | dict(words.names)) for words in vocabularies(system)]


def read_scalar(system: SystemSpec, name: str, given: object) -> Expr:
    """A number, or a scalar in the words of V."""
    if isinstance(given, Expr):
        return candidate(system, given, name)
    if isinstance(given, str) or is_sympy(given):
        return candidate(system, read_candidate(given, claim_words(system), name), name)
    return constant(exact(name, given))


class Values:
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
        return self._with_checks(system)

    def _with_checks(self, system: SystemSpec) -> SystemSpec:
        for name, check in system.checks.items():
            if system.parameters[name] is None and check in _CHECKED_RANGES:
                self.ranges.setdefault(parameter(name), _CHECKED_RANGES[check])
        return system

    def _read_own(self, system: SystemSpec, name: str, given: Given) -> SystemSpec:
        system = with_unset(system, [name])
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
            new = [word for word in names_in(given) if _is_name(word) and _is_new(system, word)]
            system = with_unset(system, new)
        for name, given in stated.constants().items():
            is_unset = system.parameters.get(name, 0) is None and name not in parameters
            if isinstance(given, Fraction) and (_is_new(system, name) or is_unset):
                system = self._read_own(system, name, given)
            elif _is_new(system, name):
                system = with_unset(system, [name])
                self.numbers[parameter(name)] = self.constant(system, name, given)
        return system

    def free_parameters(
        self, system: SystemSpec, region: Sequence[Expr], kept: Collection[str]
    ) -> SystemSpec:
        """Without the value of each parameter that the region gives a range around that value.

        The inequality would otherwise say nothing, and a proof for one value pass for the range.
        """
        for name, number in system.parameters.items():
            own = [each for each in region if symbols([each]) == [parameter(name)]]
            if number is None or name in kept or not own:
                continue
            if any(self.with_values(system, each) is FALSE for each in own):
                raise InputError(
                    f"the region is empty, since {name} has the value {number:g}; "
                    f"leave it free with parameters={{{name!r}: None}}"
                )
            system = with_unset(system, [name])
        return self._with_checks(system)

    def with_values(self, system: SystemSpec, expr: Expr) -> Expr:
        values = {leaf: constant(number) for leaf, number in system.known_values().items()}
        return substitute(expr, values | self.numbers)

    def constant(self, system: SystemSpec, name: str, given: object) -> Expr:
        """A number, or a formula in the parameters that have no value."""
        found = self.with_values(system, read_scalar(system, name, given))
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


def names_in(given: Fraction | str) -> list[str]:
    return _NAME.findall(given) if isinstance(given, str) else []


def _is_name(word: str) -> bool:
    return not (builtin(word) or word.lower() in _NOT_FINITE or read_constant(word) is not None)


def _is_new(system: SystemSpec, name: str) -> bool:
    return all(name not in words.names for words in vocabularies(system))


def with_unset(system: SystemSpec, names: Sequence[str]) -> SystemSpec:
    """With these as parameters that have no value."""
    return replace(system, parameters={**system.parameters, **dict.fromkeys(names)})
