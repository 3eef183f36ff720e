"""What a penalty g adds to a system: its parameters, and the measures of f + g."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flowopt.errors import InputError
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules.expression import ONE, Expr, walk
from flowopt.rules.language import grad, k, t, x
from flowopt.rules.minmax import operator, uses_blocks
from flowopt.rules.proximal import prox, words
from flowopt.rules.rewriting import depends, symbols, without_names


def with_penalty_values(
    values: Mapping[str, float | None], g: PenaltySpec
) -> dict[str, float | None]:
    """The rule's parameters and the penalty's. A name that both use is one number."""
    for name, number in g.parameters.items():
        if values.get(name) not in (None, number):
            raise InputError(
                f"{name} is {number:g} in the penalty {g.name}, but {values[name]:g} in the rule; "
                "give the rule's parameter another name"
            )
    return {**values, **g.parameters}


def fixed_point_residual(rule: Sequence[Expr]) -> Expr:
    """(x − prox_{s g}(x − s∇f))/s. It is ∇f where g is 0, and vanishes where f + g is stationary.

    Any s > 0 gives the same zeros. The rule's own has the right units, so it is taken if fixed.
    """
    steps = without_names([w.args[1] for w in words(rule) if w.op == "prox" and not w.data[0]])
    candidates = [*filter(_is_fixed, steps), *symbols(rule, "step"), ONE]
    step = candidates[0]
    pull = operator(x) if uses_blocks(rule) else grad(x)
    ahead = x - step * pull
    # In this form a step that is too small to move x does not hide the gradient.
    return pull + (ahead - prox(ahead, step)) / step


def _is_fixed(step: Expr) -> bool:
    moves = depends([step], [t, k]) or symbols([step], "state")
    return not moves and not any(expr.loose for expr in walk([step]))
