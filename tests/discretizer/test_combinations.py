"""Schemes on flows and objectives that each strain them: restarts, drives, barriers, stiffness."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowopt as fo
from flowopt.rules import grad, sin, t, x

BARRIER = "x + 2y - log(x) - log(y) - log(3 - x - y)"


@pytest.mark.parametrize("alpha", [3, 10])
def test_verlet_does_not_restart_for_ever_beside_a_singular_damping(alpha):
    flow = fo.flows.nesterov("x^2/2 + y^4/4 + y^2", alpha, restart="speed")
    method = fo.discretize(flow, "verlet")
    run = fo.iterate(method, [1, 1], step=1e-3, max_steps=4000)
    ode = fo.simulate(flow, [1, 1], t_end=4)
    assert np.allclose(run.x_final, ode.x_final, atol=2e-3)
    assert method.order == 1


def test_a_start_uphill_is_no_restart_as_for_the_flow():
    flow = fo.flows.inertial("x^2/2", damping=0, restart="gradient")
    run = fo.iterate(fo.discretize(flow, "rk4"), 1, step=0.01, max_steps=100, v0=1)
    assert run.x_final[0] == pytest.approx(np.cos(1) + np.sin(1))


@pytest.mark.parametrize(
    "flow",
    [fo.Flow({x: sin(t) - grad(x)}, "x^2/2"), fo.flows.vector_field({"x": "sin(t) - x"})],
    ids=["rule", "field"],
)
def test_a_driven_flow_has_not_converged_as_it_passes_through_rest(flow):
    runs = [
        fo.simulate(flow, 0, t_end=2, gtol=1e-8),
        fo.simulate(flow, 0, t_end=2, gtol=1e-8, method="compiled"),
        fo.iterate(fo.discretize(flow, "explicit_euler"), 0, step=1e-3, max_steps=2000),
    ]
    for run in runs:
        assert run.status == "finished"
        assert run.x_final[0] == pytest.approx((np.sin(2) - np.cos(2) + np.exp(-2)) / 2, abs=1e-3)


def test_a_drive_that_dies_away_lets_the_flow_converge():
    flow = fo.flows.vector_field({"x": "exp(-t) - 2x"})
    assert fo.simulate(flow, 0, t_end=50, gtol=1e-8).status == "converged"
    assert fo.iterate(fo.discretize(flow), 0, step=0.1).status == "converged"


@pytest.mark.parametrize(("backend", "step"), [("llvm", 10), ("llvm", 1000), ("numpy", 10)])
def test_an_implicit_step_stays_within_a_barrier(backend, step):
    method = fo.discretize(fo.flows.gradient(BARRIER), "discrete_gradient")
    run = fo.iterate(method, [0.5, 2], step=step, max_steps=2, backend=backend)
    assert run.status == "finished"
    moves = np.sum(np.diff(run.x, axis=0) ** 2, axis=1)
    assert np.allclose(-np.diff(run.f), moves / step, rtol=1e-9)


def test_the_mean_of_a_long_gradient_obeys_the_identity_in_native_code():
    f = fo.Objective("log(exp(x + 3y) + exp(x - 3y) + exp(-x - z)) + sin(x y z) + z^2")
    method = fo.discretize(fo.flows.gradient(f), "discrete_gradient")
    run = fo.iterate(method, [1, 0.5, -1], step=2, max_steps=3, backend="llvm")
    assert np.allclose(-np.diff(run.f), np.sum(np.diff(run.x, axis=0) ** 2, axis=1) / 2, rtol=1e-11)


def test_exact_gives_up_on_a_hopelessly_stiff_flow_and_says_why():
    method = fo.discretize(fo.flows.gradient("1e9 x^2 + y^4"), "exact")
    run = fo.iterate(method, [0.5, 1], step=1, max_steps=2)
    assert run.status == "failed" and "stiff" in run.message


@pytest.mark.parametrize("restart", [None, "speed"])
def test_exported_source_starts_at_a_singular_damping(restart):
    flow = fo.flows.nesterov("cosh(x)", restart=restart)
    scope = {}
    exec(fo.discretize(flow, "lie_series", order=3).to_python(), scope)  # noqa: S102
    begin = 1e-6
    ode = solve_ivp(
        lambda s, y: [y[1], -3 / s * y[1] - np.sinh(y[0])], (begin, 0.5), [1, 0], rtol=1e-10
    )
    assert scope["iterate"]([1], 0.01, 50)[-1, 0] == pytest.approx(ode.y[0, -1], abs=1e-5)


@pytest.mark.parametrize("t_end", [20, 32, 50])
def test_an_unfinished_swing_does_not_make_a_power_look_linear(t_end):
    for f, start in (("x^2/2", 1), ("x^2 + 10y^2", [1, 1])):
        found = fo.convergence(fo.simulate(fo.flows.nesterov(f), start, t_end=t_end))
        assert found.kind == "sublinear"
        assert found.power == pytest.approx(1.5, abs=0.1)  # as 2 J1(t)/t


def test_a_diagonal_sparse_hessian_is_solved_entry_by_entry():
    scales = np.arange(1, 121)
    f = fo.Objective(" + ".join(f"{c} x{c}^2/2" for c in scales))
    run = fo.iterate(fo.algorithms.discrete_gradient_descent(f), np.ones(120), 0.1, max_steps=3)
    assert np.allclose(run.x_final, ((1 - scales / 20) / (1 + scales / 20)) ** 3)
    flat = fo.Objective(" + ".join(f"x{c}^4 + x{c}" for c in scales))
    assert "singular" in fo.iterate(fo.algorithms.newton(flat), scales - 1.0).message


def test_a_schedule_that_turns_negative_is_pointed_out():
    descent = fo.algorithms.gradient_descent("x^2")
    assert "negative by k = 11" in fo.iterate(descent, 1, "0.105 - 0.01k", max_steps=20).message
    assert "negative" not in fo.iterate(descent, 1, "0.105 - 0.01k", max_steps=11).message


def test_sympy_input_serves_throughout():
    import sympy

    a, u = sympy.symbols("a u", positive=True)
    f = fo.Objective(sympy.Poly((u - a) ** 2, u), parameters={a: 1})
    found = fo.sweep(fo.algorithms.newton(f), [[0.0]], over={a: [2, 3]})
    assert np.allclose(found.x_final.ravel(), [2, 3])


def test_compare_takes_an_algorithm_that_has_no_objective_yet():
    flow, descent = fo.flows.gradient("x^2/2"), fo.algorithms.gradient_descent
    found = fo.compare(flow, [descent], 1, step=0.1, t_end=1)
    assert found.runs["gradient_descent"].x_final[0] == pytest.approx(0.9**10)


def test_a_step_bound_is_refused_with_its_cause():
    with pytest.raises(fo.InputError, match="no step to choose"):
        fo.stability.max_step(fo.Algorithm({x: x - grad(x) / 10}, "x^2"), at=0)
    restarted = fo.discretize(fo.flows.nesterov("x^2", restart="speed"), "symplectic_euler")
    with pytest.raises(fo.InputError, match="time since a restart"):
        fo.stability.max_step(restarted, at=0)


def test_a_push_that_is_not_the_gradient_keeps_a_run_going():
    field = fo.flows.vector_field({"x": "1 + v", "v": "-x"}, velocities=["v"])
    run = fo.iterate(fo.discretize(field, "rk4"), 0, step=0.01, max_steps=100)
    assert run.x_final[0] == pytest.approx(np.sin(1))


def test_a_normalised_flow_still_converges():
    flow = fo.Flow({x: -(1 + t) * grad(x) / fo.rules.norm(grad(x))}, "x^2")
    assert fo.iterate(fo.discretize(flow), 1, step=1e-3, gtol=1e-2).status == "converged"


@pytest.mark.parametrize("f", ["1/x", "log(x^2)", "floor(x) + x"])
def test_no_discrete_gradient_is_given_across_a_pole_or_a_jump(f):
    with pytest.raises(fo.InputError, match="take closer points"):
        fo.discrete_gradient_of(f, 1, -2)


def test_a_step_does_not_leap_a_pole():
    method = fo.discretize(fo.flows.gradient("x + 1/x"), "discrete_gradient")
    run = fo.iterate(method, 5, step=30, max_steps=1)
    # y = 5 − 30 (1 − 1/(5y)), so y² + 25y − 6 = 0.
    assert run.x_final[0] == pytest.approx((np.sqrt(649) - 25) / 2)


def test_the_modified_flow_of_many_stages_with_a_norm_is_found():
    flow = fo.flows.closed_loop("x^2/2 + y^4", r=2, p=3)
    modified = fo.modified_flow(fo.discretize(flow, "rk4"), order=1, step=0.1)
    ends = [fo.simulate(system, [1, 1], t_end=1, v0=[1, 0]).x_final for system in (flow, modified)]
    assert np.allclose(*ends)


def test_every_value_of_a_swept_count_is_checked():
    with pytest.raises(fo.InputError, match="N"):
        fo.sweep(fo.algorithms.finite_horizon("x^2"), [[1]], over={"N": [1, 2.5, 5]})


def test_an_update_with_choices_upon_choices_is_refused():
    flow = fo.flows.gradient("where(abs(x) < 1, x^2/2, abs(x) - 1/2)")
    euler = fo.discretize(flow, "explicit_euler")
    [(position, moved)] = euler.update.items()
    assert moved.subs({position: 3, euler.step_symbol: 1}) == 2
    with pytest.raises(fo.InputError, match="limit of 2 levels"):
        fo.discretize(flow, "rk4").update  # noqa: B018
