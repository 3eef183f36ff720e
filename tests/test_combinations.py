"""Features that are tested apart elsewhere, used together as in a study."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import flowopt as fo


def test_a_typed_method_with_a_penalty_on_data_is_swept_kept_raced_and_drawn(tmp_path):
    distributed = pytest.importorskip("distributed")
    random = np.random.default_rng(3)
    A = random.normal(size=(30, 3))
    b = A @ [1, -2, 0.5] + random.normal(0, 0.1, 30)
    solution, misfit = nnls(A, b)
    f = fo.Objective("norm(A x - b)^2/2", data={"A": A, "b": b})
    text = "y_k = x_k + c (x_k - x_{k-1}); x_{k+1} = P_C(y_k - s grad f(y_k))"
    method = fo.Algorithm(text, f, parameters={"c": 0.3}, penalty="box(0)")
    starts = random.normal(size=(4, 3))
    study = {"over": {"c": [0, 0.4]}, "step": 0.01, "checkpoint": tmp_path / "checkpoint"}

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        fo.sweep(method, starts, executor=client, **study).save(tmp_path / "sweep.npz")
    loaded = fo.load(tmp_path / "sweep.npz", method)
    assert loaded.counts == {"converged": 8}
    assert np.abs(loaded.x_final - solution).max() < 1e-8
    assert_array_equal(fo.sweep(method, starts, **study).x_final, loaded.x_final)

    race = fo.race(f, {"typed": (method, 0.01)}, x0=starts[0], tolerance=1e-9)
    assert race.winner == "typed"
    assert_allclose(race.runs["typed"].f_best, misfit**2 / 2, rtol=1e-7)
    assert any("typed" in line.get_label() for line in race.plot().lines)
