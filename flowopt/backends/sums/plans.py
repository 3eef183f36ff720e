"""The value, gradient and Hessian of a structure, each as a few loops."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.sums.structure import IndexedSum, Structure
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, ZERO, Expr, add, is_zero, symbol, walk
from flowopt.rules.functions import equal, where
from flowopt.rules.gradients import gradient, sparse_jacobian

# (derivatives, the formula that they are of, its variables) → the same in a safer form
Finish = Callable[[list[Expr], Expr, Sequence[Expr]], list[Expr]]


@dataclass(frozen=True, eq=False)
class Loop:
    """For each j < count, at once or in any order. It may use the sums of earlier loops."""

    count: int
    gathered: Mapping[Expr, tuple[int, Indices]]  # symbol ← vector[numbers[j]]
    columns: Mapping[Expr, Array]  # symbol ← column[j]
    sums: Mapping[Expr, Expr] = field(default_factory=dict)  # symbol ← Σ expression
    scatters: Sequence[tuple[Indices, Expr]] = ()  # output[numbers[j]] += expression


@dataclass(frozen=True, eq=False)
class Plan:
    """The output starts at zero. Vector 0 is x, and the directions follow it."""

    fixed: Mapping[Expr, tuple[int, int]]  # symbol ← vector[number]
    loops: Sequence[Loop]
    value: Expr  # f, or its derivative along the directions, once the loops have run
    size: int = 0  # of the output
    additions: Sequence[tuple[int, Expr]] = ()  # output[number] += expression, after the loops


@dataclass(frozen=True, eq=False)
class HessianPlan:
    """With the totals counted as further variables, numbered from n.

    The output holds the entries of a symmetric K at (`rows`, `columns`), on and below its diagonal.
    If no total is among those, K is the Hessian. Otherwise a dense G follows, with a row for each
    sum: its slopes in the variables and in earlier totals. With J = dS/dx from G by forward
    substitution, and P the identity stacked on J, the Hessian is PᵀKP.
    """

    plan: Plan
    rows: Indices
    columns: Indices
    couples: bool  # whether G follows


def _unchanged(derivatives: list[Expr], *_: object) -> list[Expr]:
    return derivatives


def value_plan(structure: Structure, order: int = 0, finish: Finish = _unchanged) -> Plan:
    """f, differentiated along `order` directions."""
    planner = _Planner(structure, order, finish)
    return planner.plan([planner.forward(each) for each in planner.sums], 0, [])


def gradient_plan(structure: Structure, order: int = 0, finish: Finish = _unchanged) -> Plan:
    """The gradient of that as the output, with the value beside it."""
    planner = _Planner(structure, order, finish)
    loops = planner.backward()
    additions = [(number, planner.adjoint(leaf)) for leaf, number in structure.variables.items()]
    return planner.plan(loops, structure.n, additions)


def hessian_plan(structure: Structure, finish: Finish = _unchanged) -> HessianPlan:
    planner, n = _Planner(structure, 0, finish), structure.n
    width = n + len(structure.sums)
    numbers = {**structure.variables, **{s.total: n + i for i, s in enumerate(structure.sums)}}
    loops = [
        Loop(each.count, each.gathered, each.columns, each.sums) for each in planner.backward()
    ]

    # Each second derivative, as (the sum that it is in, its place or places in K, its value).
    entries: list[tuple[IndexedSum | None, Indices, Expr]] = []
    for each in (None, *structure.sums):
        places = {**numbers, **(each.gathered if each else {})}
        for (a, b), entry in planner.bends(each).items():
            first, second = np.asarray(places[a]), np.asarray(places[b])
            keys = np.maximum(first, second) * width + np.minimum(first, second)
            entries.append((each, keys, entry))
    pattern = np.unique(np.concatenate([np.ravel(keys) for _, keys, _ in entries] or [[]]))
    rows, columns = np.divmod(pattern.astype(np.intp), width)
    outputs = [(each, np.searchsorted(pattern, keys), entry) for each, keys, entry in entries]
    couples = bool(np.any(rows >= n))
    for i, each in enumerate(structure.sums if couples else ()):
        places = {**numbers, **each.gathered}
        for leaf, slope in planner.slopes(each).items():
            outputs.append((each, len(pattern) + i * width + np.asarray(places[leaf]), slope))

    additions = [(int(place), entry) for each, place, entry in outputs if each is None]
    for each in structure.sums:
        own = [(place, entry) for owner, place, entry in outputs if owner is each]
        sums = {planner.fresh(): (int(place), entry) for place, entry in own if not place.ndim}
        additions += [(place, total) for total, (place, _) in sums.items()]
        scatters = [(place, entry) for place, entry in own if place.ndim]
        totals = {total: entry for total, (_, entry) in sums.items()}
        loops.append(Loop(each.count, planner.gathered[each], each.columns, totals, scatters))
    size = len(pattern) + couples * len(structure.sums) * width
    return HessianPlan(planner.plan(loops, size, additions, ZERO), rows, columns, couples)


class _Planner:
    """Differentiates a structure along directions, and then backward through its sums."""

    def __init__(self, structure: Structure, order: int, finish: Finish) -> None:
        self.finish, self.value, self.sums = finish, structure.value, list(structure.sums)
        self.fixed = {leaf: (0, number) for leaf, number in structure.variables.items()}
        self.gathered = {s: {leaf: (0, at) for leaf, at in s.gathered.items()} for s in self.sums}
        self._variables, self._names = structure.variables, 0
        self._shares: dict[Expr, list[Expr]] = defaultdict(list)
        self._origins = {self.value: self.value} | {each.term: each.term for each in self.sums}
        for vector in range(1, order + 1):
            self._along(vector)

    def fresh(self) -> Expr:
        self._names += 1
        return symbol("partial", str(self._names))

    def _along(self, vector: int) -> None:
        tangents = {leaf: symbol("tangent", f"{vector}.{i}") for leaf, i in self._variables.items()}
        self.fixed |= {tangents[leaf]: (vector, i) for leaf, i in self._variables.items()}
        for each in list(self.sums):
            own = {leaf: symbol("tangent", f"{vector}:{leaf.data[1]}") for leaf in each.gathered}
            [term] = differentiate([each.term], tangents | own)
            self._origins.setdefault(term, self._origins[each.term])
            derived = IndexedSum(self.fresh(), term, each.count, each.gathered, each.columns)
            more = {own[leaf]: (vector, at) for leaf, at in each.gathered.items()}
            self.gathered[derived], tangents[each.total] = self.gathered[each] | more, derived.total
            self.sums.append(derived)
        origin, [self.value] = self._origins[self.value], differentiate([self.value], tangents)
        self._origins.setdefault(self.value, origin)

    def _moving(self, each: IndexedSum | None) -> list[Expr]:
        """The leaves of a term, or of the value, that change with x."""
        known = {*self._variables, *(s.total for s in self.sums), *(each.gathered if each else ())}
        return [leaf for leaf in walk([each.term if each else self.value]) if leaf in known]

    def _finished(self, each: IndexedSum | None, derivatives: list[Expr]) -> list[Expr]:
        origin = self._origins[each.term if each else self.value]
        return self.finish(derivatives, origin, self._moving(each))

    def slopes(self, each: IndexedSum | None) -> dict[Expr, Expr]:
        leaves = self._moving(each)
        found = self._finished(each, gradient(each.term if each else self.value, leaves))
        return {
            leaf: slope for leaf, slope in zip(leaves, found, strict=True) if not is_zero(slope)
        }

    def bends(self, each: IndexedSum | None) -> dict[tuple[Expr, Expr], Expr]:
        """Second derivatives, each pair once, times the weight of the sum in f."""
        leaves = self._moving(each)
        rows = sparse_jacobian(gradient(each.term if each else self.value, leaves), leaves)
        pairs = [(i, j) for i, row in enumerate(rows) for j in row if j <= i]
        found = self._finished(each, [rows[i][j] for i, j in pairs])
        weight = self.adjoint(each.total) if each else ONE
        return {
            (leaves[i], leaves[j]): _weighted(weight, entry)
            for (i, j), entry in zip(pairs, found, strict=True)
        }

    def adjoint(self, leaf: Expr) -> Expr:
        """The slope of f in a variable or a total, once `backward` has passed all its uses."""
        return add(*self._shares[leaf])

    def forward(self, each: IndexedSum) -> Loop:
        [term] = self._finished(each, [each.term])
        return Loop(each.count, self.gathered[each], each.columns, {each.total: term})

    def backward(self) -> list[Loop]:
        loops = [self.forward(each) for each in self.sums]
        for leaf, slope in self.slopes(None).items():
            self._shares[leaf].append(slope)
        for each in reversed(self.sums):
            weight, sums, scatters = self.adjoint(each.total), {}, []
            for leaf, slope in self.slopes(each).items():
                if leaf in each.gathered:
                    scatters.append((each.gathered[leaf], _weighted(weight, slope)))
                else:
                    sums[total := self.fresh()] = slope
                    self._shares[leaf].append(_weighted(weight, total))
            loops.append(Loop(each.count, self.gathered[each], each.columns, sums, scatters))
        return loops

    def plan(
        self,
        loops: Sequence[Loop],
        size: int,
        additions: Sequence[tuple[int, Expr]],
        value: Expr | None = None,
    ) -> Plan:
        if value is None:
            [value] = self._finished(None, [self.value])
        additions = [(number, entry) for number, entry in additions if not is_zero(entry)]
        needed = _needed(loops, [value, *(entry for _, entry in additions)])
        return Plan(self.fixed, _fused(needed), value, size, additions)


def _weighted(weight: Expr, slope: Expr) -> Expr:
    """A root of a sum of squares has an infinite slope just where each square has none."""
    is_steep = any(part.op in ("div", "pow") for part in walk([weight]))
    return where(equal(slope, 0), 0, weight * slope) if is_steep else weight * slope


def _needed(loops: Sequence[Loop], results: Sequence[Expr]) -> list[Loop]:
    """Without the sums that nothing uses."""
    used, kept = set(walk(results)), []
    for loop in reversed(loops):
        sums = {total: term for total, term in loop.sums.items() if total in used}
        scatters = [(places, entry) for places, entry in loop.scatters if not is_zero(entry)]
        if sums or scatters:
            used.update(walk([*sums.values(), *(entry for _, entry in scatters)]))
            kept.append(Loop(loop.count, loop.gathered, loop.columns, sums, scatters))
    return kept[::-1]


def _fused(loops: Sequence[Loop]) -> list[Loop]:
    """Each loop joins the first earlier one over the same tables that it need not wait for."""
    fused: list[Loop] = []
    for loop in loops:
        reads = set(walk([*loop.sums.values(), *(entry for _, entry in loop.scatters)]))
        waits = [i + 1 for i, earlier in enumerate(fused) if not reads.isdisjoint(earlier.sums)]
        for i in range(max(waits, default=0), len(fused)):
            if (other := fused[i]).columns is loop.columns:
                gathered, sums = {**other.gathered, **loop.gathered}, {**other.sums, **loop.sums}
                scatters = [*other.scatters, *loop.scatters]
                fused[i] = Loop(loop.count, gathered, loop.columns, sums, scatters)
                break
        else:
            fused.append(loop)
    return fused
