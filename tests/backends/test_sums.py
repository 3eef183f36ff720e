"""Indexed sums against the written-out formula that they were found in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt.backends.oracle import objective_parameter
from flowopt.backends.sums import arrays, hessians, plans
from flowopt.backends.sums.finding import structure_of
from flowopt.faces import spec_of

N = 60


def total(term, last=N):
    return (
        "(" + " + ".join(term.format(i=i, j=i + 1, c=1 + i / 7) for i in range(1, last + 1)) + ")"
    )


FORMULAS = {
    "chain": (total("a(x{j} - x{i}^2)^2 + (1 - x{i})^2", N - 1), 2),
    "weights": (total("{c} x{i}^4 - cos({c} x{i})") + " + x1 x7", 2),
    "functions of sums": (
        f"{total('x{i}^2')} + {total('{c} x{i}')}^4/1e6 + sqrt{total('cosh(x{i})')}",
        3,
    ),
    "a sum in a sum": (total("(x{i} - " + total("x{i}") + "/60)^4"), 2),
    "a fit": (total("(x1 exp(-{c} x2) + a - sin({c}))^2"), 1),
    "a star": (total("(x{j} - x1)^4", N - 1), 1),
    "choices": (total("max(x{i}, x{j})^3", N - 1), 1),
    "none": ("a x1^2 + sin(x1 x2)", 0),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_plans_give_the_derivatives_of_the_formula(name):
    text, count = FORMULAS[name]
    f = spec_of(fo.Objective(text, parameters={"a": 3}))
    structure = structure_of(f.graph.value, f.graph.variables)
    assert len(structure.sums) == count
    at, *directions = np.random.default_rng(0).normal(size=(3, f.n))

    def run(plan, order=0):
        return arrays.runner(plan, [objective_parameter("a")])([at, *directions[:order]], [3])

    for order in range(3):
        expected = [f.evaluate(part, at, *directions[:order]) for part in ("value", "gradient")]
        assert_allclose(run(plans.value_plan(structure, order), order)[0], expected[0], rtol=1e-11)
        value, slope = run(plans.gradient_plan(structure, order), order)
        assert_allclose(value, expected[0], rtol=1e-11)
        assert_allclose(slope, expected[1], rtol=1e-10, atol=1e-10)
    plan, form = hessians.hessian_plan(structure)
    assert_allclose(arrays.assembler(form, f.n, False)(run(plan)[1]), f.hessian(at), atol=1e-9)


def test_a_plain_sum_gives_value_and_gradient_in_one_loop():
    graph = spec_of(fo.Objective(total("(x{j} - x{i}^2)^2", N - 1))).graph
    [loop] = plans.gradient_plan(structure_of(graph.value, graph.variables)).loops
    assert (loop.count, len(loop.sums), len(loop.scatters)) == (N - 1, 1, 2)
