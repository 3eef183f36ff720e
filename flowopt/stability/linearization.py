"""The linearisation of a flow or an algorithm, and what is read off it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array, show
from flowopt.stability.arguments import as_system, checked_moment, checked_step, gradient_flow
from flowopt.stability.local import Local
from flowopt.stability.moment import Moment
from flowopt.stability.settled import Settled, settle
from flowopt.stability.spectra import Spectral, growth, spelled
from flowopt.tables import Facts, html_table, text_table

if TYPE_CHECKING:
    from flowopt.accepts import ObjectiveLike, Point
    from flowopt.systems.system import System

_NEUTRAL = 1e-14  # a decay below this share of the largest eigenvalue may be round-off


class Linearization:
    """A system near a stationary point, as `linearize` gives it.

    Attributes
    ----------
    x : ndarray
        The point.
    eigenvalues : ndarray
        Those of the Jacobian, beginning with the slowest to decay.
    rate : float
        The spectral radius of an algorithm, or the c of a flow's decay as exp(−ct), which is
        negative if it grows.

    Examples
    --------
    >>> import flowopt as fo
    >>> near = fo.stability.linearize("x^2 + 4y^2", [0, 0])
    >>> near.stable, round(near.rate, 6), round(near.condition_number, 6)
    (True, 2.0, 4.0)
    """

    def __init__(self, point: Settled, step: float) -> None:
        is_flow = point.local.is_flow
        # This refuses a rule whose linearisation has no limit.
        point.in_the_limit(lambda then: growth(then.eigenvalues(step), is_flow).max())
        found = point.eigenvalues(step)
        self._point, self._step, self._is_flow = point, step, is_flow
        self.x: Array = point.x.copy()
        self.eigenvalues: Spectral = found[np.argsort(-growth(found, is_flow), kind="stable")]
        slowest = self.eigenvalues[0]
        self.rate: float = float(0 - slowest.real if is_flow else abs(slowest))

    @property
    def stable(self) -> bool:
        """Whether every small disturbance decays geometrically."""
        return self._is_stable is True

    @property
    def _is_stable(self) -> bool | None:
        decay = self.rate if self._is_flow else 1 - self.rate
        if abs(decay) <= _NEUTRAL * np.abs(self.eigenvalues).max():
            return None
        return decay > 0

    @cached_property
    def jacobian(self) -> Array:
        """With a block of rows for each state, in the order of the rule."""
        return self._point.jacobian(self._step)

    @property
    def curvatures(self) -> Array:
        """The Hessian's eigenvalues, rising. Beyond 600 variables, the two extreme ones."""
        return self._point.curvatures.copy()

    @property
    def condition_number(self) -> float:
        """That of the Hessian: infinite if it is singular, and NaN (unknown) at a large saddle."""
        if len(self.curvatures) < len(self.x) and self.curvatures[0] < 0 < self.curvatures[-1]:
            return math.nan
        sizes = np.abs(self.curvatures)
        return float(sizes.max() / sizes.min()) if sizes.min() else math.inf

    def _table(self) -> tuple[str, Facts]:
        verdicts = {True: "yes", False: "no", None: "not decided by the linearisation"}
        facts = [
            ("eigenvalues", spelled(self.eigenvalues)),
            ("decay rate" if self._is_flow else "spectral radius", f"{self.rate:.8g}"),
            ("stable", verdicts[self._is_stable]),
        ]
        if self._point.local.rest.is_gradient:
            facts.append(("Hessian's eigenvalues", spelled(self.curvatures)))
            facts.append(("condition number", f"{self.condition_number:.6g}"))
        step = "" if self._is_flow else f", step {self._step:g}"
        return f"{self._point.local.system.name} at {show(self.x)}{step}", facts

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def linearize(
    system: System | ObjectiveLike,
    at: Point | None = None,
    step: float | None = None,
    *,
    t: float | None = None,
    k: int | None = None,
) -> Linearization:
    """Linearise a flow or an algorithm at a stationary point.

    Parameters
    ----------
    system : Flow, Algorithm, Objective or formula
        An objective stands for its gradient flow.
    at : array_like, optional
        The stationary point. A rounded one is polished, and any other refused. By default the
        known minimiser.
    step : float, optional
        The step of an algorithm.
    t, k : float and int, optional
        The time or the step number at which a rule that changes with time is taken. By default
        the limit of large ones.

    Returns
    -------
    Linearization

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2 + 4y^2")
    >>> fo.stability.linearize(descent, [0, 0], step=0.1).eigenvalues.round(6).tolist()
    [0.8, 0.2]
    """
    spec = as_system("linearize", system)
    local = Local.of(spec, checked_moment(spec, t, k))
    size = checked_step(spec, step)
    return Linearization(settle(local, at, size), size)


def local_rate(
    system: System | ObjectiveLike,
    at: Point | None = None,
    step: float | None = None,
    *,
    t: float | None = None,
    k: int | None = None,
) -> float:
    """How fast a flow or an algorithm nears a stationary point x*, once it is close.

    Parameters
    ----------
    system : Flow, Algorithm, Objective or formula
        An objective stands for its gradient flow.
    at : array_like, optional
        The stationary point. A rounded one is polished, and any other refused. By default the
        known minimiser.
    step : float, optional
        The step of an algorithm.
    t, k : float and int, optional
        The time or the step number at which a rule that changes with time is taken. By default
        the limit of large ones.

    Returns
    -------
    float
        The factor a step on ‖x − x*‖, or for a flow the c in ‖x − x*‖ ~ exp(−ct).

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2 + 4y^2")
    >>> round(fo.stability.local_rate(descent, [0, 0], step=0.1), 6)
    0.8
    """
    return linearize(system, at, step, t=t, k=k).rate


def condition_number(f: ObjectiveLike | System, at: Point | None = None) -> float:
    """The condition number of the Hessian at a stationary point.

    Parameters
    ----------
    f : Objective, formula, Flow or Algorithm
        A system stands for its objective.
    at : array_like, optional
        The stationary point, which may be rounded. By default the known minimiser.

    Returns
    -------
    float
        Infinite if the Hessian is singular, and NaN (unknown) at a saddle of many variables.

    Examples
    --------
    >>> import flowopt as fo
    >>> round(fo.stability.condition_number("x^2 + 4y^2", [0, 0]), 6)
    4.0
    """
    local = Local.of(gradient_flow(as_system("condition_number", f).f), Moment())
    return Linearization(settle(local, at), step=1.0).condition_number
