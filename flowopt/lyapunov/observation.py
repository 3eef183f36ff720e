"""Watching a candidate along a run. The evidence is the samples, and no more."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.machine import Layout
from flowopt.errors import InputError, brief, listing
from flowopt.flows.flow import Flow
from flowopt.lyapunov.candidate import (
    EPSILON,
    F_STAR,
    X_STAR,
    accuracy,
    candidate,
    change,
    stars,
    uncertainty,
)
from flowopt.lyapunov.claims import Claim, tested_claim
from flowopt.lyapunov.ensemble import check_each, check_sweep
from flowopt.rules import Expr, t, text
from flowopt.rules.nesting import is_sympy
from flowopt.running.sweep_result import Sweep
from flowopt.running.trajectory import Trajectory
from flowopt.tables import html_table


@dataclass(frozen=True)
class Violation:
    """V rose on the way to the sample `index`, at the time `t`."""

    index: int
    t: float
    rise: float
    tolerance: float


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What was observed of V. `holds` covers the claimed bound too, if there is one."""

    V: str
    t: Array
    values: Array
    first_violation: Violation | None
    worst_violation: Violation | None
    violations: int
    conserved: bool  # whether V neither rose nor fell beyond the tolerance
    dissipated: float | None  # the integral of −dV/dt, to set against `lost`
    claim: Claim | None = None
    evidence: str = "observed"

    @property
    def holds(self) -> bool:
        return self.claim.holds if self.claim else self.first_violation is None

    @property
    def lost(self) -> float:
        return float(self.values[0] - self.values[-1])

    @property
    def balance(self) -> float | None:
        """lost − dissipated, which is zero along an exact trajectory with no restarts."""
        return None if self.dissipated is None else self.lost - self.dissipated

    def __bool__(self) -> bool:
        return self.holds

    @property
    def verdict(self) -> str:
        first, worst = self.first_violation, self.worst_violation
        if first is None or worst is None:
            return "is conserved" if self.conserved else "does not increase"
        verb = "rises" if worst.rise > 0 else "falls"
        return (
            f"{verb} in {self.violations} of {len(self.t) - 1} steps, first at t = {first.t:.4g}, "
            f"most by {abs(worst.rise):.3g} at t = {worst.t:.4g}"
        )

    def __str__(self) -> str:
        lines = [f"V = {self.V} {self.verdict} (observed on {len(self.t)} samples)"]
        lines.append(f"from {self.values[0]:.6g} to {self.values[-1]:.6g}")
        if self.dissipated is not None:
            lines[-1] += f"; lost {self.lost:.6g}, against {self.dissipated:.6g} at the flow's rate"
        return "\n  ".join(lines + ([str(self.claim)] if self.claim else []))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        facts = [("verdict", self.verdict), ("evidence", f"observed on {len(self.t)} samples")]
        facts.append(("values", f"from {self.values[0]:.6g} to {self.values[-1]:.6g}"))
        if self.dissipated is not None:
            facts += [
                ("lost", f"{self.lost:.6g}"),
                ("at the flow's rate", f"{self.dissipated:.6g}"),
            ]
        return html_table(f"V = {self.V}", facts + [("claim", str(self.claim))] * bool(self.claim))


def check(
    run: Trajectory | Sweep,
    V: Any = None,
    *,
    x_star: Any = None,
    f_star: float | None = None,
    rate: float | None = None,
    power: float | None = None,
    factor: float | None = None,
    bound: Any = None,
) -> Any:
    """Observe whether V, the system's energy unless given, ever rises along a run or a sweep.

    V is text, SymPy, a rule, or a function whose arguments are named from x, v, t, k, f, x_star,
    f_star and the states. A rise counts only beyond what the integrator's tolerance and round-off
    explain at that sample.
    One claim may be tested instead, on V or else on the energy less f*: V ≤ V₀exp(−`rate` t);
    V = O(1/t^`power`); V⁺ ≤ `factor` V; or V ≤ `bound`, a formula in t, k and V0.
    A sweep is run again with the tests inside its loop, and gives an array of each finding.
    """
    claims = {"rate": rate, "power": power, "factor": factor, "bound": bound}
    claims = {name: claimed for name, claimed in claims.items() if claimed is not None}
    if len(claims) > 1:
        raise InputError(f"test one claim at a time, not {listing(claims)}")
    if not isinstance(run, Trajectory | Sweep):
        raise InputError(f"check needs the result of simulate, iterate or sweep, not {brief(run)}")
    if run.system is None:
        raise InputError("this result lacks its flow or algorithm; load it with system=")
    if claims and V is None:
        V = run.system.energy - F_STAR
    system = run.system
    flow = system if isinstance(system, Flow) else system.flow  # type: ignore[attr-defined]
    two_sided = V is None and flow is not None and flow._conservative
    is_function = callable(V) and not is_sympy(V)
    if isinstance(run, Sweep):
        if run._study is None:
            raise InputError("a loaded sweep cannot be run again to check it; repeat the sweep")
        if is_function:
            return check_each(
                run, lambda one: check(one, V, x_star=x_star, f_star=f_star, **claims)
            )
        return check_sweep(run, V, two_sided, x_star, f_star, claims)

    seen = (_Function if is_function else _Rule)(run, V, x_star, f_star)
    values = seen.values
    if not np.isfinite(values[0]):
        raise InputError(f"V is {values[0]} at the start of the run")
    with np.errstate(all="ignore"):
        rises = np.nan_to_num(np.diff(values), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        errors = np.nan_to_num(seen.errors(), posinf=0)
        allowed = (errors[1:] + errors[:-1]) * _steps_between(run)
    broken = np.flatnonzero((abs(rises) if two_sided else rises) > allowed)

    def violation(i: Any) -> Violation:
        return Violation(int(i) + 1, float(run.t[i + 1]), float(rises[i]), float(allowed[i]))

    found = Check(
        seen.name,
        run.t,
        values,
        violation(broken[0]) if len(broken) else None,
        violation(broken[np.argmax(abs(rises[broken]))]) if len(broken) else None,
        len(broken),
        bool(np.all(abs(rises) <= allowed)),
        seen.dissipated(flow) if isinstance(seen, _Rule) and flow is not None else None,
    )
    if not claims:
        return found
    return replace(found, claim=tested_claim(*claims.popitem(), run, values, errors, allowed))


def _steps_between(run: Trajectory) -> Any:
    """How many steps, each with an error of its own, lie between neighbouring samples."""
    if run.k is not None:
        return np.diff(run.k)
    own = getattr(run._dense, "times", None)
    if own is None:
        return max(1, run.nit / len(run.t))
    return np.maximum(np.diff(np.searchsorted(own, run.t)), 1)


class _Rule:
    def __init__(self, run: Trajectory, V: Any, x_star: Any, f_star: Any) -> None:
        assert run.system is not None
        self.run, self.system = run, run.system
        self.V = candidate(self.system, V)
        self.name, self.stars = (
            text(self.V),
            stars(self.system._f, [self.V], run.x_best, x_star, f_star),
        )
        self.values = self._at(self.V, run._values(), len(run.t))

    def _at(self, expr: Expr, values: Mapping[Expr, Any], count: int) -> Array:
        return np.asarray(self.system._evaluate([expr], {**values, **self.stars}, count)[0])

    def errors(self) -> Array:
        bound = uncertainty(self.system, self.V, *accuracy(self.run.settings))
        return self._at(bound, self.run._values(), len(self.run.t))

    @np.errstate(all="ignore")
    def dissipated(self, flow: Flow) -> float | None:
        run = self.run
        total: Any
        try:
            loss = -change(flow, self.V)
            if run._dense is None:
                total = np.trapezoid(self._at(loss, run._values(), len(run.t)), run.t)
            else:
                total = self._gauss(loss, run._dense)
        except InputError:  # V counts steps, or f lacks a derivative
            return None
        return float(total) if np.isfinite(total) else None

    def _gauss(self, loss: Expr, path: Any) -> float:
        run, states = self.run, self.system._states
        ends = np.unique(np.clip(path.times, run.t[0], run.t[-1]))
        nodes, weights = np.polynomial.legendre.leggauss(6)
        halves = np.diff(ends)[:, None] / 2
        times = (ends[:-1, None] + halves * (1 + nodes)).ravel()
        values = dict(zip(states, Layout(states, len(run.names)).split(path(times)), strict=True))
        rates = self._at(loss, values | {t: run._clock(times)}, len(times))
        return float((halves * weights).ravel() @ rates)


class _Function:
    """A Python function, called sample by sample with the arguments that it names."""

    def __init__(self, run: Trajectory, V: Callable[..., Any], x_star: Any, f_star: Any) -> None:
        assert run.system is not None
        self.run, self.V, self.name = run, V, getattr(V, "__name__", "V").strip("<>")
        self.objective = run.system._f
        self.columns = {"x": run.x, "v": run.v, "t": run.t, "k": run.k, "f": run.f, **run.states}
        formals = inspect.signature(V).parameters.values()
        self.wanted = [p.name for p in formals if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        symbols = {"x_star": X_STAR, "f_star": F_STAR}
        used = [symbols[name] for name in self.wanted if name in symbols]
        found = stars(self.objective, used, run.x_best, x_star, f_star)
        self.fixed = {name: found[symbols[name]] for name in self.wanted if name in symbols}
        offered = [name for name, column in self.columns.items() if column is not None]
        if strays := [name for name in self.wanted if name not in (*offered, *symbols)]:
            raise InputError(
                f"V takes {listing(strays)}, but its arguments must be named from "
                f"{listing([*offered, *symbols])}"
            )
        self.values = self._all(self.columns)

    def _all(self, columns: Mapping[str, Any]) -> Array:
        def at(i: int) -> Any:
            given = {n: np.array(columns[n][i])[()] for n in self.wanted if n not in self.fixed}
            return self.V(**given, **self.fixed)

        found = np.array([at(i) for i in range(len(self.run.t))], dtype=float)
        if found.size != len(self.run.t):
            raise InputError("V must return one number")
        return found.ravel()

    def errors(self) -> Array:
        """By shaking the states within their tolerance."""
        (rtol, atol), random = accuracy(self.run.settings), np.random.default_rng(0)
        errors = 16 * EPSILON * (abs(self.values) + min(1, np.nanmax(abs(self.values))))
        for _ in range(3):
            shaken = dict(self.columns)
            for name in {"x", "v", *self.run.states} & set(self.wanted) | {"x"}:
                column = np.asarray(shaken[name])
                shaken[name] = column + (atol + rtol * abs(column)) * random.choice(
                    [-1, 1], column.shape
                )
            shaken["f"] = self.objective._values(np.asarray(shaken["x"]))
            errors = errors + np.nan_to_num(abs(self._all(shaken) - self.values))
        return np.asarray(errors)
