"""How far a computed V may be from the true one, as rules."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flowopt.arrays import EPSILON
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import change
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import Expr, dot, norm, value, where, x
from flowopt.rules.calculus import NoMatrixFormError, jacobian
from flowopt.rules.expression import CONDITIONS, FALSE, ONE, ZERO, add, walk
from flowopt.rules.functions import FUNCTIONS, as_choice, slope
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import substitute, transform
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

ROUND_OFF = 4 * EPSILON  # of one operation; a library's function may be a few units off
_CLEAR_RATE = 1000 * EPSILON  # leaves room for the round-off of a linear solve
_OVERSHOOT = 10  # an integrator only estimates its error, and may pass its tolerance so many times
_LARGEST_INLINED = 2000  # operations in f; the bound on their rounding is several times as long
_HIDDEN_OPERATIONS = 4  # that f is taken to round in, where its formula is not seen


class Accuracy(NamedTuple):
    """One step of a run gives each state to within atol + rtol |state|."""

    rtol: float
    atol: float


ITERATES = Accuracy(2 * ROUND_OFF, 0.0)  # round-off alone, of a product and a sum


def accuracy(settings: Mapping[str, Any]) -> Accuracy:
    """That of a run with these settings."""
    if "rtol" not in settings:
        return ITERATES
    return Accuracy(_OVERSHOOT * settings["rtol"], _OVERSHOOT * float(np.max(settings["atol"])))


def uncertainty(system: SystemSpec, V: Expr, within: Accuracy) -> Expr:
    """How far V may be off: from the error in each state, and from its own rounding."""
    rtol, atol = within
    try:
        [slopes] = jacobian([V], system.states)
    except NoMatrixFormError:  # V is taken to change in proportion to each state
        slopes = [abs(V) / (norm(state) + atol + EPSILON) + 0 * state for state in system.states]
    inherited = []
    for state, steepness in zip(system.states, slopes, strict=True):
        error = rtol * abs(state) + atol
        inherited.append(dot(error, abs(steepness)) if state.rank else error * abs(steepness))
    bound = add(*inherited) + ROUND_OFF * rounding_bound(_inlined(V, system.f))
    return where(bound < np.inf, bound, (rtol + ROUND_OFF) * abs(V))


def climbing(system: SystemSpec, V: Expr) -> Expr:
    """The condition that a flow's own dV/dt is positive beyond its round-off."""
    if isinstance(system, AlgorithmSpec):
        return FALSE
    try:
        rate = change(system, V)
    except InputError:
        return FALSE
    terms = [term_parts(expr) for expr in walk([rate]) if expr.op == "f"]
    if not all(system.f.offers(part, len(directions)) for part, _, directions, _ in terms):
        return FALSE
    return rate > _CLEAR_RATE * rounding_bound(rate)


def _inlined(V: Expr, f: ObjectiveSpec) -> Expr:
    """With f(x) as its formula, whose inner cancellations decide its rounding error."""
    graph = f.graph
    if graph is None or graph.size > _LARGEST_INLINED:
        return V
    spelled = substitute(graph.value, {z: x[i] for i, z in enumerate(graph.variables)})
    return transform([V], lambda expr: spelled if expr is value(x) else expr)[0]


def rounding_bound(root: Expr) -> Expr:
    """A running error bound, in units of round-off."""
    arithmetic = {"add", "neg", "mul", "div", "pow", "named", "where", *FUNCTIONS}
    bounds: dict[Expr, Expr] = {}

    def of(expr: Expr) -> Expr:
        return bounds[expr] if expr in bounds else _leaf_rounding(expr)

    for expr in walk([root], lambda e: e.op not in arithmetic):
        if choice := as_choice(expr):
            condition, yes, no = choice
            bounds[expr] = where(condition, of(yes), of(no))
        else:
            inexact = [(i, of(arg)) for i, arg in enumerate(expr.args) if of(arg) is not ZERO]
            bounds[expr] = add(abs(expr), *(abs(slope(expr, i, error)) for i, error in inexact))
    return of(root)


def _leaf_rounding(expr: Expr) -> Expr:
    if expr.op in ("const", "symbol", "component", "pi", "nan", *CONDITIONS):
        return ZERO
    if expr.op == "dot":
        return norm(expr.args[0]) * norm(expr.args[1])
    if expr.op == "f":  # it may hide a cancellation between terms of order one
        return _HIDDEN_OPERATIONS * (abs(expr) + ONE)
    return abs(expr)
