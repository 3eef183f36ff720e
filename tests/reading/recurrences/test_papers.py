"""Methods in the notation of their papers, against loops in plain NumPy."""

import numpy as np
import pytest
from numpy.linalg import norm, solve
from scipy.optimize import fsolve

import flowopt as fo

F = fo.Objective("x^2 + 2 y^2 + x y + x^4/4")
X0, S, STEPS = np.array([1.0, -0.7]), 0.05, 7
PAPERS = []


def f(p):
    return p[0] ** 2 + 2 * p[1] ** 2 + p[0] * p[1] + p[0] ** 4 / 4


def g(p):
    return np.array([2 * p[0] + p[1] + p[0] ** 3, 4 * p[1] + p[0]])


def hessian(p):
    return np.array([[2 + 3 * p[0] ** 2, 1], [1, 4]])


def paper(text, step=None, **parameters):
    """The loop gets x₀ and the step numbers from 0, and yields each iterate."""

    def listed(loop):
        PAPERS.append(pytest.param(text, step, parameters, loop, id=loop.__name__))

    return listed


@paper("x_{k+1} = x_k - h ∇f(x_k)")
def descent(x, ks):
    for _ in ks:
        yield (x := x - S * g(x))


@paper(r"x^{k+1} = x^k - [\nabla^2 f(x^k)]^{-1} \nabla f(x^k)")
def newton(x, ks):
    for _ in ks:
        yield (x := x - solve(hessian(x), g(x)))


@paper("x_{k+1} = x_k - (‖∇f(x_k)‖ I + ∇²f(x_k))⁻¹ ∇f(x_k)")
def regularised_newton(x, ks):
    for _ in ks:
        yield (x := x - solve(norm(g(x)) * np.eye(2) + hessian(x), g(x)))


@paper(r"x_{k+1} = x_k - \delta \frac{\nabla f(x_k)}{\mu + \|\nabla f(x_k)\|^2}", "delta", mu=2)
def normalised(x, ks):
    for _ in ks:
        yield (x := x - S * g(x) / (2 + g(x) @ g(x)))


@paper("x_{k+1} = x_k - δ (I + (δ/2) ∇²f(x_k))^{-1} ∇f(x_k)", "δ")
def truncated_discrete_gradient(x, ks):
    for _ in ks:
        yield (x := x - S * solve(np.eye(2) + S / 2 * hessian(x), g(x)))


@paper("z_{k+1} = (1 - √s - k s ‖z_k‖²) z_k - s ∇f(x_k); x_{k+1} = x_k + z_{k+1}")
def whiplash(x, ks):
    z = 0 * x
    for k in ks:
        z = (1 - S**0.5 - k * S * z @ z) * z - S * g(x)
        yield (x := x + z)


@paper("v⁺ = v - h ((1 + t ‖v‖²) v + ∇f(x)); x⁺ = x + h v⁺")
def symplectic_whiplash(x, ks):
    v = 0 * x
    for k in ks:
        v = v - S * ((1 + k * S * v @ v) * v + g(x))
        yield (x := x + S * v)


@paper("x_{k+1} = x_k - p_k/R; p_{k-1} = p_k + ∇f(x_k); p_0 = 0.1 x_0", R=4)
def hamiltonian_system(x, ks):
    p = 0.1 * x
    for _ in ks:
        x = x - p / 4
        p = p - g(x)
        yield x


@paper("y_k = x_k + b (x_k - x_{k-1}); x_{k+1} = y_k - s ∇f(y_k)", b=0.5)
def nesterov_constant(x, ks):
    last = x
    for _ in ks:
        y = x + 0.5 * (x - last)
        last, x = x, y - S * g(y)
        yield x


@paper(r"x_k = y_{k-1} - s\nabla f(y_{k-1}), \quad y_k = x_k + \frac{k-1}{k+2}(x_k - x_{k-1})")
def su_boyd_candes(x, ks):
    y = x
    for k in ks + 1:
        last, x = x, y - S * g(y)
        y = x + (k - 1) / (k + 2) * (x - last)
        yield x


@paper("y = x + 2(z − x)/(k+2), x⁺ = y − s ∇f(y), z⁺ = z − s (k+1)∇f(y)/2")
def three_sequences(x, ks):
    z = x
    for k in ks:
        y = x + 2 * (z - x) / (k + 2)
        x, z = y - S * g(y), z - S * (k + 1) * g(y) / 2
        yield x


@paper("y = (10x + z)/11, x⁺ = y − ∇f(y)/8, z⁺ = z + (y − z)/10 − 10∇f(y)/8")
def strongly_convex(x, ks):
    z = x
    for _ in ks:
        y = (10 * x + z) / 11
        x, z = y - g(y) / 8, z + (y - z) / 10 - 10 * g(y) / 8
        yield x


@paper(
    r"""x_k = y_k - s \nabla f(y_k) \\ t_{k+1} = \frac{1 + \sqrt{1 + 4 t_k^2}}{2} \\
    y_{k+1} = x_k + \left(\frac{t_k - 1}{t_{k+1}}\right)(x_k - x_{k-1}) \\ y_1 = x_0, t_1 = 1"""
)
def fista(x, ks):
    y, t = x, 1
    for _ in ks:
        last, x, later = x, y - S * g(y), (1 + (1 + 4 * t * t) ** 0.5) / 2
        y, t = x + (t - 1) / later * (x - last), later
        yield x


@paper(
    """y_k = (1 - θ_k) x_k + θ_k z_k; z_{k+1} = z_k - (s/θ_k) ∇f(y_k)
    x_{k+1} = (1 - θ_k) x_k + θ_k z_{k+1}; (1 - θ_{k+1})/θ_{k+1}^2 = 1/θ_k^2; θ_0 = 1"""
)
def tseng(x, ks):
    z, theta = x, 1
    for _ in ks:
        z = z - S / theta * g((1 - theta) * x + theta * z)
        x = (1 - theta) * x + theta * z
        theta = max(np.roots([1, theta**2, -(theta**2)]))
        yield x


@paper(
    """y_{i+1} = x_i - ∇f(x_i)/L; θ_{i+1} = (1 + sqrt(1 + 4θ_i^2))/2; θ_0 = 1
    x_{i+1} = y_{i+1} + (θ_i - 1)/θ_{i+1} (y_{i+1} - y_i) + θ_i/θ_{i+1} (y_{i+1} - x_i)""",
    L=8,
)
def optimized_gradient(x, ks):
    y, theta = x, 1
    for _ in ks:
        last, y, later = y, x - g(x) / 8, (1 + (1 + 4 * theta**2) ** 0.5) / 2
        x, theta = y + (theta - 1) / later * (y - last) + theta / later * (y - x), later
        yield x


@paper(
    """ξ_{k+1} = (1 + β) ξ_k - β ξ_{k-1} - α ∇f(y_k)
    y_k = (1 + γ) ξ_k - γ ξ_{k-1}
    x_k = (1 + δ) ξ_k - δ ξ_{k-1}""",
    "alpha",
    beta=0.4,
    gamma=0.2,
    delta=0.9,
)
def triple_momentum(x, ks):
    xi = last = x
    for _ in ks:
        last, xi = xi, 1.4 * xi - 0.4 * last - S * g(1.2 * xi - 0.2 * last)
        yield 1.9 * xi - 0.9 * last


@paper(
    r"""g_t = \nabla f(\theta_t); v_t = 0.9 v_{t-1} + 0.1 g_t^2
    \theta_{t+1} = \theta_t - \frac{\eta}{\sqrt{v_t + \epsilon}} g_t""",
    "eta",
    epsilon=1e-6,
)
def rmsprop(x, ks):
    v = 0
    for _ in ks:
        v = 0.9 * v + 0.1 * g(x) ** 2
        yield (x := x - S / np.sqrt(v + 1e-6) * g(x))


@paper(
    r"""g_t = \nabla_\theta J(\theta_t); E[g^2]_t = 0.9 E[g^2]_{t-1} + 0.1 g_t^2
    \theta_{t+1} = \theta_t - \frac{\eta}{\sqrt{E[g^2]_t + 0.01}} \cdot g_t""",
    "eta",
)
def rmsprop_as_ruder_prints_it(x, ks):
    v = 0
    for _ in ks:
        v = 0.9 * v + 0.1 * g(x) ** 2
        yield (x := x - S / np.sqrt(v + 0.01) * g(x))


@paper(
    r"""\left\{\begin{array}{l} d_k = P \nabla\Phi(x_k) \\
    x_{k+1} = x_k - s <d_k, d_k> d_k/(1 + ||d_k||_1 + \Phi(x_k)^2) \end{array}\right.""",
    P=[[2, 0.5], [0.5, 1]],
)
def preconditioned(x, ks):
    for _ in ks:
        d = np.array([[2, 0.5], [0.5, 1]]) @ g(x)
        yield (x := x - S * (d @ d) * d / (1 + abs(d).sum() + f(x) ** 2))


@paper("G ← G + ∇f(w) ⊙ ∇f(w); w ← w - s ∇f(w)/(√G + 1e-8)")
def adagrad(x, ks):
    total = 0
    for _ in ks:
        total = total + g(x) ** 2
        yield (x := x - S * g(x) / (np.sqrt(total) + 1e-8))


@paper("b_{j+1}^2 = b_j^2 + ‖∇f(x_j)‖^2; x_{j+1} = x_j - (s/b_{j+1}) ∇f(x_j); b_0 = 0.1")
def adagrad_norm(x, ks):
    b = 0.1
    for _ in ks:
        b = np.hypot(b, norm(g(x)))
        yield (x := x - S / b * g(x))


@paper(
    r"""g_t \leftarrow \nabla f(\theta_{t-1})
    m_t \leftarrow \beta_1 \cdot m_{t-1} + (1 - \beta_1) \cdot g_t
    v_t \leftarrow \beta_2 \cdot v_{t-1} + (1 - \beta_2) \cdot g_t^2
    \hat{m}_t \leftarrow m_t / (1 - \beta_1^t)
    \hat{v}_t \leftarrow v_t / (1 - \beta_2^t)
    \theta_t \leftarrow \theta_{t-1} - \alpha \cdot \hat{m}_t / (\sqrt{\hat{v}_t} + \epsilon)""",
    "alpha",
    beta_1=0.9,
    beta_2=0.99,
    epsilon=1e-8,
)
def adam(x, ks):
    m = v = 0
    for t in ks + 1:
        m, v = 0.9 * m + 0.1 * g(x), 0.99 * v + 0.01 * g(x) ** 2
        yield (x := x - S * m / (1 - 0.9**t) / (np.sqrt(v / (1 - 0.99**t)) + 1e-8))


@paper(
    """m_t = 0.9 m_{t-1} + 0.1 ∇f(x_t); v_t = 0.9 v_{t-1} + 0.1 ∇f(x_t)²; v̂_t = max(v̂_{t-1}, v_t)
    x_{t+1} = x_t - (s/√t) m_t/√v̂_t"""
)
def amsgrad(x, ks):
    m = v = most = 0
    for t in ks + 1:
        m, v = 0.9 * m + 0.1 * g(x), 0.9 * v + 0.1 * g(x) ** 2
        most = np.maximum(most, v)
        yield (x := x - S / t**0.5 * m / np.sqrt(most))


@paper(
    """s_k = x_k - x_{k-1}; y_k = ∇f(x_k) - ∇f(x_{k-1}); α_k = s_k^T y_k/(y_k^T y_k)
    x_{k+1} = x_k - α_k ∇f(x_k); x_1 = x_0 - h ∇f(x_0)"""
)
def barzilai_borwein(x, ks):
    size = S
    for _ in ks:
        last, x = x, x - size * g(x)
        size = (x - last) @ (g(x) - g(last)) / norm(g(x) - g(last)) ** 2
        yield x


@paper("x_{k+1} = x_k - (f(x_k) - f^*)/‖∇f(x_k)‖² ∇f(x_k)", f_star=0)
def polyak_step(x, ks):
    for _ in ks:
        yield (x := x - f(x) / (g(x) @ g(x)) * g(x))


@paper("x_{k+1/2} = x_k - s ∇f(x_k); x_{k+1} = x_k - s ∇f(x_{k+1/2})")
def extragradient(x, ks):
    for _ in ks:
        yield (x := x - S * g(x - S * g(x)))


@paper("x[n+1] = x[n] - 2 s grad f(x[n]) + s grad f(x[n-1])")
def optimistic(x, ks):
    last = x
    for _ in ks:
        last, x = x, x - 2 * S * g(x) + S * g(last)
        yield x


@paper(
    "g_{t+1} ← β g_t + (1 - β) ∇f(θ_t); θ_{t+1} ← θ_t - α [(1 - ν) ∇f(θ_t) + ν g_{t+1}]",
    "α",
    β=0.9,
    ν=0.7,
)
def quasi_hyperbolic(x, ks):
    mean = 0
    for _ in ks:
        mean = 0.9 * mean + 0.1 * g(x)
        yield (x := x - S * (0.3 * g(x) + 0.7 * mean))


@paper(
    """y_k = x_k + (1 - α/k)(x_k - x_{k-1}) - β√s (∇f(x_k) - ∇f(x_{k-1})) - (β√s/k) ∇f(x_{k-1})
    x_{k+1} = y_k - s ∇f(y_k)""",
    alpha=3.1,
    beta=0.2,
)
def igahd(x, ks):
    last, c = x, 0.2 * S**0.5
    for k in ks + 1:
        y = x + (1 - 3.1 / k) * (x - last) - c * (g(x) - g(last)) - c / k * g(last)
        last, x = x, y - S * g(y)
        yield x


@paper("(x^{(k+1)} - x^{(k)})/h = -∇f(x^{(k+1)})")
def proximal_point(x, ks):
    for _ in ks:
        yield (x := fsolve(lambda y, x=x: y - x + S * g(y), x, xtol=1e-12))


@paper("xₖ₊₁ = yₖ - s ∇f(xₖ₊₁); yₖ = xₖ + k/(k + 3) (xₖ - xₖ₋₁)")
def inertial_proximal(x, ks):
    last = x
    for k in ks:
        y = x + k / (k + 3) * (x - last)
        last, x = x, fsolve(lambda u, y=y: u - y + S * g(u), x, xtol=1e-12)
        yield x


@paper(
    """g_k = ∇f(x_k); d_k = -g_k + (‖g_k‖²/‖g_{k-1}‖²) d_{k-1}; d_0 = -g_0
    x_{k+1} = x_k + s d_k"""
)
def fletcher_reeves(x, ks):
    d = -g(x)
    for _ in ks:
        last, x = x, x + S * d
        d = -g(x) + g(x) @ g(x) / (g(last) @ g(last)) * d
        yield x


@paper("β_k = 1/(k + 2); x_{k+1} = β_k x_0 + (1 - β_k)(x_k - s ∇f(x_k))")
def halpern(x, ks):
    anchor = x
    for k in ks:
        yield (x := anchor / (k + 2) + (1 - 1 / (k + 2)) * (x - S * g(x)))


@paper("z_{k+1} = z_k + ∇f(x_k); x_{k+1} = x_0 - s z_{k+1}/sqrt(k + 1)")
def dual_averaging(x, ks):
    anchor, z = x, 0
    for k in ks:
        z = z + g(x)
        yield (x := anchor - S * z / (k + 1) ** 0.5)


@paper("v_{t+1} = μ v_t - ε ∇f(θ_t + μ v_t); θ_{t+1} = θ_t + v_{t+1}", "ε", mu=0.8)
def sutskever(x, ks):
    v = 0
    for _ in ks:
        v = 0.8 * v - S * g(x + 0.8 * v)
        yield (x := x + v)


@paper(
    """λ_0 = 0; λ_n = (1 + √(1 + 4 λ_{n-1}²))/2; γ_n = (1 - λ_n)/λ_{n+1}; x_1 = y_1
    y_{n+1} = x_n - s ∇f(x_n); x_{n+1} = (1 - γ_n) y_{n+1} + γ_n y_n"""
)
def bubeck(x, ks):
    y, size = x, 1
    for _ in ks:
        later = (1 + (1 + 4 * size**2) ** 0.5) / 2
        gamma, last, y, size = (1 - size) / later, y, x - S * g(x), later
        yield (x := (1 - gamma) * y + gamma * last)


@pytest.mark.parametrize(("text", "step", "parameters", "loop"), PAPERS)
def test_it_runs_as_its_paper_says_and_reads_back(text, step, parameters, loop):
    expected = np.array([X0, *loop(X0, np.arange(STEPS))])
    typed = fo.Algorithm(text, F, parameters=parameters, step=step)
    again = [
        fo.Algorithm(printed, F, parameters=typed.parameters, step=step)
        for printed in (typed.text(), typed.latex())
    ]
    for algorithm in (typed, *again):
        run = fo.iterate(algorithm, X0, S, max_steps=STEPS, gtol=0, xtol=0, backend="numpy")
        assert len(run.x) > 4  # Newton's method is at rest early
        np.testing.assert_allclose(run.x, expected[: len(run.x)], rtol=1e-9, atol=1e-12)
