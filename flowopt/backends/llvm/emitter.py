"""Scalar expressions as LLVM instructions over lanes."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Iterable, Sequence

from flowopt.backends.llvm.totals import emit_totals
from flowopt.rules.binders import items
from flowopt.rules.expression import Expr, parts, to_float, walk

Value = list[str]  # one operand for each of the vectors in flight

_INSTRUCTIONS = {
    "add": "fadd {d} {0}, {1}",
    "sub": "fsub {d} {0}, {1}",
    "mul": "fmul {d} {0}, {1}",
    "div": "fdiv {d} {0}, {1}",
    "neg": "fneg {d} {0}",
    "lt": "fcmp olt {d} {0}, {1}",
    "le": "fcmp ole {d} {0}, {1}",
    "eq": "fcmp oeq {d} {0}, {1}",
    "and": "and {b} {0}, {1}",
    "or": "or {b} {0}, {1}",
    "not": "xor {b} {0}, splat_true",
    "where": "select {b} {0}, {d} {1}, {d} {2}",
    "rarely": "select {b} {0}, {d} {1}, {d} {2}",
}
INTRINSICS = {"fma": "fmuladd", "fused": "fma", "sqrt": "sqrt", "abs": "fabs", "floor": "floor"}


class Emitter:
    """Writes one function, in which every value is `copies` vectors of `width` lanes.

    The copies are independent, which keeps the processor's pipelines full.
    """

    def __init__(self, width: int, copies: int) -> None:
        self.width, self.copies = width, copies
        self.double, self.bit, self.integer = map(self._vector, ("double", "i1", "i64"))
        self.true = self._splat("i1", "true")
        self.known: dict[Expr, Value] = {}
        self.lines: list[str] = []
        self.block = "entry"
        # While this is a dict, rare cases are not handled, and their conditions are put in it.
        self.doubts: dict[Expr, Value] | None = None
        self._numbers = itertools.count()
        self._support: dict[str, str] = {}

    def _vector(self, element: str) -> str:
        return element if self.width == 1 else f"<{self.width} x {element}>"

    def _splat(self, element: str, value: object) -> str:
        if self.width == 1:
            return str(value)
        return "<" + ", ".join([f"{element} {value}"] * self.width) + ">"

    def module(self, signature: str) -> str:
        attributes = f'nounwind alignstack=64 "min-legal-vector-width"="{64 * self.width}"'
        body = "\n".join(self.lines)
        return "\n".join(
            [
                f"define {signature} #0 {{\nentry:\n{body}\n}}",
                *self._support.values(),
                f"attributes #0 = {{ {attributes} }}",
            ]
        )

    def name(self) -> str:
        return f"%r{next(self._numbers)}"

    def label(self) -> str:
        return f"b{next(self._numbers)}"

    def assign(self, instruction: str) -> str:
        name = self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def each(self, template: str, *operands: Value) -> Value:
        """One instruction for each copy. {d}, {b} and {i} are the double, bit and integer types."""
        types = {"d": self.double, "b": self.bit, "i": self.integer}
        template = template.replace("splat_true", self.true)
        return [self.assign(template.format(*row, **types)) for row in zip(*operands, strict=True)]

    def number(self, value: float) -> Value:
        return [self._splat("double", "0x" + struct.pack(">d", value).hex())] * self.copies

    def _address(self, pointer: str, slot: int) -> Value:
        first = slot * self.copies * self.width
        offsets = range(first, first + self.copies * self.width, self.width)
        return [self.assign(f"getelementptr double, ptr {pointer}, i64 {o}") for o in offsets]

    def load(self, pointer: str, slot: int) -> Value:
        return self.each("load {d}, ptr {0}, align 8", self._address(pointer, slot))

    def broadcast(self, pointer: str, offset: int) -> str:
        """The double so many bytes on, in each lane of one vector."""
        address = self.assign(f"getelementptr i8, ptr {pointer}, i64 {offset}")
        number = self.assign(f"load double, ptr {address}, align 8")
        if self.width == 1:
            return number
        first = self.assign(f"insertelement {self.double} poison, double {number}, i32 0")
        zeros = f"<{self.width} x i32> zeroinitializer"
        return self.assign(f"shufflevector {self.double} {first}, {self.double} poison, {zeros}")

    def store(self, pointer: str, slot: int, value: Value) -> None:
        for operand, address in zip(value, self._address(pointer, slot), strict=True):
            self.lines.append(f"store {self.double} {operand}, ptr {address}, align 8")

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        return self.each(_INSTRUCTIONS["where"], condition, yes, no)

    def reduce(self, how: str, condition: Value) -> str:
        """Whether the condition holds in any lane ("or") or in all ("and")."""
        joined = condition[0]
        for other in condition[1:]:
            joined = self.assign(f"{how} {self.bit} {joined}, {other}")
        if self.width == 1:
            return joined
        bits = self.assign(f"bitcast {self.bit} {joined} to i{self.width}")
        test = "ne i{} {}, 0" if how == "or" else "eq i{} {}, -1"
        return self.assign("icmp " + test.format(self.width, bits))

    def open_loop(self, variables: Sequence[Expr], starts: Sequence[Value]) -> OpenLoop:
        return OpenLoop(self, variables, starts)

    def compute(self, roots: Iterable[Expr]) -> list[Value]:
        """Emit all that the roots need and that is in scope here, which hoists invariants."""
        roots = list(roots)
        known = self.known
        wanted = walk(roots, known.__contains__)
        for expr in wanted:
            if expr in known or (expr.loose and not known.keys() >= expr.loose):
                continue
            if expr.op == "total":
                emit_totals(self, expr, wanted)
            else:
                known[expr] = self._loop(expr) if expr.op == "loop" else self.operation(expr)
        return [known.get(root, []) for root in roots]

    def operation(self, expr: Expr) -> Value:
        """One operation, whose arguments are known."""
        op, args = expr.op, [self.known[arg] for arg in expr.args]
        if op in ("const", "nan"):
            return self.number(to_float(expr.data) if op == "const" else float("nan"))
        if op in ("rarely", "patch") and self.doubts is not None:
            self.doubts[expr.args[0]] = args[0]
            return args[2]
        if op == "signbit":
            words = self.each("bitcast {d} {0} to {i}", *args)
            return self.each("icmp slt {i} {0}, zeroinitializer", words)
        if op in _INSTRUCTIONS:
            return self.each(_INSTRUCTIONS[op], *args)
        if op in INTRINSICS:
            suffix = "f64" if self.width == 1 else f"v{self.width}f64"
            return self._call(f"llvm.{INTRINSICS[op]}.{suffix}", args, "declare {d} @{name}({all})")
        if op == "bits":
            return self._bits(expr.data, args)
        if op == "patch":
            return self._patch(expr.data, *args)
        return self._libm(op, args)

    def _call(self, name: str, args: Sequence[Value], declaration: str) -> Value:
        every = ", ".join([self.double] * len(args))
        self._support.setdefault(name, declaration.format(d=self.double, name=name, all=every))
        operands = ", ".join(f"{{d}} {{{i}}}" for i in range(len(args)))
        return self.each(f"call {{d}} @{name}({operands})", *args)

    def _libm(self, name: str, args: Sequence[Value]) -> Value:
        """The C library's function, lane by lane."""
        self._support[name] = f"declare double @{name}({', '.join(['double'] * len(args))})"
        if self.width == 1:
            return self._call(name, args, "")
        lines, result = [], "poison"
        for lane in range(self.width):
            for i in range(len(args)):
                lines.append(f"%a{i}.{lane} = extractelement {{d}} %a{i}, i32 {lane}")
            operands = ", ".join(f"double %a{i}.{lane}" for i in range(len(args)))
            lines.append(f"%s{lane} = call double @{name}({operands})")
            lines.append(f"%v{lane} = insertelement {{d}} {result}, double %s{lane}, i32 {lane}")
            result = f"%v{lane}"
        formals = ", ".join(f"{{d}} %a{i}" for i in range(len(args)))
        body = "\n".join([*lines, f"ret {{d}} {result}"])
        helper = f"define internal {{d}} @{{name}}({formals}) #0 {{{{\n{body}\n}}}}"
        return self._call(f"lanes.{name}", args, helper)

    def _bits(self, operation: tuple[str, int | None], args: Sequence[Value]) -> Value:
        """An integer instruction on the bits of doubles, with a constant or a second operand."""
        instruction, fixed = operation
        words = [self.each("bitcast {d} {0} to {i}", arg) for arg in args]
        if fixed is not None:
            words.append([self._splat("i64", fixed)] * self.copies)
        return self.each("bitcast {i} {0} to {d}", self.each(instruction + " {i} {0}, {1}", *words))

    def _patch(self, name: str, needed: Value, argument: Value, fast: Value) -> Value:
        """The fast value, but the C library's in the rare lanes that need it."""
        any_needed, slow, after = self.reduce("or", needed), self.label(), self.label()
        self._support["weights"] = '!0 = !{!"branch_weights", i32 1, i32 100000}'
        self.lines.append(f"br i1 {any_needed}, label %{slow}, label %{after}, !prof !0")
        before = self.block
        self.begin(slow)
        mended = self.select(needed, self._libm(name, [argument]), fast)
        self.lines.append(f"br label %{after}")
        self.begin(after)
        return self.each(f"phi {{d}} [{{0}}, %{before}], [{{1}}, %{slow}]", fast, mended)

    def _loop(self, loop: Expr) -> Value:
        variables, outside, (condition, *nexts) = parts(loop)
        outer = self.known
        self.known = dict(outer)
        opened = self.open_loop(variables, [outer[start] for start in outside])
        [going] = self.compute([condition])
        stop = self.assign("load volatile i8, ptr %stop")
        unstopped = self.assign(f"icmp eq i8 {stop}, 0")
        again = self.assign(f"and i1 {self.reduce('or', going)}, {unstopped}")
        body, after = self.label(), self.label()
        self.lines.append(f"br i1 {again}, label %{body}, label %{after}")
        self.begin(body)
        new = self.compute(nexts)
        opened.close(new if self.width * self.copies == 1 else opened.kept_unless(going, new))
        self.lines.append(f"br label %{opened.head}")
        self.begin(after)
        self.known = outer
        outer.update(zip(items(loop), opened.values, strict=True))
        return []


class OpenLoop:
    """The head of a loop, whose phi instructions are completed when its end is known."""

    def __init__(self, code: Emitter, variables: Sequence[Expr], starts: Sequence[Value]) -> None:
        self.code, self.starts, self.before, self.head = code, starts, code.block, code.label()
        code.lines.append(f"br label %{self.head}")
        code.begin(self.head)
        self.line = len(code.lines)
        code.lines.append("")  # the place of the phi instructions
        self._sums: list[tuple[str, ...]] = []
        self.values = [[code.name() for _ in start] for start in starts]
        code.known.update(zip(variables, self.values, strict=True))

    def kept_unless(self, going: Value, new: Sequence[Value]) -> list[Value]:
        return [self.code.select(going, a, b) for a, b in zip(new, self.values, strict=True)]

    def carry(self, name: str, kind: str, start: str, again: str) -> None:
        """Call this in the block that jumps back to the head."""
        code = self.code
        phi = f"{name} = phi {kind} [{start}, %{self.before}], [{again}, %{code.block}]\n"
        code.lines[self.line] += phi

    def accumulated(self, instruction: str, kind: str, start: Value, term: Value) -> Value:
        """The terms of all passes so far, joined by the instruction."""
        before = [self.code.name() for _ in start]
        joined = self.code.each(f"{instruction} {kind} {{0}}, {{1}}", before, term)
        self._sums += [
            (name, kind, *ends) for name, *ends in zip(before, start, joined, strict=True)
        ]
        return joined

    def close(self, nexts: Sequence[Value]) -> None:
        for carried in self._sums:
            self.carry(*carried)
        for group in zip(self.values, self.starts, nexts, strict=True):
            for name, start, again in zip(*group, strict=True):
                self.carry(name, self.code.double, start, again)
