"""The description of a flow that was typed as equations."""

from __future__ import annotations

from collections.abc import Mapping

from flowopt.accepts import Names, ObjectiveLike
from flowopt.objectives.objective import Objective, as_objective
from flowopt.penalties.spec import PenaltySpec
from flowopt.reading.equations.flows import WHAT, read_flow
from flowopt.reading.equations.layout import sheet
from flowopt.reading.equations.stated import objective_values
from flowopt.reading.players import without_maximize
from flowopt.rules.expression import Expr, Operand, as_expr
from flowopt.rules.language import v, x
from flowopt.rules.proximal import words
from flowopt.rules.rewriting import symbols
from flowopt.systems.building import extended, flow_spec
from flowopt.systems.inertia import InertialSpec, recognised
from flowopt.systems.players import with_one_position
from flowopt.systems.spec import FlowSpec


def typed_flow_spec(
    text: str,
    f: ObjectiveLike | None,
    *,
    name: str | None,
    parameters: Mapping[str, object] | None,
    start: Mapping[Expr, Operand] | None,
    energy: Operand | None,
    conservative: bool,
    residual: Expr | None,
    penalty: PenaltySpec | None,
    restart: Expr | None,
    maximize: Names | None = None,
) -> FlowSpec:
    """The arguments are those of `Flow`. Each wins over what the text states."""
    text, stated = without_maximize(text)
    page, values = objective_values(sheet(text, WHAT))
    if f is None and page.objective is not None:
        f = Objective(page.objective, parameters=values)
    objective = None if f is None else as_objective(f)
    typed = read_flow(page, parameters, objective.parameters if objective else ())
    options = [
        as_expr(e) for e in (energy, residual, restart, *(start or {}).values()) if e is not None
    ]
    elsewhere = [each.data[1] for each in symbols(options, "setting")]
    typed.settings.refuse_unused(WHAT, [*elsewhere, *(penalty.parameters if penalty else ())])

    maximize = stated if maximize is None else maximize
    rule, first, maximize = with_one_position(
        text, {**typed.rule}, typed.start, maximize, objective
    )
    inertia = recognised(rule[v]) if rule[x] is v and not maximize else None
    if penalty is not None or words(rule.values()):
        inertia = None  # whose energy and proofs are those of f alone
    if inertia is not None:
        rule[v] = inertia.acceleration
        energy = inertia.energy if energy is None else energy
    spec = flow_spec(
        rule,
        objective,
        name=name or page.heading or "flow",
        parameters=typed.settings.values,
        start={**first, **(start or {})},
        energy=energy,
        conservative=conservative,
        residual=residual,
        penalty=penalty,
        restart=typed.restart if restart is None else restart,
        maximize=maximize,
    )
    if inertia is None:
        return spec
    return extended(spec, InertialSpec, damping=spec.own(inertia.damping, 0))
