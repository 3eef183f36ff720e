"""One elimination serves fractions, long decimals and SymPy expressions."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy

from flowopt.elimination import echelon, solved


def matrix(rows, number=int):
    return np.array([[number(entry) for entry in row] for row in rows], dtype=object)


@pytest.mark.parametrize("number", [int, Fraction, Decimal, sympy.Integer])
def test_a_system_is_solved_past_a_zero_pivot_and_a_singular_one_is_not(number):
    right = matrix([[1], [2]], number)
    found = solved(matrix([[0, 2], [4, 2]], number), right)
    assert (4 * found).tolist() == [[1], [2]]
    assert not any(isinstance(entry, float) for entry in found.flat)
    assert solved(matrix([[1, 2], [2, 4]], number), right) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_echelon_form_is_that_of_sympy(seed):
    random = np.random.default_rng(seed)
    given = random.integers(-2, 3, (5, 3)) @ random.integers(-1, 2, (3, 6))
    rows, pivots = echelon(given)
    expected, columns = sympy.Matrix(given).rref()
    assert tuple(pivots) == columns
    assert sympy.Matrix(rows) == expected[: len(columns), :]
