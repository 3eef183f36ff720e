"""The functions on the lanes against mpmath, at each vector width and without FMA."""

import dataclasses
import functools
import math

import mpmath
import numpy as np
import pytest

import flowopt as fo
from flowopt.backends.llvm import jit, program
from flowopt.backends.machine import Machine, Table
from flowopt.faces import spec_of
from flowopt.rules.expression import FALSE, SCALAR, ZERO, node, symbol

RANDOM = np.random.default_rng(0)
TINY = [5e-324, 1e-310, 2.0**-1022, 1e-200, 1e-17, 1e-9]


def spread(low, high, count=300):
    return 10 ** RANDOM.uniform(low, high, count)


def both_signs(*groups):
    return np.hstack([*groups, *(-np.asarray(group) for group in groups)])


def beside(points):
    return np.hstack([points, np.nextafter(points, -np.inf), np.nextafter(points, np.inf)])


def quarter_turns():
    """Every multiple of π/2 in the fast range that a double comes closest to, and some others."""
    with mpmath.workprec(200):
        exact = [mpmath.pi * k / 2 for k in range(1, 42_000)]
        nearest = sorted(exact, key=lambda angle: abs(angle - float(angle)) / angle)[:60]
        return beside([float(angle) for angle in [*exact[:20], *exact[::700], *nearest]])


ANGLES = both_signs(
    RANDOM.uniform(0, 7, 300),
    spread(-8, 5),
    spread(5, 308, 40),
    quarter_turns(),
    beside([65536.0]),
    TINY,
)
POWERS = both_signs(
    RANDOM.uniform(0, 750, 300), spread(-9, 1), [709.78, 709.79, 745.1, 1e300], TINY
)
CASES = {
    "sin": (mpmath.sin, ANGLES),
    "cos": (mpmath.cos, ANGLES),
    "sinc": (mpmath.sinc, ANGLES),
    "exp": (mpmath.exp, POWERS),
    "log": (
        mpmath.log,
        np.hstack(
            [spread(-323, 308), 1 + both_signs(spread(-15, -0.1)), beside([2**0.5, 0.5**0.5]), TINY]
        ),
    ),
    "log1p": (mpmath.log1p, np.hstack([spread(-20, 308), both_signs(spread(-18, -0.001), TINY)])),
    "softplus": (lambda u: mpmath.log1p(mpmath.exp(u)), POWERS[abs(POWERS) < 1e300]),
}
INF, NAN = math.inf, math.nan
SPECIAL = {
    "sin": [(0.0, 0.0), (-0.0, -0.0), (INF, NAN), (-INF, NAN)],
    "cos": [(0.0, 1), (-0.0, 1), (INF, NAN), (-INF, NAN)],
    "sinc": [(0.0, 1), (-0.0, 1)],
    "exp": [(0.0, 1), (-0.0, 1), (INF, INF), (-INF, 0.0)],
    "log": [(0.0, -INF), (-0.0, -INF), (1, 0.0), (INF, INF), (-INF, NAN), (-5e-324, NAN)],
    "log1p": [(0.0, 0.0), (-1, -INF), (-2, NAN), (INF, INF), (-INF, NAN)],
    "softplus": [(INF, INF), (-INF, 0.0), (1e300, 1e300), (-1e300, 0.0)],
}


@pytest.fixture(params=["2", "4", "8", "no FMA"])
def _target(request, monkeypatch):
    monkeypatch.setenv("FLOWOPT_VECTOR_WIDTH", request.param if request.param.isdigit() else "2")
    if request.param == "no FMA":
        if "+sse2" not in jit.target().features:
            pytest.skip("only x86 has processors without it")
        plain = dataclasses.replace(jit.target(), cpu="x86-64", features="+sse2,-fma,-avx")
        monkeypatch.setattr(jit, "_target", lambda wish: plain)


def on_lanes(name, arguments):
    u, y = symbol("slot", "u"), symbol("slot", "y")
    call = node("logaddexp", (u, ZERO), SCALAR) if name == "softplus" else node(name, (u,), SCALAR)
    table = Table((y, u), 1, len(arguments))
    table.fill({u: arguments})
    machine = Machine(table.slots, FALSE, (), ((y, call),))
    program.NativeProgram(machine, spec_of(fo.Objective("x")).source).run(table.rows)
    return table[y]


@functools.cache
def nearest_doubles(name):
    function, arguments = CASES[name]
    with mpmath.workprec(120):
        return np.array([float(function(mpmath.mpf(u))) for u in arguments])


@pytest.mark.usefixtures("_target")
@pytest.mark.parametrize("name", CASES)
def test_within_a_few_ulp(name):
    found, exact = on_lanes(name, CASES[name][1]), nearest_doubles(name)
    finite = np.isfinite(exact)
    np.testing.assert_array_equal(found[~finite], exact[~finite])
    ulps = abs(found[finite] - exact[finite]) / np.spacing(abs(exact[finite]))
    assert ulps.max() <= (3 if name in ("sinc", "softplus") else 2), CASES[name][1][finite][
        ulps.argmax()
    ]


@pytest.mark.usefixtures("_target")
@pytest.mark.parametrize("name", CASES)
def test_zeros_infinities_and_nan(name):
    arguments, expected = np.array([*SPECIAL[name], (NAN, NAN)]).T
    found = on_lanes(name, arguments)
    np.testing.assert_array_equal(found, expected)


def test_the_sine_keeps_the_sign_of_zero():
    np.testing.assert_array_equal(np.signbit(on_lanes("sin", [0.0, -0.0])), [False, True])
