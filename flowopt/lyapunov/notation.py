"""How a candidate is spelled: its stars when it is read, and its entries when it is shown."""

from __future__ import annotations

import re

from flowopt.rules import Expr, text, x
from flowopt.rules.expression import VECTOR, symbol
from flowopt.rules.printing import text_name
from flowopt.rules.rewriting import substitute
from flowopt.systems.spec import SystemSpec

X_STAR, F_STAR = symbol("optimum", "x*", VECTOR), symbol("optimum", "f*")

_STAR = re.compile(r"([^\W\d]\w*)(\^[*⋆∗]|⋆|[*∗])")
# No factor can begin here. One could after a tight minus, as in x*-y.
_NO_FACTOR = re.compile(r"\s*(?:[)\]},+/^²³·×]|[-−]\s|$)|\s+\*")
_BARS = "|‖"


def with_stars_named(formula: str) -> str:
    """With x_star for each x* whose star is no multiplication."""

    def spelled(star: re.Match[str]) -> str:
        name, sign = star.groups()
        before, after = formula[: star.start()], formula[star.end() :]
        is_mark = sign not in "*∗" or _ends_a_term(name, before, after)
        return f"{name}_star " if is_mark else star[0]

    return _STAR.sub(spelled, formula)


def _ends_a_term(name: str, before: str, after: str) -> bool:
    if _NO_FACTOR.match(after):
        return True
    following = after.lstrip()[0]
    is_difference = re.search(rf"(?<![^\W\d]){re.escape(name)}\s*[-−]\s*\d*$", before) is not None
    if following in _BARS:
        closes = is_difference or _NO_FACTOR.match(after.lstrip(_BARS + " ")) is not None
        return closes and _open_bars(before) > 0
    return is_difference and following in "-−"


def _open_bars(formula: str) -> int:
    """A bar closes if one is open and an operand has just ended."""
    depth, after_operand = 0, False
    for character in formula.replace(" ", ""):
        if character in _BARS:
            after_operand = after_operand and depth > 0
            depth += -1 if after_operand else 1
        else:
            after_operand = character.isalnum() or character in ")]}*⋆∗"
    return depth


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
