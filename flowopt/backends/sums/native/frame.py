"""The function of one kernel while it is written: its table, its scratch and its scalars."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from flowopt.backends.llvm.emitter import Emitter
from flowopt.backends.llvm.instructions import select_instructions
from flowopt.backends.oracle import Oracle, objective_parameter
from flowopt.backends.sums.plans import OUTPUT, Plan
from flowopt.rules.expression import Expr

ARGUMENTS = "ptr %vectors, ptr %parameters, ptr %output, ptr %value, ptr %work"


class Frame(Emitter):
    """Scalars pass from one part of the code to the next through memory, at any vector width."""

    def __init__(self, plan: Plan, objective: Oracle, width: int) -> None:
        super().__init__(width, copies=1)
        self.plan, self.n, self.widest, self._objective = plan, objective.n, width, objective
        self.table = [0]  # the first is for `new_block`, and the second places the scalars
        self.kept: list[object] = []  # what the table points into
        self.work = 0
        self._slots: dict[Expr, int] = {}
        self._parameters = {objective_parameter(p): i for i, p in enumerate(objective.parameters)}
        self._declared: dict[str, None] = {}
        self._scalars = self.at("%work", self.entry(0))
        self.output = self.scratch(plan.size + plan.scratch) if plan.scratch else "%output"
        self._is_unwritten = True

    def finished(self) -> str:
        if self.plan.scratch:
            size = self.entry(8 * self.plan.size)
            operands = ["ptr %output", f"ptr {self.output}", f"i64 {size}", "i1 false"]
            self.intrinsic("void", "memcpy.p0.p0.i64", *operands)
        self.table[1] = self.work
        self.work += len(self._slots)
        self.lines += ["br label %done", "done:", "ret void"]
        self.use_width(self.widest)
        return "\n".join([self.module(f"void @main({ARGUMENTS}, ptr %table)"), *self._declared])

    def use_width(self, width: int) -> None:
        """Go on with vectors of this width, and with nothing known."""
        self.width, self.known = width, {}
        self.double, self.bit, self.integer = map(self._vector, ("double", "i1", "i64"))
        self.true = self._splat("i1", "true")

    def instructions(self, roots: Sequence[Expr]) -> list[Expr]:
        return [entry for [entry] in select_instructions(roots, self._objective, {})]

    def at(self, pointer: str, offset: int | str, kind: str = "double") -> str:
        return self.assign(f"getelementptr {kind}, ptr {pointer}, i64 {offset}")

    def read(self, pointer: str, offset: int | str, kind: str = "double") -> str:
        return self.assign(f"load {kind}, ptr {self.at(pointer, offset, kind)}")

    def increase(self, address: str, amount: str, kind: str = "double") -> None:
        old = self.assign(f"load {kind}, ptr {address}, align 8")
        new = self.assign(f"fadd {kind} {old}, {amount}")
        self.lines.append(f"store {kind} {new}, ptr {address}, align 8")

    def entry(self, number: int, kind: str = "i64") -> str:
        """A number or an address that is read from the table."""
        self.table.append(number)
        return self.assign(f"load {kind}, ptr {self.at('%table', len(self.table) - 1, 'i64')}")

    def pointer(self, array: np.ndarray) -> str:
        self.kept.append(array)
        return self.entry(array.ctypes.data, "ptr")

    def scratch(self, size: int) -> str:
        self.work += size
        return self.at("%work", self.entry(self.work - size))

    def clear(self, pointer: str, size: int) -> None:
        if size:
            operands = [f"ptr {pointer}", "i8 0", f"i64 {self.entry(8 * size)}", "i1 false"]
            self.intrinsic("void", "memset.p0.i64", *operands)

    def open_output(self, spans: Sequence[tuple[int, int]] = ()) -> bool:
        """Whether the caller's stores to these (start, end) will be the first, and cover it all.

        Otherwise the output is ready to be added to.
        """
        is_first, self._is_unwritten = self._is_unwritten, False
        size = self.plan.size + self.plan.scratch
        if is_first and [start for start, _ in spans] + [size] == [0] + [end for _, end in spans]:
            return True
        self.clear(self.output, size if is_first else 0)
        return False

    def vector(self, number: int) -> str:
        return self.output if number == OUTPUT else self.read("%vectors", number, "ptr")

    def home(self, scalar: Expr) -> str:
        """Its address. One that is not an argument of the kernel gets a place in the scratch."""
        if scalar in self.plan.fixed:
            vector, number = self.plan.fixed[scalar]
            return self.at(self.vector(vector), number)
        if scalar in self._parameters:
            return self.at("%parameters", self._parameters[scalar])
        return self.at(self._scalars, self._slots.setdefault(scalar, len(self._slots)))

    def recall(self, scalars: Iterable[Expr]) -> None:
        for scalar in scalars:
            self.known[scalar] = [
                self.repeated(self.assign(f"load double, ptr {self.home(scalar)}"))
            ]

    def repeated(self, value: str, kind: str = "double") -> str:
        """The same in every lane."""
        if self.width == 1:
            return value
        whole = self._vector(kind)
        first = self.assign(f"insertelement {whole} poison, {kind} {value}, i32 0")
        every = f"{self._vector('i32')} zeroinitializer"
        return self.assign(f"shufflevector {whole} {first}, {whole} poison, {every}")

    def lane(self, value: str, number: int) -> str:
        if self.width == 1:
            return value
        return self.assign(f"extractelement {self.double} {value}, i32 {number}")

    def define(self, text: str) -> None:
        self._declared[text] = None

    def intrinsic(self, result: str, name: str, *operands: str) -> str:
        """Each operand is a type and one word."""
        kinds = ", ".join(operand.rpartition(" ")[0] for operand in operands)
        self.define(f"declare {result} @llvm.{name}({kinds})")
        call = f"call {result} @llvm.{name}({', '.join(operands)})"
        if result != "void":
            return self.assign(call)
        self.lines.append(call)
        return ""

    def new_block(self) -> None:
        """LLVM's time grows faster than a block does, and it joins blocks with no test between."""
        zero, label = self.assign("load volatile i64, ptr %table"), self.label()
        always = self.assign(f"icmp eq i64 {zero}, 0")
        self.lines.append(f"br i1 {always}, label %{label}, label %done")
        self.begin(label)

    @contextmanager
    def counting(self, start: int | str, end: int | str, step: int | str = 1) -> Iterator[str]:
        """A loop over range(start, end, step), which may be empty."""
        head, body, after, before = self.label(), self.label(), self.label(), self.block
        index, again = self.name(), self.name()
        self.lines.append(f"br label %{head}")
        self.begin(head)
        line = len(self.lines)
        self.lines.append("")
        more = self.assign(f"icmp slt i64 {index}, {end}")
        self.lines.append(f"br i1 {more}, label %{body}, label %{after}")
        self.begin(body)
        yield index
        self.lines[line] = f"{index} = phi i64 [{start}, %{before}], [{again}, %{self.block}]"
        self.lines += [f"{again} = add i64 {index}, {step}", f"br label %{head}"]
        self.begin(after)

    def least(self, first: str, second: str) -> str:
        smaller = self.assign(f"icmp slt i64 {first}, {second}")
        return self.assign(f"select i1 {smaller}, i64 {first}, i64 {second}")
