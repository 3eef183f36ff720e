"""Recognising a polynomial as a weight times squares, so that its sign can be seen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from flowopt.deferred import sympy
from flowopt.lyapunov.proving.algebra.forms import POSITIVE
from flowopt.lyapunov.proving.algebra.gram import Gram, Word
from flowopt.lyapunov.showing.glossary import Glossary
from flowopt.rules import Expr, dot
from flowopt.rules.expression import ONE

_MOST_TERMS = 400  # SymPy cannot be stopped, and a longer polynomial takes seconds to factor

Matrix: TypeAlias = "dict[Word, dict[Word, sympy.Expr]]"


class Square(NamedTuple):
    """weight × body ≥ 0. The weight is a form in the time and the parameters."""

    weight: sympy.Expr
    body: Expr


class Squarer:
    """`limits` are forms in the time and the parameters that are known to be ≥ 0."""

    def __init__(self, glossary: Glossary, limits: Sequence[sympy.Expr]) -> None:
        self.glossary, self.limits = glossary, limits
        pairs = glossary.forms.pairs if isinstance(glossary.forms, Gram) else {}
        self._pairs = {glossary.unknown(number): pair for number, pair in pairs.items()}

    def square(self, form: sympy.Expr) -> Square | None:
        """None unless each of its factors is plainly ≥ 0."""
        if len(sympy.Add.make_args(form)) > _MOST_TERMS:
            return None
        glossary = self.glossary
        weight, factors = _factors(form)
        body = ONE
        for factor, power in factors:
            side = self._side(factor)
            if glossary.is_coefficient(factor) and (side or power % 2 == 0):
                weight *= factor**power
            elif (lengths := self._one_length(factor)) is not None:
                weight, body = weight * lengths.weight**power, body * lengths.body**power
            elif side or power % 2 == 0:
                scale, base = sympy.expand(glossary.spelled((side or 1) * factor)).primitive()
                weight *= ((side or 1) * scale) ** power
                body *= glossary.rule(base) ** power
            else:
                return None
        return Square(weight, body) if self.is_nonnegative(weight) else None

    def is_nonnegative(self, weight: sympy.Expr) -> bool:
        number, factors = _factors(weight)
        return bool(number * sympy.prod(self._side(f) for f, power in factors if power % 2) > 0)

    def _side(self, factor: sympy.Expr) -> int:
        """1 or −1 if it plainly keeps that sign, and else 0."""
        glossary, sides = self.glossary, set()
        for limit in self.limits:
            if (ratio := sympy.cancel(factor / limit)).is_number:
                return 1 if ratio > 0 else -1
        for term in sympy.Add.make_args(factor):
            number, monomial = term.as_coeff_Mul()
            odd = [z for z, power in monomial.as_powers_dict().items() if z != 1 and power % 2]
            is_square = all(glossary.forms.signs[glossary.numbers[z]] for z in odd)
            sides.add(int(sympy.sign(number)) if is_square else 0)
        return sides.pop() if len(sides) == 1 else 0

    def _never_vanishes(self, form: sympy.Expr) -> bool:
        signs, numbers = self.glossary.forms.signs, self.glossary.numbers

        def is_strict(term: sympy.Expr) -> bool:
            return all(signs[numbers[z]] == POSITIVE for z in term.free_symbols)

        return all(
            factor not in self.limits
            and self._side(factor)
            and any(map(is_strict, sympy.Add.make_args(factor)))
            and all(not sympy.cancel(factor / limit).is_number for limit in self.limits)
            for factor, _ in _factors(form)[1]
        )

    def _one_length(self, factor: sympy.Expr) -> Square | None:
        """An irreducible factor as a number, of either sign, times ‖a sum of vectors‖²."""
        matrix = self._matrix(factor)
        pivot = next((u for u in matrix or {} if matrix and matrix[u][u]), None)
        if matrix is None or pivot is None:
            return None
        found, _, rest = self._eliminated(matrix, pivot)
        return found if not rest and found.weight.is_number else None

    def lengths(self, form: sympy.Expr) -> list[Square] | None:
        """A quadratic form in vectors as few squared lengths, by completing the square."""
        matrix, found = self._matrix(sympy.expand(form)), []
        while matrix:
            trials = (self._eliminated(matrix, u) for u in matrix if matrix[u][u])
            sound = [
                (square, rest)
                for square, divisor, rest in trials
                if self.is_nonnegative(square.weight) and self._never_vanishes(divisor)
            ]
            if not sound:
                return None
            square, matrix = min(sound, key=lambda trial: len(str(trial[0])))
            found.append(square)
        return None if matrix is None else found

    def _matrix(self, form: sympy.Expr) -> Matrix | None:
        """None unless each term has just one inner product."""
        present = [z for z in self._pairs if z in form.free_symbols]
        words = sorted({word for z in present for word in self._pairs[z]})
        matrix = {u: dict.fromkeys(words, sympy.S.Zero) for u in words}
        for term in sympy.Add.make_args(form):
            weight, product = term.as_independent(*present, as_Add=False)
            if product not in self._pairs:
                return None
            u, w = self._pairs[product]
            matrix[u][w] += weight / 2
            matrix[w][u] += weight / 2
        return matrix

    def _eliminated(self, matrix: Matrix, pivot: Word) -> tuple[Square, sympy.Expr, Matrix]:
        """The square that takes in one vector, what that divides by, and the rest."""
        row = {u: sympy.cancel(entry / matrix[pivot][pivot]) for u, entry in matrix[pivot].items()}
        divisor = sympy.lcm_list([sympy.denom(c) for c in row.values()]).primitive()[1]
        spelled = {u: self.glossary.spelled(sympy.cancel(c * divisor)) for u, c in row.items() if c}
        scale = sympy.S.One
        if len(spelled) > 1:  # the first vector gets no number of its own
            scale = sympy.factor(next(iter(spelled.values()))).as_coeff_Mul()[0]
        vector = self.glossary.vector({u: c / scale for u, c in spelled.items()})
        weight = sympy.cancel(matrix[pivot][pivot] * scale**2 / divisor**2)
        left = {
            u: {w: sympy.cancel(matrix[u][w] - matrix[pivot][u] * row[w]) for w in matrix}
            for u in matrix
        }
        kept = [u for u in left if any(left[u].values())]
        rest = {u: {w: left[u][w] for w in kept} for u in kept}
        return Square(weight, dot(vector, vector)), divisor, rest


def _factors(form: sympy.Expr) -> tuple[sympy.Expr, list[tuple[sympy.Expr, int]]]:
    """Its number, and its irreducible factors with their powers, which may be negative."""
    if form.is_number:
        return form, []
    number, above, below = sympy.factor_list(sympy.together(form), frac=True)
    return number, [*above, *((factor, -power) for factor, power in below)]
