"""Bounds hold every value that a formula takes in a box, and close in as the box does."""

import numpy as np
import pytest

from flowopt.backends.grouped import array_function
from flowopt.rules.bounds import Interval, boundable, bounds
from flowopt.rules.expression import symbol
from flowopt.rules.functions import FUNCTIONS, call, equal, where

a, b, *ENDS = (symbol("test", name) for name in ["a", "b", "a0", "b0", "a1", "b1"])
BOX = {a: Interval(*ENDS[0::2]), b: Interval(*ENDS[1::2])}
FORMULAS = {name: call(name, *(a, b)[: known.arity]) for name, known in FUNCTIONS.items()}
FORMULAS |= {f"power {p}": a**p for p in (2, 3, -1, -2, 0.5, -1.5)}
FORMULAS |= {
    "arithmetic": (a * b - 3 * a) / (b - 1) + a * a / -2,
    "varying power": abs(a) ** b,
    "whole power": a ** call("floor", b),
    "choice": where((a < b) & ~(a <= -1) | equal(call("floor", a), 2), a, -b),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_bounds_enclose_and_converge(name):
    formula, random = FORMULAS[name], np.random.default_rng(0)
    assert boundable([formula])
    extent = array_function(ENDS, bounds([formula], BOX)[0])
    value = array_function([a, b], [formula])
    low = random.normal(size=(2, 400)) * random.choice([0.5, 5], 400)
    width = 10 ** random.uniform(-2, 1.3, (2, 400))
    with np.errstate(all="ignore"):
        least, most = extent(np.vstack([low, low + width]))
        for share in [0, 1, *random.uniform(size=(30, 2, 400))]:
            found = value(low + share * width)[0]
            slack = 1e-12 * (1 + abs(found))
            assert ((least - slack <= found) & (found <= most + slack))[np.isfinite(found)].all()
        least, most = extent(np.vstack([low, low + 1e-9]))
        found = value(low)[0]
        assert np.median(((most - least) / (1 + abs(found)))[np.isfinite(found)]) < 1e-7
