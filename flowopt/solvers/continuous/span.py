"""The times, steps and tolerances that a caller asks of an integration."""

from __future__ import annotations

import math
import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flowopt.arrays import Array, finite_array
from flowopt.backends.machine import Layout
from flowopt.errors import InputError, choose, non_negative, positive
from flowopt.faces import spec_of
from flowopt.rules import Expr, t
from flowopt.rules.rewriting import substitute_all
from flowopt.systems.flow import Flow

DEFAULT_ATOL = 1e-12
_LEAST_ATOL = 1e-150  # the error of a state at zero is divided by atol, and then squared
_MIRRORS: weakref.WeakKeyDictionary[Flow, Flow] = weakref.WeakKeyDictionary()


def check_times(flow: Flow, t0: float, t_end: float) -> None:
    if t0 == t_end:
        raise InputError(f"t_end must differ from t0, but both are {t0:g}")
    if flow.restart is not None and not 0 <= t0 < t_end:
        raise InputError(
            f"a restart cannot be undone and its clock begins at 0, so {flow.name} needs "
            f"0 ≤ t0 < t_end, not {t0:g} and {t_end:g}"
        )
    if flow.singular and (t0 < 0 or t_end <= 0):
        raise InputError(
            f"{flow.name} is singular at t = 0, so it needs t0 ≥ 0 and t_end > 0, "
            f"not {t0:g} and {t_end:g}"
        )


def mirrored(flow: Flow) -> Flow:
    """The flow in the time −t. Following it forward follows the given one backward."""
    if flow not in _MIRRORS:
        states, starts = [*flow.rule], [*flow.start]
        _MIRRORS[flow] = replace(
            spec_of(flow),
            rule={s: -rate for s, rate in zip(states, _mirror(*flow.rule.values()), strict=True)},
            start=dict(zip(starts, _mirror(*flow.start.values()), strict=True)),
            residual=_mirror(flow.residual)[0],
            sense=-flow.sense,
        )
    return _MIRRORS[flow]


def _mirror(*roots: Expr) -> list[Expr]:
    return substitute_all(roots, {t: -t})


def step_limits(max_step: Any, first_step: Any, length: float) -> dict[str, float]:
    """Those that are given, under the names that solve_ivp has for them."""
    limits = {}
    if max_step is not None and not (isinstance(max_step, float) and max_step == math.inf):
        limits["max_step"] = positive("max_step", max_step)
    if first_step is not None:
        limits["first_step"] = positive("first_step", first_step)
        if limits["first_step"] > length:
            raise InputError(f"first_step must not exceed the length of the run, {length:g}")
    return limits


def absolute_tolerance(flow: Flow, atol: Any) -> float | list[float]:
    """One number, or one for each entry of the states end to end."""
    layout = Layout(flow.states, flow.f.n)
    if isinstance(atol, Mapping):
        places = {s.data[1]: place for s, place in zip(flow.states, layout.places, strict=True)}
        entries = np.full(layout.width, DEFAULT_ATOL)
        for name, given in atol.items():
            place = choose("state in atol:", name, places)
            entries[place] = _entries(f"atol[{name!r}]", given, np.size(entries[place]), name)
    elif isinstance(atol, list | tuple) or np.ndim(atol):
        names = ", ".join(state.data[1] for state in flow.states)
        entries = np.full(layout.width, _entries("atol", atol, layout.width, names))
    else:
        return max(non_negative("atol", atol), _LEAST_ATOL)
    return [max(float(entry), _LEAST_ATOL) for entry in entries]


def _entries(what: str, given: Any, size: int, names: str) -> Array:
    entries = finite_array(what, given)
    if entries.shape not in ((), (size,)):
        raise InputError(
            f"{what} must be one number, or {size}: one for each entry of {names}; "
            f"it has shape {entries.shape}"
        )
    non_negative(what, entries.min())
    return entries.squeeze()


def atol_by_state(flow: Flow, atol: float | list[float]) -> dict[Expr, Any]:
    layout = Layout(flow.states, flow.f.n)
    return dict(zip(flow.states, layout.split(np.full(layout.width, atol)), strict=True))


def momentum_atol(flow: Flow, atol: float | list[float]) -> float:
    """The noise in the momentum; 0 for a flow that has none."""
    momentum = flow.momentum
    return 0.0 if momentum is None else float(np.max(atol_by_state(flow, atol)[momentum]))
