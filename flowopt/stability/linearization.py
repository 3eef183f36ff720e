"""The linearisation of a flow or an algorithm, and what is read off it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from flowopt.arrays import Array, show
from flowopt.errors import listing
from flowopt.stability.local import Local, as_system, checked_step
from flowopt.tables import Facts, html_table, text_table


class Linearization:
    """A system near the stationary point `x`.

    `eigenvalues` begin with the slowest to decay. `rate` is the spectral radius of an algorithm,
    or the c of a flow's decay as exp(−ct), which is negative if it grows.
    """

    def __init__(self, local: Local, step: float) -> None:
        self._local, self._step, self.x = local, step, local.x.copy()
        self._is_flow = local.system.kind == "flow"
        local.in_the_limit(lambda: growth(local.eigenvalues(step), self._is_flow).max())
        found = local.eigenvalues(step)
        self.eigenvalues = found[np.argsort(-growth(found, self._is_flow), kind="stable")]
        slowest = self.eigenvalues[0]
        self.rate = float(0 - slowest.real if self._is_flow else abs(slowest))

    @property
    def stable(self) -> bool:
        """Whether every small disturbance decays geometrically."""
        return self._verdict == "yes"

    @property
    def _verdict(self) -> str:
        decay = self.rate if self._is_flow else 1 - self.rate
        if abs(decay) <= 1e-14 * np.abs(self.eigenvalues).max():
            return "not decided by the linearisation"
        return "yes" if decay > 0 else "no"

    @cached_property
    def jacobian(self) -> Array:
        """With a block of rows for each state, in the order of the rule."""
        return self._local.jacobian(self._step)

    @property
    def curvatures(self) -> Array:
        """The Hessian's eigenvalues, rising. Beyond 600 variables, the two extreme ones."""
        return self._local.curvatures.copy()

    @property
    def condition_number(self) -> float:
        """That of the Hessian: infinite if it is singular, and NaN (unknown) at a large saddle."""
        if len(self.curvatures) < len(self.x) and self.curvatures[0] < 0 < self.curvatures[-1]:
            return math.nan
        sizes = np.abs(self.curvatures)
        return float(sizes.max() / sizes.min()) if sizes.min() else math.inf

    def _table(self) -> tuple[str, Facts]:
        facts = [
            ("eigenvalues", spelled(self.eigenvalues)),
            ("decay rate" if self._is_flow else "spectral radius", f"{self.rate:.8g}"),
            ("stable", self._verdict),
        ]
        if self._local.rest.is_gradient:
            facts.append(("Hessian's eigenvalues", spelled(self.curvatures)))
            facts.append(("condition number", f"{self.condition_number:.6g}"))
        step = "" if self._is_flow else f", step {self._step:g}"
        return f"{self._local.system.name} at {show(self.x)}{step}", facts

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def growth(eigenvalues: Any, is_flow: bool) -> Array:
    """Positive for a mode that grows, and negative for one that decays."""
    return np.asarray(eigenvalues.real if is_flow else np.abs(eigenvalues) - 1)


def spelled(eigenvalues: Any) -> str:
    words = (f"{z.real + 0:.6g}" + f"{z.imag:+.6g}i" * bool(z.imag) for z in eigenvalues)
    return listing(words, 6)


def linearize(
    system: Any, at: Any = None, step: float | None = None, *, t: Any = None, k: Any = None
) -> Linearization:
    """Linearise a flow or an algorithm at a stationary point, by default the known minimiser.

    A rounded point is polished, and any other refused. A rule that changes with time is taken at
    `t` or `k`, or else in the limit of large ones. An objective stands for its gradient flow.
    """
    system = as_system("linearize", system)
    local, size = Local(system, t, k), checked_step(system, step)
    local.settle(at, size)
    return Linearization(local, size)


def local_rate(
    system: Any, at: Any = None, step: float | None = None, *, t: Any = None, k: Any = None
) -> float:
    """The factor a step on ‖x − x*‖ near x*, or for a flow the c in ‖x − x*‖ ~ exp(−ct)."""
    return linearize(system, at, step, t=t, k=k).rate


def condition_number(f: Any, at: Any = None) -> float:
    """The condition number of the Hessian at a stationary point of f, or of a system's f."""
    return linearize(as_system("condition_number", f).f, at).condition_number
