"""The weighted mean of a product in closed form.

The product is written at x + δ as a polynomial in its own subexpressions, in δ and in waves
exp(cδ), whose means the kernel knows. A sum inside it stays whole, so nothing of f is multiplied
out. The result is the product itself plus corrections, with coefficients that do not depend on x.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction

from flowopt.objectives.weighting.axes import Axes, independent
from flowopt.objectives.weighting.kernels import ExactKernel
from flowopt.objectives.weighting.polynomials import (
    IMAGINARY,
    Monomial,
    NoClosedFormError,
    Polynomial,
    Ring,
)
from flowopt.rules.expression import ONE, ZERO, Expr, add, is_zero, walk
from flowopt.rules.functions import call, exp, log

_HIGHEST_POWER = 100  # of one factor; the work grows as its square
_HIGHEST_WITH_WAVE = 24  # of δ times a wave, whose moment is a formula that grows with it
_HALF = Fraction(1, 2)
# f(θ + d) = f(θ) even(d) + sign partner(θ) odd(d), as (partner, sign, whether circular).
_ADDITION = {
    "sin": ("cos", 1, True),
    "cos": ("sin", -1, True),
    "sinh": ("cosh", 1, False),
    "cosh": ("sinh", 1, False),
}


def product_mean(product: Expr, axes: Axes, kernel: ExactKernel) -> Expr:
    """Raises NoClosedFormError if there is none."""
    return _Product(axes, kernel).mean(product)


class _Product:
    """The mean of one product.

    Its generators are ("part", e) and ("constant", e) for subexpressions with and without
    variables, ("offset", axis), ("wave", axis, rate, circular) and ("moment", e).
    """

    def __init__(self, axes: Axes, kernel: ExactKernel) -> None:
        self.axes, self.kernel, self.ring = axes, kernel, Ring()
        self._shifted: dict[Expr, Polynomial] = {}
        self._moments: dict[Monomial, Polynomial] = {}

    def mean(self, product: Expr) -> Expr:
        ring = self.ring
        means, own = [], []  # of each group of factors; and the factors themselves, at x
        for group in independent(self.factors(product), lambda factor: self.axes.of[factor[0]]):
            shifted = [(self.shifted(base), power) for base, power in group]
            own += [ring.power(self.unshifted(base), power) for base, power in shifted]
            if len(shifted) == 1:
                means.append(self.mean_of_power(*shifted[0]))
            else:
                powers = [ring.power(base, power) for base, power in shifted]
                means.append(self.expected(ring.product(*powers)))
        [(lead, scale)] = ring.product(*own).items()

        coefficients: defaultdict[Expr, list[Expr]] = defaultdict(list, {product: []})
        for monomial, number in ring.product(*means).items():
            if ring.only(monomial, "part", "constant") == lead:
                coefficients[product].append(number / scale * self.spelled(monomial, "moment"))
            else:
                coefficient = number * self.spelled(monomial, "constant", "moment")
                coefficients[self.spelled(monomial, "part")].append(coefficient)
        return add(*(add(*terms) * part for part, terms in coefficients.items()))

    def spelled(self, monomial: Monomial, *kinds: str) -> Expr:
        """The product of its generators of these kinds, as an expression."""
        chosen = self.ring.only(monomial, *kinds)
        return math.prod((self.ring.meaning[g][1] ** power for g, power in chosen), start=ONE)

    def factors(self, product: Expr) -> list[tuple[Expr, int]]:
        """Each with its power."""
        found, pending = [], [(product, 1)]
        while pending:
            expr, power = pending.pop()
            if expr.op == "mul":
                pending += [(arg, power) for arg in reversed(expr.args)]
            elif _is_whole_power(expr):
                pending.append((expr.args[0], power * expr.args[1].data))
            elif power > _HIGHEST_POWER:
                raise NoClosedFormError
            else:
                found.append((expr, power))
        return found

    def shifted(self, root: Expr) -> Polynomial:
        """The expression at x + δ."""
        ring, known = self.ring, self._shifted

        def settled(expr: Expr) -> bool:
            compound = expr.op in ("add", "neg", "mul", "div") or _is_whole_power(expr)
            if expr not in known and not (compound and self.axes.of[expr]):
                known[expr] = self.elementary(expr) if self.axes.of[expr] else self.constant(expr)
            return expr in known

        for expr in walk([root], settled):
            args = [known[arg] for arg in expr.args]
            if expr.op == "add":
                plain = ring.scaled(-1, ring.sum(*map(self.unshifted, args)))
                known[expr] = ring.sum(ring.generator("part", expr), *args, plain)
            elif expr.op == "neg":
                known[expr] = ring.scaled(-1, args[0])
            elif expr.op == "pow":
                known[expr] = ring.power(args[0], expr.args[1].data)
            elif expr.op == "div":
                bottom = expr.args[1]
                inverse = self.growing(1 / bottom, -self.exponent(bottom))
                known[expr] = ring.product(args[0], inverse)
            else:
                known[expr] = ring.product(*args)
        return known[root]

    def unshifted(self, polynomial: Polynomial) -> Polynomial:
        """At δ = 0."""
        ring, terms = self.ring, []
        for monomial, number in polynomial.items():
            if not ring.only(monomial, "offset"):
                terms.append({ring.only(monomial, "i", "part", "constant"): number})
        return ring.sum(*terms)

    def constant(self, expr: Expr) -> Polynomial:
        if expr.op == "const":
            return {(): Fraction(expr.data)} if expr.data else {}
        return self.ring.generator("constant", expr)

    def elementary(self, expr: Expr) -> Polynomial:
        """A variable, an exponential or a wave at x + δ."""
        ring, itself = self.ring, self.ring.generator("part", expr)
        if expr.op == "symbol":
            return ring.sum(itself, ring.generator("offset", *self.axes.of[expr]))
        if expr.op == "expm1":
            grown = self.growing(exp(expr.args[0]), expr.args[0])
            return ring.sum(itself, grown, ring.scaled(-1, self.unshifted(grown)))
        if expr.op not in _ADDITION:
            return self.growing(expr, self.exponent(expr))
        partner, sign, circular = _ADDITION[expr.op]
        ahead, back = (self.wave(angle, circular) for angle in (expr.args[0], -expr.args[0]))
        odd = ring.sum(ahead, ring.scaled(-1, back))
        if circular:
            odd = ring.product(odd, {IMAGINARY: Fraction(-1)})
        other = ring.scaled(sign, ring.generator("part", call(partner, expr.args[0])))
        both = ring.product(itself, ring.sum(ahead, back)), ring.product(other, odd)
        return ring.scaled(_HALF, ring.sum(*both))

    def exponent(self, expr: Expr) -> Expr:
        """The θ for which the expression is a constant times exp(θ)."""
        args = expr.args
        if not self.axes.of[expr]:
            return ZERO
        match expr.op:
            case "exp":
                return args[0]
            case "neg":
                return self.exponent(args[0])
            case "sqrt":
                return self.exponent(args[0]) / 2
            case "mul":
                return self.exponent(args[0]) + self.exponent(args[1])
            case "pow" if not self.axes.of[args[1]]:
                return args[1] * self.exponent(args[0])
            case "pow" if not self.axes.of[args[0]]:
                return log(args[0]) * args[1]
        raise NoClosedFormError

    def growing(self, expr: Expr, exponent: Expr) -> Polynomial:
        """A constant times exp(exponent), at x + δ."""
        if is_zero(exponent):
            return self.constant(expr)
        return self.ring.product(self.ring.generator("part", expr), self.wave(exponent, False))

    def wave(self, affine: Expr, circular: bool) -> Polynomial:
        """exp(cδ), or exp(icδ) if circular, where c is the slope of the affine expression."""
        powers = []
        for axis, slope in self.axes.slopes(affine).items():
            multiple, rate = _rational_factor(slope)
            if multiple:
                powers.append((self.ring.number("wave", axis, rate, circular), multiple))
        return {tuple(sorted(powers)): Fraction(1)}

    def moved(self, monomial: Monomial) -> dict[int, Monomial]:
        """The offsets and waves in a monomial, by axis."""
        found: dict[int, Monomial] = {}
        for pair in self.ring.only(monomial, "offset", "wave"):
            axis = self.ring.meaning[pair[0]][1]
            found[axis] = (*found.get(axis, ()), pair)
        return found

    def mean_of_power(self, base: Polynomial, power: int) -> Polynomial:
        """By the binomial theorem over independent summands, which is linear in their number."""
        ring = self.ring
        total: list[Polynomial] = [{(): Fraction(1)}, *[{}] * power]  # the mean of each power
        for group in independent(base.items(), lambda term: self.moved(term[0])):
            own = [self.expected(raised) for raised in ring.powers(dict(group), power)]
            total = [self.binomial(total, own, m) for m in range(power + 1)]
        return total[power]

    def binomial(self, first: list[Polynomial], second: list[Polynomial], m: int) -> Polynomial:
        """The mean of (a + b)^m, from those of the powers of independent a and b."""
        ring = self.ring
        products = (ring.product(first[m - j], second[j]) for j in range(m + 1))
        return ring.sum(*(ring.scaled(math.comb(m, j), term) for j, term in enumerate(products)))

    def expected(self, polynomial: Polynomial) -> Polynomial:
        """The mean over δ."""
        ring, terms = self.ring, []
        for monomial, number in polynomial.items():
            moments = [self.moment(*moved) for moved in self.moved(monomial).items()]
            if all(moments):
                still = ring.only(monomial, "i", "part", "constant")
                terms.append(ring.product({still: number}, *moments))
        return ring.sum(*terms)

    def moment(self, axis: int, moved: Monomial) -> Polynomial:
        """The mean of δ^m exp(cδ) along one axis."""
        if moved not in self._moments:
            ring, width = self.ring, self.axes.widths[axis]
            m = sum(power for _, power in ring.only(moved, "offset"))
            scale = ring.power(ring.generator("moment", width), m)
            if waves := ring.only(moved, "wave"):
                self._moments[moved] = ring.product(scale, self.wave_moment(m, waves, width))
            else:
                self._moments[moved] = ring.scaled(0 if m % 2 else self.kernel.moment(m), scale)
        return self._moments[moved]

    def wave_moment(self, m: int, waves: Monomial, width: Expr) -> Polynomial:
        """With c reflected into one quadrant, so that conjugate terms cancel exactly."""
        if m > _HIGHEST_WITH_WAVE:
            raise NoClosedFormError
        ring, z, signs = self.ring, [], []
        for circular in (False, True):
            rates = [(c, ring.meaning[g][2]) for g, c in waves if ring.meaning[g][3] == circular]
            signs.append(-1 if rates and rates[0][0] < 0 else 1)
            z.append(add(*(signs[-1] * c * rate for c, rate in rates)) * width)
        real, imaginary = (
            {} if is_zero(part) else ring.generator("moment", part)
            for part in self.kernel.wave_moment(m, (z[0], z[1]))
        )
        imaginary = ring.product({IMAGINARY: Fraction(signs[0] * signs[1])}, imaginary)
        return ring.scaled(signs[0] ** m, ring.sum(real, imaginary))


def _is_whole_power(expr: Expr) -> bool:
    return expr.op == "pow" and isinstance(expr.args[1].data, int) and expr.args[1].data > 0


def _rational_factor(expr: Expr) -> tuple[Fraction, Expr]:
    if expr.op == "const":
        return Fraction(expr.data), ONE
    if expr.op == "neg":
        number, rest = _rational_factor(expr.args[0])
        return -number, rest
    if expr.op == "mul" and expr.args[0].op == "const":
        return Fraction(expr.args[0].data), expr.args[1]
    return Fraction(1), expr
