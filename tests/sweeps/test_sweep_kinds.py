"""Every kind of system and objective sweeps, pickles, and ends where its single run does."""

import ctypes
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize

import flowopt as fo
from flowopt import backends
from flowopt.backends.llvm import program
from flowopt.sweeps.plan import SweepPlan

RANDOM = np.random.default_rng(1)
F = fo.Objective("x^2/2 + a y^2 + x y/4 + cos(x)/5", parameters={"a": 1.5})
G = {"fista": ["l1(0.1)"], "proximal_gradient": ["l1(0.1)"]}  # without it they are generic
STARTS, TIMES = RANDOM.uniform(-1, 1, (3, 2)), np.linspace(0, 1, 20)
FLOWS = {
    name: lambda name=name: getattr(fo.flows, name)(F, *G.get(name, []))
    for name in fo.flows.__all__
} | {
    "vector_field": lambda: fo.flows.vector_field({"x": "y", "y": "-sin(x) - y"}),
    "speed restart": lambda: fo.flows.nesterov(F, restart="speed"),
    "gradient restart": lambda: fo.flows.nesterov(F, restart="gradient"),
    "hessian damping": lambda: fo.flows.inertial(F, "3/t", hessian_damping=0.5),
}
OBJECTIVES = {
    "formula": lambda: F,
    "problem": fo.problems.rastrigin,
    "weighted": lambda: fo.weighted(F, "gaussian", 0.3),
    "quadrature": lambda: fo.weighted("sqrt(1 + x^2) + y^2", "box", 0.3),
    "least squares": lambda: fo.Objective.least_squares(
        "b1 exp(-b2 s)", data={"s": TIMES}, target=np.exp(-TIMES)
    ),
    "logistic": lambda: fo.Objective.logistic(np.c_[TIMES, 1 - TIMES**2], TIMES > 0.4, l2=0.1),
    "callables": lambda: fo.Objective.from_callables(optimize.rosen, optimize.rosen_der, n=2),
}


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("name", FLOWS)
def test_every_flow(name):
    flow, first = FLOWS[name](), {"p0": [0.1, -0.2]} if name == "hamiltonian" else {}
    found = fo.sweep(copied(flow), STARTS, t_end=6, **first)
    for j, start in enumerate(STARTS):
        run = fo.simulate(flow, start, 6, method="DOP853", rtol=1e-12, atol=1e-14, **first)
        assert found.status[j] == run.status == "finished"
        assert_allclose(found.x_final[j], run.x_final, rtol=1e-7, atol=1e-8)
        assert "restart" not in name or len(run.t_restarts)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_every_objective(name):
    f = OBJECTIVES[name]()
    f.gradient(STARTS[0])  # what it has compiled must not get in the way
    other = copied(f)
    steps = fo.sweep(fo.algorithms.heavy_ball(other), STARTS, step=1e-3, max_steps=10)
    paths = fo.sweep(fo.flows.gradient(other), STARTS, t_end=0.02)
    for j, start in enumerate(STARTS):
        run = fo.iterate(fo.algorithms.heavy_ball(f), start, 1e-3, 10)
        assert_array_equal(steps.x_final[j], run.x_final)
        path = fo.simulate(fo.flows.gradient(f), start, 0.02)
        assert_allclose(paths.x_final[j], path.x_final, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", [*fo.algorithms.__all__, *fo.schemes.registered()])
def test_every_algorithm_and_scheme_pickles(name):
    if name in fo.algorithms.__all__:
        algorithm = getattr(fo.algorithms, name)(F, *G.get(name, []))
    else:
        algorithm = fo.discretize(fo.flows.heavy_ball(F), name)
    other = copied(algorithm)
    assert str(other) == str(algorithm)
    found = fo.sweep(other, STARTS, step=0.1, max_steps=5, backend="numpy")
    run = fo.iterate(algorithm, STARTS[2], 0.1, 5, backend="numpy")
    assert_array_equal(found.x_final[2], run.x_final)


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_a_copy_with_other_parameters_shares_the_code_and_not_the_values(backend):
    def end(f):
        descent = fo.algorithms.gradient_descent(f)
        return fo.sweep(descent, [1], step=0.1, max_steps=3, backend=backend).x_final.item()

    f = fo.Objective("a x^2/2", parameters={"a": 1})
    assert end(f) == pytest.approx(0.9**3)
    compiled = backends.compile_machine.cache_info().misses
    assert end(f.with_parameters(a=2).with_parameters(a=3)) == pytest.approx(0.7**3)
    assert backends.compile_machine.cache_info().misses == compiled


def test_finished_lanes_are_refilled(monkeypatch):
    """One run in 16 is long, so lanes that waited would make many times the work."""
    native, code = program.scheduler()
    kind, blocks = ctypes.CFUNCTYPE(ctypes.c_uint8, *[ctypes.c_void_p] * 3), []

    def counting(address, rows, count, slots, lanes, *rest):
        block = kind(address)
        counted = kind(lambda *arguments: blocks.append(lanes) or block(*arguments) & 1)
        native(ctypes.cast(counted, ctypes.c_void_p), rows, count, slots, lanes, *rest)

    monkeypatch.setattr(program, "scheduler", lambda: (counting, code))
    starts = np.where(np.arange(1024) % 16, 0.0, 1.0)
    descent = fo.algorithms.gradient_descent("x^2/2")
    found = fo.sweep(descent, starts, step=1e-5, max_steps=9600, workers=1)
    assert found.nit.sum() == 64 * 9600
    assert found.nit.sum() <= sum(blocks) * program.REVIEW_EVERY < 1.6 * found.nit.sum()


@pytest.mark.parametrize(
    ("system", "short", "long"),
    [
        (
            fo.algorithms.gradient_descent(F),
            {"step": 1e-9, "max_steps": 10},
            {"step": 1e-9, "max_steps": 10**5},
        ),
        (fo.flows.heavy_ball(F, 0), {"t_end": 1}, {"t_end": 1000}),
    ],
)
def test_memory_does_not_grow_with_the_steps(system, short, long):
    peaks = []
    for options in (short, short, long, long):  # a table that the process shares may grow once
        tracemalloc.start()
        found = fo.sweep(system, np.tile(STARTS, (64, 1)), workers=1, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert found.nit.min() > 1000
    assert min(peaks[2:]) < 1.5 * min(peaks[:2])


def test_short_work_is_one_part(monkeypatch):
    parts, compute = [], SweepPlan.__call__
    monkeypatch.setattr(
        SweepPlan, "__call__", lambda *given: parts.append(given[1:3]) or compute(*given)
    )
    descent = fo.algorithms.weighted_gradient_descent(fo.problems.rosenbrock())
    fo.sweep(descent, RANDOM.random((4096, 2)), step=1e-4, max_steps=5000, workers=1)
    assert parts == [(0, 4096)]


def test_xarray_is_labelled():
    f = fo.Objective("(x - x0)^2 + (y - start)^2", parameters={"x0": 0, "start": 0})
    over = {"step": [0.5], "x0": [1, 2], "start": [3, 4, 5]}
    data = fo.sweep(fo.algorithms.gradient_descent(f), STARTS, over).to_xarray()
    assert data.x_final.dims == ("step", "x0_", "start_", "start", "variable")
    chosen = data.sel(step=0.5, x0_=2, start_=4, start=1)
    assert_allclose(chosen.x_final.sel(variable=["y", "x"]), [4, 2])
    assert_array_equal(chosen.x0, STARTS[1])
    assert (chosen.status, data.attrs["max_steps"]) == ("converged", 10_000)


@pytest.mark.parametrize(("a", "options"), [(1e6, {}), (1e8, {"max_steps": 3000})])
def test_a_stiff_valley_is_finished_by_a_stiff_solver(a, options):
    def rates(t, z):
        gap = 2 * a * (z[1] - z[0] ** 2)
        return [2 * (1 - z[0]) + 2 * z[0] * gap, -gap]

    flow = fo.flows.gradient(fo.Objective("(1-x)^2 + a(y-x^2)^2", parameters={"a": a}))
    found = fo.sweep(flow, STARTS, t_end=1, **options)
    assert found.counts == {"finished": 3}
    exact = integrate.solve_ivp(rates, (0, 1), STARTS[0], "LSODA", rtol=1e-10, atol=1e-12)
    assert_allclose(found.x_final[0], exact.y[:, -1], rtol=0, atol=1e-7)


def test_hand_overs_on_several_threads_agree_and_leave_the_warning_filters():
    flow, filters = fo.flows.gradient("x^2/2 + 1e9 y^2/2"), list(warnings.filters)
    found = fo.sweep(flow, np.tile(STARTS, (16, 1)), t_end=1, workers=3)
    assert warnings.filters == filters
    assert_array_equal(found.x_final, np.tile(found.x_final[:3], (16, 1)))
    assert_allclose(found.x_final[:3], STARTS * [np.exp(-1), 0], rtol=0, atol=1e-8)
