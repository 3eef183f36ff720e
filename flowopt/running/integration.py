"""One trajectory of a flow by `scipy.integrate.solve_ivp`, through restarts and events."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import integrate

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, choose
from flowopt.flows.coefficients import clock_words, entry_words, formula, parameter_words
from flowopt.flows.flow import Flow
from flowopt.rules import Expr, maximum, norm, value, x
from flowopt.running.ode import Equations, Watch
from flowopt.running.status import Status

METHODS = ("LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23")
_LARGEST_DENSE = 2000  # unknowns for which a dense Jacobian is affordable


@dataclass
class Path:
    """The integrator's own steps, and the pieces of dense output between them."""

    times: Array
    rows: Array
    f: Array
    status: Status = Status.finished
    message: str = ""
    pieces: list[tuple[float, Callable[[Array], Array]]] = field(default_factory=list)
    t_events: tuple[Array, ...] = ()
    t_restarts: Array = field(default_factory=lambda: np.empty(0))

    def __call__(self, times: Array) -> Array:
        """Rows of states. Each piece begins at its time, and gives a column for each time."""
        rows = self.rows[np.searchsorted(self.times, times, "right") - 1]
        between = ~np.isin(times, self.times)
        owners = np.searchsorted([start for start, _ in self.pieces], times, "right") - 1
        for owner in np.unique(owners[between & (owners >= 0)]):
            chosen = between & (owners == owner)
            rows[chosen] = self.pieces[owner][1](times[chosen]).T
        return rows


def solver_class(method: Any, flow: Flow) -> type[Any]:
    if isinstance(method, type) and issubclass(method, integrate.OdeSolver):
        return method
    if method is None:
        f = flow._f
        large = f.n * len(flow.rule) > _LARGEST_DENSE
        method = "BDF" if f._sparse else "DOP853" if large else "LSODA"
    spellings = {name.lower(): name for name in METHODS}
    name = spellings.get(str(method).lower()) or choose(
        "method", method, dict.fromkeys([*METHODS, "compiled"], "")
    )
    return getattr(integrate, name)  # type: ignore[no-any-return]


def integrated(
    equations: Equations,
    t0: float,
    y0: Array,
    settings: Mapping[str, Any],
    method: Any = None,
    events: Sequence[Any] = (),
) -> Path:
    """`settings` has t_end, rtol, atol, gtol and max_steps."""
    solver = solver_class(method, equations.flow)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"scipy\.")  # the status reports what they would
        path = _integrated(equations, t0, y0, settings, solver, events)
        if method is None and path.status == "failed" and solver is integrate.LSODA:
            second = _integrated(equations, t0, y0, settings, integrate.Radau, events)
            path = second if second.times[-1] > path.times[-1] else path
    return path


def _integrated(
    equations: Equations,
    time: float,
    y: Array,
    settings: Mapping[str, Any],
    solver: type[Any],
    given: Sequence[Any],
) -> Path:
    flow, t_end = equations.flow, settings["t_end"]
    equations.origin = 0.0
    watch = Watch(equations, time, y, t_end, settings["max_steps"])
    events = [_event(event, equations) for event in given]
    own: dict[str, Any] = {}
    if settings["gtol"]:
        level = norm(flow._residual)
        level = level if flow._momentum is None else maximum(level, norm(flow._momentum))
        height = equations.function(level)
        own["gtol"] = _terminal(lambda t, y: settings["gtol"] - height(t, y)[0], 1)
    if flow._restart is not None:
        crossing = equations.function(flow._restart)
        own["restart"] = _terminal(lambda t, y: crossing(t, y)[0] or -1e-300, 1)
    options = {"rtol": settings["rtol"], "atol": settings["atol"]}
    if issubclass(solver, integrate.LSODA | integrate.Radau | integrate.BDF):
        options["jac"] = equations.jacobian(
            flow._f._sparse and not issubclass(solver, integrate.LSODA)
        )

    pieces, restarts, seen = [], [], [[] for _ in events]  # type: ignore[var-annotated]
    if "gtol" in own and own["gtol"](time, y) >= 0:
        watch.verdict = Status.converged, ""
    while time < t_end and not watch.verdict:
        if not np.isfinite(rate := equations.rates(time, y)).all():
            watch.give_up("", y)
            break
        if flow._singular and time == equations.origin:
            # Off the singularity along the tangent, by a step whose error is below round-off.
            nudge = 1e-9 * min(1.0, t_end - time)
            time, y = time + nudge, y + nudge * rate
        found = integrate.solve_ivp(
            equations.rates,
            (time, t_end),
            y,
            watch.guarded(solver),
            dense_output=True,
            events=[*events, *own.values()] or None,
            **options,
        )
        if len(found.t) > 1:
            pieces.append((time, found.sol))
        times = list(found.t_events or ())
        for record, more in zip(seen, times, strict=False):
            record.extend(more)
        time, y = found.t[-1], found.y[:, -1]
        if found.status != 1:
            break
        fired = {name for name, at in zip(own, times[len(events) :], strict=True) if len(at)}
        if fired == {"restart"}:
            given_values = equations.values(time, y)
            first = flow._first_states({x: given_values[x], **equations.constants})
            y, equations.origin = np.hstack([*first.values()]), time
            restarts.append(time)
        else:
            watch.verdict = (Status.converged if "gtol" in fired else Status.event), ""
        watch.keep(time, y)
    status, message = watch.verdict or (Status.finished, "")
    return Path(
        np.array(watch.times),
        np.array(watch.rows),
        np.array(watch.f),
        status,
        message,
        pieces,
        tuple(map(np.array, seen)),
        np.array(restarts),
    )


def _terminal(function: Any, direction: int) -> Any:
    function.terminal, function.direction = True, direction
    return function


def _event(given: Any, equations: Equations) -> Any:
    """A function in SciPy's form as it is; a formula or `a = b` as a terminal event."""
    if callable(given) and not hasattr(given, "free_symbols"):
        return given
    flow = equations.flow
    if not isinstance(given, str | Expr) and not hasattr(given, "free_symbols"):
        raise InputError(f"an event is a formula or a function of (t, y), not {brief(given)}")
    if not isinstance(given, Expr):
        states = {s.data[1]: s for s in flow._states[1:] if s.rank}
        words = clock_words() | {"f": value(x)} | parameter_words(flow.parameters, flow.objective)
        words |= {"speed": norm(flow.rule[x])} | entry_words(flow.objective, states)
        sides = given.replace("==", "=").split("=", 1) if isinstance(given, str) else [given]
        left, *right = (formula("the event", side, words) for side in sides)
        given = left - right[0] if right else left
    if given.rank:
        raise InputError("an event must be a scalar")
    function = equations.function(given)
    return _terminal(lambda t, y: function(t, y)[0], 0)
