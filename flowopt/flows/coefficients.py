"""Numbers, matrices and formulas that callers give to flows and algorithms, as expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flowopt import rules
from flowopt.arrays import finite_array
from flowopt.errors import InputError, non_negative, positive, real
from flowopt.objectives.objective import as_objective
from flowopt.reading.names import parameter_values
from flowopt.reading.reader import read_formula
from flowopt.reading.vocabularies import CoefficientWords, for_schedule
from flowopt.rules.expression import MATRIX, Expr, as_expr, promote
from flowopt.rules.language import k, parameter
from flowopt.rules.nesting import free_symbols, is_sympy
from flowopt.systems.building import Parameters


class Coefficients:
    """Collects the parameters of one system while its rule is written."""

    def __init__(self, f: Any, parameters: Mapping[Any, float] | None = None) -> None:
        self.f = None if f is None else as_objective(f)
        self.values = Parameters(parameter_values(parameters))

    def number(self, name: str, given: Any, check: Callable[[str, Any], float] = real) -> Expr:
        """A parameter with this value. A SymPy symbol makes one that has no value yet."""
        if getattr(given, "is_Symbol", False):
            self.values.setdefault(given.name, None)
            if check is positive or given.is_positive:
                self.values.checks[given.name] = positive
            elif check is non_negative or given.is_nonnegative:
                self.values.checks[given.name] = non_negative
            return parameter(given.name)
        self.values[name], self.values.checks[name] = check(name, given), check
        return parameter(name)

    def matrix(self, name: str, given: Any, diagonal_only: bool = False) -> Expr:
        """A positive definite matrix from a scalar, a diagonal or a full matrix."""
        if getattr(given, "is_Symbol", False) or finite_array(name, given).ndim == 0:
            if isinstance(given, int | float) and given <= 0:
                raise InputError(f"{name} must be positive definite, not {given:g}")
            return promote(self.number(name, given, positive), MATRIX)
        entries = positive_definite(name, given)
        if entries.ndim == 2 and np.count_nonzero(entries) == len(entries):
            entries = entries.diagonal()
        if entries.ndim == 2 and diagonal_only:
            raise InputError(f"{name} must be a scalar or a diagonal here")
        constant = rules.array(name, entries)
        return constant if entries.ndim == 2 else rules.diag(constant)

    def formula(self, name: str, given: Any, use: CoefficientWords) -> Expr:
        """A number, or a formula (text, SymPy or rule) in the vocabulary of this use."""
        if isinstance(given, Expr):
            return given
        if not isinstance(given, str) and not free_symbols(given):
            return self.number(name, given)
        vocabulary = use(self.f, self.values)
        if getattr(given, "is_Symbol", False) and given.name not in vocabulary.names:
            return self.number(name, given)
        return read_formula(given, vocabulary, f"the {name}")

    def schedule(self, name: str, given: Any, check: Callable[[str, Any], float]) -> Expr:
        """A number, or a formula or function in the step number k."""
        if callable(given) and not is_sympy(given):
            try:
                return as_expr(given(k))
            except (TypeError, InputError) as error:
                raise InputError(
                    f"the schedule for {name} must use only arithmetic and flowopt.rules on k, "
                    f"or be a formula such as '1/(1+k)': {error}"
                ) from None
        if isinstance(given, str | Expr) or free_symbols(given):
            return self.formula(name, given, for_schedule)
        return self.number(name, given, check)


def positive_definite(name: str, given: Any) -> Any:
    entries = finite_array(name, given)
    square = entries.ndim == 2 and len(entries) == len(entries.T)
    if not entries.size or (entries.ndim > 1 and not square):
        raise InputError(f"{name} must be a scalar, a diagonal or a square matrix")
    if square and np.abs(entries - entries.T).max() > 1e-12 * np.abs(entries).max():
        raise InputError(f"{name} must be symmetric and positive definite, but is not symmetric")
    least = (np.linalg.eigvalsh(entries) if square else entries).min()
    if least <= 0:
        raise InputError(f"{name} must be positive definite, but has the eigenvalue {least:g}")
    return entries
