"""The explorer's computing, against closed forms and plain loops."""

import io
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import flowopt as fo
from flowopt.explorer import scene
from flowopt.explorer.scene import Mistake, Request, Window

BOWL = "x^2 + 10 y^2"  # curvatures 2 and 20
WELLS = "(x^2 - 1)^2 + y^2"
BALL = "x_{k+1} = x_k - η ∇f(x_k) + b (x_k - x_{k-1})"


def settled(*texts, **fields):
    found = scene.settle(Request(*texts, **fields))
    assert not isinstance(found, Mistake), found
    return found


def told(*texts, **fields):
    return scene.runs(settled(*texts, **fields), thorough=True)


def test_iterates_flow_and_curves_follow_their_closed_forms():
    runs = told(BOWL, start=(1, 1), step=0.03)
    marks, k = runs.iterates.marks, runs.iterates.convergence.x
    assert marks.label == "every iterate"
    assert np.allclose(marks.x, 0.94**k) and np.allclose(marks.y, 0.4**k)
    gap = 0.94 ** (2 * k) + 10 * 0.4 ** (2 * k)
    assert np.allclose(runs.iterates.convergence.y[:100], gap[:100], rtol=1e-9, atol=0)
    assert np.allclose(runs.flow.path.y, runs.flow.path.x**10, atol=1e-5)
    time = 0.03 * runs.flow.energy.x
    assert np.allclose(runs.flow.energy.y, np.exp(-4 * time) + 10 * np.exp(-40 * time), atol=1e-4)


def test_a_step_that_is_too_long_is_explained():
    runs = told(BOWL, step=0.15)
    words = " ".join(runs.explanation)
    assert (runs.headline, runs.tone) == ("This step is too long.", "bad")
    assert runs.stable_step == pytest.approx(2 / 20, rel=1e-4)
    assert "curvature 20 " in words and "below 0.1" in words and "error by 2," in words
    assert runs.iterates.marks.label.startswith("iterates 0 to ")
    assert np.isfinite(runs.iterates.path.y).all()


@pytest.mark.parametrize("step", [0.001, 0.05, 0.099995])
def test_a_stable_step_is_never_called_too_long(step):
    assert "too long" not in told(BOWL, step=step).headline


def test_a_steep_start_is_told_from_the_minimum():
    runs = told("x^4 + x^2", start=(3,), step=0.1)  # f″ is 110 at the start, and 2 at the minimum
    assert runs.headline == "This step is too long for this start."
    assert "110" in runs.explanation[0] and f"{2 / 110:.4g}" in runs.explanation[0]
    assert runs.stable_step == pytest.approx(1, rel=1e-4)


def test_no_bound_is_claimed_at_a_kink_or_without_a_minimum():
    kinked = scene.runs(settled("abs(x - 30)", start=(31,), step=0.3))
    assert kinked.stable_step is None and "kink" in kinked.explanation[0]
    falling = scene.runs(settled("-x^2", start=(1,), step=0.5))
    assert falling.stable_step is None and falling.headline == "f keeps falling."


def test_a_flow_that_ends_early_says_so():
    runs = told("-x^4", start=(1,), step=0.01)  # ẋ = 4x³ blows up at t = 1/8
    assert runs.flow.path.label == "flow, followed only to t = 0.125"


def test_a_saddle_is_not_called_a_minimum():
    runs = scene.runs(settled(WELLS, start=(0, 1), step=0.1))
    assert "saddle" in runs.headline and runs.stable_step is None
    assert "minimum" not in runs.convergence_label


def test_free_names_get_sliders_and_move_the_bound():
    view = settled("x^2 + a y^2", BALL, parameters=(("a", 4), ("b", 0.25), ("stale", 1)))
    assert view.variables == ("x", "y")
    assert {slider.name: slider.value for slider in view.sliders} == {"a": 4, "b": 0.25}
    assert all(s.low <= s.value <= s.high for s in (view.step, *view.sliders))
    assert scene.runs(view).stable_step == pytest.approx(2 * (1 + 0.25) / 8, rel=1e-4)
    assert settled("f(x, a) = x^2 + a^2").variables == ("x", "a")


@pytest.mark.parametrize(
    ("formula", "low"),
    [("(x-30)^2 + 10(y+20)^2", (30, -20)), ("abs(x - 30)", (30, 0)), ("x log(x)", (0.37, -0.37))],
)
def test_the_defaults_show_the_minimum_and_lead_to_it(formula, low):
    view = settled(formula)
    window, path = view.window, scene.runs(view).iterates.path
    for across, up in (low, (path.x[0], path.y[0])):
        assert window.left < across < window.right and window.bottom < up < window.top
    assert abs(path.x[-1] - low[0]) < 0.1 * abs(path.x[0] - low[0])


def test_a_narrow_well_is_not_lost_in_its_plateau():
    assert scene.runs(settled("-exp(-1e4 (x^2 + y^2))", "heavy ball")).stable_step == pytest.approx(
        2 * 1.9 / 2e4, rel=1e-4
    )


@pytest.mark.parametrize(
    ("request_", "field", "position"),
    [
        (Request("  x^2 + (y"), "objective", 10),
        (Request("x\u200b^2 + ) y"), "objective", 7),
        (Request(BOWL, "x_{k+1} = x_k - s ) ∇f(x_k)"), "method", 18),
        (Request(BOWL, "x' = -∇f(x) + * 2"), "method", 14),
        (Request(BOWL, "gradient_decent"), "method", None),
        (Request(BOWL, "gradient flow", "eulr"), "scheme", None),
        (Request("x" * 5000), "objective", None),
        (Request("x log(x)", start=(-1,)), "start", None),
        (Request(BOWL, start=(1, 2, 3)), "start", None),
        (Request(BOWL, step=-1), "step", None),
        (Request(BOWL, "heavy_ball", parameters=(("momentum", np.nan),)), "parameters", None),
        (Request(BOWL, window=Window(0, 0, 0, 1)), "window", None),
    ],
)
def test_a_mistake_names_its_field_and_place(request_, field, position):
    mistake = scene.settle(request_)
    assert (mistake.field, mistake.position) == (field, position)


def test_only_what_changed_is_made_again():
    view = settled(BOWL, "heavy_ball")
    moved = scene.settle(replace(view.request, step=0.01, parameters=(("momentum", 0.5),)))
    panned = scene.settle(replace(view.request, window=Window(0, 1, 0, 1)))
    assert scene.backdrop(moved) is scene.backdrop(view) is not scene.backdrop(panned)
    assert scene.runs(panned) is scene.runs(view) is not scene.runs(moved)
    assert scene.formulas(moved) is scene.formulas(view)
    assert (moved.step.low, moved.step.high) == (view.step.low, view.step.high)


def test_contours_streamlines_and_equilibria():
    view = settled(WELLS, window=Window(-2, 2, -1, 1))
    for line in scene.backdrop(view).contours:
        heights = (line.x**2 - 1) ** 2 + line.y**2
        assert np.nanmax(abs(heights - float(line.label))) < 0.01
    skeleton = scene.skeleton(view)
    x, y, across, up = skeleton.arrows.T
    assert np.allclose(np.arctan2(up, across), np.arctan2(-2 * y, -4 * x * (x**2 - 1)))
    kinds = {round(mark.x): mark.kind for mark in skeleton.equilibria}
    assert kinds == {-1: "minimum", 0: "saddle", 1: "minimum"}


def test_more_variables_are_sliced_through_the_minimum():
    view = settled("x^2 + y^2 + (z - 3)^2")
    assert "z = 3" in scene.backdrop(view).note
    assert view.start_at(7, 8) == (7, 8, view.start[2])


def test_basins_part_at_the_ridge():
    basins = scene.basins(settled(WELLS, step=0.02, window=Window(-2, 2, -1, 1)))
    ends = np.array([mark.x for mark in basins.ends])[basins.index]
    left, right = np.split(ends, 2, axis=1)
    assert np.allclose(left, -1) and np.allclose(right, 1)


def test_a_proof_is_given_only_for_a_stable_step():
    assert scene.proof(settled(BOWL, step=0.05)).proved
    assert not scene.proof(settled(BOWL, step=0.15)).proved


@pytest.mark.parametrize(
    "request_",
    [
        Request("x^2 + a y^2", BALL, parameters=(("a", 4), ("b", 0.25))),
        Request(BOWL, "x'' + c x' + ∇f(x) = 0", "symplectic_euler"),
        Request("x log(x)"),
    ],
)
def test_the_python_makes_the_same_runs(request_, monkeypatch):
    view, names = scene.settle(request_), {}
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    exec(scene.python(view), names)  # noqa: S102
    runs = scene.runs(view, thorough=True)
    assert np.array_equal(names["run"].x[:, 0], runs.iterates.path.x)
    assert names["path"].x[-1, 0] == pytest.approx(runs.flow.path.x[-1], abs=1e-9)


def test_objects_from_python_with_data():
    A, b = np.array([[1.0, 0], [0, 3], [1, 1]]), np.array([1.0, 2, 3])
    f = fo.Objective("norm(A x - b)^2/2", data={"A": A, "b": b})
    view = settled(f, fo.flows.gradient(f))
    expected = 2 / np.linalg.eigvalsh(A.T @ A)[-1]
    assert scene.runs(view).stable_step == pytest.approx(expected, rel=1e-4)
    assert plt.imread(io.BytesIO(scene.picture(view))).std() > 0


@pytest.mark.parametrize(("step", "advice"), [(0.001, "longer"), (0.099, "shorter")])
def test_advice_on_the_step_follows_the_local_rate(step, advice):
    # The rate is max(|1 − 2h|, |1 − 20h|), which is least at h = 1/11.
    words = " ".join(told(BOWL, start=(1, 1), step=step).explanation)
    assert f"A {advice} step may be faster" in words


def test_a_shorter_step_is_advised_well_below_the_bound_if_it_contracts_faster():
    # Explicit Euler on ẍ + ẋ + 8x = 0 has the rate √(1 − h + 8h²): least at 1/16, and 1 at 1/8.
    runs = told("4x^2", "x'' + x' + ∇f(x) = 0", "explicit_euler", start=(1,), step=0.1)
    assert runs.stable_step == pytest.approx(1 / 8, rel=1e-3)
    assert "A shorter step may be faster" in " ".join(runs.explanation)


def test_the_curves_that_come_first_are_those_of_the_verdict():
    shown = settled(WELLS, start=(2, 1), step=0.01)
    assert scene.curves(shown).iterates is scene.runs(shown).iterates
