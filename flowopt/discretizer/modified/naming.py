"""The states of the flow, and the lines that say what they stand for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from flowopt.discretizer.modified.limit import Limit
from flowopt.discretizer.modified.scaling import Scale
from flowopt.errors import listing
from flowopt.rules import Expr, k, latex, t, text, v, x
from flowopt.rules.algebra import simplify
from flowopt.rules.equations import Line
from flowopt.rules.expression import symbol

# By rank. There are as many as a rule may have states.
SPARE_NAMES = (("tau", "sigma", "rho", "eta", "zeta"), ("u", "w", "d", "r", "c"))


@dataclass(frozen=True)
class Name:
    """The state of the flow that is sign × a variable of the derivation."""

    state: Expr
    sign: int = 1


def names(limit: Limit) -> dict[Expr, Name]:
    """Each variable keeps its state's name, but the velocity is v and a gap is no position."""
    trial = limit.trial
    found = {}
    taken = {"t", "k", *(state.data[1] for state in trial.scaling)}
    for state, scale in trial.scaling.items():
        if scale.variable not in limit.rates:
            continue
        name = state.data[1]
        if scale.anchor is not None or name in ("t", "k"):
            name = next(letter for letter in SPARE_NAMES[state.rank] if letter not in taken)
            taken.add(name)
        found[scale.variable] = Name(symbol("state", name, state.rank))
    # A scheme's states are those of its own flow.
    if trial.algorithm.flow is None:
        for variable in list(found)[1:]:
            for sign in (1, -1):
                if limit.rates[x] is sign * variable and (variable is v or v not in found):
                    found[variable] = Name(v, sign)
    return found


def legend(limit: Limit, kept: dict[Expr, Name], is_exact: bool) -> list[Line]:
    """Each change of variable, with the algorithm's states marked by the step number.

    Unless `is_exact`, v is ẋ, which the algorithm's state gives only in the limit.
    """
    trial, clock = limit.trial, limit.trial.clock
    rule, lines = trial.algorithm.rule, []
    for state, scale in trial.scaling.items():
        name = kept.get(scale.variable)
        size = clock.size(abs(scale.power), clock.step)
        if name is None and scale.variable in limit.schedules:
            law = limit.schedules[scale.variable]
            [value] = simplify([law * size if scale.power > 0 else law / size])
            lines.append(_line(_iterate(state, rule), value, "≈", r"\approx"))
        elif name is not None:
            gap = _gap(state, scale, name.sign, rule)
            meaning = gap / size if scale.power > 0 else size * gap
            if name.state is v and not is_exact:
                lines.append(_line(v, meaning, "≈", r"\approx"))
            elif scale.power or name != Name(state):
                lines.append(_line(name.state, meaning))
    if lines or clock.time_step is not clock.step or trial.algorithm.time_step is not clock.step:
        lines.append(_line(t, k * clock.time_step))
    if not limit.surely_settles:
        fast = listing(s for s, scale in trial.scaling.items() if scale.variable not in limit.rates)
        proviso = f"{fast} assumed to settle"
        escaped = proviso.replace("_", r"\_").replace(" ", "~")
        lines.append(Line(proviso, rf"\mathrm{{{escaped}}}"))
    return lines


def _gap(state: Expr, scale: Scale, sign: int, rule: Mapping[Expr, Expr]) -> Expr:
    if scale.anchor is None:
        return sign * _iterate(state, rule)
    anchor, own = _iterate(scale.anchor, rule), _iterate(state, rule)
    return anchor - own if sign > 0 else own - anchor


def _iterate(state: Expr, rule: Mapping[Expr, Expr]) -> Expr:
    """The state at step k. A memory such as x_prev is shown as the earlier term that it holds."""
    copies = [state]
    while "_" in copies[-1].data[1] and (held := rule[copies[-1]]) in rule and held not in copies:
        copies.append(held)
    name, lag = copies[-1].data[1], len(copies) - 1
    if "_" in name:
        return symbol("state", f"{state.data[1]},k", state.rank)
    return symbol("state", f"{name}_{{k-{lag}}}" if lag else f"{name}_k", state.rank)


def _line(left: Expr, right: Expr, sign: str = "=", command: str = "=") -> Line:
    return Line(f"{text(left)} {sign} {text(right)}", f"{latex(left)} {command} {latex(right)}")
