"""Certified rates of momentum methods, and the time to find them, beside AutoLyap's."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial

import flowopt as fo
from benchmarks.harness import Row, timed

TOLERANCE = 1e-5  # of AutoLyap's bisection. Ours is this times 1 − rate, so never coarser.
GRID = list(itertools.product([0.1, 0.01], [0.5, 1.0, 1.5], [0.1, 0.3, 0.6, 0.8]))  # μ, step, β


def ours(method: str, mu: float, step: float, momentum: float) -> float | None:
    algorithm = getattr(fo.algorithms, method)(momentum=momentum)
    return fo.lyapunov.certify(algorithm, mu=mu, L=1, step=step).rate


def theirs(method: str, mu: float, step: float, momentum: float) -> float | None:
    from autolyap import IterationIndependent, SolverOptions, algorithms, problemclass

    kind = (
        algorithms.HeavyBallMethod
        if method == "heavy_ball"
        else algorithms.GradientNesterovMomentum
    )
    algorithm, search = kind(step, momentum), IterationIndependent.LinearConvergence
    P, p, T, t = search.get_parameters_distance_to_solution(algorithm)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of inaccurate solutions near the boundary
        found = search.bisection_search_rho(
            problemclass.InclusionProblem([problemclass.SmoothStronglyConvex(mu, 1.0)]),
            algorithm,
            P,
            T,
            p=p,
            t=t,
            S_equals_T=True,  # these three drop what a linear rate does not need
            s_equals_t=True,
            remove_C3=True,
            tol=TOLERANCE,
            solver_options=SolverOptions(backend="cvxpy", cvxpy_solver="CLARABEL"),
            verbosity=0,
        )
    return found["rho"] if found["status"] == "feasible" and found["rho"] < 1 else None


def rows() -> Iterator[Row]:
    table = ["\n| Method | μ | Step | Momentum | flowopt's rate | AutoLyap's | Ratio of times |"]
    table.append("|---" * 7 + "|")
    for method in ("heavy_ball", "nesterov"):
        for side in (ours, theirs):
            side(method, *GRID[0])  # imports
        totals = [0.0, 0.0]
        for setting in GRID:
            (my_time, mine), (peer_time, peer) = (
                timed(partial(side, method, *setting), 2, warm=False) for side in (ours, theirs)
            )
            assert peer is None or (mine is not None and mine <= peer + 1e-3), (
                method,
                setting,
                mine,
                peer,
            )
            totals = [totals[0] + my_time, totals[1] + peer_time]
            rates = ["none" if rate is None else f"{rate:.5f}" for rate in (mine, peer)]
            cells = [method, *map(str, setting), *rates, f"{peer_time / my_time:.3g}"]
            table.append(f"| {' | '.join(cells)} |")
        yield Row(f"Certify {method}, {len(GRID)} settings", "AutoLyap with Clarabel", *totals, 1)
    print(*table, "", sep="\n")
