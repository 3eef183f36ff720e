"""Exact sampling of a flow, and its Lie series."""

from __future__ import annotations

from flowopt.errors import InputError, whole
from flowopt.rules import Expr, evolve, h, t, where, x
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, constant, is_zero
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import degree, has_kinks, transform
from flowopt.schemes.registry import Derived, Rule, register
from flowopt.systems.derivation import Step, marked
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AFTER_START, FlowSpec
from flowopt.systems.system import system_argument

HIGHEST_LIE_ORDER = 10  # the number of terms about doubles with each further order


@register()
def exact(flow: Flow) -> Derived:
    """The flow's own samples: by the matrix exponential if it is linear, else to about 1e-13.

    For the flow ẏ = F(t, y), it is y⁺ = y(t + h), along the solution that passes through y at t.

    Assumptions: that solution is unique, and lasts for the whole step.

    Guarantee: no error but that of the inner integration, at any step size. So whatever falls
    along the flow falls from one iterate to the next.

    Parameters
    ----------
    flow : Flow
        Any flow.

    Returns
    -------
    Derived
        The update rule, of which `discretize` makes an Algorithm.

    References
    ----------
    Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent algorithm built on
    approximate discrete gradients".

    Examples
    --------
    >>> import flowopt as fo
    >>> samples = fo.discretize(fo.flows.gradient("x^2/2"), "exact")
    >>> fo.iterate(samples, 1, step=1, max_steps=1, backend="numpy").x_final.round(9).tolist()
    [0.367879441]
    """
    return Derived(_samples(system_argument("exact", flow, FlowSpec)))


@register(order=2)
def lie_series(flow: Flow, order: int = 2) -> Derived:
    """The Taylor series of the flow's samples in the step, up to any order.

    For the flow ẏ = F(t, y), it is y⁺ = Σⱼ hʲ Dʲy/j! over j = 0 … order, where D = ∂/∂t + F·∇ is
    the derivative along the flow. If F is singular at t = 0, the first step is an exact one.

    Assumptions: F is `order` times continuously differentiable.

    Guarantee: the order asked for. The scheme is explicit, so a stiff flow needs small steps.

    Parameters
    ----------
    flow : Flow
        Any flow.
    order : int
        The highest power of the step, from 1 to 10.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Gröbner, "Die Lie-Reihen und ihre Anwendungen".

    Examples
    --------
    >>> import flowopt as fo
    >>> algorithm = fo.discretize(fo.flows.gradient("x^2/2"), "lie_series", order=2)
    >>> fo.iterate(algorithm, 1, step=0.5, max_steps=1).x_final.tolist()  # 1 - h + h^2/2
    [0.625]
    """
    from flowopt.rules.series import summed  # SymPy is slow to import

    spec = system_argument("lie_series", flow, FlowSpec)
    order = limited("lie_series", order, 1, HIGHEST_LIE_ORDER)
    series = exact_series(spec, order)
    rule = dict(zip(spec.rule, summed(series, h), strict=True))

    names = [list(spec.rule)]
    terms: dict[Expr, Expr] = {}
    for power in range(1, order + 1):
        names.append([marked(state, f"_{power}") for state in spec.rule])
        terms.update(zip(names[power], series[power], strict=True))
    ends = [marked(state, "+") for state in spec.rule]
    sums = dict(zip(ends, summed(names, h), strict=True))
    steps = (
        Step.of("Expand in time, substituting the flow for each derivative", terms),
        Step.of(f"Truncate after the power {order} of the step", sums),
    )
    return Derived(started_exactly(spec, rule), steps, order)


def limited(name: str, order: int, least: int, most: int) -> int:
    """The order of a series, as the caller of `name` gave it."""
    order = whole("order", order, least)
    if order > most:
        raise InputError(f"the order of {name} is limited to {most}, since its terms multiply")
    return order


def exact_series(flow: FlowSpec, order: int) -> list[list[Expr]]:
    """The coefficients of h⁰ … h^order in the flow's samples."""
    from flowopt.rules.series import lie_terms

    return lie_terms(list(flow.rule), {**flow.rule, t: ONE}, order)


def started_exactly(flow: FlowSpec, rule: Rule) -> Rule:
    """A series in t fails where the flow is singular, so the first step is an exact one."""
    if not flow.singular:
        return rule
    first = _samples(flow)
    return {state: where(AFTER_START, rule[state], first[state]) for state in flow.rule}


def _samples(flow: FlowSpec) -> Rule:
    """The states after the time h. A flow that depends on t carries it as one more state."""
    states = [*flow.rule, t] if flow.timed else list(flow.rule)

    def field(*values: Expr) -> list[Expr]:
        rates = flow.rates(dict(zip(states, values, strict=True)))
        return [rates.get(state, ONE) for state in states]

    special = {x: "xi", t: "tau"}
    names = [special.get(state, f"xi_{state.data[1]}") for state in states]
    ends = evolve(h, states, field, names, _is_linear(flow))
    return dict(zip(flow.rule, ends, strict=False))  # the time is left out


def _is_linear(flow: FlowSpec) -> bool:
    """Whether the rates are affine in the states, and constant in time."""
    graph = None if flow.objective is None else flow.objective.graph
    is_quadratic = graph is not None and degree([graph.value], graph.variables) <= 2

    def without_third_derivatives(expr: Expr) -> Expr:
        if expr.op != "f" or not is_quadratic:
            return expr
        part, _, directions, _ = term_parts(expr)
        most_directions = 1 if part == "gradient" else 0
        return constant(0, expr.rank) if len(directions) > most_directions else expr

    second = list(flow.rule.values())
    for _ in range(2):
        second = differentiate(second, {state: fresh("u", state.rank) for state in flow.rule})
    flat = all(map(is_zero, transform(second, without_third_derivatives)))
    return flat and not flow.timed and not has_kinks(flow.rule.values(), flow.rule)
