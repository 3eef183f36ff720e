"""Min-max methods against plain loops, closed forms and SciPy."""

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import flowopt as fo
from flowopt import InputError

F = "x^2/2 + x^4/10 + 2 x y - y^2/4 + z y + z^2 - x"
START, STEP = [1.0, -0.5, 0.3], 0.1
RISING = np.array([False, True, False])
GAME = "(x - 1)^2/2 + 2 x y - y^2/2"  # its saddle is (1/5, 2/5)


def field(point):
    x, y, z = point
    return np.array([x + 0.4 * x**3 + 2 * y - 1, -(2 * x - y / 2 + z), y + 2 * z])


def by_hand(name, steps=20, project=lambda point: point):
    now = before = np.array(START)
    for _ in range(steps):
        new = project(now - STEP * field(now))
        if name == "alternating":
            half = np.where(RISING, now, new)
            new = np.where(RISING, half - STEP * field(half), half)
        elif name == "extragradient":
            new = project(now - STEP * field(new))
        elif name == "optimistic":
            new = project(now - STEP * (2 * field(now) - field(before)))
        before, now = now, new
    return now


def method(name, f="x y", maximize="y", **options):
    if name in ("simultaneous", "alternating"):
        return fo.algorithms.descent_ascent(f, maximize, name == "alternating", **options)
    return getattr(fo.algorithms, name)(f, maximize, **options)


def end_of(algorithm, backend="numpy"):
    return fo.iterate(algorithm, START, step=STEP, max_steps=20, backend=backend).x_final


NAMES = ["simultaneous", "alternating", "extragradient", "optimistic"]


@pytest.mark.parametrize("name", NAMES)
def test_each_method_is_its_plain_loop_however_it_is_run(name):
    algorithm, expected = method(name, F), pytest.approx(by_hand(name), rel=1e-12)
    assert end_of(algorithm) == expected
    assert end_of(algorithm, "llvm") == expected
    for printed in (algorithm.text(), algorithm.latex()):
        assert end_of(fo.Algorithm(printed, F)) == expected
    scope = {}
    exec(algorithm.to_python(), scope)  # noqa: S102
    assert scope["iterate"](START, STEP, 20)[-1] == expected


@pytest.mark.parametrize("name", ["simultaneous", "extragradient", "optimistic"])
def test_a_penalty_projects(name):
    algorithm = method(name, F, penalty=fo.penalties.box(-0.5, 1))
    expected = by_hand(name, project=lambda point: np.clip(point, -0.5, 1))
    assert end_of(algorithm) == pytest.approx(expected, rel=1e-12)


def test_a_constrained_game_rests_on_the_boundary():
    box = fo.penalties.box(-1, 0.25)  # y = 1/4 is held there, and x = 1 − 2y is cut to 1/4
    run = fo.iterate(method("extragradient", GAME, penalty=box), [0, 0], step=0.2)
    flowed = fo.simulate(fo.flows.descent_ascent(GAME, "y", box), [0, 0])
    for each in (run, flowed):
        assert each.status == "converged"
        assert each.x_final == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("extragradient", "z_{k+1/2} = z_k - s F(z_k); z_{k+1} = z_k - s F(z_{k+1/2})"),
        ("optimistic", "z_{k+1} = z_k - 2 s F(z_k) + s F(z_{k-1})"),
        (
            "alternating",
            "x_{k+1} = x_k - s ∇_x f(x_k, y_k); y_{k+1} = y_k + s ∇_y f(x_{k+1}, y_k)",
        ),
        (
            "simultaneous",
            r"x_{k+1} = x_k - s \nabla_x f(x_k, y_k); y_{k+1} = y_k + s \nabla_{y} f(x_k, y_k)",
        ),
        (
            "extragradient",
            "u_k = x_k - s ∇_x f(x_k, y_k); w_k = y_k + s ∇_y f(x_k, y_k);"
            "x_{k+1} = x_k - s ∇_x f(u_k, w_k); y_{k+1} = y_k + s ∇_y f(u_k, w_k)",
        ),
        (
            "optimistic",
            "x_{k+1} = x_k - 2 s ∇_x f(x_k, y_k) + s ∇_x f(x_{k-1}, y_{k-1});"
            "y_{k+1} = y_k + 2 s ∇_y f(x_k, y_k) - s ∇_y f(x_{k-1}, y_{k-1})",
        ),
    ],
)
def test_typed_methods(name, text):
    typed, expected = fo.Algorithm(text, F, maximize=["y"]), pytest.approx(by_hand(name), rel=1e-12)
    assert end_of(typed) == expected
    assert end_of(fo.Algorithm(typed.text(), F)) == expected


def test_other_letters_and_a_missing_block():
    text = "θ_{k+1} = θ_k - s ∇_θ L(θ_k, φ_k); φ_{k+1} = φ_k + s ∇_φ L(θ_{k+1}, φ_k)"
    assert end_of(fo.Algorithm(text, F, maximize="y")) == pytest.approx(by_hand("alternating"))
    with pytest.raises(InputError, match="both blocks"):
        fo.Flow("x' = -∇_x f; y' = ∇_y f", "x y", maximize="y")
    assert "nothing maximised" in str(fo.Flow("z' = -F(z)", "x y"))


def test_a_saved_run_knows_which_variables_were_maximised(tmp_path):
    fo.iterate(method("extragradient"), [1, 0], step=0.1, max_steps=2).save(tmp_path / "run.npz")
    assert fo.load(tmp_path / "run.npz", system=method("extragradient")).system.maximize == ("y",)
    with pytest.raises(InputError):
        fo.load(tmp_path / "run.npz", system=method("extragradient", maximize="x"))


def test_the_first_block_may_be_the_maximised_one():
    text = "x_{k+1} = x_k + s ∇_x f(x_k, y_k); y_{k+1} = y_k - s ∇_y f(x_{k+1}, y_k)"
    run = fo.iterate(fo.Algorithm(text, "x y", maximize="x"), [1, 2], step=0.5, max_steps=1)
    assert run.x_final.tolist() == [2, 1]


def test_two_blocks_refuse_what_would_mix_their_entries():
    text = "x' = -∇_x f(x, y)/norm(x); y' = ∇_y f(x, y)"
    with pytest.raises(InputError, match="entry by entry"):
        fo.Flow(text, "x y")


@pytest.mark.parametrize("text", [None, "z' = -F(z)", "x' = -∇_x f(x, y); y' = ∇_y f(x, y)"])
def test_the_flow_follows_its_closed_form(text):
    flow = fo.Flow(text, GAME, maximize="y") if text else fo.flows.descent_ascent(GAME, ["y"])
    saddle = np.array([0.2, 0.4])
    exact = saddle + expm(np.array([[-1, -2], [2, -1]])) @ ([1, 0] - saddle)
    assert flow.text() == "ẋ = −F(x)\nmaximize y"
    assert fo.simulate(flow, [1, 0], t_end=1).x_final == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("name", "sign"), list(zip(NAMES, [1, 0, -1, -1], strict=True)))
def test_the_modified_flows_explain_the_spirals(name, sign):
    modified = fo.modified_flow(method(name), 1, STEP)
    assert modified.maximize == ("y",)
    eigenvalues = fo.stability.linearize(modified, [0, 0]).eigenvalues
    assert eigenvalues.real == pytest.approx([sign * STEP / 2] * 2, abs=1e-12)
    if sign:
        assert f"{'−' if sign > 0 else '+'} (h/2) DF(x)[F(x)]" in str(modified)


def test_stable_steps_on_a_bilinear_game():
    assert fo.stability.max_step(method("extragradient"), [0, 0]) == pytest.approx(1)
    assert fo.stability.max_step(method("optimistic"), [0, 0]) == pytest.approx(3**-0.5)
    assert "below 1" in fo.iterate(method("extragradient"), [1, 0], step=1.5).message


@pytest.mark.parametrize("step", [1e-4, 1e-3, 0.3])
def test_an_outward_spiral_is_no_success_and_an_orbit_no_convergence(step):
    out = fo.iterate(method("simultaneous"), [1, 0], step=step)
    assert out.status == "diverged"
    assert "however small the step" in out.message
    assert fo.iterate(method("alternating"), [1, 1], step=step).status == "finished"
    assert fo.iterate(method("alternating"), [1, -1], step=step).status == "finished"


def test_a_sweep_judges_each_step():
    found = fo.sweep(method("extragradient"), [[1, 0]], over={"step": [0.5, 1.00001, 2]})
    assert found.status.ravel().tolist() == ["converged", "diverged", "diverged"]
    assert found.x_best[:, 0] == pytest.approx(np.array([[0, 0], [1, 0], [1, 0]]), abs=1e-9)


@pytest.mark.parametrize(
    ("f", "maximize", "start", "kind", "remark"),
    [
        ("x y", "y", [1, 1], "saddle", ""),
        (GAME, "y", [1, 1], "saddle", ""),
        ("x y - x^2/50 + y^2/50", "y", [1, 1], "saddle", "wrong type"),
        ("x^2 + y^2", "y", [1, 0], "minimum", "not the point sought"),
        ("-x^2 - y^2", "x, y", [1, 1], "maximum", ""),
        ("x^2 + y^2", [], [1, 1], "minimum", ""),
    ],
)
def test_only_a_point_of_the_wrong_type_gets_a_remark(f, maximize, start, kind, remark):
    run = fo.iterate(method("extragradient", f, maximize), start, step=0.3, backend="numpy")
    assert (run.status, run.kind) == ("converged", kind)
    assert remark in run.message if remark else ";" not in run.message


def test_the_best_point_and_the_rates_refer_to_the_saddle():
    flow, f = fo.flows.descent_ascent(GAME, "y"), fo.Objective(GAME)
    flowed = fo.simulate(flow, [1, 0], t_end=10)
    stepped = fo.iterate(method("simultaneous", GAME), [1, 0], step=0.1, max_steps=150)
    for run in (flowed, stepped):
        assert run.x_best == pytest.approx(run.x_final)
        assert (run.f_best, run.f[0]) == pytest.approx((f(run.x_best), f([1, 0])))
        for V in (None, "norm(x - x*)^2", "norm(F(x))^2"):
            assert fo.lyapunov.check(run, V)
    assert fo.sweep(flow, [[1, 0]], t_end=10).x_best[0] == pytest.approx([0.2, 0.4], abs=1e-4)
    assert fo.convergence(flowed).ratio == pytest.approx(np.exp(-1), rel=1e-3)
    assert fo.convergence(stepped).ratio == pytest.approx(abs(0.9 + 0.2j), rel=1e-3)
    with pytest.raises(InputError, match="min-max"):
        fo.convergence(stepped, measure="f")
    out = fo.iterate(method("simultaneous"), [1, 0], step=0.1, max_steps=50)
    assert not fo.lyapunov.check(out, "norm(x - x*)^2")


def test_names_in_maximize():
    f = "x1 y1 + x2 y2"
    assert method("optimistic", f, "y").maximize == ("y1", "y2")
    assert method("optimistic", f, "y2, x1").maximize == ("x1", "y2")
    assert method("optimistic", f, [sympy.Symbol("y1")]).maximize == ("y1",)
    with pytest.raises(InputError, match="'w'"):
        method("optimistic", f, ["y1", "w"])
    with pytest.raises(InputError, match="names of variables"):
        method("optimistic", f, [1])


def test_many_variables():
    n, rng = 150, np.random.default_rng(0)
    pairs = " + ".join(f"x{i} y{i} + x{i}^2/2" for i in range(n))
    start = rng.normal(size=2 * n)
    run = fo.iterate(method("simultaneous", pairs), start, step=0.1, max_steps=1, backend="llvm")
    x, y = start[:n], start[n:]
    assert run.x_final == pytest.approx(np.hstack([x - 0.1 * (x + y), y + 0.1 * x]))
