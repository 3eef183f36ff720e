"""Least squares and logistic regression, against SymPy's derivatives of the sums written out."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import sparse

import flowopt as fo
from flowopt import InputError, Objective
from flowopt.faces import spec_of

NIST = Path(__file__).resolve().parents[3] / "shared" / "nist"
XS, YS = np.array([0.5, 1, 2, 4]), np.array([0.4, 0.8, 1.3, 1.7])
X, Y = np.array([[1, 0.5], [0, -1], [2, 1.5], [-1, 0]]), np.array([1, 0, 0, 1])
MODEL, AT = "b1*(1 - exp(-b2*x))", np.array([1.8, 0.6])
b1, b2 = sympy.symbols("b1 b2")
FIT = sum((b1 * (1 - sympy.exp(-b2 * x)) - y) ** 2 for x, y in zip(XS, YS, strict=True))
LOSS = (b1**2 + b2**2) / 4 + sum(
    sympy.log(1 + sympy.exp((1 - 2 * y) * (p * b1 + q * b2)))
    for (p, q), y in zip(X, Y, strict=True)
)
CASES = {
    "fit": (lambda: Objective.least_squares(MODEL, {"x": XS}, YS), FIT),
    "dense": (lambda: Objective.logistic(X, Y, 0.5), LOSS),
    "sparse": (lambda: Objective.logistic(sparse.coo_matrix(X), 2 * Y - 1, 0.5), LOSS),
    "frame": (lambda: Objective.logistic(pd.DataFrame(X).assign(y=Y > 0), "y", 0.5), LOSS),
}


@pytest.mark.parametrize("case", CASES)
def test_derivatives_of_every_order(case):
    make, expr = CASES[case]
    f, z, directions = make(), sympy.Matrix([b1, b2]), [[0.3, -1.0], [2.0, 0.5]]
    f(AT + 1)
    f = pickle.loads(pickle.dumps(f))
    for order in range(3):
        hessian = sympy.hessian(expr, z)
        parts = {"value": [expr], "gradient": expr.diff(z), "hessian": hessian}
        for part, exact in (parts | {"diagonal": hessian.diagonal()}).items():
            found = spec_of(f).evaluate(part, AT, *np.array(directions[:order]))
            expected = sympy.lambdify([b1, b2], [*exact])(*AT)
            np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-11)
        expr = expr.diff(z).dot(directions[order % 2])


@pytest.mark.parametrize("scheme", fo.schemes.registered())
@pytest.mark.parametrize("case", ["fit", "sparse"])
def test_every_scheme_runs_as_on_the_sum_written_out(case, scheme):
    make, expr = CASES[case]
    flows = [fo.flows.heavy_ball(f, 1) for f in (make(), Objective(expr))]
    runs = [fo.iterate(fo.discretize(F, scheme), AT, 0.1, 3, backend="numpy") for F in flows]
    np.testing.assert_allclose(runs[0].x, runs[1].x, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("Chwirut2", "exp(-b1*x)/(b2 + b3*x)"),
        ("DanWood", "b1*x**b2"),
        ("Misra1a", "b1*(1 - exp(-b2*x))"),
        ("Rat42", "b1/(1 + exp(b2 - b3*x))"),
    ],
)
def test_the_gradient_flow_reaches_the_certified_values_of_nist(name, model):
    if not NIST.is_dir():
        pytest.skip("NIST's files are not beside the checkout")
    text = (NIST / f"{name}.dat").read_text("utf-8")
    _, start, certified, _ = np.loadtxt(re.findall(r"b\d =(.*)", text)).T
    y, x = np.loadtxt(text.split("Data:")[-1].splitlines()[1:]).T
    f = Objective.least_squares(model, data={"x": x}, target=y)
    run = fo.simulate(fo.flows.gradient(f), start, t_end=1e6)
    assert run.success
    np.testing.assert_allclose(run.x_final, certified, rtol=1e-7)
    assert run.f[-1] == pytest.approx(float(re.findall(r"Sum of Squares:(.*)", text)[0]))
    for same in (f, Objective.from_callables(f, f.gradient, n=f.n)):
        polished = fo.iterate(fo.algorithms.gradient_descent(same), run.x_final, 1e-15, gtol=1e-4)
        assert polished.status == "converged"
        assert "saddle" not in polished.message


def test_names_decide_the_roles_and_unused_columns_are_ignored():
    frame = pd.DataFrame({"x": XS, "y": YS, "exp": list("abcd"), "a b": np.nan, 7: None, "k": 9})
    f = Objective.least_squares("b10 exp(c x) + b2", frame, "y", parameters={"c": 0})
    assert f.names == ("b2", "b10")
    assert f([1, 2]) == pytest.approx(np.sum((3 - YS) ** 2))
    assert f.with_parameters(c=1)([1, 2]) == pytest.approx(np.sum((2 * np.exp(XS) + 1 - YS) ** 2))
    line = Objective.least_squares(sympy.sympify("k*x + b"), frame, "y", variables=["k", "b"])
    np.testing.assert_allclose(line.hessian([0, 0]), 2 * np.array([[XS @ XS, 7.5], [7.5, 4]]))
    assert Objective.logistic(frame[["x", "y"]], Y).names == ("x", "y")


def test_names_cannot_clash_with_generated_code():
    data = {"total": XS, "known": YS, "np": XS}
    f = Objective.least_squares("point*total + target*known + rows*np", data, YS)
    assert f([1, 1, 1]) == pytest.approx(4 * XS @ XS)


@pytest.mark.parametrize("model", ["a x^b", "(x/a)^b", "x^b/(a + x^b)", "a sqrt(b x)"])
def test_a_row_at_zero_adds_nothing_to_the_derivatives_of_a_power(model):
    f = Objective.least_squares(model, {"x": np.r_[0, XS]}, np.r_[1, YS])
    without = Objective.least_squares(model, {"x": XS}, YS)
    assert f(AT) == pytest.approx(without(AT) + 1)
    np.testing.assert_allclose(f.gradient(AT), without.gradient(AT))
    np.testing.assert_allclose(f.hessian(AT), without.hessian(AT))


def test_data_is_copied_and_left_alone():
    xs, features, thin = XS.copy(), np.asfortranarray(X), sparse.csr_array(X)
    made = [Objective.least_squares(MODEL, {"x": xs}, YS)]
    made += [Objective.logistic(given, Y) for given in (features, thin)]
    np.testing.assert_array_equal([features, thin.toarray()], [X, X])
    before = [f(AT) for f in made]
    xs[:] = features[:] = thin.data[:] = 0
    assert [(f(-AT), f(AT))[1] for f in made] == before


def test_logistic_neither_overflows_nor_loses_small_terms():
    f = Objective.logistic([[1.0]], [1])
    assert (f(-1e300), f.gradient(-1e300)[0], f.hessian(-1e300)[0, 0]) == (1e300, -1, 0)
    np.testing.assert_allclose([f(100), -f.gradient(100)[0], f.hessian(100)[0, 0]], np.exp(-100))


def test_l2_is_swept_and_results_are_kept(tmp_path):
    f = Objective.logistic(X, Y)
    swept = fo.sweep(fo.algorithms.newton(f), [[0, 0]], over={"l2": [0.5, 2]})
    for l2, [w] in zip([0.5, 2], swept.x_final, strict=True):
        np.testing.assert_allclose(X.T @ (Y - 1 / (1 + np.exp(-X @ w))), l2 * w, atol=1e-8)
    with pytest.raises(InputError, match="l2 must not be negative"):
        fo.sweep(fo.algorithms.newton(f), [[0, 0]], over={"l2": [-1]})
    run = fo.simulate(fo.flows.whiplash(f), AT, 1)
    run.save(tmp_path / "run.npz")
    np.testing.assert_array_equal(fo.load(tmp_path / "run.npz").x, run.x)
    assert fo.lyapunov.check(run).holds
    assert spec_of(f).source.identity() != spec_of(Objective.logistic(X, 1 - Y)).source.identity()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([1, np.nan, 2, 3], "a missing value in row 1"),
        ([1, 2, None, 3], "a missing value in row 2"),
        (pd.array([True, False, True, pd.NA]), "a missing value in row 3"),
        (pd.Series([1, pd.NA, 2, 3], dtype="Int64"), "a missing value in row 1"),
        (np.ma.array([1, 2, 3, 4], mask=[0, 0, 1, 0]), "a missing value in row 2"),
        ([1, 2, 3, np.inf], "an infinite value"),
        (["1", "2", "3", "4"], "must be numeric"),
        (pd.Series(["1", "2", "3", "4"]), "must be numeric"),
        (pd.date_range("2020", periods=4), "must be numeric"),
        ([1j, 2, 3, 4], "complex"),
        ([1, 0, 1], "3"),
        (np.ones((4, 2)), "one number a row"),
    ],
)
def test_bad_columns_are_refused_by_name(bad, message):
    for name, make in {
        "'dose'": lambda: Objective.least_squares("a dose", {"dose": bad}, YS),
        "the target": lambda: Objective.least_squares("a x", {"x": XS}, bad),
        "'age'": lambda: Objective.logistic({"x": XS, "age": bad}, Y),
        "y ": lambda: Objective.logistic(X, bad),
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Objective.least_squares("a x", XS, YS), "dict of columns"),
        (lambda: Objective.least_squares("2x", {"x": XS}, YS), "no variable"),
        (lambda: Objective.least_squares("a x", {"x": XS, "yy": YS}, "y"), "mean 'yy'"),
        (lambda: Objective.least_squares("a z", {"x": XS}, YS, variables="a"), "uses z"),
        (lambda: Objective.least_squares("a x", {"x": []}, []), "no rows"),
        (lambda: Objective.least_squares("a x", {"x": XS}, YS).expr, "no formula"),
        (lambda: Objective.logistic(X, [-1, 0, 1, 1]), "not -1, 0, 1"),
        (lambda: Objective.logistic(X, Y, -1), "l2 must not be negative"),
        (
            lambda: Objective.logistic(sparse.csr_array([[0, 0], [0, np.nan]]), [0, 1]),
            "1, column 1",
        ),
    ],
)
def test_other_mistakes(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_many_rows_are_all_counted():
    x, y = np.random.default_rng(0).normal(size=(2, 40_001))
    f, residuals = Objective.least_squares("a x + b", {"x": x}, y), 2 * x + 1 - y
    assert f([2, 1]) == pytest.approx(residuals @ residuals, rel=1e-12)
    np.testing.assert_allclose(f.gradient([2, 1]), [2 * x @ residuals, 2 * residuals.sum()])
    assert f.hessian([2, 1])[1, 1] == 2 * len(x)
