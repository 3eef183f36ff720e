"""A machine as a native loop that takes one run after another."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.machine import REVIEW_EVERY, Layout, Machine, StopFlag
from flowopt.backends.oracle import Oracle
from flowopt.backends.wide import nodes
from flowopt.backends.wide.code import DOUBLE, Code, Routine
from flowopt.backends.wide.emission import Scope, State, read_row
from flowopt.backends.wide.expansion import array_size, expanded
from flowopt.rules.expression import Expr, walk
from flowopt.rules.rewriting import operations


class WideProgram:
    """A `Program`. One piece of code serves with and without recording.

    With `insist`, it takes a matrix that NumPy would solve sooner. If `is_light`, a few
    evaluations of f are over before anyone could press Ctrl-C.
    """

    def __init__(self, machine: Machine, objective: Oracle, insist: bool, is_light: bool) -> None:
        n = objective.n
        self._width, self._sample = Layout(machine.slots, n).width, Layout(machine.record, n).width
        slots = {slot: nodes.variable(array_size(slot, n)) for slot in machine.slots}
        groups = machine.advance, machine.always, machine.review
        values = [value for group in groups for _, value in group]
        roots = expanded([machine.going, *values, *machine.record], objective, slots, insist)
        going, remaining = roots[0], iter(roots[1:])
        advance, always, review = ([(slots[s], next(remaining)) for s, _ in g] for g in groups)
        record, passing = list(remaining), [*always, *advance]
        # No pass reads these, so they are computed only before a review and at the end.
        read = set(walk([going, *record, *(value for _, value in passing)]))
        reports = [pair for pair in always if pair[0] not in read]
        always = [pair for pair in always if pair[0] in read]
        self._is_quick = is_light and operations(roots).isdisjoint({"loop", "tabulate"})

        code = Code(objective)
        with code.counting(0, "%count") as number, code.when(code.unstopped()):
            row = code.at("%rows", code.whole("mul", number, self._width))
            fixed = read_row(code, [*slots.values()], row)
            changing = {slot: fixed.pop(slot) for slot in dict([*passing, *review])}
            outer = Scope(code, fixed)
            outer.compute(roots)
            state = State(outer, changing, [*passing, *review])
            passes = code.cell(0, "i64")
            with code.repeating() as after:
                scope = state.opened(passing)
                scope.compute([going, *state.needs([*always, *advance])])
                self._write_sample(scope, record)
                count = code.whole("add", code.get(passes, "i64"), 1)
                code.put(passes, count, "i64")
                due, goes = code.whole("icmp eq", count, REVIEW_EVERY), scope.holds(going)
                with code.when(code.pick(goes, due, "true", "i1")):
                    state.assign(scope.inner(), reports)
                state.assign(scope, always)
                code.leave_unless(goes, after)
                state.assign(scope, advance)
                with code.when(due):
                    code.put(passes, 0, "i64")
                    state.assign(state.opened(review), review)
                code.leave_unless(code.unstopped(), after)
            outer.inner(state.current()).write([*slots.values()], row)
        self._routine = Routine(code)

    def _write_sample(self, scope: Scope, record: list[Expr]) -> None:
        """%out holds where the next sample goes, the end, the passes to wait, and their period."""
        code = scope.code
        cursor, end, wait, every = (code.at("%out", i) for i in range(4))
        with code.when(code.whole("icmp ult", code.get(cursor, "i64"), code.get(end, "i64"))):
            with code.when(code.whole("icmp eq", code.get(wait, "i64"), 0)):
                scope.inner().write(record, code.get(cursor, "ptr"))
                onward = code.whole("add", code.get(cursor, "i64"), DOUBLE * self._sample)
                code.put(cursor, onward, "i64")
                code.put(wait, code.get(every, "i64"), "i64")
            code.put(wait, code.whole("sub", code.get(wait, "i64"), 1), "i64")

    def run(self, rows: Array, stop: StopFlag | None = None, brief: bool = False) -> None:
        assert rows.flags.c_contiguous and rows.shape[1] == self._width
        if brief and self._is_quick and stop is None:
            stop = np.zeros(1, np.uint8)  # too short to need a thread that Ctrl-C can stop
        self._routine(rows, np.zeros(4, np.int64), stop)

    def record(self, row: Array, samples: Array, every: int = 1, wait: int = 0) -> int:
        assert row.flags.c_contiguous and len(row) == self._width
        assert samples.flags.c_contiguous and samples.shape[1] == self._sample and len(samples)
        first, stride = samples.ctypes.data, DOUBLE * self._sample
        log = np.array([first, first + (len(samples) - 1) * stride, wait, every], dtype=np.int64)
        self._routine(row[None], log, None, keep=samples)
        return int(log[0] - first) // stride
