"""Claimed rates of decrease, tested on the samples of a run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, non_negative, positive
from flowopt.flows.coefficients import clock_words, formula, parameter_words
from flowopt.lyapunov.rises import DRIFT, VISIBLE, Choice, Value
from flowopt.results.trajectory import Trajectory
from flowopt.rules import Expr, exp, k, t, text
from flowopt.rules.expression import symbol
from flowopt.systems.system import System

V0, T0 = symbol("optimum", "V_0"), symbol("optimum", "t_0")
CLEAR = 100  # V is more than noise where it is so many times its error
_FALLEN = 1e-3  # only below this share of its first value may V be lost in the integrator's error


@dataclass(frozen=True)
class Claim:
    statement: str
    holds: bool
    first_failure: float | None  # the time
    measured: float | None  # the best rate or factor that the run allows, or the constant C

    def __str__(self) -> str:
        outcome = "holds" if self.holds else f"fails, first at t = {self.first_failure:.4g}"
        figure = "" if self.measured is None else f" (measured: {self.measured:.6g})"
        return f"the claim {self.statement} {outcome}{figure}"


def ceiling(kind: str, claimed: Any, system: System, stepping: bool) -> Expr:
    """What V must stay under, for the claims that say so directly."""
    if kind == "rate":
        return V0 * exp(-non_negative("rate", claimed) * (t - T0))
    words = clock_words() | {"V0": V0, "V_0": V0} | ({"k": k} if stepping else {})
    return formula(
        "the bound", claimed, parameter_words(system.parameters, system.objective) | words
    )


def excused(error: Value, V: Value, first: Value, rounding: Value, where: Choice) -> Value:
    """The part of an error that may excuse a miss: slack as large as V would pass any claim."""
    most = VISIBLE * abs(V) + _FALLEN * abs(first) + rounding
    return where(error < most, error, most)


@np.errstate(all="ignore")
def tested_claim(
    kind: str,
    claimed: Any,
    run: Trajectory,
    values: Array,
    errors: Array,
    rounding: Array,
    allowed: Array,
) -> Claim:
    assert run.system is not None
    if len(values) < 2:
        raise InputError("a claimed rate needs a run of at least one step")
    clear, measured = values > CLEAR * errors, None
    if kind == "factor":
        if run.k is None:
            raise InputError("factor is for the steps of an algorithm; a flow has a rate")
        strides, factor = np.diff(run.k), non_negative("factor", claimed)
        failing = np.append(False, ~(values[1:] <= factor**strides * values[:-1] + allowed))
        ratios = ((values[1:] / values[:-1]) ** (1 / strides))[clear[1:] & clear[:-1]]
        statement, measured = f"V⁺ ≤ {factor:g} V", max(ratios, default=None)
    elif kind == "power":
        # O(·) names no constant: the one that the first half needs must serve the second.
        power, half = positive("power", claimed), run.t <= (run.t[0] + run.t[-1]) / 2
        errors = excused(errors, values, values[0], rounding, np.where)
        constant = np.max(((values + errors) * run.t**power)[half])
        failing = ~half & ~((values - errors) * run.t**power <= constant)
        statement, measured = f"V ≤ C/t^{power:g}", np.max(values * run.t**power)
    else:
        limit = ceiling(kind, claimed, run.system, run.k is not None)
        given = {t: run.t, k: 0 if run.k is None else run.k, V0: values[0], T0: run.t[0]}
        [limits] = run.system.evaluate([limit], given, len(values))
        # An error made earlier is carried along, and shrinks at best as V does.
        relative = np.where(clear[:-1], allowed / values[:-1], 0)
        carried = np.minimum(np.cumsum(relative), DRIFT) * abs(values[1:])
        slack = errors + np.append(0, allowed + carried)
        slack = excused(slack, values, values[0], 3 * rounding, np.where)
        failing = ~(values <= limits + slack) | (values == np.inf)
        statement = f"V ≤ {text(limit)}"
        if kind == "rate":
            rates = (np.log(values[0] / values) / (run.t - run.t[0]))[1:][clear[1:]]
            statement, measured = f"V ≤ V₀ exp(−{claimed:g} t)", min(rates, default=None)
    first = float(run.t[np.argmax(failing)]) if failing.any() else None
    return Claim(statement, first is None, first, None if measured is None else float(measured))
