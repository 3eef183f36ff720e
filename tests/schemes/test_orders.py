"""Every registered scheme, found by itself, against SciPy on hand-written equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowopt as fo

F = fo.Objective("x^4/4 + x y/2 + y^2 + cos(x - y)")
X0, V0, END = [1.0, -0.5], [0.4, 0.3], 1.0


def slope(q):
    wave = np.sin(q[0] - q[1])
    return np.array([q[0] ** 3 + q[1] / 2 - wave, q[0] / 2 + 2 * q[1] + wave])


def whiplash(t, y):
    return [*y[2:], *(-(1 + t * y[2:] @ y[2:]) * y[2:] - slope(y[:2]))]


def final(field, y0):
    return solve_ivp(field, (0, END), y0, "DOP853", rtol=1e-13, atol=1e-14).y[:2, -1]


CASES = {
    "whiplash": (fo.flows.whiplash(F), {"v0": V0}, final(whiplash, X0 + V0)),
    "gradient": (fo.flows.gradient(F, rho=0.7), {}, final(lambda t, y: -0.7 * slope(y), X0)),
}
VARIANTS = [
    ("discrete_gradient", {"kind": "gonzalez"}),
    ("discrete_gradient", {"kind": "itoh_abe"}),
    *(("truncated_discrete_gradient", {"order": order}) for order in (3, 4)),
    *(("lie_series", {"order": order}) for order in (1, 3, 4)),
]


def errors(algorithm, case, counts):
    _, start, expected = CASES[case]
    runs = (fo.iterate(algorithm, X0, END / n, n, gtol=0, **start) for n in counts)
    return [np.linalg.norm(run.x_final - expected) for run in runs]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("name", "options"), [*((name, {}) for name in fo.schemes.registered()), *VARIANTS], ids=str
)
def test_the_measured_order_is_the_stated_one(name, options, case):
    flow = CASES[case][0]
    if case == "gradient" and name in ("symplectic_euler", "verlet"):
        with pytest.raises(fo.InputError, match="has no velocity"):
            fo.discretize(flow, name)
        return
    algorithm = fo.discretize(flow, name, **options)
    coarse, fine = errors(algorithm, case, (100, 200))
    if algorithm.order is None:  # exact sampling
        assert max(coarse, fine) < 1e-11
    else:
        assert np.log2(coarse / fine) == pytest.approx(algorithm.order, abs=0.2)


def test_a_high_order_of_the_lie_series():
    algorithm = fo.discretize(CASES["gradient"][0], "lie_series", order=6)
    coarse, fine = errors(algorithm, "gradient", (16, 32))  # finer steps beat the reference
    assert np.log2(coarse / fine) == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize("name", fo.schemes.registered())
def test_every_scheme_starts_the_singular_nesterov_flow(name):
    from scipy.special import j1

    algorithm = fo.discretize(fo.flows.nesterov("x^2/2"), name)
    coarse, fine = (
        abs(fo.iterate(algorithm, 1, 2 / n, n, gtol=0).x_final[0] - j1(2)) for n in (100, 200)
    )
    assert (
        fine < 1e-12 if algorithm.order is None else np.log2(coarse / fine) > algorithm.order - 0.2
    )


ROOT = np.sqrt(3) / 6
TABLEAUX = {
    "heun": ([[0, 0], [1, 0]], [0.5, 0.5], 2),
    "kutta": ([[0, 0, 0], [0.5, 0, 0], [-1, 2, 0]], [1 / 6, 2 / 3, 1 / 6], 3),
    "radau": ([[5 / 12, -1 / 12], [3 / 4, 1 / 4]], [3 / 4, 1 / 4], 3),
    "gauss": ([[1 / 4, 1 / 4 - ROOT], [1 / 4 + ROOT, 1 / 4]], [0.5, 0.5], 4),
}


@pytest.mark.parametrize("name", TABLEAUX)
def test_any_butcher_tableau(name):
    A, b, order = TABLEAUX[name]
    algorithm = fo.discretize(CASES["whiplash"][0], fo.schemes.Tableau(A, b, name=name))
    coarse, fine = errors(algorithm, "whiplash", (50, 100))
    assert (algorithm.name, algorithm.order) == (name, order)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_bad_tableaux_and_names_are_refused():
    flow = fo.flows.gradient()
    assert fo.schemes.Tableau([[0, 0], [1, 0]], [0.5, 0.5], c=[0, 0.5]).order == 1
    with pytest.raises(fo.InputError, match="sum to 1"):
        fo.schemes.Tableau([[0]], [0.5])
    with pytest.raises(fo.InputError, match="square"):
        fo.schemes.Tableau([[0, 0]], [1])
    with pytest.raises(fo.InputError, match="did you mean 'symplectic_euler'"):
        fo.discretize(flow, "simplectic_euler")
    with pytest.raises(fo.InputError, match="unknown option of rk4"):
        fo.discretize(flow, "rk4", order=3)
    with pytest.raises(fo.InputError, match="limited to 10"):
        fo.discretize(flow, "lie_series", order=50)
