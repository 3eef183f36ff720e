"""Ranges against closed forms."""

import numpy as np
import pytest
import sympy
from sympy import Interval, Rational, oo, sqrt

import flowopt as fo
from flowopt.errors import InputError
from flowopt.lyapunov import conditions
from flowopt.lyapunov.ranging import trials

LINE = fo.flows.gradient("x^2/2")  # so that c x² falls just if c ≥ 0


def test_nesterovs_energy_falls_from_three():
    V = "t^2*(f - f_star) + norm((alpha - 1)*(x - x_star) + t*v)^2/2"
    assert conditions(fo.flows.nesterov(), V, "alpha", assume="convex") == Interval(3, oo)


def test_descent_lowers_f_up_to_two_over_L():
    L = sympy.Symbol("L", positive=True)
    descent = fo.algorithms.gradient_descent()
    assert conditions(descent, "f", "step", L="L") == Interval.Lopen(0, 2 / L)


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        ("2 - a^2", Interval(-sqrt(2), sqrt(2))),
        ("(a^2 - 1)*(a^2 - 4)", Interval(-oo, -2) | Interval(-1, 1) | Interval(2, oo)),
        ("-(a^2 - 2)^2*(a - 5)^2", sympy.FiniteSet(-sqrt(2), sqrt(2), 5)),
        ("-1 - a^2", sympy.EmptySet),
        ("1/(a - 3)^2", sympy.Reals - sympy.FiniteSet(3)),
        ("2 - sqrt(a)", Interval(0, 4)),
        (
            "(1000000*a - 7)*(1000000*a - 8)",
            sympy.Reals - Interval.open(Rational(7, 10**6), Rational(8, 10**6)),
        ),
    ],
)
def test_sets_of_every_shape(weight, expected):
    assert conditions(LINE, f"({weight})*x^2", "a") == expected


def test_an_end_may_be_the_root_of_a_cubic():
    flow = fo.flows.gradient("x^2 + y^2 + z^2")
    found = conditions(flow, "x^2 + 2*y^2 + 3*z^2 + 2*a*(x*y + y*z + x*z)", "a")
    for end in (found.start, found.end):
        assert isinstance(end, sympy.CRootOf)
        matrix = np.diag([1, 2, 3]) + float(end) * (1 - np.eye(3))
        assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_longest_step_on_a_quadratic_is_two_over_its_largest_curvature(seed):
    a, b = np.random.default_rng(seed).integers(1, 9, size=2).tolist()
    descent = fo.algorithms.gradient_descent(f"{a}*x^2 + x*y + {b}*y^2")
    found = conditions(descent, "f", "step")
    assert (found.start, found.left_open, found.right_open) == (0, True, False)
    largest = np.linalg.eigvalsh([[2 * a, 1], [1, 2 * b]])[-1]
    assert float(found.end) == pytest.approx(2 / largest, rel=1e-12)


def test_an_end_that_is_not_algebraic_is_a_fraction_within():
    found = conditions(LINE, "(3 - exp(a))*x^2", "a")
    assert found.end.is_Rational
    assert 0 < np.log(3) - found.end < 2e-3


def test_a_gap_between_all_the_samples_is_left_out():
    found = conditions(LINE, "((exp(a) - 40)^2 - 1/100)*x^2", "a")
    assert sympy.Rational(str(np.log(40))) not in found


def test_the_search_keeps_to_a_given_range_or_region():
    assert conditions(LINE, "a*x^2", "a", parameters={"a": (-1, 5)}) == Interval(0, 5)
    assert conditions(LINE, "a*x^2", "a", where="a^2 < 3") == Interval.Ropen(0, sqrt(3))


def test_a_rate_can_be_sought():
    assert conditions(LINE, "x^2", "r", rate="r") == Interval(-oo, 2)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("b", {"parameters": {"a": 1}}, "does not use b"),
        ("t", {}, "no parameter"),
        ("step", {}, "a flow has no step"),
        (3, {}, "must be a name"),
        ("a", {"parameters": {"a": 2}}, "not a value"),
    ],
)
def test_bad_questions_are_refused(name, options, words):
    with pytest.raises(InputError, match=words):
        conditions(LINE, "a*x^2", name, **options)


def test_progress_is_shown_and_an_interrupt_ends_the_search(capsys, monkeypatch):
    conditions(LINE, "a*x^2", "a", progress=True)
    assert "trials" in capsys.readouterr().err

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(trials, "decrease", interrupted)
    with pytest.raises(KeyboardInterrupt):
        conditions(LINE, "a*x^2", "a", progress=True)


def test_the_range_for_an_operator_ends_where_its_fastest_spiral_stops_shrinking():
    # On that spiral a step multiplies the squared distance by 1 − 2 s μ + s² L².
    method, V = fo.Algorithm("z_{k+1} = z_k - s F(z_k)"), "norm(x - x*)^2"
    mu, L = sympy.symbols("mu L", positive=True)
    in_numbers = conditions(method, V, "step", mu=3, L=7)
    assert in_numbers == Interval.Lopen(0, Rational(6, 49))
    in_symbols = conditions(method, V, "step", mu="mu", L="L")
    assert in_symbols == Interval.Lopen(0, 2 * mu / L**2)


def test_a_candidate_spells_the_gradient_as_its_flow_does():
    # Attouch, Chbani, Fadili and Riahi: dV/dt ≤ (3 − a) t (f − f*) − t² ‖∇f‖².
    flow = fo.Flow("x'' + (a/t) x' + ∇²f(x) x' + (1 + 1/t) grad f(x) = 0", parameters={"a": 4})
    V = "t^2 (f - f*) + norm((a - 1)(x - x*) + t (v + grad f(x)))^2/2"
    assert fo.lyapunov.prove(flow, V, assume="convex")
    assert fo.lyapunov.prove(flow.with_parameters(a=2), V, assume="convex").verdict == "refuted"
