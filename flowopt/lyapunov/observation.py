"""Watching a candidate along a run. The evidence is the samples, and no more."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, listing
from flowopt.lyapunov.candidate import (
    F_STAR,
    accuracy,
)
from flowopt.lyapunov.claims import Claim, tested_claim
from flowopt.lyapunov.ensemble import check_each, check_sweep
from flowopt.lyapunov.rises import Sample, choose, judged, started, steps_that_add_up
from flowopt.lyapunov.samples import FunctionSamples, RuleSamples
from flowopt.results.sweep import Sweep, study_of
from flowopt.results.trajectory import Trajectory, solver_times
from flowopt.rules.nesting import is_sympy
from flowopt.systems.flow import Flow
from flowopt.tables import html_table


@dataclass(frozen=True)
class Violation:
    """V rose on the way to the sample `index`, at the time `t`: in one step, or over several."""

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
    explain, and small rises add up. x* is where the rule rests, unless given.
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
    if _goes_backward(run):
        raise InputError("check follows V forward in time; simulate with t_end after t0")
    if claims and V is None:
        V = run.system.energy - F_STAR
    system = run.system
    flow = system if isinstance(system, Flow) else system.flow  # type: ignore[attr-defined]
    two_sided = V is None and flow is not None and flow.conservative
    is_function = callable(V) and not is_sympy(V)
    if isinstance(run, Sweep):
        if study_of(run) is None:
            raise InputError("a loaded sweep cannot be run again to check it; repeat the sweep")
        if is_function:
            return check_each(
                run, lambda one: check(one, V, x_star=x_star, f_star=f_star, **claims)
            )
        return check_sweep(run, V, two_sided, x_star, f_star, claims)

    seen = (FunctionSamples if is_function else RuleSamples)(run, V, x_star, f_star)
    values = seen.values
    if not np.isfinite(values[0]):
        raise InputError(f"V is {values[0]} at the start of the run")
    most_steps = steps_that_add_up(accuracy(run.settings)[0])
    steps = np.broadcast_to(_steps_between(run), len(values) - 1)
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(seen.errors(run.settings), posinf=0)
        rounding = errors if run.k is not None else np.nan_to_num(seen.errors({}), posinf=0)

    def changes(sign: int) -> Iterator[Violation]:
        """The rises of V, or with the sign −1 its falls."""
        signed = sign * np.where(np.isnan(values), np.inf, values)
        if (signed[1:] <= signed[:-1]).all() and np.isfinite(values).all():
            return
        columns = (signed, errors, rounding, seen.climbing(sign), np.append(0, steps))
        samples = map(Sample, *(column.tolist() for column in columns))
        memory = started(next(samples))
        for index, sample in enumerate(samples, 1):
            broken, rise, tolerance, memory = judged(memory, sample, most_steps, choose)
            if broken:
                yield Violation(index, float(run.t[index]), sign * rise, tolerance)

    violations = list(changes(1))
    if two_sided:
        violations = sorted([*violations, *changes(-1)], key=lambda found: found.index)
    found = Check(
        seen.name,
        run.t,
        values,
        violations[0] if violations else None,
        max(violations, key=lambda found: abs(found.rise), default=None),
        len(violations),
        not violations and next(changes(-1), None) is None,
        seen.dissipated(flow) if isinstance(seen, RuleSamples) and flow is not None else None,
    )
    if not claims:
        return found
    allowed = (errors[1:] + errors[:-1]) * np.minimum(steps, most_steps)
    claim = tested_claim(*claims.popitem(), run, values, errors, rounding, allowed)
    return replace(found, claim=claim)


def _goes_backward(run: Trajectory | Sweep) -> bool:
    if not isinstance(run.system, Flow):
        return False
    if isinstance(run, Sweep):
        return bool((run.extra["t_final"] < run.settings["t0"]).any())
    return bool(run.t[-1] < run.t[0])


def _steps_between(run: Trajectory) -> Any:
    """How many steps, each with an error of its own, lie between neighbouring samples."""
    if run.k is not None:
        return np.diff(run.k)
    own = solver_times(run)
    if own is None:
        return max(1, run.nit / len(run.t))
    return np.maximum(np.diff(np.searchsorted(own, run.t)), 1)
