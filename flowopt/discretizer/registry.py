"""Schemes by name, and `discretize`, which applies one to a flow."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from flowopt.errors import InputError, call_with_options, choose, whole
from flowopt.faces import face_of, spec_of
from flowopt.rules import Expr, h, named, scalar, t, v, where, x
from flowopt.rules.expression import constant
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.derivation import Step
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

Rule = Mapping[Expr, Expr]


@dataclass(frozen=True)
class Derived:
    """What a scheme returns if it has more to say than the rule."""

    rule: Rule
    steps: tuple[Step, ...] = ()
    order: int | None = None


Scheme = Callable[..., "Rule | Derived"]
S = TypeVar("S", bound=Scheme)
_SCHEMES: dict[str, tuple[Scheme, int | None]] = {}


def register(order: int | None = None, name: str | None = None) -> Callable[[S], S]:
    """A decorator that makes a scheme known by name, to `discretize` and `compare`.

    A scheme takes a flow and returns the next value of each state, in the step `rules.h`.
    """

    def keep(scheme: S) -> S:
        _SCHEMES[name or scheme.__name__] = scheme, order and whole("order", order, 1)
        return scheme

    return keep


def registered() -> dict[str, Scheme]:
    """Every scheme by name."""
    importlib.import_module("flowopt.schemes")
    return {name: scheme for name, (scheme, _) in _SCHEMES.items()}


def discretize(flow: Flow, scheme: str | Scheme = "explicit_euler", **options: Any) -> Algorithm:
    """Derive an algorithm from a flow. `scheme` is a name, a Butcher tableau or a function."""
    system_argument("discretize", flow, FlowSpec)
    known = registered()
    function = scheme if callable(scheme) else choose("scheme", scheme, known)
    name = next((n for n, s in known.items() if s is function), None)
    order = _SCHEMES[name][1] if name else None
    name = name or getattr(function, "__name__", "scheme")
    made = call_with_options(
        name, function, face_of(replace(spec_of(flow), restart=None), Flow), **options
    )
    derived = made if isinstance(made, Derived) else Derived(made)
    if not isinstance(derived.rule, Mapping) or not set(flow.rule) <= set(derived.rule):
        raise InputError(f"the scheme {name} must return a next value for each state of the flow")
    settings = ", ".join(f"{key}={value}" for key, value in options.items() if key != "tableau")
    algorithm = Algorithm(
        derived.rule if flow.restart is None else _with_restarts(derived.rule, flow),
        flow.objective,
        name=f"{name}({settings})" if settings else name,
        parameters=flow.parameters,
        start=flow.start,
        energy=flow.energy,
        residual=flow.residual,
    )
    return face_of(
        replace(
            spec_of(algorithm),
            flow=spec_of(flow),
            # A restart waits for the end of its step.
            order=(derived.order or order) if flow.restart is None else 1,
            steps=derived.steps,
            checks=flow.checks,
            required=flow.required,
        ),
        Algorithm,
    )


def _with_restarts(rule: Rule, flow: Flow) -> Rule:
    """After a step that spans the crossing, all but the position start afresh.

    The sign at the step's end alone will not do: beside a 1/t damping a scheme's first velocities
    may have the wrong one, and it would start afresh for ever.
    """
    assert flow.restart is not None
    tried = {s: e if s is x else named(f"{s.data[1]}_trial", e) for s, e in rule.items()}
    crossed = (flow.restart < 0) & (substitute(flow.restart, {**tried, t: t + h}) >= 0)
    result = dict(tried)
    for state in [s for s in rule if s is not x]:
        fresh = substitute(flow.start.get(state, constant(0, state.rank)), {x: tried[x], v: 0})
        result[state] = where(crossed, fresh, tried[state])
    if not flow.timed:
        return result
    clock = scalar("tau")
    result[clock] = where(crossed, 0, t + h)
    return dict(zip(result, substitute_all([*result.values()], {t: clock}), strict=True))
