"""Driving the lanes: any number of runs of a flow, from their starts to their statuses."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import AbsoluteTolerance, Backend, IntegrationMethod
from flowopt.arrays import Array, Indices, Mask, lengths
from flowopt.backends import choose_backend, compile_machine
from flowopt.backends.choice import MANY_RUNS
from flowopt.backends.machine import Machine, Program, StopFlag, Table
from flowopt.backends.numpy import NumpyProgram
from flowopt.backends.oracle import Oracle
from flowopt.diagnosis import growth
from flowopt.diagnosis.status import HUGE, Codes, Status
from flowopt.errors import InputError, non_negative, whole
from flowopt.rules.expression import Expr
from flowopt.rules.language import t, v, x
from flowopt.solvers.continuous.backward import mirrored
from flowopt.solvers.continuous.escape import Finish, seem_to_escape
from flowopt.solvers.continuous.lanes.dormand_prince import DormandPrince
from flowopt.solvers.continuous.lanes.handover import UNSETTLED, Handover, settled_codes
from flowopt.solvers.continuous.lanes.machine import MISPLACED_REVIEWS, Design, flow_machine
from flowopt.solvers.continuous.lanes.method import Field, LaneMethod
from flowopt.solvers.continuous.lanes.rosenbrock import Rosenbrock
from flowopt.solvers.continuous.lanes.slots import (
    ATOL,
    FIRST_STEP,
    HOPELESS,
    MAX_STEP,
    PATIENCE,
    RTOL,
    STEP,
    SWITCH_AFTER,
    T_END,
    TAKEN,
    TRIED,
    WORTH_A_SWITCH,
    atol_slot,
    rate_slot,
)
from flowopt.solvers.continuous.lanes.switching import Loops
from flowopt.solvers.continuous.lanes.to_rest import PATIENT_SHARE, RestSeeker
from flowopt.solvers.continuous.lookout.features import SHORTEST
from flowopt.solvers.continuous.options import (
    FEWEST_SAMPLES,
    FlowOptions,
    atol_by_state,
    checked_atol,
    checked_first_step,
    checked_max_step,
    checked_rtol,
    checked_span,
    momentum_atol,
)
from flowopt.solvers.continuous.sliding.reach import may_slide
from flowopt.solvers.continuous.traits import can_be_linearised
from flowopt.solvers.runner import Outcomes, Runner
from flowopt.solvers.slots import F_BEST, F_NOW, GTOL_SQUARED, LIMIT, SLOPE, system_values
from flowopt.systems.spec import FlowSpec

_OPENING_STEP = 1e-4  # of the span, or of 1 if that is less; a few passes make up for a short one
_NUMBERS_TO_DRAW = (
    50_000  # in the samples of a curve at most, so a large flow spends little on them
)
_WORTH_A_SWITCH = 2000  # further explicit steps; for fewer, compiling the stiff loop never pays
# The further steps at which a run that crawls is cheaper in SciPy's hands. SciPy's own overhead is
# worth many native steps of a short formula, and few of anything else.
_MOST_PATIENCE, _LEAST_PATIENCE, _PATIENT_OPERATIONS = 125_000, 2000, 2e7


def flow_runner(
    flow: FlowSpec,
    *,
    t_end: float | None = None,
    t0: float = 0,
    rtol: float = 1e-10,
    atol: AbsoluteTolerance | None = None,
    gtol: float = 0,
    max_steps: int = 500_000,
    max_step: float | None = None,
    first_step: float | None = None,
    method: IntegrationMethod | None = "compiled",
    backend: Backend = "auto",
) -> FlowRunner:
    """From the options as a caller gave them. These are the options of a sweep of a flow."""
    to_rest = t_end is None
    t0, t_end = checked_span(flow, t0, t_end)
    if t_end < t0:
        flow, t0, t_end = mirrored(flow), -t0, -t_end
    if str(method).lower() == "compiled":
        method = "compiled"
    options = FlowOptions(
        t0=t0,
        t_end=t_end,
        max_step=checked_max_step(max_step),
        first_step=checked_first_step(first_step, t_end - t0),
        atol=checked_atol(flow, atol),
        rtol=checked_rtol(rtol),
        gtol=non_negative("gtol", gtol),
        max_steps=whole("max_steps", max_steps, 1),
        method=method,
        to_rest=to_rest,
        scaled_atol=to_rest and atol is None,
    )
    return FlowRunner(system=flow, options=options, backend=backend)


@functools.lru_cache(maxsize=32)
def _compiles(machine: Machine, objective: Oracle, backend: Backend) -> bool:
    """A step has a dozen copies of the rates, and may be too long where they are not."""
    try:
        return choose_backend(backend, machine.expressions(), objective) == "llvm"
    except InputError:  # "llvm" was asked for, which then serves SciPy's rates
        return False


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowRunner(Runner):
    """Time only rises here: for a run backward, `system` and `options` are in the time −t."""

    system: FlowSpec
    options: FlowOptions
    is_stiff: bool = False  # whether `machine` is the stiff loop; runs begin in the other

    @functools.cached_property
    def in_lanes(self) -> bool:
        """With no method given, SciPy takes what cannot be compiled. The loop cannot slide."""
        if may_slide(self.system):
            return False
        if self.options.method is not None:
            return self.options.method == "compiled"
        return self.is_native and _compiles(self.machine, self.system.f.source, self.backend)

    @property
    def lane_methods(self) -> tuple[LaneMethod, LaneMethod]:
        return DormandPrince(), Rosenbrock()

    @property
    def design(self) -> Design:
        options = self.options
        return Design(
            method=self.lane_methods[self.is_stiff],
            native=self.is_native,
            has_gtol=bool(options.gtol),
            atol_by_entry=options.to_rest or isinstance(options.atol, tuple),
            notes_ranges=options.to_rest,
        )

    def build(self) -> Machine:
        return flow_machine(self.system, self.design, self.monitor)

    def first_slots(self) -> dict[Expr, ArrayLike]:
        flow, options, atol = self.system, self.options, self.options.atol
        longest = options.max_step or math.inf
        most_steps = PATIENT_SHARE * options.max_steps
        if options.method is None and not options.to_rest:
            affordable = _NUMBERS_TO_DRAW / Field.of(flow).entries
            share = options.length / min(FEWEST_SAMPLES, affordable, most_steps)
            longest = min(longest, max(share, options.first_step or 0))
        countable = 2 * SHORTEST * abs(options.t0)  # a shorter step is blurred in adding it to t
        first = options.first_step or max(_OPENING_STEP * min(1, options.length), countable)
        patience: float = _LEAST_PATIENCE
        if self.is_native and flow.f.graph is not None:
            patience = min(max(patience, _PATIENT_OPERATIONS / flow.f.graph.size), _MOST_PATIENCE)
        return {
            t: options.t0,
            T_END: options.t_end,
            RTOL: options.rtol,
            ATOL: momentum_atol(flow, atol) if isinstance(atol, tuple) else atol,
            **{atol_slot(state): own for state, own in atol_by_state(flow, atol).items()},
            GTOL_SQUARED: options.gtol**2,
            FIRST_STEP: min(first, longest),
            MAX_STEP: longest,
            TAKEN: -1,
            LIMIT: options.max_steps,
            PATIENCE: min(most_steps, patience),
            WORTH_A_SWITCH: min(most_steps, _WORTH_A_SWITCH),
            SWITCH_AFTER: MISPLACED_REVIEWS if self.is_native else math.inf,
        }

    def loops(self, explicit: Program) -> Loops:
        return Loops(explicit, lambda: self._stiff_program)

    @functools.cached_property
    def _stiff_program(self) -> Program | None:
        if not can_be_linearised(self.system):
            return None
        machine = replace(replace(self, is_stiff=True).machine, slots=self.machine.slots)
        try:
            program = compile_machine(
                machine, self.system.f.source, self.backend, self.runs >= MANY_RUNS
            )
        except InputError:  # "llvm" was asked for, and the linear systems are beyond it
            return None
        # SciPy's stiff solvers are quicker than this one on NumPy.
        return None if isinstance(program, NumpyProgram) else program

    def reported(self) -> dict[str, Any]:
        """In the caller's time."""
        flow, options, shown = self.system, self.options, self.settings
        shown["t0"] = flow.true_time(options.t0)
        shown["t_end"] = None if options.to_rest else flow.true_time(options.t_end)
        shown.pop("to_rest", None)
        return shown

    def check_start(self, given: Mapping[Expr, ArrayLike]) -> None:
        if any(np.abs(first).max(initial=0) >= HUGE for first in given.values()):
            raise InputError(f"a start beyond {HUGE:g} counts as diverged; rescale the variables")
        if self.system.singular and not self.options.t0 and np.any(given.get(v, 0)):
            raise InputError(
                f"{self.system.name} has infinite damping at t = 0, so it starts from rest; "
                "leave v0 out, or start later with t0"
            )

    @property
    def handover(self) -> Handover:
        return Handover(self.system, self.options, self.backend)

    def rest_seeker(self, table: Table) -> RestSeeker:
        return RestSeeker(self.system, self.options, self.is_native, table)

    def run(
        self, values: Mapping[Expr, ArrayLike], count: int, stop: StopFlag | None = None
    ) -> Outcomes:
        program, table = self.prepared(values, count)
        first = table.like(table.rows.copy())
        codes = self._finish(program, table, stop)
        if not self.options.to_rest and len(rows := np.flatnonzero(codes == Status.finished.code)):
            escaping = self._escaping(program, table.of(rows), first.of(rows), stop)
            codes[rows[escaping]] = Status.diverged.code
        outcomes = self.outcomes(table, np.maximum(table[TAKEN], 0), codes)
        return outcomes | {"t_final": self.system.true_time(table[t])}

    def _finish(self, program: Program, table: Table, stop: StopFlag | None) -> Codes:
        """Take every row to its end: in the lanes, or else by SciPy."""
        first, handover = table.rows.copy(), self.handover
        codes = self._in_lanes(program, table, stop)
        for row in np.flatnonzero(codes == UNSETTLED).tolist():
            if stop is not None and stop[0]:
                break
            if not handover.resumes(table, row):
                table.rows[row] = first[row]
            path = handover.path_from(table, row)
            handover.absorb(table, row, path, self.monitor)
            codes[row] = path.status.code
        return codes

    def _in_lanes(self, program: Program, table: Table, stop: StopFlag | None) -> Codes:
        if not self.in_lanes:
            return np.full(len(table.rows), UNSETTLED, np.int8)
        loops = self.loops(program)
        if self.options.to_rest:
            codes, _ = self.rest_seeker(table).follow(lambda part: loops.run(part, stop))
            return codes
        loops.run(table, stop)
        return settled_codes(table, self.options.gtol)

    def _escaping(self, program: Program, runs: Table, first: Table, stop: StopFlag | None) -> Mask:
        """Of runs that reached t_end: those whose copies go on growing geometrically."""
        elapsed = self.options.length
        last = Finish(runs[x], runs[rate_slot(x)], np.sqrt(runs[SLOPE]), runs[F_NOW], runs[F_BEST])
        escaping = seem_to_escape(self.system, system_values(first), last, elapsed)
        suspects, start = runs.of(escaping), first[x][escaping]

        def follow(rows: Indices) -> Array:
            later = suspects.of(rows)
            later.fill({T_END: later[t] + elapsed, TAKEN: -1, TRIED: 0, STEP: 0, HOPELESS: 0})
            codes = self._finish(program, later, stop)
            suspects.rows[rows] = later.rows
            return np.where(codes == Status.diverged.code, np.inf, lengths(later[x] - start[rows]))

        if escaping.any():
            escaping[escaping] = growth.grows_on(lengths(suspects[x] - start), follow)
        return escaping
