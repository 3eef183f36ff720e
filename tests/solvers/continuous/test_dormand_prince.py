"""The coefficients of the explicit integrator."""

from scipy.integrate import DOP853

from flowopt.solvers.continuous.lanes import dormand_prince_weights as ours


def test_they_are_those_of_scipy():
    rows = [(DOP853.C[i], tuple(DOP853.A[i, :i])) for i in range(1, DOP853.n_stages)]
    assert tuple(rows) == ours.STAGES
    assert tuple(DOP853.B) == ours.WEIGHTS
    assert tuple(DOP853.E5) == (*ours.FIFTH_ORDER_ERROR, 0)
    assert tuple(DOP853.E3) == (*ours.THIRD_ORDER_ERROR, 0)
