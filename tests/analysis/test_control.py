import numpy as np
import pytest
from scipy import integrate, optimize

import flowopt as fo

ROSENBROCK, FULL = fo.problems.rosenbrock(), np.array([[2.0, 0.5], [0.5, 1]])
HALF_SQUARE, WELLS = fo.Objective("x^2/2"), fo.Objective("(x^2 - 1)^2")
BOTH = pytest.mark.parametrize("horizon", [{"steps": 30}, {"t_end": 30}], ids=["N", "T"])


def rosenbrock_slopes(rows):
    return optimize.rosen_der(rows.T).T


def cost_of(f, R, rows):
    moves = np.diff(rows, axis=0)
    return sum(map(f, rows)) + np.sum(moves @ R * moves) / 2


def test_the_fibonacci_path():
    path = fo.optimal_control(HALF_SQUARE, 1, R=1, steps=3)
    np.testing.assert_allclose(34 * path.x.ravel(), [34, 13, 5, 2, 1], rtol=1e-14)
    np.testing.assert_allclose(34 * path.p.ravel(), [21, 8, 3, 1], rtol=1e-14)
    np.testing.assert_allclose(34 * path.u.ravel(), [-21, -8, -3, -1], rtol=1e-14)
    assert path.cost == pytest.approx(55 / 68, rel=1e-14) and path.residual < 1e-15
    assert path.status == "converged" and path.t.tolist() == [0, 1, 2, 3, 4]


def test_the_reference_path():
    path = fo.optimal_control("log(exp(x)+1)-x/2+x^2/2", 3, R=2, steps=4)
    expected = [1.3999652248698213, 0.6510022472808659, 0.3061585339589708]
    expected += [0.15236775110616657, 0.09377005054656563]
    np.testing.assert_allclose(path.x[1:, 0], expected, rtol=1e-10)


def test_no_steps_is_one_proximal_step():
    path = fo.optimal_control(HALF_SQUARE, 5, R=4, steps=0)
    np.testing.assert_allclose([*path.x[:, 0], *path.p[0], *path.u[0]], [5, 4, 4, -1])


@pytest.mark.parametrize(
    ("R", "N"), [(FULL, 10_000), (np.eye(2), 100_000), (np.diag([1e4, 1e3]), 2000)]
)
def test_long_horizons_on_rosenbrock_meet_the_equations(R, N):
    path = fo.optimal_control(ROSENBROCK, [-1.5, 2], R, steps=N)
    slopes = rosenbrock_slopes(path.x)
    assert path.success and path.x.shape == (N + 2, 2) and path.residual < 1e-10
    np.testing.assert_allclose(path.x[1:], path.x[:-1] + path.u, rtol=0, atol=1e-15)
    np.testing.assert_allclose(path.u @ R, -path.p, rtol=0, atol=1e-10)
    np.testing.assert_allclose(path.p[:-1], path.p[1:] + slopes[1:-1], rtol=0, atol=1e-10)
    np.testing.assert_allclose(path.p[-1], slopes[-1], rtol=0, atol=1e-10)
    np.testing.assert_allclose(path.x_final, 1, rtol=1e-9)


def test_scipy_finds_the_same_path():
    def cost(free):
        return cost_of(optimize.rosen, FULL, np.vstack([[-1.2, 1], free.reshape(-1, 2)]))

    peer = optimize.minimize(cost, np.tile([-1.2, 1], 6), jac="3-point", tol=1e-9)
    path = fo.optimal_control(ROSENBROCK, [-1.2, 1], FULL, steps=5)
    assert path.cost == pytest.approx(peer.fun, rel=1e-12)
    np.testing.assert_allclose(path.x[1:].ravel(), peer.x, atol=1e-6)


def test_no_nearby_path_is_cheaper_on_a_rough_landscape():
    random = np.random.default_rng(1)
    rough = fo.Objective("x^2/5 + y^4/9 + a sin(3x + y) + b cos(x y)", parameters={"a": 1, "b": 1})
    for _ in range(10):
        f = rough.with_parameters(a=random.normal(), b=random.normal())
        root = random.normal(size=(2, 2))
        R = root @ root.T + 0.1 * np.eye(2)
        path = fo.optimal_control(f, 2 * random.normal(size=2), R, steps=random.integers(8))
        assert path.success and path.cost == pytest.approx(cost_of(f, R, path.x), rel=1e-12)
        peer = optimize.minimize(
            lambda z, f=f, R=R, x0=path.x[0]: cost_of(f, R, np.vstack([x0, z.reshape(-1, 2)])),
            path.x[1:].ravel() + 1e-3 * random.normal(size=path.u.size),
            method="L-BFGS-B",
            options={"maxiter": 10},
        )
        assert peer.fun > path.cost - 1e-12


@pytest.mark.parametrize("R", [1e-12, 1e12])
def test_extreme_weights_cost_the_costate_no_digits(R):
    path = fo.optimal_control(HALF_SQUARE, 1, R, steps=0)
    assert path.p[0, 0] == pytest.approx(R / (1 + R), rel=1e-13, abs=0)


def test_symplectic_euler_retraces_the_discrete_path():
    path = fo.optimal_control("cosh(x) + (x - y)^2", [1, 2], FULL, steps=4)
    run = fo.iterate(path.system, path.x[0], step=1, max_steps=5, p0=path.p_start)
    np.testing.assert_allclose(run.x, path.x, atol=1e-11)
    np.testing.assert_allclose(run.p[1:], path.p, atol=1e-11)


@pytest.mark.parametrize("T", [1e-3, 1, 10, 200, 1e5])
def test_the_continuous_closed_form(T):
    path = fo.optimal_control(HALF_SQUARE, 1, R=4, t_end=T)
    times = np.r_[path.t, np.linspace(0, T, 301), np.linspace(0, min(T, 20), 301)]
    A = 1 / (1 + np.exp(-T) / 3)
    falling, rising = A * np.exp(-times / 2), A * np.exp(times / 2 - T) / 3
    np.testing.assert_allclose(path(times)[:, 0], falling + rising, rtol=0, atol=1e-10)
    np.testing.assert_allclose(path.at(times, "p")[:, 0], 2 * (falling - rising), atol=1e-8)
    np.testing.assert_allclose(path.at(times, "u")[:, 0], (rising - falling) / 2, atol=1e-8)
    np.testing.assert_allclose(path.u, -path.p / 4)
    assert path.cost == pytest.approx(falling[0] - rising[0], rel=1e-11)  # x₀p₀/2
    assert path.success and path.residual < 1e-8 and fo.lyapunov.check(path).conserved


@pytest.mark.parametrize("T", [2, 200])
def test_solve_bvp_confirms_the_path_on_rosenbrock(T):
    path = fo.optimal_control(ROSENBROCK, [-1.5, 2], FULL, t_end=T)
    peer = integrate.solve_bvp(
        lambda t, y: np.vstack([-np.linalg.solve(FULL, y[2:]), -optimize.rosen_der(y[:2])]),
        lambda a, b: np.r_[a[:2] - [-1.5, 2], b[2:] - optimize.rosen_der(b[:2])],
        path.t,
        np.hstack([path.x, path.p]).T.round(3),
        tol=1e-8,
        max_nodes=50_000,
    )
    assert path.success and peer.success and fo.lyapunov.check(path).conserved
    np.testing.assert_allclose(path(peer.x), peer.y[:2].T, rtol=0, atol=1e-8)
    np.testing.assert_allclose(path.at(peer.x, "p"), peer.y[2:].T, rtol=0, atol=1e-7)


def test_samples_at_given_times():
    path = fo.optimal_control(HALF_SQUARE, 1, t_end=5, t_eval=[1, 2.5])
    np.testing.assert_allclose(path.x[:, 0], np.exp([-1, -2.5]), rtol=1e-9)
    assert path.p.shape == path.u.shape == (2, 1) and path.p_start == pytest.approx([1])
    assert path(5) == pytest.approx(np.exp(-5))
    with pytest.raises(fo.InputError, match="from 0 to 5"):
        path(6)


@BOTH
@pytest.mark.parametrize(("f", "x0"), [(WELLS, [0]), ("x^2 + (y^2 - 1)^2", [1, 0])])
def test_a_start_on_a_ridge_leaves_it(f, x0, horizon):
    path = fo.optimal_control(f, x0, **horizon)
    assert path.success and abs(path.x_final[-1]) == pytest.approx(1)


def test_leaving_a_maximum_costs_the_integral_of_the_speed():
    assert fo.optimal_control(WELLS, 0, t_end=200).cost == pytest.approx(8**0.5 / 3, rel=1e-10)


def test_staying_on_a_maximum_is_optimal_until_the_conjugate_point():
    """For f'' = −1 and R = 1 that is where tan T = 1."""
    short, long = (fo.optimal_control("cos(x)", 0, t_end=np.pi / 4 + d) for d in (-0.01, 0.01))
    assert short.success and not short.x.any()
    assert long.success and abs(long.x_final[0]) > 0.1 and long.cost < long.t[-1] + 1


def test_a_singular_hessian_of_the_cost_is_looked_into():
    assert fo.optimal_control("x^3 - x^2/2", 0, steps=0).status == "diverged"
    flat = fo.optimal_control("x^4 - x^2/2", 0, steps=0)
    assert flat.success and "singular" in flat.message


@BOTH
@pytest.mark.parametrize(
    ("f", "x0", "status", "words"),
    [
        ("-x^2", 0, "diverged", "not bounded below"),
        ("x^2 - y^2", [1, 0], "diverged", "not bounded below"),
        ("x^3", -1, "diverged", "not bounded below"),
        ("sqrt(x)", 1, "failed", "domain"),
    ],
)
def test_failures_say_why(f, x0, status, words, horizon):
    path = fo.optimal_control(f, x0, max_iterations=100, **horizon)
    assert path.status == status and words in path.message and not path.success
    assert all(np.isfinite(part).all() for part in (path.x, path.p, path.u, path.f))


@BOTH
def test_a_kink_is_no_success(horizon):
    path = fo.optimal_control("abs(x)", 1.3, max_iterations=100, **horizon)
    assert path.status in ("stalled", "failed") and "kink" in path.message


@BOTH
def test_an_unfinished_search_shows_in_the_residual(horizon):
    path = fo.optimal_control(ROSENBROCK, [-1.5, 2], max_iterations=2, **horizon)
    assert path.status == "failed" and "2 Newton steps" in path.message and path.residual > 0.01


@BOTH
def test_steps_that_leave_the_domain_are_shortened(horizon):
    path = fo.optimal_control("x - log(x)", 50, R=0.01, **horizon)
    assert path.success and path.x_final == pytest.approx([1])


@BOTH
@pytest.mark.parametrize("guess", [-1, [0.5, -1, -1, -1]])
def test_a_guess_chooses_the_valley(horizon, guess):
    f = "20(x^2 - 1)^2 + 5x"
    near, far = (fo.optimal_control(f, 0.5, guess=g, **horizon) for g in (None, guess))
    assert near.success and far.success and near.x_final > 0.9 and far.x_final < -1
    assert far.cost < near.cost


@BOTH
def test_an_objective_without_a_formula(horizon):
    f = fo.Objective.from_callables(optimize.rosen, optimize.rosen_der, optimize.rosen_hess, n=2)
    found, expected = (fo.optimal_control(g, [0.5, 0], **horizon) for g in (f, ROSENBROCK))
    assert found.success and found.cost == pytest.approx(expected.cost, rel=1e-11)
    with pytest.raises(fo.InputError, match="Hessian"):
        fo.optimal_control(
            fo.Objective.from_callables(optimize.rosen, optimize.rosen_der, n=2), [0, 0], **horizon
        )


@BOTH
def test_saving_keeps_everything(horizon, tmp_path):
    path = fo.optimal_control(ROSENBROCK, [-1.5, 2], **horizon)
    path.save(tmp_path / "path.npz")
    loaded = fo.load(tmp_path / "path.npz")
    for name in ("t", "x", "p", "u", "p_start", "cost", "residual", "status"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(path, name))
    assert isinstance(loaded, fo.OptimalPath) and str(loaded) == str(path)
    table = loaded.to_pandas()
    np.testing.assert_array_equal(table["u_y"][: len(path.u)], path.u[:, 1])
    np.testing.assert_array_equal(table["p_x"][: len(path.p)], path.p[:, 0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either steps"),
        ({"steps": 3, "t_end": 1}, "either steps"),
        ({"steps": 3, "t_eval": [1]}, "either steps"),
        ({"steps": -1}, "steps must be a whole"),
        ({"steps": 2.5}, "steps must be a whole"),
        ({"steps": 10**13}, "memory"),
        ({"t_end": 0}, "t_end must be positive"),
        ({"t_end": 1, "t_eval": [0, 2]}, "t_eval must lie"),
        ({"steps": 3, "R": -1}, "positive definite"),
        ({"steps": 3, "R": [1, 2]}, "size 2"),
        ({"steps": 3, "x0": [1, 2]}, "2 values"),
        ({"steps": 3, "x0": -1}, "outside the domain"),
        ({"steps": 3, "x0": 0}, "no finite gradient"),
        ({"steps": 3, "guess": -1}, "guess leads outside"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(fo.InputError, match=words):
        fo.optimal_control("x - sqrt(x)", **{"x0": 1, **options})


@pytest.mark.parametrize("horizon", [{"steps": 1000}, {"t_end": 200}], ids=["N", "T"])
def test_a_long_path_over_ripples_does_not_wait_in_them(horizon):
    f = fo.Objective("x^2 + 2y^2 - 0.3cos(3 pi x) - 0.4cos(4 pi y)")
    path = fo.optimal_control(f, [-40.058, -15.463], R=10, **horizon)
    assert path.success and np.ptp(path.x[path.t > 100], axis=0).max() < 1e-6


@pytest.mark.parametrize(
    ("f", "x0"),
    [("x^2 - abs(x)", [0]), ("9y^2 + x^2 - abs(x)", [0, 1]), ("x^2 + x^4 - 5min(0, x)^2", [0])],
)
@BOTH
def test_a_start_on_a_kink_that_leads_down_leaves_it(f, x0, horizon):
    path = fo.optimal_control(f, x0, **horizon)
    assert path.success and abs(path.x_final[0]) > 0.4


def test_staying_on_a_kink_succeeds_only_at_a_minimum():
    assert fo.optimal_control("abs(x) - x^4", 0, steps=5).success
    hidden = fo.optimal_control("abs(y - 7x) - 1e-3abs(x)", [0, 0], steps=5)
    assert not hidden.success and "kink" in hidden.message
