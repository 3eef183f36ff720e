"""Long LaTeX fits a page, by Matplotlib's measure, and loses nothing."""

import re

import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

import flowopt as fo
from flowopt.rules import indexed, latex, text
from flowopt.rules.line_breaks import rows

ARTICLE_WIDTH = 345  # points, at a size of 10
LONG = " + ".join(rf"{n}\,x^{{{n}}}" for n in range(2, 20))


def points(row):
    font = FontProperties(size=10, math_fontfamily="cm")
    return MathTextParser("path").parse(f"${row}$", dpi=72, prop=font).width


def test_a_modified_flow_fits():
    shown = fo.modified_flow(fo.algorithms.gradient_descent(), 2).latex()
    found = [row.removesuffix(r" \\")[1:] for row in shown.splitlines()[1:-1]]
    assert len(found) > 1
    assert max(map(points, found)) <= ARTICLE_WIDTH


def test_a_break_within_brackets_keeps_every_term():
    found = rows([rf"y = h\,\left({LONG}\right)"])
    assert len(found) > 1
    assert re.sub(r"\\q?quad| ", "", "".join(found)) == rf"y = h\,({LONG})".replace(" ", "")


def test_a_long_numerator_gets_a_free_letter():
    found = rows([rf"y = \frac{{{LONG}}}{{A}}"])
    assert found[0].startswith("B = 2")
    assert found[-1] == r"y = \frac{B}{A}"


@pytest.mark.parametrize("given", ["x = 1", "{" * 500 + LONG + "}" * 500, LONG + "}"])
def test_what_is_short_or_cannot_be_parsed_is_left_alone(given):
    assert rows([given]) == [given]


def test_an_inner_index_does_not_hide_an_outer_one():
    i, j = indexed.index("i"), indexed.index("i")
    term = indexed.datum("A", i, j) * indexed.unknown_entry("x", j + 1)
    total = indexed.total(i, 1, 9, indexed.product(j, 1, i, term) ** 2)
    assert text(total) == "Σ_{i=1}^{9} (Π_{j=1}^{i} (A_{i,j} x_{j + 1}))²"
    assert latex(total).startswith(
        r"\sum_{i=1}^{9} {\left(\prod_{j=1}^{i} \left(A_{i,j}\,x_{j + 1}"
    )
