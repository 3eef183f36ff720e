"""Whether V can rise while a flow slides along a surface on which its rates jump.

There the flow moves with a mixture of the rates on either side, as Filippov defined it. A smooth V
falls along every mixture if it falls along each side, but a V with a corner need not. Along the
surface all the slopes of V agree, so its slope may be mixed with the same weights as the rates.
If the rates are affine in what jumps, it is then enough that dV/dt ≤ 0 for all weights.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence

from flowopt.lyapunov.proving.forms import Range
from flowopt.lyapunov.proving.inequalities import Prover, domain, may_jump, pinned
from flowopt.lyapunov.proving.verdicts import Judge, Verdict
from flowopt.lyapunov.proving.work import SEARCH, Budget
from flowopt.rules import Expr
from flowopt.rules.expression import TRUE, symbol, walk
from flowopt.rules.rewriting import degree, depends, rebuild, substitute, symbols
from flowopt.systems.spec import AFTER_START

_JUMPS = ("sign", "where", "floor", "atan2")
_CORNERS = ("abs", "max", "min", "norm", *_JUMPS)
_MOST_SWITCHES = 3  # of which every combination is treated apart
Ranges = Mapping[Expr, Range]


def while_sliding(judge: Judge) -> Verdict | None:
    """That V does not rise there either, given that it does not elsewhere. None if not shown."""
    setting, budget = judge.setting, Budget(SEARCH)
    if setting.discrete:
        return Verdict("proved")
    states, V = list(setting.system.rule), setting.stated(setting.V)
    rates = [
        setting.stated(substitute(rate, {AFTER_START: TRUE}))
        for rate in setting.system.rule.values()
    ]
    formula = setting.system.f.formula_with_values() if setting.has_formula else None
    rough_f = formula is not None and has_corners([formula], symbols([formula]), {}, budget)
    own_jumps = _jumps(rates, states) or _has_poles(rates, states, setting.free_ranges, budget)
    own_corners = has_corners([V], states, setting.free_ranges, budget)
    # On the edge of a range, the mixture takes in rates from outside it.
    has_edges = depends(setting.restrictions, states)
    if not (rough_f or (own_jumps and (own_corners or has_edges))):
        return Verdict("proved")

    derivatives = [e for e in walk(rates) if e.op == "f" and e.data[0] != "value"]
    if not (own_jumps or own_corners) and _is_affine(rates, derivatives):
        # A mixture of gradients is one more vector, and a proof for every f covers any vector.
        for squares in (False, True):
            if found := judge.proof(-setting.rate, squares, for_this_f=False):
                return found
    return _by_entries(judge, rates, has_edges, budget) if setting.has_formula else None


def _by_entries(
    judge: Judge, rates: Sequence[Expr], has_edges: bool, budget: Budget
) -> Verdict | None:
    setting, written = judge.setting, judge.setting.written
    states = [e for state in setting.system.rule for e in written.entries(state)]
    field = [e for rate in rates for e in written.entries(rate)]
    V, ranges = written.scalar(setting.stated(setting.V)), setting.unrestricted().written_ranges
    if not (has_edges or has_corners([V], states, ranges, budget)):
        return Verdict("proved")
    jumps = [e for e in _jumps(field, states) if e.op != "where" or may_jump(e, ranges, budget)]
    if _has_poles(field, states, ranges, budget) and has_corners(field, states, ranges, budget):
        return None  # such as x/|x|, which jumps with no choice to show it
    if not jumps:
        return Verdict("proved")
    if any(e.op not in ("sign", "where") for e in jumps) or not _is_affine(field, jumps):
        return None

    fall = written.scalar(setting.claimed(-setting.rate))
    switches = list(dict.fromkeys(e if e.op == "sign" else e.args[0] for e in jumps))
    weights = {switch: symbol("unknown", f"w{i}") for i, switch in enumerate(switches)}
    ranges = setting.written_ranges | dict.fromkeys(weights.values(), Range(0, 1))
    everywhere = _mixed(fall, weights)
    # Off its surface, the other side of a switch may be undefined.
    if not domain([everywhere], ranges, budget) and Prover(ranges, budget)(everywhere):
        return Verdict("proved")
    if len(switches) > _MOST_SWITCHES or any(s.op not in ("sign", "lt", "le") for s in switches):
        return None
    for count in range(1, len(switches) + 1):
        for active in itertools.combinations(switches, count):
            gaps = [s.args[0] if s.op == "sign" else s.args[0] - s.args[1] for s in active]
            claim, zeros = pinned(_mixed(fall, {s: weights[s] for s in active}), gaps)
            if not Prover(ranges, budget, zeros=zeros)(claim):
                return None
    return Verdict("proved")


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


def _moving(roots: Sequence[Expr], states: Collection[Expr]) -> dict[Expr, None]:
    """The nodes that change with the states, in order."""
    found = dict.fromkeys(states)
    for expr in walk(roots):
        if expr.op == "bound" or any(arg in found for arg in expr.args):
            found[expr] = None
    return found


def _jumps(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """A switch in time alone is no surface to slide on."""
    moving = _moving(roots, states)
    return [e for e in moving if e.op in _JUMPS and (e.op != "where" or e.args[0] in moving)]


def _has_poles(
    roots: Sequence[Expr], states: Collection[Expr], ranges: Ranges, budget: Budget
) -> bool:
    moving = _moving(roots, states)
    divisors = [e.args[1] for e in moving if e.op == "div"]
    divisors += [e.args[0] for e in moving if e.op == "pow" and not _is_at_least(e.args[1], 0)]
    return any(u in moving and domain([1 / u], ranges, budget) for u in divisors)


def _is_at_least(exponent: Expr, least: int) -> bool:
    return exponent.op == "const" and exponent.data >= least


def has_corners(
    roots: Sequence[Expr], states: Collection[Expr], ranges: Ranges, budget: Budget
) -> bool:
    """√(x²) has one, where what is under the root touches zero. √x only ends there."""
    moving = _moving(roots, states)
    for expr in moving:
        if expr.op in _CORNERS:
            return True
        if expr.op == "sqrt" or (expr.op == "pow" and not isinstance(expr.args[1].data, int)):
            edge = 1 / expr.args[0]
        elif expr.op in ("asin", "acos", "acosh"):
            edge = expr
        else:
            continue
        if degree(expr.args[:1], states) > 1 and domain([edge], ranges, budget):
            return True
    return False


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
