"""That a picture says what it shows, and shows no more than was found."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import flowopt as fo
from flowopt import algorithms, flows, plot
from flowopt.plot.curves import curve, draw_paths
from flowopt.plot.marks import caption
from flowopt.plot.runs import named_runs

CAMEL = "(4 - 2.1x^2 + x^4/3) x^2 + x*y + (4y^2 - 4) y^2"
RING = "(x^2 + y^2 - 1)^2"


@pytest.fixture
def ax():
    """Not rendered, since only the artists are read."""
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize(
    ("steps", "step", "remark", "marked"),
    [
        (500, 1e-3, "", range(501)),
        (5000, 1e-4, " (a mark every 50 steps)", range(0, 5001, 50)),
        (1000, 5e-3, " (marks up to step 600)", range(601)),
    ],
)
def test_the_legend_says_which_iterates_are_marked(ax, steps, step, remark, marked):
    run = fo.iterate(algorithms.gradient_descent("x^2 + y^2"), [1, 1], step, steps)
    draw_paths(ax, [curve(*named_runs(run), *run.x.T)])
    path = lines(ax)[f"gradient descent{remark}"]
    assert path.get_xdata()[path.get_markevery()] == pytest.approx(
        (1 - 2 * step) ** np.array(marked)
    )


def test_iterates_that_were_not_recorded_are_not_claimed():
    assert caption(np.array([0, 10, 20]), np.arange(3)) == "a mark every 10 steps"
    assert caption(np.array([0, 1, 4, 9]), np.arange(4)) == "4 of 10 iterates marked"


@pytest.fixture(scope="module")
def blown():
    methods = {"my_euler": "explicit_euler", "rk4": "rk4"}
    return fo.compare(flows.heavy_ball("x^2 + 30y^2"), methods, [2, 1], 0.05, 5)


def test_a_run_that_blows_up_is_named_and_goes_behind(ax, blown):
    flow, wild, tame, _ = plot.comparison(blown, ax).lines
    assert re.fullmatch(r"my_euler \((diverged|blowing up)\)", wild.get_label())
    assert (flow.get_label(), tame.get_label()) == ("heavy ball ODE", "Runge–Kutta 4")
    assert wild.get_zorder() < min(flow.get_zorder(), tame.get_zorder())


def test_a_violation_says_whose_it_is(ax, blown):
    plot.energy(blown, ax=ax)
    [cross] = [line for line in ax.lines if line.get_marker() == "X"]
    assert cross.get_label() == "my_euler: first violation"  # the worst is beyond the frame
    assert cross.get_color() == ax.lines[1].get_color()


def test_newtons_basins_tell_the_kinds_apart_and_repeat_no_colour(ax):
    plot.basins(algorithms.newton(CAMEL), (-2, 2), (-1, 1), resolution=20, ax=ax)
    kinds = [label.split()[0] for label in legend(ax)]
    assert [kinds.count(kind) for kind in ("minimum", "saddle", "maximum")] == [6, 7, 2]
    assert len({line.get_color() for line in ax.lines}) == 15
    assert len({line.get_marker() for line in ax.lines}) == 3


def test_a_ring_of_ends_is_one_attractor(ax):
    plot.basins(algorithms.gradient_descent(RING), step=0.02, resolution=10, ax=ax)
    assert legend(ax) == ["a set of minima, with $f$ ≈ 0"]
    assert np.hypot(*ax.lines[0].get_data()) == pytest.approx(1, abs=1e-4)


def test_an_inertial_flow_marks_a_maximum_unlike_a_saddle(ax):
    drawn = lines(plot.phase_portrait(flows.heavy_ball("(x^2 - 1)^2 + (y^2 - 1)^2"), ax=ax))
    top, passes = drawn["saddle, maximum of $f$"], drawn["saddle, saddle of $f$"]
    assert top.get_xydata() == pytest.approx(np.zeros((1, 2)))
    assert len(passes.get_xdata()) == 4
    assert top.get_marker() != passes.get_marker()


def test_a_ring_of_minima_is_drawn_all_round(ax):
    plot.phase_portrait(flows.gradient(RING), ax=ax)
    assert legend(ax) == ["unstable node", "attracting equilibria, not isolated, minima of $f$"]
    x, y = max((line.get_xydata() for line in ax.lines), key=len).T
    assert np.hypot(x, y) == pytest.approx(1)
    assert np.diff(np.sort(np.arctan2(y, x)), prepend=-np.pi, append=np.pi).max() < 0.06


def test_a_flat_stretch_is_drawn_where_it_is(ax):
    plot.phase_portrait(flows.gradient("max(0, x^2 - 1)^2"), (-2, 2), ax=ax)
    x, height = lines(ax)["flat: the field is 0 as computed"].get_data()
    assert x[height == 0][[0, -1]] == pytest.approx([-1, 1], abs=0.01)


def test_the_shade_where_f_is_undefined_has_a_key(ax):
    assert legend(plot.contours("sqrt(x) + y^2", ax=ax)) == ["undefined or too large"]


def test_the_edge_of_a_flat_region_is_not_isolated():
    found = fo.stability.equilibria("max(0, x^2 + y^2 - 1)^2", (-2, 2))
    assert found
    assert not any(point.isolated for point in found)


@pytest.mark.parametrize(
    ("formula", "points", "widest"),
    [
        ("(x - 30)^2 + 10 (y + 20)^2", [(30, -20)], 10),
        ("(1e6 x^2 - 1)^2 + 1e6 y^2", [(-1e-3, 0), (1e-3, 0)], 0.01),
        ("(x - 30)^2 (x + 50)^2 + y^2", [(30, 0), (-50, 0)], 200),
        ("abs(x - 30) + abs(y + 5)", [(30, -5)], 10),
        ("(x - 9)^2 - (y - 70)^2", [(9, 70)], 10),
        ("-exp(-1e6 (x^2 + y^2))", [(0, 0)], 0.02),
        ("(x + y - 1)^2", [(-1, 1.9), (1.9, -1)], 10),
        ("sin(x) + sin(y)", [(-np.pi / 2, -np.pi / 2)], 30),
    ],
)
def test_the_default_frame_holds_what_matters(ax, formula, points, widest):
    plot.contours(formula, ax=ax)
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    assert np.all((low < points) & (points < high))
    assert max(high - low) < widest


def test_a_portrait_of_python_code_makes_few_calls(ax):
    calls = []

    def slope(x):
        calls.append(x)
        return 2 * x

    f = fo.Objective.from_callables(lambda x: x @ x, slope, n=2)
    assert legend(plot.phase_portrait(flows.gradient(f), ax=ax)) == ["stable node"]
    assert len(calls) < 12_000


def test_a_typed_flow_with_no_name_is_called_the_ode(ax):
    compared = fo.compare(fo.Flow("x' = -grad f(x)", "x^2 + y^2"), "rk4", [2, 1], 0.1, 1)
    assert plot.comparison(compared, ax).lines[0].get_label() == "ODE"
    assert str(compared).splitlines()[0] == "flow"
