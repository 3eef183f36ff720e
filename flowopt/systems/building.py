"""Checking a rule as a caller wrote it, and making its description."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from flowopt.accepts import Names
from flowopt.arrays import is_array
from flowopt.errors import InputError, brief, listing, positive, real
from flowopt.objectives.source import Check
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.spec import GENERIC, PenaltySpec
from flowopt.rules import proximal
from flowopt.rules.expression import SCALAR, Expr, Operand, as_expr, dot, walk
from flowopt.rules.language import grad, h, k, t, v, value, x
from flowopt.rules.minmax import operator, uses_blocks
from flowopt.rules.rewriting import depends, symbols
from flowopt.systems.penalised import fixed_point_residual, with_penalty_values
from flowopt.systems.players import maximized_names, with_one_position
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec, in_own_terms

Special = TypeVar("Special", bound=SystemSpec)


def flow_spec(
    rule: Mapping[Expr, Operand],
    f: ObjectiveSpec | None = None,
    *,
    name: str = "flow",
    parameters: Mapping[str, float | None] | None = None,
    checks: Mapping[str, Check] | None = None,
    start: Mapping[Expr, Operand] | None = None,
    energy: Operand | None = None,
    conservative: bool = False,
    residual: Expr | None = None,
    penalty: PenaltySpec | None = None,
    restart: Expr | None = None,
    maximize: Names | None = None,
) -> FlowSpec:
    """The arguments are those of `Flow`, with `checks` for parameters that have a range."""
    common = _common(
        rule, f, name, parameters, checks, start, energy, None, residual, penalty, maximize
    )
    if depends(common.rule.values(), [k]) or symbols(common.rule.values(), "step"):
        raise InputError("a flow has a time t, but no step and no step number k")
    crossing = None if restart is None else common.own(restart, SCALAR)
    return extended(common, FlowSpec, conservative=bool(conservative), restart=crossing)


def algorithm_spec(
    rule: Mapping[Expr, Operand],
    f: ObjectiveSpec | None = None,
    *,
    name: str = "algorithm",
    parameters: Mapping[str, float | None] | None = None,
    checks: Mapping[str, Check] | None = None,
    start: Mapping[Expr, Operand] | None = None,
    time_step: Operand | None = None,
    velocity: Expr | None = None,
    energy: Operand | None = None,
    residual: Expr | None = None,
    penalty: PenaltySpec | None = None,
    default_step: float | None = None,
    maximize: Names | None = None,
) -> AlgorithmSpec:
    """The arguments are those of `Algorithm`, with `checks` for parameters that have a range."""
    common = _common(
        rule, f, name, parameters, checks, start, energy, velocity, residual, penalty, maximize
    )
    steps = symbols([*common.rule.values(), *common.start.values()], "step")
    if len(steps) > 1:
        raise InputError(f"a rule has one step size, not {listing(steps)}; use parameters")
    step = steps[0] if steps else h
    duration = common.own(step if time_step is None else time_step, SCALAR)
    if depends([duration], [*common.rule, t, k]):
        raise InputError("time_step may depend on the step size and on parameters only")
    defaults = {}
    if default_step is not None or not steps:
        defaults["step"] = positive("default_step", default_step or 1)
    spec = extended(common, AlgorithmSpec, step=step, time_step=duration, defaults=defaults)
    if spec.penalty is not None:
        spec = dataclasses.replace(spec, score=spec.cost)
    return spec


def typed_algorithm_spec(
    text: str,
    f: ObjectiveSpec | None = None,
    *,
    name: str = "algorithm",
    parameters: Mapping[str, float | None] | None = None,
    step: str | None = None,
    start: Mapping[Expr, Operand] | None = None,
    time_step: Operand | None = None,
    velocity: Expr | None = None,
    energy: Operand | None = None,
    residual: Expr | None = None,
    penalty: PenaltySpec | None = None,
    default_step: float | None = None,
    maximize: Names | None = None,
) -> AlgorithmSpec:
    """From recurrences. What the caller gives wins over what they imply."""
    from flowopt.reading.players import second_start, without_maximize
    from flowopt.reading.recurrences.reader import read_algorithm  # most commands need none of it

    text, stated = without_maximize(text)
    if not isinstance(start, Mapping | None) or not all(map(_is_state, start or ())):
        raise InputError("start is a dict by states; or state a start in the text, as z_0 = x_0")
    given = {state: as_expr(first) for state, first in (start or {}).items()}
    given = second_start(text) | given
    typed = read_algorithm(text, f, _values(parameters, arrays=True), step, given)
    maximize = stated if maximize is None else maximize
    rule, first, maximize = with_one_position(text, typed.rule, typed.start, maximize, f)
    is_min_max = bool(maximize) or uses_blocks(rule.values())
    moving = typed.motion.velocity if velocity is None and not is_min_max else velocity
    if energy is None and velocity is None and not is_min_max:
        energy = typed.motion.energy
        if penalty is not None or proximal.words(typed.rule.values()):
            energy += proximal.penalty(x)
    spec = algorithm_spec(
        rule,
        f,
        name=name,
        parameters=typed.parameters,
        start=first,
        time_step=typed.motion.time_step if time_step is None else time_step,
        velocity=moving,
        energy=energy,
        residual=residual,
        penalty=penalty,
        default_step=typed.default_step if default_step is None else default_step,
        maximize=maximize,
    )
    # A sequence may be called v and be no velocity, as in Adam.
    return dataclasses.replace(spec, velocity=None) if moving is None else spec


def extended(spec: SystemSpec, kind: type[Special], **more: object) -> Special:
    """The description as one of a subclass, which has `more` to say."""
    fields: dict[str, Any] = {f.name: getattr(spec, f.name) for f in dataclasses.fields(spec)}
    fields.update(more)
    return kind(**fields)


def _common(
    rule: Mapping[Expr, Operand],
    f: ObjectiveSpec | None,
    name: str,
    parameters: Mapping[str, float | None] | None,
    checks: Mapping[str, Check] | None,
    start: Mapping[Expr, Operand] | None,
    energy: Operand | None,
    velocity: Expr | None,
    residual: Expr | None,
    g: PenaltySpec | None,
    maximize: Names | None,
) -> SystemSpec:
    """What flows and algorithms share, with the defaults filled in."""
    values = _values(parameters)
    if not (isinstance(rule, Mapping) and all(map(_is_state, rule)) and x in rule):
        raise InputError(
            "a rule is a dict from states to expressions, with the position among them, "
            "such as {rules.x: -rules.grad(rules.x)}"
        )

    written = [as_expr(each) for each in rule.values()]
    if g is None and proximal.words(written):
        g = GENERIC
    cost = value(x)
    if g is not None:
        values, checks = with_penalty_values(values, g), {**(checks or {}), **g.checks}
        cost += proximal.penalty(x)
        residual = fixed_point_residual(written) if residual is None else residual

    rising = maximized_names(maximize, f, written)

    def own(given: Operand, rank: int) -> Expr:
        return in_own_terms(given, rank, values, f, g, rising)

    if velocity is None and v in rule:
        velocity = v
    moving = None if velocity is None else own(velocity, x.rank)
    if energy is None and (rising or (f is None and uses_blocks(written))):  # f says nothing
        unrest = operator(x) if g is None or residual is None else residual
        energy = dot(unrest, unrest) / 2
    if energy is None:
        energy = cost if moving is None else dot(moving, moving) / 2 + cost
    position_first = sorted(rule, key=lambda state: state is not x)
    spec = SystemSpec(
        name=str(name),
        objective=f,
        rule={state: own(rule[state], state.rank) for state in position_first},
        start={state: own(first, state.rank) for state, first in (start or {}).items()},
        parameters=values,
        energy=own(energy, SCALAR),
        residual=own(grad(x) if residual is None else residual, x.rank),
        velocity=moving,
        checks=dict(checks or {}),
        penalty=g,
        residual_name="gradient" if g is None else "fixed-point residual",
        maximize=rising,
    )
    return checked(spec)


def _values(parameters: Mapping[str, Any] | None, arrays: bool = False) -> dict[str, Any]:
    """`arrays` says whether a value may be a vector or a matrix."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict such as {{'b': 0.5}}, not {brief(parameters)}")
    return {
        key: value if value is None or (arrays and is_array(value)) else real(key, value)
        for key, value in (parameters or {}).items()
    }


def checked(spec: Special) -> Special:
    """Refuse a rule that does not fit its states or its f. A parameter left out gets no value."""
    if any(state is x or state not in spec.rule for state in spec.start):
        raise InputError("start gives first values to the rule's states other than x")
    roots = [*spec.rule.values(), spec.energy, spec.residual]
    if missing := [state for state in symbols(roots, "state") if state not in spec.rule]:
        raise InputError(f"the rule uses {listing(missing)} but does not say how it changes")
    if any(state not in (x, v) for state in symbols(spec.start.values(), "state")):
        raise InputError("a start may depend on x and on the given velocity v, and no other")
    roots += spec.start.values()
    if spec.objective is not None:
        _check_sizes(roots, spec.objective.n)
        if spec.penalty is not None:
            spec.penalty.check_size(spec.objective.n)
    parameters = dict(spec.parameters)
    for setting in symbols(roots, "setting"):
        parameters.setdefault(setting.data[1], None)
    return dataclasses.replace(spec, parameters=parameters)


def _check_sizes(roots: list[Expr], n: int) -> None:
    for expr in walk(roots):
        if expr.op == "array" and len(expr.data[1]) != n:
            name, entries = expr.data
            raise InputError(f"{name} has size {len(entries)}, but f has {n} variables")
        if expr.op == "stack" and len(expr.args) != n:
            size = len(expr.args)
            raise InputError(f"a stacked vector has size {size}, but f has {n} variables")


def _is_state(key: object) -> bool:
    return isinstance(key, Expr) and key.op == "symbol" and key.data[0] == "state"
