"""Kernels and plans against the scalar graph of the same function."""

import ctypes

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.special import expit

import flowopt as fo
from flowopt.arrays import dense
from flowopt.backends.grouped import term_function
from flowopt.backends.oracle import Graph
from flowopt.backends.sums.arrays import assembler
from flowopt.backends.sums.native import caller
from flowopt.backends.sums.structure import IndexedSum, Structure, as_slice
from flowopt.faces import spec_of
from flowopt.objectives.source import Source, variable
from flowopt.rules.expression import add, symbol
from flowopt.rules.functions import exp, log, sin
from flowopt.rules.rewriting import substitute

TERMS = [("value", 0), ("gradient", 0), ("gradient", 1), ("hessian", 0), ("diagonal", 0)]


class Given(Source):
    def __init__(self, structure):
        super().__init__([f"x{i}" for i in range(structure.n)])
        self.structure = structure


def natively(source, part, order, vectors, values=()):
    kernel = source.kernel(part, order)
    value, output = caller(kernel, source.n)(vectors[: order + 1], values)
    if part == "hessian":
        return assembler(kernel.hessian, source.n, False)(output)
    return value if part == "value" else output


def check(source, graph, vectors, values=(), terms=TERMS):
    for part, order in terms:
        arguments = *vectors[: order + 1], *map(np.float64, values)
        with np.errstate(all="ignore"):
            expected = term_function(graph, source.parameters, part, order, False)(*arguments)
            on_numpy = dense(source.numeric(part, order)(*arguments))
        for found in (on_numpy, natively(source, part, order, vectors, values)):
            assert_allclose(found, expected, 1e-10, 1e-10, err_msg=f"{part} {order}")


def written_out(structure):
    x, totals = [variable(f"x{i}") for i in range(structure.n)], {}
    for each in structure.sums:
        terms = []
        for j in range(each.count):
            row = {leaf: x[at[j]] for leaf, at in each.gathered.items()}
            row |= {leaf: column[j] for leaf, column in each.columns.items()}
            for leaf, matrix in each.products.items():
                row[leaf] = add(*(z * a for z, a in zip(x, dense(matrix)[j].tolist(), strict=True)))
            terms.append(substitute(each.term, row | totals))
        totals[each.total] = add(*terms)
    return Graph(substitute(structure.value, totals), x)


a, b, c, d, e, S, T = (symbol("indexed", name) for name in "abcdeST")


@pytest.mark.parametrize("width", [1, 2, 4, 8])
def test_every_kind_of_table_at_counts_around_the_remainders(width, monkeypatch):
    monkeypatch.setenv("FLOWOPT_VECTOR_WIDTH", str(width))
    random = np.random.default_rng(width)
    for count in {max(width - 1, 2), 2 * width, 2 * width + 1}:
        j, n = np.arange(count), 4 * count + 9
        tables = {a: j, b: j + 3, c: count + 4 + 3 * j, d: n - 2 - random.integers(2, size=count)}
        term = e * (b - a**2) ** 2 + a * c * d + variable(f"x{n - 1}") * b
        each = IndexedSum(S, term, count, tables, {e: random.normal(size=count)})
        structure = Structure(n, S, (each,), {variable(f"x{n - 1}"): n - 1})
        terms = [("gradient", 0), ("hessian", 0)]
        check(Given(structure), written_out(structure), random.normal(size=(1, n)), terms=terms)


@pytest.mark.parametrize("stored", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
def test_products_beside_variables_and_totals(stored):
    random = np.random.default_rng(0)
    A, B = (stored(m) for m in random.normal(size=(2, 5, 6)) * (random.random((2, 5, 6)) < 0.3))
    inner = IndexedSum(S, exp(a), 5, {}, {}, {a: A})
    outer = IndexedSum(T, sin(b * c + S * d), 5, {c: np.arange(5)}, {}, {b: A, d: B})
    structure = Structure(6, log(S) * variable("x5") + T**2, (inner, outer), {variable("x5"): 5})
    check(Given(structure), written_out(structure), random.normal(size=(2, 6)) / 3)


def total(term, last=40):
    return "(" + " + ".join(term.format(i=i, j=i + 1) for i in range(1, last + 1)) + ")"


@pytest.mark.parametrize(
    "text",
    [
        total("sin(x{i})/x{i} + abs(x{j})^2"),
        total("x{i}^2") + "^1.5",
        total("max(x{i}, 0) + min(x{i}, 0)", 8),
        total("x{i}^2 log(x{i}^2) x{j}"),
    ],
    ids=["removable", "a power of the norm", "switches that meet", "a limit"],
)
def test_the_mends_survive(text):
    source = spec_of(fo.Objective(text)).source
    check(source, source.graph, np.zeros((1, source.n)), terms=[("gradient", 0), ("hessian", 0)])


@pytest.mark.parametrize(("power", "slope"), [(0.5, np.nan), (0.75, 0), (1.5, 0)])
def test_a_power_of_the_norm_has_a_gradient_at_zero_only_if_it_is_smooth_there(power, slope):
    source = spec_of(fo.Objective(f"{total('x{i}^2', 300)}^{power}")).source
    with np.errstate(all="ignore"):
        assert_allclose(source.numeric("gradient", 0)(np.zeros(300)), slope)
    assert_allclose(natively(source, "gradient", 0, np.zeros((1, 300))), slope)


def test_an_irregular_formula_crosses_chunks():
    terms = [f"where(x1 > {i % 3}/9, x{i}^{i + 1}, p x{i + 1}^{i + 2} x1)" for i in range(1, 25)]
    source = spec_of(fo.Objective(" + ".join(terms), parameters={"p": 2})).source
    assert not source.structure.sums
    at = np.random.default_rng(0).uniform(0.15, 1, (1, source.n))
    check(source, source.graph, at, [2], [("value", 0), ("gradient", 0)])


def test_a_chain_from_sympy_reads_neighbours_and_builds_no_scalar_derivative():
    x = sympy.symbols("x1:121")
    f = fo.Objective(sum((x[i] - x[i + 1]) ** 4 + x[i] * x[i + 1] for i in range(119)))
    source = spec_of(f).source
    assert all(as_slice(at) for each in source.structure.sums for at in each.gathered.values())
    assert f.sparse_hessian(np.arange(120)).nnz == 358
    assert source.sparse
    assert "pattern" not in vars(source.graph)


def chain(n):
    tables = {a: np.arange(n - 1), b: np.arange(1, n)}
    each = IndexedSum(S, 100 * (b - a**2) ** 2 + (1 - a) ** 2, n - 1, tables, {})
    return Given(Structure(n, S, (each,), {}))


def test_one_code_serves_every_count():
    small, large = chain(100), chain(30_001)
    assert small.kernel("gradient", 0).keep[1] is large.kernel("gradient", 0).keep[1]
    x = np.random.default_rng(0).normal(size=large.n)
    assert_allclose(large.numeric("value", 0)(x), optimize.rosen(x), 1e-13)
    assert_allclose(large.numeric("gradient", 0)(x), optimize.rosen_der(x), 1e-12, 1e-10)
    assert large.sparse


@pytest.mark.parametrize("density", [1, 0.01])
def test_logistic_regression_over_several_blocks(density):
    random = np.random.default_rng(0)
    X = random.normal(size=(4100, 110)) * (random.random((4100, 110)) < density)
    y, w = random.random(4100) < 0.5, random.normal(size=(1, 110)) / 9
    source = spec_of(fo.Objective.logistic(X if density == 1 else sparse.csr_array(X), y)).source
    p = expit(X @ w[0])
    assert_allclose(natively(source, "gradient", 0, w, [2]), X.T @ (p - y) + 2 * w[0], atol=1e-10)
    expected = (X.T * (p - p**2)) @ X + 2 * np.eye(110)
    assert_allclose(natively(source, "hessian", 0, w, [2]), expected, atol=1e-10)


@pytest.mark.parametrize("width", [1, 2, 4, 8])
def test_a_chain_overwrites_the_whole_output_and_no_more(width, monkeypatch):
    monkeypatch.setenv("FLOWOPT_VECTOR_WIDTH", str(width))
    for n in range(2, 2 * width + 3):
        source, x = chain(n), np.random.default_rng(n).normal(size=n)
        kernel, output, value = source.kernel("gradient", 0), np.full(n + 16, 7.0), np.empty(1)
        arrays = np.array([x.ctypes.data]), x, output[8:], value, np.full(kernel.work, np.nan)
        native = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(kernel.address)
        native(*(array.ctypes.data for array in arrays))
        assert_allclose(output, np.pad(optimize.rosen_der(x), 8, constant_values=7), 1e-12, 1e-12)
        assert_allclose(value, optimize.rosen(x), 1e-13)


def test_a_fit_with_more_sums_than_one_pass_takes():
    X, w = np.random.default_rng(0).normal(size=(2, 21, 11))
    model = " + ".join(f"b{i} t{i}" for i in range(11))
    f = fo.Objective.least_squares(model, {f"t{i}": X[:, i] for i in range(11)}, w[:, 0])
    assert_allclose(natively(spec_of(f).source, "hessian", 0, w), 2 * X.T @ X, atol=1e-12)


def test_a_weighted_objective_has_a_kernel_where_it_has_a_closed_form():
    source = spec_of(fo.weighted("x^4", "gaussian")).source
    assert_allclose(natively(source, "gradient", 0, np.ones((1, 1)), [1]), [4 + 12])


def test_python_functions_have_no_kernel():
    source = spec_of(fo.Objective.from_callables(optimize.rosen, optimize.rosen_der)).source
    assert source.structure is source.kernel("value", 0) is None
