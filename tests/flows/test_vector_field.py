import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowopt as fo

RATES = {"q": "w", "w": "mu (1 - q^2) w - q + sin(t)"}
END = solve_ivp(
    lambda t, y: [y[1], 0.5 * (1 - y[0] ** 2) * y[1] - y[0] + np.sin(t)],
    (0, 2),
    [1, 0.5],
    rtol=1e-12,
    atol=1e-12,
).y[:, -1]


def test_a_field_is_integrated():
    run = fo.simulate(fo.flows.vector_field(RATES, parameters={"mu": 0.5}), [1, 0.5], 2)
    np.testing.assert_allclose(run.x_final, END, atol=1e-8)


@pytest.mark.parametrize("scheme", fo.schemes.registered())
def test_every_scheme_works_on_it(scheme):
    flow = fo.flows.vector_field(RATES, parameters={"mu": 0.5}, velocities=["w"])
    algorithm = fo.discretize(flow, scheme)
    run = fo.iterate(algorithm, 1, 0.01, 200, v0=0.5)
    np.testing.assert_allclose(
        [run.x[-1, 0], run.v[-1, 0]], END, atol=3 * 0.01 ** min(algorithm.order or 4, 4)
    )


def test_it_converges_where_the_field_vanishes():
    run = fo.simulate(fo.flows.vector_field({"a": "1 - a", "b": "a - 2b"}), [0, 0], 100, gtol=1e-7)
    assert run.status == "converged"
    np.testing.assert_allclose(run.x_final, [1, 0.5], atol=1e-6)


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (["x"], {}, "must be a dict"),
        ({"x": "y"}, {}, "'y'"),
        ({"x": "y", "y": "z", "z": "x"}, {"velocities": ["y"]}, "one half"),
        ({"x": "-x"}, {"f": fo.Objective("u^2")}, "variables u"),
    ],
)
def test_bad_fields(rates, options, message):
    with pytest.raises(fo.InputError, match=message):
        fo.flows.vector_field(rates, **options)
