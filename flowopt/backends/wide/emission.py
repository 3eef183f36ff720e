"""Operations on flat arrays as native code."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from flowopt.backends.wide import elimination, nodes
from flowopt.backends.wide.code import Code
from flowopt.backends.wide.fusion import fused_loop, scalars
from flowopt.backends.wide.nodes import REDUCTIONS, Moves, size_of
from flowopt.backends.wide.schedule import Phase, phase_of, schedule
from flowopt.rules.binders import items
from flowopt.rules.expression import Expr, parts

Pairs = Sequence[tuple[Expr, Expr]]


class Scope:
    """What is computed at one place in the code: a double for a scalar, a pointer for an array."""

    def __init__(
        self, code: Code, known: Mapping[Expr, str], targets: Mapping[Expr, str] | None = None
    ) -> None:
        """`targets` says where some arrays are to be written."""
        self.code, self.known, self.targets = code, dict(known), dict(targets or {})

    def inner(self, more: Mapping[Expr, str] | None = None) -> Scope:
        return Scope(self.code, {**self.known, **(more or {})}, self.targets)

    def compute(self, roots: Iterable[Expr]) -> None:
        """Emit as much of the roots as is in scope."""
        code, known = self.code, self.known
        for phase, group in schedule(list(roots), known, self.targets):
            if phase == Phase.scalars:
                known.update(zip(group, scalars(code, group, known), strict=True))
            elif phase == Phase.entries:
                self._entries(group)
            else:
                for expr in group:
                    if expr not in known:
                        known[expr] = self._whole(expr)

    def holds(self, condition: Expr) -> str:
        self.compute([condition])
        return self.code.real("fcmp ogt", self.known[condition], "0.0")

    def write(self, values: Sequence[Expr], row: str) -> None:
        """Put the values end to end."""
        self.compute(values)
        place = 0
        for value in values:
            if size := size_of(value):
                self.code.copy(self.known[value], self.code.at(row, place), size)
            else:
                self.code.put(self.code.at(row, place), self.known[value])
            place += max(size, 1)

    def _entries(self, group: Sequence[Expr]) -> None:
        by_size = defaultdict(list)
        for expr in group:
            by_size[size_of(expr.args[0] if expr.op in REDUCTIONS else expr)].append(expr)
        for size, alike in by_size.items():
            sums = [expr for expr in alike if expr.op in REDUCTIONS]
            stores = {e: self.targets.get(e) or self.code.buffer(size) for e in alike if e.rank}
            found = fused_loop(self.code, size, stores, sums, self.known)
            self.known |= stores | dict(zip(sums, found, strict=True))

    def _whole(self, expr: Expr) -> str:
        if expr.op in ("loop", "tabulate"):
            return self._loop(expr) if expr.op == "loop" else self._tabulate(expr)
        code, args = self.code, [self.known[arg] for arg in expr.args]
        match expr.op:
            case "table":
                return code.constants(expr.data[1].numbers)
            case "rows":
                return args[0]
            case "view" | "entry":
                return self._part(expr, *args)
        result = code.buffer(size_of(expr))
        match expr.op:
            case "stack":
                self.write(expr.args, result)
            case "call":
                self._call(expr, result)
            case "solved":
                code.copy(args[1], result, size_of(expr))
                elimination.solve(code, expr.data[1], args[0], result)
            case _:
                code.clear(result, size_of(expr))
                for array, moves in zip(args, expr.data[1], strict=True):
                    self._scatter(array, moves, result)
                if expr.op == "factored":
                    elimination.factor(code, expr.data[2], result)
        return result

    def _part(self, expr: Expr, array: str, first: str) -> str:
        """No place outside the array is read. A single entry there is NaN."""
        code, last = self.code, size_of(expr.args[0]) - max(size_of(expr), 1)
        ends = code.real("fcmp oge", first, "0.0"), code.real("fcmp olt", first, f"{last + 1}.0")
        within = code.assign(f"and i1 {ends[0]}, {ends[1]}")
        index = code.assign(f"fptosi double {code.pick(within, first, '0.0')} to i64")
        pointer = code.at(array, index)
        return pointer if expr.rank else code.pick(within, code.get(pointer), *code.number(np.nan))

    def _call(self, expr: Expr, output: str) -> None:
        code, kernel = self.code, expr.data[1]
        vectors = [arg for arg in expr.args if arg.rank]
        pointers, parameters = code.buffer(len(vectors)), code.buffer(len(expr.args))
        for i, vector in enumerate(vectors):
            code.put(code.at(pointers, i), self.known[vector], "ptr")
        self.write(expr.args[len(vectors) :], parameters)
        value, work = code.at(output, kernel.size), code.buffer(kernel.work)
        code.call(code.outside(kernel.address, kernel), [pointers, parameters, output, value, work])

    def _scatter(self, array: str, moves: Moves, result: str) -> None:
        code = self.code
        sources, targets = (
            code.constants(t.astype(np.int32)) for t in (moves.sources, moves.targets)
        )
        with code.counting(0, len(moves.sources)) as j:
            value = code.get(code.at(array, code.index_at(sources, j)))
            place = code.at(result, code.index_at(targets, j))
            code.put(place, code.real("fadd", code.get(place), value))

    def _tabulate(self, binder: Expr) -> str:
        [index], _, [body] = parts(binder)
        code, count, width = self.code, binder.data[3], max(size_of(body), 1)
        result = code.buffer(count * width)
        with code.counting(0, count) as i, code.when(code.unstopped()):
            inner = self.inner({index: code.assign(f"sitofp i64 {i} to double")})
            inner.write([body], code.at(result, code.whole("mul", i, width)))
        return result

    def _loop(self, loop: Expr) -> str:
        variables, starts, (going, *nexts) = parts(loop)
        code, pairs = self.code, list(zip(variables, nexts, strict=True))
        state = State(
            self, {z: self.known[s] for z, s in zip(variables, starts, strict=True)}, pairs
        )
        with code.repeating() as after:
            inner = state.opened(pairs)
            code.leave_unless(
                code.assign(f"and i1 {inner.holds(going)}, {code.unstopped()}"), after
            )
            state.assign(inner, pairs)
        self.known.update(zip(items(loop), state.current().values(), strict=True))
        return ""


class State:
    """The variables of a loop. An array is held by a pointer, so keeping or choosing one is free.

    An array that a pass makes has one buffer more than there are variables that may come to hold
    it, and is written to the first that none of them holds.
    """

    def __init__(self, outer: Scope, starts: Mapping[Expr, str], pairs: Pairs) -> None:
        self._outer, self._code = outer, outer.code
        self._cells = {z: self._code.cell(start, _kind(z)) for z, start in starts.items()}
        takers = defaultdict(list)
        for variable, value in pairs:
            for source in self._sources(value):
                takers[source].append(variable)
        self._holders: dict[Expr, list[Expr]] = {}
        for array in [e for e in takers if size_of(e) and not self._lasts(e)]:
            holders = list(dict.fromkeys(takers[array]))
            for holder in holders:  # the list grows as it is read
                holders += [z for z in dict.fromkeys(takers[holder]) if z not in holders]
            self._holders[array] = holders
        self._buffers = {
            array: [self._code.buffer(size_of(array)) for _ in range(len(holders) + 1)]
            for array, holders in self._holders.items()
        }

    def _lasts(self, array: Expr) -> bool:
        return array in self._cells or array in self._outer.known

    def _is_choice(self, value: Expr) -> bool:
        if value.op != "where" or self._lasts(value):
            return False
        return [bool(size_of(arg)) for arg in value.args] == [False, True, True]

    def _source(self, value: Expr) -> Expr:
        """What a call or an inner loop made is copied, since the next pass overwrites it."""
        is_borrowed = size_of(value) and not self._lasts(value) and phase_of(value) == Phase.wholes
        return nodes.copied(value, size_of(value)) if is_borrowed else value

    def _sources(self, value: Expr) -> Iterator[Expr]:
        if self._is_choice(value):
            yield value.args[0]
            for branch in value.args[1:]:
                yield from self._sources(branch)
        else:
            yield self._source(value)

    def needs(self, pairs: Pairs) -> list[Expr]:
        return [source for _, value in pairs for source in self._sources(value)]

    def current(self) -> dict[Expr, str]:
        return {z: self._code.get(cell, _kind(z)) for z, cell in self._cells.items()}

    def opened(self, pairs: Pairs) -> Scope:
        """The scope of a pass that may assign these pairs."""
        code, scope = self._code, Scope(self._code, self._outer.known | self.current())
        for array in dict.fromkeys(e for e in self.needs(pairs) if e in self._buffers):
            *others, free = self._buffers[array]
            for buffer in reversed(others):
                unheld = "true"
                for holder in self._holders[array]:
                    differs = code.assign(f"icmp ne ptr {buffer}, {scope.known[holder]}")
                    unheld = code.assign(f"and i1 {unheld}, {differs}")
                free = code.pick(unheld, buffer, free, "ptr")
            scope.targets[array] = free
        return scope

    def assign(self, scope: Scope, pairs: Pairs) -> None:
        def chosen(value: Expr) -> str:
            if not self._is_choice(value):
                return scope.known[self._source(value)]
            condition, yes, no = value.args
            return self._code.pick(scope.holds(condition), chosen(yes), chosen(no), "ptr")

        scope.compute(self.needs(pairs))
        for variable, value in pairs:
            self._code.put(self._cells[variable], chosen(value), _kind(variable))


def _kind(variable: Expr) -> str:
    return "ptr" if variable.rank else "double"


def read_row(code: Code, variables: Sequence[Expr], row: str) -> dict[Expr, str]:
    """Values that lie end to end. Arrays are copied, so that whole blocks of them may be read."""
    found, place = {}, 0
    for variable in variables:
        if size := size_of(variable):
            found[variable] = code.buffer(size)
            code.copy(code.at(row, place), found[variable], size)
        else:
            found[variable] = code.get(code.at(row, place))
        place += max(size, 1)
    return found
