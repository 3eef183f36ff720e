"""What `find` returns."""

from __future__ import annotations

import re
from dataclasses import dataclass
from html import escape

from flowopt.lyapunov.proving.proof import Proof
from flowopt.rules import Expr, scalar, text
from flowopt.rules.equations import aligned, equations
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.system import System


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """A Lyapunov function with the rate that it proves, or in `reason` why none was found.

    It is true if one was found. Otherwise it claims nothing, and the attributes are None.

    Attributes
    ----------
    system : Flow or Algorithm
        What the claim is about.
    reason : str
        The claim in a sentence, or what stood in the way.
    V : Expr or None
        The Lyapunov function, which `prove` and `check` accept.
    power : float or None
        The p in f − f* = O(1/tᵖ), or O(1/kᵖ). It is None if the rate is linear.
    rate : float or None
        A linear rate: dV/dt ≤ −rate V along a flow, and V⁺ ≤ rate V over a step.
    start : float or None
        The t or k from which the claim holds.
    floor : Expr or None
        The lower bound on V that was proved, a multiple of f − f*.
    decay : Expr or None
        The `rate` or `factor` with which `prove` was called, if any. For a power of k with a
        fraction q it is k/(k + q), and `floor` has the whole part of that power.
    proof : Proof or None
        The proof by `prove` that V falls.

    Examples
    --------
    >>> import flowopt as fo
    >>> found = fo.lyapunov.find(fo.flows.nesterov())
    >>> found.power, found.proof.verdict
    (2.0, 'proved')
    >>> print(found.floor)
    t² (f(x) − f*)
    """

    system: System
    reason: str
    V: Expr | None = None
    power: float | None = None
    rate: float | None = None
    start: float | None = None
    floor: Expr | None = None
    decay: Expr | None = None
    proof: Proof | None = None

    def __bool__(self) -> bool:
        return self.V is not None

    def _details(self) -> list[str]:
        if self.proof is None or self.floor is None:
            return []
        is_flow = not isinstance(self.system, Algorithm)
        fall = "V does not increase"
        if self.decay is not None:
            share = text(self.decay * scalar("V"))
            fall = f"dV/dt ≤ −{share}" if is_flow else f"V⁺ ≤ {share}"
        assumed = [f"assuming {assumption}" for assumption in self.proof.assumptions]
        return [f"proved: {fall}, and V ≥ {text(self.floor)}", *assumed]

    def __str__(self) -> str:
        shown = [] if self.V is None else [f"V = {text(self.V)}"]
        return "\n  ".join([f"{self.system.name}: {self.reason}", *shown, *self._details()])

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        sentences = [f"{self.system.name}: {self.reason}", *self._details()]
        head, *rest = (re.sub(r"([*_$`\[\\])", r"\\\1", escape(s)) for s in sentences)
        shown = [] if self.V is None else [f"$${aligned(equations({'V': self.V}))}$$"]
        return "\n\n".join([f"**{head}**", *shown, *rest])
