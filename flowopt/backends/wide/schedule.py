"""The order in which to compute expressions, with as few loops and stored arrays as may be."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum

from flowopt.backends.wide.fusion import LITERALS
from flowopt.backends.wide.nodes import REDUCTIONS, WHOLE, size_of
from flowopt.rules.expression import Expr, walk


class Phase(IntEnum):
    """They come round in this order until all is done."""

    scalars = 0
    wholes = 1  # calls, solves, inner loops, and all else that needs whole arrays
    entries = 2  # arithmetic on arrays, and reductions


def phase_of(expr: Expr) -> Phase:
    if expr.op in WHOLE or expr.op == "tabulate":
        return Phase.wholes
    return Phase.entries if expr.op in REDUCTIONS or size_of(expr) else Phase.scalars


def schedule(
    roots: Sequence[Expr], known: Collection[Expr], wanted: Collection[Expr]
) -> Iterator[tuple[Phase, list[Expr]]]:
    """Groups of the nodes whose values must be kept. The others are computed on the way to them.

    Whatever is in scope is included, which takes invariants out of inner loops. An array that is
    `wanted` is kept if it is computed at all.
    """
    nodes = walk(roots, known.__contains__)
    time: dict[Expr, int] = {}
    users: dict[Expr, list[Expr]] = defaultdict(list)
    for expr in nodes:
        for arg in expr.args:
            users[arg].append(expr)
        if all(variable in known for variable in expr.loose):
            ready = max((time.get(a, 0) + (a.op in REDUCTIONS) for a in expr.args), default=0)
            time[expr] = ready + (phase_of(expr) - ready) % len(Phase)

    # An entry that only feeds later loops is computed in the first of them, and not stored for it.
    kept = set(roots)
    for expr in reversed(time):
        phase = phase_of(expr)
        is_fused = phase != Phase.wholes and expr.op not in REDUCTIONS
        alike = all(user in time and phase_of(user) == phase for user in users[expr])
        if expr in kept or expr in wanted or not (is_fused and alike):
            kept.add(expr)
            continue
        times = {time[user] for user in users[expr]}
        time[expr] = min(times)
        if len(times) > 1 and expr.op not in LITERALS:
            kept.add(expr)

    groups: dict[int, list[Expr]] = defaultdict(list)
    for expr, when in time.items():
        if expr in kept:
            groups[when].append(expr)
    return ((Phase(when % len(Phase)), groups[when]) for when in sorted(groups))
