"""The points of a box where a system stands still."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flowopt.arrays import Array, show
from flowopt.errors import InputError, whole
from flowopt.objectives.spec import box
from flowopt.rules.language import grad, k, t, x
from flowopt.rules.rewriting import depends
from flowopt.stability.centres import Centres
from flowopt.stability.equations import Equations
from flowopt.stability.kinds import kinds_of_points
from flowopt.stability.linearization import growth, spelled
from flowopt.stability.local import Local, as_system, checked_step
from flowopt.stability.search import Search
from flowopt.systems.flow import Flow
from flowopt.tables import Facts, html_table, text_table

_MOST_UNKNOWNS, _CLOCKS = 50, (t, k)
_ROOT_ERROR = 1e-4  # of a gap of the search, which takes roots so near for the same
_MOST_STARTS, _MOST_ENTRIES = 10**6, 25 * 10**6  # the latter of all their Jacobians together


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A point `x` where a system stands still, with every `state` by name.

    `eigenvectors` are the columns, in the order of `eigenvalues`. `type` is "stable node",
    "unstable node", "stable focus", "unstable focus", "saddle", "centre", "linear centre" (one of
    the linearisation, around which the system itself may spiral), "degenerate" or "kink" (there is
    no linearisation, and the eigenvalues are NaN). `stable` is None where the linearisation does
    not decide. `kind` is what the point is for f: "minimum", "maximum", "saddle", or None if it is
    not shown to be any. A point that is not `isolated` is a sample of a curve or surface.
    """

    x: Array
    state: dict[str, Any]
    eigenvalues: Any
    eigenvectors: Any
    type: str
    stable: bool | None
    kind: str | None
    isolated: bool

    def _description(self) -> str:
        words = [self.type, *[f"{self.kind} of f"] * bool(self.kind)]
        return ", ".join(words + ["not isolated"] * (not self.isolated))

    def __repr__(self) -> str:
        return f"<Equilibrium {show(self.x)}: {self._description()}>"

    def _repr_html_(self) -> str:
        facts = [("type", self._description()), ("eigenvalues", spelled(self.eigenvalues))]
        return html_table(f"equilibrium at {show(self.x)}", facts)


class Equilibria(list[Equilibrium]):
    """A list, in the order of x, that prints as a table."""

    cut_short = False  # whether the search was still finding new points when it stopped

    def _table(self) -> tuple[str, Facts]:
        width = max([len("type"), *(len(e._description()) for e in self)]) + 2
        rows = [(show(e.x), e._description().ljust(width) + spelled(e.eigenvalues)) for e in self]
        heading = f"{len(self)} found by a search, which is no proof that there are no more"
        if self.cut_short:
            heading = f"{len(self)} found, and probably not all; narrow the domain, or give starts="
        return heading, [("x", "type".ljust(width) + "eigenvalues"), *rows]

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def equilibria(
    system: Any,
    domain: Any = None,
    *,
    step: float | None = None,
    t: Any = None,
    k: Any = None,
    starts: int | None = None,
    seed: int = 0,
) -> Equilibria:
    """The equilibria of a flow, or the fixed points of an algorithm, whose x is in a box.

    `domain` is a (low, high) pair for each variable or one for all, by default the objective's.
    An objective stands for its gradient flow. A rule that changes with time is taken at `t` or
    `k`, or else in the limit of large ones. Newton's method runs from `starts` random points, or
    from more and more until they bring nothing new. That is no proof that all were found.
    """
    system = as_system("equilibria", system)
    f, size, local = system.f, checked_step(system, step), Local(system, t, k)
    if domain is None and f.domain is None:
        raise InputError("the objective has no domain; give one, such as domain=(-5, 5)")
    limits = box("domain", f.domain if domain is None else domain, f.names)
    if (unknowns := sum(f.n**s.rank for s in system.states)) > _MOST_UNKNOWNS:
        raise InputError(
            f"a search takes at most {_MOST_UNKNOWNS} unknowns; use linearize at the end of a run"
        )
    if local.late and depends([local.rest.residual] if local.resting else local.changes, _CLOCKS):
        raise InputError(f"the equilibria of {system.name} may move with time; give t= or k=")
    count = None if starts is None else whole("starts", starts, 1)
    if count and count > (most := min(_MOST_STARTS, _MOST_ENTRIES // unknowns**2)):
        raise InputError(
            f"starts is {count:,}, beyond the limit of {most:,} for this system; "
            "search parts of the domain in turn"
        )
    random = np.random.default_rng(whole("seed", seed))
    rows = f.minima
    if local.resting:
        equations = Equations(system, [local.rest.residual], [x], local.given(size), backend="auto")
        search = Search(equations, limits, lambda places: places)
        rows, singular, isolated = search.run(random, count, rows)
    if not local.resting or local.has_other_fixed_points:
        local.resting, equations = False, local.balance(size, "auto")
        search = Search(equations, limits, lambda places: local.first_states(places, size))
        rows, singular, isolated = search.run(random, count, rows)
    assert rows is not None
    if not len(rows):
        return Equilibria()

    jacobians = local.in_the_limit(lambda: local.jacobians(rows, size))
    full = local.first_states(rows, size) if local.resting else rows
    kinds = _kinds(local, rows[:, : f.n], search.gaps(rows)[:, : f.n])
    kinks = local.kinks(rows, size)
    centres = Centres(system) if isinstance(system, Flow) else None
    found = Equilibria()
    found.cut_short = bool(search.cut_short)
    for i, row in enumerate(full):
        state = {s.data[1]: c[()] for s, c in equations.split(row, system.states).items()}
        jacobian = np.full_like(jacobians[i], np.nan) if kinks[i] else jacobians[i]
        values, vectors, name, stable = _spectrum(jacobian, system.kind == "flow", singular[i])
        if kinks[i]:
            name = "kink"
        elif name == "linear centre" and centres and centres.holds_at(row):
            name = "centre"
        place, alone = row[: f.n].copy(), bool(isolated[i])
        found.append(Equilibrium(place, state, values, vectors, name, stable, kinds[i], alone))
    return found


def _spectrum(jacobian: Array, is_flow: bool, singular: bool) -> tuple[Any, Any, str, bool | None]:
    if not np.isfinite(jacobian).all():
        return np.full(len(jacobian), np.nan), np.full_like(jacobian, np.nan), "degenerate", None
    values, vectors = np.linalg.eig(jacobian)
    order = np.argsort(-growth(values, is_flow), kind="stable")
    values, vectors = values[order], vectors[:, order]
    rates, scale = growth(values, is_flow), np.abs(values).max()
    noise = 1e-13 * scale
    if (
        singular
    ):  # the point is known to few digits, and so is the eigenvalue that is really neutral
        noise = max(noise, 2 * np.abs(values - (not is_flow)).min())
    rising, falling = rates > noise, rates < -noise
    turning = np.abs(values.imag) > 1e-7 * np.abs(values)
    if singular or not (rising | falling).all():
        centre = not singular and turning.all() and not (rising | falling).any()
        name = "saddle" if not singular and rising.any() and falling.any() else "degenerate"
        return values, vectors, "linear centre" if centre else name, False if rising.any() else None
    if rising.any() and falling.any():
        return values, vectors, "saddle", False
    name = f"{'unstable' if rising.any() else 'stable'} {'focus' if turning.any() else 'node'}"
    return values, vectors, name, not rising.any()


def _kinds(local: Local, places: Array, gaps: Array) -> list[str | None]:
    """What each point is for f. A scheme may add fixed points that are nothing for f."""
    if local.rest.residual is not grad(x):
        return [None] * len(places)
    kinds = kinds_of_points(local.system.f, places, uncertainty=_ROOT_ERROR * gaps)
    return [None if kind == "undetermined" else str(kind) for kind in kinds]
