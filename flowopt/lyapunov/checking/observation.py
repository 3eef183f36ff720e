"""`check`: reading its arguments, for one run (single.py) or a sweep (ensemble.py)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, overload

from flowopt.errors import InputError, brief, listing
from flowopt.faces import spec_of
from flowopt.lyapunov.candidate import F_STAR, candidate
from flowopt.lyapunov.checking.claims import read_claim
from flowopt.lyapunov.checking.ensemble import check_sweep
from flowopt.lyapunov.checking.findings import Check, SweepCheck
from flowopt.lyapunov.checking.single import check_run
from flowopt.lyapunov.checking.watch import Watch
from flowopt.results.sweep import Sweep
from flowopt.results.trajectory import Trajectory
from flowopt.rules.nesting import is_sympy
from flowopt.stability.aims import underlying
from flowopt.systems.spec import FlowSpec

if TYPE_CHECKING:
    from flowopt.accepts import Candidate, Point, Varying


@overload
def check(
    run: Trajectory,
    V: Candidate | Callable[..., float] | None = None,
    *,
    x_star: Point | None = None,
    f_star: float | None = None,
    rate: float | None = None,
    power: float | None = None,
    factor: float | None = None,
    bound: Varying | None = None,
) -> Check: ...


@overload
def check(
    run: Sweep,
    V: Candidate | Callable[..., float] | None = None,
    *,
    x_star: Point | None = None,
    f_star: float | None = None,
    rate: float | None = None,
    power: float | None = None,
    factor: float | None = None,
    bound: Varying | None = None,
) -> SweepCheck: ...


def check(
    run: Trajectory | Sweep,
    V: Candidate | Callable[..., float] | None = None,
    *,
    x_star: Point | None = None,
    f_star: float | None = None,
    rate: float | None = None,
    power: float | None = None,
    factor: float | None = None,
    bound: Varying | None = None,
) -> Check | SweepCheck:
    """Observe whether V ever rises along a run or a sweep, or test one claimed bound on it.

    A rise counts only beyond what the integrator's tolerance and round-off explain, and small
    rises add up. A sweep is run again with the tests inside its loop.

    Parameters
    ----------
    run : Trajectory or Sweep
        The result of `simulate`, `iterate` or `sweep`.
    V : str, SymPy expression, rule or function, optional
        The system's energy unless given; with a claim, that energy less f*. The arguments of a
        function are named from x, v, t, k, f, x_star, f_star and the states.
    x_star : array_like, optional
        The point that V calls x*. It is where the rule rests, unless given.
    f_star : float, optional
        The value that V calls f*. It is f(x*), unless given.
    rate : float, optional
        Claims that V ≤ V₀ exp(−rate t).
    power : float, optional
        Claims that V = O(1/t^power).
    factor : float, optional
        Claims that V⁺ ≤ factor V at each step of an algorithm.
    bound : str, SymPy expression or float, optional
        Claims that V stays under this formula in t, k and V0.

    Returns
    -------
    Check or SweepCheck
        A `Check` for a run. For a sweep a `SweepCheck`, with an array of each finding.

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.gradient_descent("x^2/2"), 1, step=0.5, max_steps=10)
    >>> fo.lyapunov.check(run).holds
    True
    >>> print(fo.lyapunov.check(run, "x^2", factor=0.2).claim)
    the claim V⁺ ≤ 0.2 V fails, first at t = 0.5 (measured: 0.25)
    """
    options = {"rate": rate, "power": power, "factor": factor, "bound": bound}
    claimed = [name for name, given in options.items() if given is not None]
    if len(claimed) > 1:
        raise InputError(f"test one claim at a time, not {listing(claimed)}")
    if not isinstance(run, Trajectory | Sweep):
        raise InputError(f"check needs the result of simulate, iterate or sweep, not {brief(run)}")
    if run.system is None:
        raise InputError("this result lacks its flow or algorithm; load it with system=")
    system = spec_of(run.system)
    if isinstance(system, FlowSpec) and _goes_backward(run):
        raise InputError("check follows V forward in time; simulate with t_end after t0")
    if claimed and V is None:
        V = system.energy if system.is_min_max else system.energy - F_STAR
    flow = underlying(system)
    watch = Watch(
        V=V if callable(V) and not is_sympy(V) else candidate(system, V),
        two_sided=V is None and isinstance(flow, FlowSpec) and flow.conservative,
        x_star=x_star,
        f_star=f_star,
        claim=read_claim(system, rate, power, factor, bound),
    )
    return check_sweep(run, watch) if isinstance(run, Sweep) else check_run(run, watch)


def _goes_backward(run: Trajectory | Sweep) -> bool:
    if isinstance(run, Sweep):
        return bool((run.extra["t_final"] < run.settings["t0"]).any())
    return bool(run.t[-1] < run.t[0])
