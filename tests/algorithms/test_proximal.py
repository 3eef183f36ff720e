"""Methods for f + g, against independent solvers and closed forms."""

import pickle

import clarabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import flowopt as fo
from flowopt import backends
from flowopt.rules import grad, h, maximum, penalty, value, x

RANDOM, N = np.random.default_rng(3), 8
A = RANDOM.normal(size=(30, N))
B = A @ [1, 0, -2, 0, 0.5, 0, 0, 0.6] + RANDOM.normal(0, 0.3, 30)
FIT = fo.Objective("norm(A x - b)^2/2", data={"A": A, "b": B})
STEP = 1 / np.linalg.norm(A, 2) ** 2
BOWL = "(x - 3)^2/2 + (y - 0.5)^2"  # with ‖·‖₁, least at (2, 0), where f + g is 2.75
METHODS = {
    "plain": fo.algorithms.proximal_gradient,
    "fista": fo.algorithms.fista,
    "gradient restart": lambda f, g: fo.algorithms.fista(f, g, "gradient"),
    "function restart": lambda f, g: fo.algorithms.fista(f, g, "function"),
}


def by_clarabel(quadratic, linear, total=None):
    """The least of zᵀPz/2 + qᵀz over z ≥ 0, with the sum of z fixed if a total is given."""
    n, settings = len(linear), clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    rows, sides, cones = -np.eye(n), np.zeros(n), [clarabel.NonnegativeConeT(n)]
    if total is not None:
        rows, sides = np.vstack([rows, np.ones(n)]), np.append(sides, total)
        cones.append(clarabel.ZeroConeT(1))
    matrices = sparse.csc_matrix(np.triu(quadratic)), sparse.csc_matrix(rows)
    solver = clarabel.DefaultSolver(matrices[0], linear, matrices[1], sides, cones, settings)
    return np.array(solver.solve().x)


def lasso(weight):
    both = np.hstack([A, -A])
    parts = by_clarabel(both.T @ both, weight - both.T @ B)
    return parts[:N] - parts[N:]


SOLUTIONS = {
    "l1(4)": lambda: lasso(4),
    "box(0)": lambda: optimize.nnls(A, B)[0],
    "simplex": lambda: by_clarabel(A.T @ A, -A.T @ B, total=1),
}


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("g", SOLUTIONS)
def test_it_agrees_with_an_independent_solver(g, method, backend):
    wanted = SOLUTIONS[g]()
    run = fo.iterate(METHODS[method](FIT, g), np.ones(N), STEP, backend=backend)
    assert (run.status, run.kind) == ("converged", "minimum")
    assert_allclose(run.x_final, wanted, rtol=0, atol=1e-8)
    zeros = abs(wanted) < 1e-8
    assert zeros.any()
    assert_array_equal(run.x_final == 0, zeros)


@pytest.mark.parametrize("g", SOLUTIONS)
def test_the_flow_rests_at_the_solution(g):
    run = fo.simulate(fo.flows.proximal_gradient(FIT, g, STEP), np.ones(N))
    assert run.status == "converged"
    assert_allclose(run.x_final, SOLUTIONS[g](), rtol=0, atol=1e-8)


def test_weights_are_swept_in_one_program():
    method, weights = fo.algorithms.fista(FIT, "l1", restart=True), [0.5, 2, 4, 9]
    found = fo.sweep(method, np.zeros(N), {"weight": weights}, step=STEP)
    wanted = np.array([lasso(weight) for weight in weights])
    assert_allclose(found.x_final[:, 0], wanted, rtol=0, atol=1e-8)
    costs = ((wanted @ A.T - B) ** 2).sum(axis=1) / 2 + weights * abs(wanted).sum(axis=1)
    assert_allclose(found.f_final[:, 0], costs, rtol=1e-9)
    assert (found.kind == "minimum").all()
    compiled = backends.compile_machine.cache_info().misses
    fo.sweep(method, np.zeros(N), {"weight": [1, 3, 5, 7]}, step=STEP)
    assert backends.compile_machine.cache_info().misses == compiled
    with pytest.raises(fo.InputError, match="weight must not be negative"):
        fo.sweep(method, np.zeros(N), {"weight": [1, -1]}, step=STEP)
    boxed = fo.algorithms.fista(BOWL, "box(0, 5)")
    with pytest.raises(fo.InputError, match="the box is empty"):
        fo.sweep(boxed, [1, 1], {"low": [0, 3], "high": [5, 2]}, step=0.1)


def test_fista_takes_the_steps_of_the_paper():
    position = before = np.ones(N)
    for k in range(8):
        y = position + (k - 1) / (k + 2) * (position - before)
        ahead = y - STEP * A.T @ (A @ y - B)
        before, position = position, np.sign(ahead) * np.maximum(abs(ahead) - 4 * STEP, 0)
    run = fo.iterate(fo.algorithms.fista(FIT, "l1(4)"), np.ones(N), STEP, 8, backend="numpy")
    assert_allclose(run.x_final, position, atol=1e-14)


def test_mirror_descent_and_its_flow_on_the_simplex():
    wanted, costs = SOLUTIONS["simplex"](), np.array([1, 2, 4])
    run = fo.iterate(fo.algorithms.mirror_descent(FIT), np.eye(N)[1], 2 * STEP)
    assert run.status == "converged"
    assert "was moved" in run.message  # from a vertex, which it could never leave
    assert_allclose(run.x_final, wanted, atol=1e-8)
    weights = np.exp(-1.5 * costs) / np.exp(-1.5 * costs).sum()
    flow = fo.simulate(fo.flows.mirror_descent("x + 2y + 4z"), [1, 1, 1], 1.5)
    steps = fo.iterate(fo.algorithms.mirror_descent("x + 2y + 4z"), [1, 1, 1], 0.5, 3)
    assert_allclose([flow.x_final, steps.x_final], [weights, weights], rtol=1e-7)
    own = fo.flows.mirror_descent("x + 2y + 4z", "box(0)", ("log(x)", "exp(y)"))
    assert_allclose(fo.simulate(own, [1, 1, 1], 1).x_final, np.exp(-costs), rtol=1e-7)


def test_values_rates_and_energies_are_those_of_the_sum():
    method = fo.algorithms.proximal_gradient(BOWL, "l1(1)")
    run = fo.iterate(method, [0, 1], 0.25, 40)
    assert run.f[0] == 4.5 + 0.25 + 1
    assert fo.convergence(run).ratio == pytest.approx(0.75, rel=1e-3)
    assert_allclose(fo.convergence(run, measure="f").errors, run.f - 2.75, atol=1e-14)
    assert fo.lyapunov.check(run).holds
    assert not fo.lyapunov.check(fo.iterate(method, [3, 0.5], 0.25), value(x)).holds
    assert fo.lyapunov.check(run, "(x - x_star)^2 + (y - y_star)^2", factor=0.57).holds
    assert fo.lyapunov.check(run, value(x) + penalty(x)).values[-1] == pytest.approx(2.75)
    many = fo.sweep(method, [0, 1], {"weight": [1, 2]}, step=0.25, max_steps=9)
    assert_allclose(fo.lyapunov.check(many, "f_star + 0 x").initial[:, 0], [2.75, 4.25])
    path = fo.simulate(fo.flows.proximal_gradient(BOWL, "l1(1)"), [0, 1], t_eval=[0, 40])
    assert_allclose(path.f, [5.75, 2.75])
    assert "fixed-point residual" in path.message


@pytest.mark.parametrize(
    ("f", "g", "start", "kind"),
    [
        ("-x^2 - y^2", "box(-1, 1)", [0.5, 0.2], "minimum"),  # a corner, though f is concave
        ("-x^2 - y^2", "box(-1, 1)", [0.5, 0], "saddle"),
        ("-x^2 - y^2", "box(-1, 1)", [0, 0], "maximum"),
        ("-2x^2 - y^2", "ball(1)", [0.5, 0.2], "minimum"),
        ("-2x^2 - y^2", "ball(1)", [0, 0.2], "saddle"),
        ("-x^2 + y^2", "box(0, 1)", [0, 0.5], "undetermined"),  # on a face that does not hold it
        ("x^3 + y", "box([-1, 0])", [0, 0.5], "undetermined"),
    ],
)
def test_the_kind_is_that_under_the_constraint(f, g, start, kind):
    run = fo.iterate(fo.algorithms.proximal_gradient(f, g), start, 0.1, backend="numpy")
    assert (run.status, run.kind) == ("converged", kind)


def test_a_start_outside_is_moved_and_that_is_said():
    method = fo.algorithms.proximal_gradient("x log(x) + y^2", "box(0.1, 2)")
    for run in (
        fo.iterate(method, [-1, 3], 0.1),
        fo.simulate(fo.flows.proximal_gradient(method.objective, method.penalty), [-1, 3]),
    ):
        assert run.x[0].tolist() == [0.1, 2]
        assert "not inside the box, and was moved to x = (0.1, 2)" in run.message
        assert_allclose(run.x_final, [1 / np.e, 0.1])
    assert "moved" not in fo.iterate(method, [1, 2], 0.1).message
    found = fo.sweep(method, [[1, 1], [-1, 1]], {"high": [0.5, 2]}, step=0.1)
    assert found.extra["start_moved"].tolist() == [[True, True], [False, True]]
    assert "in 3 of the runs" in str(found)


def test_a_point_outside_is_never_the_best():
    stray = fo.Algorithm({x: x - h * grad(x)}, "(x - 3)^2", penalty="box(0, 1)")
    run = fo.iterate(stray, 0, 0.1)
    assert run.x_best[0] == pytest.approx(0.6)
    assert run.status != "converged"
    drift = fo.Flow({x: -grad(x)}, "(x - 3)^2", penalty="box(0, 1)")
    assert fo.simulate(drift, 0, 5).x_best[0] <= 1


@pytest.mark.parametrize("g", ["simplex", "ball(1)", "l1(1)"])
def test_a_step_too_small_to_show_is_not_rest(g):
    assert fo.iterate(fo.algorithms.fista(BOWL, g), [0.2, 0.8], 1e-20, 50).status != "converged"
    flow = fo.flows.proximal_gradient(BOWL, g, 1e-20)
    assert fo.simulate(flow, [0.2, 0.8], max_steps=200).status != "converged"


def test_a_flow_may_rest_at_the_origin():
    run = fo.simulate(fo.flows.proximal_gradient(BOWL, "l1(50)"), [1, 2])
    assert (run.status, run.kind) == ("converged", "minimum")


def shrunk(y, s, w):
    return np.sign(y) * np.maximum(abs(y) - s * w, 0)


def test_an_own_penalty_runs_in_each_form():
    forms = [
        fo.Penalty(lambda z, w: w * abs(z).sum(), shrunk, parameters={"w": 9}),
        fo.Penalty("w ‖x‖_1", "sign(y) max(abs(y) - s w, 0)", parameters={"w": 9}),
    ]
    for g in forms:
        found = fo.sweep(fo.algorithms.fista(BOWL, g), [1, 1], {"w": [1, 2]}, step=0.4)
        assert_allclose(found.f_final[:, 0], [2.75, 4.25])
        flow = fo.flows.proximal_gradient(BOWL, g.with_parameters(w=1))
        assert_allclose(fo.simulate(flow, [1, 1]).x_final, [2, 0], atol=1e-9)
    with pytest.raises(fo.InputError, match="not Python functions"):
        fo.iterate(fo.algorithms.fista(BOWL, forms[0]), [1, 1], 0.4, backend="llvm")
    floors = [
        fo.Penalty(None, maximum(x, 1)),
        fo.Penalty(lambda z: 0 if z.min() >= 1 else np.inf, lambda y, s: np.maximum(y, 1)),
    ]
    for g in floors:
        run = fo.iterate(fo.algorithms.fista(BOWL, g), [0, 0], 0.4)
        assert_allclose([run.x[0], run.x_final], [[1, 1], [3, 1]])


@pytest.mark.parametrize("g", ["l1(1)", "box(0, [1, inf])", "simplex(3)"])
def test_copies_and_exported_source_take_the_same_steps(g):
    method, scope = fo.algorithms.fista(BOWL, g, restart=True), {}
    run = fo.iterate(method, [-1, 2], 0.2, 6, backend="numpy")
    exec(method.to_python(), scope)  # noqa: S102
    assert_allclose(scope["iterate"]([-1, 2], 0.2, 6), run.x)
    copy = pickle.loads(pickle.dumps(method))
    assert_array_equal(fo.iterate(copy, [-1, 2], 0.2, 6, backend="numpy").x, run.x)


def test_files_and_checkpoints_know_the_penalty(tmp_path):
    def swept(g, name="part"):
        method = fo.algorithms.proximal_gradient(BOWL, g)
        return fo.sweep(method, [[5, 5]], step=0.4, checkpoint=tmp_path / name, backend="numpy")

    found = swept("box(0, [1, 2])")
    assert_array_equal(swept("box(0, [1, 2])").x_final, found.x_final)
    with pytest.raises(fo.InputError):
        swept("box(0, [1, 3])")
    swept(fo.Penalty(None, lambda y, s: np.maximum(y, 1)), "own")
    with pytest.raises(fo.InputError):
        swept(fo.Penalty(None, lambda y, s: np.maximum(y, 2)), "own")
    found.save(tmp_path / "sweep.npz")
    assert fo.load(tmp_path / "sweep.npz", system=found.system).extra["start_moved"].all()
    with pytest.raises(fo.InputError, match="it has the penalty box"):
        fo.load(tmp_path / "sweep.npz", system=fo.algorithms.fista(BOWL, "box(0, [1, 3])"))


def test_schemes_keep_the_penalty():
    flow = fo.flows.proximal_gradient(BOWL, "l1(1)", gamma=0.25)
    euler = fo.iterate(fo.discretize(flow), [1, 1], 1, 5)
    plain = fo.iterate(fo.algorithms.proximal_gradient(BOWL, "l1(1)"), [1, 1], 0.25, 5)
    assert_allclose(np.c_[euler.x, euler.f], np.c_[plain.x, plain.f], atol=1e-15)
    [steps] = fo.compare(flow, "rk4", [1, 1], 0.1, 2).runs.values()
    assert steps.f[-1] == pytest.approx(fo.simulate(flow, [1, 1], 2).f[-1], rel=1e-5)
    assert fo.stability.linearize(
        flow.with_parameters(weight=2), [1, 0]
    ).eigenvalues == pytest.approx([-0.25, -1])
    with pytest.raises(fo.InputError, match="kink"):
        fo.stability.linearize(flow, [2, 0])
    with pytest.raises(fo.InputError, match="no series in the step"):
        fo.modified_flow(fo.discretize(flow))
    with pytest.raises(fo.InputError, match="generic penalty"):
        fo.iterate(fo.algorithms.fista(BOWL), [1, 1], 0.1)


@pytest.mark.parametrize(("g", "solution"), [("simplex", [0, 1]), ("ball(1)", [0.2, 0.4])])
def test_a_step_too_small_to_show_is_no_solution_of_a_game(g, solution):
    method = fo.algorithms.extragradient("(x - 1)^2/2 + 2 x y - y^2/2", "y", penalty=g)
    starts = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    tiny = fo.sweep(method, starts, {"step": [1e-20, 1e-16, 1e-13]}, max_steps=50)
    assert np.abs(tiny.x_final[tiny.status == "converged"] - solution).max(initial=0) < 1e-6
    usual = fo.sweep(method, starts, step=0.2)
    assert usual.counts == {"converged": 20}
    assert np.abs(usual.x_final - solution).max() < 1e-6
