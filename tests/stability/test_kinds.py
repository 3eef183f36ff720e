"""What kind of point a point of rest is."""

import numpy as np
import pytest

import flowopt as fo
from flowopt.backends.oracle import objective_parameter
from flowopt.faces import spec_of
from flowopt.stability import curvature, kinds
from flowopt.stability.kinds import large


def kinds_of_points(f, *arguments, **options):
    return kinds.kinds_of_points(spec_of(f), *arguments, **options)


def kind(f, at, uncertainty=None):
    f = fo.Objective(f) if isinstance(f, str) else f
    given = None if uncertainty is None else np.full((1, f.n), uncertainty)
    return kinds_of_points(f, np.array([at], dtype=float), None, given)[0]


def hidden(f):
    return fo.Objective.from_callables(f, jac=f.gradient, n=f.n)


@pytest.mark.parametrize(
    ("formula", "at", "expected"),
    [
        ("1e10x^2 - y^2", [0, 0], "saddle"),
        ("x*y", [0, 0], "saddle"),
        ("x^2 + y^2", [1e-9, 0], "minimum"),
        ("-x^2 - 1e-20y^2", [0, 1e-9], "maximum"),
        ("x^2 - abs(x)", [0.5], "minimum"),
    ],
)
def test_a_regular_hessian_decides(formula, at, expected):
    f = fo.Objective(formula)
    assert kind(f, at) == kind(hidden(f), at) == expected


def test_each_row_has_its_own_parameters():
    f, a = fo.Objective("x^2 + a*y^2", parameters={"a": 1}), np.linspace(-1, 1, 20_000)
    found = kinds_of_points(f, np.zeros((len(a), 2)), {objective_parameter("a"): a})
    assert found.tolist() == ["saddle"] * 10_000 + ["minimum"] * 10_000


UNDECIDED_BY_THE_HESSIAN = [
    ("X^2 - abs(X)", "maximum"),
    ("abs(X)", "minimum"),
    ("abs(X) + Y^2", "minimum"),
    ("abs(X) - Y^2", "saddle"),
    ("X^2 + Y^2 - abs(X)", "saddle"),
    ("X^2/2 - 50max(0, X)^2", "saddle"),
    ("X^2/2 + 50max(0, X)^2", "minimum"),
    ("sqrt(X^2 + Y^2)", "minimum"),
    ("X^2 - sqrt(X^2)", "maximum"),
    ("X^2 - (X^2)^0.75", "maximum"),
    ("X^3", "saddle"),
    ("-X^4", "maximum"),
    ("X^4 + Y^2", "minimum"),
    ("X^2 - Y^4", "saddle"),
    ("X^3 - 3X*Y^2", "saddle"),
    ("(Y - X^2)(Y - 2X^2)", "saddle"),
    ("(Y - X^2)^2 + X^6", "minimum"),
    ("(Y - X^2)^2 - X^6", "saddle"),
]


def placed(formula, unit=1, size=1, shift=0):
    """With the point of interest at x = y = shift × unit."""
    for name in "XY":
        formula = formula.replace(name, f"({name.lower()}/{unit} - {shift})")
    return fo.Objective(f"{size}*({formula})")


@pytest.mark.parametrize(("formula", "expected"), UNDECIDED_BY_THE_HESSIAN)
def test_values_decide_at_kinks_and_degenerate_points(formula, expected):
    f = placed(formula)
    assert kind(f, [0] * f.n) == expected


@pytest.mark.parametrize(("formula", "expected"), UNDECIDED_BY_THE_HESSIAN)
def test_no_units_or_small_errors_give_a_wrong_kind(formula, expected):
    random = np.random.default_rng(1)
    for unit, size, shift in [(1e-9, 1e9, 0.3), (1e9, 1e-9, 0)]:
        f = placed(formula, unit, size, shift)
        for error in (1e-13, 1e-7):
            points = unit * (shift + error * random.uniform(-1, 1, (20, f.n)))
            found = kinds_of_points(f, points, None, np.full_like(points, unit * error))
            assert set(found) <= {expected, "undetermined"}


@pytest.mark.parametrize(
    "formula",
    [
        "(y^2 - x^4)(y^2 - 4x^4)",
        "abs(y - x^2) - x^4",
        "(y - x^2 - z^2)(y - 2x^2 - 2z^2)",
        "abs(x) + abs(y) - 3max(0, abs(x + y) - 50abs(x - 1.7y))",
        "x^2 + y^2 - 30max(0, x - 50abs(x - 1.7y))^2",
    ],
)
def test_a_narrow_way_down_is_no_minimum(formula):
    f = fo.Objective(formula)
    assert kind(f, [0] * f.n) in ("saddle", "undetermined")


@pytest.mark.parametrize(
    ("formula", "at"),
    [("(x^2 + y^2 - 1)^2", [0.6, 0.8]), ("(x*y - 1)^2", [2, 0.5]), ("(x*y*z - 1)^2", [2, 0.5, 1])],
)
@pytest.mark.parametrize("error", [1e-15, 1e-9, 1e-6])
def test_a_curved_valley_of_minima_has_no_saddle(formula, at, error):
    f = fo.Objective(formula)
    points = at + error * np.random.default_rng(0).uniform(-1, 1, (500, f.n))
    assert set(kinds_of_points(f, points)) == {"minimum"}
    assert set(kinds_of_points(hidden(f), points[:10])) <= {"minimum", "undetermined"}
    assert set(kinds_of_points(fo.Objective(f"-{formula}"), points)) <= {"maximum", "undetermined"}


def test_what_lies_far_along_a_level_ridge_is_no_evidence():
    f = fo.Objective("x^2*y^2*(x^2 + y^2 - 3) + 1")
    points = 1e-7 * np.random.default_rng(0).normal(size=(10, 2))
    for given in (f, hidden(f)):
        assert set(kinds_of_points(given, points)) <= {"maximum", "undetermined"}


def chain(diagonal, n=120):
    """The Hessian's eigenvalues are diagonal − 2 cos(jπ/(n + 1)), for j = 1 … n."""
    squares = " + ".join(f"x{i}^2" for i in range(n))
    products = " + ".join(f"x{i}*x{i + 1}" for i in range(n - 1))
    return fo.Objective(f"{diagonal / 2}*({squares}) - ({products})")


@pytest.mark.parametrize("hessian_derived", [True, False])
@pytest.mark.parametrize(
    ("diagonal", "expected"), [(2, "minimum"), (1.999, "saddle"), (-2, "maximum")]
)
def test_a_long_formula_with_a_crowded_spectrum_is_decided_by_its_band(
    diagonal, expected, hessian_derived, monkeypatch
):
    monkeypatch.setattr(curvature, "_LARGEST_EXACT", 0)
    monkeypatch.setattr(large, "_FEW_RESTARTS", 1)
    at = np.full((1, 120), 1e-9)
    assert kinds_of_points(chain(diagonal), at, hessian_derived=hessian_derived) == [expected]


def test_a_definite_band_beside_an_inflection_is_no_minimum():
    f = fo.Objective("x0^3 + " + " + ".join(f"x{i}^2" for i in range(1, 120)))
    assert kind(f, np.full(120, 1e-6)) != "minimum"


def test_newtons_method_on_a_long_formula_needs_no_eigenvalues(monkeypatch):
    monkeypatch.setattr(curvature, "_LARGEST_EXACT", 0)
    monkeypatch.delattr(large, "extremes")
    monkeypatch.delattr(large, "sparse_extremes")
    assert fo.iterate(fo.algorithms.newton(chain(2)), np.ones(120)).kind == "minimum"
