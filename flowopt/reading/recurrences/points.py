"""Which vectors are points, as z in y = (1 − τ) x + τ z is, and which are directions.

If f and the start are moved by c, a point moves by c and a direction stays. Only one choice for
the states lets the rule go on as before.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

from flowopt.reading.recurrences.probe import Numbers, Probe
from flowopt.reading.recurrences.unrolling import Unrolled
from flowopt.rules.expression import VECTOR, Expr, parts

MOST_UNDECIDED = 8  # sequences, for which 2⁸ choices are tried
_ROUND_OFF = 1e-9  # in a sum of coefficients that is to be 0 or 1


def point_sequences(step: Unrolled, values: Mapping[Expr, float]) -> dict[str, bool]:
    """For each remembered vector whether it is a point. One that may be either is left out."""
    position = step.text.position
    names = [term.name for term, state in step.states.items() if state.rank == VECTOR]
    names = [name for name in dict.fromkeys(names) if name != position]
    if not names or len(names) > MOST_UNDECIDED:
        return {position: True}
    probe = Probe([*step.rule.values()])
    numbers = probe.everywhere(values)
    faults = {}
    for choice in itertools.product([False, True], repeat=len(names)):
        is_point = {position: True, **dict(zip(names, choice, strict=True))}
        faults[choice] = _faults(step, probe, numbers, is_point)
    fewest = min(faults.values())
    best = zip(*(choice for choice, count in faults.items() if count == fewest), strict=True)
    agreed = {name: own[0] for name, own in zip(names, best, strict=True) if len(set(own)) == 1}
    return {position: True, **agreed}


def _faults(step: Unrolled, probe: Probe, numbers: Numbers, is_point: Mapping[str, bool]) -> int:
    """How often the rule would notice the move. Weight decay does so under any choice."""
    due = {}
    for term, state in step.states.items():
        if state.rank == VECTOR:
            due[state] = due[step.rule[state]] = float(is_point[term.name])
    for root in (expr for expr in probe.order if expr.op == "item" and expr in due):
        due[parts(root.args[0])[0][root.data]] = due[root]

    count = 0
    moves: Numbers = {}
    for expr in probe.order * probe.rounds:
        args = [moves[arg] for arg in expr.args]
        move = _linear_move(expr, args, numbers, moves)
        if move is None:
            wanted = [float(expr.op == "f" and i == 0) for i in range(len(args))]
            count += expr.op != "root" and not all(map(_agree, args, wanted))
            move = 0
        if expr in due:
            count += bool(expr.args) and not _agree(move, due[expr])
            move = due[expr]
        moves[expr] = move
        if expr.op == "root":
            unknowns, _, bodies = parts(expr)
            moves.update(zip(unknowns, [moves[body] for body in bodies], strict=True))
    return count


def _linear_move(expr: Expr, args: list[float], numbers: Numbers, moves: Numbers) -> float | None:
    """How far a linear combination moves; None for any other operation."""
    match expr.op:
        case "bound":
            return moves.get(expr, 0)
        case "item":
            return moves[parts(expr.args[0])[0][expr.data]]
        case "add" | "named":
            return sum(args)
        case "prox":
            return args[0]
        case "neg":
            return -args[0]
        case "mul" if not expr.args[0].rank:
            return numbers[expr.args[0]] * args[1]
        case "div" if not expr.args[1].rank and numbers[expr.args[1]]:
            return args[0] / numbers[expr.args[1]]
        case "where" if _agree(args[1], args[2]):
            return args[1]
    return None


def _agree(found: float, wanted: float) -> bool:
    return math.isclose(found, wanted, abs_tol=_ROUND_OFF)
