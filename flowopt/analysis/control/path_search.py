"""A safeguarded Newton method for the cost of a path.

Steps are damped as Levenberg and Marquardt do, until the Hessian is definite and the cost falls.
A stationary path is accepted only if no direction of negative curvature leads on from it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowopt.analysis.control.path_cost import (
    ROUND_OFF,
    Candidate,
    Curvature,
    PathCost,
    inner,
)
from flowopt.analysis.control.path_kinks import kinks_on, nudges, settled_at
from flowopt.analysis.control.path_moves import hurried, softest_mode
from flowopt.arrays import EPSILON, Array, show
from flowopt.diagnosis.growth import FAR
from flowopt.diagnosis.status import HUGE, Status

_PATIENCE = 8  # Newton steps before a bolder move is tried
_MARGIN = 16  # units of round-off within which the Hessian counts as singular
_TINY = 1e-8  # √ε: a move below this share of the path changes the cost by round-off only
_FAINT = 1e-6  # a gradient below this share of the forces may be the noise of f's own sums
_LEAST_GAIN = 1e-9  # the share of the cost that a hurried path must save, to be more than a step
_POLISHING_STEPS = 4  # each at least halves the error, and as a rule squares it
# The fall of the cost by that of its model: for a step to be taken, to be poor, and to be good.
_ACCEPTED, _POOR, _GOOD = 1e-4, 0.25, 0.9
_MOST_GROWTH = 2**40  # of the damping at once; by then no step is left
_FIRST_LENGTHS = np.array([1e-3, -1e-3, 1e-1, -1e-1, 1e-5, 1e-8, 1e-12])  # by the path's size
_UNBOUNDED = "the cost falls without bound, so no path is optimal: f is not bounded below"


@dataclass(frozen=True)
class Outcome:
    path: Candidate
    status: Status
    message: str
    nit: int


class _Ended(Exception):
    def __init__(self, status: Status, message: str) -> None:
        self.status, self.message = status, message


@np.errstate(all="ignore")
def minimise(cost: PathCost, first: Candidate, rtol: float, max_iterations: int) -> Outcome:
    search = _Search(cost, first, rtol)
    try:
        while search.nit < max_iterations:
            search.advance()
        raise search.unfinished()
    except _Ended as end:
        return Outcome(search.path, end.status, end.message, search.nit)


class _Search:
    def __init__(self, cost: PathCost, first: Candidate, rtol: float) -> None:
        self.cost, self.path, self.rtol = cost, first, rtol
        self.nit, self.damping = 0, 0.0
        self.indefinite = 0  # steps with an indefinite Hessian since the last escape
        self.crawling = False  # the last move was tiny, and did not halve the gradient
        self.outside: Array | None = None  # a point beyond the domain that this step has tried

    def advance(self) -> None:
        if self.nit % _PATIENCE == 0:
            self._hurry()
        curvature = self.cost.curvature(self.path)
        if not curvature.is_finite:
            raise _Ended(Status.failed, "the Hessian of f is not finite on the path")
        if self._is_stationary(curvature):
            if not self._hurry():
                self._settle(curvature)
        elif self.indefinite < _PATIENCE or not self._escape(curvature):
            self._descend(curvature)
        self.nit += 1
        if abs(self.path.x).max() > HUGE or self.cost.total(self.path) < -(HUGE**2):
            raise _Ended(Status.diverged, _UNBOUNDED)

    def _is_stationary(self, curvature: Curvature) -> bool:
        forces = abs(self.cost.weights[:, None] * self.path.slopes)[1:]
        excess = abs(self.path.gradient[1:]) - ROUND_OFF * curvature.noise
        if np.all(excess <= self.rtol * forces):
            return True
        # The gradient may be noisier than its Hessian suggests, as for a sum over much data.
        if not self.crawling or excess.max() > _FAINT * forces.max():
            return False
        factored = curvature.factor()
        return factored is not None and self._is_tiny(curvature.solve(factored, self.path.gradient))

    def _is_tiny(self, move: Array, share: float = _TINY) -> bool:
        return bool(np.all(abs(move).max(axis=0) <= share * abs(self.path.x).max(axis=0)))

    def _trial(self, move: Array) -> tuple[Candidate, float]:
        """The path so moved, and the fall of the cost: −∞ outside the domain."""
        trial = self.cost.at(self.path.x + move)
        if trial.is_finite:
            return trial, self.cost.fall(self.path, trial)
        if np.any(trial.f == -np.inf):
            raise _Ended(Status.diverged, _UNBOUNDED)
        if np.isnan(trial.f).any():
            self.outside = trial.x[np.argmax(np.isnan(trial.f))]
        return trial, -np.inf

    def _descend(self, curvature: Curvature) -> None:
        gradient, growth, self.outside = self.path.gradient, 2.0, None
        factored = curvature.factor(self.damping)
        if factored is None:
            self.indefinite += 1
        while True:
            if factored is None:
                found = curvature.least_damping(max(2 * self.damping, curvature.softest))
                if found is None:
                    raise self._stuck()
                self.damping, factored = found
            move = -curvature.solve(factored, gradient)
            slope, length = -inner(gradient, move), inner(move, curvature.metric(move))
            trial, fall = self._trial(move)
            agreement = fall / ((slope + self.damping * length) / 2)
            if agreement > _ACCEPTED:
                break
            if self._is_tiny(move, EPSILON) or growth > _MOST_GROWTH:
                if self.crawling:
                    raise self._stuck()
                self.crawling, self.damping = True, 0.0
                return
            shortening = float(slope / length) if length < np.inf else curvature.softest
            self.damping = max(self.damping * growth, shortening * growth / 4)
            growth *= 2
            factored = curvature.factor(self.damping)
        if agreement < _POOR:
            self.damping = max(self.damping, float(slope / length) / 8)
        self.damping *= _easing(agreement)
        slow = abs(trial.gradient).max() > abs(gradient).max() / 2
        self.crawling, self.path = slow and self._is_tiny(move), trial

    def _settle(self, curvature: Curvature) -> None:
        """End at a minimum, or leave a stationary path that is none."""
        if len(kinks := kinks_on(self.cost.f, self.path.x[1:])):
            if any(self._follow(way) for way in nudges(self.cost.times, self.cost.f.n)):
                return
            if curvature.factor(margin=_MARGIN) is None or not settled_at(self.cost.f, kinks):
                raise _Ended(
                    Status.stalled,
                    f"the path lies on a kink of f at {show(kinks[-1])}, where the Hessian does "
                    "not show that it is a minimum; no cheaper one was found nearby",
                )
        if curvature.factor(margin=-_MARGIN) is not None:
            self._polish(curvature)
            raise _Ended(Status.converged, "a strict local minimum of the cost")
        if self._escape(curvature):
            return
        if curvature.factor(margin=_MARGIN) is None:
            raise _Ended(
                Status.stalled,
                "the path is stationary but not a local minimum of the cost, and no cheaper one "
                "was found nearby; give a guess",
            )
        raise _Ended(
            Status.converged,
            "no cheaper path was found nearby, but the Hessian of the cost is singular, so it "
            "does not show a minimum",
        )

    def _polish(self, curvature: Curvature) -> None:
        """Undamped steps with the last Hessian, for as long as they shrink."""
        factored, last = curvature.factor(), np.inf
        assert factored is not None
        for _ in range(_POLISHING_STEPS):
            move = -curvature.solve(factored, self.path.gradient)
            if not abs(move).max() < last / 2 or self._is_tiny(move, EPSILON):
                return
            trial, last = self.cost.at(self.path.x + move), abs(move).max()
            allowed = max(abs(self.path.gradient).max(), curvature.noise.max())
            if not (trial.is_finite and abs(trial.gradient).max() <= allowed):
                return
            self.path = trial

    def _escape(self, curvature: Curvature) -> bool:
        """Follow the direction of least curvature for as long as the cost falls."""
        self.indefinite = 0
        if (direction := softest_mode(curvature, self.path.x.shape)) is None:
            return False
        if inner(direction, self.path.gradient) > 0:
            direction = -direction
        return self._follow(direction)

    def _follow(self, direction: Array) -> bool:
        size, start = abs(self.path.x).max(), self.path
        noise = ROUND_OFF * EPSILON * self.cost.magnitude(start)
        for length in max(size, 1.0) * _FIRST_LENGTHS:
            best, most = start, 0.0
            while abs(length) < 4 * HUGE:
                trial, fall = self._trial(length * direction)
                if not fall > most:
                    break
                best, most, length = trial, fall, 2 * length
            if most > noise:
                self.path, self.crawling = best, False
                return True
        return False

    def _hurry(self) -> bool:
        """Whether a path that does not wait on its way was cheaper, and has been taken."""
        start = self.path
        most = _LEAST_GAIN * self.cost.magnitude(start)
        for rows in hurried(self.cost, start):
            trial, fall = self._trial(rows - self.path.x)
            if fall > most:
                self.path, self.crawling = trial, False
        return self.path is not start

    def _stuck(self) -> _Ended:
        if self.outside is not None:
            return _Ended(
                Status.failed,
                f"the path runs into the edge of the domain of f near {show(self.outside)}",
            )
        return _Ended(
            Status.stalled,
            "no step lowers the cost, but the path is not stationary; f may have a kink or a pole",
        )

    def unfinished(self) -> _Ended:
        if self.outside is not None and self.crawling:
            return self._stuck()
        size = abs(self.path.x).max()
        far = f"; the path reaches {size:.3g}, so f may not be bounded below"
        advice = "; raise max_iterations or give a guess, and check that f has no kink"
        is_far = size > FAR * (1 + abs(self.path.x[0]).max())
        return _Ended(
            Status.failed, f"no convergence in {self.nit} Newton steps{far if is_far else advice}"
        )


def _easing(agreement: float) -> float:
    """The factor on the damping after a step: Nielsen's, but bolder after a good one."""
    return 0.1 if agreement > _GOOD else max(1 / 3, 1 - (2 * agreement - 1) ** 3)
