"""Arithmetic on scalars, and one SIMD loop for all that can be done to arrays side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from flowopt.backends.llvm.emitter import Value
from flowopt.backends.wide.code import BLOCK, Code, Word
from flowopt.backends.wide.nodes import size_of
from flowopt.rules.expression import CONDITIONS, SCALAR, Expr, node, symbol, walk
from flowopt.rules.functions import maximum, where

LITERALS = frozenset({"const", "nan", "pi"})
_INDEX = symbol("entry", "index")


class _Formulas:
    """Expressions as scalars in a symbol for each leaf. A condition is kept as 1 or 0."""

    def __init__(self, roots: Sequence[Expr], is_leaf: Callable[[Expr], bool]) -> None:
        self.leaves: dict[Expr, Expr] = {}
        self._built: dict[Expr, Expr] = {}
        for expr in walk(roots, lambda e: e.op not in LITERALS and is_leaf(e)):
            if expr.op == "sized":
                self._built[expr] = self[expr.args[0]]
            elif expr.op == "counted":
                self._built[expr] = _INDEX
            else:
                args = tuple(self[arg] for arg in expr.args)
                self._built[expr] = node(expr.op, args, SCALAR, expr.data)

    def __getitem__(self, expr: Expr) -> Expr:
        if expr in self._built:
            return self._built[expr]
        leaf = self.leaves.setdefault(expr, symbol("entry", str(len(self.leaves))))
        return leaf > 0 if expr.op in CONDITIONS else leaf

    def number(self, expr: Expr) -> Expr:
        return where(self[expr], 1, 0) if expr.op in CONDITIONS else self[expr]


def scalars(code: Code, roots: Sequence[Expr], known: Mapping[Expr, str]) -> list[str]:
    formulas = _Formulas(roots, known.__contains__)
    results = [formulas.number(root) for root in roots]
    leaves = {leaf: [known[expr]] for expr, leaf in formulas.leaves.items()}
    return [value for [value] in code.formulas(results, leaves)]


def fused_loop(
    code: Code,
    size: int,
    stores: Mapping[Expr, str],
    reductions: Sequence[Expr],
    known: Mapping[Expr, str],
) -> list[str]:
    """Write each array of `stores` at its pointer, and give the value of each reduction."""
    operands = [arg for reduction in reductions for arg in reduction.args]
    formulas = _Formulas([*stores, *operands], known.__contains__)
    totals = [symbol("total", str(i)) for i in range(len(reductions))]
    results = [formulas.number(array) for array in stores]
    for total, reduction in zip(totals, reductions, strict=True):
        first, last = formulas[reduction.args[0]], formulas[reduction.args[-1]]
        results.append(
            total + first * last if reduction.op == "dot" else maximum(total, abs(first))
        )
    arrays = {leaf: known[e] for e, leaf in formulas.leaves.items() if size_of(e)}
    steps = code.constants(np.arange(BLOCK, dtype=float))

    with code.in_blocks():
        fixed = {s: code.splat(known[e]) for e, s in formulas.leaves.items() if not size_of(e)}
        offsets, zero = code.load(steps, 0), code.number(0)

        def block(start: Word, so_far: Sequence[Value], within: Value | None) -> list[Value]:
            leaves = {leaf: code.load(code.at(array, start), 0) for leaf, array in arrays.items()}
            base = code.splat(code.assign(f"sitofp i64 {start} to double"))
            leaves[_INDEX] = code.each("fadd {d} {0}, {1}", base, offsets)
            found = code.formulas(results, fixed | leaves | dict(zip(totals, so_far, strict=True)))
            if within is not None:  # zeros are kept beyond the end, where they cost nothing
                others = [*[zero] * len(stores), *so_far]
                found = [code.select(within, a, b) for a, b in zip(found, others, strict=True)]
            for pointer, value in zip(stores.values(), found, strict=False):
                code.store(code.at(pointer, start), 0, value)
            return found[len(stores) :]

        sums, rest = [zero] * len(reductions), size % BLOCK
        if size >= BLOCK:
            loop, start, after = code.open_loop(totals, sums), code.name(), code.label()
            sums = block(start, loop.values, None)
            onward = code.whole("add", start, BLOCK)
            more = code.whole("icmp slt", onward, size - rest)
            loop.carry(start, "i64", "0", onward)
            loop.close(sums)
            code.lines.append(f"br i1 {more}, label %{loop.head}, label %{after}")
            code.begin(after)
        if rest:
            within = code.each("fcmp olt {d} {0}, {1}", offsets, code.number(rest))
            sums = block(size - rest, sums, within)
        lanes = [_lanes(code, value) for value in sums]
    return [_folded(code, r.op, parts) for r, parts in zip(reductions, lanes, strict=True)]


def _lanes(code: Code, value: Value) -> list[str]:
    if code.width == 1:
        return value
    lanes = range(code.width)
    return [code.assign(f"extractelement {code.double} {v}, i32 {i}") for v in value for i in lanes]


def _folded(code: Code, op: str, lanes: Sequence[str]) -> str:
    leaves = {symbol("lane", str(i)): [lane] for i, lane in enumerate(lanes)}
    level = list(leaves)
    while half := len(level) // 2:
        pairs = zip(level[:half], level[half:], strict=True)
        level = [a + b if op == "dot" else maximum(a, b) for a, b in pairs]
    return code.formulas(level, leaves)[0][0]
