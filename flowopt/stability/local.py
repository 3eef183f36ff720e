"""A system near its points of rest, whichever they are. `settled.py` takes it to one of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from flowopt.accepts import Backend
from flowopt.arrays import Array, Mask
from flowopt.backends.oracle import LARGEST_DENSE
from flowopt.errors import InputError
from flowopt.rules.expression import Expr, walk
from flowopt.rules.language import k, t, x
from flowopt.rules.rewriting import depends, has_kinks
from flowopt.stability.equations import Equations
from flowopt.stability.kinks import kinked, may_have_kinks
from flowopt.stability.modes import Modes
from flowopt.stability.moment import Moment
from flowopt.stability.rest import Rest
from flowopt.stability.switches import switches
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec

Measured = TypeVar("Measured", float, Array)

ANY_STEP = 0.37  # for what does not depend on the step, and should meet no coincidence
_FAR_REPEATS = 200  # stands for k → ∞ where that many passes of an inner loop have to be run
_FEW_REPEATS = 2.0  # passes of such a loop in which a kink shows
_LIMIT_RTOL, _LIMIT_ATOL = 1e-6, 1e-15  # a limit is known to the digits shown, or to round-off


@dataclass(frozen=True, eq=False)
class Local:
    """What the rule alone says. A point is a row of x if `resting`, and else of every state."""

    system: SystemSpec
    moment: Moment
    rest: Rest
    modes: Modes
    changes: Sequence[Expr]  # the tangent at rest if there is one, and else the rule
    resting: bool  # whether the points are zeros of the residual, where x gives every state
    exact: bool  # False to take Hessian-vector products by differences

    @classmethod
    def of(cls, system: SystemSpec, moment: Moment, exact: bool = True) -> Local:
        if moment.late and isinstance(system, AlgorithmSpec) and system.last_step is not None:
            raise InputError(
                f"{system.name} ends after finitely many steps; give the step number k"
            )
        rest = Rest(system, moment.late)
        modes, resting = Modes(rest), rest.states is not None
        changes = rest.tangent if resting else [*system.rule.values()]
        if not modes.alike and _repeats_with_k(changes):
            moment = replace(moment, far=_FAR_REPEATS)
        return cls(system, moment, rest, modes, changes, resting, exact)

    def in_every_state(self) -> Local:
        """The same for fixed points at which the residual need not vanish."""
        return replace(self, resting=False)

    @property
    def alike(self) -> bool:
        """Whether the Jacobian falls into a small block for each eigenvalue of the Hessian."""
        return self.resting and self.modes.alike

    @property
    def is_flow(self) -> bool:
        return isinstance(self.system, FlowSpec)

    @cached_property
    def timed(self) -> bool:
        """Whether the linearisation changes with t or k."""
        return depends(self.changes, [t, k])

    @property
    def restarted_flow(self) -> FlowSpec | None:
        """The flow of which the rule is a scheme, if it has a restart. That is idle at rest."""
        flow = self.system.flow if isinstance(self.system, AlgorithmSpec) else None
        return None if flow is None or flow.restart is None else flow

    @property
    def has_other_fixed_points(self) -> bool:
        """Whether the moves of several stages can cancel, as those of RK4 do at large steps."""
        nodes = walk(self.system.rule.values())
        places = {node.args[0] for node in nodes if node.op == "f"}
        plain = not self.system.timed and not any(node.op == "bound" for node in nodes)
        return not self.is_flow and plain and len(places) > 1

    def given(self, step: float) -> dict[Expr, float]:
        """The values of the step and the clocks."""
        return self.moment.given(self.system, step)

    @cached_property
    def residual(self) -> Equations:
        return Equations(self.system, [self.rest.residual], [x], self.given(1), exact=self.exact)

    def balance(self, step: float, backend: Backend = "numpy") -> Equations:
        """What vanishes where every state stands still."""
        system = self.system
        roots = [new if self.is_flow else new - state for state, new in system.rule.items()]
        return Equations(system, roots, system.states, self.given(step), backend=backend)

    def first_states(self, places: Array, step: float) -> Array:
        """Rows with every state: at rest if that is known, and else as a run would start."""
        system, count = self.system, len(places)
        values: dict[Expr, Array | float] = {x: places, **self.given(step)}
        if self.rest.states is not None:
            return np.column_stack(system.evaluate([*self.rest.states.values()], values, count))
        columns = []
        for state, first in system.first_states(values, count).items():
            columns.append(np.broadcast_to(first, (count, system.f.n) if state.rank else count))
        return np.column_stack(columns)

    def kinks(self, rows: Array, step: float) -> Mask:
        """At which of the points the rule has no derivative."""
        system, found = self.system, np.zeros(len(rows), dtype=bool)
        exact, rough = self.exact and system.f.graph is not None, may_have_kinks(system.f)
        if self.resting and rough:
            found |= kinked(self.residual, rows, exact)
        if self.restarted_flow is not None:
            return found
        jumps = has_kinks(self.rest.rule, system.states) or (rough and not self.resting)
        if jumps or switches(self.rest.rule, system.states):
            given = self.given(step)
            if self.moment.late and _repeats_with_k(self.changes):
                given |= {t: _FEW_REPEATS, k: _FEW_REPEATS}
            whole = Equations(system, self.rest.rule, system.states, given, exact=exact)
            states = self.first_states(rows, step) if self.resting else rows
            found |= kinked(whole, states, exact, jumps)
        return found

    @cached_property
    def whole(self) -> Equations:
        """Those whose Jacobian is the rule's in all states. The step and clocks are left open."""
        system, states = self.system, self.system.states
        if sum(system.f.n**state.rank for state in states) > LARGEST_DENSE:
            raise InputError(f"this needs the whole Jacobian, whose limit is {LARGEST_DENSE} rows")
        if self.moment.late and self.alike and _repeats_with_k(self.changes):
            raise InputError(f"the inner loop of {system.name} grows with k; give k=")
        if self.resting:
            return Equations(system, [], [x], {}, self.rest.tangent, states, self.exact)
        return Equations(system, [*system.rule.values()], states, {}, exact=self.exact)

    def jacobians(self, rows: Array, step: float, moment: Moment) -> Array:
        """At each of the points. They need not be finite."""
        return self.whole.jacobians(rows, moment.given(self.system, step))

    def in_the_limit(self, measure: Callable[[Moment], Measured]) -> Measured:
        """The measure at this moment. A limit must be seen to have stopped changing."""
        found = measure(self.moment)
        if self.moment.late and self.timed:
            for later in self.moment.later():
                if not np.allclose(measure(later), found, _LIMIT_RTOL, _LIMIT_ATOL, equal_nan=True):
                    clock = "t" if self.is_flow else "k"
                    raise InputError(
                        f"the linearisation of {self.system.name} has no limit that could be found "
                        f"as {clock} → ∞; give {clock}="
                    )
        return found


def _repeats_with_k(roots: Sequence[Expr]) -> bool:
    """Whether the number of passes of an inner loop changes with the clock."""
    passes = [node.args[node.data[0]] for node in walk(roots) if node.op == "repeat"]
    return depends(passes, [t, k])
