"""The cheapest path from a start, when both f and motion have a price."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import Metric, ObjectiveLike, Point, Points
from flowopt.analysis.control import elements
from flowopt.analysis.control.path_cost import Candidate, PathCost, check_room, resampled
from flowopt.analysis.control.path_search import Outcome, minimise
from flowopt.arrays import Array, point, points, show
from flowopt.diagnosis.causes import outside_domain
from flowopt.discretizer.discretize import discretize
from flowopt.errors import InputError, positive, whole
from flowopt.faces import face_of, spec_of
from flowopt.flows.pontryagin import HamiltonianSpec, hamiltonian
from flowopt.objectives.objective import Objective, as_objective
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.trajectory import Trajectory, described
from flowopt.rules import grad, value, x
from flowopt.solvers.continuous.sampling import read_t_eval, within_span
from flowopt.systems.flow import Flow
from flowopt.systems.spec import SystemSpec
from flowopt.systems.system import System

_STRAIGHT = np.array([[1.0, -1.0], [-1.0, 1.0]])  # (x⁺ − x)² as a quadratic form
_FINEST_RTOL = 1e-14  # round-off in the cost hides anything finer


def optimal_control(
    f: ObjectiveLike,
    x0: Point,
    R: Metric = 1,
    steps: int | None = None,
    t_end: float | None = None,
    *,
    t_eval: ArrayLike | None = None,
    guess: Points | None = None,
    rtol: float = 1e-10,
    max_iterations: int = 500,
) -> OptimalPath:
    """The path from x0 that minimises, locally, a discrete or a continuous cost.

    With `steps` = N it is Σₖ₌₀..N [f(xₖ) + uₖᵀRuₖ/2] + f(x_{N+1}), where xₖ₊₁ = xₖ + uₖ.
    With `t_end` = T it is ∫[f(x) + uᵀRu/2]dt + f(x(T)), where ẋ = u.

    Parameters
    ----------
    f : Objective or formula
        The price of each place.
    x0 : array_like
        The start.
    R : float or array_like
        The price of motion, positive definite: a scalar, a diagonal or a matrix.
    steps : int, optional
        N, for the discrete problem.
    t_end : float, optional
        T, for the continuous problem.
    t_eval : array_like, optional
        The times of the samples of a continuous path, in place of the solver's nodes.
    guess : array_like, optional
        A point to head for, or rows spread evenly over the horizon. By default the search starts
        from a path that stays at x0.
    rtol : float
        The relative accuracy of the path.
    max_iterations : int
        The most Newton steps on one mesh.

    Returns
    -------
    OptimalPath
        If it is continuous, `path(times)` gives the position between its samples.

    Examples
    --------
    >>> import flowopt as fo
    >>> path = fo.optimal_control("x^2/2", 34, steps=3)
    >>> path.x.ravel().round(6).tolist()
    [34.0, 13.0, 5.0, 2.0, 1.0]
    """
    flow = spec_of(hamiltonian(face_of(as_objective(f), Objective), R))
    assert isinstance(flow, HamiltonianSpec)
    problem = ControlProblem(flow, x0, guess, rtol, max_iterations)
    if (steps is None) == (t_end is None and t_eval is None):
        raise InputError(
            "optimal_control needs either steps=N for the discrete problem, or t_end=T (and "
            "perhaps t_eval) for the continuous one"
        )
    return problem.continuous(t_end, t_eval) if steps is None else problem.discrete(steps)


class ControlProblem:
    """The cost behind a Hamiltonian flow, from one start."""

    def __init__(
        self,
        flow: HamiltonianSpec,
        x0: Point,
        guess: Points | None = None,
        rtol: float = 1e-10,
        max_iterations: int = 500,
    ) -> None:
        self.flow, self.f, self.R = flow, flow.f, _weight_of(flow)
        self.x0 = point("x0", x0, self.f.names)
        self.guess = self.x0[None] if guess is None else points("guess", guess, self.f.names)
        self.rtol = max(positive("rtol", rtol), _FINEST_RTOL)
        self.max_iterations = whole("max_iterations", max_iterations, 1)
        [height], [slope] = self.f.at_rows((value(x), grad(x)), self.x0[None])
        if not np.isfinite(height):
            raise outside_domain(self.x0, height)
        if not np.isfinite(slope).all():
            raise InputError(f"f has no finite gradient at the start {show(self.x0)}; move it")

    def discrete(self, steps: int) -> OptimalPath:
        count = whole("steps", steps) + 2
        check_room(count, self.f.n, 1)
        cost = PathCost(self.f, self.R, np.arange(count, dtype=float), _STRAIGHT, np.ones(count))
        outcome = minimise(cost, self._first_path(cost), self.rtol, self.max_iterations)
        path = outcome.path
        control = np.diff(path.x, axis=0)
        # The differences of x lose digits if R is large, and the sums of ∇f if it is small.
        costates = [-control @ self.R]
        if outcome.status.success:
            costates.append(np.cumsum(path.slopes[:0:-1], axis=0)[::-1])
        residuals = [self._defect(control, costate, path.slopes) for costate in costates]
        costate = costates[np.argmin(residuals)]
        before = costate[0] + path.slopes[0]
        return self._result(
            outcome,
            spec_of(discretize(face_of(self.flow, Flow), "symplectic_euler")),
            {"steps": count - 2, "step": 1.0, "t_end": count - 1.0, "method": "banded Newton"},
            t=cost.times,
            k=np.arange(count),
            x=path.x,
            f=path.f.copy(),
            u=control,
            states={"p": np.vstack([before, costate])},
            p_start=before,
            cost=cost.total(path),
            residual=min(residuals),
        )

    def _defect(self, control: Array, costate: Array, slopes: Array) -> float:
        moves = control + costate @ np.linalg.inv(self.R)
        changes = np.diff(costate, axis=0, append=0) + slopes[1:]
        return float(max(abs(moves).max(), abs(changes).max()))

    def continuous(self, t_end: float | None, t_eval: ArrayLike | None = None) -> OptimalPath:
        wanted, t_end = read_t_eval(t_eval, t_end, 3 * self.f.n + 2)
        t_end = positive("t_end", t_end)
        if wanted is not None:
            wanted = within_span(wanted, 0, t_end)
        edges = elements.first_edges(self.f, self.R, self.x0, t_end)
        outcome, spline, cost, residual = elements.refined(
            self.f, self.R, edges, self._first_path, self.rtol, self.max_iterations
        )
        times = spline.times if wanted is None else wanted
        position, costate = np.hsplit(spline(times), 2)
        method = f"{len(spline.edges) - 1} Lobatto elements of degree {elements.DEGREE}"
        return self._result(
            outcome,
            self.flow,
            {"t_end": t_end, "t_reached": t_end, "method": method},
            t=times,
            x=outcome.path.x if wanted is None else position,
            f=outcome.path.f.copy() if wanted is None else self.f.heights(position),
            u=-np.linalg.solve(self.R, costate.T).T,
            states={"p": costate},
            p_start=spline(np.zeros(1))[0, self.f.n :],
            cost=cost,
            residual=residual,
            _dense=spline,
        )

    @np.errstate(all="ignore")
    def _first_path(self, cost: PathCost) -> Candidate:
        times = cost.times
        if len(self.guess) > 1:
            rows = resampled(times, np.linspace(0, times[-1], len(self.guess)), self.guess)
        else:
            way = self.guess[0] - self.x0
            rows = self.x0 + self._share_covered(way, times)[:, None] * way
        rows[0] = self.x0
        if not (first := cost.at(rows)).is_finite:
            raise InputError("the guess leads outside the domain of f; give rows that stay inside")
        return first

    def _share_covered(self, way: Array, times: Array) -> Array:
        """At the pace at which the effort of the journey matches the fall of f."""
        fall = abs(np.diff(self.f.heights(np.array([self.x0, self.x0 + way])))[0])
        duration = np.sqrt(way @ self.R @ way / np.float64(fall))
        return np.asarray(np.minimum(times / min(times[-1] / 2, duration or 1), 1))

    def _result(
        self, outcome: Outcome, system: SystemSpec, settings: dict[str, object], **fields: Any
    ) -> OptimalPath:
        path = outcome.path
        best, size = np.argmin(path.f), max(abs(path.x).max(), abs(fields["states"]["p"]).max())
        # The tolerances tell `lyapunov.check` how far to trust the samples.
        accuracy = {"rtol": self.rtol, "atol": max(self.rtol * size, fields["residual"])}
        return OptimalPath(
            status=outcome.status,
            message=outcome.message,
            nit=outcome.nit,
            x_best=path.x[best].copy(),
            f_best=float(path.f[best]),
            names=self.f.names,
            settings=described(system)
            | {"system": "optimal path", "t0": 0.0}
            | settings
            | accuracy,
            system=face_of(system, System),
            **fields,
        )


def discrete_cost(flow: HamiltonianSpec, run: Trajectory) -> float:
    """What the iterates of any run would pay in the problem behind a Hamiltonian flow."""
    moves = np.diff(run.x, axis=0)
    with np.errstate(all="ignore"):
        return float(flow.f.heights(run.x).sum() + np.vdot(moves @ _weight_of(flow), moves) / 2)


def _weight_of(flow: HamiltonianSpec) -> Array:
    """R as a full matrix."""
    check_room(2, flow.f.n, 1)  # that of the shortest path, which is more than R needs
    [R] = flow.evaluate([flow.weight], {})
    return np.asarray(R.toarray() if hasattr(R, "toarray") else R, dtype=float)
