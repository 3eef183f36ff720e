import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import flowopt as fo
from flowopt.cli import main

F = fo.Objective("x^2/2")
FLOW, ELEVEN = fo.flows.hamiltonian(F), fo.algorithms.finite_horizon(F, 1, 3)
PATH = fo.optimal_control(F, 1, steps=3)


@pytest.mark.parametrize(
    ("reference", "options"), [(PATH, {}), (FLOW, {"x0": 1, "step": 1, "t_end": 4})]
)
def test_equation_11_beside_the_optimal_path(reference, options, tmp_path):
    c = fo.compare(reference, [ELEVEN, "symplectic_euler"], **options)
    assert c.ode.x[1, 0] == pytest.approx(13 / 34)
    assert c.runs["finite_horizon"].x[1, 0] == pytest.approx(1 / 16)
    assert c.max_error["finite_horizon"] == pytest.approx(13 / 34 - 1 / 16)
    assert c.success and c.max_error["symplectic_euler"] < 1e-14
    rows = c.runs["finite_horizon"].x
    cost = np.sum(rows**2) / 2 + np.sum(np.diff(rows, axis=0) ** 2) / 2
    assert f"{cost - 55 / 68:+.3g} from the optimal path's" in str(c)
    drawn = {line.get_label(): line for line in c.plot(Figure().add_subplot()).lines}
    np.testing.assert_allclose(34 * drawn["optimal path"].get_ydata(), [34, 13, 5, 2, 1])
    page = c.report(tmp_path / "report.html").read_text("utf-8")
    assert "optimal path" in page and "ODE" not in page.split("<body")[1].split("<svg")[0]


def test_the_horizon_is_that_of_the_method():
    c = fo.compare(FLOW, ELEVEN, 1, step=1, t_end=2)
    assert len(c.ode.x) == 5 and len(c.error["finite_horizon"]) == 3
    assert "not comparable" in str(c)


def test_schemes_set_out_from_the_optimal_costate(tmp_path):
    schemes = ["symplectic_euler", "verlet"]
    sampled = fo.optimal_control(F, 1, t_end=2, t_eval=[0.5, 1])
    for c in (fo.compare(FLOW, schemes, 1, 0.01, 2), fo.compare(sampled, schemes, step=0.01)):
        assert c.runs["verlet"].x_final == pytest.approx([np.exp(-2)], rel=1e-3)
        assert [c.order[name] for name in schemes] == pytest.approx([1, 2], abs=0.05)
        assert c.ode_energy.conserved and len(c.error["verlet"]) == 201
    assert "optimal path" in c.report(tmp_path / "report.html").read_text("utf-8")


def test_a_given_costate_makes_an_initial_value_problem():
    c = fo.compare(FLOW, ["rk4", fo.algorithms.gradient_descent(F)], 1, 0.1, 1, p0=0)
    assert c.ode.x_final == pytest.approx([np.cosh(1)]) and c.max_error["rk4"] < 1e-5


def test_a_reference_that_failed_is_no_success():
    c = fo.compare(fo.flows.hamiltonian("-x^2"), "verlet", 1, 0.1, 5)
    assert not c.success and "not bounded below" in str(c)


def test_what_does_not_fit_the_path_is_refused(tmp_path):
    PATH.save(tmp_path / "path.npz")
    for arguments, words in [
        ((PATH, ELEVEN, 2), "starts from"),
        ((PATH, ELEVEN, 1, 0.5), "steps of 1"),
        ((fo.optimal_control(F, 1, t_end=1), "rk4"), "value for step"),
        ((FLOW, "rk4"), "x0, step, t_end"),
        ((FLOW, [ELEVEN, ELEVEN.with_parameters(N=5)], 1, 1, 4), "different horizons, 3, 5"),
        ((fo.load(tmp_path / "path.npz"), ELEVEN), "loaded path"),
    ]:
        with pytest.raises(fo.InputError, match=words):
            fo.compare(*arguments)


def test_pictures_of_a_path():
    ax = fo.plot.control(PATH, "u", Figure().add_subplot())
    np.testing.assert_allclose(34 * ax.lines[0].get_ydata(), [-21, -8, -3, -1])
    ax = fo.plot.phase_portrait(FLOW, runs=PATH, ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$", "$p$")
    np.testing.assert_allclose(34 * ax.lines[0].get_ydata(), [21, 8, 3, 1, 0])


def test_the_command_line(capsys):
    def run(line, status=0):
        assert main([*line.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    flow = "x^2/2 --flow hamiltonian --x0 1"
    assert run(f"simulate {flow} --p0 -1 --t-end 1")["p_final"] == pytest.approx([-np.e])
    assert "--p0" in run(f"simulate {flow} --t-end 1", 2)["error"]
    found = run(f"compare {flow} --algorithm finite_horizon(N=3) --step 1 --t-end 4")
    assert found["flow"]["cost"] == pytest.approx(55 / 68)
    for R in ("4", "4,4", "4,0;0,4", "[[4,0],[0,4]]"):
        found = run(f"control x^2/2+y^2/2 --x0 5,-5 --steps 0 --R {R}")
        assert found["x_final"] == pytest.approx([4, -4])
    assert run("control -x^2 --x0 1 --t-end 5", 1)["status"] == "diverged"
    assert "--steps" in run("control x^2 --x0 1", 2)["error"]
