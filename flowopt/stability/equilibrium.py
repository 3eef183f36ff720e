"""The points of a box where a system stands still."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from flowopt.arrays import Array, show
from flowopt.errors import InputError, whole
from flowopt.objectives.spec import box
from flowopt.rules import language
from flowopt.rules.language import grad, x
from flowopt.rules.rewriting import depends
from flowopt.stability.arguments import as_system, checked_moment, checked_step
from flowopt.stability.centres import Centres
from flowopt.stability.equations import Equations, split
from flowopt.stability.kinds import kinds_of_points
from flowopt.stability.local import Local
from flowopt.stability.search import SAME, Search, Zeros
from flowopt.stability.spectra import EquilibriumType, Spectral, portrait, spelled, without_jacobian
from flowopt.systems.spec import FlowSpec
from flowopt.tables import Facts, html_table, text_table

if TYPE_CHECKING:
    from flowopt.accepts import Box, ObjectiveLike
    from flowopt.systems.system import System

EquilibriumKind: TypeAlias = Literal["minimum", "maximum", "saddle"]

_KINDS: dict[str, EquilibriumKind] = {kind: kind for kind in ("minimum", "maximum", "saddle")}
_MOST_UNKNOWNS = 50  # beyond this, random starts cover too little of a box
_MOST_STARTS, _MOST_ENTRIES = 10**6, 25 * 10**6  # the latter of all their Jacobians together


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A point where a system stands still.

    Attributes
    ----------
    x : ndarray
        The position.
    state : dict
        Every state, by name.
    eigenvalues : ndarray
        Those of the Jacobian, beginning with the slowest to decay.
    eigenvectors : ndarray
        As columns, in the same order.
    type : str
        "stable node", "unstable node", "stable focus", "unstable focus", "saddle", "centre",
        "linear centre" (one of the linearisation, around which the system itself may spiral),
        "degenerate" or "kink" (there is no linearisation, and the eigenvalues are NaN).
    stable : bool or None
        None where the linearisation does not decide.
    kind : str or None
        What the point is for f: "minimum", "maximum", "saddle", or None if it is not shown.
    isolated : bool
        False for a sample of a curve or surface of equilibria.

    Examples
    --------
    >>> import flowopt as fo
    >>> [point] = fo.stability.equilibria("x^2 - y^2", (-1, 1))
    >>> point.type, point.stable, point.kind
    ('saddle', False, 'saddle')
    """

    x: Array
    state: dict[str, Array]
    eigenvalues: Spectral
    eigenvectors: Spectral
    type: EquilibriumType
    stable: bool | None
    kind: EquilibriumKind | None
    isolated: bool

    def __repr__(self) -> str:
        return f"<Equilibrium {show(self.x)}: {_description(self)}>"

    def _repr_html_(self) -> str:
        facts = [("type", _description(self)), ("eigenvalues", spelled(self.eigenvalues))]
        return html_table(f"equilibrium at {show(self.x)}", facts)


def _description(point: Equilibrium) -> str:
    words: list[str] = [point.type]
    if point.kind:
        words.append(f"{point.kind} of f")
    if not point.isolated:
        words.append("not isolated")
    return ", ".join(words)


class Equilibria(list[Equilibrium]):
    """A list of equilibria, in the order of x, that prints as a table.

    Attributes
    ----------
    cut_short : bool
        Whether the search was still finding new points when it stopped.

    Examples
    --------
    >>> import flowopt as fo
    >>> found = fo.stability.equilibria("(x^2 - 1)^2", (-2, 2))
    >>> len(found), found.cut_short
    (3, False)
    """

    cut_short: bool = False

    def __init__(self, found: Iterable[Equilibrium] = (), cut_short: bool = False) -> None:
        super().__init__(found)
        self.cut_short = cut_short

    def _table(self) -> tuple[str, Facts]:
        width = max([len("type"), *(len(_description(point)) for point in self)]) + 2
        rows = [("x", "type".ljust(width) + "eigenvalues")]
        for point in self:
            facts = _description(point).ljust(width) + spelled(point.eigenvalues)
            rows.append((show(point.x), facts))
        heading = f"{len(self)} found by a search, which is no proof that there are no more"
        if self.cut_short:
            heading = f"{len(self)} found, and probably not all; narrow the domain, or give starts="
        return heading, rows

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def equilibria(
    system: System | ObjectiveLike,
    domain: Box | None = None,
    *,
    step: float | None = None,
    t: float | None = None,
    k: int | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> Equilibria:
    """The equilibria of a flow, or the fixed points of an algorithm, whose x is in a box.

    Newton's method runs from many random points. That is no proof that all were found.

    Parameters
    ----------
    system : Flow, Algorithm, Objective or formula
        An objective stands for its gradient flow.
    domain : array_like, optional
        A (low, high) pair for each variable, or one for all. By default the objective's.
    step : float, optional
        The step of an algorithm.
    t, k : float and int, optional
        The time or the step number at which a rule that changes with time is taken. By default
        the limit of large ones.
    starts : int, optional
        How many random points. By default more and more, until they bring nothing new.
    seed : int
        Of the random points.

    Returns
    -------
    Equilibria

    Examples
    --------
    >>> import flowopt as fo
    >>> [point.type for point in fo.stability.equilibria("(x^2 - 1)^2 + y^2", (-2, 2))]
    ['stable node', 'saddle', 'stable node']
    """
    spec = as_system("equilibria", system)
    f, size = spec.f, checked_step(spec, step)
    local = Local.of(spec, checked_moment(spec, t, k))
    domain = f.domain if domain is None else domain
    if domain is None:
        raise InputError("the objective has no domain; give one, such as domain=(-5, 5)")
    limits = box("domain", domain, f.names)
    count = _checked_starts(local, starts)
    random = np.random.default_rng(whole("seed", seed))
    local, _, zeros = _searched(local, limits, size, count, random)
    if not len(zeros.rows):
        return Equilibria()
    return Equilibria(_described(local, zeros, size, _kinds(local, zeros)), zeros.cut_short)


def with_curves(
    flow: FlowSpec, limits: Array, t: float | None, axes: Sequence[int], starts: int | None
) -> tuple[Equilibria, list[Equilibrium]]:
    """The equilibria of a flow, and for a picture many more of those that are not isolated.

    These are spread along the variables `axes`, and fewer if `starts` limits the search. What they
    are for f is not asked, since that is slow where the Hessian is singular.
    """
    local, step = Local.of(flow, checked_moment(flow, t, None)), checked_step(flow, None)
    limits, count = box("domain", limits, flow.f.names), _checked_starts(local, starts)
    local, search, zeros = _searched(local, limits, step, count, np.random.default_rng(0))
    if not len(zeros.rows):
        return Equilibria(), []
    found = Equilibria(_described(local, zeros, step, _kinds(local, zeros)), zeros.cut_short)
    traced = search.traced(zeros, axes, finest=starts or np.inf)
    count = len(traced.rows)
    return found, _described(local, traced, step, [None] * count) if count else []


def _checked_starts(local: Local, starts: int | None) -> int | None:
    """Refuses a search that is too large, or whose zeros do not stay in place."""
    system = local.system
    unknowns = sum(system.f.n**state.rank for state in system.states)
    if unknowns > _MOST_UNKNOWNS:
        raise InputError(
            f"a search takes at most {_MOST_UNKNOWNS} unknowns; use linearize at the end of a run"
        )
    vanishing = [local.rest.residual] if local.resting else local.changes
    if local.moment.late and depends(vanishing, [language.t, language.k]):
        raise InputError(f"the equilibria of {system.name} may move with time; give t= or k=")
    if starts is None:
        return None
    count, most = whole("starts", starts, 1), min(_MOST_STARTS, _MOST_ENTRIES // unknowns**2)
    if count > most:
        raise InputError(
            f"starts is {count:,}, beyond the limit of {most:,} for this system; "
            "search parts of the domain in turn"
        )
    return count


def _searched(
    local: Local, limits: Array, step: float, starts: int | None, random: np.random.Generator
) -> tuple[Local, Search, Zeros]:
    """The zeros, with the `Local` whose points they are: of x alone, or of every state."""
    system, known = local.system, local.system.f.minima
    if local.resting:
        residual = Equations(system, [local.rest.residual], [x], local.given(step), backend="auto")
        search = Search(residual, limits, lambda places: places)
        zeros = search.run(random, starts, known)
        if not local.has_other_fixed_points:
            return local, search, zeros
        known = zeros.rows
    search = Search(local.balance(step, "auto"), limits, lambda at: local.first_states(at, step))
    return local.in_every_state(), search, search.run(random, starts, known)


def _described(
    local: Local, zeros: Zeros, step: float, kinds: Sequence[EquilibriumKind | None]
) -> list[Equilibrium]:
    system, rows, n = local.system, zeros.rows, local.system.f.n
    jacobians = local.in_the_limit(lambda moment: local.jacobians(rows, step, moment))
    states = local.first_states(rows, step) if local.resting else rows
    kinks = local.kinks(rows, step)
    centres = Centres(system) if isinstance(system, FlowSpec) else None
    found = []
    for i, row in enumerate(states):
        if kinks[i]:
            linear = without_jacobian(len(jacobians[i]), "kink")
        else:
            linear = portrait(jacobians[i], local.is_flow, zeros.singular[i])
        is_centre = linear.type == "linear centre" and centres and centres.holds_at(row)
        point = Equilibrium(
            x=row[:n].copy(),
            state={s.data[1]: part[()] for s, part in split(row, system.states, n).items()},
            eigenvalues=linear.eigenvalues,
            eigenvectors=linear.eigenvectors,
            type="centre" if is_centre else linear.type,
            stable=linear.stable,
            kind=kinds[i],
            isolated=bool(zeros.isolated[i]),
        )
        found.append(point)
    return found


def _kinds(local: Local, zeros: Zeros) -> list[EquilibriumKind | None]:
    """What each point is for f. A scheme may add fixed points that are nothing for f."""
    if local.rest.residual is not grad(x):
        return [None] * len(zeros.rows)
    f = local.system.f
    kinds = kinds_of_points(f, zeros.rows[:, : f.n], uncertainty=SAME * zeros.gaps[:, : f.n])
    return [_KINDS.get(kind) for kind in kinds.tolist()]
