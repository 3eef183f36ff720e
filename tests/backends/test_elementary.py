"""The functions on the lanes against mpmath, at each vector width and without FMA."""

import dataclasses
import functools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import special

import flowopt as fo
from flowopt.backends.llvm import jit, program
from flowopt.backends.machine import Machine, Table
from flowopt.faces import spec_of
from flowopt.rules.expression import FALSE, SCALAR, ZERO, constant, node, symbol
from flowopt.rules.language import k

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
    beside([65536.0, 2.0**40]),
    beside(np.round(spread(5, 12, 40)) * (np.pi / 2)),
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


EVERYWHERE = both_signs(spread(-323, 308, 100), spread(-3, 1.5), RANDOM.uniform(0, 2, 300), TINY)
UNIT = both_signs(RANDOM.uniform(0, 1, 400), 1 - spread(-16, 0, 100), spread(-20, 0, 50), TINY)
MODERATE = np.hstack([EVERYWHERE[abs(EVERYWHERE) < 800], RANDOM.uniform(-28, 28, 300)])
LARGE = np.hstack([MODERATE, POWERS[abs(POWERS) < 800], [710.4, -710.4, 710.5]])
OTHERS = {
    "tan": (mpmath.tan, np.tan, ANGLES),
    "asin": (mpmath.asin, np.arcsin, UNIT),
    "acos": (mpmath.acos, np.arccos, UNIT),
    "atan": (mpmath.atan, np.arctan, EVERYWHERE),
    "sinh": (mpmath.sinh, np.sinh, LARGE),
    "cosh": (mpmath.cosh, np.cosh, LARGE),
    "tanh": (mpmath.tanh, np.tanh, LARGE),
    "asinh": (mpmath.asinh, np.arcsinh, EVERYWHERE),
    "acosh": (mpmath.acosh, np.arccosh, 1 + abs(EVERYWHERE)),
    "atanh": (mpmath.atanh, np.arctanh, UNIT),
    "expm1": (mpmath.expm1, np.expm1, LARGE),
    "erf": (mpmath.erf, special.erf, MODERATE),
    "erfc": (mpmath.erfc, special.erfc, MODERATE),
    "sigmoid": (mpmath.sigmoid, special.expit, LARGE),
}
EDGES = np.append(both_signs([0.0, 5e-324, 0.5, 1, 2, 3, 2.5, 1e300, 1.7e308, INF]), NAN)
U, V = symbol("slot", "u"), symbol("slot", "v")
FEW_ULP = 4


def computed(call, *arguments):
    y = symbol("slot", "y")
    table = Table((y, U, V), 1, len(arguments[0]))
    table.fill(dict(zip((U, V), arguments, strict=False)))
    machine = Machine(table.slots, FALSE, (), ((y, call),))
    program.NativeProgram(machine, spec_of(fo.Objective("x")).source).run(table.rows)
    return table[y]


def assert_close(found, expected, ulps=FEW_ULP):
    """Infinities, NaN and the signs of zeros must be the same."""
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    found, expected = found[finite], expected[finite]
    np.testing.assert_array_equal(np.signbit(found), np.signbit(expected))
    assert np.max(abs(found - expected) / np.spacing(abs(expected))) <= ulps


def exactly(function, *arguments):
    with mpmath.workprec(120):
        rows = zip(*arguments, strict=True)
        return np.array([float(function(*map(mpmath.mpf, row))) for row in rows])


@pytest.mark.parametrize("name", OTHERS)
def test_the_other_functions_at_every_width(name, monkeypatch):
    function, plain, arguments = OTHERS[name]
    call = node(name, (U,), SCALAR)
    found = computed(call, arguments)
    assert_close(found, exactly(function, arguments))
    with np.errstate(all="ignore"):
        assert_close(computed(call, EDGES), plain(EDGES))
    monkeypatch.setenv("FLOWOPT_VECTOR_WIDTH", "1")
    np.testing.assert_array_equal(computed(call, arguments), found)


def test_the_angle_of_a_point():
    y, x = EVERYWHERE, RANDOM.permutation(EVERYWHERE)
    call = node("atan2", (U, V), SCALAR)
    assert_close(computed(call, y, x), np.copysign(exactly(mpmath.atan2, y, x), y))
    y, x = (grid.ravel() for grid in np.meshgrid(EDGES, EDGES))
    assert_close(computed(call, y, x), np.arctan2(y, x))


def test_any_power_from_underflow_to_overflow():
    bases = np.hstack([spread(-323, 308), RANDOM.uniform(0.5, 2, 900), 1 + spread(-15, -1)])
    exponents = RANDOM.uniform(-750, 715, len(bases)) / np.log(bases)
    assert_close(computed(U**V, bases, exponents), exactly(mpmath.power, bases, exponents))
    bases, exponents = (grid.ravel() for grid in np.meshgrid(EDGES, EDGES))
    with np.errstate(all="ignore"):
        assert_close(computed(U**V, bases, exponents), bases**exponents)


@pytest.mark.parametrize("typed", ["1/3", "1.7", "3.9", "-0.3", "-2.2", "15.1", "101", "-70.25"])
def test_a_fixed_power(typed):
    p, bases = Fraction(typed), abs(EVERYWHERE)
    exact = exactly(lambda u: u ** (mpmath.mpf(p.numerator) / p.denominator), bases)
    assert_close(computed(U ** constant(p), bases), exact)
    edges = np.array([0.0, -0.0, 1, -1, INF, -INF, NAN])
    with np.errstate(all="ignore"):
        assert_close(computed(U ** constant(p), edges), edges ** float(p))


@pytest.mark.parametrize(("rate", "offset"), [(1, 0), (1, 1), (3, 2), (-1, 0), (1, -1), (0.5, 0)])
def test_a_power_of_the_step_count_does_not_drift(rate, offset):
    bases, y = np.array([0.9, 0.999, 1 - 1e-9, 1.0003, 1, 0, 2]), symbol("slot", "y")
    table = Table((y, k, U, V), 1, 3 * len(bases))
    bases, steps = np.tile(bases, 3), np.repeat([0, 46, 100_002], len(bases))
    table.fill({U: bases, V: steps})
    machine = Machine(table.slots, k < V, ((k, k + 1),), ((y, U ** (rate * k + offset)),))
    program.NativeProgram(machine, spec_of(fo.Objective("x")).source).run(table.rows)
    with np.errstate(all="ignore"):
        assert_close(table[y], bases ** (rate * steps + offset), ulps=2)


@pytest.mark.parametrize("formula", ["cos(1e12 x)/1e24 + x^2", "max(x - 1, 0)^2.3 + x^2"])
def test_a_run_that_meets_a_rare_argument_in_a_sprint(formula):
    method, starts = fo.algorithms.gradient_descent(formula), np.linspace(0.5, 3, 9)[:, None]
    options = {"step": 1e-3, "max_steps": 500}
    alone = [fo.iterate(method, start, **options).x_final for start in starts]
    np.testing.assert_array_equal(fo.sweep(method, starts, **options).x_final, alone)
