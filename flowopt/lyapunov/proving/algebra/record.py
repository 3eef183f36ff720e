"""What a proof leaves behind, so that it can be shown. No verdict depends on it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

from flowopt.lyapunov.proving.algebra.blocks import Squares
from flowopt.lyapunov.proving.algebra.forms import Forms
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.rules import Expr


class Case(NamedTuple):
    """A proof of claim ≥ 0 in one case of its choices. Without `squares` it took no solver."""

    claim: Expr
    forms: Forms
    squares: Squares | None = None
    lift: Polynomial = Polynomial.of(1)  # positive; the squares sum to the cleared claim times this


_cases: ContextVar[list[Case]] = ContextVar("cases")


@contextlib.contextmanager
def recording(cases: list[Case]) -> Iterator[None]:
    """Fills `cases` anew with those that are proved within it."""
    cases.clear()
    token = _cases.set(cases)
    try:
        yield
    finally:
        _cases.reset(token)


def record(case: Case) -> None:
    _cases.get([]).append(case)
