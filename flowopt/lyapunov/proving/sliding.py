"""Whether V can rise while a flow slides along a surface on which its rates jump.

There the flow moves with a mixture of the rates on either side, as Filippov defined it. A smooth V
falls along every mixture if it falls along each side, but a V with a corner need not. Along the
surface all the slopes of V agree, so its slope may be mixed with the same weights as the rates.
If the rates are affine in what jumps, it is then enough that dV/dt ≤ 0 for all weights.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence

from flowopt.lyapunov.proving.algebra.domains import (
    JUMPS,
    domain,
    has_corners,
    may_jump,
    may_vanish,
    moving_nodes,
)
from flowopt.lyapunov.proving.algebra.prover import Prover, pinned
from flowopt.lyapunov.proving.algebra.ranges import Range, Ranges
from flowopt.lyapunov.proving.algebra.work import SEARCH, Budget
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.verdicts import Judge, Verdict
from flowopt.rules import Expr
from flowopt.rules.expression import TRUE, symbol, walk
from flowopt.rules.rewriting import depends, rebuild, substitute, symbols
from flowopt.systems.spec import AFTER_START

_MOST_SWITCHES = 3  # of which every combination is treated apart


def while_sliding(judge: Judge) -> Verdict | None:
    """That V does not rise there either, given that it does not elsewhere. None if not shown."""
    setting, budget = judge.setting, Budget(SEARCH)
    if setting.discrete:
        return Verdict("proved")
    states, V, ranges = setting.system.states, setting.stated(setting.V), setting.free_ranges
    rates = [
        setting.stated(substitute(rate, {AFTER_START: TRUE}))
        for rate in setting.system.rule.values()
    ]
    formula = [setting.formula] if setting.has_formula else []
    rough_f = has_corners(formula, symbols(formula), {}, budget)
    own_jumps = _jumps(rates, states) or _has_poles(rates, states, ranges, budget)
    own_corners = has_corners([V], states, ranges, budget)
    # On the edge of a range, the mixture takes in rates from outside it.
    terms = [*setting.region, *([] if setting.decay is None else [setting.decay])]
    has_edges = depends([*setting.restrictions, *terms], states)
    if not (rough_f or (own_jumps and (own_corners or has_edges))):
        return Verdict("proved")

    derivatives = [expr for expr in walk(rates) if expr.op == "f" and expr.data[0] != "value"]
    # A mixture of gradients is one more vector, and a proof for every f covers any vector.
    mixes_gradients = not (own_jumps or own_corners) and _is_affine(rates, derivatives)
    if depends(terms, derivatives):
        return None  # it says nothing of a mixture, whose gradient is not that of the rule
    if mixes_gradients and (found := judge.easiest_proof(-setting.excess, for_this_f=False)):
        return found
    if setting.has_formula and _falls_by_entries(setting, rates, has_edges, budget):
        return Verdict("proved")
    return None


def _falls_by_entries(
    setting: Setting, rates: Sequence[Expr], has_edges: bool, budget: Budget
) -> bool:
    written = setting.written
    states, field = written.entries(*setting.system.states), written.entries(*rates)
    V, ranges = setting.in_entries(setting.stated(setting.V)), written.ranges(setting.free_ranges)
    if not (has_edges or has_corners([V], states, ranges, budget)):
        return True
    jumps = [e for e in _jumps(field, states) if e.op != "where" or may_jump(e, ranges, budget)]
    if _has_poles(field, states, ranges, budget) and has_corners(field, states, ranges, budget):
        return False  # such as x/|x|, which jumps with no choice to show it
    if not jumps:
        return True
    if any(jump.op not in ("sign", "where") for jump in jumps) or not _is_affine(field, jumps):
        return False
    switches = dict.fromkeys(jump if jump.op == "sign" else jump.args[0] for jump in jumps)
    return _falls_for_all_weights(setting, list(switches), budget)


def _falls_for_all_weights(setting: Setting, switches: Sequence[Expr], budget: Budget) -> bool:
    """A switch is a sign, or the condition of a choice."""
    fall = setting.in_entries(setting.claimed(-setting.excess))
    weights = {switch: symbol("unknown", f"w{i}") for i, switch in enumerate(switches)}
    ranges = setting.written_ranges | dict.fromkeys(weights.values(), Range(0, 1))
    everywhere = _mixed(fall, weights)
    # Off its surface, the other side of a switch may be undefined.
    is_defined = not domain([everywhere], ranges, budget)
    if is_defined and Prover(ranges=ranges, budget=budget).proof(everywhere):
        return True
    if len(switches) > _MOST_SWITCHES or any(s.op not in ("sign", "lt", "le") for s in switches):
        return False
    for count in range(1, len(switches) + 1):
        for active in itertools.combinations(switches, count):
            mixture = _mixed(fall, {switch: weights[switch] for switch in active})
            claim, zeros = pinned(mixture, [_surface(switch) for switch in active])
            if not Prover(ranges=ranges, budget=budget, zeros=zeros).proof(claim):
                return False
    return True


def _surface(switch: Expr) -> Expr:
    """What vanishes where it switches."""
    return switch.args[0] if switch.op == "sign" else switch.args[0] - switch.args[1]


def _mixed(root: Expr, weights: Mapping[Expr, Expr]) -> Expr:
    """With each switch standing between its two sides."""
    new: dict[Expr, Expr] = {}
    for expr in walk([root]):
        args = [new[arg] for arg in expr.args]
        if expr.op == "sign" and expr in weights:
            new[expr] = 2 * weights[expr] - 1
        elif expr.op == "where" and expr.args[0] in weights:
            weight = weights[expr.args[0]]
            new[expr] = weight * args[1] + (1 - weight) * args[2]
        else:
            new[expr] = rebuild(expr, args) if args else expr
    return new[root]


def _jumps(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """A switch in time alone is no surface to slide on."""
    moving = moving_nodes(roots, states)
    return [e for e in moving if e.op in JUMPS and (e.op != "where" or e.args[0] in moving)]


def _has_poles(
    roots: Sequence[Expr], states: Collection[Expr], ranges: Ranges, budget: Budget
) -> bool:
    moving = moving_nodes(roots, states)
    divisors = [e.args[1] for e in moving if e.op == "div"]
    divisors += [e.args[0] for e in moving if e.op == "pow" and not _is_non_negative(e.args[1])]
    return any(u in moving and may_vanish(u, ranges, budget) for u in divisors)


def _is_non_negative(exponent: Expr) -> bool:
    return exponent.op == "const" and exponent.data >= 0


def _is_affine(roots: Sequence[Expr], jumping: Collection[Expr]) -> bool:
    """In all the given nodes together."""
    tainted: set[Expr] = set()
    for expr in walk(roots):
        places = [i for i, arg in enumerate(expr.args) if arg in tainted]
        is_linear = (
            expr.op in ("add", "neg", "named", "stack")
            or (expr.op in ("mul", "dot", "matmul") and len(places) == 1)
            or (expr.op in ("div", "component") and places == [0])
            or (expr.op == "solve" and places == [1])
            or (expr.op == "where" and 0 not in places)
        )
        if places and (expr in jumping or not is_linear):
            return False
        if places or expr in jumping:
            tainted.add(expr)
    return True
