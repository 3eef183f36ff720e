import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt.algorithms import finite_horizon, superlinear

COUPLED = fo.Objective("3x^2/2 + y^2 + 3z^2/4 + x y + x z/2 + 0.3 y z")
FOURTH_ITERATES = {
    "I": [0.00016948529606670634, -0.0003358830135773115, 0.00012485507587310174],
    "II": [0.014403461901988823, -0.028510985471693562, 0.01054315593610232],
    "III": [-18.809449271013218, -47.17271655322783, -0.5385594243896992],
    "IV": [0.081969515055418, -0.10717281727790834, 0.003126455290466547],
}
backends = pytest.mark.parametrize("backend", ["llvm", "numpy"])


@backends
@pytest.mark.parametrize("variant", FOURTH_ITERATES)
def test_the_reference_iterates(variant, backend):
    weight = {"R": 1} if variant == "I" else {"M": 0.25}
    run = fo.iterate(
        superlinear(COUPLED, variant, **weight), [1, -2, 0.7], backend=backend, max_steps=4
    )
    assert_allclose(run.x_final, FOURTH_ITERATES[variant], rtol=1e-11)


@backends
def test_matrix_weights_give_the_papers_closed_forms(backend):
    f, W = fo.Objective("exp(x) + x^2 + y^4 + y^2 - x y"), np.array([[0.1, 0.02], [0.02, 0.05]])
    forms = [
        (superlinear(f, "I", R=W), lambda H, k: (np.linalg.solve(W + H, W), k + 1)),
        (superlinear(f, "II", M=W), lambda H, k: (np.eye(2) - W @ H, k + 1)),
        (finite_horizon(f, W, 2), lambda H, k: (np.linalg.solve(W + H, W), 3 - k)),
    ]
    for method, form in forms:
        path = fo.iterate(method, [1, 1], max_steps=3, gtol=0, backend=backend).x
        for k in range(3):
            H = f.hessian(path[k])
            share = np.eye(2) - np.linalg.matrix_power(*form(H, k))
            assert_allclose(path[k] - path[k + 1], share @ np.linalg.solve(H, f.gradient(path[k])))


@backends
@pytest.mark.parametrize("variant", ["I", "II"])
@pytest.mark.parametrize(("f", "x0"), [("(x + y - 1)^2", [2, 3]), ("x^4/4 - x", 0)])
def test_a_singular_hessian_does_no_harm(f, x0, variant, backend):
    assert fo.iterate(fo.algorithms.newton(f), x0).status == "failed"
    assert fo.iterate(superlinear(f, variant), x0, backend=backend).status == "converged"


@pytest.mark.parametrize("variant", FOURTH_ITERATES)
def test_the_defaults_do_not_depend_on_the_scale_of_f(variant):
    method = superlinear(fo.Objective("c (exp(x) - 2x)", parameters={"c": 1}), variant)
    small, large = (fo.iterate(method.with_parameters(c=c), 3, 1, 9, gtol=0) for c in (1e-4, 1e6))
    assert_allclose(small.x, large.x)
    assert small.x_final == pytest.approx(np.log(2))


@backends
def test_a_coordinate_that_stays_put_is_no_division_by_zero(backend):
    run = fo.iterate(superlinear("x^2 + y^2", "III", M=0.2), [1, 0], backend=backend)
    assert run.status == "converged"


def test_algorithm_four_diverges_although_its_condition_holds():
    f = "0.05(x^2 + y^2 + z^2) + 0.45(x + y + z)^2"
    assert fo.iterate(superlinear(f, "IV", M=0.25), [1, -2, 0.7]).status == "diverged"


def test_the_horizon_ends_the_run_and_can_be_swept():
    method = finite_horizon("x^2/2", R=1, N=3)
    run = fo.iterate(method, 1)
    assert run.status == "finished"
    assert_allclose(run.x[:, 0], [1, 1 / 16, 1 / 128, 1 / 512, 1 / 1024])
    assert fo.sweep(method, [1], {"N": [0, 1, 2]}).nit.ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "V"}, "unknown variant"),
        ({"M": 1}, "takes R"),
        ({"R": [[1, 2], [2, 1]]}, "positive definite"),
        ({"variant": "IV", "M": [[2, 1], [1, 2]]}, "diagonal"),
        ({"R": [1, 2, 3]}, "size 3"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fo.InputError, match=message):
        superlinear("x^2 + y^2", **options)
