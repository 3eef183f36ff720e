"""A Lyapunov candidate as a rule, and its rate of change."""

from __future__ import annotations

from typing import Any

from flowopt.errors import InputError
from flowopt.reading.reader import read_candidate
from flowopt.reading.vocabularies import F_STAR as F_STAR
from flowopt.reading.vocabularies import X_STAR as X_STAR
from flowopt.reading.vocabularies import Vocabulary, for_candidate
from flowopt.rules import Expr, k, t
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, SCALAR
from flowopt.rules.rewriting import depends, substitute
from flowopt.systems.spec import AlgorithmSpec, SystemSpec


def candidate(system: SystemSpec, V: Any = None, what: str = "V") -> Expr:
    """The system's energy, or the caller's V from text, SymPy or a rule.

    V is written either entry by entry (x, y, v_x, x_star) or in vectors (x, v, x_star).
    """
    if V is None:
        return system.energy
    found = V if isinstance(V, Expr) else read_candidate(V, vocabularies(system), what)
    if found.rank != SCALAR:
        raise InputError(f"{what} must be a scalar; use norm(…) or dot(…, …) on vectors")
    return system.own(found, SCALAR)


def vocabularies(system: SystemSpec) -> list[Vocabulary]:
    return for_candidate(system, system.step if isinstance(system, AlgorithmSpec) else None)


def change(system: SystemSpec, V: Expr) -> Expr:
    """dV/dt along a flow, or V⁺ − V over a step."""
    if isinstance(system, AlgorithmSpec):
        later = t + system.time_step
        return substitute(V, {**system.rule, k: k + 1, t: later}) - V
    refuse_step_number(system, V)
    return differentiate([V], {**system.rule, t: ONE})[0]


def refuse_step_number(system: SystemSpec, V: Expr) -> None:
    if not isinstance(system, AlgorithmSpec) and depends([V], [k]):
        raise InputError("a flow has no step number k; write V in t")
