from collections import Counter

import numpy as np
import pytest

import flowopt as fo
from flowopt import flows
from flowopt.stability import equilibria


def test_himmelblau():
    found = equilibria("(x^2 + y - 11)^2 + (x + y^2 - 7)^2", (-5, 5))
    assert Counter((e.type, e.kind, e.stable) for e in found) == {
        ("stable node", "minimum", True): 4,
        ("saddle", "saddle", False): 4,
        ("unstable node", "maximum", False): 1,
    }
    assert found[6].x == pytest.approx([3, 2], abs=1e-13)
    values, vectors = found[6].eigenvalues, found[6].eigenvectors
    assert -np.array([[74, 20], [20, 34]]) @ vectors == pytest.approx(vectors * values)
    assert "no proof" in str(found)


def test_rastrigin():
    found = equilibria("x^2 + y^2 - 10cos(2pi x) - 10cos(2pi y)", (-5.12, 5.12))
    assert Counter(e.kind for e in found) == {"minimum": 121, "maximum": 100, "saddle": 220}


@pytest.mark.parametrize(
    ("formula", "place", "type_", "kind"),
    [
        ("(x - 0.3)^4", [0.3], "degenerate", "minimum"),
        ("x^3", [0], "degenerate", "saddle"),
        ("x^4 - 4x^3 + 6x^2 - 4x", [1], "degenerate", "minimum"),
        ("x^4 + y^2", [0, 0], "degenerate", "minimum"),
        ("x^3 - 3x y^2", [0, 0], "degenerate", "saddle"),
        ("exp(-x^2)", [0], "unstable node", "maximum"),
        ("exp(-x^2) + y^2", [0, 0], "saddle", "saddle"),
        ("x - log(x)", [1], "stable node", "minimum"),
    ],
)
def test_one_point_is_found_once(formula, place, type_, kind):
    [found] = equilibria(formula, (-30, 35))
    assert found.x == pytest.approx(place, abs=1e-4)
    assert (found.type, found.kind, found.isolated) == (type_, kind, True)


@pytest.mark.parametrize(
    "formula",
    ["x + y", "tanh(x)", "exp(x) + y^2", "x^3/3 + x/1000", "x^2/2 - log(x) + 3x + 9x^2 y"],
)
def test_none_is_invented(formula):
    assert equilibria(formula, (-900, 1000)) == []


def test_a_curve_is_sampled():
    *ring, top = sorted(equilibria("(x^2 + y^2 - 1)^2", (-2, 2)), key=lambda e: e.isolated)
    assert top.kind == "maximum"
    assert 8 <= len(ring) <= 40
    assert {(e.isolated, e.kind, round(e.x @ e.x, 9)) for e in ring} == {(False, "minimum", 1)}


def test_vector_fields():
    prey = equilibria(flows.vector_field({"x": "x(1 - y)", "y": "y(x - 1)"}), (-1, 3))
    assert [(e.type, e.stable, e.kind) for e in prey] == [
        ("saddle", False, None),
        ("centre", None, None),
    ]
    pendulum = flows.vector_field({"x": "w", "w": "-sin(x) - w/2"}, velocities=["w"])
    assert [e.type for e in equilibria(pendulum, (-1, 4))] == ["stable focus", "saddle"]
    drifting = flows.vector_field({"x": "w - 2", "w": "1 - x"}, velocities=["w"])
    assert equilibria(drifting, (-1, 4))[0].state["v"] == pytest.approx([2])
    chasing = flows.vector_field({"x": "t - x"})
    assert equilibria(chasing, (-1, 4), t=2)[0].x == pytest.approx([2])
    with pytest.raises(fo.InputError, match="give t="):
        equilibria(chasing, (-1, 4))


def test_fixed_points_include_those_that_a_scheme_adds():
    rk4 = fo.discretize(flows.gradient("x^3/3 - x^2/2"), "rk4")
    found = equilibria(rk4, (-0.5, 1.5), step=3)
    assert [e.kind for e in found] == ["maximum", None, "minimum", None]
    assert fo.iterate(rk4, 0.75, 3, 200).x_final == pytest.approx(found[1].x)


def test_refusals():
    with pytest.raises(fo.InputError, match="no domain"):
        equilibria("x^2")
    with pytest.raises(fo.InputError, match="pair"):
        equilibria("x^2", (1, 2, 3))
    with pytest.raises(fo.InputError, match="give k="):
        equilibria(fo.algorithms.superlinear("x^2"), (-1, 1))


def test_a_search_says_when_it_was_cut_short():
    assert equilibria("sin(x)", (0, 1e6)).cut_short
    assert not equilibria("sin(x)", (0, 100)).cut_short
