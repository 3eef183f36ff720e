"""The stable steps of an algorithm, in terms of an eigenvalue λ of the Hessian."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from flowopt.errors import InputError
from flowopt.rules.expression import Expr
from flowopt.rules.language import k, t
from flowopt.rules.rewriting import operations, symbols
from flowopt.stability.arithmetic import Objects
from flowopt.stability.bounds import mode_bound
from flowopt.stability.branches import least_root
from flowopt.stability.local import Local
from flowopt.stability.margins import inequality, stability_margins
from flowopt.stability.modes import CURVATURE, Modes
from flowopt.stability.moment import Moment
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

if TYPE_CHECKING:
    import sympy

_MOST_STATES = 3  # for which Jury's test is written out
_SAMPLES = np.geomspace(1.3e-8, 1.3e8, 5)  # eigenvalues, none of them round
_TYPICAL = 0.5  # for a parameter with no value: it suits a weight as well as a rate


@dataclass(frozen=True, repr=False)
class StepBound:
    """The stable steps of an algorithm, in terms of an eigenvalue λ of the Hessian.

    Attributes
    ----------
    conditions : tuple of SymPy inequalities
        The step is stable where they hold for each eigenvalue λ > 0.
    bound : sympy.Expr or None
        The step at which they first fail, for every λ. None if that has no closed form.
    step : sympy.Symbol
        The symbol of the step.
    symbols : dict
        The SymPy symbols by name: "lambda", the step and the parameters.
    parameters : dict
        Which root of the conditions is the bound may change with the parameters. It was decided
        at these values.

    Examples
    --------
    >>> import flowopt as fo
    >>> found = fo.stability.step_bound(fo.algorithms.gradient_descent())
    >>> found.bound.subs(found.symbols["lambda"], 8)
    1/4
    """

    conditions: tuple[sympy.Rel, ...]
    bound: sympy.Expr | None
    step: sympy.Symbol
    symbols: dict[str, sympy.Symbol]
    parameters: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        lines = [f"stable where {' and '.join(map(str, self.conditions)) or 'lambda > 0'}"]
        if self.bound is not None:
            lines.append(f"largest {self.step}: {self.bound}")
        if self.bound is not None and self.parameters:
            values = ", ".join(f"{name} = {number:g}" for name, number in self.parameters.items())
            lines.append(f"for parameters near {values}")
        return "\n".join(lines).replace("lambda", "λ")

    def _repr_latex_(self) -> str:
        import sympy

        shown = self.conditions
        if self.bound is not None:
            shown = (sympy.Lt(self.step, self.bound, evaluate=False),)
        return "$$" + r",\quad ".join(map(sympy.latex, shown)) + "$$"


def step_bound(algorithm: Algorithm) -> StepBound:
    """Derive the conditions for a stable step from the rule.

    Parameters
    ----------
    algorithm : Algorithm
        For a generic or a concrete f. Its rule must treat all directions alike. One that changes
        with k is taken as k → ∞.

    Returns
    -------
    StepBound

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.stability.step_bound(fo.algorithms.gradient_descent()).bound
    2/lambda
    """
    import sympy

    spec = system_argument("step_bound", algorithm, AlgorithmSpec, "; discretize a flow first")
    local = Local.of(spec, Moment())
    _require_closed_form(local)
    known = spec.known_values()
    names = _in_sympy(spec.step, local.modes, known)
    step, curvature = names[spec.step], names[CURVATURE]
    numbers = {scalar: known.get(scalar, _TYPICAL) for scalar in names if scalar not in (t, k)}
    shown = {names[scalar].name: names[scalar] for scalar in numbers if names[scalar].is_Symbol}

    def mode(eigenvalue: float, size: float) -> Objects:
        return local.modes.in_decimals(numbers | local.given(size), eigenvalue)

    if "evolve" in operations(local.modes.roots):  # SymPy's matrix exponential can take minutes
        ends = {mode_bound(mode, sample, rough=True) for sample in _SAMPLES}
        if ends == {math.inf}:
            return StepBound((), sympy.oo, step, shown)
        if ends == {0}:
            return StepBound((sympy.false,), sympy.S.Zero, step, shown)
        raise InputError(f"the flow map in {spec.name} has no closed form; use max_step")

    margins = stability_margins(spec, local.modes, names)
    values = {
        names[scalar]: sympy.Rational(repr(float(number)))
        for scalar, number in numbers.items()
        if names[scalar].is_Symbol and names[scalar] not in (step, curvature)
    }
    bound = least_root(margins, step, curvature, values, lambda sample: mode_bound(mode, sample))
    return StepBound(tuple(map(inequality, margins)), bound, step, shown, _heeded(values, margins))


def _require_closed_form(local: Local) -> None:
    modes, name = local.modes, local.system.name
    if not modes.alike or any(scalar.op != "symbol" for scalar in modes.coefficients):
        raise InputError(
            f"the stable steps of {name} depend on more than one eigenvalue of the Hessian at a "
            "time, so they have no closed form; use max_step at a point"
        )
    if local.rest.is_at_switch and local.restarted_flow is None:
        raise InputError(
            f"{name} changes its branch where it rests, so it may have no linearisation; "
            "use max_step at a point"
        )
    if len(modes.probes) > _MOST_STATES:
        raise InputError(f"a closed form is limited to {_MOST_STATES} states; use max_step")


def _in_sympy(step: Expr, modes: Modes, known: Mapping[Expr, float]) -> dict[Expr, sympy.Expr]:
    """A symbol for each scalar, positive unless its value is not. One whose value is 0 is 0."""
    import sympy

    names = {}
    for scalar in [CURVATURE, step, *symbols(modes.roots, "setting"), *modes.coefficients]:
        value = known.get(scalar, _TYPICAL)
        if value > 0:
            names[scalar] = sympy.Symbol(scalar.data[1], positive=True)
        elif value < 0:
            names[scalar] = sympy.Symbol(scalar.data[1], real=True)
        else:
            names[scalar] = sympy.S.Zero
    return names


def _heeded(
    values: Mapping[sympy.Symbol, sympy.Expr], margins: Sequence[sympy.Expr]
) -> dict[str, float]:
    """The values of those parameters that the margins hold."""
    held = {symbol for margin in margins for symbol in margin.free_symbols}
    return {symbol.name: float(value) for symbol, value in values.items() if symbol in held}
