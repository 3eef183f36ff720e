"""A system near one stationary point."""

from __future__ import annotations

import decimal
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from flowopt.arrays import Array, Mask, point, show
from flowopt.backends.oracle import LARGEST_DENSE
from flowopt.errors import InputError, non_negative, positive, whole
from flowopt.objectives.objective import Objective
from flowopt.rules.expression import Expr, walk
from flowopt.rules.language import grad, k, t, x
from flowopt.rules.nesting import is_sympy
from flowopt.rules.rewriting import depends, has_kinks
from flowopt.stability.curvature import LARGEST_FULL, cleaned, extremes, sparse_extremes
from flowopt.stability.equations import Equations
from flowopt.stability.kinks import kinked, may_have_kinks
from flowopt.stability.modes import CURVATURE, DIGITS, Decimals, Modes
from flowopt.stability.rest import Rest
from flowopt.stability.roots import polished
from flowopt.stability.switches import switches
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.system import System, system_argument

FAR = 1e60  # stands for k → ∞
_FAR_REPEATS = 200  # the same, where that many passes of an inner loop have to be run
ANY_STEP = 0.37  # for what does not depend on the step, and should meet no coincidence
_ROUNDING = 5e-3  # how far a point may be from the stationary one that it stands for


def as_system(caller: str, given: Any) -> System:
    """An objective or a formula stands for its gradient flow."""
    if isinstance(given, Objective | str) or is_sympy(given):
        return Flow({x: -grad(x)}, given, name="gradient")
    system_argument(caller, given, System)
    return given  # type: ignore[no-any-return]


def checked_step(system: System, step: Any) -> float:
    """1 for a flow, which has none."""
    if not isinstance(system, Algorithm):
        if step is not None:
            raise InputError(f"the flow {system.name} has no step; discretize it first")
        return 1.0
    if step is None and "step" not in system.defaults:
        raise InputError(f"{system.name} needs a step, such as step=0.01")
    return positive("step", system.defaults["step"] if step is None else step)


class Local:
    """The linearisation as a function of the step: at a given t or k, or else in the limit."""

    x: Array

    def __init__(self, system: System, time: Any = None, count: Any = None, exact: bool = True):
        if count is not None and (time is not None or not isinstance(system, Algorithm)):
            raise InputError("give t for a flow, and one of t and k for an algorithm")
        self.system, self.exact, self.far = system, exact, FAR
        self._time = None if time is None else non_negative("t", time)
        self._count = None if count is None else whole("k", count)
        self.late = time is None and count is None
        if self.late and getattr(system, "last_step", None) is not None:
            raise InputError(
                f"{system.name} ends after finitely many steps; give the step number k"
            )
        self.rest = Rest(system, self.late)
        self.modes = Modes(self.rest)
        self.resting = self.rest.states is not None
        self.changes = self.rest.tangent if self.resting else [*system.rule.values()]
        self.timed = depends(self.changes, [t, k])
        if not self.modes.alike and self._repeats_with_k:
            self.far = _FAR_REPEATS

    @property
    def _repeats_with_k(self) -> bool:
        loops = (e for e in walk(self.changes) if e.op == "repeat")
        return any(depends([e.args[e.data[0]]], [t, k]) for e in loops)

    def given(self, step: float) -> dict[Expr, float]:
        """The step and the clocks."""
        system = self.system
        if not isinstance(system, Algorithm):
            return {t: self.far if self._time is None else self._time}
        if self.late:
            return {system.step: step, t: self.far, k: self.far}
        [span] = system.evaluate([system.time_step], {system.step: step})
        if self._time is None:
            return {system.step: step, t: self._count * span, k: self._count or 0}
        return {system.step: step, t: self._time, k: round(self._time / span)}

    @cached_property
    def residual(self) -> Equations:
        return Equations(self.system, [self.rest.residual], [x], self.given(1), exact=self.exact)

    def balance(self, step: float, backend: str = "numpy") -> Equations:
        """What vanishes where every state stands still."""
        system = self.system
        roots = [e - s if isinstance(system, Algorithm) else e for s, e in system.rule.items()]
        return Equations(system, roots, system.states, self.given(step), backend=backend)

    def first_states(self, places: Array, step: float) -> Array:
        """Rows with every state: at rest if that is known, and else as a run would start."""
        system, values = self.system, {x: places, **self.given(step)}
        if self.rest.states is not None:
            return np.column_stack(
                system.evaluate([*self.rest.states.values()], values, len(places))
            )
        states = system.first_states(values, len(places))
        shapes = {s: (len(places), *(system.f.n,) * s.rank) for s in states}
        return np.column_stack([np.broadcast_to(c, shapes[s]) for s, c in states.items()])

    def settle(self, at: Any, step: float | None = None) -> None:
        """Take the stationary point that `at` stands for."""
        f = self.system.f
        if at is None and f.minima is None:
            raise InputError("the objective has no known minimiser; give the point as at=")
        near = f.minima[0] if at is None else point("at", at, f.names)  # type: ignore[index]
        # A weighted gradient vanishes beside the minimiser of f, and not at it.
        reach = 1 if at is None and self.rest.residual is not grad(x) else _ROUNDING
        found = polished(self.residual, near, reach) if self.resting else None
        if found is None and (not self.resting or (step and self.has_other_fixed_points)):
            [first] = self.first_states(near[None], step or 1e-3)
            found = polished(self.balance(step or 1e-3), first, _ROUNDING)
            self.resting = self.modes.alike = False
        flow = getattr(self.system, "flow", None)
        if found is None and flow is not None and flow.restart is not None and flow.timed:
            raise InputError(
                f"{self.system.name} counts the time since a restart, so it never stands still; "
                "analyse the flow's scheme without restart="
            )
        if found is None:
            raise InputError(
                f"{self.system.name} does not stand still at {show(near)}, or not in every state; "
                "stability.equilibria finds the points where it does"
            )
        self.row, self.x = found, found[: f.n]
        self.refuse_kink(step)

    def refuse_kink(self, step: float | None = None) -> None:
        if self.kinks(self.row[None], step or ANY_STEP)[0]:
            raise InputError(
                f"{self.system.name} has no linearisation at {show(self.x)}: f or the rule has a "
                "kink there, so it has no derivative; smooth it, or try runs from nearby"
            )

    def kinks(self, rows: Array, step: float) -> Mask:
        """Where the rule has no derivative: at rows of x if `resting`, and else of every state."""
        system, found = self.system, np.zeros(len(rows), dtype=bool)
        exact, rough = self.exact and system.f.graph is not None, may_have_kinks(system.f)
        if self.resting and rough:
            found |= kinked(self.residual, rows, exact)
        if self.has_restart:
            return found
        jumps = has_kinks(self.rest.rule, system.states) or (rough and not self.resting)
        if jumps or switches(self.rest.rule, system.states):
            given = self.given(step)
            if self.late and self._repeats_with_k:  # a kink shows in a few passes
                given |= {t: 2.0, k: 2.0}
            whole = Equations(system, self.rest.rule, system.states, given, exact=exact)
            states = self.first_states(rows, step) if self.resting else rows
            found |= kinked(whole, states, exact, jumps)
        return found

    @property
    def has_restart(self) -> bool:
        """Whether the rule is a scheme with a restart, which does not act at rest."""
        return getattr(getattr(self.system, "flow", None), "restart", None) is not None

    @property
    def has_other_fixed_points(self) -> bool:
        """Whether the moves of several stages can cancel, as those of RK4 do at large steps."""
        nodes = walk(self.system.rule.values())
        places = {e.args[0] for e in nodes if e.op == "f"}
        plain = not self.system.timed and not any(e.op == "bound" for e in nodes)
        return isinstance(self.system, Algorithm) and plain and len(places) > 1

    @cached_property
    def curvatures(self) -> Array:
        """The Hessian's eigenvalues in rising order; for many variables the two extreme ones."""
        f, residual = self.system.f, self.residual
        if not self.rest.is_gradient:
            raise InputError(f"{self.system.name} follows no gradient, so it has no Hessian")
        if f.n <= LARGEST_FULL:
            [hessian] = residual.jacobians(self.x[None])
            found = np.linalg.eigvalsh(self._finite(hessian + hessian.T) / 2)
        elif f.sparse and self.rest.residual is grad(x):
            found = sparse_extremes(f.sparse_hessian(self.x))
        else:
            found = extremes(lambda u: residual.product(self.x, u), f.n)
        return cleaned(self._finite(found), residual.exact)

    def _finite(self, values: Any) -> Array:
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.system.name} has no finite derivative at {show(self.x)}: "
                "f is not smooth there, or a matrix in the rule is singular"
            )
        return np.asarray(values, dtype=float)

    @cached_property
    def constants(self) -> dict[Expr, Decimal]:
        return {s: Decimal(float(c)) for s, c in self.system.constants().items()}

    def mode(self, curvature: float, step: float) -> Any:
        """The Jacobian along an eigenvector of the Hessian, in decimals. Needs `modes.alike`."""
        given = self.given(step)
        if others := [e for e in self.modes.coefficients if e.op != "symbol"]:
            given |= zip(others, self.system.evaluate(others, given | {x: self.x}), strict=True)
        values = {s: Decimal(float(c)) for s, c in (given | {CURVATURE: curvature}).items()}
        with decimal.localcontext(DIGITS):
            return self.modes.matrix(self.constants | values, Decimals)

    @cached_property
    def _whole(self) -> Equations:
        system, states = self.system, self.system.states
        if sum(system.f.n**s.rank for s in states) > LARGEST_DENSE:
            raise InputError(f"this needs the whole Jacobian, whose limit is {LARGEST_DENSE} rows")
        if self.late and self.modes.alike and self._repeats_with_k:
            raise InputError(f"the inner loop of {system.name} grows with k; give k=")
        if self.resting:
            return Equations(system, [], [x], {}, self.rest.tangent, states, self.exact)
        return Equations(system, [*system.rule.values()], states, {}, exact=self.exact)

    def jacobians(self, rows: Array, step: float) -> Array:
        """At rows of x if `resting`, and else of every state. They need not be finite."""
        self._whole.given |= self.given(step)
        return self._whole.jacobians(rows)

    def jacobian(self, step: float) -> Array:
        return self._finite(self.jacobians(self.row[None], step)[0])

    def eigenvalues(self, step: float, curvatures: Array | None = None) -> Any:
        """Those of the Jacobian; if the rule is `alike`, only for some `curvatures` if given."""
        if not self.modes.alike:
            return np.linalg.eigvals(self.jacobian(step))
        chosen = self.curvatures if curvatures is None else curvatures
        blocks = np.array([self.mode(c, step) for c in chosen], dtype=float)
        return np.linalg.eigvals(self._finite(blocks)).ravel()

    def in_the_limit(self, measure: Any) -> Any:
        """`measure()`, once it is seen to have stopped changing with the clock."""
        found = measure()
        if self.late and self.timed:
            far = self.far
            for self.far in (far * 1.37 + 1, far * 2.9):
                if not np.allclose(measure(), found, rtol=1e-6, atol=1e-15, equal_nan=True):
                    clock = "t" if self.system.kind == "flow" else "k"
                    raise InputError(
                        f"the linearisation of {self.system.name} has no limit that could be found "
                        f"as {clock} → ∞; give {clock}="
                    )
            self.far = far
        return found
