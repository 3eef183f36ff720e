"""The result of `optimal_control`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, show
from flowopt.results import storage
from flowopt.results.trajectory import Trajectory, other_columns, system_of
from flowopt.rules.language import p, x


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimalPath(Trajectory):
    """The result of `optimal_control`: a `Trajectory` with its costate, control and cost.

    For N steps, `x` has the N + 2 rows x₀ … x_{N+1}, and `p` and `u` have the N + 1 rows 0 … N.
    In continuous time each has a row for each time in `t`. `nit` counts Newton steps.

    Attributes
    ----------
    u : ndarray
        The control.
    cost : float
        What the path pays in all.
    residual : float
        The largest defect in the Hamiltonian equations and the terminal condition.
    p_start : ndarray
        The p0 with which `simulate`, or `iterate` of `system`, sets out on this path.

    Examples
    --------
    >>> import flowopt as fo
    >>> path = fo.optimal_control("x^2/2", 1, steps=3)
    >>> path.x.shape, path.u.shape, round(path.cost, 4)
    ((5, 1), (4, 1), 0.8088)
    """

    u: Array
    cost: float
    residual: float
    p_start: Array

    _FORMAT: ClassVar[storage.RunFormat] = storage.OPTIMAL_PATH

    @property
    def p(self) -> Array:
        """The costate. Beside xₖ, symplectic Euler holds pₖ₋₁, and so does `states["p"]`."""
        return self.states["p"] if self.k is None else self.states["p"][1:]

    def at(self, times: ArrayLike, state: str = "x") -> Array:
        """x, p or u at any times of a continuous problem.

        Parameters
        ----------
        times : float or array_like
            Within the horizon.
        state : {"x", "p", "u"}
            The position, the costate or the control.
        """
        if state != "u":
            return super().at(times, state)
        costate = super().at(times, "p")
        system = system_of(self)
        rows = costate.reshape(-1, len(self.names))
        [control] = system.evaluate([system.rule[x]], {p: rows}, len(rows))
        return np.asarray(control).reshape(costate.shape)

    def _summary(self) -> list[tuple[str, str]]:
        span = f"T = {self.settings['t_end']:g}" if self.k is None else f"N = {len(self.u) - 1}"
        steps = "1 Newton step" if self.nit == 1 else f"{self.nit} Newton steps"
        return [
            ("status", f"{self.status}: {self.message}"),
            ("horizon", f"{span}, with {len(self.t)} samples"),
            ("cost", f"{self.cost:.12g}"),
            ("residual", f"{self.residual:.3g}, after {steps}"),
            ("x_final", show(self.x[-1])),
            ("f_final", f"{self.f_final:.6g}"),
        ]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}: cost {self.cost:.6g} to {show(self.x[-1])}>"


@other_columns.register
def _costate_and_control(run: OptimalPath) -> dict[str, Array]:
    """After the last step nothing is left to pay for, so p and u are zero there."""
    missing = ((0, len(run.t) - len(run.u)), (0, 0))
    return {"p": np.pad(run.p, missing), "u": np.pad(run.u, missing)}
