"""Flows typed as papers print them, against solve_ivp, built-in flows and their own printing."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import j1

import flowopt as fo
from flowopt.rules import t

F = fo.Objective("x^4/4 + x^2/2 + x y/2 + y^2")
X0, REST = np.array([1.0, -0.5]), np.zeros(2)
M = np.array([[2.0, 0.5], [0.5, 1.0]])
norm, solve = np.linalg.norm, np.linalg.solve


def g(x):
    return np.array([x[0] ** 3 + x[0] + x[1] / 2, x[0] / 2 + 2 * x[1]])


def H(x):
    return np.array([[3 * x[0] ** 2 + 1, 0.5], [0.5, 2]])


def second(acceleration, v0=REST):
    return (lambda t, x, v: (v, acceleration(t, x, v))), [v0]


def first(rate):
    return (lambda t, x: (rate(t, x),)), []


# For each source: the text, its parameters, the rates, and the first values beside x.
PAPERS = {
    "gradient": ("ẋ = −ρ∇f(x)", {"rho": 2}, *first(lambda t, x: -2 * g(x))),
    "newton": ("∇²f(x) x' + ∇f(x) = 0", {}, *first(lambda t, x: -solve(H(x), g(x)))),
    "newton by d/dt": ("d/dt ∇f(x) = -∇f(x)", {}, *first(lambda t, x: -solve(H(x), g(x)))),
    "heavy ball": ("ẍ + γẋ + ∇f(x) = 0", {"γ": 0.7}, *second(lambda t, x, v: -0.7 * v - g(x))),
    "glued": ("tx'' + cx' + t∇f(x) = 0", {"c": 4}, *second(lambda t, x, v: -4 / t * v - g(x))),
    "Su, Boyd and Candès": (
        r"$\ddot{X} + \frac{3}{t}\dot{X} + \nabla f(X) = 0$",
        {},
        *second(lambda t, x, v: -3 / t * v - g(x)),
    ),
    "closed loop": (
        r"\ddot x(t) + r\|\dot x(t)\|^{p-2}\dot x(t) + \nabla f(x(t)) = 0",
        {"r": 2, "p": 3},
        *second(lambda t, x, v: -2 * norm(v) * v - g(x)),
    ),
    "whiplash": (
        "x'' + (1 + t x'^T x') x' + grad f(x) = 0",
        {},
        *second(lambda t, x, v: -(1 + t * v @ v) * v - g(x)),
    ),
    "optimal control": (
        r"\dot x = -R^{-1} p, \quad \dot p = -\nabla f(x), \quad p(0) = \nabla f(x_0)",
        {"R": M},
        lambda t, x, p: (-solve(M, p), -g(x)),
        [g(X0)],
    ),
    "Shi, Du, Jordan and Su: strongly convex": (
        r"""\ddot X(t) + 2\sqrt{\mu}\dot X(t) + \sqrt{s}\nabla^2 f(X(t))\dot X(t)
            + (1 + \sqrt{\mu s})\nabla f(X(t)) = 0,
        X(0) = x_0, \dot X(0) = -\frac{2\sqrt{s}\nabla f(x_0)}{1 + \sqrt{\mu s}}""",
        {"mu": 1, "s": 0.04},
        *second(lambda t, x, v: -2 * v - 0.2 * H(x) @ v - 1.2 * g(x), -0.4 * g(X0) / 1.2),
    ),
    "Shi, Du, Jordan and Su: convex": (
        "Ẍ + (3/t)Ẋ + √s ∇²f(X)Ẋ + (1 + 3√s/(2t))∇f(X) = 0",
        {"s": 0.04},
        *second(lambda t, x, v: -3 / t * v - 0.2 * H(x) @ v - (1 + 0.3 / t) * g(x)),
    ),
    "Attouch, Peypouquet and Redont": (
        r"\ddot{x}(t)+\frac{\alpha}{t}\dot{x}(t)+\beta\nabla^2\Phi(x(t))\dot{x}(t)+\nabla\Phi(x(t))=0.",
        {"alpha": 4, "beta": 0.5},
        *second(lambda t, x, v: -4 / t * v - 0.5 * H(x) @ v - g(x)),
    ),
    "Alvarez, Attouch, Bolte and Redont": (
        r"""\left\{\begin{array}{l} \dot x + \beta\nabla f(x) + a x + b y = 0 \\
        \dot y + a x + b y = 0 \end{array}\right.""",
        {"beta": 0.5, "a": -1, "b": 2},
        lambda t, x, y: (x - 2 * y - 0.5 * g(x), x - 2 * y),
        [REST],
    ),
    "Tikhonov": (
        "x''(t) + α/t x'(t) + ∇f(x(t)) + ε(t) x(t) = 0, where ε(t) = c/t^2, α = 3, c = 2",
        {},
        *second(lambda t, x, v: -3 / t * v - g(x) - 2 / t**2 * x),
    ),
    "time scaling": (
        "d²x/dt² + γ(t) dx/dt + β(t)∇f(x) = 0; γ(t) = 5/t; β(t) = t²",
        {},
        *second(lambda t, x, v: -5 / t * v - t**2 * g(x)),
    ),
    "Wibisono, Wilson and Jordan": (
        r"""\frac{d}{dt}\left(X_t + e^{-\alpha_t}\dot X_t\right) =
            -e^{\alpha_t+\beta_t}\nabla f(X_t)
        \alpha_t = \log p - \log t; \beta_t = p \log t + \log C""",
        {"p": 3, "C": 0.25},
        *second(lambda t, x, v: -4 / t * v - 0.25 * 9 * t * g(x)),
    ),
    "Krichene, Bayen and Bartlett": (
        r"""\begin{aligned} \dot X &= \frac{r}{t}(Z - X), \\ \dot Z &= -\frac{t}{r}\nabla f(X), \\
        X(0) &= Z(0) = x_0 \end{aligned}""",
        {"r": 3},
        lambda t, x, z: (3 / t * (z - x), -t / 3 * g(x)),
        [X0],
    ),
    "Adam": (
        "θ' = -m/sqrt(v + ε); m' = a (∇f(θ) - m); v' = b (∇f(θ)^2 - v)",
        {"epsilon": 0.1, "a": 2, "b": 1},
        lambda t, x, m, v: (-m / np.sqrt(v + 0.1), 2 * (g(x) - m), g(x) ** 2 - v),
        [REST, REST],
    ),
    "Muehlebach and Jordan": (
        r"\frac{d^2x}{dt^2} + 2d\frac{dx}{dt} + \frac{1}{L}\nabla f(x + \beta\dot x) = 0",
        {"d": 0.3, "L": 4, "beta": 0.4},
        *second(lambda t, x, v: -0.6 * v - g(x + 0.4 * v) / 4),
    ),
    "Chen and Luo": (
        "x' = v - x - β∇f(x); γ v' = μ(x - v) - ∇f(x); γ' = μ - γ; γ(0) = 2",
        {"beta": 0.5, "mu": 1},
        lambda t, x, v, c: (v - x - 0.5 * g(x), (x - v - g(x)) / c, 1 - c),
        [REST, np.array([2.0])],
    ),
    "Attouch, Chbani and Riahi: third order": (
        "x''' + (α/t) x'' + (2α - 6)/t^2 x' + ∇f(x + t x') = 0",
        {"alpha": 4},
        lambda t, x, v, a: (v, a, -4 / t * a - 2 / t**2 * v - g(x + t * v)),
        [REST, REST],
    ),
    "rescaled gradient": (
        "x' = -g/||g||^((p-2)/(p-1)); g = f'(x)",
        {"p": 2.2},
        *first(lambda t, x: -g(x) / norm(g(x)) ** (0.2 / 1.2)),
    ),
    "Levenberg and Marquardt": (
        "(λI + ∇²f(x)) ẋ = −∇f(x)",
        {"lambda": 2},
        *first(lambda t, x: -solve(2 * np.eye(2) + H(x), g(x))),
    ),
    "anchor": ("X' = -∇f(X) + (X_0 - X)/t", {}, *first(lambda t, x: (X0 - x) / t - g(x))),
    "mass matrix": (
        "-∇f(q) = M q'' + <q', q'> q'",
        {"M": M},
        *second(lambda t, x, v: -solve(M, g(x) + (v @ v) * v)),
    ),
    "Barrett and Dherin": (
        "x' = -∇(f(x) + h/4 ‖∇f(x)‖²)",
        {"h": 0.2},
        *first(lambda t, x: -g(x) - 0.1 * H(x) @ g(x)),
    ),
    "coupled rates": (
        "x' + y' = -∇f(x); x' - 2y' = y",
        {},
        lambda t, x, y: ((y - 2 * g(x)) / 3, -(g(x) + y) / 3),
        [REST],
    ),
}


def final(flow, **options):
    return fo.simulate(flow, X0, method="DOP853", backend="numpy", **options).x_final


def reference(rates, others, t0, t_end):
    cuts = np.cumsum([len(state) for state in (X0, *others)])[:-1]

    def field(t, y):
        return np.concatenate(rates(t, *np.split(y, cuts)))

    y0 = np.concatenate([X0, *others])
    return solve_ivp(field, (t0, t_end), y0, "DOP853", rtol=1e-11, atol=1e-13).y[:2, -1]


@pytest.mark.parametrize("source", PAPERS)
def test_a_papers_flow_follows_solve_ivp_and_reads_back(source):
    text, parameters, rates, others = PAPERS[source]
    flow = fo.Flow(text, F, parameters=parameters)
    expected = reference(rates, others, 1, 2)
    printed = [fo.Flow(s, F, parameters=flow.parameters) for s in (flow.text(), flow.latex())]
    for each in (flow, fo.Flow(str(flow)), *printed):
        assert final(each, t0=1, t_end=2) == pytest.approx(expected, abs=1e-6)


BUILT_IN = [
    (fo.flows.gradient(F), "x' = -rho grad f(x)"),
    (fo.flows.newton(F), r"\dot{\mathbf{x}} = -[\nabla^2 f(\mathbf{x})]^{-1} \nabla f(\mathbf{x})"),
    (fo.flows.heavy_ball(F), "x'' = -∇f(x) - γ x'"),
    (fo.flows.closed_loop(F), "x'' + r‖x'‖^(p-2)x' + ∇f(x) = 0"),
    (fo.flows.nesterov(F), "ẍ + αẋ/t + ∇f(x) = 0"),
    (fo.flows.nesterov(F), "x' = y, y' = -(α/t) y - ∇f(x)"),
    (fo.flows.nesterov(F), "v = x'; v' + (α/t) v + ∇f(x) = 0; v(0) = 0"),
    (fo.flows.closed_loop(F), "ẍ + r‖ẋ‖^(p−2) ẋ + ∇f(x) = 0"),
    (fo.flows.whiplash(F), "ẍ + (1 + t‖ẋ‖²)ẋ + ∇f(x) = 0"),
    (fo.flows.inertial(F, "3/t", "1/t"), "ẍ + (3/t)ẋ + (1/t)∇²f(x)ẋ + ∇f(x) = 0"),
]


@pytest.mark.parametrize(("built", "text"), BUILT_IN)
def test_a_typed_built_in_flow_has_the_same_rule(built, text):
    typed = fo.Flow(text, F, parameters=built.parameters)
    assert dict(typed.rule) == dict(built.rule)
    assert typed.energy is built.energy
    assert getattr(typed, "damping", None) is getattr(built, "damping", None)


PRINTED = {
    **{built.name: lambda built=built: built for built, _ in BUILT_IN},
    "speed restart": lambda: fo.flows.nesterov(F, restart="speed"),
    "gradient restart": lambda: fo.flows.nesterov(F, restart="gradient"),
    "entries": lambda: fo.flows.inertial(F, "1 + x^2 + abs(v_y)"),
    "hamiltonian": lambda: fo.flows.hamiltonian(F, M),
    "diagonal hamiltonian": lambda: fo.flows.hamiltonian(F, [1, 2]),
    "field": lambda: fo.flows.vector_field({"x": "-y", "y": "x - y^3"}, F),
}


@pytest.mark.parametrize("name", PRINTED)
def test_what_is_printed_reads_back(name):
    flow = PRINTED[name]()
    start = {"p0": [0.1, 0.2]} if "hamiltonian" in name else {}
    expected = final(flow, t_end=3, **start)
    for text in (str(flow), flow.text(), flow.latex()):
        again = fo.Flow(text, F, parameters=flow.parameters)
        assert final(again, t_end=3, **start) == pytest.approx(expected, rel=1e-6, abs=1e-7)
    if not start:
        single = flow.equation()
        for text in (single, single.latex()):
            again = fo.Flow(text, F, parameters=single.parameters)
            assert final(again, t_end=3) == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    "text", ["x'' + (3/t) x' + ∇f(x) = 0", "t x'' + 3x' + t∇f(x) = 0", "(t^3 x')' = -t^3 ∇f(x)"]
)
def test_a_damping_of_one_over_t_starts_from_rest(text):
    run = fo.simulate(fo.Flow(text, "x^2/2"), 1, t_end=2)
    assert run.x_final == pytest.approx(j1(2), abs=1e-7)


@pytest.mark.parametrize("p", [2, 3])
def test_a_scaled_gradient_starts_from_rest(p):
    flow = fo.Flow("x'' + (p+1)/t x' + p^2 t^(p-2) ∇f(x) = 0", "x^2/2", parameters={"p": p})
    time = 2 * 1.5 ** (p / 2)  # at which Nesterov's flow is in the same place
    assert fo.simulate(flow, 1, t_end=1.5).x_final == pytest.approx(2 * j1(time) / time, abs=1e-6)


def test_a_typed_flow_serves_as_any_other(tmp_path):
    flow = fo.Flow("m x'' + γ x' + ∇f(x) = 0", F, parameters={"m": 2})
    assert flow.parameters == {"m": 2, "gamma": None}
    flow = pickle.loads(pickle.dumps(flow.with_parameters(gamma=1)))
    assert repr(flow.damping) == "γ/m"
    assert fo.lyapunov.prove(flow).verdict == "proved"
    expected = reference(*second(lambda t, x, v: -(v + g(x)) / 2), 0, 1)
    run = fo.iterate(fo.discretize(flow, "verlet"), X0, step=0.01, max_steps=100)
    assert run.x_final == pytest.approx(expected, abs=1e-4)
    swept = fo.sweep(flow, [X0], over={"gamma": [1, 2]}, t_end=1)
    assert swept.x_final.reshape(2, 2)[0] == pytest.approx(expected, abs=1e-5)
    fo.simulate(flow, X0, t_end=1).save(tmp_path / "run.npz")
    assert fo.load(tmp_path / "run.npz").x_final == pytest.approx(expected, abs=1e-6)


def test_the_text_may_state_its_name_and_its_objective():
    built = fo.flows.nesterov(fo.Objective("a x^2 + y^2", parameters={"a": 3}), alpha=4)
    again = fo.Flow(str(built))
    assert str(again) == str(built)
    assert again.objective.parameters == {"a": 3}
    assert fo.Flow("x'' + 3/t x' + ∇f = 0").damping is 3 / t
