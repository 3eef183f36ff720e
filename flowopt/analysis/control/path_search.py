"""A safeguarded Newton method for the cost of a path.

Steps are damped as Levenberg and Marquardt do, until the Hessian is definite and the cost falls.
A stationary path is accepted only if no direction of negative curvature leads on from it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowopt.analysis.control.path_cost import (
    EPSILON,
    Candidate,
    Curvature,
    PathCost,
    inner,
    product,
    resampled,
)
from flowopt.analysis.control.path_kinks import kinks_on, nudges, settled_at
from flowopt.arrays import Array, show
from flowopt.diagnosis.growth import FAR
from flowopt.diagnosis.status import HUGE, Status

_PATIENCE = 8  # Newton steps before a bolder move is tried
_MARGIN = 16  # units of round-off within which the Hessian counts as singular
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
        self.nit, self.damping, self.indefinite = 0, 0.0, 0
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
        excess = abs(self.path.gradient[1:]) - 100 * curvature.noise
        if np.all(excess <= self.rtol * forces):
            return True
        # The gradient may be noisier than its Hessian suggests, as for a sum over much data.
        if not self.crawling or excess.max() > 1e-6 * forces.max():
            return False
        factored = curvature.factor()
        return factored is not None and self._is_tiny(curvature.solve(factored, self.path.gradient))

    def _is_tiny(self, move: Array, share: float = 1e-8) -> bool:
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
        self.indefinite += factored is None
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
            if agreement > 1e-4:
                break
            if self._is_tiny(move, EPSILON) or growth > 2**40:
                if self.crawling:
                    raise self._stuck()
                self.crawling, self.damping = True, 0.0
                return
            shortening = float(slope / length) if length < np.inf else curvature.softest
            self.damping = max(self.damping * growth, shortening * growth / 4)
            growth *= 2
            factored = curvature.factor(self.damping)
        if agreement < 0.25:
            self.damping = max(self.damping, float(slope / length) / 8)
        self.damping *= 0.1 if agreement > 0.9 else max(1 / 3, 1 - (2 * agreement - 1) ** 3)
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
        for _ in range(4):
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
        if (direction := _softest_mode(curvature, self.path.x.shape)) is None:
            return False
        if inner(direction, self.path.gradient) > 0:
            direction = -direction
        return self._follow(direction)

    def _follow(self, direction: Array) -> bool:
        size, start = abs(self.path.x).max(), self.path
        noise = 100 * EPSILON * self.cost.magnitude(start)
        for length in max(size, 1.0) * np.array([1e-3, -1e-3, 1e-1, -1e-1, 1e-5, 1e-8, 1e-12]):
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
        """Cut out the waits in valleys above the lowest point, and stay there for the time saved.

        Newton steps would move the end of such a wait by only a node or two each. The conserved
        Hamiltonian gives the right pace: uᵀRu/2 is about the height above the lowest point.
        """
        start, times = self.path, self.cost.times
        if not (count := int(np.argmin(start.f)) + 1) > 1:
            return False
        rows, heights, spent = start.x[:count], start.f[:count], np.diff(times[:count])
        moves, above = np.diff(rows, axis=0), heights[:-1] + heights[1:] - 2 * heights[-1]
        needed = np.sqrt(np.einsum("kn,kn->k", product(moves, self.cost.R), moves) / above)
        most = 1e-9 * self.cost.magnitude(start)
        for durations in (np.where(needed < spent / 4, 0, spent), np.fmin(needed, spent)):
            arrivals = np.append(0, np.cumsum(durations))
            kept = np.append(True, np.diff(arrivals) > 0)
            trial, fall = self._trial(resampled(times, arrivals[kept], rows[kept]) - self.path.x)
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


def _softest_mode(curvature: Curvature, shape: tuple[int, ...]) -> Array | None:
    """By inverse iteration, with a shift just below the least eigenvalue."""
    if (found := curvature.least_damping(curvature.softest)) is None:
        return None
    (high, factored), low = found, found[0] / 4
    for _ in range(8):
        middle = (low + high) / 2
        if (closer := curvature.factor(middle)) is None:
            low = middle
        else:
            high, factored = middle, closer
    # All nodes start out the same way, or a long path would fall into several valleys by turns.
    random = np.random.default_rng(0)
    mode = random.uniform(0.5, 1, shape[1]) + 1e-6 * random.normal(size=shape)
    for _ in range(12):
        mode = curvature.solve(factored, curvature.metric(mode))
        mode /= abs(mode).max()
    return mode if np.isfinite(mode).all() else None
