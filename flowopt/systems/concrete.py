"""A rule written out entry by entry for its objective, in SymPy."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from flowopt.backends.lowering import Lowering
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.backends.tracing import entries, shaped
from flowopt.errors import InputError
from flowopt.objectives.source import Source, variable
from flowopt.rules.bridge import to_sympy
from flowopt.rules.equations import Line
from flowopt.rules.expression import MATRIX, ONE, Expr, add, constant, parts, symbol, walk
from flowopt.rules.language import x
from flowopt.rules.printing import latex_name, text_name
from flowopt.rules.rewriting import symbols, tree_size
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

_LARGEST_SOLVE, _LONGEST_REPEAT, _DEEPEST_CHOICE = 6, 8, 2


class _AsTyped(Source):
    """Without the rewriting that guards numerics against overflow."""

    @functools.cached_property
    def graph(self) -> Graph:
        assert self.formula is not None
        return Graph(self.formula, [variable(name) for name in self.names])


class Concrete(Lowering):
    """Position entries are the objective's variables, and v_x is the velocity of x.

    Parameters stand as their values unless `keep_parameters`.
    """

    def __init__(
        self, system: SystemSpec, keep_parameters: bool = False, largest: int = 200_000
    ) -> None:
        f = system.f
        if f.formula is None:
            raise InputError(f"{f.source.description} has no formula to write out")
        numbers = {} if keep_parameters else system.known_values()
        as_typed = _AsTyped(f.names, f.parameters, f.formula)
        super().__init__(as_typed, {s: constant(number) for s, number in numbers.items()})
        self.system, self._largest = system, largest
        self.meaning: dict[Expr, Any] = {}
        self.unknowns: dict[Any, Any] = {}  # of implicit equations, each with what it equals
        self._taken = set(f.names)
        self.values[x] = shaped(
            [self._standing_for(s) for s in map(f.source.sympy_symbol, f.names)], (f.n,)
        )
        for state in system.states[1:]:
            self.values[state] = self.new_symbols(state.data[1], state.rank)

    def _standing_for(self, meaning: Any) -> Expr:
        leaf = symbol("entry", str(len(self.meaning)))
        self.meaning[leaf] = meaning
        return leaf

    def new_symbols(self, name: str, rank: int) -> Any:
        names = self.system.f.names
        stem, mark = (name[:-1], "+") if name.endswith("+") else (name, "")
        wishes = [(n if stem == "x" else f"{stem}_{n}") + mark for n in names] if rank else [name]
        leaves = []
        for wish in wishes:
            while wish in self._taken:  # the objective may have a variable called t, h or v_x
                wish += "_0"
            self._taken.add(wish)
            leaves.append(self._standing_for(sympy.Symbol(wish)))
        return shaped(leaves, (len(names),) * rank)

    def sympy(self, roots: Sequence[Expr]) -> list[list[Any]]:
        """The entries of each expression."""
        for leaf in [*symbols(roots), *map(objective_parameter, self.objective.parameters)]:
            if leaf not in self.values:
                self.values[leaf] = self.new_symbols(leaf.data[1], leaf.rank)
        return [self.in_sympy(found) for found in self(roots)]

    def in_sympy(self, value: Any) -> list[Any]:
        if tree_size(entries(value)) > self._largest:
            raise InputError(f"written out, the rule passes the limit of {self._largest} terms")
        _refuse_nested_choices(entries(value))
        return to_sympy(entries(value), self.meaning.__getitem__)

    def _from_sympy(self, found: Sequence[Any], like: Any) -> Any:
        return shaped([self._standing_for(entry) for entry in found], np.shape(like))

    def rule(self) -> dict[Any, Any]:
        states = [s for group in self.sympy(self.system.states) for s in group]
        results = [e for group in self.sympy([*self.system.rule.values()]) for e in group]
        return {s: self.unknowns.get(e, e) for s, e in zip(states, results, strict=True)}

    def lines(self) -> list[Line]:
        """The rule's equations, in which a named value or a new state is computed only once."""
        rule, suffix = self.system.rule, self.system.suffix
        order = [e for e in walk(rule.values()) if e.args and not e.loose and e.op != "item"]
        names = {e: e.data for e in order if e.op == "named" and e.rank != MATRIX}
        if suffix == "+":
            names |= {e: s.data[1] + suffix for s, e in rule.items()}
        found: dict[str, Any] = {}
        for expr in (e for e in order if e in names):
            [values] = self.sympy([expr])
            self.values[expr] = self.new_symbols(names[expr], expr.rank)
            found |= {z.name: e for z, e in self.unknowns.items()}
            found |= zip((z.name for z in self.in_sympy(self.values[expr])), values, strict=True)
        stated = {s.name + suffix: e for s, e in self.rule().items()}
        found |= {z.name: e for z, e in self.unknowns.items()}
        return [sympy_line(name, e) for name, e in (found | stated | found).items()]

    def factor(self, matrix: Any) -> Callable[[Any], Any]:
        """By cofactors, which needs no choice of pivots."""
        n = len(matrix)
        if n > _LARGEST_SOLVE:
            raise InputError(f"a linear solve is written out for at most {_LARGEST_SOLVE} unknowns")

        @functools.cache
        def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expr:
            terms = (
                (-1) ** i * matrix[rows[0], j] * minor(rows[1:], columns[:i] + columns[i + 1 :])
                for i, j in enumerate(columns)
            )
            return add(*terms) if rows else ONE

        every = tuple(range(n))
        others = [every[:i] + every[i + 1 :] for i in every]
        cofactors = [(-1) ** (i + j) * minor(others[j], others[i]) for i, j in np.ndindex(n, n)]
        return lambda right: (shaped(cofactors, (n, n)) @ right) / minor(every, every)

    def mean(self, integrand: Callable[[Any], Any]) -> Any:
        s = sympy.Dummy("s")
        sample = integrand(self._standing_for(s))
        return self._from_sympy([unit_integral(e, s) for e in self.in_sympy(sample)], sample)

    def binder(self, expr: Expr) -> Any:
        variables, outside, _ = parts(expr)
        given = [self.values[arg] for arg in outside]
        if expr.op == "root":
            unknowns = [self.new_symbols(z.data[1], z.rank) for z in variables]
            for z, body in zip(unknowns, self.body(expr)(*unknowns), strict=True):
                self.unknowns.update(zip(self.in_sympy(z), self.in_sympy(body), strict=True))
            return unknowns
        if expr.op == "evolve" and expr.data[2]:
            return self._exponential(expr, given[0], given[1:])
        if expr.op == "repeat" and given[0].op == "const" and given[0].data <= _LONGEST_REPEAT:
            state = given[1:]
            for _ in range(int(given[0].data)):
                state = self.body(expr)(*state)
            return state
        if expr.op in ("evolve", "repeat"):
            what = "the flow map of a nonlinear flow" if expr.op == "evolve" else "an inner loop"
            raise InputError(f"{what} has no closed form; print the rule in vector notation")
        return super().binder(expr)

    def _exponential(self, expr: Expr, duration: Expr, starts: Sequence[Any]) -> list[Any]:
        probes = [self._from_sympy([sympy.Dummy() for _ in entries(s)], s) for s in starts]
        z, field, first = (
            sympy.Matrix([e for part in group for e in self.in_sympy(part)])
            for group in (probes, self.body(expr)(*probes), starts)
        )
        slope = field.jacobian(z).expand()
        affine = slope.row_join((field - slope * z).expand()).col_join(sympy.zeros(1, len(z) + 1))
        if any(part.degree() > 2 for part, _ in slope.charpoly().factor_list()[1]):
            raise InputError("exp(hJ) is written out only if J's eigenvalues solve quadratics")
        [span], time = self.in_sympy(duration), sympy.Dummy(positive=True)
        moved = (affine * time).exp().applyfunc(lambda e: sympy.expand(_real_form(e)))
        ends = iter((moved * first.col_join(sympy.ones(1, 1))).subs(time, span))
        return [self._from_sympy([next(ends) for _ in entries(s)], s) for s in starts]


def _refuse_nested_choices(roots: Sequence[Expr]) -> None:
    """SymPy lists every case of a choice that stands in another's test, in exponential time."""
    depths: dict[Expr, int] = {}
    for expr in walk(roots):
        below = [depths[arg] for arg in expr.args]
        depths[expr] = max(below[0] + 1, *below) if expr.op == "where" else max(below, default=0)
        if depths[expr] > _DEEPEST_CHOICE:
            raise InputError(
                "written out, the rule's choices depend on earlier ones beyond the limit of "
                f"{_DEEPEST_CHOICE} levels; print the rule in vector notation"
            )


def unit_integral(integrand: Any, s: Any) -> Any:
    """Over 0 ≤ s ≤ 1: in closed form for a polynomial, and otherwise left standing."""
    if integrand.is_polynomial(s):
        return sympy.Poly(integrand, s).integrate().eval(1)
    return sympy.Integral(integrand, (s, 0, 1))


def _real_form(entry: Any) -> Any:
    return sympy.re(sympy.expand_complex(entry)) if entry.has(sympy.I) else entry


def sympy_line(name: str, expr: Any) -> Line:
    expr = sympy.sympify(expr)
    spelled = {s: sympy.Symbol(text_name(s.name)) for s in expr.free_symbols}
    plain = sympy.sstr(expr.xreplace(spelled)).replace("**", "^")
    typeset = sympy.latex(expr, symbol_names={s: latex_name(s.name) for s in expr.free_symbols})
    return Line(f"{text_name(name)} = {plain}", f"{latex_name(name)} = {typeset}")


def with_step(algorithm: AlgorithmSpec) -> Concrete:
    """The step is named first, so that its name is the same in every view."""
    concrete = Concrete(algorithm)
    concrete.sympy([algorithm.step])
    return concrete
