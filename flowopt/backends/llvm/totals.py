"""Sums over the rows of a table, as one loop for all that can be computed together.

Several rows are in flight at once, which hides the wait for each result. They are still added one
after another, so a sum is the same to the bit however many there are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from flowopt.backends.llvm.elementary.arithmetic import fma, raw
from flowopt.rules.binders import fresh
from flowopt.rules.expression import Expr, walk

if TYPE_CHECKING:
    from flowopt.backends.llvm.emitter import Emitter, Value

_IN_FLIGHT = 4  # vectors: two pipelines, each some cycles deep, and the registers allow no more
_LONGEST_REPEATED = 300  # operations; a longer row has enough independent work of its own


def emit_totals(code: Emitter, first: Expr, wanted: Sequence[Expr]) -> None:
    """Compute a total, and each other one among `wanted` over its rows that waits for none."""
    row, known = first.args[0], code.known

    def is_ready(total: Expr) -> bool:
        if total in known or not all(variable in known for variable in total.loose):
            return False
        return all(part.op != "total" for part in walk(total.args, known.__contains__))

    alike = (expr for expr in wanted if expr.op == "total" and expr.args[0] is row)
    totals = [total for total in alike if total is first or is_ready(total)]
    terms = [total.args[1] for total in totals]
    code.compute(terms)  # all that is the same in each row
    cells = row.data[0].cells
    is_short = len(walk(terms, known.__contains__)) < _LONGEST_REPEATED
    step = max(_IN_FLIGHT // code.copies, 1) if is_short else 1
    whole = len(cells) - len(cells) % step
    sums = [code.number(0) for _ in totals]
    for begin, end, together in ((0, whole, step), (whole, len(cells), 1)):
        if begin < end:
            span = cells[begin:].ctypes.data, (end - begin) // together, cells.strides[0]
            sums = _loop(code, terms, sums, *span, together)
    known.update(zip(totals, sums, strict=True))


def _loop(
    code: Emitter,
    terms: Sequence[Expr],
    starts: Sequence[Value],
    address: int,
    passes: int,
    stride: int,
    together: int,
) -> list[Value]:
    """Each pass takes `together` rows, which lie `stride` bytes apart."""
    outer, copies, doubts = code.known, code.copies, code.doubts
    variables = [fresh("sum") for _ in terms]
    additions = [_added(total, term) for total, term in zip(variables, terms, strict=True)]
    operands = [arg for addition in additions for arg in addition.args[:-1]]
    inside = walk(operands, outer.__contains__)
    given = {part for expr in inside for part in (*expr.args, *expr.loose)}
    given = given.union(operands) & outer.keys()
    first = code.assign(f"inttoptr i64 {address} to ptr")
    end = code.assign(f"inttoptr i64 {address + passes * together * stride} to ptr")

    code.known = {expr: outer[expr] * together for expr in given}
    loop, pointer = code.open_loop(variables, starts), code.name()
    sums = loop.values
    code.copies, code.doubts = copies * together, None
    for cell in (expr for expr in inside if expr.op == "cell"):
        places = [i * stride + 8 * cell.data for i in range(together)]
        loaded = [code.broadcast(pointer, place) for place in places]
        code.known |= {cell.args[0]: [], cell: [each for each in loaded for _ in range(copies)]}
    found = dict(zip(operands, code.compute(operands), strict=True))
    code.copies, code.doubts = copies, doubts
    for i in range(0, copies * together, copies):
        code.known = {operand: value[i : i + copies] for operand, value in found.items()}
        code.known.update(zip(variables, sums, strict=True))
        sums = [code.operation(addition) for addition in additions]
    following = code.assign(f"getelementptr i8, ptr {pointer}, i64 {together * stride}")
    loop.carry(pointer, "ptr", first, following)
    loop.close(sums)
    more, after = code.assign(f"icmp ne ptr {following}, {end}"), code.label()
    code.lines.append(f"br i1 {more}, label %{loop.head}, label %{after}")
    code.begin(after)
    code.known = outer
    return sums


def _added(total: Expr, term: Expr) -> Expr:
    """One instruction, whose last argument is the total."""
    if term.op == "neg" and term.args[0].op == "mul":
        return fma(-term.args[0].args[0], term.args[0].args[1], total)
    return fma(term.args[0], term.args[1], total) if term.op == "mul" else raw("add", term, total)
