"""Rules in vector notation as polynomials in inner products, for every f and dimension."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence

from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.proving.algebra.classes import FunctionClass as FunctionClass
from flowopt.lyapunov.proving.algebra.classes import Sample, combined, form
from flowopt.lyapunov.proving.algebra.classes import Vector as Vector
from flowopt.lyapunov.proving.algebra.classes import Word as Word
from flowopt.lyapunov.proving.algebra.forms import FREE, KEEPS_SIGN, NONNEGATIVE, POSITIVE, Forms
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.lyapunov.proving.algebra.ranges import Ranges
from flowopt.lyapunov.proving.algebra.work import Budget
from flowopt.rules import Expr, diag, hess, x
from flowopt.rules.expression import SCALAR, walk
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import substitute

_ONE = Polynomial.of(1)


def _joined(word: Word, matrices: Iterable[int]) -> Word:
    """With the matrices applied in turn. One cancels its inverse."""
    for matrix in matrices:
        word = word[:-1] if len(word) > 1 and word[-1] == -matrix else (*word, matrix)
    return word


def _is_symmetric(matrix: Expr) -> bool:
    if matrix.op != "array":
        return matrix.op == "diag"
    rows = matrix.data[1]
    return rows == tuple(zip(*rows, strict=True))


class Gram(Forms):
    """Forms in which vectors enter through their inner products."""

    def __init__(
        self,
        ranges: Ranges,
        budget: Budget,
        cases: Mapping[Expr, bool] | None = None,
        coarse: bool = False,
    ) -> None:
        super().__init__(ranges, budget, cases, coarse)
        self.pairs: dict[int, tuple[Word, Word]] = {}  # the unknowns that are inner products
        self.remote: set[Polynomial] = set()  # facts about gradients that the claim does not use
        self._class = FunctionClass()
        self._labels: dict[Hashable, int] = {}
        self._hessians: set[int] = set()
        self._vectors: dict[Expr, Vector] = {}
        self._points: dict[Hashable, Vector] = {}
        self._values: dict[Hashable, Polynomial] = {}
        self._solved: dict[Word, Vector] = {}

    def suppose(
        self, known: FunctionClass, roots: Sequence[Expr], equations: Mapping[Expr, Expr]
    ) -> None:
        """Take in the class of f, the implicit equations, and the discrete gradients in `roots`."""
        self._class = known
        if known.stationary:
            self._vectors[x] = self._basic("x - x*") | self.vector(X_STAR)
            self._values[self._place(self.vector(X_STAR))] = self.scalar(F_STAR)
        for unknown, equal in equations.items():
            if unknown.rank:
                self._eliminate(unknown, equal)
            else:
                self.zero.append(self.scalar(unknown - equal))
        for expr in walk([*roots, *equations.values()]):
            if expr.op == "mean" and not expr.loose:
                self._mean_value(expr)

    def vector_glossary(self) -> tuple[list[Hashable], Mapping[Expr, Vector], FunctionClass]:
        """For showing a proof: the key of each label from 1, the form of each rule, the class."""
        return list(self._labels), self._vectors, self._class

    def _eliminate(self, unknown: Expr, equal: Expr) -> None:
        """Solve an implicit equation for its vector, if the coefficient of that is not zero."""
        [word], residual = self.vector(unknown), self._resolved(self.vector(unknown - equal))
        pivot = residual.pop(word, Polynomial())
        if abs(self.sign(pivot)) == POSITIVE:
            step = {word: combined([(-self.reciprocal(pivot), residual)])}
            self._solved = {w: self._resolved(u, step) for w, u in self._solved.items()} | step

    def _resolved(self, vector: Vector, solved: Mapping[Word, Vector] | None = None) -> Vector:
        solved = self._solved if solved is None else solved
        return combined([(c, solved.get(word, {word: _ONE})) for word, c in vector.items()])

    def _mean_value(self, mean: Expr) -> None:
        """f(b) = f(a) + ⟨the mean of ∇f from a to b, b − a⟩."""
        s, body = mean.args
        if body.op != "f" or body.data != ("gradient", ()) or len(body.args) > 1:
            return
        path = body.args[0]
        for expr in walk([path], lambda e: s not in e.loose or e is s):
            moving = sum(s in arg.loose for arg in expr.args)
            if expr.op not in ("add", "neg") and (expr.op, moving) != ("mul", 1):
                return
        a, b = (self.vector(substitute(path, {s: end})) for end in (0, 1))
        rise = self.inner(self.vector(mean), combined([(1, b), (-1, a)]))
        start = self._value(a)
        self._values.setdefault(self._place(b), start + rise)

    def _label(self, key: Hashable) -> int:
        return self._labels.setdefault(key, len(self._labels) + 1)

    def _basic(self, key: Hashable) -> Vector:
        return {(self._label(key),): _ONE}

    def _place(self, at: Vector) -> Hashable:
        key = frozenset(at.items())
        self._points[key] = at
        return key

    def _value(self, at: Vector) -> Polynomial:
        if (place := self._place(at)) not in self._values:
            gap = self.unknown(("f", place), NONNEGATIVE if self._class.least else FREE)
            self._values[place] = gap + self.scalar(F_STAR)
        return self._values[place]

    def _gradient(self, at: Vector) -> Vector:
        if self._class.stationary and at == self.vector(X_STAR):
            return {}
        return self._basic(("gradient", self._place(at)))

    def _scalar(self, expr: Expr) -> Polynomial:
        if expr.op == "dot":
            left, right = map(self.vector, expr.args)
            if self._coarse and left == right and len(left) > 1:
                return self.unknown(expr, NONNEGATIVE)
            return self.inner(left, right)
        if expr.op == "f" and expr.data == ("value", ()) and len(expr.args) == 1:
            return self._value(self.vector(expr.args[0]))
        return super()._scalar(expr)

    def inner(self, left: Vector, right: Vector) -> Polynomial:
        pairs = itertools.product(self._resolved(left).items(), self._resolved(right).items())
        return Polynomial.sum(c * d * self.product(a, b) for (a, c), (b, d) in pairs)

    def product(self, a: Word, b: Word) -> Polynomial:
        """The unknown ⟨a, b⟩. Its key has the two vectors at its ends, and the matrices between."""
        self.budget.spend()
        word = (*_joined(a, reversed(b[1:])), b[0])
        word, half = min(word, word[::-1]), len(word) // 2
        mirrored = word == word[::-1]
        known = ("inner", word) in self._numbers
        found = self.unknown(
            ("inner", word), NONNEGATIVE if mirrored and len(word) % 2 == 0 else FREE
        )
        if known:
            return found
        self.pairs[self._numbers["inner", word]] = word[:half], word[: half - 1 : -1]
        if mirrored and len(word) % 2 and abs(word[half]) in self._hessians:
            self._note_curvature(found, word[:half], inverted=word[half] < 0)
        return found

    def _note_curvature(self, bend: Polynomial, u: Word, inverted: bool) -> None:
        """What the class says of ⟨u, Hu⟩ or of ⟨u, H⁻¹u⟩, where H is a Hessian."""
        mu, L, square = self._class.mu, self._class.L, self.product(u, u)
        if inverted:
            if self._class.is_convex:
                self.know(bend, "convexity")
            return
        if mu is not None:
            self.know(bend - square * form(self, mu), "least curvature")
        if L is not None:
            self.know(square * form(self, L) - bend, "smoothness")

    def vector(self, expr: Expr) -> Vector:
        if expr not in self._vectors:
            self.budget.spend()
            self._vectors[expr] = self._vector(expr)
        return self._vectors[expr]

    def _vector(self, expr: Expr) -> Vector:
        args = expr.args
        match expr.op:
            case "const" if expr.data == 0:
                return {}
            case "named":
                return self.vector(args[0])
            case "add" | "neg":
                return combined([(-1 if expr.op == "neg" else 1, self.vector(a)) for a in args])
            case "mul" if args[0].rank == SCALAR:
                return combined([(self.scalar(args[0]), self.vector(args[1]))])
            case "div" if args[1].rank == SCALAR:
                return combined([(self.reciprocal_of(args[1]), self.vector(args[0]))])
            case "div" if args[0].rank:
                return self._applied(diag(args[1]), args[0], -1) or self._basic(expr)
            case "where" if args[0].rank == SCALAR:
                return self.vector(args[1 if self.holds(args[0]) else 2])
            case "matmul":
                return self._applied(args[0], args[1], 1) or self._basic(expr)
            case "solve":
                return self._applied(args[0].args[0], args[1], -1) or self._basic(expr)
            case "f" if expr.data == ("gradient", ()) and len(args) < 3:
                _, at, directions, _ = term_parts(expr)
                if directions:
                    return self._applied(hess(at), directions[0], 1)
                return self._gradient(self.vector(at))
            case op if op in KEEPS_SIGN:
                found = self._basic(expr)
                self.know(self.inner(found, self.vector(args[0])), f"{op} keeps signs")
                return found
        return self._basic(expr)

    def _applied(self, matrix: Expr, to: Expr, power: int) -> Vector:
        """Empty unless the matrix is known to be symmetric."""
        if matrix.op == "f" and matrix.data == ("hessian", ()) and len(matrix.args) == 1:
            label = self._label(("hessian", self._place(self.vector(matrix.args[0]))))
            self._hessians.add(label)
        elif _is_symmetric(matrix):
            label = self._label(matrix)
        else:
            return {}
        return {_joined(word, [power * label]): c for word, c in self.vector(to).items()}

    def interpolate(self) -> None:
        """Add the inequalities of the class between every two points at which f is used."""
        least, used = self.scalar(F_STAR), len(self._labels)
        samples = [
            Sample(at, self._gradient(at), self._value(at) - least)
            for at in list(self._points.values())
        ]
        for label, fact in self._class.inequalities(self, samples):
            self.know(fact, label)
            words = (word for z in fact.unknowns for word in self.pairs.get(z, ()))
            if any(word[0] > used for word in words):
                self.remote.add(fact)

    def is_coefficient(self, of: Polynomial) -> bool:
        """Whether it has no inner product and no value of f."""
        values = (height.unknowns for height in self._values.values())
        return of.unknowns.isdisjoint(set(self.pairs).union(*values))
