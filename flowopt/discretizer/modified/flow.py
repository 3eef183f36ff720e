"""The modified flow, put together from a limit and its corrections."""

from __future__ import annotations

from flowopt.discretizer.modified.clock import in_flow_time
from flowopt.discretizer.modified.common import EPSILON, FAILURES, Table, substituted
from flowopt.discretizer.modified.limit import Limit, Trial
from flowopt.discretizer.modified.naming import Name, legend, names
from flowopt.discretizer.modified.paper import paper_equations, paper_lines
from flowopt.discretizer.modified.position import SecondOrder, second_order
from flowopt.discretizer.modified.potential import potential
from flowopt.discretizer.modified.scaling import POWERS, in_variables
from flowopt.discretizer.modified.start import departure, first_terms, undefined_at
from flowopt.discretizer.modified.tidying import with_decays, with_differences
from flowopt.discretizer.modified_spec import ModifiedSpec
from flowopt.rules import Expr, k, parameter, t, v, where, x
from flowopt.rules.algebra import Algebra, simplify
from flowopt.rules.equations import aligned
from flowopt.rules.expression import add, constant, is_zero
from flowopt.rules.laurent import laurent
from flowopt.rules.rewriting import depends, substitute, symbols
from flowopt.systems import showing
from flowopt.systems.building import extended, flow_spec
from flowopt.systems.flow import Flow
from flowopt.systems.single_equation import Equation

# Corrections that are singular at the start are series in 1/k, and are left out for so many steps.
FIRST_STEPS = 4


class ModifiedFlow(Flow, of=ModifiedSpec):
    """The flow that the iterates of an algorithm follow, as `modified_flow` gives it.

    It prints as one equation in x where it can, by rising powers of the step and to its order.

    Examples
    --------
    >>> import flowopt as fo
    >>> limit = fo.modified_flow(fo.algorithms.gradient_descent(), order=0)
    >>> print(limit.text())
    ẋ = −∇f(x)
    """

    _spec: ModifiedSpec

    @property
    def potential(self) -> Expr | None:
        """The modified loss P = f + …, for which the flow is ẋ = −c∇P(x) with a constant c.

        None if the flow has inertia or depends on t, or if its rate is not the gradient of a sum
        of derivatives of f with constant weights.

        Examples
        --------
        >>> import flowopt as fo
        >>> fo.modified_flow(fo.algorithms.gradient_descent()).potential
        f(x) + (h/4) ‖∇f(x)‖²
        """
        return potential([row[x] for row in self._spec.series], self._spec.sizes)

    def equation(self) -> Equation:
        """The single equation in x, as for any flow.

        Corrections that are singular at t = 0 are given as they hold after the first steps.
        """
        if self._spec.wait is not None and len(lines := paper_equations(self._spec)[0]) == 1:
            return Equation(lines, self._spec.parameters)
        return super().equation()

    def __str__(self) -> str:
        return showing.summary(self._spec, paper_lines(self._spec))

    def _repr_latex_(self) -> str:
        return f"$${aligned([*paper_lines(self._spec), *showing.remarks(self._spec)])}$$"


def assembled(limit: Limit, order: int, step: float | None) -> ModifiedSpec:
    """The flow with `order` corrections, whose parameter for the step has this value."""
    trial = limit.trial
    algorithm, clock = trial.algorithm, trial.clock
    step_name = clock.step.data[1]
    while step_name in algorithm.parameters:
        step_name += "_0"
    own_step = parameter(step_name)

    # In the limit a schedule is a function of t. Its corrections need it as a state.
    kept = {s: name for s, name in names(limit).items() if order or s not in limit.schedules}
    renaming = {s: name.sign * name.state for s, name in kept.items()}
    plain, first = _limit_rates(limit, kept)
    is_singular = undefined_at(plain.values(), first)
    forced, early = departure(plain, first) if is_singular else ({}, plain)
    start = _start(limit, order, kept, own_step, forced)

    highest = order * clock.time_power
    sizes = [clock.size(power, own_step) for power in range(highest + 1)]
    series = [_renamed(terms, kept) for terms in trial.rates(highest)] if order else [plain]
    rule, wait, is_exact = _summed(series, sizes), None, True
    has_schedules = bool(order and limit.schedules)
    if not has_schedules and all(is_zero(term) for row in series[1:] for term in row.values()):
        rule = early
    elif has_schedules or undefined_at(rule.values(), first):
        wait = FIRST_STEPS * substitute(clock.time_step, {clock.step: own_step})
        rule = _after(wait, rule, early, limit, kept, own_step)
    elif rule[x] is not v and (found := _with_true_velocity(limit, series)):
        start = {s: e for s, e in start.items() if s is not v} | _first_velocity(rule[x], start)
        series, rule, is_exact = found.series, _summed(found.series, sizes), False

    parameters = dict(algorithm.parameters)
    if order or depends(start.values(), [own_step]):
        parameters[step_name] = step
    meanings = limit.schedules | renaming
    origin = algorithm.flow
    flow = flow_spec(
        {s: with_decays(rate, algorithm.known_values()) for s, rate in rule.items()},
        algorithm.objective,
        name=f"modified flow of {algorithm.name}, order {order}",
        parameters=parameters,
        start=start,
        energy=None if origin is None else _in_the_limit(origin.energy, trial, meanings),
        residual=_in_the_limit(algorithm.residual, trial, meanings),
    )
    return extended(
        flow,
        ModifiedSpec,
        legend=tuple(legend(limit, kept, is_exact)),
        update=dict(algorithm.rule),
        time_step=clock.time_step,
        moving_start=_moving_start(trial, kept),
        series=tuple(series),
        sizes=tuple(sizes),
        wait=wait,
    )


def _renamed(table: Table, kept: dict[Expr, Name]) -> Table:
    """Rates, in the names of the flow."""
    signed = {kept[s].state: kept[s].sign * rate for s, rate in table.items() if s in kept}
    return substituted(signed, {s: name.sign * name.state for s, name in kept.items()})


def _limit_rates(limit: Limit, kept: dict[Expr, Name]) -> tuple[Table, Table]:
    """The rates of order 0, in which schedules are functions of t, and the first values."""
    free = {s: name for s, name in kept.items() if s not in limit.schedules}
    plain = _renamed(substituted(limit.rates, limit.schedules), free)
    first = {name.state: name.sign * limit.first[s] for s, name in free.items()}
    first |= {free[s].state: free[s].state for s in limit.unbounded if s in free}
    return {s: with_differences(rate) for s, rate in plain.items()}, first


def _with_true_velocity(limit: Limit, series: list[Table]) -> SecondOrder | None:
    """With v as exactly ẋ, if it is that in the limit. A scheme keeps the states of its flow."""
    if limit.trial.algorithm.flow is not None or series[0][x] is not v:
        return None
    return second_order(series)


def _summed(series: list[Table], sizes: list[Expr]) -> Table:
    whole = {}
    for state in series[0]:
        terms = [with_differences(row[state]) for row in series]
        whole[state] = add(*(size * term for size, term in zip(sizes, terms, strict=True)))
    return whole


def _after(
    wait: Expr, whole: Table, early: Table, limit: Limit, kept: dict[Expr, Name], step: Expr
) -> Table:
    """The early rates until the time `wait`, and the whole ones from then on."""
    early = dict(early)
    for variable in limit.schedules:
        change = _early_change(limit.trial, variable, step)
        [early[kept[variable].state]] = simplify([change / wait])
    return {s: where(t > wait, rate, early[s]) for s, rate in whole.items()}


def _first_velocity(velocity: Expr, start: Table) -> Table:
    """The start of v as that of ẋ. It is empty if that is the given velocity."""
    others = {s: constant(0, s.rank) for s in symbols([velocity], "state") if s not in (x, v)}
    [first] = simplify([substitute(velocity, {**others, **start, t: 0})])
    return {} if first is v else {v: first}


def _early_change(trial: Trial, variable: Expr, step: Expr) -> Expr:
    """How far the first steps take a schedule, by the algorithm's own rule."""
    algorithm, clock = trial.algorithm, trial.clock
    state = next(s for s, scale in trial.scaling.items() if scale.variable is variable)
    first = value = algorithm.start.get(state, constant(0))
    for count in range(FIRST_STEPS):
        now = {state: value, k: constant(count), t: count * algorithm.time_step}
        value = substitute(algorithm.rule[state], now)
    change = substitute(value - first, {clock.step: step})
    if not symbols([change]):
        change = constant(float(Algebra().forms([change])[0]))
    return _sized(trial, -trial.scaling[state].power, change, step)


def _sized(trial: Trial, power: int, term: Expr, step: Expr) -> Expr:
    """The term times ε^power, in terms of the step."""
    size = trial.clock.size(abs(power), step)
    return size * term if power >= 0 else term / size


def _start(limit: Limit, order: int, kept: dict[Expr, Name], step: Expr, forced: Table) -> Table:
    """The first values of the flow's states, where they are not the usual ones."""
    trial = limit.trial
    series = first_terms(trial.start, trial.scaling, order * trial.clock.time_power)
    for state, scale in trial.scaling.items():
        if scale.variable in limit.schedules:  # whole, since its first steps are taken exactly
            first = scale.measured(state, trial.start)
            series[scale.variable] = laurent(first, EPSILON, max(POWERS))
    start = {}
    for variable, name in kept.items():
        terms = series[variable] | {0: limit.first[variable]}
        parts = [_sized(trial, power, term, step) for power, term in sorted(terms.items())]
        first = forced.get(name.state, simplify([name.sign * add(*parts)])[0])
        if name.state is v and not depends([first], [v]):
            first = v + first
        if name.state is not x and first is not name.state and not is_zero(first):
            start[name.state] = first
    return start


def _in_the_limit(expr: Expr, trial: Trial, meanings: Table) -> Expr | None:
    """An expression in the algorithm's states, in the flow's. None if it has no such limit."""
    changed = [s for s, scale in trial.scaling.items() if scale.power or meanings.get(s) is not s]
    if not depends([expr], [*changed, k, t, trial.clock.step]):
        return expr
    try:
        timed = in_flow_time([expr], trial.algorithm, trial.clock)
        terms = laurent(in_variables(timed, trial.scaling)[0], EPSILON, 0)
    except FAILURES:
        return None
    if list(terms) != [0]:
        return None
    settled = {s: value for s, value in trial.split.settled.items() if s is not x}
    [found] = simplify([substitute(substitute(terms[0], settled), meanings)])
    return None if is_zero(found) else found


def _moving_start(trial: Trial, kept: dict[Expr, Name]) -> Table:
    """Empty unless the algorithm would read v0 differently from the flow, or not at all."""
    for state, scale in trial.scaling.items():
        name = kept.get(scale.variable)
        if name is None or name.state is not v:
            continue
        if state is v and not scale.power and name.sign == 1:
            return {}
        if not depends([trial.algorithm.start.get(state, x)], [v]):
            moved = _sized(trial, scale.power, name.sign * v, trial.clock.step)
            first = trial.algorithm.start.get(state, constant(0, state.rank))
            return {state: first + moved if scale.anchor is None else first - moved}
    return {}
