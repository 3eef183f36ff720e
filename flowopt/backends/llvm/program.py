"""A machine as one fused native loop, with a run in each SIMD lane.

In a short loop, holding back the lanes that have stopped costs as much as the update. So runs first
sprint: whole blocks of passes with nothing held back. A run that stops within a block is put back
to the block's start, and the careful loop takes it from there. The results are the same to the bit.
Nor does a sprint handle rare arguments, such as a huge angle: a run that meets one is put back too.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array
from flowopt.backends.llvm.emitter import Emitter, OpenLoop, Value
from flowopt.backends.llvm.function import spread
from flowopt.backends.llvm.instructions import select_instructions
from flowopt.backends.llvm.jit import Compiled, Target, compile_ir, interruptibly, target
from flowopt.backends.llvm.powers import with_running_powers
from flowopt.backends.llvm.scheduler import scheduler
from flowopt.backends.machine import REVIEW_EVERY, Assignments, Layout, Machine, StopFlag
from flowopt.backends.oracle import Oracle
from flowopt.backends.tracing import Traced, entries
from flowopt.rules.binders import fresh
from flowopt.rules.expression import BINDERS, Expr, symbol, walk
from flowopt.rules.language import k

Kind = Literal["sprint", "careful", "recording"]

_LONGEST_SPRINT = 400  # operations in a pass; in a longer one, holding lanes back costs little
_LONG_CHAINS = 130  # operations in a pass, from which the registers are too few anyway
_LONGEST_DOUBLED = 1200  # operations in a pass, beyond which a second vector gains nothing
_WORTH_DOUBLING = 0.1  # seconds of running: about what compiling a long loop again takes
_MODERATE = 1e50  # a sum of the shortcut's scalars below this shows that none was huge or NaN
_TOTAL = fresh("total")
_LOG_FIELDS = 4  # where the next sample goes, the last row, passes to wait, passes between samples
_CACHE_LINE, _DOUBLE = 64, 8  # bytes
_SIGNATURE = "i1 @main(ptr noalias %scratch, ptr %stop, ptr noalias %log)"


class NativeProgram:
    """A `Program`. Each kind of loop is compiled when it is first needed."""

    def __init__(self, machine: Machine, objective: Oracle) -> None:
        machine, powers = with_running_powers(machine)
        layout = Layout(machine.slots, objective.n)
        changing = {slot for slot, _ in (*machine.advance, *machine.always)}
        # Slots that a pass changes are bound variables, so all else is hoisted out of the loop.
        self._columns = [
            fresh("slot") if slot in changing else symbol("column", f"{i}.{j}")
            for i, slot in enumerate(machine.slots)
            for j in range(objective.n**slot.rank)
        ]
        values = spread(machine.slots, layout, self._columns)
        values |= {part: part for power in powers for part in power.held}
        roots = [*(power.base for power in powers), *machine.expressions()]
        groups = iter(select_instructions(roots, objective, values))
        running = [power.rules(*next(groups), *entries(values[k])) for power in powers]
        [self._going] = next(groups)
        self._advance, self._always, self._review = (
            _by_column(assignments, values, groups)
            for assignments in (machine.advance, machine.always, machine.review)
        )
        self._seeds: dict[Expr, Expr] = {}  # the first values of variables that have no slot
        for power, (first, following) in zip(powers, running, strict=True):
            self._seeds.update(zip(power.held, first, strict=True))
            self._advance.update(zip(power.held, following, strict=True))
        self._shortcut = [next(groups)[0] for _ in machine.shortcut]
        self._record = [entry for group in groups for entry in group]
        read = set(walk([self._going, *self._advance.values(), *self._always.values()]))
        # No pass reads these, so they are computed once, after the loop.
        self._reports = {c: self._always.pop(c) for c in list(self._always) if c not in read}
        self._size = len(read)
        short = len(read) < _LONGEST_SPRINT and all(e.op not in BINDERS for e in read)
        self._sprints = short and bool(self._shortcut)
        self._blocks: dict[tuple[Target, int, int, Kind], Compiled] = {}
        self._seconds = 0.0  # spent in the careful loop. It decides speed alone, and no result.

    def run(self, rows: Array, stop: StopFlag | None = None, brief: bool = False) -> None:
        chosen, no_log = target(), np.zeros(0, np.int64)
        if brief and self._sprints and stop is None:
            stop = np.zeros(1, np.uint8)  # too short to need a thread that Ctrl-C can stop
        compiled = {kind for host, _, _, kind in self._blocks if host == chosen}
        # A lone run, and the short looks ahead of it, are not worth compiling a wide loop for.
        if "careful" not in compiled and (len(rows) == 1 or (brief and "recording" in compiled)):
            self._recorded(rows, np.empty((1, len(self._record))), 1, 0, stop)
            return
        if self._sprints and not brief:
            self._schedule("sprint", rows, chosen.width, self._copies(), no_log, stop)
        copies, began = 1 if self._sprints else self._copies(), time.perf_counter()
        was_compiled = "careful" in compiled
        self._schedule("careful", rows, chosen.width, copies, no_log, stop)
        if was_compiled and len(rows) >= 2 * chosen.width:
            self._seconds += time.perf_counter() - began

    def record(self, row: Array, samples: Array, every: int = 1, wait: int = 0) -> int:
        return self._recorded(row[None], samples, every, wait, None)

    def _recorded(
        self, rows: Array, samples: Array, every: int, wait: int, stop: StopFlag | None
    ) -> int:
        """A pass that is not kept writes in the next free row too, so the last must be spare."""
        assert samples.flags.c_contiguous and samples.shape[1] == len(self._record) and len(samples)
        first, stride = samples.ctypes.data, samples.strides[0]
        log = np.array([first, first + (len(samples) - 1) * stride, wait, every], dtype=np.int64)
        self._schedule("recording", rows, 1, 1, log, stop, keep=samples)
        return int(log[0] - first) // stride

    def _copies(self) -> int:
        """A short loop waits on its own results, so a second vector pays.

        A third pays in the long chains of elementary functions, and otherwise only spills.
        A long loop gains less and compiles slowly, so it is doubled only once it is in heavy use.
        """
        if self._sprints and self._size >= _LONG_CHAINS:
            return 3
        longest = _LONGEST_DOUBLED if self._seconds > _WORTH_DOUBLING else _LONGEST_SPRINT
        return 2 if self._size < longest else 1

    def _schedule(
        self,
        kind: Kind,
        rows: Array,
        width: int,
        copies: int,
        log: NDArray[np.int64],
        stop: StopFlag | None,
        keep: Array | None = None,
    ) -> None:
        """Run one kind of loop. `keep` must outlive the native code, which may outlast Ctrl-C."""
        assert rows.flags.c_contiguous and rows.shape[1] == len(self._columns)
        key = (target(), width, copies, kind)
        if key not in self._blocks:
            code = Emitter(width, copies)
            if kind == "sprint":
                self._sprint(code)
            else:
                self._careful(code, recording=kind == "recording")
            self._blocks[key] = compile_ir(code.module(_SIGNATURE))
        if not len(rows):
            return
        block, lanes, slots = self._blocks[key], width * copies, len(self._columns)
        scratch = _aligned((slots + 1, lanes))
        scratch[:slots] = rows[0][:, None]  # a lane with no run of its own shadows the first
        owner = np.full(lanes, -1, dtype=np.int64)

        def call(stop: StopFlag, _alive: object = (keep, self)) -> None:
            arrays = (array.ctypes.data for array in (scratch, owner, stop, log))
            scheduler()[0](block.address, rows.ctypes.data, len(rows), slots, lanes, *arrays)

        scheduler()  # compiled now, and not in the thread
        interruptibly(call, stop)

    def _enter(self, code: Emitter, more: list[Expr]) -> dict[Expr, Value]:
        """Load the lanes from `scratch`, and compute what no pass changes."""
        loaded = {column: code.load("%scratch", i) for i, column in enumerate(self._columns)}
        code.known = dict(loaded)
        loaded |= zip(self._seeds, code.compute(self._seeds.values()), strict=True)
        code.known = {expr: value for expr, value in code.known.items() if not expr.loose}
        code.compute([self._going, *self._advance.values(), *self._always.values(), *more])
        return loaded

    def _reviewed(
        self,
        code: Emitter,
        outside: dict[Expr, Value],
        final: dict[Expr, Value],
        reports: dict[Expr, Expr],
    ) -> dict[Expr, Value]:
        """Add the last pass's `reports` to `final`, and return what the review assigns."""
        final.update(zip(reports, code.compute(reports.values()), strict=True))
        # Loaded afresh, so that the loop has no register to keep for them.
        read = set(walk(self._review.values())) - final.keys()
        own = {c: code.load("%scratch", i) for i, c in enumerate(self._columns) if c in read}
        code.known = outside | own | final
        return dict(zip(self._review, code.compute(self._review.values()), strict=True))

    def _leave(self, code: Emitter, final: dict[Expr, Value], going: Value) -> None:
        for i, column in enumerate(self._columns):
            if column in final:
                code.store("%scratch", i, final[column])
        flags = code.select(going, code.number(1), code.number(0))
        code.store("%scratch", len(self._columns), flags)
        code.lines.append(f"ret i1 {code.reduce('and', going)}")

    def _sprint(self, code: Emitter) -> None:
        """REVIEW_EVERY passes and the review, kept only in the lanes that went on throughout."""
        loaded = self._enter(code, self._shortcut)
        outside, carried = dict(code.known), [*self._advance, *self._always]
        loop = code.open_loop(carried, [loaded[column] for column in carried])
        code.doubts = {}
        test, scalar = code.compute(self._shortcut)
        nexts = code.compute([*self._advance.values(), *self._always.values()])
        for doubt in code.doubts.values():
            test = code.each("and {b} {0}, {1}", test, code.each("xor {b} {0}, splat_true", doubt))
        code.doubts = None
        # As wide as a comparison leaves it, since bits would be packed together on each pass.
        failed = code.each("sext {b} {0} to {i}", code.each("xor {b} {0}, splat_true", test))
        failed = loop.accumulated("or", code.integer, ["zeroinitializer"] * code.copies, failed)
        total = loop.accumulated("fadd", code.double, code.number(0), scalar)
        code.lines.append(f"br i1 {_unreviewed(code, loop)}, label %{loop.head}, label %after")
        loop.close(nexts)

        code.begin("after")
        held = code.each("icmp sge {i} {0}, zeroinitializer", failed)
        code.known[_TOTAL] = total
        last, moderate = code.compute([self._going, abs(_TOTAL) < _MODERATE])
        going = code.each("and {b} {0}, {1}", code.each("and {b} {0}, {1}", held, last), moderate)
        final = dict(zip(carried, nexts, strict=True))
        # Every run ends in the careful loop, so only the review needs reports from here.
        read = set(walk(self._review.values()))
        reports = {column: value for column, value in self._reports.items() if column in read}
        final |= self._reviewed(code, outside, final, reports)
        code.lines.append(f"br i1 {code.reduce('and', going)}, label %all, label %some")
        code.begin("all")
        self._leave(code, final, [code.true] * code.copies)
        code.begin("some")
        old = {c: code.load("%scratch", i) for i, c in enumerate(self._columns) if c in final}
        self._leave(code, {c: code.select(going, final[c], old[c]) for c in old}, going)

    def _careful(self, code: Emitter, recording: bool) -> None:
        """Up to REVIEW_EVERY passes, in which a lane that stops stays as it is; then the review."""
        loaded = self._enter(code, self._record if recording else [])
        outside = dict(code.known)
        fields = range(_LOG_FIELDS if recording else 0)
        log = [code.assign(f"getelementptr i64, ptr %log, i64 {i}") for i in fields]
        log_start = [code.assign(f"load i64, ptr {address}") for address in log]

        carried = [*self._advance, *self._always]
        loop = code.open_loop(carried, [loaded[column] for column in carried])
        # All at once, so that one loop over an objective's rows serves its value and its slopes.
        needed = [*self._advance.values(), *self._always.values()]
        code.compute(_totals_in([self._going, *needed, *(self._record if recording else [])]))
        [going] = code.compute([self._going])
        advanced, always = code.compute(self._advance.values()), code.compute(self._always.values())
        old = loop.values[: len(advanced)]

        def kept() -> list[Value]:
            return [code.select(going, a, b) for a, b in zip(advanced, old, strict=True)] + always

        # A lone run leaves the loop when it stops, so its updates need not wait for the test.
        nexts = advanced + always if recording else kept()
        log_end = self._write_sample(code, loop, log_start) if recording else {}
        again = code.assign(f"and i1 {_unreviewed(code, loop)}, {code.reduce('or', going)}")
        loop.close(nexts)
        code.lines.append(f"br i1 {again}, label %{loop.head}, label %after")

        code.begin("after")
        final = dict(zip(carried, kept() if recording else nexts, strict=True))
        for column, value in self._reviewed(code, outside, final, self._reports).items():
            final[column] = code.select(going, value, final.get(column, loaded[column]))
        code.lines += [f"store i64 {value}, ptr {log[i]}" for i, value in log_end.items()]
        self._leave(code, final, going)

    def _write_sample(self, code: Emitter, loop: OpenLoop, log: list[str]) -> dict[int, str]:
        """Write at the cursor on every pass, and move it on when a sample is due."""
        first_cursor, end, first_wait, every = log
        cursor, wait = code.name(), code.name()
        pointer = code.assign(f"inttoptr i64 {cursor} to ptr")
        for i, value in enumerate(code.compute(self._record)):
            code.store(pointer, i, value)
        due = code.assign(f"icmp eq i64 {wait}, 0")
        room = code.assign(f"icmp ult i64 {cursor}, {end}")
        keep = code.assign(f"and i1 {due}, {room}")
        stride = code.assign(f"select i1 {keep}, i64 {_DOUBLE * len(self._record)}, i64 0")
        next_cursor = code.assign(f"add i64 {cursor}, {stride}")
        wound = code.assign(f"select i1 {due}, i64 {every}, i64 {wait}")
        next_wait = code.assign(f"sub i64 {wound}, 1")
        loop.carry(cursor, "i64", first_cursor, next_cursor)
        loop.carry(wait, "i64", first_wait, next_wait)
        return {0: next_cursor, 2: next_wait}


def _totals_in(roots: list[Expr]) -> list[Expr]:
    return [expr for expr in walk(roots) if expr.op == "total"]


def _unreviewed(code: Emitter, loop: OpenLoop) -> str:
    """Count the passes, and say whether another comes before the review."""
    passes = code.name()
    loop.carry(passes, "i64", "1", code.assign(f"add i64 {passes}, 1"))
    return code.assign(f"icmp slt i64 {passes}, {REVIEW_EVERY}")


def _by_column(
    assignments: Assignments, values: dict[Expr, Traced], groups: Iterator[list[Expr]]
) -> dict[Expr, Expr]:
    return {
        column: value
        for slot, _ in assignments
        for column, value in zip(entries(values[slot]), next(groups), strict=True)
    }


def _aligned(shape: tuple[int, int]) -> Array:
    """Zeros that begin on a cache line, and share none with another thread's."""
    size = shape[0] * shape[1]
    padded = np.zeros(size + 2 * _CACHE_LINE // _DOUBLE)
    start = -padded.ctypes.data % _CACHE_LINE // _DOUBLE
    return padded[start : start + size].reshape(shape)
