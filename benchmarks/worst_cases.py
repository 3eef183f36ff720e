"""Worst cases of f − f* after N steps on convex, 1-smooth functions, beside PEPit's."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import flowopt as fo
from benchmarks.harness import Row, timed

ACCURACY = 1e-6  # to which the bounds must agree
# SCS is the quicker on some large problems, at the loosest tolerance that is accurate enough.
SOLVERS = {
    "Clarabel": {"solver": "CLARABEL"},
    "SCS at 1e-5": {"solver": "SCS", "eps": 1e-5},
    "SCS at 1e-6": {"solver": "SCS", "eps": 1e-6},
    "SCS at 1e-7": {"solver": "SCS", "eps": 1e-7},
}
MOMENTA: dict[str, Callable[[int], float]] = {
    "gradient_descent": lambda k: 0,
    "nesterov": lambda k: (k - 1) / (k + 2),
}


def ours(method: str, steps: int) -> float:
    return fo.lyapunov.worst_case(getattr(fo.algorithms, method)(), steps).bound


def theirs(method: str, steps: int, options: dict[str, object]) -> float:
    from PEPit import PEP
    from PEPit.functions import SmoothConvexFunction

    problem = PEP()
    f = problem.declare_function(SmoothConvexFunction, L=1)
    star = f.stationary_point()
    x = before = problem.set_initial_point()
    problem.set_initial_condition((x - star) ** 2 <= 1)
    for k in range(steps):
        momentum = MOMENTA[method](k) if k else 0
        y = x + momentum * (x - before) if momentum else x
        before, x = x, y - f.gradient(y)
    problem.set_performance_metric(f(x) - f(star))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of inaccurate solutions, which the comparison rejects
        return problem.solve(wrapper="cvxpy", verbose=0, **options)


def rows() -> Iterator[Row]:
    theirs("nesterov", 1, SOLVERS["Clarabel"])  # imports
    ours("nesterov", 1)
    for method in MOMENTA:
        for steps in (5, 10, 20, 40):
            repeats = 3 if steps <= 10 else 1
            my_time, mine = timed(partial(ours, method, steps), repeats, warm=False)
            times: dict[str, float] = {}
            for name, options in SOLVERS.items():
                if times and options["solver"] == "SCS":  # it need not go on once it has lost
                    options = {**options, "time_limit_secs": min(times.values())}
                try:
                    seconds, peer = timed(partial(theirs, method, steps, options), repeats, False)
                except (AssertionError, TypeError, ValueError):  # PEPit, on an unfinished solve
                    break
                if peer is not None and abs(peer - mine) <= ACCURACY:
                    times[name] = seconds
                    if options["solver"] == "SCS":
                        break
            assert times, f"no solver of PEPit agrees on {method} at N = {steps}"
            best = min(times, key=times.__getitem__)
            work = f"Worst case of {method}, N = {steps}: {mine:.7f}"
            yield Row(work, f"PEPit with {best}", my_time, times[best], 3 if steps <= 20 else 1)
