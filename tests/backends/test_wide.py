"""The back end that loops over coordinates, against NumPy's and against SciPy's solvers."""

import numpy as np
import pytest

import flowopt as fo
from flowopt import rules as r
from flowopt.backends import compile_machine, function_on, program_on
from flowopt.backends.choice import paths
from flowopt.backends.machine import REVIEW_EVERY, Layout, Machine
from flowopt.backends.numpy import NumpyProgram
from flowopt.backends.wide import code
from flowopt.backends.wide.program import WideProgram
from flowopt.faces import spec_of
from flowopt.rules import grad, hess, k, v, value, x
from flowopt.rules.expression import MATRIX, symbol
from flowopt.schemes.discrete_gradients import gonzalez, itoh_abe
from flowopt.solvers.discrete.runner import algorithm_runner

A = symbol("state", "A", MATRIX)


def linked(n, pairs, more=""):
    squares = " + ".join(f"x{i + 1}^2" for i in range(n))
    links = " + ".join(f"cos(x{i + 1} - x{j + 1})/9" for i, j in pairs)
    return fo.Objective(f"{squares} + {links}{more}")


def chain(n):
    return linked(n, [(i, i + 1) for i in range(n - 1)])


def on(path, f, inputs, outputs, *arguments):
    function = function_on(path, inputs, outputs, spec_of(f).source, insist=True)
    return function.rows(len(arguments[0]), *arguments)


def assert_agree(f, *outputs):
    points = np.random.default_rng(0).normal(size=(2, 2, f.n))
    wide, plain = (on(path, f, (x, v), outputs, *points) for path in ("wide", "numpy"))
    for ours, theirs in zip(wide, plain, strict=True):
        assert np.isfinite(theirs).all()
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-11)


RULES = {
    "entries": lambda: r.where((x > v) & (v > 0), r.tanh(x) ** 3, r.norm(v)) + value(x) * grad(x),
    "components": lambda: r.tabulate(lambda i: x[i] * v[0] / (i + 1)),
    "repeat": lambda: r.repeat(3, [x, v, 1], lambda a, b, c: [b, a + c * grad(b), c / 2])[0],
    "nested": lambda: r.repeat(3, x, lambda a: a / 2 + r.repeat(2, a, lambda b: grad(b) - a)),
    "mean": lambda: r.mean(lambda s: s**3 * x + r.dot(s * x, v)) + gonzalez(x, v),
    "coordinates": lambda: r.implicit(lambda z: x - itoh_abe(x, z) / 9, x),
    "implicit": lambda: r.implicit(lambda z: x - gonzalez(x, z) / 2, x),
    "blocks": lambda: r.implicit(lambda a, b: [x + b / 2, v - grad(a) / 2], [x, v])[1],
    "bordered": lambda: r.implicit(lambda a, c: [x - c * a, r.dot(a, v) / 99], [x, 0])[0],
    "scalar": lambda: r.implicit(lambda c: 1 / (2 + value(c * x) ** 2), 0) * x,
    "evolve": lambda: r.evolve(0.3, [x, v], lambda a, b: [b, -grad(a)])[0],
    "affine": lambda: r.evolve(0.7, v, lambda z: x - hess(x) @ z, linear=True),
    "matrices": lambda: r.solve(hess(x) + r.outer(x, x), hess(v) @ r.diag(x)),
    "products": lambda: r.solve((hess(x) + r.outer(x, v)) @ (hess(v) - r.outer(v, v)), x),
    "choice": lambda: (
        r.diag(r.where(x[0] > 0, hess(x) / 3, r.outer(x, v) - 2)) + (hess(v) + r.outer(x, v))[1]
    ),
}


@pytest.mark.parametrize("name", RULES)
def test_every_word_of_the_language(name):
    assert_agree(chain(11), RULES[name]())


@pytest.mark.parametrize("reach", [1, 3, 20])
@pytest.mark.parametrize("shuffled", [False, True])
def test_bands_are_solved_in_any_order_with_exchanges_of_rows(reach, shuffled):
    n, rng = 120, np.random.default_rng(reach)
    order = rng.permutation(n) if shuffled else np.arange(n)
    gaps = {1, reach // 2 + 1, reach}
    f = linked(n, [(order[i], order[i + gap]) for gap in gaps for i in range(n - gap)])
    at, right = rng.normal(size=(2, 1, n))
    # Without the squares it is a Laplacian, which is singular until the outer product is added.
    solves = [r.solve(hess(x) - 1.99, v), r.solve(hess(x) - 2 + r.outer(x, v), v)]
    laplacian = f.hessian(at[0]) - 2 * np.eye(n)
    matrices = [laplacian + 0.01 * np.eye(n), laplacian + np.outer(at, right)]
    for found, matrix in zip(on("wide", f, (x, v), solves, at, right), matrices, strict=True):
        np.testing.assert_allclose(found[0], np.linalg.solve(matrix, right[0]), rtol=1e-7)


@pytest.mark.parametrize("n", [5, 30])
def test_dense_solves_pivot_and_notice_singularity(n):
    rng = np.random.default_rng(n)
    matrices, sides = rng.normal(size=(9, n, n)), rng.normal(size=(9, n))
    matrices[:3, 0, 0] = 0
    matrices[3] *= 10.0 ** rng.integers(-30, 30, (n, 1))
    matrices[-2, 1, 2] = np.inf
    matrices[-1] = np.outer(*rng.normal(size=(2, n)))
    [found] = on("wide", fo.problems.quadratic(n), (A, x), [r.solve(A, x)], matrices, sides)
    expected = np.linalg.solve(matrices[:-2], sides[:-2, :, None])[..., 0]
    np.testing.assert_allclose(found[:-2], expected, rtol=1e-9)
    assert np.isnan(found[-2:]).all()


def test_an_outer_product_may_mend_a_singular_diagonal():
    at = np.arange(40.0)[None]
    [found] = on("wide", chain(40), (x, v), [r.solve(r.diag(x) + r.outer(v, v), x)], at, at + 1)
    expected = np.linalg.solve(np.diag(at[0]) + np.outer(at + 1, at + 1), at[0])
    np.testing.assert_allclose(found[0], expected, atol=1e-9)


def test_arrays_that_are_kept_swapped_and_reviewed_are_not_overwritten():
    old, best, noted = map(r.vector, ["old", "best", "noted"])
    new = r.sin(x + old) + grad(v) / 9
    machine = Machine(
        slots=(x, v, old, best, noted, k),
        going=k < 2 * REVIEW_EVERY + 5,
        advance=((x, new), (v, old), (old, x), (k, k + 1)),
        always=((best, r.where(r.sin(k) > 0.9, v, best)),),
        review=((noted, r.where(k < REVIEW_EVERY + 1, best, noted)), (v, v / 2)),
        record=(k, best, x + noted),
    )
    source, results = spec_of(chain(11)).source, []
    for path in ("wide", "numpy"):
        row = np.append(np.linspace(-1, 1, 55), 0)
        samples = np.zeros((12, Layout(machine.record, 11).width))
        filled = program_on(path, machine, source, True).record(row, samples, every=7, wait=3)
        results.append(np.concatenate([row, samples[:filled].ravel()]))
    np.testing.assert_allclose(*results, atol=1e-9)


def test_a_run_can_be_stopped():
    machine = Machine(slots=(x,), going=x @ x < 1, advance=((x, x / 2),))
    rows = np.zeros((2, 11))
    program_on("wide", machine, spec_of(chain(11)).source, True).run(rows, np.ones(1, np.uint8))
    assert not rows.any()


def test_results_do_not_depend_on_the_vector_width(monkeypatch):
    points, found = np.random.default_rng(0).normal(size=(2, 1, 43)), []
    for width in "1248":
        monkeypatch.setenv("FLOWOPT_VECTOR_WIDTH", width)
        found += on("wide", chain(43), (x, v), [r.exp(x) / r.norm(x * v + 1)], *points)
    assert all(np.array_equal(found[0], other) for other in found)


def machine_of(algorithm):
    return algorithm_runner(spec_of(algorithm)).machine


def test_the_size_of_the_code_does_not_depend_on_n(monkeypatch):
    lines, compile_ir = [], code.compile_ir
    monkeypatch.setattr(
        code, "compile_ir", lambda ir: lines.append(ir.count("\n")) or compile_ir(ir)
    )
    for n in (41, 401):
        f = fo.problems.rosenbrock(n)
        program_on("wide", machine_of(fo.algorithms.newton(f)), spec_of(f).source, False)
    assert lines[0] == lines[1]


def test_a_matrix_that_no_order_makes_a_band_is_left_to_superlu():
    star = linked(400, [(0, i) for i in range(1, 400)])
    for f, kind in ((star, NumpyProgram), (fo.problems.rosenbrock(400), WideProgram)):
        machine = machine_of(fo.algorithms.newton(f))
        assert isinstance(compile_machine(machine, spec_of(f).source), kind)


METHODS = {
    "heavy ball": fo.algorithms.heavy_ball,
    "adam": fo.algorithms.adam,
    "newton": fo.algorithms.newton,
}


@pytest.mark.parametrize("runs", [1, 5])
@pytest.mark.parametrize("name", METHODS)
def test_native_and_numpy_runs_agree_on_both_sides_of_a_change_of_path(name, runs):
    def path(n):
        f = fo.problems.rosenbrock(n)
        roots = machine_of(METHODS[name](f)).expressions()
        return paths("auto", roots, spec_of(f).source, runs > 1)[0]

    low, high = 2, 256
    assert (path(low), path(high)) == ("lanes", "wide")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if path(middle) == "lanes" else (low, middle)
    for n in (low, high):
        rng = np.random.default_rng(n)
        method, starts = METHODS[name](fo.problems.rosenbrock(n)), rng.uniform(0.9, 1.1, (runs, n))
        step = {} if name == "newton" else {"step": 1e-4}
        native, plain = (
            fo.sweep(method, starts, max_steps=60, backend=backend, **step)
            for backend in ("auto", "numpy")
        )
        np.testing.assert_allclose(native.x_final, plain.x_final, rtol=1e-9)
        np.testing.assert_allclose(native.x_best, plain.x_best, rtol=1e-9)
        np.testing.assert_array_equal(native.status, plain.status)
