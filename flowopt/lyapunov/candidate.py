"""A Lyapunov candidate as a rule, and its rate of change."""

from __future__ import annotations

import re
from typing import Any

from flowopt.errors import InputError
from flowopt.flows.coefficients import clock_words, entry_words, formula, parameter_words
from flowopt.lyapunov.notation import F_STAR as F_STAR
from flowopt.lyapunov.notation import X_STAR as X_STAR
from flowopt.lyapunov.notation import with_stars_named
from flowopt.rules import Expr, k, norm, t, value, x
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, SCALAR
from flowopt.rules.rewriting import depends, substitute
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

_VECTOR_NOTATION = re.compile(r"norm|dot|grad|∇|‖|\|\|")


def candidate(system: SystemSpec, V: Any = None, what: str = "V") -> Expr:
    """The system's energy, or the caller's V from text, SymPy or a rule.

    V is written either entry by entry (x, y, v_x, x_star) or in vectors (x, v, x_star).
    """
    if V is None:
        return system.energy
    found = V if isinstance(V, Expr) else _read(system, V, what)
    if found.rank != SCALAR:
        raise InputError(f"{what} must be a scalar; use norm(…) or dot(…, …) on vectors")
    return system.own(found, SCALAR)


def vocabularies(system: SystemSpec) -> list[dict[str, Expr]]:
    """The names that V may use: entry by entry if f is concrete, and then in vectors."""
    f = system.objective
    states = {s.data[1]: s for s in system.states[1:]}
    if system.velocity is not None:
        states.setdefault("v", system.velocity)
    vectors = {name: s for name, s in states.items() if s.rank}
    words = clock_words() | {"f": value(x), "f_star": F_STAR, "fstar": F_STAR}
    if isinstance(system, AlgorithmSpec):
        words |= {"k": k, "step": system.step, system.step.data[1]: system.step}
    if "v" in states or not isinstance(system, AlgorithmSpec):
        words["speed"] = norm(states.get("v", system.rule[x]))
    words |= {name: s for name, s in states.items() if not s.rank}
    words |= parameter_words(system.parameters, f)

    scopes = [words | vectors | {"x": x, "x_star": X_STAR, "xstar": X_STAR}]
    if f is not None:
        stars = {
            f"{name}{bar}star": X_STAR[i] for i, name in enumerate(f.names) for bar in ("_", "")
        }
        scopes.insert(0, words | stars | entry_words(f, vectors))
    return scopes


def _read(system: SystemSpec, given: Any, what: str) -> Expr:
    scopes = vocabularies(system)
    if isinstance(given, str):
        given = with_stars_named(given)
        if _VECTOR_NOTATION.search(given):
            scopes.reverse()
    errors = []
    for scope in scopes:
        try:
            return formula(what, given, scope)
        except InputError as error:
            errors.append(error)
    raise errors[0]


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
