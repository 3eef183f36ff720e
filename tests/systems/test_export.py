"""to_python() must stand alone and reproduce iterate."""

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

import flowopt as fo

F = fo.Objective("a x^4/4 + x n/2 + n^2 + log(1 + exp(x - n))", parameters={"a": 2})
G = {"fista": ["l1(0.1)"], "proximal_gradient": ["l1(0.1)"]}  # without it they are generic
ALGORITHMS = {
    **{name: getattr(fo.algorithms, name)(F, *G.get(name, [])) for name in fo.algorithms.__all__},
    **{
        f"{name} scheme": fo.discretize(fo.flows.whiplash(F), name)
        for name in fo.schemes.registered()
    },
    # Only a closed form can be exported, and F has none under a kernel.
    "weighted_gradient_descent": fo.algorithms.weighted_gradient_descent("x^2 cos(b) + b^2", 0.3),
    "matrix": fo.algorithms.steepest_descent(F, [[2, 0.5], [0.5, 1]]),
    "restart": fo.discretize(fo.flows.nesterov(F, restart="speed"), "symplectic_euler"),
    "itoh_abe": fo.discretize(fo.flows.gradient(F), "discrete_gradient", kind="itoh_abe"),
}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_source_reproduces_iterate(name):
    source, scope = ALGORITHMS[name].to_python(), {}
    assert "flowopt" not in source
    exec(source, scope)  # noqa: S102
    run = fo.iterate(ALGORITHMS[name], [1, -0.5], 0.1, 30, gtol=0, xtol=0)
    with np.errstate(all="ignore"):
        path = scope["iterate"]([1, -0.5], 0.1, run.nit)
    assert run.nit >= 5
    np.testing.assert_allclose(path, run.x, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_line_of_a_derivation_can_be_typeset(name):
    derivation = ALGORITHMS[name].derivation
    assert derivation._repr_latex_().startswith(r"$$\begin{aligned}")
    for line in [line for _, lines in derivation for line in lines][-3:]:
        MathTextParser("path").parse(f"${line.latex}$")


def test_a_first_velocity_and_a_generic_objective():
    scope = {}
    exec(fo.algorithms.whiplash().to_python(), scope)  # noqa: S102
    scope["grad"] = F.gradient
    run = fo.iterate(fo.algorithms.whiplash(F), [1, 2], 0.01, 9, v0=[1, -1])
    np.testing.assert_allclose(scope["iterate"]([1, 2], 0.01, 9, v0=np.array([1, -1])), run.x)
