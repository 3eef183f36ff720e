"""The times, steps and tolerances that a caller asks of an integration, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import AbsoluteTolerance, IntegrationMethod
from flowopt.arrays import Array, finite_array
from flowopt.backends.machine import Layout
from flowopt.diagnosis.vigil import HORIZON
from flowopt.errors import InputError, choose, non_negative, positive, real
from flowopt.rules.expression import Expr
from flowopt.systems.spec import FlowSpec

FEWEST_SAMPLES = 200  # over the span of a run with no method given, so that it draws as a curve
_DEFAULT_ATOL = 1e-12
_LEAST_ATOL = 1e-150  # the error of a state at zero is divided by atol, and then squared
_LEAST_RTOL = 2.3e-14  # just over 100 roundings, below which SciPy overrides it


@dataclass(frozen=True, kw_only=True)
class FlowOptions:
    """Time only rises here: for a run backward, `t0` and `t_end` are in the time −t."""

    t0: float
    t_end: float  # HORIZON, for a run to rest
    rtol: float
    atol: float | tuple[float, ...]  # for all entries of the states, or for each
    gtol: float  # 0 turns the test off
    max_steps: int
    method: (
        IntegrationMethod | None
    )  # None is the lanes where they compile, and else SciPy's choice
    max_step: float | None
    first_step: float | None
    to_rest: bool  # no t_end was given
    scaled_atol: bool  # nor an atol, which then follows the range that each state has shown

    @property
    def length(self) -> float:
        return self.t_end - self.t0

    def without_lanes(self) -> FlowOptions:
        """With the choice of a solver left to SciPy's side, if the compiled loop was asked for."""
        return replace(self, method=None) if self.method == "compiled" else self

    def as_dict(self) -> dict[str, Any]:
        """Checkpoints hash this and results save it, so its names and values must not change."""
        named: dict[str, Any] = {
            "t0": self.t0,
            "t_end": self.t_end,
            "rtol": self.rtol,
            "atol": list(self.atol) if isinstance(self.atol, tuple) else self.atol,
            "gtol": self.gtol,
            "max_steps": self.max_steps,
            "method": getattr(self.method, "__name__", self.method),
        }
        if self.max_step is not None:
            named["max_step"] = self.max_step
        if self.first_step is not None:
            named["first_step"] = self.first_step
        if self.to_rest:
            named |= {"to_rest": True, "scaled_atol": self.scaled_atol}
        return named


def checked_span(flow: FlowSpec, t0: float, t_end: float | None) -> tuple[float, float]:
    """In the caller's time. With no `t_end`, the span reaches to the horizon."""
    t0 = real("t0", t0)
    t_end = HORIZON if t_end is None else real("t_end", t_end)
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
    return t0, t_end


def checked_max_step(max_step: float | None) -> float | None:
    """Infinity, which is solve_ivp's default, sets no limit."""
    if max_step is None or (isinstance(max_step, float) and max_step == math.inf):
        return None
    return positive("max_step", max_step)


def checked_first_step(first_step: float | None, length: float) -> float | None:
    if first_step is None:
        return None
    first_step = positive("first_step", first_step)
    if first_step > length:
        raise InputError(f"first_step must not exceed the length of the run, {length:g}")
    return first_step


def checked_rtol(rtol: float) -> float:
    rtol = positive("rtol", rtol)
    if rtol < _LEAST_RTOL:
        raise InputError(
            f"rtol must be at least {_LEAST_RTOL:g}, which round-off allows; it is {rtol:g}"
        )
    return rtol


def checked_atol(flow: FlowSpec, atol: AbsoluteTolerance | None) -> float | tuple[float, ...]:
    """One number, or one for each entry of the states end to end."""
    if atol is None:
        return _DEFAULT_ATOL
    layout = Layout(flow.states, flow.f.n)
    names = [state.data[1] for state in flow.states]
    if isinstance(atol, Mapping):
        places = dict(zip(names, layout.places, strict=True))
        entries = np.full(layout.width, _DEFAULT_ATOL)
        for name, given in atol.items():
            place = choose("state in atol:", name, places)
            entries[place] = _entries(f"atol[{name!r}]", given, np.size(entries[place]), name)
    elif isinstance(atol, list | tuple) or np.ndim(atol):
        entries = np.full(layout.width, _entries("atol", atol, layout.width, ", ".join(names)))
    else:
        return max(non_negative("atol", atol), _LEAST_ATOL)
    return tuple(max(float(entry), _LEAST_ATOL) for entry in entries)


def _entries(what: str, given: ArrayLike, size: int, names: str) -> Array:
    entries = finite_array(what, given)
    if entries.shape not in ((), (size,)):
        raise InputError(
            f"{what} must be one number, or {size}: one for each entry of {names}; "
            f"it has shape {entries.shape}"
        )
    non_negative(what, entries.min())
    return entries.squeeze()


def atol_by_state(flow: FlowSpec, atol: ArrayLike) -> dict[Expr, Array]:
    layout = Layout(flow.states, flow.f.n)
    return dict(zip(flow.states, layout.split(np.full(layout.width, atol)), strict=True))


def momentum_atol(flow: FlowSpec, atol: ArrayLike) -> float:
    """The noise in the momentum; 0 for a flow that has none."""
    if flow.momentum is None:
        return 0.0
    return float(np.max(atol_by_state(flow, atol)[flow.momentum]))
