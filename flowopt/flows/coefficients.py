"""Numbers, matrices and formulas that callers give to flows and algorithms, as expressions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from flowopt import rules
from flowopt.accepts import (
    Coefficient,
    Formula,
    Metric,
    ObjectiveLike,
    PenaltyLike,
    Schedule,
    Values,
    Varying,
)
from flowopt.arrays import Array, finite_array
from flowopt.errors import InputError, non_negative, positive, real
from flowopt.objectives.objective import as_objective
from flowopt.objectives.source import Check
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.given import as_penalty
from flowopt.reading.constants import Constants
from flowopt.reading.names import parameter_values
from flowopt.reading.reader import read_formula
from flowopt.reading.vocabularies import CoefficientWords, Vocabulary, for_schedule
from flowopt.rules.expression import MATRIX, Expr, Operand, as_expr, promote
from flowopt.rules.language import k, parameter
from flowopt.rules.nesting import free_symbols, is_sympy
from flowopt.rules.rewriting import substitute, symbols
from flowopt.systems.building import algorithm_spec, flow_spec
from flowopt.systems.spec import AlgorithmSpec, FlowSpec

if TYPE_CHECKING:
    import sympy

_ASYMMETRY = 1e-12  # of a matrix, relative to its largest entry, that round-off may explain
_STEP_WORDS = ("s", "h", "step")


class Coefficients:
    """Collects the parameters of one system while its rule is written.

    `step` is the step of an algorithm, whose options may be formulas in it.
    """

    def __init__(
        self,
        f: ObjectiveLike | ObjectiveSpec | None,
        parameters: Values | None = None,
        step: Expr | None = None,
    ) -> None:
        self.step = step
        self.f = None if f is None else as_objective(f)
        self.values: dict[str, float | None] = dict(parameter_values(parameters))
        self.checks: dict[str, Check] = {}  # refuse later values, such as a sweep's, out of range

    def flow(
        self,
        name: str,
        rule: Mapping[Expr, Operand],
        *,
        energy: Expr | None = None,
        conservative: bool = False,
        restart: Expr | None = None,
        penalty: PenaltyLike | None = None,
    ) -> FlowSpec:
        """With this objective and the parameters collected. The options are those of `Flow`."""
        return flow_spec(
            rule,
            self.f,
            name=name,
            parameters=self.values,
            checks=self.checks,
            energy=energy,
            conservative=conservative,
            restart=restart,
            penalty=as_penalty(penalty),
        )

    def algorithm(
        self,
        name: str,
        rule: Mapping[Expr, Operand],
        *,
        start: Mapping[Expr, Operand] | None = None,
        time_step: Expr | None = None,
        velocity: Expr | None = None,
        energy: Expr | None = None,
    ) -> AlgorithmSpec:
        """The same for an algorithm. The options are those of `Algorithm`."""
        return algorithm_spec(
            rule,
            self.f,
            name=name,
            parameters=self.values,
            checks=self.checks,
            start=start,
            time_step=time_step,
            velocity=velocity,
            energy=energy,
        )

    def number(self, name: str, given: Coefficient, check: Check = real) -> Expr:
        """A parameter with this value. A SymPy symbol makes one that has no value yet."""
        if _is_symbol(given):
            self.values.setdefault(given.name, None)
            if check is positive or given.is_positive:
                self.checks[given.name] = positive
            elif check is non_negative or given.is_nonnegative:
                self.checks[given.name] = non_negative
            return parameter(given.name)
        self.values[name] = check(name, given)
        self.checks[name] = check
        return parameter(name)

    def matrix(self, name: str, given: Metric | Formula, diagonal_only: bool = False) -> Expr:
        """A positive definite matrix from a scalar, a diagonal or a full matrix."""
        if self.step is not None and _is_formula(given):
            return promote(self.schedule(name, given, positive), MATRIX)
        if _is_symbol(given) or finite_array(name, given).ndim == 0:
            if isinstance(given, int | float) and given <= 0:
                raise InputError(f"{name} must be positive definite, not {given:g}")
            return promote(self.number(name, given, positive), MATRIX)
        entries = _positive_definite(name, given)
        if entries.ndim == 2 and np.count_nonzero(entries) == len(entries):
            entries = entries.diagonal()
        if entries.ndim == 2 and diagonal_only:
            raise InputError(f"{name} must be a scalar or a diagonal here")
        constant = rules.array(name, entries)
        return constant if entries.ndim == 2 else rules.diag(constant)

    def formula(self, name: str, given: Varying, use: CoefficientWords) -> Expr:
        """A number, or a formula (text, SymPy or rule) in the vocabulary of this use."""
        if isinstance(given, Expr):
            return given
        if not isinstance(given, str) and not free_symbols(given):
            return self.number(name, given)
        vocabulary = use(self.f, self.values)
        if _is_symbol(given) and given.name not in vocabulary.names:
            return self.number(name, given)
        return read_formula(given, vocabulary, f"the {name}")

    def schedule(self, name: str, given: Schedule, check: Check) -> Expr:
        """A number, a function of k, or a formula in k, the step and parameters."""
        if callable(given) and not is_sympy(given):
            try:
                return as_expr(given(k))
            except (TypeError, InputError) as error:
                raise InputError(
                    f"the schedule for {name} must use only arithmetic and flowopt.rules on k, "
                    f"or be a formula such as '1/(1+k)': {error}"
                ) from None
        if not _is_formula(given):
            return self.number(name, given, check)
        if isinstance(given, Expr):
            return self._in_own_step(given)
        if self.step is None:
            return self.formula(name, given, for_schedule)
        return self._option(name, given, self.step, check)

    def _in_own_step(self, given: Expr) -> Expr:
        if self.step is None:
            return given
        return substitute(given, dict.fromkeys(symbols([given], "step"), self.step))

    def _option(self, name: str, given: Formula, step: Expr, check: Check) -> Expr:
        """Its range is checked unless it changes with the step or with k."""
        words = self._option_words(step)
        if _is_symbol(given) and given.name not in words.names:
            return self.number(name, given, check)
        undeclared = {leaf.name for leaf in free_symbols(given)}.difference(words.names)
        words = replace(words, names={**words.names, **{n: _new_parameter(n) for n in undeclared}})
        found = read_formula(given, words, f"the {name}")
        known = {parameter(n): number for n, number in self.values.items() if number is not None}
        if symbols([fixed := substitute(found, known)]):
            return found
        constants = Constants()
        value = constants.values[constants.checked(fixed)]
        if value is None:
            return found
        number = check(name, value)
        return found if symbols([found]) else self.number(name, number, check)

    def _option_words(self, step: Expr) -> Vocabulary:
        """A generic algorithm is never run, so its parameters need no declaring."""
        words = for_schedule(self.f, self.values)
        steps = dict.fromkeys(_STEP_WORDS, step)
        return replace(
            words,
            names={**words.names, **steps},
            hidden={*words.hidden, *(steps.keys() & words.names)},
            unknown=_new_parameter if self.f is None else None,
        )


def _new_parameter(name: str) -> Expr:
    if name in ("t", "x"):
        raise InputError(f"an option may use the step, k and parameters, but not {name}")
    return parameter(name)


def _is_formula(given: object) -> TypeGuard[Formula | Expr]:
    return isinstance(given, str | Expr) or bool(free_symbols(given))


def _is_symbol(given: object) -> TypeGuard[sympy.Symbol]:
    """Without importing SymPy."""
    return bool(getattr(given, "is_Symbol", False))


def _positive_definite(name: str, given: ArrayLike) -> Array:
    entries = finite_array(name, given)
    square = entries.ndim == 2 and len(entries) == len(entries.T)
    if not entries.size or (entries.ndim > 1 and not square):
        raise InputError(f"{name} must be a scalar, a diagonal or a square matrix")
    if square and np.abs(entries - entries.T).max() > _ASYMMETRY * np.abs(entries).max():
        raise InputError(f"{name} must be symmetric and positive definite, but is not symmetric")
    least = (np.linalg.eigvalsh(entries) if square else entries).min()
    if least <= 0:
        raise InputError(f"{name} must be positive definite, but has the eigenvalue {least:g}")
    return entries
