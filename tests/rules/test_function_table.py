"""Each row of FUNCTIONS is right, and has the lines that it needs elsewhere.

After adding a row, run this file. Each failure says what is missing and where it goes.
"""

import llvmlite.binding as llvm
import mpmath
import numpy as np
import pytest
import sympy

import flowopt as fo
from flowopt.backends import compile_function
from flowopt.backends.grouped import array_function
from flowopt.backends.llvm import emitter, instructions, jit
from flowopt.backends.lowering import SLOPES_BEYOND_DOMAIN
from flowopt.faces import spec_of
from flowopt.lyapunov.proving.algebra.domains import domain
from flowopt.lyapunov.proving.algebra.work import Budget
from flowopt.rules import grad, value, x
from flowopt.rules.bounds import boundable
from flowopt.rules.bridge import to_sympy
from flowopt.rules.expression import symbol
from flowopt.rules.function_table import FUNCTIONS, call
from flowopt.rules.gradients import gradient
from flowopt.solvers.continuous.lookout.features import of_field

pytestmark = pytest.mark.parametrize("name", FUNCTIONS)

VARIABLES = symbol("test", "a"), symbol("test", "b")
# Of both signs, inside and outside [−1, 1], and clear of whole numbers and of each other.
POINTS = np.array([[-2.6, -1.3, -0.7, -0.2, 0.3, 0.8, 1.4, 2.7], [0.45, -1.9] * 4])


def applied(name):
    return call(name, *VARIABLES[: FUNCTIONS[name].arity])


def typed(name, spelling=None):
    return f"{spelling or name}({', '.join('xy'[: FUNCTIONS[name].arity])})"


def values(exprs, points=POINTS):
    with np.errstate(all="ignore"):
        return array_function(VARIABLES, exprs)(points)


def defined_at(name):
    return np.isfinite(values([applied(name)])[0])


def test_numpy_agrees_with_sympy(name):
    known = FUNCTIONS[name]
    assert known.sympy or known.definition, f"the row of {name} needs `sympy` or `definition`"
    points = POINTS[:, defined_at(name)]
    [exact] = to_sympy([applied(name)], lambda leaf: sympy.Symbol(leaf.data[1]))
    expected = [float(exact.subs({"a": a, "b": b})) for a, b in points.T]
    assert expected
    message = f"`numpy` in the row of {name} is another function than `sympy` or `definition`"
    assert values([applied(name)], points)[0] == pytest.approx(expected, rel=1e-11), message


def test_the_slopes_are_those_of_the_values(name):
    points, gap = POINTS[:, defined_at(name)], 1e-6
    slopes = values(gradient(applied(name), VARIABLES), points)
    for slope, move in zip(slopes, gap * np.eye(2)[:, :, None], strict=True):
        [rise] = values([applied(name)], points + move) - values([applied(name)], points - move)
        message = f"`slopes` in the row of {name} is wrong"
        assert slope == pytest.approx(rise / (2 * gap), rel=1e-7, abs=1e-8), message


def test_the_value_at_zero_is_right(name):
    [[found]] = values([applied(name)], np.zeros((2, 1)))
    assert FUNCTIONS[name].at_zero in (None, found), f"`at_zero` in the row of {name} is wrong"


def test_text_can_call_it(name):
    for alias in FUNCTIONS[name].aliases:
        assert str(fo.Objective(typed(name, alias))) == str(fo.Objective(typed(name)))
    if not (inside := defined_at(name)).all():
        outside = typed(name).replace("x, y", "{}, {}").replace("(x)", "({})")
        with pytest.raises(fo.InputError, match="not a finite real number"):
            fo.Objective("x + " + outside.format(*POINTS[:, ~inside][:, 0]))
            pytest.fail(f"Python's math has no {name}: add it to _IN_FLOATS, reading/constants.py")


def test_native_code_can_compute_it(name):
    source = spec_of(fo.Objective(f"{typed(name)} + x y")).source
    if name not in instructions.REWRITES and name not in emitter.INTRINSICS:
        jit.compile_ir("define void @main() {\nret void\n}")  # shows LLVM this process's symbols
        assert llvm.address_of_symbol(name), (
            f"the C library has no {name}: add it to REWRITES in backends/llvm/instructions.py"
        )
    points = POINTS[:, defined_at(name)].T
    native, plain = (
        compile_function((x,), (value(x), grad(x)), source, backend).rows(len(points), points)
        for backend in ("llvm", "numpy")
    )
    message = f"native code computes another {name}: see REWRITES in backends/llvm/instructions.py"
    for ours, theirs in zip(native, plain, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-12), message


def test_it_has_interval_bounds(name):
    """test_bounds.py checks that they are right."""
    assert boundable([applied(name)]), (
        f"give the row of {name} `rises_on` or `falls_on`, or, if it is not monotone, add it to "
        "_OPERATIONS in rules/bounds.py"
    )


def test_its_series_can_be_computed(name):
    known = FUNCTIONS[name]
    assert known.kinked or known.definition or hasattr(mpmath, name), (
        f"series are computed by mpmath, which has no {name}: give its row a `definition`"
    )


def test_an_integrator_knows_what_can_hide_in_it(name):
    features = of_field(spec_of(fo.flows.gradient(f"{typed(name)} + x y")))
    assert features.peaks or features.switches or name in ("sin", "cos"), (
        f"say where {name} has a narrow feature, in _peaks or _switches of "
        "solvers/continuous/lookout/features.py, and likewise in objectives/weighting/lookout.py"
    )


def test_a_limited_domain_is_known_to_proofs_and_implicit_steps(name):
    outside = POINTS[:, ~defined_at(name)]
    assert not outside.size or domain([applied(name)], {}, Budget(10_000)), (
        f"say where {name} is defined, in _needs of lyapunov/proving/inequalities.py"
    )
    slope = values(gradient(applied(name), VARIABLES[:1]), outside)
    assert np.isfinite(slope).any() == (name in SLOPES_BEYOND_DOMAIN), (
        f"{name} belongs in SLOPES_BEYOND_DOMAIN of backends/lowering.py just if its slope has "
        "values outside its domain"
    )


def test_a_kink_is_known_to_what_treats_each_kink_by_name(name):
    assert FUNCTIONS[name].kinked == (name in ("abs", "sign", "floor", "max", "min")), (
        f"proofs, stability and the integrators treat each kink by name. Spell {name} with where "
        'and floor in BUILTINS, or add it wherever the package names "floor" or "abs", and here'
    )
