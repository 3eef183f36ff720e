"""How a candidate is shown: with the names of its entries."""

from __future__ import annotations

from flowopt.reading.vocabularies import X_STAR
from flowopt.rules import Expr, text, x
from flowopt.rules.expression import symbol
from flowopt.rules.printing import text_name
from flowopt.rules.rewriting import substitute
from flowopt.systems.spec import SystemSpec


def with_entry_names(system: SystemSpec, expr: Expr) -> Expr:
    """For showing only: y, v_y and y* in place of x[1], v[1] and x*[1]."""
    names = {}
    for i, name in enumerate(system.objective.names if system.objective else ()):
        names[X_STAR[i]] = f"{text_name(name)}*"
        for state in system.rule:
            if state.rank:
                names[state[i]] = name if state is x else f"{state.data[1]}_{name}"
    return substitute(expr, {entry: symbol("variable", name) for entry, name in names.items()})


def shown(system: SystemSpec, V: Expr) -> str:
    """V as it was understood."""
    return text(with_entry_names(system, V))
