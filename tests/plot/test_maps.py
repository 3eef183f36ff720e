"""Equilibria, separatrices, basins and sweep maps, against closed forms."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import flowopt as fo
from flowopt import algorithms, flows, plot

WELL = "x^4/4 - x^2/2"


def marked(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_separatrix_of_an_undamped_well_has_the_saddles_energy(ax):
    found = marked(plot.phase_portrait(flows.heavy_ball(WELL, 0), (-2, 2), (-1, 1), ax=ax))
    assert found["centre, minimum of $f$"] == pytest.approx(np.array([[-1, 0], [1, 0]]))
    x, v = found["unstable manifold"].T
    assert np.nanmax(abs(v**2 / 2 + x**4 / 4 - x**2 / 2)) < 1e-4
    assert (np.nanmin(x), np.nanmax(x)) == pytest.approx((-(2**0.5), 2**0.5), abs=1e-3)


def test_manifolds_are_those_of_the_stated_time_in_the_stated_plane(ax):
    flow = flows.nesterov("-x^2/2")  # at t = 2 the eigenvalues are 1/2 and -2
    found = marked(plot.phase_portrait(flow, (-1, 1), (-1, 1), t=2, coordinates=("v", "x"), ax=ax))
    for name, slope in (("unstable manifold", 0.5), ("stable manifold", -2)):
        v, x = found[name][~np.isnan(found[name][:, 0])].T
        assert v == pytest.approx(slope * x, abs=1e-4)
        assert x.min() < -0.5 < 0.5 < x.max()


@pytest.mark.parametrize(("z", "kinds"), [(1, {"saddle", "stable node"}), (0, set())])
def test_a_slice_marks_only_what_lies_in_it(ax, z, kinds):
    flow = flows.gradient(f"{WELL} + y^2 + (z-1)^2")
    assert set(marked(plot.phase_portrait(flow, at={"z": z}, ax=ax))) == kinds


def test_a_slice_in_motion_has_no_equilibria(ax):
    flow = flows.heavy_ball("x^2 + y^2")
    assert not marked(plot.phase_portrait(flow, coordinates=("x", "v_x"), at={"v_y": 1}, ax=ax))
    with pytest.raises(fo.InputError, match="two coordinates in all"):
        plot.phase_portrait(flow, separatrices=True)


def test_basins_meet_at_the_ridge(ax):
    plot.basins(flows.gradient(f"{WELL} + y^2"), (-1.5, 2.5), (-1, 1), resolution=20, ax=ax)
    assert legend(ax) == ["minimum (-1, 0)", "minimum (1, 0)"]
    left, right = (to_rgb(line.get_color()) for line in ax.lines)
    expected = np.where(np.linspace(-1.5, 2.5, 20)[:, None] < 0, left, right)
    assert (ax.images[0].get_array() == expected).all()


def test_basins_of_a_sweep_mark_divergence(ax):
    starts = np.linspace(-2, 2, 40)  # x - 2|x|x shrinks only within |x| < 1
    found = fo.sweep(algorithms.gradient_descent("abs(x)^3/3"), starts, {"step": [1, 2]}, gtol=1e-6)
    plot.basins(found, at={"step": 2}, resolution=40, ax=ax)
    assert "diverged" in legend(ax)
    assert list((ax.images[0].get_array()[0] == 1).all(axis=1)) == list(abs(starts) > 1)
    with pytest.raises(fo.InputError, match="give step a value"):
        plot.basins(found)


@pytest.mark.parametrize(
    ("options", "fate"), [({"step": 1}, "cycling"), ({"step": 0.01, "max_steps": 3}, "unsettled")]
)
def test_a_run_that_has_not_arrived_is_in_no_basin(ax, options, fate):
    plot.basins(algorithms.gradient_descent("x^2 + y^2"), resolution=6, ax=ax, **options)
    assert legend(ax) == [fate]


@pytest.fixture(scope="module")
def swept():
    over = {"step": [0.4, 0.1, 0.2], "a": [1, 2, 3, 1e4]}
    f = fo.Objective("a*x^2/2", parameters={"a": 1})
    return fo.sweep(algorithms.gradient_descent(f), [1, 3], over, max_steps=3, gtol=0)


def test_a_map_holds_the_means_in_rising_order(ax, swept):
    plot.sweep_map(swept, ax, axes=("a", "step"))
    step, a = np.array([[0.1], [0.2], [0.4]]), np.array([1, 2, 3])
    cells = np.asarray(ax.collections[0].get_array())
    assert cells[:, :3] == pytest.approx(5 * a / 2 * (1 - step * a) ** 6)
    assert ax.get_yscale() == "log"
    hatched = ax.collections[1]
    assert (hatched.get_label(), len(hatched.get_paths())) == ("all diverged", 3)
    assert hatched.get_hatch()


def test_one_setting_gives_a_line_of_errors(ax):
    method = algorithms.gradient_descent("x^2/2 - 3")
    found = fo.sweep(method, [2], {"step": [0.1, 0.2, 0.3]}, max_steps=2)
    step, errors = plot.sweep_map(found, ax).lines[0].get_data()
    assert (ax.get_xscale(), np.asarray(errors)) == ("linear", pytest.approx(2 * (1 - step) ** 4))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"value": "x"}, "unknown value"), ({"axes": "a"}, "at="), ({"at": {"b": 1}}, "unknown set")],
)
def test_bad_maps_are_refused(swept, options, message):
    with pytest.raises(fo.InputError, match=message):
        plot.sweep_map(swept, **options)


def test_a_slowly_settling_flow_has_basins_and_an_undamped_one_has_none(ax):
    plot.basins(flows.nesterov(WELL), resolution=8, ax=ax)
    assert ax.get_title() == "Nesterov flow from $t$ = 1"
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([-1, 1], abs=0.01)
    ax.clear()
    assert legend(plot.basins(flows.heavy_ball(WELL, 0), resolution=8, ax=ax)) == ["unsettled"]


def nullclines(ax):
    return [c.get_paths()[0].vertices for c in ax.collections if c.get_zorder() == 2.5]


@pytest.mark.parametrize("term", ["1/(x - 0.313)", "3sign(x - 0.313)", "1/(x - 0.3)^3"])
def test_no_nullcline_runs_along_a_pole_or_a_jump(ax, term):
    flow = flows.vector_field({"x": f"y - {term}", "y": "1"})
    plot.phase_portrait(flow, (-2, 2), (-4, 4), nullclines=True, ax=ax)
    [line] = nullclines(ax)
    term = fo.Objective(term)
    assert len(line) > 50
    assert line[:, 1] == pytest.approx([term(x) for x in line[:, 0]], abs=0.1)


def test_a_steep_nullcline_stays(ax):
    flow = flows.vector_field({"x": "tanh(1e6(x - 0.313))", "y": "1/(y - 0.313)"})
    plot.phase_portrait(flow, (-2, 2), (-2, 2), nullclines=True, ax=ax)
    assert legend(ax) == ["$x$ nullcline"]
    assert nullclines(ax)[0][:, 0] == pytest.approx(0.313, abs=0.02)


@pytest.mark.parametrize(
    ("f", "gaps"), [("tan(x)", 2), ("floor(x)", 5), ("abs(x) + tanh(1e4x)", 0)]
)
def test_a_graph_is_parted_at_poles_and_jumps(ax, f, gaps):
    assert np.isnan(plot.contours(f, (-2.4, 2.5), ax=ax).lines[0].get_xydata()).sum() == gaps
