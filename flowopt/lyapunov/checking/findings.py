"""What `check` gives: the findings on one run, or on every run of a sweep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.tables import html_table


@dataclass(frozen=True)
class Violation:
    """V rose on the way to the sample `index`, at the time `t`: in one step, or over several."""

    index: int
    t: float
    rise: float
    tolerance: float


@dataclass(frozen=True)
class Claim:
    """How a claimed bound fared on one run."""

    statement: str
    holds: bool
    first_failure: float | None  # the time
    measured: float | None  # the best rate or factor that the run allows, or the constant C

    def __str__(self) -> str:
        outcome = "holds" if self.holds else f"fails, first at t = {self.first_failure:.4g}"
        figure = "" if self.measured is None else f" (measured: {self.measured:.6g})"
        return f"the claim {self.statement} {outcome}{figure}"


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `check` observed of V along one run. It is true if it `holds`.

    Attributes
    ----------
    V : str
        The candidate as it was understood.
    t, values : ndarray
        The time of each sample, and V there.
    first_violation, worst_violation : Violation or None
        The first and the largest rise, each with its `index`, `t`, `rise` and `tolerance`.
    violations : int
        How many rises there were. Falls count too, for the energy of a conservative flow.
    conserved : bool
        Whether V neither rose nor fell beyond the tolerance.
    dissipated : float or None
        The integral of the flow's −dV/dt, to set against `lost`. None if that is not known.
    claim : Claim or None
        The claimed bound, with its `statement`, `holds`, `first_failure` and `measured`.
    evidence : {"observed"}
        Samples prove nothing about other runs, or about the times between them.

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.gradient_descent("x^2/2"), 2, step=0.5, max_steps=2)
    >>> seen = fo.lyapunov.check(run)
    >>> seen.values.tolist(), seen.verdict
    ([2.0, 0.5, 0.125], 'does not increase')
    """

    V: str
    t: Array
    values: Array
    first_violation: Violation | None
    worst_violation: Violation | None
    violations: int
    conserved: bool
    dissipated: float | None
    claim: Claim | None = None
    evidence: Literal["observed"] = "observed"

    @property
    def holds(self) -> bool:
        """Whether V never rose, or whether the claim held if there is one."""
        return self.claim.holds if self.claim else self.first_violation is None

    @property
    def lost(self) -> float:
        """The fall of V from the first sample to the last."""
        return float(self.values[0] - self.values[-1])

    @property
    def balance(self) -> float | None:
        """lost − dissipated, which is zero along an exact trajectory with no restarts."""
        return None if self.dissipated is None else self.lost - self.dissipated

    def __bool__(self) -> bool:
        return self.holds

    @property
    def verdict(self) -> str:
        """In words: V "is conserved", "does not increase", or how often and where it rises."""
        first, worst = self.first_violation, self.worst_violation
        if first is None or worst is None:
            return "is conserved" if self.conserved else "does not increase"
        verb = "rises" if worst.rise > 0 else "falls"
        return (
            f"{verb} in {self.violations} of {len(self.t) - 1} steps, first at t = {first.t:.4g}, "
            f"most by {abs(worst.rise):.3g} at t = {worst.t:.4g}"
        )

    def __str__(self) -> str:
        course = f"from {self.values[0]:.6g} to {self.values[-1]:.6g}"
        if self.dissipated is not None:
            course += f"; lost {self.lost:.6g}, against {self.dissipated:.6g} at the flow's rate"
        lines = [f"V = {self.V} {self.verdict} (observed on {len(self.t)} samples)", course]
        if self.claim:
            lines.append(str(self.claim))
        return "\n  ".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        facts = [
            ("verdict", self.verdict),
            ("evidence", f"observed on {len(self.t)} samples"),
            ("values", f"from {self.values[0]:.6g} to {self.values[-1]:.6g}"),
        ]
        if self.dissipated is not None:
            facts.append(("lost", f"{self.lost:.6g}"))
            facts.append(("at the flow's rate", f"{self.dissipated:.6g}"))
        if self.claim:
            facts.append(("claim", str(self.claim)))
        return html_table(f"V = {self.V}", facts)


@dataclass(frozen=True, eq=False, repr=False)
class SweepCheck:
    """What `check` observed of V along a sweep. It is true if it `holds` for every run.

    Each array has the shape of the sweep.

    Attributes
    ----------
    V : str
        The candidate as it was understood.
    initial, final : ndarray
        V at the start and at the end of each run.
    first_violation : ndarray
        The time of the first rise, or infinity.
    worst_violation : ndarray
        The size of the largest rise, or 0.
    first_failure : ndarray or None
        When the claim first fails, or infinity. None if nothing was claimed.
    evidence : {"observed"}
        Samples prove nothing about other runs, or about the times between them.

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2/2")
    >>> runs = fo.sweep(descent, [1, -2], over={"step": [1.9, 2.1]}, max_steps=20)
    >>> fo.lyapunov.check(runs).holds.tolist()
    [[True, True], [False, False]]
    """

    V: str
    initial: Array
    final: Array
    first_violation: Array
    worst_violation: Array
    first_failure: Array | None = None
    evidence: Literal["observed"] = "observed"

    @property
    def holds(self) -> Mask:
        """For each run, whether V never rose, or whether the claim held if there is one."""
        return np.isinf(self.first_violation if self.first_failure is None else self.first_failure)

    def __bool__(self) -> bool:
        return bool(self.holds.all())

    def _verdict(self) -> str:
        rose, total = int(np.isfinite(self.first_violation).sum()), self.initial.size
        verdict = f"does not increase in any of {total} runs"
        if rose:
            verdict = f"rises in {rose} of {total} runs, most by {self.worst_violation.max():.3g}"
        if self.first_failure is not None:
            verdict += f"; the claim holds in {int(self.holds.sum())}"
        return f"{verdict} (observed)"

    def __str__(self) -> str:
        return f"V = {self.V} {self._verdict()}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_table(f"V = {self.V}", [("verdict", self._verdict())])
