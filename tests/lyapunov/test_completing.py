"""Squares that are completed exactly, against eigenvalues and values at points."""

import math
from fractions import Fraction

import numpy as np

from flowopt.lyapunov.proving.algebra.completing import less_squares
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial

X, Y, Z = UNKNOWNS = [Polynomial.of(1, ((i, 1),)) for i in range(3)]


def value(polynomial, at):
    return sum(c * math.prod(at[i] ** n for i, n in m) for m, c in polynomial.terms.items())


def test_a_curved_valley_leaves_its_least_value():
    assert less_squares((X - 1) ** 2 + (Y - X**2) ** 2 * 100 + Z**2 - 3).number == -3


def test_nothing_is_left_of_a_quadratic_form_just_when_it_is_semidefinite():
    random, seen = np.random.default_rng(0), set()
    for _ in range(100):
        half = random.integers(-2, 3, (3, 3))
        matrix = half @ half.T - np.diag(random.integers(0, 2, 3))
        form = Polynomial.sum(
            UNKNOWNS[i] * UNKNOWNS[j] * int(entry) for (i, j), entry in np.ndenumerate(matrix)
        )
        is_semidefinite = np.linalg.eigvalsh(matrix)[0] > -1e-9
        assert (not less_squares(form)) == is_semidefinite, matrix
        seen.add(is_semidefinite)
    assert len(seen) == 2


def test_what_is_left_is_nowhere_above_the_target():
    random = np.random.default_rng(1)
    inverse = Polynomial.of(1, ((0, -1),))
    terms = [X, Y, Z, X**2, Y**2, Z**2, X * Y, X**2 * Y, X**4, X * Z**2, Y**3, inverse]
    for _ in range(200):
        chosen = random.choice(len(terms), 5, replace=False)
        target = Polynomial.sum(terms[i] * int(random.integers(-2, 6)) for i in chosen)
        left = less_squares(target)
        for point in random.integers(-20, 20, (5, 3)).tolist():
            at = [Fraction(2 * entry + 1, 8) for entry in point]
            assert value(left, at) <= value(target, at)
