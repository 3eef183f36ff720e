"""A rule written out entry by entry for its objective, in SymPy."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from flowopt.backends.lowering import Lowering
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.backends.tracing import Traced, entries, shape_of, shaped
from flowopt.deferred import sympy
from flowopt.errors import InputError
from flowopt.objectives.source import Source, variable
from flowopt.rules.equations import Line
from flowopt.rules.expression import MATRIX, ONE, Expr, Operand, add, constant, parts, symbol, walk
from flowopt.rules.language import x
from flowopt.rules.printing import latex_name, text_name
from flowopt.rules.rewriting import symbols, tree_size
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

if TYPE_CHECKING:
    from sympy import Expr as SympyExpr

# Past these limits SymPy takes minutes, and its result is too long to read.
_MOST_TERMS = 200_000
_LARGEST_SOLVE = 6  # unknowns: a determinant has n! terms
_LONGEST_REPEAT = 8  # rounds of an inner loop, each of which holds copies of the one before
_DEEPEST_CHOICE = 2  # levels of choices that stand in the tests of others


class _AsTyped(Source):
    """Without the rewriting that guards numerics against overflow."""

    @functools.cached_property
    def graph(self) -> Graph:
        assert self.formula is not None
        return Graph(self.formula, [variable(name) for name in self.names])


class Concrete(Lowering):
    """Position entries are the objective's variables, and v_x is the velocity of x.

    The rule is lowered to scalar expressions whose leaves stand for SymPy objects. A symbol is kept
    as its name until it is shown, so lowering alone seldom imports SymPy. Parameters stand as their
    values unless `keep_parameters`. An expression of more than `largest` terms is refused.
    """

    def __init__(
        self, system: SystemSpec, keep_parameters: bool = False, largest: int = _MOST_TERMS
    ) -> None:
        f = system.f.source.written_out
        if f.formula is None:
            raise InputError(f"{f.description} has no formula to write out")
        numbers = {} if keep_parameters else system.known_values()
        as_typed = _AsTyped(f.names, f.parameters, f.formula)
        super().__init__(as_typed, {s: constant(number) for s, number in numbers.items()})
        self.system, self._largest = system, largest
        self._meanings: dict[Expr, SympyExpr | str] = {}
        self.unknowns: dict[SympyExpr, SympyExpr] = {}  # of implicit equations: what each equals
        self._taken = set(f.names)
        variables = [f.symbols.get(name, name) for name in f.names]
        self.values[x] = self._from_sympy(variables, (f.n,))
        for state in system.states[1:]:
            self.values[state] = self.new_symbols(state.data[1], state.rank)

    def _standing_for(self, meaning: SympyExpr | str) -> Expr:
        leaf = symbol("entry", str(len(self._meanings)))
        self._meanings[leaf] = meaning
        return leaf

    def _meaning(self, leaf: Expr) -> SympyExpr:
        meaning = self._meanings[leaf]
        return sympy.Symbol(meaning) if isinstance(meaning, str) else meaning

    def name(self, leaf: Expr) -> str:
        """That of the symbol which a leaf stands for."""
        meaning = self._meanings[leaf]
        return meaning if isinstance(meaning, str) else str(meaning.name)

    def _from_sympy(self, found: Sequence[SympyExpr | str], shape: tuple[int, ...]) -> Traced:
        return shaped([self._standing_for(entry) for entry in found], shape)

    def new_symbols(self, name: str, rank: int) -> Traced:
        """A symbol for each entry of a value with this name, under names that are not yet taken."""
        variables = self.system.f.names
        wishes = [_entry_name(name, each) for each in variables] if rank else [name]
        made = []
        for wish in wishes:
            while wish in self._taken:  # the objective may have a variable called t, h or v_x
                wish += "_0"
            self._taken.add(wish)
            made.append(wish)
        return self._from_sympy(made, (len(variables),) * rank)

    def in_sympy(self, value: Traced) -> list[SympyExpr]:
        """The entries of a value that has been lowered already."""
        from flowopt.rules.bridge import to_sympy

        scalars = entries(value)
        if tree_size(scalars) > self._largest:
            raise InputError(f"written out, the rule passes the limit of {self._largest} terms")
        _refuse_nested_choices(scalars)
        return to_sympy(scalars, self._meaning)

    def _joined(self, values: Sequence[Traced]) -> list[SympyExpr]:
        return [entry for value in values for entry in self.in_sympy(value)]

    def declare(self, roots: Sequence[Expr]) -> None:
        """Name the symbols in these expressions that have no value yet."""
        for leaf in [*symbols(roots), *map(objective_parameter, self.objective.parameters)]:
            if leaf not in self.values:
                self.values[leaf] = self.new_symbols(leaf.data[1], leaf.rank)

    def sympy(self, roots: Sequence[Expr]) -> list[list[SympyExpr]]:
        """The entries of each expression."""
        self.declare(roots)
        return [self.in_sympy(found) for found in self(roots)]

    def rule(self) -> dict[SympyExpr, SympyExpr]:
        """For the symbol of each entry of each state, its rate or its next value."""
        states = chain.from_iterable(self.sympy(self.system.states))
        results = chain.from_iterable(self.sympy([*self.system.rule.values()]))
        return {s: self.unknowns.get(e, e) for s, e in zip(states, results, strict=True)}

    def lines(self) -> list[Line]:
        """The rule's equations, in which a named value or a new state is computed only once."""
        stated: dict[str, SympyExpr] = {}
        for expr, name in self._shared().items():
            [values] = self.sympy([expr])
            self.values[expr] = self.new_symbols(name, expr.rank)  # later lines use the name
            stated |= self._implicit_equations()
            names = [entry.name for entry in self.in_sympy(self.values[expr])]
            stated |= zip(names, values, strict=True)
        rule = self.rule()
        stated |= self._implicit_equations()
        for state, right in rule.items():
            stated.setdefault(state.name + self.system.suffix, right)
        return [sympy_line(name, right) for name, right in stated.items()]

    def _shared(self) -> dict[Expr, str]:
        """The values that get lines of their own, with their names, in the order of computing."""
        rule = self.system.rule
        order = [e for e in walk(rule.values()) if e.args and not e.loose and e.op != "item"]
        names = {e: e.data for e in order if e.op == "named" and e.rank != MATRIX}
        if isinstance(self.system, AlgorithmSpec):
            names |= {update: state.data[1] + "+" for state, update in rule.items()}
        return {expr: names[expr] for expr in order if expr in names}

    def _implicit_equations(self) -> dict[str, SympyExpr]:
        return {unknown.name: right for unknown, right in self.unknowns.items()}

    def factor(self, matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """By cofactors, which needs no choice of pivots."""
        n = len(matrix)
        if n > _LARGEST_SOLVE:
            raise InputError(f"a linear solve is written out for at most {_LARGEST_SOLVE} unknowns")

        @functools.cache
        def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expr:
            if not rows:
                return ONE
            terms = []
            for place, column in enumerate(columns):
                rest = minor(rows[1:], columns[:place] + columns[place + 1 :])
                terms.append((-1) ** place * matrix[rows[0], column] * rest)
            return add(*terms)

        every = tuple(range(n))
        others = [every[:i] + every[i + 1 :] for i in every]
        cofactors = [(-1) ** (i + j) * minor(others[j], others[i]) for i, j in np.ndindex(n, n)]
        return lambda right: (shaped(cofactors, (n, n)) @ right) / minor(every, every)

    def mean(self, integrand: Callable[[Operand], Traced]) -> Traced:
        s = sympy.Dummy("s")
        sample = integrand(self._standing_for(s))
        integrals = [unit_integral(entry, s) for entry in self.in_sympy(sample)]
        return self._from_sympy(integrals, shape_of(sample))

    def binder(self, expr: Expr) -> Traced | list[Traced]:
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

    def _exponential(self, expr: Expr, duration: Expr, starts: Sequence[Traced]) -> list[Traced]:
        """The flow map of ż = Jz + b, from the exponential of the matrix [[J, b], [0, 0]]."""
        probes = [
            self._from_sympy([sympy.Dummy() for _ in entries(start)], shape_of(start))
            for start in starts
        ]
        rates = self.body(expr)(*probes)
        z, field = sympy.Matrix(self._joined(probes)), sympy.Matrix(self._joined(rates))
        first = sympy.Matrix([*self._joined(starts), 1])
        slope = field.jacobian(z).expand()
        affine = slope.row_join((field - slope * z).expand()).col_join(sympy.zeros(1, len(z) + 1))
        if any(part.degree() > 2 for part, _ in slope.charpoly().factor_list()[1]):
            raise InputError("exp(hJ) is written out only if J's eigenvalues solve quadratics")
        [span] = self.in_sympy(duration)
        time = sympy.Dummy(positive=True)
        moved = (affine * time).exp().applyfunc(lambda entry: sympy.expand(_real_form(entry)))
        ends = iter((moved * first).subs(time, span))
        return [
            self._from_sympy([next(ends) for _ in entries(start)], shape_of(start))
            for start in starts
        ]


def _entry_name(name: str, variable: str) -> str:
    """For the variable y: x gives y, v gives v_y, and v+ gives v_y+."""
    stem = name.removesuffix("+")
    mark = name[len(stem) :]
    return variable + mark if stem == "x" else f"{stem}_{variable}{mark}"


def _refuse_nested_choices(roots: Sequence[Expr]) -> None:
    """SymPy lists every case of a choice that stands in another's test, in exponential time."""
    depths: dict[Expr, int] = {}
    for expr in walk(roots):
        below = [depths[arg] for arg in expr.args]
        if expr.op == "where":
            below[0] += 1  # its test
        depths[expr] = max(below, default=0)
        if depths[expr] > _DEEPEST_CHOICE:
            raise InputError(
                "written out, the rule's choices depend on earlier ones beyond the limit of "
                f"{_DEEPEST_CHOICE} levels; print the rule in vector notation"
            )


def unit_integral(integrand: SympyExpr, s: SympyExpr) -> SympyExpr:
    """Over 0 ≤ s ≤ 1: in closed form for a polynomial, and otherwise left standing."""
    if integrand.is_polynomial(s):
        return sympy.Poly(integrand, s).integrate().eval(1)
    return sympy.Integral(integrand, (s, 0, 1))


def _real_form(entry: SympyExpr) -> SympyExpr:
    return sympy.re(sympy.expand_complex(entry)) if entry.has(sympy.I) else entry


def sympy_line(name: str, expr: SympyExpr) -> Line:
    """The equation name = expr."""
    expr = sympy.sympify(expr)
    spelled = {s: sympy.Symbol(text_name(s.name)) for s in expr.free_symbols}
    plain = sympy.sstr(expr.xreplace(spelled)).replace("**", "^")
    typeset = sympy.latex(expr, symbol_names={s: latex_name(s.name) for s in expr.free_symbols})
    return Line(f"{text_name(name)} = {plain}", f"{latex_name(name)} = {typeset}")


def with_step(algorithm: AlgorithmSpec) -> Concrete:
    """The step is named first, so that its name is the same in every view."""
    concrete = Concrete(algorithm)
    concrete.declare([algorithm.step])
    return concrete
