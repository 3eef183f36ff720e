"""Convergence, damping, momentum, surfaces and animations, against closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import flowopt as fo
from flowopt import algorithms, flows, plot, rules

K = np.arange(21)


@pytest.mark.parametrize(
    ("measure", "expected"), [("f", 0.81**K / 2), ("x", 0.9**K), ("gradient", 0.9**K)]
)
def test_convergence_is_measured_from_the_minimiser(ax, measure, expected):
    run = fo.iterate(algorithms.gradient_descent("(x-2)^2/2 - 7"), [3], 0.1, 20)
    k, errors = plot.convergence(run, ax, measure).lines[0].get_data()
    assert (list(k), ax.get_yscale()) == (list(K), "log")
    assert errors == pytest.approx(expected)


def test_a_run_in_a_higher_well_keeps_its_gap(ax):
    flow = flows.gradient("3x^4 - 4x^3 - 12x^2")  # f(-1) = -5 and f(2) = -32
    plot.convergence([fo.simulate(flow, [x0], 2) for x0 in (-2, 3)], ax)
    assert (ax.get_xlabel(), ax.lines[0].get_ydata()[-1]) == ("$t$", pytest.approx(27))


def test_without_a_minimum_f_itself_is_drawn(ax):
    t, f = plot.convergence(fo.simulate(flows.gradient("x"), [1], 3), ax).lines[0].get_data()
    assert (ax.get_ylabel(), f) == ("$f$", pytest.approx(1 - t))


def test_divergence_leaves_the_frame(ax):
    method = algorithms.gradient_descent("x^4")
    plot.convergence({str(s): fo.iterate(method, [1], s, 50) for s in (0.1, 1)}, ax)
    assert ax.get_ylim()[1] < 1e5 < ax.lines[1].get_ydata().max()


def test_damping_of_a_flow_and_of_its_iterates(ax):
    flow = flows.whiplash("x^2/2")
    steps = fo.iterate(fo.discretize(flow, "symplectic_euler"), [3], 0.1, 20)
    plot.damping([fo.simulate(flows.nesterov("x^2/2"), [1], 5), steps], ax)
    t, gamma = ax.lines[0].get_data()
    assert gamma == pytest.approx(3 / t)
    assert ax.lines[1].get_ydata() == pytest.approx(1 + steps.t * steps.v[:, 0] ** 2)


def test_measured_damping(ax):
    run = fo.iterate(algorithms.whiplash("x^2/2"), [3], 0.04, 20)
    own = fo.Flow({rules.x: rules.v, rules.v: -0.7 * rules.v - rules.grad(rules.x)}, "x^4")
    published, constant = plot.damping([run, fo.simulate(own, [1], 1)], ax).lines
    assert published.get_ydata() == pytest.approx(1 + K[1:] * 0.2 * np.diff(run.x[:, 0]) ** 2)
    assert published.get_label() == "whiplash (measured)"
    assert constant.get_ydata() == pytest.approx(0.7)


def test_momentum(ax):
    runs = [
        fo.simulate(flow, [1], 2)
        for flow in (flows.heavy_ball("x^2/2", 0), flows.gradient("x^2/2"))
    ]
    runs.append(fo.iterate(algorithms.gradient_descent("x^2/2"), [1], 0.1, 20))
    swinging, sliding, stepping = plot.momentum(runs, ax).lines
    assert swinging.get_ydata() == pytest.approx(np.sin(swinging.get_xdata()), abs=1e-8)
    assert sliding.get_ydata() == pytest.approx(np.exp(-sliding.get_xdata()))
    assert stepping.get_ydata() == pytest.approx(0.9 ** K[:-1])


def test_a_path_lies_on_the_surface_and_ends_at_its_edge():
    space = Figure().add_subplot(projection="3d")
    run = fo.simulate(flows.gradient("x^2 + y^2 - 4"), [2, 1], 2)
    plot.surface("x^2 + y^2 - 4", (-1, 1), (-1, 1), paths=run, log=True, ax=space)
    x, y, z = space.lines[0].get_data_3d()
    shown = np.isfinite(z)
    assert 0 < shown.sum() < len(z)
    assert z[shown] == pytest.approx(np.log10(1 + x**2 + y**2)[shown])


def test_an_animation_moves(tmp_path):
    c = fo.compare(flows.gradient("x^2/2"), ["explicit_euler"], [1], 0.1, 2)
    with Image.open(plot.animate(c, tmp_path / "a.gif", frames=4)) as gif:
        rightmost = []
        for frame in range(gif.n_frames):
            gif.seek(frame)
            pixels = np.array(gif.convert("RGB"), int)[:330]  # above the legend
            rightmost.append(np.nonzero(abs(pixels - (0xD5, 0x5E, 0)).max(axis=-1) < 12)[1].max())
    assert np.diff(rightmost) == pytest.approx([np.ptp(rightmost) / 3] * 3, rel=0.15)
    assert np.ptp(rightmost) > 400
    for path, message in (("a.mp4", r"ends in \.gif"), ("no/a.gif", "cannot write")):
        with pytest.raises(fo.InputError, match=message):
            plot.animate(c, tmp_path / path)
    assert [file.name for file in tmp_path.iterdir()] == ["a.gif"]


def test_refusals(ax):
    run = fo.simulate(flows.gradient("x^2"), [1], 1)
    for message, draw in {
        "has no steps": lambda: plot.convergence(run, against="k"),
        "unknown measure": lambda: plot.convergence(run, measure="y"),
        "no velocity": lambda: plot.damping(run),
        "at least one run": lambda: plot.momentum([]),
        "two variables": lambda: plot.surface("x^2"),
        "projection": lambda: plot.surface("x*y", ax=ax),
        "undefined everywhere": lambda: plot.surface("log(x) + y", (-2, -1)),
    }.items():
        with pytest.raises(fo.InputError, match=message):
            draw()


def test_an_animation_over_contours_keeps_each_methods_colour(tmp_path):
    f = "(x^2 + y - 11)^2 + (x + y^2 - 7)^2"
    c = fo.compare(flows.heavy_ball(f), ["symplectic_euler", "explicit_euler"], [0, 0], 0.02, 2)
    with Image.open(plot.animate(c, tmp_path / "a.gif", frames=2)) as gif:
        gif.seek(1)
        pixels = np.array(gif.convert("RGB"), int)
    for colour in ((0xD5, 0x5E, 0), (0, 0x72, 0xB2)):
        assert (abs(pixels - colour).max(axis=-1) < 16).sum() > 20
