import pickle

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import flowopt as fo

A, FULL = np.array([[3.0, 1], [1, 2]]), np.array([[2.0, 0.5], [0.5, 1]])
QUADRATIC = fo.Objective("3x^2/2 + x y + y^2")
WAVY = fo.Objective("cos(x) + cos(y) + x y/5")  # near a maximum the flow oscillates
WEIGHTS = [(4, 4 * np.eye(2)), ([2, 5], np.diag([2.0, 5])), (FULL, FULL)]
START = {"x0": [0.6, -0.3], "p0": [0.2, 0.1]}


@pytest.mark.parametrize(("R", "matrix"), WEIGHTS)
def test_a_quadratic_follows_the_matrix_exponential(R, matrix):
    field = np.block([[0 * A, -np.linalg.inv(matrix)], [-A, 0 * A]])
    run = fo.simulate(fo.flows.hamiltonian(QUADRATIC, R), t_end=2, **START)
    expected = expm(2 * field) @ np.hstack([*START.values()])
    np.testing.assert_allclose(np.hstack([run.x[-1], run.p[-1]]), expected, rtol=1e-8)
    found = fo.lyapunov.check(run)
    energy = QUADRATIC(START["x0"]) - START["p0"] @ np.linalg.solve(matrix, START["p0"]) / 2
    assert found.holds and found.conserved and found.values[0] == pytest.approx(energy)


def test_the_derivation_leads_from_the_cost_to_the_flow():
    flow = fo.flows.hamiltonian(R=FULL)
    shown = str(flow.derivation)
    steps = ["H = f(x) + ⟨u, R u⟩/2 + ⟨p, u⟩", "p + R u = 0", "u = −R⁻¹ p", "ẋ = −R⁻¹ p"]
    assert sorted(steps, key=shown.index) == steps
    assert str(fo.discretize(flow, "symplectic_euler").derivation).startswith(shown)


def test_a_symbolic_weight():
    x, p, r = sympy.symbols("x p_x r")
    assert fo.flows.hamiltonian("x^4", r).field == {x: -p / r, p: -4 * x**3}


@pytest.mark.parametrize("scheme", sorted(fo.schemes.registered()))
@pytest.mark.parametrize("R", [4, FULL], ids=["scalar", "matrix"])
def test_every_scheme_follows_the_flow(scheme, R):
    flow = fo.flows.hamiltonian(WAVY, R)
    options = {"tableau": fo.schemes.Tableau([[0]], [1])} if scheme == "runge_kutta" else {}
    run = fo.iterate(fo.discretize(flow, scheme, **options), step=0.01, max_steps=100, **START)
    ode = fo.simulate(flow, t_end=1, **START)
    np.testing.assert_allclose(run.x_final, ode.x_final, atol=0.01)
    np.testing.assert_allclose(run.p[-1], ode.p[-1], atol=0.01)


@pytest.mark.parametrize("kind", ["mean_value", "gonzalez", "itoh_abe"])
@pytest.mark.parametrize(("R", "matrix"), WEIGHTS[1:])
def test_discrete_gradients_conserve_the_hamiltonian(kind, R, matrix):
    algorithm = fo.discretize(fo.flows.hamiltonian(WAVY, R), "discrete_gradient", kind=kind)
    run = fo.iterate(algorithm, step=0.5, max_steps=200, **START)
    energy = run.f - np.sum(run.p * np.linalg.solve(matrix, run.p.T).T, axis=1) / 2
    assert run.nit == 200 and np.ptp(run.f) > 0.1 and np.ptp(energy) < 1e-13
    assert fo.lyapunov.check(run).conserved


@pytest.mark.parametrize("scheme", ["explicit_euler", "implicit_euler"])
def test_a_drift_either_way_fails_the_check(scheme):
    algorithm = fo.discretize(fo.flows.hamiltonian(WAVY), scheme)
    assert not fo.lyapunov.check(fo.iterate(algorithm, step=0.1, max_steps=20, **START)).holds


def test_symplectic_euler_is_the_discrete_hamiltonian_system():
    """Beside xₖ the scheme holds pₖ₋₁."""
    algorithm = fo.discretize(fo.flows.hamiltonian("x^2/2"), "symplectic_euler")
    run = fo.iterate(algorithm, 34, step=1, max_steps=4, p0=55)
    assert run.x.ravel().tolist() == [34, 13, 5, 2, 1]
    assert run.p.ravel().tolist() == [55, 21, 8, 3, 1]


def test_a_scalar_weight_can_be_swept():
    flow = pickle.loads(pickle.dumps(fo.flows.hamiltonian("x^2/2")))
    found = fo.sweep(flow, [1], over={"R": [1, 4]}, p0=0, t_end=1)
    np.testing.assert_allclose(found.x_final.ravel(), np.cosh([1, 0.5]), rtol=1e-8)
    with pytest.raises(fo.InputError, match="R must be positive"):
        fo.sweep(flow, [1], over={"R": [0, 4]}, p0=0, t_end=1)


def test_a_run_needs_its_first_costate():
    flow = fo.flows.hamiltonian("x^2")
    for run in (
        lambda: fo.simulate(flow, 1, 1),
        lambda: fo.iterate(fo.discretize(flow, "verlet"), 1, 0.1),
        lambda: fo.sweep(flow, [1, 2], t_end=1),
    ):
        with pytest.raises(fo.InputError, match=r"needs the first costate p0.*optimal_control"):
            run()


@pytest.mark.parametrize("R", [0, -1, [1, -1], [[1, 2], [2, 1]], [[1, 1], [0, 1]], [1, 2, 3], "a"])
def test_a_bad_weight_is_refused(R):
    with pytest.raises(fo.InputError, match=r"^R "):
        fo.flows.hamiltonian(QUADRATIC, R)
