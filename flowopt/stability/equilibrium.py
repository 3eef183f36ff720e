"""The points of a box where a system stands still."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flowopt.arrays import Array, show
from flowopt.errors import InputError, whole
from flowopt.objectives.objective import Objective, box
from flowopt.rules.language import grad, k, t, x
from flowopt.rules.rewriting import depends
from flowopt.stability.equations import Equations
from flowopt.stability.linearization import growth, spelled
from flowopt.stability.local import Local, as_system, checked_step
from flowopt.stability.search import Search
from flowopt.tables import Facts, html_table, text_table

_MOST_UNKNOWNS, _CLOCKS = 50, (t, k)


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A point `x` where a system stands still, with every `state` by name.

    `eigenvectors` are the columns, in the order of `eigenvalues`. `type` is "stable node",
    "unstable node", "stable focus", "unstable focus", "saddle", "centre" or "degenerate". `stable`
    is None where the linearisation does not decide. `kind` is what the point is for f: "minimum",
    "maximum", "saddle" or None. A point that is not `isolated` is a sample of a curve or surface.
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
    f, size, local = system._f, checked_step(system, step), Local(system, t, k)
    if domain is None and f.domain is None:
        raise InputError("the objective has no domain; give one, such as domain=(-5, 5)")
    limits = box("domain", f.domain if domain is None else domain, f.names)
    if sum(f.n**s.rank for s in system._states) > _MOST_UNKNOWNS:
        raise InputError(
            f"a search takes at most {_MOST_UNKNOWNS} unknowns; use linearize at the end of a run"
        )
    if local.late and depends([local.rest.residual] if local.resting else local.changes, _CLOCKS):
        raise InputError(f"the equilibria of {system.name} may move with time; give t= or k=")
    count = None if starts is None else whole("starts", starts, 1)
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
    kinds = _kinds(local, rows[:, : f.n], singular, search.gaps(rows)[:, : f.n])
    found = Equilibria()
    found.cut_short = bool(search.cut_short)
    for i, row in enumerate(full):
        state = {s.data[1]: c[()] for s, c in equations.split(row, system._states).items()}
        spectrum = _spectrum(jacobians[i], system._kind == "flow", singular[i])
        found.append(Equilibrium(row[: f.n].copy(), state, *spectrum, kinds[i], bool(isolated[i])))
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
        return values, vectors, "centre" if centre else name, False if rising.any() else None
    if rising.any() and falling.any():
        return values, vectors, "saddle", False
    name = f"{'unstable' if rising.any() else 'stable'} {'focus' if turning.any() else 'node'}"
    return values, vectors, name, not rising.any()


def _kinds(local: Local, places: Array, singular: Any, gaps: Array) -> list[str | None]:
    """What each point is for f: by the Hessian, or where that is singular by f around it."""
    if local.rest.residual is not grad(x):
        return [None] * len(places)
    hessians, slopes = local.residual.jacobians(places), local.residual.values(places)
    kinds: list[str | None] = []
    for at, hessian, slope, flat, gap in zip(places, hessians, slopes, singular, gaps, strict=True):
        steepness = np.abs(hessian).max() * gap.max()
        if not np.isfinite(steepness) or np.abs(slope).max() > 1e-3 * steepness + 1e-12:
            kinds.append(None)
            continue
        signs, axes = np.linalg.eigh(hessian)
        if flat:
            signs = _rises(local.system._f, at, axes, 10 * gap)
        up, down = (signs > 0).any(), (signs < 0).any()
        kinds.append("saddle" if up and down else "minimum" if up else "maximum" if down else None)
    return kinds


def _rises(f: Objective, at: Array, axes: Array, gap: Array) -> Array:
    ways = np.vstack([axes.T, np.random.default_rng(0).normal(size=(32, f.n))])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    rises = f._values(at + gap.min() * np.vstack([ways, -ways])) - f(at)
    noise = 1e-15 * abs(f(at)) + 1e-12 * np.abs(np.nan_to_num(rises)).max()
    return np.asarray(rises[np.abs(rises) > noise])
