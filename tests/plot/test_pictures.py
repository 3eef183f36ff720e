"""What the pictures hold, read from their artists."""

import dataclasses

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet

import flowopt as fo
from flowopt import flows, plot, rules
from flowopt.faces import spec_of
from flowopt.plot.landscape import levels
from flowopt.plot.plane import Plane
from flowopt.plot.thinning import thinned

BOWL = "x^2/2 + 2*y^2"


@pytest.fixture(scope="module")
def decay():
    return fo.compare(flows.gradient("x^2/2"), ["explicit_euler", "midpoint"], [1], 0.1, 2)


@pytest.fixture(scope="module")
def unstable():
    return fo.compare(flows.gradient("x^4 + y^2"), ["explicit_euler"], [2, 1], 0.5, 20)


def line(ax, label):
    [found] = [each for each in ax.lines if each.get_label().startswith(label)]
    return found


def contour_sets(ax):
    return [c for c in ax.collections if isinstance(c, ContourSet) and not c.filled]


def streamlines(ax):
    [found] = [c for c in ax.collections if isinstance(c, LineCollection)]
    return found.get_segments()


def test_contours_lie_on_their_levels(ax):
    assert plot.contours(BOWL, (-2, 2), (-1, 1), ax=ax) is ax
    [lines] = contour_sets(ax)
    assert len(lines.levels) > 8
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        x, y = path.vertices.T
        assert x**2 / 2 + 2 * y**2 == pytest.approx(level, abs=1e-3)


def test_levels_share_out_the_picture_at_any_scale():
    heights = np.exp(np.linspace(-200, 200, 5000))
    assert np.histogram(heights, [0, *levels(heights), np.inf])[0].max() < 0.2 * len(heights)
    assert not levels(np.ones(9)).size
    assert not levels(np.full(9, np.nan)).size


def test_streamlines_run_down_the_gradient(ax):
    plot.phase_portrait(flows.gradient("x^2 + y^2"), (-1, 1), (-1, 1), ax=ax)
    assert len(streamlines(ax)) > 10
    for path in streamlines(ax):
        (x0, y0), (x1, y1) = path[0], path[-1]
        assert x0 * y1 - x1 * y0 == pytest.approx(0, abs=0.01)
        assert np.hypot(x1, y1) < np.hypot(x0, y0)


def test_phase_plane_has_nullclines_at_the_stated_time(ax):
    plot.phase_portrait(flows.nesterov("x^2/2"), t=6, nullclines=True, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$", "$v$")
    assert "$t$ = 6" in ax.get_title()
    _, still, steady = (c.get_paths()[0].vertices for c in contour_sets(ax))
    assert still[:, 1] == pytest.approx(0, abs=1e-12)
    assert steady[:, 0] + 3 / 6 * steady[:, 1] == pytest.approx(0, abs=1e-12)


def test_a_start_on_the_edge_of_reversed_limits_follows_its_orbit(ax):
    plot.phase_portrait(flows.heavy_ball("x^2/2", 0), (1, -1), (-1, 1), starts=[1, 0], ax=ax)
    assert ax.get_xlim() == (1, -1)
    assert np.hypot(*ax.lines[0].get_data()) == pytest.approx(1, abs=1e-4)


def test_positions_show_the_acceleration_from_rest(ax):
    flow = flows.whiplash(BOWL)
    assert "acceleration from rest" in plot.phase_portrait(flow, ax=ax).get_title()
    assert Plane(spec_of(flow)).field(np.array([[1.0, 2.0]]))[0] == pytest.approx([-1, -8])


def test_a_costate_plane(ax):
    rule = {rules.x: -rules.p, rules.p: -rules.grad(rules.x)}
    assert plot.phase_portrait(fo.Flow(rule, "x^2"), ax=ax).get_ylabel() == "$p$"
    assert Plane(spec_of(fo.Flow(rule, BOWL))).field(np.array([[1.0, 2.0]]))[0] == pytest.approx(
        [1, 8]
    )


def test_chosen_coordinates_hold_the_others(ax):
    flow, at = flows.heavy_ball("x*y + y^2", 2), {"y": 3, "v_x": 5}
    field = Plane(spec_of(flow), ("x", "v_y"), at).field(np.array([[1.0, 4.0]]))
    assert field[0] == pytest.approx([5, -2 * 4 - (1 + 2 * 3)])
    plot.phase_portrait(flow, coordinates=("x", "v_y"), at=at, ax=ax)
    assert "$y$ = 3, $v_{x}$ = 5" in ax.get_title()


def test_one_variable_gives_a_phase_line(ax):
    plot.phase_portrait(flows.gradient("x^2"), (-1, 1), starts=[0.5, -1], ax=ax)
    x, rate = ax.lines[0].get_data()
    assert np.asarray(rate) == pytest.approx(-2 * x)
    [rightward] = [each for each in ax.lines if each.get_marker() == ">"]
    assert rightward.get_xdata().max() < 0


@pytest.mark.parametrize("formula", ["x + y**2", "sqrt(x) + y^2", "exp(300*x) + 1/y"])
def test_awkward_fields_draw(ax, formula):
    assert streamlines(plot.phase_portrait(flows.gradient(formula), nullclines=True, ax=ax))


def test_nothing_is_drawn_where_nothing_is_defined(ax):
    plot.phase_portrait(flows.gradient("sqrt(x*y)"), (-2, -1), (1, 2), nullclines=True, ax=ax)
    assert not ax.collections


def test_one_variable_is_compared_against_time(ax, decay):
    plot.comparison(decay, ax)
    t, x = line(ax, "gradient ODE").get_data()
    assert x == pytest.approx(np.exp(-t))
    euler, midpoint = line(ax, "explicit Euler"), line(ax, "midpoint")
    assert euler.get_ydata() == pytest.approx(0.9 ** np.arange(21))
    assert euler.get_marker() != midpoint.get_marker()
    assert euler.get_linestyle() != midpoint.get_linestyle()


def test_error(ax, decay):
    k = np.arange(21)
    errors = line(plot.error(decay, ax), "explicit Euler").get_ydata()
    assert errors == pytest.approx(np.exp(-k / 10) - 0.9**k, abs=1e-10)
    assert ax.get_yscale() == "log"


def test_error_against_step_names_the_order(ax, decay):
    steps, errors = line(plot.error_against_step(decay, ax), "midpoint: order 2.0").get_data()
    assert steps == pytest.approx([0.025, 0.05, 0.1])
    assert errors[1] / errors[0] == pytest.approx(4, rel=0.05)


def test_a_diverging_run_leaves_the_axes_alone(ax, unstable):
    plot.comparison(unstable, ax)
    assert line(ax, "explicit Euler (diverged)").get_xdata()[:2] == pytest.approx([2, -14])
    assert -2 < ax.get_xlim()[0] < 0.2 < 2 < ax.get_xlim()[1] < 4


def test_energy_marks_the_first_violation(ax, unstable):
    plot.energy(unstable, ax=ax)
    assert line(ax, "explicit Euler: first").get_xydata()[0] == pytest.approx([0.5, 14**4])
    assert ax.get_ylim()[1] < 1e7


def test_a_negative_candidate_is_drawn_on_a_linear_axis(ax, decay):
    t, values = plot.energy(decay.ode, "x^2 - 1", ax).lines[0].get_data()
    assert values == pytest.approx(np.exp(-2 * t) - 1)
    assert (ax.get_yscale(), len(ax.lines)) == ("linear", 1)


def test_labels_stay_text(ax, decay):
    plot.energy({r"$\bad{$": decay.ode, "_hidden": decay.ode}, ax=ax)
    shown = [text.get_text() for text in ax.get_legend().get_texts()]
    assert shown == [r"\$\bad{\$", "\u200b_hidden"]


@pytest.mark.parametrize("seed", range(3))
def test_thinning_keeps_ends_and_spikes(seed):
    random = np.random.default_rng(seed)
    values, spikes = random.normal(size=10**6), random.integers(10**4) + np.arange(50) * 10**4
    values[spikes] = random.choice([-50, 50], 50)
    kept = thinned(values)
    assert len(kept) < 2500
    assert {0, 10**6 - 1, *spikes} <= set(kept)


def test_a_long_run_is_thinned(ax):
    flow = flows.gradient(BOWL)
    run = fo.iterate(fo.discretize(flow, "explicit_euler"), [1, 1], 0.1, 2)
    t = np.linspace(0, 9, 10**6)
    run = dataclasses.replace(run, k=np.arange(len(t)), t=t, x=np.exp(-np.outer(t, [1, 4])))
    x, y = line(plot.phase_portrait(flow, runs=run, ax=ax), "explicit Euler").get_data()
    assert len(x) < 5000
    assert y == pytest.approx(x**4)


def test_without_axes_pyplot_gets_the_figure(decay):
    from matplotlib import pyplot

    figure = decay.plot().figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"xlim": (1, 1)}, "xlim must be two distinct"),
        ({"ylim": (0, np.nan)}, "ylim must be finite"),
        ({"coordinates": ("x", "w")}, "unknown coordinate"),
        ({"coordinates": ("x", "x")}, "two different names"),
        ({"at": [1, 2, 3]}, "at has 3 values"),
        ({"starts": [[1, 2, 3]]}, "starts must have a row"),
        ({"runs": [3]}, "result of simulate"),
        ({"ax": "left"}, "Matplotlib Axes"),
    ],
)
def test_bad_portraits_are_refused(options, message):
    with pytest.raises(fo.InputError, match=message):
        plot.phase_portrait(flows.gradient(BOWL), **options)


@pytest.mark.parametrize(
    "draw", [plot.comparison, plot.error, plot.error_against_step, plot.energy, plot.phase_portrait]
)
def test_the_wrong_kind_of_result_is_refused(draw):
    with pytest.raises(fo.InputError, match="not 3"):
        draw(3)
