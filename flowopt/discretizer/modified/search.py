"""`modified_flow`: the search for a time step and a scaling under which there is a limit."""

from __future__ import annotations

from collections.abc import Iterator

from flowopt.discretizer.modified.clock import Clock, clocks, in_flow_time, smooth_rule
from flowopt.discretizer.modified.common import (
    FAILURES,
    ExplainedError,
    Table,
    UnsettledError,
)
from flowopt.discretizer.modified.flow import ModifiedFlow, assembled
from flowopt.discretizer.modified.limit import Limit, Trial, limit_of
from flowopt.discretizer.modified.manifold import splits
from flowopt.discretizer.modified.scaling import scalings
from flowopt.errors import InputError, listing, positive
from flowopt.faces import face_of
from flowopt.rules import Expr, k, t, v, x
from flowopt.rules.expression import VECTOR, constant, walk
from flowopt.rules.rewriting import has_kinks, substitute_all
from flowopt.schemes.sampling import limited
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

HIGHEST_ORDER = 4  # each further order multiplies the terms several times
MOST_STATES = 5  # each further state multiplies the scalings to try by five


def modified_flow(algorithm: Algorithm, order: int = 1, step: float | None = None) -> ModifiedFlow:
    """The flow that an algorithm's iterates follow, with `order` corrections in the step.

    Order 0 is the limit as the step goes to 0. Each further order follows the iterates more
    closely by one power of the time step, over a bounded time and for a smooth f.

    Parameters
    ----------
    algorithm : Algorithm
        With at most five states, and no choice that depends on them.
    order : int
        From 0 to 4.
    step : float, optional
        The step becomes a parameter of the flow, with this value. A run needs it, and a
        derivation does not.

    Returns
    -------
    ModifiedFlow
        A flow that prints as one equation in x, and whose `potential` is the modified loss. Its
        states are the algorithm's of the same names, unless printing says what they stand for.

    References
    ----------
    Hairer, Lubich and Wanner, "Geometric Numerical Integration", on backward error analysis.

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.modified_flow(fo.algorithms.gradient_descent()).text())
    ẋ = −∇f(x) − (h/2) ∇²f(x)[∇f(x)]
    """
    spec = system_argument("modified_flow", algorithm, AlgorithmSpec)
    order = limited("modified_flow", order, 0, HIGHEST_ORDER)
    step = None if step is None else positive("step", step)
    if len(spec.rule) > MOST_STATES:
        raise InputError(f"modified_flow takes at most {MOST_STATES} states")
    limit = _plainest_limit(spec)
    try:
        return face_of(assembled(limit, order, step), ModifiedFlow)
    except FAILURES:
        raise InputError(
            f"{spec.name} has a limit, but no series in the step up to order {order}; "
            "lower the order"
        ) from None


def on_its_own_clock(algorithm: AlgorithmSpec, moving: bool) -> AlgorithmSpec:
    """With the time step of its limit and, if `moving`, that limit's meaning of v0.

    It is unchanged if no limit is found.
    """
    if len(algorithm.rule) > MOST_STATES:
        return algorithm
    try:
        return assembled(_plainest_limit(algorithm), 0, None).matched(algorithm, moving)
    except (InputError, *FAILURES):
        return algorithm


def _plainest_limit(algorithm: AlgorithmSpec) -> Limit:
    rule = smooth_rule(algorithm)
    choices = clocks(algorithm)
    reasons: list[str] = []  # why trials failed
    untimed: list[str] = []  # why clocks allowed no trial at all
    for clock in choices:
        try:
            timed = _timed(algorithm, rule, clock)
        except ExplainedError as error:
            untimed.append(str(error))
            continue
        for trial in _trials(algorithm, clock, *timed):
            try:
                return limit_of(trial)
            except UnsettledError as error:
                raise _refusal(algorithm, [str(error)]) from None
            except ExplainedError as error:
                reasons.append(str(error))
            except FAILURES:
                continue
    if len(untimed) == len(choices):
        raise InputError(f"modified_flow can find no flow for {algorithm.name}: {untimed[0]}")
    raise _refusal(algorithm, reasons)


def _timed(algorithm: AlgorithmSpec, rule: Table, clock: Clock) -> list[Table]:
    """The rule, the start and the opening of a `Trial`."""
    at_first = {k: 0, t: 0}
    given = [algorithm.start.get(s, s if s in (x, v) else constant(0, s.rank)) for s in rule]
    start = opening = substitute_all(given, at_first)
    if has_kinks(rule.values(), [k]):
        opening = substitute_all([*rule.values()], dict(zip(rule, start, strict=True)) | at_first)
    return [
        dict(zip(rule, in_flow_time(roots, algorithm, clock), strict=True))
        for roots in ([*rule.values()], start, opening)
    ]


def _trials(
    algorithm: AlgorithmSpec, clock: Clock, rule: Table, start: Table, opening: Table
) -> Iterator[Trial]:
    """Last come those in which x is only read off the other states."""
    reading_x = []
    for scaling, update in scalings(rule, start, clock.time_power):
        for split in splits(update):
            trial = Trial(algorithm, clock, rule, start, opening, scaling, split)
            if x in split.settled:
                reading_x.append(trial)
            else:
                yield trial
    yield from reading_x


def _refusal(algorithm: AlgorithmSpec, reasons: list[str]) -> InputError:
    time_steps = dict.fromkeys(clock.time_step for clock in clocks(algorithm))
    reason = (
        f"no scaling of its states by powers of the step gives a smooth motion that f drives, "
        f"with any of the time steps {listing(time_steps)}"
    )
    unstarted = [state for state in algorithm.rule if _may_be_unstarted_position(state, algorithm)]
    hint = f"; if {listing(unstarted)} holds a position, start it at x" if unstarted else ""
    return InputError(
        f"{algorithm.name} tends to no flow as its step goes to 0: "
        f"{reasons[0] if reasons else reason}{hint}"
    )


def _may_be_unstarted_position(state: Expr, algorithm: AlgorithmSpec) -> bool:
    """Whether it is a vector that starts at zero, and takes in x other than through f."""
    if state is x or state.rank != VECTOR or state in algorithm.start:
        return False
    return x in walk([algorithm.rule[state]], lambda expr: expr.op == "f")
