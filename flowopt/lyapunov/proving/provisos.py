"""What a verdict rests on besides the class of f: ranges, and the domain of the formulas."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.lyapunov.notation import shown, with_entry_names
from flowopt.lyapunov.proving.algebra.domains import domain, is_root, worded
from flowopt.lyapunov.proving.algebra.ranges import ABOVE_ZERO, Range
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget
from flowopt.lyapunov.proving.restrictions import worded_range
from flowopt.lyapunov.proving.setting import Setting
from flowopt.rules import Expr, grad, text, value, x
from flowopt.rules.expression import walk
from flowopt.rules.rewriting import depends, operations, symbols

_CONDITIONS_SHOWN = 3  # so that they fit in a line
_WITHIN_THE_REGION = "the run is in this region; it is not shown to stay there"
_FROM_THE_REGION = "the step starts in this region; it is not shown to end there"


def stated_ranges(setting: Setting, of_class: Sequence[Expr] = ()) -> list[str]:
    """The step, the bounds on parameters, and the region. `of_class` has more parameters."""
    claim = [setting.excess, *setting.region]
    steps = [step for step in symbols(claim, "step") if step in setting.numbers]
    found = [f"{text(step)} = {text(setting.numbers[step])}" for step in steps]
    for leaf in symbols(map(setting.stated, [*claim, setting.V, *of_class])):
        role, span = leaf.data[0], setting.ranges.get(leaf, Range())
        is_every_step = role == "step" and span == ABOVE_ZERO
        if role in ("setting", "step") and span != Range() and not is_every_step:
            found.append(worded_range(text(leaf), span))
    for word in setting.restrictions:
        if setting.ranges[word] != Range():
            found.append(worded_range(shown(setting.system, word), setting.ranges[word]))
    found += [shown(setting.system, inequality) for inequality in setting.region]
    if depends([*setting.restrictions, *setting.region], setting.system.states):
        found.append(_FROM_THE_REGION if setting.discrete else _WITHIN_THE_REGION)
    return found


def domain_provisos(setting: Setting, of: Sequence[Expr]) -> list[str]:
    """What it takes for the formulas to mean anything."""
    roots, budget = [setting.stated(expr) for expr in of], Budget(ALGEBRA)
    needs = [with_entry_names(setting.system, c) for c in domain(roots, setting.ranges, budget)]
    found = []
    if setting.has_formula:
        needs += _domain_of_f(setting, budget)
    elif setting.system.objective is not None:
        found.append("f is differentiable, with the derivatives that it reports")
    if needs:
        words = [worded(condition) for condition in needs[:_CONDITIONS_SHOWN]]
        if len(needs) > _CONDITIONS_SHOWN:
            words.append("…")
        found.append(f"the states stay where the formulas are defined: {', '.join(words)}")
    if "solve" in operations(roots):
        found.append("the matrices that the rule inverts are regular")
    if "root" in operations(roots):
        found.append("the implicit equations are solved exactly")
    return found


def _domain_of_f(setting: Setting, budget: Budget) -> list[Expr]:
    """With that of its gradient, which is smaller only if f has a root."""
    formula, written = setting.formula, setting.written
    if not any(map(is_root, walk([formula]))) and not domain([formula], {}, budget):
        return []
    parts = written.entries(value(x), grad(x))
    return [written.readable(need) for need in domain(parts, setting.written_ranges, budget)]
