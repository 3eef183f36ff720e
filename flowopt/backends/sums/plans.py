"""The value and the gradient of a structure, each as a few loops."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from flowopt.arrays import Array, Indices
from flowopt.backends.sums.structure import IndexedSum, Matrix, Structure, is_level
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, Expr, add, is_zero, multiply, symbol, walk
from flowopt.rules.functions import equal, where
from flowopt.rules.gradients import gradient, sparse_jacobian
from flowopt.rules.rewriting import substitute_all

# (derivatives, the formula that they are of, its variables) → the same in a safer form
Finish = Callable[[list[Expr], Expr, Sequence[Expr]], list[Expr]]

OUTPUT = -1  # in place of the number of a vector
_MOST_FUSED = 32  # results of one loop; more would not fit in the registers


@dataclass(frozen=True, eq=False)
class Loop:
    """For each j < count, at once or in any order. It may use the sums of earlier loops."""

    count: int
    gathered: Mapping[Expr, tuple[int, Indices]]  # symbol ← vector[numbers[j]]
    columns: Mapping[Expr, Array]  # symbol ← column[j]
    sums: Mapping[Expr, Expr] = field(default_factory=dict)  # symbol ← Σ expression, or a level
    scatters: Sequence[tuple[Indices, Expr]] = ()  # output[numbers[j]] += expression
    products: Mapping[Expr, tuple[int, Matrix]] = field(default_factory=dict)  # ← row j · vector
    spreads: Sequence[tuple[int, Matrix, Expr]] = ()  # output[start:] += expression · row j
    # The lower triangle of expression · (row j of one)ᵀ (row j of the other) joins the output.
    grams: Sequence[tuple[Matrix, Matrix, Expr]] = ()

    @property
    def results(self) -> list[Expr]:
        """All its expressions: those of the sums, the scatters, the spreads and the grams."""
        return [*self.sums.values(), *(amount for _, amount in self.scatters), *self.weights]

    @property
    def weights(self) -> list[Expr]:
        """The expressions of the spreads and the grams."""
        return [spread[2] for spread in self.spreads] + [gram[2] for gram in self.grams]


@dataclass(frozen=True, eq=False)
class Plan:
    """The output starts at zero. Vector 0 is x, and the directions follow it."""

    fixed: Mapping[Expr, tuple[int, int]]  # symbol ← vector[number]
    loops: Sequence[Loop]
    value: Expr  # f, or its derivative along the directions, once the loops have run
    size: int = 0  # of the output
    additions: Sequence[tuple[int, Expr]] = ()  # output[number] += expression, after the loops
    closing: Sequence[Loop] = ()  # after the additions; these may gather from the `OUTPUT`
    scratch: int = 0  # further numbers after the output, which are dropped in the end
    pattern: Indices | None = None  # where grams go: the `hessians.key` of each number of output


def unchanged(entries: list[Expr], formula: Expr, variables: Sequence[Expr]) -> list[Expr]:
    return entries


def value_plan(structure: Structure, order: int = 0, finish: Finish = unchanged) -> Plan:
    """f, differentiated along `order` directions."""
    planner = Planner(structure, order, finish)
    return planner.plan([planner.forward(each) for each in planner.sums], 0, [])


def gradient_plan(structure: Structure, order: int = 0, finish: Finish = unchanged) -> Plan:
    """The gradient of that as the output, with the value beside it."""
    planner = Planner(structure, order, finish)
    loops = planner.backward()
    additions = [(number, planner.adjoint(leaf)) for leaf, number in structure.variables.items()]
    return planner.plan(loops, structure.n, additions)


class Planner:
    """Differentiates a structure along directions, and then backward through its sums."""

    def __init__(self, structure: Structure, order: int, finish: Finish) -> None:
        self.finish, self.value, self.sums = finish, structure.value, list(structure.sums)
        self.fixed = {leaf: (0, number) for leaf, number in structure.variables.items()}
        self.gathered = {s: {leaf: (0, at) for leaf, at in s.gathered.items()} for s in self.sums}
        self.products = {s: {leaf: (0, A) for leaf, A in s.products.items()} for s in self.sums}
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
        for each in self._summed():
            own = {leaf: self.fresh() for leaf in (*each.gathered, *each.products)}
            [term] = differentiate([each.term], tangents | own)
            self._origins.setdefault(term, self._origins[each.term])
            derived = replace(each, total=self.fresh(), term=term)
            more = {own[leaf]: (vector, at) for leaf, at in each.gathered.items()}
            self.gathered[derived], tangents[each.total] = self.gathered[each] | more, derived.total
            along = {own[leaf]: (vector, matrix) for leaf, matrix in each.products.items()}
            self.products[derived] = self.products[each] | along
            self.sums.append(derived)
        origin, [self.value] = self._origins[self.value], differentiate([self.value], tangents)
        self._origins.setdefault(self.value, origin)

    def _summed(self) -> list[IndexedSum]:
        """The sums that have derivatives."""
        return [each for each in self.sums if not is_level(each.total)]

    def _moving(self, each: IndexedSum | None) -> list[Expr]:
        """The leaves of a term, or of the value, that change with x."""
        known = {s.total for s in self._summed()}
        if each:
            known.update(each.gathered, each.products)
        order = walk([each.term if each else self.value])
        return [leaf for leaf in order if leaf in known or leaf in self._variables]

    def loop(self, each: IndexedSum) -> Loop:
        """Over the tables of a sum, with nothing to do yet."""
        return Loop(each.count, self.gathered[each], each.columns, products=self.products[each])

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
            (leaves[i], leaves[j]): weighted(weight, entry)
            for (i, j), entry in zip(pairs, found, strict=True)
        }

    def adjoint(self, leaf: Expr) -> Expr:
        """The slope of f in a variable or a total, once `backward` has passed all its uses."""
        return add(*self._shares[leaf])

    def forward(self, each: IndexedSum) -> Loop:
        [term] = self._finished(each, [each.term])
        return replace(self.loop(each), sums={each.total: term})

    def _has_limit(self, each: IndexedSum) -> bool:
        """Whether the gradient would be mended if each sum had one term: for ‖x‖^1.5, not ‖x‖."""
        small, origin = self.value, self._origins[self.value]
        for inner in reversed(self.sums):
            small, origin = substitute_all([small, origin], {inner.total: inner.term})
        totals = {inner.total for inner in self.sums}
        leaves = [leaf for leaf in self._moving(each) if leaf not in totals]
        return is_mended(self.finish, small, origin, leaves)

    def backward(self) -> list[Loop]:
        loops = [self.forward(each) for each in self.sums]
        for leaf, slope in self.slopes(None).items():
            self._shares[leaf].append(slope)
        for each in reversed(self._summed()):
            weight, sums, scatters, spreads = self.adjoint(each.total), {}, [], []
            times = weighted if is_steep(weight) and self._has_limit(each) else multiply
            for leaf, slope in self.slopes(each).items():
                if leaf in each.gathered:
                    scatters.append((each.gathered[leaf], times(weight, slope)))
                elif leaf in each.products:
                    spreads.append((0, each.products[leaf], times(weight, slope)))
                else:
                    sums[total := self.fresh()] = slope
                    self._shares[leaf].append(times(weight, total))
            loops.append(replace(self.loop(each), sums=sums, scatters=scatters, spreads=spreads))
        return loops

    def plan(
        self,
        loops: Sequence[Loop],
        size: int,
        additions: Sequence[tuple[int, Expr]],
        value: Expr | None = None,
        closing: Sequence[Loop] = (),
    ) -> Plan:
        if value is None:
            [value] = self._finished(None, [self.value])
        additions = [(number, entry) for number, entry in additions if not is_zero(entry)]
        last = [result for loop in closing for result in loop.results]
        needed = _needed(loops, [value, *(entry for _, entry in additions), *last])
        return Plan(self.fixed, _fused(needed), value, size, additions, closing)


def is_mended(finish: Finish, formula: Expr, origin: Expr, leaves: Sequence[Expr]) -> bool:
    """Whether the gradient of a formula has a limit at a point where the chain rule fails."""
    plain = gradient(formula, leaves)
    return finish(plain, origin, leaves) != plain


def is_steep(expr: Expr) -> bool:
    """Whether it may be infinite at a finite point."""
    return any(part.op in ("div", "pow") for part in walk([expr]))


def weighted(weight: Expr, slope: Expr) -> Expr:
    """A power of a sum of squares may have an infinite slope just where each square has none."""
    return where(equal(slope, 0), 0, weight * slope) if is_steep(weight) else weight * slope


def _needed(loops: Sequence[Loop], results: Sequence[Expr]) -> list[Loop]:
    """Without the sums and the tables that nothing uses."""
    used, kept = set(walk(results)), []
    for whole in reversed(loops):
        loop = replace(
            whole,
            sums={total: term for total, term in whole.sums.items() if total in used},
            scatters=[(places, entry) for places, entry in whole.scatters if not is_zero(entry)],
        )
        if reads := set(walk(loop.results)):
            used |= reads
            gathered = {leaf: at for leaf, at in loop.gathered.items() if leaf in reads}
            products = {leaf: rows for leaf, rows in loop.products.items() if leaf in reads}
            kept.append(replace(loop, gathered=gathered, products=products))
    return kept[::-1]


def _fused(loops: Sequence[Loop]) -> list[Loop]:
    """Each loop joins the first earlier one of its length that it need not wait for."""
    fused: list[Loop] = []
    for loop in loops:
        reads = set(walk(loop.results))
        waits = [i + 1 for i, earlier in enumerate(fused) if not reads.isdisjoint(earlier.sums)]
        for i in range(max(waits, default=0), len(fused)):
            if (other := fused[i]).count == loop.count and len(other.results) < _MOST_FUSED:
                fused[i] = Loop(
                    loop.count,
                    {**other.gathered, **loop.gathered},
                    {**other.columns, **loop.columns},
                    {**other.sums, **loop.sums},
                    [*other.scatters, *loop.scatters],
                    {**other.products, **loop.products},
                    [*other.spreads, *loop.spreads],
                    [*other.grams, *loop.grams],
                )
                break
        else:
            fused.append(loop)
    return fused
