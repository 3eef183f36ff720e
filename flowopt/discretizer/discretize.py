"""`discretize`, which applies a scheme to a flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from flowopt.errors import InputError, call_with_options, choose
from flowopt.faces import face_like, face_of
from flowopt.rules import Expr, h, named, scalar, t, v, where, x
from flowopt.rules.expression import constant
from flowopt.rules.rewriting import substitute
from flowopt.schemes.registry import Derived, Entry, Rule, Scheme, entry_of, registered
from flowopt.schemes.solving import substituted_in
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.building import algorithm_spec
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument


def discretize(flow: Flow, scheme: str | Scheme = "explicit_euler", **options: object) -> Algorithm:
    """Derive an algorithm from a flow.

    Parameters
    ----------
    flow : Flow
        With a concrete objective or a generic one.
    scheme : str or callable
        A name in `schemes.registered()`, a `schemes.Tableau`, or a function from a flow to the
        next value of each state.
    **options
        Those of the scheme, such as `order` or `kind`.

    Returns
    -------
    Algorithm
        It has the flow's objective, parameters and energy. Its `derivation` shows the steps.

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.discretize(fo.flows.heavy_ball(), "symplectic_euler").text())
    v⁺ = v − h (γ v + ∇f(x))
    x⁺ = x + h v⁺
    """
    spec = system_argument("discretize", flow, FlowSpec)
    entry = entry_of(scheme if callable(scheme) else choose("scheme", scheme, registered()))
    derived = _applied(entry, face_like(flow, replace(spec, restart=None)), options)
    rule, order = derived.rule, derived.order or entry.order
    if spec.restart is not None:
        rule = _with_restarts(rule, spec, spec.restart)
        order = 1  # a restart waits for the end of its step
    settings = ", ".join(f"{key}={value}" for key, value in options.items() if key != "tableau")
    algorithm = algorithm_spec(
        rule,
        spec.objective,
        name=f"{entry.name}({settings})" if settings else entry.name,
        parameters=spec.parameters,
        checks=spec.checks,
        start=spec.start,
        energy=spec.energy,
        residual=spec.residual,
        penalty=spec.penalty,
    )
    algorithm = replace(
        algorithm, flow=spec, order=order, steps=derived.steps, required=spec.required
    )
    return face_of(algorithm, Algorithm)


def _applied(entry: Entry, flow: Flow, options: Mapping[str, object]) -> Derived:
    made = call_with_options(entry.name, entry.scheme, flow, **options)
    derived = made if isinstance(made, Derived) else Derived(made)
    if not isinstance(derived.rule, Mapping) or not set(flow.rule) <= set(derived.rule):
        raise InputError(
            f"the scheme {entry.name} must return a next value for each state of the flow"
        )
    return derived


def _with_restarts(rule: Rule, flow: FlowSpec, crossing: Expr) -> Rule:
    """After a step that spans the crossing, all but the position start afresh.

    The sign at the step's end alone will not do: beside a 1/t damping a scheme's first velocities
    may have the wrong one, and it would start afresh for ever.
    """
    others = [state for state in rule if state is not x]
    tried = dict(rule)
    for state in others:
        tried[state] = named(f"{state.data[1]}_trial", rule[state])
    crossed = (crossing < 0) & (substitute(crossing, {**tried, t: t + h}) >= 0)
    result = dict(tried)
    for state in others:
        first = flow.start.get(state, constant(0, state.rank))
        result[state] = where(crossed, substitute(first, {x: tried[x], v: 0}), tried[state])
    if not flow.timed:
        return result
    clock = scalar("tau")
    result[clock] = where(crossed, 0, t + h)
    return substituted_in(result, {t: clock})
