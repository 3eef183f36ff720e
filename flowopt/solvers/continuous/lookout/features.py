"""The places in a formula where something can hide between two samples."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flowopt.backends.lowering import Lowering
from flowopt.backends.machine import Layout
from flowopt.backends.oracle import Oracle
from flowopt.backends.tracing import Traced, entries, shaped
from flowopt.rules import Expr, cos, log, maximum, minimum, sin, t, value
from flowopt.rules.bounds import boundable
from flowopt.rules.expression import BINDERS, MATRIX, symbol, walk
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import degree, operations, symbols
from flowopt.systems.spec import AFTER_START, FlowSpec

RISE = 2  # a peak is hidden if it stands e² times above both ends of a step
FALL = 8  # or e⁸ above one: the other end may be where a factor vanishes, as in t exp(−t)
SHORTEST = 1e-14  # of the time; no solver can take a shorter step
JITTER = 10  # tolerances; a state that moves less is still, or one at rest on a kink would alarm
LOOSEST = 1e-10  # rtol for that; a looser one is no leave to pass a narrow feature unseen
_UNDERFLOW = 750  # exp(−750) is 0, so nothing hides further out
_TINY = 1e-300  # keeps a logarithm finite at a zero
_STEEP_POWER = 16  # up to here a power, as of cos(t), is too broad to step over
_LARGEST_MATRIX = 30  # variables up to which a matrix is spelled out by entries


@dataclass(frozen=True)
class Features:
    """Scalars in the parameters and `coordinates`: t, then the entries of the states."""

    coordinates: tuple[Expr, ...]
    peaks: tuple[Expr, ...]  # each the logarithm of something that may grow large only briefly
    switches: tuple[Expr, ...]  # where one changes sign, the formula changes branch

    def __len__(self) -> int:
        return len(self.peaks) + len(self.switches)

    @functools.cached_property
    def tangled(self) -> tuple[bool, ...]:
        """For each switch, whether it is smooth and mentions the coordinates more than once.

        Intervals are far too wide for such a one, as for x − y while both move. It is enclosed
        by the control points of a polynomial through its values instead, plus the misfit.
        """
        mentions, rough = dict.fromkeys(self.coordinates, 1), set[Expr]()
        for expr in walk(self.switches, mentions.__contains__):
            mentions[expr] = min(sum(mentions[arg] for arg in expr.args), 2)
            if mentions[expr] and (_switches(expr) or not rough.isdisjoint(expr.args)):
                rough.add(expr)
        return tuple(mentions[switch] > 1 and switch not in rough for switch in self.switches)


def of_field(flow: FlowSpec) -> Features:
    return _features(tuple(flow.rule.values()), flow.states, flow.f.source, as_switches=False)


def of_conditions(flow: FlowSpec, conditions: Sequence[Expr]) -> Features:
    """The switches are the scalars themselves, and the peaks are those within them."""
    return _features(tuple(conditions), flow.states, flow.f.source, as_switches=True)


@functools.lru_cache(maxsize=32)
def _features(
    roots: tuple[Expr, ...], states: tuple[Expr, ...], f: Oracle, as_switches: bool
) -> Features:
    peaks, switches = _search(roots, [t, *states])
    graph = f.graph
    in_f = graph is not None and any(_search([graph.value], graph.variables))
    if not (peaks or switches or in_f or as_switches):
        return Features((), (), ())
    columns, spread = by_entries(states, f.n)
    lowering = Lowering(f, spread)

    def scalars(exprs: Iterable[Expr]) -> list[Expr]:
        plain = [expr for expr in exprs if has_entries(expr, f)]
        return [entry for lowered in lowering(plain) for entry in entries(lowered)]

    # The derivatives of f have their features where its value has them.
    terms = [term_parts(expr) for expr in walk(roots) if expr.op == "f" and in_f]
    values = scalars(dict.fromkeys(value(at, **fixed) for _, at, _, fixed in terms))
    more_peaks, more_switches = _search(values, [t, *columns])
    peaks = scalars(peaks) + more_peaks
    switches = scalars(roots) if as_switches else _distinct(scalars(switches) + more_switches)
    return Features(
        (t, *columns), tuple(boundable([*dict.fromkeys(peaks)])), tuple(boundable(switches))
    )


def by_entries(states: Sequence[Expr], n: int) -> tuple[list[Expr], dict[Expr, Traced]]:
    """A symbol for each entry of the states, and each state in terms of those."""
    layout = Layout(states, n)
    columns = [symbol("coordinate", str(i)) for i in range(layout.width)]
    spread = {
        state: shaped(columns[place], shape) if isinstance(place, slice) else columns[place]
        for state, place, shape in zip(states, layout.places, layout.shapes, strict=True)
    }
    return columns, spread


def has_entries(expr: Expr, f: Oracle) -> bool:
    """Whether it is a plain formula in the entries of the states, of a modest size."""
    return not expr.loose and not any(
        part.op in BINDERS
        or part.op == "solve"
        or (part.op == "f" and f.graph is None)
        or (part.rank == MATRIX and f.n > _LARGEST_MATRIX)
        for part in walk([expr])
    )


def _distinct(switches: Iterable[Expr]) -> list[Expr]:
    """One of each pair such as a − b and b − a."""
    kept: dict[frozenset[Expr], Expr] = {}
    for switch in switches:
        switch = switch.args[0] if switch.op == "neg" else switch
        terms = switch.args if switch.op == "add" else (switch,)
        if frozenset(-term for term in terms) not in kept:
            kept[frozenset(terms)] = switch
    return [*kept.values()]


def _search(roots: Sequence[Expr], variables: Iterable[Expr]) -> tuple[list[Expr], list[Expr]]:
    moving, peaks, switches = set(variables), [], []
    for expr in walk(roots):
        if moving.isdisjoint(expr.args):
            continue
        moving.add(expr)
        if expr.op == "pow" and expr.args[1] in moving:
            peaks += _exponential(expr.args[1] * _log_size(expr.args[0]))
        elif expr.op != "div" or expr.args[1] in moving:
            peaks += _peaks(expr)
        switches += _switches(expr)
    return peaks, switches


def _switches(expr: Expr) -> list[Expr]:
    match expr.op:
        case "abs" | "sign" | "atan2":
            return [expr.args[0]]
        case "max" | "min" | "lt" | "le" if expr is not AFTER_START:
            return [expr.args[0] - expr.args[1]]
        case "floor":
            return [sin(math.pi * expr.args[0])]
    return []


def _peaks(expr: Expr) -> list[Expr]:
    """sin and cos have none: samples cannot miss a wave, and error control does the rest."""
    u = expr.args[0]
    match expr.op:
        case "exp" | "expm1":
            return _exponential(u)
        case "tanh" | "sigmoid" | "sinh" | "cosh":
            return [_near_zero(u)]
        case "logaddexp":
            return [_near_zero(u - expr.args[1])]
        case "erf" | "erfc":
            return [_near_zero(u**2)]
        case "atan" | "asinh" | "sinc":
            return [-log(1 + u**2)]
        case "div":
            return _pole(expr.args[1])
        case "log" | "sqrt":
            return _pole(u)
        case "log1p":
            return _pole(1 + u)
        case "tan":
            return _pole(cos(u))
        case "asin" | "acos" | "atanh" | "acosh":
            return _pole(1 - u**2)
        case "atan2":
            return _pole(u**2 + expr.args[1] ** 2)
        case "pow":
            return _power(u, expr.args[1])
    return []


def _power(base: Expr, exponent: Expr) -> list[Expr]:
    steep = [maximum(exponent * _log_size(base), -_UNDERFLOW)]
    if exponent.op != "const":
        return steep
    if exponent.data > _STEEP_POWER or exponent.data < -1:
        return steep if exponent.data > 0 or _pole(base) else []
    is_polynomial = isinstance(exponent.data, int) and exponent.data > 0
    return [] if is_polynomial else _pole(base)


def _exponential(u: Expr) -> list[Expr]:
    """It is largest where u is, and takes over from the terms beside it where u is near 0."""
    return [minimum(maximum(u, -_UNDERFLOW), _UNDERFLOW), _near_zero(u)]


def _near_zero(u: Expr) -> Expr:
    return -minimum(abs(u), _UNDERFLOW)


def _log_size(u: Expr) -> Expr:
    return log(abs(u) + _TINY)


def _pole(u: Expr) -> list[Expr]:
    """None for a damping such as 3/t, nor for a division by ‖∇f‖, which only sets the pace."""
    in_states = symbols([u], "state") or symbols([u], "coordinate")
    is_clock = not in_states and degree([u], [t]) == 1
    return [] if is_clock or "f" in operations([u]) else [-_log_size(u)]
