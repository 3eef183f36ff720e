import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowopt as fo
from flowopt.backends.llvm import jit

F = fo.Objective("(1-x)^2 + a(y-x^2)^2 + sin(x y)/5", parameters={"a": 3})
G = {"fista": ["l1(0.1)"], "proximal_gradient": ["l1(0.1)"]}  # without it they are generic
STARTS = np.random.default_rng(0).uniform(-2, 2, (75, 2))


def same(a, b):
    for name in ("x_final", "f_final", "x_best", "f_best", "nit", "status"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


def test_a_grid_against_the_closed_form():
    f = fo.Objective("a x^2/2", parameters={"a": 1})
    algorithm = fo.discretize(fo.flows.gradient(f), "explicit_euler")
    over = {"step": [0.1, 0.2], "rho": [1, 2, 3], "a": [0.5, 1]}
    found = fo.sweep(algorithm, [1, -2, 3, 4], over, max_steps=7)
    step, rho, a, x0 = np.meshgrid(*over.values(), [1, -2, 3, 4], indexing="ij")
    assert found.x_final.shape == (2, 3, 2, 4, 1)
    np.testing.assert_allclose(found.x_final[..., 0], x0 * (1 - step * rho * a) ** 7)
    assert (found.status == "finished").all()


@pytest.mark.parametrize("name", fo.algorithms.__all__)
def test_each_run_is_the_single_run(name):
    algorithm = getattr(fo.algorithms, name)(F, *G.get(name, []))
    found = fo.sweep(algorithm, STARTS[:12], {"step": [0.003, 0.3]}, max_steps=150)
    for i, step in enumerate(found.over["step"]):
        for j, start in enumerate(STARTS[:12]):
            run = fo.iterate(algorithm, start, step, 150)
            assert (found.status[i, j], found.nit[i, j]) == (run.status, run.nit)
            assert found.f_best[i, j] == run.f_best
            if run.success:
                np.testing.assert_array_equal(found.x_final[i, j], run.x_final)


SYSTEMS = {
    "descent": (fo.algorithms.gradient_descent(F), {"step": 0.06}),
    "implicit": (fo.discretize(fo.flows.gradient(F), "implicit_euler"), {"step": 0.5}),
    "flow": (fo.flows.whiplash(F), {"t_end": 3}),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_workers_position_and_vector_width_change_nothing(name, monkeypatch):
    system, options = SYSTEMS[name]
    found = fo.sweep(system, STARTS, workers=1, **options)
    same(found, fo.sweep(system, STARTS, workers=3, **options))
    backwards = fo.sweep(system, STARTS[::-1], **options)
    np.testing.assert_array_equal(backwards.x_final[::-1], found.x_final)
    for width in ("2", "4"):
        monkeypatch.setenv("FLOWOPT_VECTOR_WIDTH", width)
        same(found, fo.sweep(system, STARTS, **options))


def test_diverging_runs_disturb_no_other():
    system, options = SYSTEMS["descent"]
    found = fo.sweep(system, STARTS, **options)
    assert {"converged", "diverged"} <= found.counts.keys()
    calm = fo.sweep(system, STARTS[found.success], **options)
    np.testing.assert_array_equal(calm.x_final, found.x_final[found.success])


def test_the_back_ends_agree():
    system, options = SYSTEMS["descent"]
    native, plain = (
        fo.sweep(system, STARTS[:20], max_steps=100, backend=b, **options)
        for b in ("llvm", "numpy")
    )
    np.testing.assert_array_equal(native.status, plain.status)
    np.testing.assert_allclose(native.f_best, plain.f_best, rtol=1e-9)


def test_other_values_need_no_new_code():
    algorithm = fo.algorithms.heavy_ball(F)
    fo.sweep(algorithm, STARTS, step=0.01, max_steps=5)
    compiled = jit._compiled.cache_info().misses
    fo.sweep(algorithm, STARTS, {"step": [0.01, 0.02], "momentum": [0.1, 0.5], "a": [1, 2]})
    assert jit._compiled.cache_info().misses <= compiled + 1  # the first states, row by row


def test_an_ensemble_of_flows_against_scipy():
    flow = fo.flows.heavy_ball("x^4/4 + cos(x)")
    starts, speeds = [-2, 0.5, 3], [1, 0, -1]
    found = fo.sweep(flow, starts, {"gamma": [0.2, 2]}, v0=speeds, t_end=5, rtol=1e-11, atol=1e-13)
    for i, gamma in enumerate([0.2, 2]):
        for j, y0 in enumerate(zip(starts, speeds, strict=True)):

            def field(t, y, gamma=gamma):
                return [y[1], -gamma * y[1] - y[0] ** 3 + np.sin(y[0])]

            x, v = solve_ivp(field, (0, 5), y0, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
            assert found.x_final[i, j, 0] == pytest.approx(x, abs=1e-9)
            assert found.extra["v_final"][i, j, 0] == pytest.approx(v, abs=1e-9)


def test_stiff_diverging_and_undefined_trajectories_in_one_ensemble():
    f = fo.Objective("a x^2/2 + y^2/2 - y^3/3 + sqrt(y + 5)/10^12", parameters={"a": 1})
    found = fo.sweep(fo.flows.gradient(f), [[1, 0.5], [1, 2], [1, -6]], {"a": [1, 1e9]}, t_end=2)
    assert found.status.tolist() == [["finished", "diverged", "failed"]] * 2
    expected = [[np.exp(-2), 1 / (1 + np.exp(2))], [0, 1 / (1 + np.exp(2))]]
    np.testing.assert_allclose(found.x_final[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("starts", "over", "options", "message"),
    [
        (STARTS, {"stpe": [1]}, {"step": 1}, "did you mean 'step'"),
        (STARTS, {"stp": [1]}, {}, "did you mean 'step'"),
        (STARTS, {"step": [1, -1]}, {}, "positive"),
        (STARTS, {"step": []}, {}, "at least one"),
        (STARTS, {"step": [1]}, {"step": 1}, "twice"),
        (STARTS, {"momentum": [0.5, 2]}, {"step": 1}, "below 1"),
        (STARTS, None, {}, "needs a step"),
        (STARTS, None, {"step": 1, "t_end": 3}, "unknown option"),
        (STARTS, None, {"step": 1, "workers": 0}, "workers"),
        (STARTS, None, {"step": 1, "v0": STARTS[:3]}, "a row for each start"),
        (np.ones((5, 3)), None, {"step": 1}, "column for each variable"),
        (STARTS, {"step": np.ones(10**5), "a": np.ones(10**5)}, {}, "memory"),
    ],
)
def test_bad_input(starts, over, options, message):
    with pytest.raises(fo.InputError, match=message):
        fo.sweep(fo.algorithms.heavy_ball(F), starts, over, **options)
