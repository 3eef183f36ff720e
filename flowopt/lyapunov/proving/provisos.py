"""What a verdict rests on besides the class of f: ranges, and the domain of the formulas."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.lyapunov.notation import shown, with_entry_names
from flowopt.lyapunov.proving.forms import Range
from flowopt.lyapunov.proving.inequalities import domain, worded
from flowopt.lyapunov.proving.restrictions import worded_range
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.work import ALGEBRA, Budget
from flowopt.rules import Expr, grad, text, value, x
from flowopt.rules.expression import walk
from flowopt.rules.rewriting import operations, symbols


def stated_ranges(setting: Setting) -> list[str]:
    """The step, the bounds on parameters, and the caller's ranges for t, k and the states."""
    steps = [s for s in symbols([setting.rate], "step") if s in setting.numbers]
    found = [f"{text(s)} = {text(setting.numbers[s])}" for s in steps]
    for leaf in symbols([setting.stated(setting.rate), setting.stated(setting.V)]):
        span = setting.ranges.get(leaf, Range())
        is_every_step = leaf.data[0] == "step" and span == Range(0, open=True)
        if leaf.data[0] in ("setting", "step") and span != Range() and not is_every_step:
            found.append(worded_range(text(leaf), span))
    for word in setting.restrictions:
        if setting.ranges[word] != Range():
            found.append(worded_range(shown(setting.system, word), setting.ranges[word]))
    return found


def conditions(setting: Setting, of: Sequence[Expr]) -> list[str]:
    """What it takes for the formulas to mean anything."""
    roots, budget = [setting.stated(expr) for expr in of], Budget(ALGEBRA)
    needs = [with_entry_names(setting.system, c) for c in domain(roots, setting.ranges, budget)]
    found = []
    if setting.has_formula:
        formula = setting.system.f.formula_with_values()
        assert formula is not None
        roots_in_f = any(
            e.op == "sqrt" or (e.op == "pow" and not isinstance(e.args[1].data, int))
            for e in walk([formula])
        )
        if roots_in_f or domain([formula], {}, budget):
            written = setting.written
            parts = [*written.entries(value(x)), *written.entries(grad(x))]
            needs += map(written.readable, domain(parts, setting.written_ranges, budget))
    elif setting.system.objective is not None:
        found.append("f is differentiable, with the derivatives that it reports")
    if needs:
        listed = ", ".join([*map(worded, needs[:3]), *["…"] * (len(needs) > 3)])
        found.append(f"the states stay where the formulas are defined: {listed}")
    if "solve" in operations(roots):
        found.append("the matrices that the rule inverts are regular")
    if "root" in operations(roots):
        found.append("the implicit equations are solved exactly")
    return found
