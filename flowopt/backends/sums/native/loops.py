"""One loop of a plan, with neighbouring j in the lanes of a vector.

The rows go in blocks. A block of a matrix is still in the cache when its transpose is applied, and
long sums lose fewer digits. The last vector of a block may be partly empty: its loads and stores
are masked, and the arithmetic between them is the same code.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Indices
from flowopt.backends.sums.native.frame import Frame
from flowopt.backends.sums.native.matrices import Products
from flowopt.backends.sums.plans import Loop
from flowopt.backends.sums.structure import as_slice, is_level
from flowopt.rules.expression import Expr, add, walk

_ZERO = "zeroinitializer"
_LOWEST = "0xFFF0000000000000"  # −∞
_WIDEST_STRIDE = 4  # beyond it, a vector is sooner read number by number
_MOST_SUMS = 48  # in one pass; the time to compile a pass grows faster than their number


class _Access(NamedTuple):
    """base[j · stride], or base[numbers[j]]. A buffer holds only the block's rows."""

    base: str
    numbers: str = ""
    stride: int = 1
    is_buffer: bool = False


class _Band(NamedTuple):
    """Scatters to base[j + shift] for a few small shifts, which are added up in registers.

    Stored one by one, each would have to wait for the overlapping store before it.
    """

    base: str
    start: int  # of the base, in the output
    amounts: dict[int, Expr]  # by the shift


def emit_loop(code: Frame, loop: Loop) -> None:
    sums = list(loop.sums.items())
    for first in range(0, len(sums) or 1, _MOST_SUMS):
        part = replace(loop, sums=dict(sums[first : first + _MOST_SUMS]))
        code.new_block()
        code.use_width(code.widest)
        _Loop(code, replace(part, scatters=(), spreads=(), grams=()) if first else part).emit()


class _Loop:
    def __init__(self, code: Frame, loop: Loop) -> None:
        self.code, self.loop, self.products = code, loop, Products(code, loop)
        self.reads: dict[_Access, list[Expr]] = defaultdict(list)
        self._plan_reads(set(walk(loop.results)))
        self.bands: list[_Band] = []
        self.scatters: list[tuple[_Access, Expr]] = []
        self._plan_writes()
        self.overwrites = self._open_output()
        # These change with the block and with j, as the code for each is written.
        self.first = self.end = self.j = ""

    def _access(self, base: str, numbers: Indices) -> _Access:
        code, even = self.code, as_slice(numbers)
        if even and even.step == 1:
            return _Access(code.at(base, code.entry(even.start)))
        # Empty lanes repeat the last number, so they need no mask.
        table = code.pointer(np.pad(numbers, (0, code.width), "edge").astype(np.int64))
        return _Access(base, table, even.step if even and even.step <= _WIDEST_STRIDE else 0)

    def _plan_reads(self, used: set[Expr]) -> None:
        code = self.code
        seen: dict[Hashable, _Access] = {}
        for leaf, (vector, numbers) in self.loop.gathered.items():
            if (same := (vector, numbers.tobytes())) not in seen:
                seen[same] = self._access(code.vector(vector), numbers)
            self.reads[seen[same]].append(leaf)
        for leaf, column in self.loop.columns.items():
            if leaf in used:
                self.reads[_Access(code.pointer(np.ascontiguousarray(column, float)))].append(leaf)
        for leaf, buffer in self.products.images.items():
            self.reads[_Access(buffer, is_buffer=True)].append(leaf)

    def _plan_writes(self) -> None:
        code = self.code
        by_start: dict[int, list[Expr]] = defaultdict(list)
        by_table: dict[bytes, list[tuple[Indices, Expr]]] = defaultdict(list)
        for numbers, amount in self.loop.scatters:
            if (even := as_slice(numbers)) and even.step == 1:
                by_start[even.start].append(amount)
            else:
                by_table[numbers.tobytes()].append((numbers, amount))
        lowest = -code.width
        for start in sorted(by_start):
            if start >= lowest + code.width:
                lowest = start
                self.bands.append(_Band(code.at(code.output, code.entry(start)), start, {}))
            self.bands[-1].amounts[start - lowest] = add(*by_start[start])
        for like in by_table.values():
            total = add(*(amount for _, amount in like))
            self.scatters.append((self._access(code.output, like[0][0]), total))

    def _open_output(self) -> bool:
        """Whether the bands alone fill the output, which then need be neither cleared nor read."""
        if self.scatters or self.loop.weights or (self.bands and self.loop.products):
            return self.code.open_output()
        spans = [(b.start, b.start + self.loop.count + max(b.amounts)) for b in self.bands]
        return bool(spans) and self.code.open_output(spans)

    def emit(self) -> None:
        code, loop = self.code, self.loop
        banded = [amount for band in self.bands for amount in band.amounts.values()]
        others = [amount for _, amount in self.scatters] + [*self.products.weights]
        roots = list(dict.fromkeys([*loop.sums.values(), *banded, *others]))
        selected = code.instructions(roots)
        self._hoist(selected)
        for total in loop.sums:
            start = _LOWEST if is_level(total) else "0.0"
            code.lines.append(f"store double {start}, ptr {code.home(total)}")
        count = code.entry(loop.count)
        # A second block would overwrite what the first carried into it.
        block = count if self.overwrites else code.entry(self.products.block)
        with code.counting(0, count, block) as self.first:
            self.end = code.least(code.assign(f"add i64 {self.first}, {block}"), count)
            self.products.before(self.first, self.end)
            self._block(roots, selected)
            self.products.after(self.first, self.end)
        self.products.close()

    def _hoist(self, selected: Sequence[Expr]) -> None:
        """Compute what is the same for all j."""
        moving = {leaf for leaves in self.reads.values() for leaf in leaves}
        order = walk(selected)
        for expr in order:
            if not moving.isdisjoint(expr.args):
                moving.add(expr)
        still = [expr for expr in order if expr not in moving]
        self.code.recall(expr for expr in still if expr.op == "symbol")
        self.code.compute(still)

    def _block(self, roots: Sequence[Expr], selected: Sequence[Expr]) -> None:
        code, terms = self.code, list(self.loop.sums.values())
        levels = [is_level(total) for total in self.loop.sums]
        shifted = [*dict.fromkeys(a for b in self.bands for shift, a in b.amounts.items() if shift)]
        lowest = code.repeated(_LOWEST) if any(levels) else ""
        opened = code.open_loop([], [])
        self.j, sums = code.name(), [code.name() for _ in terms]
        earlier = {amount: code.name() for amount in shifted}
        next_j = code.assign(f"add i64 {self.j}, {code.width}")
        is_full = code.assign(f"icmp sle i64 {next_j}, {self.end}")
        loaded = self._either(is_full, lambda full: [self._load(a, full) for a in self.reads])
        for leaves, value in zip(self.reads.values(), loaded, strict=True):
            code.known.update({leaf: [value] for leaf in leaves})
        found = {root: value for root, [value] in zip(roots, code.compute(selected), strict=True)}

        def write(full: bool) -> list[str]:
            amounts = found
            if not full:
                live = self._mask(self.j, 0)
                amounts = {root: code.select([live], [v], [_ZERO])[0] for root, v in found.items()}
            for band in self.bands:
                self._add_band(band, self.j, earlier, amounts, full)
            self._scatter(amounts)
            results = [amounts[root] for root in (*terms, *shifted)]
            for k, term in enumerate(terms):
                if levels[k] and not full:
                    [results[k]] = code.select([live], [found[term]], [lowest])
            return results

        written = self._either(is_full, write)
        latest = dict(zip(shifted, written[len(terms) :], strict=True))
        totals = [self._joined(*each) for each in zip(sums, written, levels, strict=False)]
        opened.carry(self.j, "i64", self.first, next_j)
        for name, again, level in zip(sums, totals, levels, strict=True):
            opened.carry(name, code.double, lowest if level else _ZERO, again)
        for name, again in zip(earlier.values(), latest.values(), strict=True):
            opened.carry(name, code.double, _ZERO, again)
        more, after = code.assign(f"icmp slt i64 {next_j}, {self.end}"), code.label()
        code.lines.append(f"br i1 {more}, label %{opened.head}, label %{after}")
        code.begin(after)

        for band in self.bands:
            if max(band.amounts):  # what the shifts carried beyond the last vector
                self._add_band(band, next_j, latest, dict.fromkeys(roots, _ZERO), full=False)
        for total, lanes in zip(self.loop.sums, totals, strict=True):
            home, level = code.home(total), is_level(total)
            before = code.assign(f"load double, ptr {home}")
            after = self._joined(before, self._across(lanes, level), level, "double")
            code.lines.append(f"store double {after}, ptr {home}")

    def _joined(self, a: str, b: str, level: bool, kind: str = "") -> str:
        """Their sum, or for a level the larger."""
        code, bit = self.code, "i1" if kind else self.code.bit
        kind = kind or code.double
        if not level:
            return code.assign(f"fadd {kind} {a}, {b}")
        is_larger = code.assign(f"fcmp ogt {kind} {b}, {a}")
        return code.assign(f"select {bit} {is_larger}, {kind} {b}, {kind} {a}")

    def _either(self, is_full: str, emit: Callable[[bool], list[str]]) -> list[str]:
        """The values of one code for a full vector, and of another for the last."""
        code = self.code
        if code.width == 1:
            return emit(True)
        labels, after, ends = {True: code.label(), False: code.label()}, code.label(), []
        code.define('!900 = !{!"branch_weights", i32 1000, i32 1}')
        code.lines.append(
            f"br i1 {is_full}, label %{labels[True]}, label %{labels[False]}, !prof !900"
        )
        for full, label in labels.items():
            code.begin(label)
            values = emit(full)
            ends.append([f"[{value}, %{code.block}]" for value in values])
            code.lines.append(f"br label %{after}")
        code.begin(after)
        return code.each("phi {d} {0}, {1}", *ends)

    def _mask(self, j: str, beyond: int) -> str:
        """The lanes from j up to so many beyond the end of the block."""
        code = self.code
        left = code.repeated(code.assign(f"sub i64 {self.end}, {j}"), "i64")
        lanes = ", ".join(f"i64 {lane - beyond}" for lane in range(code.width))
        return code.assign(f"icmp sgt {code.integer} {left}, <{lanes}>")

    def _masked_load(self, address: str, mask: str, otherwise: str) -> str:
        code = self.code
        operands = f"ptr {address}", "i32 8", f"{code.bit} {mask}", f"{code.double} {otherwise}"
        return code.intrinsic(code.double, f"masked.load.v{code.width}f64.p0", *operands)

    def _in_buffer(self, buffer: str) -> str:
        return self.code.at(buffer, self.code.assign(f"sub i64 {self.j}, {self.first}"))

    def _load(self, access: _Access, full: bool) -> str:
        code = self.code
        if access.numbers:
            return self._gather(access, full)
        address = self._in_buffer(access.base) if access.is_buffer else code.at(access.base, self.j)
        if full:
            return code.load(address, 0)[0]
        # Ones keep the empty lanes off the slow paths of the elementary functions.
        return self._masked_load(address, self._mask(self.j, 0), code.repeated("1.0"))

    def _places(self, access: _Access, lanes: int) -> list[str]:
        code = self.code
        numbers = code.at(access.numbers, self.j, "i64")
        return [code.at(access.base, code.read(numbers, lane, "i64")) for lane in range(lanes)]

    def _gather(self, access: _Access, full: bool) -> str:
        code, whole = self.code, "poison"
        if code.width > 1 and full and access.stride:
            # The vectors are placed so that none reads beyond the last number that is wanted.
            [start] = self._places(access, 1)
            last = (code.width - 1) * (access.stride - 1)
            for k in range(access.stride):
                offset = min(k * code.width, last)
                [part] = code.load(code.at(start, offset), 0)
                wanted = [lane * access.stride - offset for lane in range(code.width)]
                picks = [code.width + w if 0 <= w < code.width else i for i, w in enumerate(wanted)]
                whole = self._shuffled(whole, part, picks)
            return whole
        for lane, address in enumerate(self._places(access, code.width)):
            value = code.assign(f"load double, ptr {address}")
            if code.width == 1:
                return value
            whole = code.assign(f"insertelement {code.double} {whole}, double {value}, i32 {lane}")
        return whole

    def _shuffled(self, first: str, second: str, picks: Sequence[int]) -> str:
        kind, lanes = self.code.double, ", ".join(f"i32 {pick}" for pick in picks)
        order = f"<{len(picks)} x i32> <{lanes}>"
        return self.code.assign(f"shufflevector {kind} {first}, {kind} {second}, {order}")

    def _add_band(
        self, band: _Band, j: str, earlier: dict[Expr, str], amounts: dict[Expr, str], full: bool
    ) -> None:
        code, total = self.code, amounts[band.amounts[0]]
        for shift, amount in band.amounts.items():
            if shift:
                picks = range(code.width - shift, 2 * code.width - shift)
                moved = self._shuffled(earlier[amount], amounts[amount], picks)
                total = code.assign(f"fadd {code.double} {total}, {moved}")
        address = code.at(band.base, j)
        mask = "" if full else self._mask(j, max(band.amounts))
        if not self.overwrites:
            old = code.load(address, 0)[0] if full else self._masked_load(address, mask, _ZERO)
            total = code.assign(f"fadd {code.double} {old}, {total}")
        if full:
            code.store(address, 0, [total])
            return
        operands = f"{code.double} {total}", f"ptr {address}", "i32 8", f"{code.bit} {mask}"
        code.intrinsic("void", f"masked.store.v{code.width}f64.p0", *operands)

    def _scatter(self, amounts: dict[Expr, str]) -> None:
        code = self.code
        for access, amount in self.scatters:
            for lane, address in enumerate(self._places(access, code.width)):
                code.increase(address, code.lane(amounts[amount], lane))
        for weight, buffer in self.products.weights.items():
            code.store(self._in_buffer(buffer), 0, [amounts[weight]])

    def _across(self, lanes: str, level: bool) -> str:
        """Their total, by halves."""
        code, half = self.code, self.code.width // 2
        while half:
            other = self._shuffled(lanes, "poison", [lane ^ half for lane in range(code.width)])
            lanes, half = self._joined(lanes, other, level), half // 2
        return code.lane(lanes, 0)
