"""A proved linear rate for every μ-strongly convex, L-smooth objective."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from fractions import Fraction
from html import escape

import numpy as np

from flowopt.errors import InputError, positive
from flowopt.faces import spec_of
from flowopt.lyapunov.certifying.coefficients import Linear, linear
from flowopt.lyapunov.certifying.function import function_of
from flowopt.lyapunov.certifying.quadratics import scales_of, worst_quadratic
from flowopt.lyapunov.certifying.search import TOLERANCE, best_witness
from flowopt.lyapunov.certifying.verification import FunctionClass, Witness
from flowopt.lyapunov.certifying.window import Window, flow_window, steps_window
from flowopt.lyapunov.oracles import kind_of
from flowopt.rules import Expr
from flowopt.rules.equations import Line, aligned, equations
from flowopt.rules.expression import constant
from flowopt.rules.rewriting import transform
from flowopt.stability.arguments import checked_step
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec, SystemSpec
from flowopt.systems.system import System, system_argument

_RANGE = 1e-50, 1e50  # keeps every product in the search within float64
_HARMLESS_DRIFT = 1e-6  # of the decay in a step: below the digits to which a rate is shown


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """What `certify` proved for the whole class of objectives, or in `reason` why it could not.

    For an algorithm V⁺ ≤ `rate` V at every step, and ‖x − x*‖² is at most a multiple of V.
    For a flow dV/dt ≤ −`rate` V, and f − f* is at most a multiple of V.
    With a penalty or an operator, that is ‖x − x*‖² for a flow too.
    It is true if a rate was proved.

    Attributes
    ----------
    system : Flow or Algorithm
        What the claim is about.
    mu, L : float
        The class: every μ-strongly convex f whose gradient has the Lipschitz constant L, with
        any convex g; or every μ-strongly monotone operator F with that constant.
    step : float or None
        The step of an algorithm.
    quadratic_rate : float
        The worst rate on the quadratics of the class, which no proof can beat.
    rate : float or None
        The rate that was proved.
    V : Expr or None
        The Lyapunov function that proves it.
    reason : str or None
        Why no rate was proved.
    evidence : str
        How the proof was verified.

    Examples
    --------
    >>> import flowopt as fo
    >>> found = fo.lyapunov.certify(fo.algorithms.gradient_descent(), mu=1, L=10, step=0.3)
    >>> bool(found), found.reason
    (False, 'it does not converge on f = 10 x²/2')
    """

    system: System
    mu: float
    L: float
    step: float | None
    quadratic_rate: float
    rate: float | None = None
    V: Expr | None = None
    reason: str | None = None
    evidence: str = "none"

    def __bool__(self) -> bool:
        return self.rate is not None

    def _sentences(self) -> list[str]:
        is_flow = not isinstance(self.system, Algorithm)
        name = self.system.name + ("" if self.step is None else f" with step {self.step:g}")
        kind = kind_of(spec_of(self.system))
        functions = f"every {kind.members(self.mu, self.L)}"
        error = "f − f*" if kind.is_plain else "‖x − x*‖²"
        quadratics = f"worst rate on quadratics: {_shown(self.quadratic_rate)}"
        if self.rate is None:
            return [f"{name}: no certificate for {functions}", str(self.reason), quadratics]
        rate = _shown(self.rate, ROUND_FLOOR if is_flow else ROUND_CEILING)
        claim = (
            f"{error} = O(exp(−{rate} t)), since dV/dt ≤ −{rate} V"
            if is_flow
            else f"‖x − x*‖² = O({rate}^k), since V⁺ ≤ {rate} V"
        )
        return [
            f"{name}: rate {rate} for {functions}",
            claim,
            quadratics,
            f"evidence: {self.evidence}",
        ]

    def _equations(self) -> list[Line]:
        if self.V is None:
            return []

        def short(expr: Expr) -> Expr:
            return (
                constant(float(f"{float(expr.data):.5g}"), expr.rank)
                if expr.op == "const"
                else expr
            )

        return equations({"V": transform([self.V], short)[0]})

    def __str__(self) -> str:
        lines = [line.text.replace("V = ", "V ≈ ") for line in self._equations()]
        sentences = self._sentences()
        return "\n  ".join([*sentences[:2], *lines, *sentences[2:]])

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        head, *rest = (re.sub(r"([*_$`\[\\])", r"\\\1", escape(s)) for s in self._sentences())
        shown = [f"$${aligned(self._equations())}$$"] if self.V is not None else []
        return "\n\n".join([f"**{head}**", rest[0], *shown, *rest[1:]])


def _shown(rate: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """With enough digits to tell a rate from one."""
    nines = -math.floor(math.log10(1 - rate)) - 1 if 0.9 < rate < 1 else 0
    digits = min(6 + nines, 16)
    return f"{float(Context(digits, rounding).create_decimal(repr(rate))) + 0.0:.{digits}g}"


def certify(
    system: System, mu: float, L: float | None = None, step: float | None = None
) -> Certificate:
    """Search for a Lyapunov function and the best rate over all `mu`-strongly convex, `L`-smooth f.

    The system is a first-order algorithm with fixed coefficients, or a flow with constant ones.
    Its own objective and penalty, if it has them, play no part. A rule with proximal steps is
    certified for every convex g. For a rule with the operator F, `mu` and `L` are the constants
    of strong monotonicity and of Lipschitz continuity of F.

    Parameters
    ----------
    system : Flow or Algorithm
        The method.
    mu : float
        The constant of strong convexity.
    L : float, optional
        The Lipschitz constant of the gradient. Only a flow may leave it out.
    step : float, optional
        The step of an algorithm.

    Returns
    -------
    Certificate
        Its rate is the factor per step on ‖x − x*‖², or for a flow the c in f − f* = O(exp(−ct)),
        where ‖x − x*‖² replaces f − f* with a penalty or an operator.
        That is None unless a certificate was found and then verified in exact arithmetic.

    Examples
    --------
    >>> import flowopt as fo
    >>> found = fo.lyapunov.certify(fo.algorithms.gradient_descent(), mu=1, L=10, step=0.1)
    >>> round(found.rate, 4)
    0.81
    """
    spec = system_argument("certify", system, SystemSpec)
    values = spec.known_values()
    if isinstance(spec, AlgorithmSpec):
        step = values[spec.step] = _moderate("step", checked_step(spec, step))
        if L is None:
            raise InputError("an algorithm needs L, the Lipschitz constant of the gradient")
    elif step is not None:
        raise InputError("a flow has no step; leave it out, or discretize the flow first")
    unbounded = L is None or (isinstance(L, float) and math.inf == L)
    mu, L = _moderate("mu", mu), math.inf if unbounded else _moderate("L", L)
    if mu > L:
        raise InputError(f"mu must not exceed L, but {mu:g} > {L:g}")
    model = linear(spec, values)
    if max(abs(model.update).max(), abs(model.arguments).max(initial=0)) > _RANGE[1]:
        raise InputError(f"a coefficient of {system.name} exceeds {_RANGE[1]:g}; rescale it")

    limit, member = worst_quadratic(model, mu, L)
    found = Certificate(system, mu, L, step, limit if model.is_flow else 1 - limit)
    if limit <= 0:
        return replace(found, reason=f"it does not converge on {member}")
    if model.drift > _HARMLESS_DRIFT * limit:
        raise InputError(
            f"{system.name} does not stay at rest at the minimiser, by an amount that matters at "
            "so slow a rate; write its coefficients so that they cancel exactly"
        )
    best = _best(model, mu, L, limit)
    if best is None:
        return replace(
            found,
            reason="it converges on quadratics, but no Lyapunov function of the form searched was "
            "found; that does not prove that it fails on another f",
        )
    window, witness = best
    evidence = "proved, in exact rational arithmetic"
    if model.rounded:
        evidence += ", with the rule's coefficients taken to round-off"
    rate = _safe_float(witness.decay, -1) if model.is_flow else _safe_float(1 - witness.decay, 1)
    return replace(found, rate=rate, V=function_of(model, window, witness), evidence=evidence)


def _moderate(name: str, given: float | None) -> float:
    if not _RANGE[0] <= (number := positive(name, given)) <= _RANGE[1]:
        raise InputError(f"{name} must lie between {_RANGE[0]:g} and {_RANGE[1]:g}; rescale f")
    return number


def _safe_float(rate: Fraction, worse: int) -> float:
    near = float(rate)
    safe = Fraction(repr(near)) == rate or (Fraction(near) - rate) * worse >= 0
    return near if safe else math.nextafter(near, worse * math.inf)


def _best(model: Linear, mu: float, L: float, limit: float) -> tuple[Window, Witness] | None:
    """The simplest V that no richer one improves on."""
    least = Fraction(constant(mu).data)
    # A class with μ = L has no interior. What holds for a slightly larger class holds for it.
    inverse_L = 0 if math.inf == L else 1 / max(constant(L).data, least * Fraction("1.000000001"))
    functions, scales = FunctionClass(least, Fraction(inverse_L)), scales_of(model, mu, L)
    best: tuple[Window, Witness] | None = None
    for window, bisect, only_if_none in _windows(model, L):
        if best and (only_if_none or best[1].decay >= (1 - TOLERANCE) * limit):
            break
        with np.errstate(all="ignore"):
            witness = best_witness(window, functions, limit, scales, bisect)
        if witness and (not best or witness.decay > (1 + 2 * TOLERANCE) * best[1].decay):
            best = window, witness
    return best


def _windows(model: Linear, L: float) -> Iterator[tuple[Window, bool, bool]]:
    """Ever richer forms of V; whether each deserves a bisection; whether it is a last resort."""
    n = len(model.update)
    if model.is_flow:
        yield flow_window(model, with_gradients=False), True, False
        if model.kind.is_plain and (math.inf > L or model.sites):
            yield flow_window(model, with_gradients=True), True, False
        return
    # A state that stores a gradient is known to be one only a step later.
    stores_a_gradient = not model.update[:, :n].any(axis=1).all()
    # For an operator and x alone, the factor by which each step contracts is the usual measure.
    contracts = model.kind.operator and n == 1
    yield steps_window(model, 0), math.inf == L or contracts, False
    yield steps_window(model, 1), True, contracts
    if len(model.points) <= 2:
        yield steps_window(model, 2), True, not stores_a_gradient
