"""What stays written out, in chunks, so that compiling takes time in proportion to it."""

from __future__ import annotations

from collections import defaultdict

from flowopt.backends.sums.native.frame import Frame
from flowopt.rules.expression import CONDITIONS, Expr, walk

_CHUNK = 200  # operations


def emit_ending(code: Frame) -> None:
    """The value and the additions of the plan."""
    plan = code.plan
    code.open_output()
    value, *added = code.instructions([plan.value, *(entry for _, entry in plan.additions)])
    places = defaultdict(list)
    for (number, _), entry in zip(plan.additions, added, strict=True):
        places[entry].append(number)
    roots = dict.fromkeys([value, *added])
    order = [expr for expr in walk(roots) if expr.args or expr in roots]
    chunk_of = {expr: i // _CHUNK for i, expr in enumerate(order) if expr.args}
    handed_on = {a for e in chunk_of for a in e.args if chunk_of.get(a, chunk_of[e]) < chunk_of[e]}

    for first in range(0, len(order), _CHUNK):
        code.new_block()
        code.use_width(1)
        for expr in order[first : first + _CHUNK]:
            for arg in expr.args or [expr]:
                if arg not in code.known and (arg.args or arg.op == "symbol"):
                    _recall(code, arg)
            [[found]] = code.compute([expr])
            if expr is value:
                code.lines.append(f"store double {found}, ptr %value")
            for number in places.get(expr, ()):
                code.increase(code.at(code.output, number), found)
            if expr in handed_on:
                code.lines.append(f"store {_kind(expr)} {found}, ptr {code.home(expr)}")


def _kind(expr: Expr) -> str:
    return "i1" if expr.op in CONDITIONS or expr.op == "signbit" else "double"


def _recall(code: Frame, expr: Expr) -> None:
    code.known[expr] = [code.assign(f"load {_kind(expr)}, ptr {code.home(expr)}")]
