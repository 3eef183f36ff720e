"""Numbers, matrices and formulas that callers give to flows and algorithms, as expressions."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

import numpy as np

from flowopt import rules
from flowopt.arrays import finite_array
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, non_negative, positive, real, unknown, warn
from flowopt.objectives.formulas import parameter_values
from flowopt.objectives.objective import Objective, as_objective
from flowopt.reading.reader import read
from flowopt.reading.tokens import Source
from flowopt.rules.expression import MATRIX, Expr, as_expr, promote
from flowopt.rules.language import k, parameter, t, x
from flowopt.rules.nesting import free_symbols, is_sympy
from flowopt.systems.building import Parameters

VECTOR_WORDS: dict[str, Callable[..., Expr]] = {
    "f": rules.value,
    "grad": rules.grad,
    "hess": rules.hess,
    "dot": rules.dot,
    "norm": rules.norm,
    "solve": rules.solve,
}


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

    def formula(self, name: str, given: Any, words: Mapping[str, Expr]) -> Expr:
        """A number, or a formula (text, SymPy or rule) in `words` and the parameters."""
        if isinstance(given, Expr):
            return given
        if not isinstance(given, str) and not free_symbols(given):
            return self.number(name, given)
        names = parameter_words(self.values, self.f) | dict(words)
        warn_of_hidden(self.values, words, given)
        if getattr(given, "is_Symbol", False) and given.name not in names:
            return self.number(name, given)
        return formula(f"the {name}", given, names)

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
            return self.formula(name, given, {"k": k})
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


def parameter_words(own: Mapping[str, Any], f: Objective | None) -> dict[str, Expr]:
    theirs = {name: objective_parameter(name) for name in (f.parameters if f else ())}
    return theirs | {name: parameter(name) for name in own}


def warn_of_hidden(parameters: Iterable[str], words: Container[str], given: Any) -> None:
    """Of each parameter that a formula names, but cannot reach because a word has its name."""
    if not (hidden := {name for name in parameters if name in words}):
        return
    if isinstance(given, str):
        used = {token.text for token in Source(given, "the formula").tokens()}
    else:
        used = {leaf.name for leaf in free_symbols(given)}
    for name in sorted(hidden & used):
        warn(f"{name} has its own meaning in {brief(given)}, so rename the parameter {name}")


def entry_words(f: Objective | None, states: Mapping[str, Expr]) -> dict[str, Expr]:
    """The variables, and v_x for the entry of the state v that belongs to the variable x."""
    words: dict[str, Expr] = {}
    for i, name in enumerate(f.names if f else ()):
        words |= {f"{prefix}_{name}": state[i] for prefix, state in states.items()}
    return words | {name: x[i] for i, name in enumerate(f.names if f else ())}


def clock_words() -> dict[str, Expr]:
    return {"t": t, "time": t}


def formula(what: str, given: Any, names: Mapping[str, Expr]) -> Expr:
    """Text or SymPy in the given names. Text may also use the vector words."""
    if isinstance(given, str):
        return read(given, names=names, functions=VECTOR_WORDS, what=what, closed=True).expr
    if not is_sympy(given):
        raise InputError(f"{what} must be a formula in text or SymPy, not {brief(given)}")
    from flowopt.rules.bridge import from_sympy

    leaves = free_symbols(given)
    for leaf in leaves:
        if leaf.name not in names:
            raise unknown(f"name in {what}:", leaf.name, names)
    return from_sympy(given, {leaf: names[leaf.name] for leaf in leaves})
