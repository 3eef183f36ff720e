"""Reading and checking what a caller passed to `prove` or `derivative`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from flowopt.arrays import point
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import candidate, change, refuse_step_number
from flowopt.lyapunov.oracles import kind_of
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.ranges import FROM_ZERO, Range
from flowopt.lyapunov.proving.region import Where, read_region
from flowopt.lyapunov.proving.rest import find_star
from flowopt.lyapunov.proving.restrictions import overlap
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.stated import Constant, Stated, order_of_bounds
from flowopt.lyapunov.proving.values import Given as Given
from flowopt.lyapunov.proving.values import Step as Step
from flowopt.lyapunov.proving.values import Values, claim_words, names_in, read_scalar, with_unset
from flowopt.lyapunov.proving.written import Written
from flowopt.rules import Expr, k, scalar, t, text
from flowopt.rules.expression import TRUE
from flowopt.rules.rewriting import depends, substitute, symbols
from flowopt.systems.spec import AFTER_START, AlgorithmSpec, SystemSpec

if TYPE_CHECKING:
    from flowopt.accepts import Candidate, Point


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What `prove` takes beyond the arguments of `derivative`, as yet unread."""

    stated: Stated = field(default_factory=Stated)
    where: Where | None = None
    rate: Constant | None = None
    factor: Constant | None = None
    default_step: float | None = None  # for a claim that says nothing of the step


def read_setting(
    system: SystemSpec,
    V: Candidate | None,
    step: Step,
    x_star: Point | None,
    parameters: Mapping[str, Given] | None,
) -> Setting:
    return read_claim(system, V, step, x_star, parameters, Claim())[0]


def read_claim(
    system: SystemSpec,
    V: Candidate | None,
    step: Step,
    x_star: Point | None,
    parameters: Mapping[str, Given] | None,
    claim: Claim,
) -> tuple[Setting, FunctionClass]:
    known = Values()
    system = known.read_parameters(system, {} if parameters is None else parameters)
    system = known.name_constants(system, claim.stated, parameters or {})
    V = read_scalar(system, "V", V) if isinstance(V, str) else candidate(system, V)
    used = [leaf.data[1] for leaf in symbols([V], "setting")]
    system = with_unset(system, [name for name in used if name not in system.parameters])
    if stray := set(symbols([V], "state")).difference(system.rule):
        raise InputError(f"V uses {stray.pop()}, which is no state of {system.name}")
    rate, decay = _rate(system, V), _decay(system, claim)
    region = read_region(claim.where, claim_words(system))
    for inequality in region:
        refuse_step_number(system, inequality)
    constants = claim.stated.constants()
    kept = {*map(str, parameters or {}), *constants}.union(*map(names_in, constants.values()))
    system = known.free_parameters(system, region, kept)
    stated = claim.stated.function_class(partial(known.constant, system), kind_of(system))
    if isinstance(system, AlgorithmSpec):
        is_open = step is None and not depends(region, [system.step])
        region += known.read_step(system, claim.default_step if is_open else step)
    elif step is not None:
        raise InputError("a flow has no step; discretize it, or leave out step")
    region = known.read_region(system, [*region, *order_of_bounds(stated)])
    clocks = _clocks(system)
    free_ranges = known.ranges | dict.fromkeys(clocks, FROM_ZERO)
    restricted = {
        word: overlap(text(word), span, free_ranges.get(word, Range()))
        for word, span in known.restrictions.items()
    }
    if x_star is not None and system.objective is None:
        raise InputError("x_star needs a concrete objective")
    setting = Setting(
        system=system,
        V=V,
        rate=rate,
        time=_time(system),
        clocks=clocks,
        numbers=known.numbers,
        ranges=free_ranges | restricted,
        restrictions=known.restrictions,
        free_ranges=free_ranges,
        region=region,
        decay=decay,
        given_star=None if x_star is None else point("x_star", x_star, system.f.names),
        find_star=find_star,
        written=Written(system),
    )
    return setting, stated


def _decay(system: SystemSpec, claim: Claim) -> Expr | None:
    if isinstance(system, AlgorithmSpec):
        if claim.rate is not None:
            raise InputError("rate is for a flow; give an algorithm factor=, for V⁺ ≤ factor V")
        return None if claim.factor is None else read_scalar(system, "factor", claim.factor)
    if claim.factor is not None:
        raise InputError("factor is for an algorithm; give a flow rate=, for dV/dt ≤ −rate V")
    if claim.rate is None:
        return None
    rate = read_scalar(system, "rate", claim.rate)
    refuse_step_number(system, rate)
    return rate


def _rate(system: SystemSpec, V: Expr) -> Expr:
    if not isinstance(system, AlgorithmSpec):
        return substitute(change(system, V), {AFTER_START: TRUE})
    if system.clock is None:
        return change(system, V)
    by_clock = {t: system.clock}
    return substitute(change(system, substitute(V, by_clock)), by_clock)


def _time(system: SystemSpec) -> Expr:
    if not isinstance(system, AlgorithmSpec):
        return t
    return k * system.time_step if system.clock is None else system.clock


def _clocks(system: SystemSpec) -> list[Expr]:
    if not isinstance(system, AlgorithmSpec):
        return []
    clocks = [] if system.clock is None else [system.clock]
    restarts = system.flow is not None and system.flow.restart is not None
    since_restart = scalar("tau")  # only a flow that changes with t needs it
    if restarts and since_restart in system.rule:
        clocks.append(since_restart)
    return clocks
