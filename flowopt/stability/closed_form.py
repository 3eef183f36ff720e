"""The stable steps of an algorithm, in terms of an eigenvalue λ of the Hessian."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from flowopt.errors import InputError
from flowopt.rules.expression import Expr
from flowopt.rules.language import k, t
from flowopt.rules.rewriting import operations, symbols
from flowopt.stability.branches import Branches
from flowopt.stability.local import Local
from flowopt.stability.modes import CURVATURE, characteristic
from flowopt.stability.steps import mode_bound
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

_MOST_STATES = 3
_SAMPLES = np.geomspace(1.3e-8, 1.3e8, 5)


@dataclass(frozen=True, repr=False)
class StepBound:
    """The step is stable where the `conditions` hold for each eigenvalue λ > 0 of the Hessian.

    `bound` is where they first fail, for every λ, or None if that has no closed form. Which root of
    the conditions that is may change with the parameters, and is decided at `parameters`.
    `symbols` has the SymPy symbols by name: "lambda", the step and the parameters.
    """

    conditions: tuple[Any, ...]
    bound: Any
    step: Any
    symbols: dict[str, Any]
    parameters: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        lines = [f"stable where {' and '.join(map(str, self.conditions)) or 'lambda > 0'}"]
        lines += [] if self.bound is None else [f"largest {self.step}: {self.bound}"]
        if self.bound is not None and self.parameters:
            values = ", ".join(f"{name} = {number:g}" for name, number in self.parameters.items())
            lines.append(f"for parameters near {values}")
        return "\n".join(lines).replace("lambda", "λ")

    def _repr_latex_(self) -> str:
        import sympy

        shown = (
            self.conditions
            if self.bound is None
            else [sympy.Lt(self.step, self.bound, evaluate=False)]
        )
        return "$$" + r",\quad ".join(map(sympy.latex, shown)) + "$$"


class _Formulas:
    """Arithmetic for `Modes.matrix` in SymPy."""

    def __init__(self) -> None:
        import sympy

        self.number, self.sqrt, self.exp, self.log = sympy.S, sympy.sqrt, sympy.exp, sympy.log
        self._matrix = sympy.Matrix

    def power(self, matrix: Any, count: Any) -> Any:
        if not count.is_Integer:
            raise InputError("an inner loop of changing length has no closed form; use max_step")
        return np.array(self._matrix(matrix) ** max(count, 0))


def step_bound(algorithm: Algorithm) -> StepBound:
    """Derive the conditions for a stable step from the rule, for a generic or a concrete f.

    The rule must treat all directions alike. One that changes with k is taken as k → ∞.
    """
    import sympy

    system_argument("step_bound", algorithm, AlgorithmSpec, "; discretize a flow first")
    local = Local(algorithm)
    modes, name = local.modes, algorithm.name
    if not modes.alike or any(e.op != "symbol" for e in modes.coefficients):
        raise InputError(
            f"the stable steps of {name} depend on more than one eigenvalue of the Hessian at a "
            "time, so they have no closed form; use max_step at a point"
        )
    if local.rest.is_at_switch and not local.has_restart:
        raise InputError(
            f"{name} changes its branch where it rests, so it may have no linearisation; "
            "use max_step at a point"
        )
    if len(modes.probes) > _MOST_STATES:
        raise InputError(f"a closed form is limited to {_MOST_STATES} states; use max_step")
    known = algorithm.known_values()
    names: dict[Expr, Any] = {}
    for s in [CURVATURE, algorithm.step, *symbols(modes.roots, "setting"), *modes.coefficients]:
        sign = "positive" if known.get(s, 1) > 0 else "real"
        names[s] = sympy.Symbol(s.data[1], **{sign: True}) if known.get(s) != 0 else sympy.S.Zero
    far, root = sympy.Dummy(positive=True), sympy.Dummy(positive=True)
    step, curvature = names[algorithm.step], names[CURVATURE]
    shown = {s.name: s for e, s in names.items() if s.is_Symbol and e not in (t, k)}
    local.constants = {s: Decimal(known.get(s, 0.5)) for s in names if s not in (t, k)}
    if "evolve" in operations(modes.roots):  # SymPy's matrix exponential can take minutes
        ends = {mode_bound(local, c, rough=True) for c in _SAMPLES}
        if ends == {math.inf}:
            return StepBound((), sympy.oo, step, shown)
        if ends == {0}:
            return StepBound((sympy.false,), sympy.S.Zero, step, shown)
        raise InputError(f"the flow map in {name} has no closed form; use max_step")
    try:
        matrix = modes.matrix(names | {t: far, k: far}, _Formulas())
        polynomial = [_limit(c, far, names, known) for c in characteristic(matrix)]
    except (TypeError, NotImplementedError):  # a choice that SymPy cannot decide
        raise InputError(f"the choices in {name} have no closed form; use max_step") from None
    if any(c.has(sympy.oo, -sympy.oo, sympy.nan, sympy.zoo, sympy.AccumBounds) for c in polynomial):
        raise InputError(f"{name} has no limit as k → ∞; use max_step with k=")

    margins = [_essential(m) for m in _margins(_moving(polynomial, step))]
    margins = [m for m in dict.fromkeys(margins) if not (m.is_positive or m.is_zero)]
    conditions = tuple(_inequality(m) for m in margins)
    # The roots of the margins are the candidates; the numerical bound tells which one binds.
    power = 2 if any(m.has(sympy.sqrt(step)) for m in margins) else 1
    tops = [sympy.numer(sympy.together(margin.subs(step, root**power))) for margin in margins]
    factors = dict.fromkeys(
        e.as_base_exp()[0] for top in tops for e in sympy.Mul.make_args(sympy.factor(top))
    )
    values = {
        names[s]: sympy.Rational(repr(float(c)))
        for s, c in local.constants.items()
        if names[s].is_Symbol and names[s] not in (step, curvature)
    }
    moving = [e for e in factors if e != root and e.is_polynomial(root)]
    bound = Branches(moving, root, power, curvature, values).bound(lambda c: mode_bound(local, c))
    heeded = {s.name: float(c) for s, c in values.items() if any(m.has(s) for m in margins)}
    return StepBound(conditions, bound, step, shown, heeded)


def _limit(coefficient: Any, far: Any, names: dict[Expr, Any], known: dict[Expr, float]) -> Any:
    """As far → ∞, where a power of a parameter below 1, such as Adam's βᵏ, vanishes."""
    import sympy

    small = {names[s] for s in names if abs(known.get(s, 1)) < 1}
    fading = {e: 0 for e in coefficient.atoms(sympy.Pow) if e.base in small and e.exp.has(far)}
    coefficient = coefficient.xreplace(fading)
    return sympy.factor(
        sympy.limit(coefficient, far, sympy.oo) if coefficient.has(far) else coefficient
    )


def _moving(polynomial: list[Any], step: Any) -> list[Any]:
    """Without the roots that the step does not move, such as Adam's β₂."""
    import sympy

    z = sympy.Dummy()
    whole = sympy.factor(sum(c * z**i for i, c in enumerate(reversed(polynomial))))
    kept = sympy.Mul(*(e for e in sympy.Mul.make_args(whole) if e.has(z) and e.has(step)))
    coefficients = sympy.Poly(kept, z).all_coeffs()
    return [c / coefficients[0] for c in coefficients]


def _margins(polynomial: list[Any]) -> list[Any]:
    """What is positive just when the roots are in the unit disc, by Jury's test."""
    margins = [sum(polynomial), sum((-1) ** i * c for i, c in enumerate(polynomial))]
    if len(polynomial) == 3:
        margins.append(1 - polynomial[2])
    if len(polynomial) == 4:
        _, a, b, c = polynomial
        margins += [1 - c**2 - (b - a * c), 1 - c**2 + (b - a * c)]
    return margins


def _essential(margin: Any) -> Any:
    """Without its positive factors."""
    import sympy

    factors = sympy.Mul.make_args(sympy.factor(margin))
    kept = [sympy.S.NegativeOne if e.is_negative else e for e in factors if not e.is_positive]
    return sympy.expand(sympy.Mul(*(1 / e if e.is_Pow and e.exp.is_negative else e for e in kept)))


def _inequality(margin: Any) -> Any:
    """margin > 0, with positive terms on both sides."""
    import sympy

    less = -sympy.Add(*(e for e in sympy.Add.make_args(margin) if e.could_extract_minus_sign()))
    return sympy.Lt(less, margin + less)
