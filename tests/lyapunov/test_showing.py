"""A shown proof is read back from its text, and checked against dynamics written out by hand."""

import pickle
import re

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

import flowopt as fo
from flowopt.lyapunov import prove
from flowopt.rules.typeset import parsed, width

STAR, LEAST = np.array([0.3, -0.7, 1.1]), 0.4
CURVATURES = np.array([0.2, 0.5, 0.7])


def f(x):
    """Its curvature is between 0.2 and 1."""
    e = x - STAR
    return LEAST + CURVATURES @ e**2 / 2 + 0.3 * np.sum(np.log(np.cosh(e)))


def g(x):
    return CURVATURES * (x - STAR) + 0.3 * np.tanh(x - STAR)


def square(u):
    return u @ u


def python(formula):
    """The printed notation as Python."""
    formula = formula.translate(str.maketrans("−·₀₁₂₃₄₅₆₇₈₉", "-*0123456789"))
    words = {"x*": "STAR", "f*": "LEAST", "∇f": "g", "⁺": "_next", "μ": "mu", "⟨": "dot(", "⟩": ")"}
    for printed, word in words.items():
        formula = formula.replace(printed, word)
    formula = re.sub(r"‖([^‖]+)‖²", r"square(\1)", formula)
    formula = re.sub("[²³⁴]", lambda power: f"**{'²³⁴'.index(power[0]) + 2}", formula)
    formula = formula.replace("^", "**")
    return re.sub(r"(?<=[\w)]) (?=[\w(])", "*", formula)


def read_back(proof, values):
    """The right side of each identity. Each inequality on the way must hold."""
    body = proof.text().split("Proof.")[1].split("Bound.")[0].replace("\n" + " " * 8, " ")
    scope = {"f": f, "g": g, "dot": np.dot, "square": square, "STAR": STAR, "LEAST": LEAST} | values
    found = []
    for line in re.findall(r"^    (.*?)\.?$", body, re.MULTILINE):
        left, right = line.removesuffix(" ≥ 0").split(" = ")
        number = eval(python(right), scope)  # noqa: S307
        assert not line.endswith("≥ 0") or number > -1e-12
        if "V" in left:
            found.append(number)
        else:
            scope[python(left)] = number
    return found


def slope(V, at, motion):
    """By the complex step, which has no error of truncation."""
    return V(*(z + 1e-30j * move for z, move in zip(at, motion, strict=True))).imag / 1e-30


def draws():
    random = np.random.default_rng(5)
    return [(STAR + random.normal(size=3), random.normal(size=3), 9 + t) for t in range(5)]


WHIPLASH = "t*(f - f_star + norm(v)^2/2) + dot(x - x_star, v) + norm(x - x_star)^2/2"
NESTEROV = "t^2*(f - f_star) + norm(3*(x - x_star) + t*v)^2/2"


@pytest.fixture(scope="module")
def whiplash():
    region = "t >= 3/2 + norm(x - x_star)^2/4"
    return prove(fo.flows.whiplash(), WHIPLASH, assume="convex", where=region)


def test_the_identity_of_the_whiplash_flow_is_true(whiplash):
    def V(x, v, t):
        return t * (f(x) - LEAST + v @ v / 2) + (x - STAR) @ v + square(x - STAR) / 2

    for x, v, t in draws():
        expected = slope(V, (x, v, t), (v, -(1 + t * v @ v) * v - g(x), 1))
        assert read_back(whiplash, {"x": x, "v": v, "t": t}) == pytest.approx([expected])
    assert "By convexity between x and x*," in whiplash.text()
    assert str(whiplash.bound).startswith("f(x) − f* ≤ V(t₀)/t, ")
    assert "as long as the run stays where 3/2 + ‖x − x*‖²/4 ≤ t" in str(whiplash.bound)


def test_a_range_of_t_does_not_shift_the_symbols():
    proof = prove(fo.flows.nesterov(alpha=4), NESTEROV, assume="convex", where="t >= 2")

    def V(x, v, t):
        return t**2 * (f(x) - LEAST) + square(3 * (x - STAR) + t * v) / 2

    for x, v, t in draws():
        expected = slope(V, (x, v, t), (v, -4 / t * v - g(x), 1))
        assert read_back(proof, {"x": x, "v": v, "t": t}) == pytest.approx([expected])
    assert proof.bound.latex().endswith(r"\leq \frac{V(t_0)}{t^{2}}")


def test_real_powers_of_t_are_shown_with_the_right_multipliers():
    typed = (
        "t^(2/3)*(f - f_star) + norm(2/3*t^(-2/3)*(x - x_star) + t^(1/3)*v)^2/2"
        " + 2/9*t^(-4/3)*norm(x - x_star)^2"
    )
    proof = prove(fo.flows.nesterov(alpha=1), typed, assume="convex")

    def V(x, v, t):
        e = x - STAR
        kinetic = square(2 / 3 * t ** (-2 / 3) * e + t ** (1 / 3) * v) / 2
        return t ** (2 / 3) * (f(x) - LEAST) + kinetic + 2 / 9 * t ** (-4 / 3) * square(e)

    for x, v, t in draws():
        expected = slope(V, (x, v, t), (v, -v / t - g(x), 1))
        assert read_back(proof, {"x": x, "v": v, "t": t}) == pytest.approx([expected])


def test_one_short_identity_serves_every_step_of_descent():
    V = "k*(f - f_star) + norm(x - x_star)^2/2"
    proof = prove(fo.algorithms.gradient_descent(), V, assume="convex", L=1, step=1)
    for k, (x, _, _) in enumerate(draws()):
        after = x - g(x)
        rise = (k + 1) * (f(after) - LEAST) - k * (f(x) - LEAST)
        rise += (square(after - STAR) - square(x - STAR)) / 2
        assert read_back(proof, {"x": x, "k": k}) == pytest.approx([rise])
    assert proof.text().count("By ") == 2
    assert str(proof.bound) == "f(x) − f* ≤ V₀/k, for k ≥ 1"


def test_a_factor_gives_a_geometric_bound():
    descent = fo.algorithms.gradient_descent()
    proof = prove(descent, "3*norm(x - x_star)^2", mu=0.1, L=1, step=1, factor=0.81)
    for x, _, _ in draws():
        expected = 3 * square(x - g(x) - STAR) - 0.81 * 3 * square(x - STAR)
        assert read_back(proof, {"x": x}) == pytest.approx([expected])
    assert str(proof.bound) == "‖x − x*‖² ≤ 0.81^k V₀/3"


def test_a_symbolic_rate_gives_an_exponential_bound():
    proof = prove(fo.flows.gradient(), "f - f_star", assume="PL", rate="2 mu")
    for x, _, _ in draws():
        expected = -square(g(x)) + 0.4 * (f(x) - LEAST)
        assert read_back(proof, {"x": x, "mu": 0.2}) == pytest.approx([expected])
    assert str(proof.bound) == "f(x) − f* ≤ exp(−2 μ (t − t₀)) V(t₀), for t ≥ t₀ > 0"


@pytest.mark.parametrize("seed", range(4))
def test_the_squares_of_a_polynomial_sum_to_its_rate(seed):
    a, b, c = np.random.default_rng(seed).integers(2, 6, size=3).tolist()
    formula = f"{a}*x^4 + {b}*y^4 + x^3*y + {c}*x^2 + x*y + y^2"
    proof = prove(fo.flows.gradient(formula), "x^2 + y^2")
    for x, y in np.random.default_rng(0).normal(size=(4, 2)):
        expected = -8 * (a * x**4 + b * y**4 + x**3 * y) - 4 * (c * x**2 + x * y + y**2)
        assert read_back(proof, {"x": x, "y": y}) == pytest.approx([expected])


def test_proofs_by_signs_and_by_identity_are_shown_too():
    assert "dV/dt = −(1 + t ‖v‖²) ‖v‖²." in prove(fo.flows.whiplash()).text()
    assert "dV/dt = 0." in prove(fo.flows.heavy_ball(gamma=0)).text()


def test_no_bound_is_stated_unless_V_is_shown_to_be_above_it():
    proof = prove(fo.flows.gradient(), "f - f_star - 1")
    assert proof
    assert proof.bound is None
    assert "Bound" not in proof.text()


def test_a_false_claim_shows_no_proof_and_no_bound():
    proof = prove(fo.algorithms.gradient_descent("x^2/2"), "x^2", step=3)
    assert proof.text().startswith("No proof. The claim is refuted")
    assert proof.bound is None


def test_the_latex_is_plain_ascii_that_can_be_set_and_fits_a_page(whiplash):
    source = whiplash.latex()
    assert source.isascii()
    rows = re.findall(r"^&(.*?)(?: \\\\)?$", source, re.MULTILINE)
    assert len(rows) >= 5
    assert all(width(parsed(row)) <= 34.5 for row in rows)
    for formula in [*rows, *re.findall(r"\$(.*?)\$", source)]:
        MathTextParser("path").parse(f"${formula}$")
    assert "$$" in source._repr_markdown_()
    assert max(map(len, whiplash.text().splitlines())) <= 88


def test_a_pickled_proof_is_shown_alike():
    proof = prove(fo.flows.gradient("x^2 + x*y + y^2"), "x^2 + y^2")
    assert pickle.loads(pickle.dumps(proof)).text() == proof.text()


def test_the_claim_names_the_values_that_it_holds_for():
    V = "t^2 (f - f*) + norm((alpha - 1)(x - x*) + t v)^2/2"
    flow, descent = fo.flows.nesterov(alpha=3), fo.algorithms.gradient_descent()
    assert "along the flow with α = 3," in prove(flow, V, assume="convex").text()
    ranged = prove(flow, V, assume="convex", parameters={"alpha": (3, None)})
    assert "α = 3" not in ranged.text()
    assert re.search(r"algorithm with \w = 1/L,", prove(descent, L="L", step="1/L").text())
