"""A Lyapunov candidate as a rule, with its rate of change and the error of evaluating it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import point
from flowopt.errors import InputError, real
from flowopt.flows.coefficients import clock_words, entry_words, formula, parameter_words
from flowopt.lyapunov.notation import F_STAR as F_STAR
from flowopt.lyapunov.notation import X_STAR as X_STAR
from flowopt.lyapunov.notation import with_stars_named
from flowopt.lyapunov.resting import destination
from flowopt.objectives.objective import Objective
from flowopt.results.trajectory import Trajectory
from flowopt.rules import Expr, dot, k, norm, t, value, where, x
from flowopt.rules.calculus import NoMatrixFormError, differentiate, jacobian
from flowopt.rules.expression import CONDITIONS, FALSE, ONE, SCALAR, ZERO, add, walk
from flowopt.rules.functions import FUNCTIONS, as_choice, slope
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import depends, substitute, transform
from flowopt.stability.minima import nearest_minimiser
from flowopt.stability.roots import precise_minimiser
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.system import System

EPSILON = float(np.finfo(float).eps)
_CLEAR_RATE = 1000 * EPSILON  # leaves room for the round-off of a linear solve
_VECTOR_NOTATION = re.compile(r"norm|dot|grad|∇|‖|\|\|")


def candidate(system: System, V: Any = None, what: str = "V") -> Expr:
    """The system's energy, or the caller's V from text, SymPy or a rule.

    V is written either entry by entry (x, y, v_x, x_star) or in vectors (x, v, x_star).
    """
    if V is None:
        return system.energy
    found = V if isinstance(V, Expr) else _read(system, V, what)
    if found.rank != SCALAR:
        raise InputError(f"{what} must be a scalar; use norm(…) or dot(…, …) on vectors")
    return system.own(found, SCALAR)


def vocabularies(system: System) -> list[dict[str, Expr]]:
    """The names that V may use: entry by entry if f is concrete, and then in vectors."""
    f = system.objective
    states = {s.data[1]: s for s in system.states[1:]}
    if system.velocity is not None:
        states.setdefault("v", system.velocity)
    vectors = {name: s for name, s in states.items() if s.rank}
    words = clock_words() | {"f": value(x), "f_star": F_STAR, "fstar": F_STAR}
    if isinstance(system, Algorithm):
        words |= {"k": k, "step": system.step, system.step.data[1]: system.step}
    if "v" in states or not isinstance(system, Algorithm):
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


def _read(system: System, given: Any, what: str) -> Expr:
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


def change(system: System, V: Expr) -> Expr:
    """dV/dt along a flow, or V⁺ − V over a step."""
    if not isinstance(system, Algorithm):
        if depends([V], [k]):
            raise InputError("a flow has no step number k; write V in t")
        return differentiate([V], {**system.rule, t: ONE})[0]
    later = t + system.time_step
    return substitute(V, {**system.rule, k: k + 1, t: later}) - V


def optimum(f: Objective, near: Any, x_star: Any = None, f_star: Any = None) -> dict[Expr, Any]:
    """x* and f*: as given, else the nearest known minimiser, else a local one found from `near`."""
    if x_star is not None:
        best = point("x_star", x_star, f.names)
    elif f.minima is not None:
        best = nearest_minimiser(f.minima, np.asarray(near))
    elif (found := precise_minimiser(f, near)) is not None:
        best = found
    else:
        raise InputError("no minimiser was found near the run; give x_star or f_star")
    return {X_STAR: best, F_STAR: f(best) if f_star is None else real("f_star", f_star)}


def optimum_of(run: Trajectory, x_star: Any = None, f_star: Any = None) -> dict[Expr, Any]:
    """x* and f*: as given, else where the run's rule rests, else at a minimiser of f."""
    assert run.system is not None
    x_star = destination(run) if x_star is None else x_star
    return optimum(run.system.f, run.x_best, x_star, f_star)


def stars(run: Trajectory, roots: list[Expr], x_star: Any, f_star: Any) -> dict[Expr, Any]:
    """Values for those of x* and f* that the expressions use."""
    if needs_optimum(roots, f_star):
        return optimum_of(run, x_star, f_star)
    return {} if f_star is None else {F_STAR: real("f_star", f_star)}


def needs_optimum(roots: list[Expr], f_star: Any) -> bool:
    return depends(roots, [X_STAR]) or (depends(roots, [F_STAR]) and f_star is None)


def climbing(system: System, V: Expr) -> Expr:
    """The condition that a flow's own dV/dt is positive beyond its round-off."""
    if isinstance(system, Algorithm):
        return FALSE
    try:
        rate = change(system, V)
    except InputError:
        return FALSE
    terms = [term_parts(expr) for expr in walk([rate]) if expr.op == "f"]
    if not all(system.f.offers(part, len(directions)) for part, _, directions, _ in terms):
        return FALSE
    return rate > _CLEAR_RATE * _rounding(rate)


def rounding_error(system: System, V: Expr) -> Expr:
    return uncertainty(system, V, *accuracy({}))


def uncertainty(system: System, V: Expr, rtol: float, atol: float) -> Expr:
    """How far V may be off: from an error of atol + rtol |state| in each state, and rounding."""
    try:
        [slopes] = jacobian([V], system.states)
    except NoMatrixFormError:
        slopes = [abs(V) / (norm(s) + atol + EPSILON) + 0 * s for s in system.states]
    errors = [(rtol * abs(s) + atol, abs(g)) for s, g in zip(system.states, slopes, strict=True)]
    inherited = add(*(dot(a, b) if a.rank else a * b for a, b in errors))
    bound = inherited + 4 * EPSILON * _rounding(_inlined(V, system.f))
    return where(bound < np.inf, bound, (rtol + 4 * EPSILON) * abs(V))


def _inlined(V: Expr, f: Objective) -> Expr:
    """With f(x) as its formula, whose inner cancellations decide its rounding error."""
    graph = f.graph
    if graph is None or graph.size > 2000:
        return V
    spelled = substitute(graph.value, {z: x[i] for i, z in enumerate(graph.variables)})
    return transform([V], lambda expr: spelled if expr is value(x) else expr)[0]


def _rounding(root: Expr) -> Expr:
    """A running error bound, in units of round-off."""
    arithmetic = {"add", "neg", "mul", "div", "pow", "named", "where", *FUNCTIONS}
    bounds: dict[Expr, Expr] = {}

    def of(expr: Expr) -> Expr:
        return bounds[expr] if expr in bounds else _leaf_rounding(expr)

    for expr in walk([root], lambda e: e.op not in arithmetic):
        if choice := as_choice(expr):
            bounds[expr] = where(choice[0], of(choice[1]), of(choice[2]))
        else:
            inexact = [(i, of(arg)) for i, arg in enumerate(expr.args) if of(arg) is not ZERO]
            bounds[expr] = add(abs(expr), *(abs(slope(expr, i, error)) for i, error in inexact))
    return of(root)


def _leaf_rounding(expr: Expr) -> Expr:
    if expr.op in ("const", "symbol", "component", "pi", "nan", *CONDITIONS):
        return ZERO
    if expr.op == "dot":
        return norm(expr.args[0]) * norm(expr.args[1])
    # An objective without a formula may hide a cancellation between terms of order one.
    return 4 * (abs(expr) + ONE) if expr.op == "f" else abs(expr)


def accuracy(settings: Mapping[str, Any]) -> tuple[float, float]:
    """The (rtol, atol) within which one step of a run gives its states."""
    if "rtol" in settings:
        return 10 * settings["rtol"], 10 * float(np.max(settings["atol"]))
    return 8 * EPSILON, 0.0
