import pytest
import sympy

from flowopt.rules import exp, grad, h, hess, log, norm, sin, sqrt, t, v, x
from flowopt.rules.bridge import to_sympy
from flowopt.rules.laurent import NoSeriesError, laurent

H, T = sympy.symbols("h t", positive=True)


@pytest.mark.parametrize(
    "expr",
    [
        sqrt(1 + 4 * (t / h) ** 2),
        1 / (h**3 * sin(h)),
        (1 - h) ** (t / h),
        1 / (exp(h) - 1 - h),
        (t / h - 1) / (t / h + 2),
    ],
)
def test_scalar_series_agree_with_sympy(expr):
    terms = laurent(expr, h, 2)
    whole, *parts = to_sympy([expr, *terms.values()], {h: H, t: T}.get)
    found = sum(H**power * part for power, part in zip(terms, parts, strict=True))
    assert sympy.expand(found - sympy.series(whole, H, 0, 3).removeO()) == 0


def test_poles_cancel_between_vectors():
    assert laurent((grad(x + h * v) - grad(x)) / h, h, 0) == {0: hess(x) @ v}
    assert laurent(norm(x - (x - h * v)) / h, h, 1) == {0: norm(v)}


@pytest.mark.parametrize("expr", [sqrt(h), log(h), exp(1 / h), grad(x / h)])
def test_what_has_no_series_is_refused(expr):
    with pytest.raises(NoSeriesError):
        laurent(expr, h, 1)
