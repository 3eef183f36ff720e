"""Typed algorithms: their spellings, what is refused, and their use like a built-in."""

import contextlib
import pickle
import random
import re
import warnings

import numpy as np
import pytest

import flowopt as fo
from flowopt import rules
from flowopt.errors import InputError

F = fo.Objective("x^2 + 2 y^2 + x y + x^4/4")
G = {"fista": ["l1(0.1)"], "proximal_gradient": ["l1(0.1)"]}  # without it they are generic
X0 = [1, -0.7]
BALL = "x_{k+1} = x_k - s ∇f(x_k) + b (x_k - x_{k-1})"
NESTEROV = "y_k = x_k + (k-1)/(k+2) (x_k - x_{k-1}); x_{k+1} = y_k - s ∇f(y_k)"


def path(algorithm, steps=4):
    return fo.iterate(algorithm, X0, 0.05, max_steps=steps, gtol=0, xtol=0, backend="numpy").x


@pytest.mark.parametrize(
    "text",
    [
        BALL,
        "x^{k+1} = x^k - s ∇f(x^k) + b (x^k - x^{k-1})",
        "x^{(n+1)} = x^{(n)} - s∇f(x^{(n)}) + b(x^{(n)} - x^{(n-1)})",
        "x[t] = x[t-1] - h*grad(x[t-1]) + b*(x[t-1] - x[t-2])",
        "x(k+1) = x(k) - s f'(x(k)) + b (x(k) - x(k-1))",
        "xₖ₊₁ = xₖ − s∇f(xₖ) + b(xₖ − xₖ₋₁)",
        "xᵏ⁺¹ = xᵏ − s∇f(xᵏ) + b(xᵏ − xᵏ⁻¹)",
        "x⁺ = x + z⁺; z⁺ = b z − s ∇f(x)",
        "m ← b m\nm ← m + ∇f(x)\nx ← x - s m",
        "x_{k+1} - (1 + b) x_k + b x_{k-1} + s ∇f(x_k) = 0",
        BALL + ", x_1 = x_0, for k = 1, 2, ...",
        r"""\begin{align} \mathbf{w}_{k+1} &= \mathbf{w}_k - s \nabla f(\mathbf{w}_k) \\
        &\quad + b \left(\mathbf{w}_k - \mathbf{w}_{k-1}\right). \end{align}""",
    ],
)
def test_spellings_of_the_heavy_ball(text):
    typed = fo.Algorithm(text, F, parameters={"b": 0.5})
    np.testing.assert_allclose(path(typed), path(fo.algorithms.heavy_ball(F, 0.5)), rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_{k+1} = y_k - s ∇f(x_k)", "▸y_k.*sequence y is not defined"),
        ("y_k = z_k; z_k = y_k; x_{k+1} = x_k - s ∇f(y_k)", "circular: y_k, z_k"),
        ("x_{k+1} = x_{k+1} - s ∇f(x_k)", "circular|no term follows"),
        ("x_{k+1} = x_k - s (∇f(x_k) · x_k) x_k", "⟨u, v⟩.*u ⊙ v"),
        ("u ← max(u/2, |∇f(x)|); x ← x - s ∇f(x)/u", r"‖u‖.*abs\(u\)"),
        ("x_{k+1} = x_k - s ∇f(x_k) - ∇g(x_k)", "one objective"),
        ("v = v/2 + ∇f(x); x⁺ = x - s v", "circular.*v⁺ = … or v ← …"),
        ("x_{k+1} = x_{k+2} - s ∇f(x_k)", "out of range"),
        ("x_{k+1} = x_{k-99}", "out of range"),
        ("x_{k+1} = x_k - y_k; y_k = z_{k+1}; z_k = y_{k+1}", "out of range"),
        ("x_{k+1} = x_{2k}", "index is not understood"),
        ("x_k+1 = x_k - s ∇f(x_k)", r"x_\{k\+1\} for the index, or x_k \+ 1"),
        ("x_{k+1} = 2 x_k - x_k-1", r"▸x_k-1.*x_\{k-1\} for the index, or x_k - 1"),
        ("x_{k+1} = x_k - s h ∇f(x_k)", "step='s' or step='h'"),
        ("x_{k+1} = x_k - η ∇f(x_k)", "▸η.*step='eta'"),
        ("x_{k+1} = x_k - s ∇f(x)", "write x_k or x_{k\\+1}"),
        ("x_{k+1} = x_k - 1/2s ∇f(x_k)", r"▸s.*/\(2s\)"),
        ("x_{k+1} = x_n", "the counter is k elsewhere"),
        ("x_{k+1} = x_k; x_{k+1} = 2 x_k", "defined twice"),
        ("x_{k+1} = x_k - a_k ∇f(x_k); a_{k+1} = a_k/2", "start of a is missing.*a_0 = 1"),
        ("x_{k+1} = x_k - ∇f(x_k)/‖x_k - x_{k-1}‖", "divides by zero"),
        ("x_{k+1} = x_k - s ∇f(x_k); x_0 = 3", "the run gives x_0"),
        ("x_{k+1} = x_k - ∇f(x_k)/k; x_0 = 3", "the run gives x_0"),
        ("x_{k+1} = x_k - s ∇f(x_k) (2)", r"numbers the equation, or write \* \(2\)"),
        ("x - s ∇f(x)", "no equation"),
        ("", "empty"),
        ("x⁺ = x" + " + x" * 9000, "the limit is 20,000"),
    ],
    ids=lambda given: given[:40],
)
def test_what_is_wrong_is_named(text, message):
    with pytest.raises(InputError, match=message):
        fo.Algorithm(text, F)


@pytest.mark.parametrize(
    "text",
    [
        "v = v/2 + s ∇f(x); x = x - v",
        "v_{k+1} = v_k/2 + s ∇f(x_k); x_{k+1} = x_k - v_{k+1} (k = 0, 1, ...)",
        r"v_t = v_{t-1}/2 + s \nabla_\theta J(\theta) \\ \theta = \theta - v_t",
        "v_{k+1} = v_k/2 + s ∇f(x_k)   (1.2)\nx_{k+1} = x_k - v_{k+1}. (3)",
        r"v_{k+1} = v_k/2 + s ∇f(x_k), \qquad (4) \\ x_{k+1} = x_k - v_{k+1} \quad (5)",
    ],
)
def test_assignments_and_numbered_equations(text):
    expected = path(fo.algorithms.heavy_ball(F, 0.5))
    np.testing.assert_allclose(path(fo.Algorithm(text, F)), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "x_{k+1} = x_k - s_k ∇f(x_k); s_k = s/√(k + 1)",
        "x⁺ = x - s ∇f(x)/(1 + abs(∇f(x)))",
        "x⁺ = x - s ∇f(x)/‖∇f(x)‖₁^2",
    ],
)
def test_what_was_typed_reads_back(text):
    typed = fo.Algorithm(text, F)
    for printed in (typed.text(), typed.latex()):
        np.testing.assert_allclose(path(fo.Algorithm(printed, F)), path(typed), rtol=1e-12)


def test_starts_are_shown_and_can_be_stated():
    assert "x_prev_0 = x" in str(fo.Algorithm(BALL, F, parameters={"b": 0.5}))
    pushed = fo.Algorithm("x_{k+1} = 2 x_k - x_{k-1}; x_{-1} = x_0 - 1", F)
    np.testing.assert_allclose(path(pushed, 2)[-1], np.add(X0, 2))
    halving = "x_{k+1} = x_k + a_k; a_{k+1} = a_k/2"
    given = fo.Algorithm(halving, F, start={rules.scalar("a"): 4})
    np.testing.assert_allclose(path(given, 2)[-1], np.add(X0, 6))


def test_it_pickles_compiles_and_sweeps_a_number_of_its_text():
    typed = pickle.loads(pickle.dumps(fo.Algorithm(f"{BALL}; b = 0.5; s = 0.05", F)))
    assert typed.parameters == {"b": 0.5}
    run = fo.iterate(typed, X0, max_steps=4, backend="llvm")
    np.testing.assert_allclose(run.x, path(fo.algorithms.heavy_ball(F, 0.5)), rtol=1e-13)
    swept = fo.sweep(typed, [X0], over={"b": [0.2, 1.5]}, max_steps=5000)
    assert (np.ravel(swept.status) == "converged").tolist() == [True, False]


def test_its_motion_is_that_of_the_built_in():
    pairs = [
        (fo.Algorithm(NESTEROV, F), fo.algorithms.nesterov(F)),
        (fo.Algorithm(BALL, F, parameters={"b": 0.99}), fo.algorithms.heavy_ball(F, 0.99)),
    ]
    for pair in pairs:
        typed, built = (fo.iterate(each, X0, 0.01, max_steps=9, backend="numpy") for each in pair)
        np.testing.assert_allclose(typed.t, built.t)
        np.testing.assert_allclose(typed.v, built.v, rtol=1e-10)


def test_it_is_analysed_like_a_built_in():
    ball = fo.Algorithm(BALL, "x^2/2", parameters={"b": 0.3})
    assert fo.stability.max_step(ball, [0]) == pytest.approx(2 * (1 + 0.3))
    # AutoLyap's rate
    assert fo.lyapunov.certify(ball, mu=0.1, L=1, step=0.5).rate == pytest.approx(0.85755, abs=2e-3)
    limit = fo.modified_flow(fo.Algorithm(NESTEROV, "x^2/2"), order=0)
    bessel = 2 * 0.3390589585259365 / 3  # 2 J₁(3)/3
    assert fo.simulate(limit, 1, t_end=3).x_final[0] == pytest.approx(bessel, rel=1e-5)


def built_in_algorithms():
    for name in fo.algorithms.__all__:
        yield getattr(fo.algorithms, name)(F, *G.get(name, []))
    yield fo.algorithms.steepest_descent(F, [[2, 0.5], [0.5, 1]])
    for flow in ("gradient", "heavy_ball", "nesterov", "whiplash"):
        for scheme in fo.schemes.__all__:
            with contextlib.suppress(InputError):  # not every scheme suits every flow
                yield fo.discretize(getattr(fo.flows, flow)(F), scheme)


def test_what_is_printed_reads_back():
    loop_free = [a for a in built_in_algorithms() if not re.search("←|where", a.text())]
    assert len(loop_free) > 30
    for algorithm in loop_free:
        expected = path(algorithm, 3)
        for printed in (algorithm.text(), algorithm.latex()):
            again = fo.Algorithm(
                printed,
                algorithm.objective,
                parameters=algorithm.parameters,
                penalty=algorithm.penalty,
            )
            np.testing.assert_allclose(path(again, 3), expected, rtol=1e-9, err_msg=printed)


def fuzzed(seed):
    draw = random.Random(seed)
    texts = [
        NESTEROV,
        "θ_{k+1}^2 = (1 - θ_{k+1}) θ_k^2 ; θ_0 = 1 ; x_{k+1} = x_k - s θ_k ∇f( x_{k+1} )",
        "m ← m / 2 + ∇f( x ) ; x ← x - h ( I + ∇²f( x ) )⁻¹ m",
        "g_k = ∇f( x_k ) ; x_{k+1} = x_k - g_k ^T g_{k-1} z_k ; z_{k+1} = z_k + g_k ; z_0 = x_0",
    ]
    words = [*" ".join(texts).split(), "x⁺", "⟨", "⟩", ",", "\n", "‖", "if", "else", "x_1", "∫₀¹"]
    words += ["k", "t", "0", "[", "]", "_", "^", "v", "y", "x_{k+1/2}", "\\", "<", "x_{-1}", "dτ"]
    words += ["  (1)", "(k ≥ 1)", "x = x -", "‖₁"]
    pieces = draw.choice(texts).split()
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(pieces))
        pieces[at : at + draw.randint(0, 1)] = draw.choices(words, k=draw.randint(0, 2))
    return " ".join(pieces)


def test_any_text_runs_or_is_refused():
    ran = 0
    for seed in range(400):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
            ran += len(path(fo.Algorithm(fuzzed(seed), F), 1)) > 0
    assert 20 < ran < 380
