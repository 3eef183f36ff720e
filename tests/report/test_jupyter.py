"""What Jupyter is given for each kind of result."""

import re
from xml.etree import ElementTree

import pytest
from matplotlib.mathtext import MathTextParser

import flowopt as fo
from flowopt.rules import grad, h, x

MARKUP = "<script>$a_b$</script>"
F = fo.Objective("(x_1 - 1)^2 + 2*theta^2 + rate*theta^4", parameters={"rate": 0.1})
FLOW = fo.Flow({x: -grad(x)}, F, name=MARKUP)
METHOD = fo.Algorithm({x: x - h * grad(x)}, F, name=MARKUP)


def run():
    return fo.iterate(METHOD, [1, 2], 0.1)


def sweep():
    return fo.sweep(METHOD, [[1, 2], [0, 1]], step=0.1)


def equilibria():
    return fo.stability.equilibria(FLOW, (-2, 2), starts=20)


# How to make each, and a text that its table must have.
TABLES = {
    "Trajectory": (run, MARKUP),
    "Sweep": (sweep, MARKUP),
    "Comparison": (lambda: fo.compare(FLOW, {MARKUP: "explicit_euler"}, [1, 2], 0.1, 1), MARKUP),
    "Check": (lambda: fo.lyapunov.check(run()), "does not increase"),
    "SweepCheck": (lambda: fo.lyapunov.check(sweep()), "in any of 2 runs"),
    "Proof": (lambda: fo.lyapunov.prove(fo.flows.whiplash()), "proved"),
    "Convergence": (lambda: fo.convergence(run()), "factor of 0.8"),
    "Equilibria": (equilibria, "stable node"),
    "Equilibrium": (lambda: equilibria()[0], "-2, -4"),
    "Linearization": (lambda: fo.stability.linearize(FLOW, [0, 1]), MARKUP),
}
FORMULAS = {
    "Objective": lambda: F,
    "Flow": lambda: fo.flows.nesterov(F, restart="speed"),
    "Algorithm": lambda: fo.algorithms.adam(F),
    "Derivation": lambda: fo.discretize(FLOW, "truncated_discrete_gradient").derivation,
    "StepBound": lambda: fo.stability.step_bound(fo.algorithms.gradient_descent()),
}


def assert_valid(latex):
    """Each row is parsed by Matplotlib, which knows no environments."""
    assert "$" not in latex
    assert latex.count(r"\begin{aligned}") == latex.count(r"\end{aligned}")
    for row in re.sub(r"\\(begin|end){aligned}", "", latex).split("\\\\\n"):
        MathTextParser("path").parse(f"${row.strip().removeprefix('&')}$")


def test_the_judge_of_latex_can_fail():
    for broken in (r"\frac{a}{b", "x_1_2", r"\left( x", r"\nonsense"):
        with pytest.raises(ValueError, match="Parse"):
            assert_valid(broken)


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_well_formed_and_keeps_text_as_text(kind):
    make, expected = TABLES[kind]
    page = ElementTree.fromstring(f"<div>{make()._repr_html_()}</div>")
    assert {element.tag for element in page.iter()} == {"div", "table", "caption", "tr", "th", "td"}
    assert all("mathjax_ignore" in table.get("class") for table in page)
    assert any(expected in text for text in page.itertext())


@pytest.mark.parametrize("kind", FORMULAS)
def test_mathematics_is_valid(kind):
    assert_valid(re.fullmatch(r"\$\$(.*)\$\$", FORMULAS[kind]()._repr_latex_(), re.DOTALL)[1])


def test_a_certificate_has_valid_mathematics_and_plain_words():
    method = fo.Algorithm({x: x - h * grad(x)}, name=MARKUP)
    before, formula, _ = (
        fo.lyapunov.certify(method, mu=1, L=4, step=0.2)._repr_markdown_().split("$$")
    )
    assert_valid(formula)
    assert r"&lt;script&gt;\$a\_b\$&lt;/script&gt;" in before
