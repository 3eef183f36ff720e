"""The result of one run.

A plain member of `Trajectory` is public for good, so the functions at the end of this file give
the other packages what else a run holds.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import singledispatch
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowopt.accepts import FilePath
from flowopt.arrays import Array, check_fits, finite_array, show
from flowopt.backends.machine import Layout
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError, choose
from flowopt.faces import spec_of
from flowopt.results import storage
from flowopt.results.columns import Column, entry_names, labelled, optional, write_csv
from flowopt.rules.expression import Expr, walk
from flowopt.rules.language import k, t, x
from flowopt.systems import showing
from flowopt.systems.spec import AlgorithmSpec, SystemSpec
from flowopt.systems.system import System
from flowopt.tables import html_table, text_table

if TYPE_CHECKING:
    import pandas

DenseOutput = Callable[[Array], Array]  # times → a row of all the states for each
PointKind = Literal["", "minimum", "saddle", "maximum", "undetermined"]

_TIME_ROUND_OFF = 1e-12  # relative: a time that misses the run's span by this counts as its end
_MOST_VARIABLES_SPELLED = 100  # the formula of more would outweigh the rest of the settings

# A system as text, which takes longer to write than a short run takes.
_TEXTS: weakref.WeakKeyDictionary[SystemSpec, tuple[str, str]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory:
    """Samples of one run of `simulate` or `iterate`. Row 0 is the start, and every row is finite.

    Attributes
    ----------
    t, x, f : ndarray
        The time, the position and the objective at each sample. `x` has a column for each variable.
    v : ndarray or None
        The velocity, or what stands for it.
    k : ndarray or None
        The step number of each sample; None for a flow.
    states : mapping
        The samples of every state but x, by name.
    status : Status
        How the run ended, which `message` says in words.
    kind : str
        If it converged: "minimum", "saddle", "maximum" or "undetermined". Otherwise "".
    nit : int
        Updates of an algorithm, or steps of the integrator.
    x_best, f_best : ndarray, float
        The lowest point seen, whether or not it was saved as a sample.
    names : tuple of str
        Of the variables.
    t_events, t_restarts : tuple of ndarray, ndarray
        When each of the events given happened, and when the flow restarted.
    settings : mapping
        What made the run.
    system : Flow, Algorithm or None
        None if the run was loaded without it.

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.gradient("x^2/2"), 1, t_end=2)
    >>> run.status, round(float(run(1)[0]), 4)
    ('finished', 0.3679)
    """

    t: Array
    x: Array
    f: Array
    status: Status
    message: str
    nit: int
    x_best: Array
    f_best: float
    names: tuple[str, ...]
    kind: PointKind = ""
    v: Array | None = None
    k: NDArray[np.int64] | None = None
    states: Mapping[str, Array] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    system: System | None = None
    t_events: tuple[Array, ...] = ()
    t_restarts: Array = field(default_factory=lambda: np.empty(0))
    _dense: DenseOutput | None = None

    _FORMAT: ClassVar[storage.RunFormat] = storage.TRAJECTORY

    @property
    def success(self) -> bool:
        """Whether the run converged, finished or met an event."""
        return self.status.success

    @property
    def x_final(self) -> Array:
        """The last position."""
        return np.array(self.x[-1])

    @property
    def f_final(self) -> float:
        """The objective at the last position."""
        return float(self.f[-1])

    @property
    def p(self) -> Array | None:
        """The costate of a Hamiltonian system."""
        return self.states.get("p")

    def at(self, times: ArrayLike, state: str = "x") -> Array:
        """A state of a flow between the samples, from the integrator's dense output.

        Parameters
        ----------
        times : float or array_like
            Within the run. The result has their shape, followed by that of the state.
        state : str
            The state's name, such as "x" or "v".
        """
        if self._dense is None or self.system is None:
            raise InputError(
                "only a simulated flow has values between its samples, and a file keeps none"
            )
        states = system_of(self).states
        check_fits("the states at these times", times, len(self.names) * len(states))
        wanted = finite_array("times", times)
        first, last = sorted([self.settings["t0"], self.settings["t_reached"]])
        slack = _TIME_ROUND_OFF * max(abs(first), abs(last))
        if wanted.size and not first - slack <= wanted.min() <= wanted.max() <= last + slack:
            raise InputError(f"the run covers the times from {first:g} to {last:g} only")
        rows = self._dense(np.clip(wanted.ravel(), first, last))
        parts = Layout(states, len(self.names)).split(rows)
        by_name = {each.data[1]: part for each, part in zip(states, parts, strict=True)}
        found = choose("state", state, by_name)
        return np.asarray(found).reshape(wanted.shape + found.shape[1:])

    def __call__(self, times: ArrayLike) -> Array:
        """The position at any times within the run of a flow."""
        return self.at(times)

    def evaluate(self, expr: Expr) -> Array:
        """A rule at every sample.

        Parameters
        ----------
        expr : Expr
            In the states, t and k, such as `norm(grad(x))` of `flowopt.rules`.
        """
        return system_of(self).evaluate([expr], symbol_values(self), len(self.t))[0]

    def save(self, path: FilePath) -> None:
        """Write an .npz file with the settings that made the run, for `flowopt.load`.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        """
        held = self._FORMAT
        events = {str(number): times for number, times in enumerate(self.t_events)}
        arrays = {name: getattr(self, name) for name in (*held.arrays, *held.numbers)}
        arrays |= storage.prefixed("state", self.states) | storage.prefixed("event", events)
        facts = {name: getattr(self, name) for name in held.facts} | {"point_kind": self.kind}
        storage.write(path, held.kind, facts, arrays)

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each sample, with every digit.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        """
        write_csv(path, self._table())

    def to_pandas(self) -> pandas.DataFrame:
        """A DataFrame with a row for each sample."""
        return optional("pandas").DataFrame(self._table())

    def _table(self) -> dict[str, Column]:
        columns: list[tuple[str, Column]] = [] if self.k is None else [("k", self.k)]
        columns += [("t", self.t), *zip(self.names, self.x.T, strict=True), ("f", self.f)]
        for state, rows in other_columns(self).items():
            if rows.ndim == 1:
                columns.append((state, rows))
            else:
                names = [f"{state}_{entry}" for entry in entry_names(self.names, rows.ndim - 1)]
                columns += zip(names, rows.reshape(len(rows), -1).T, strict=True)
        return labelled(*columns)

    def _summary(self) -> list[tuple[str, str]]:
        samples = "1 sample" if len(self.t) == 1 else f"{len(self.t)} samples"
        kind = [("kind", self.kind)] if self.kind else []
        return [
            ("status", f"{self.status}: {self.message}"),
            *kind,
            ("steps", f"{self.nit}, to t = {self.t[-1]:g}, with {samples}"),
            ("x_final", show(self.x[-1])),
            ("f_final", f"{self.f_final:.6g}"),
            ("f_best", f"{self.f_best:.6g}"),
        ]

    def __str__(self) -> str:
        return text_table(str(self.settings.get("system", "run")), self._summary())

    def _repr_html_(self) -> str:
        return html_table(str(self.settings.get("system", "run")), self._summary())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}: {self.nit} steps to {show(self.x[-1])}>"


def system_of(run: Trajectory) -> SystemSpec:
    """What made the run. One that was loaded without it is refused."""
    if run.system is None:
        raise InputError(
            "this run does not have the flow or algorithm that made it; pass it to load"
        )
    return spec_of(run.system)


def dense_output(run: Trajectory) -> DenseOutput | None:
    """None unless the run is of a flow, and was not read from a file."""
    return run._dense  # noqa: SLF001


def solver_times(run: Trajectory) -> Array | None:
    """The ends of the solver's own steps, if the dense output of a forward run has them."""
    return getattr(dense_output(run), "times", None)


def since_restart(run: Trajectory, times: Array) -> Array:
    """What t stands for in the rule at these times: the time since the last restart."""
    origins = np.append(0, run.t_restarts)
    return np.asarray(times - origins[np.searchsorted(run.t_restarts, times, "right")])


def symbol_values(run: Trajectory) -> dict[Expr, ArrayLike]:
    """Each symbol that a rule may use, at every sample."""
    system = system_of(run)
    values: dict[Expr, ArrayLike] = {
        state: run.states[state.data[1]] for state in system.states[1:]
    }
    values |= {x: run.x, t: since_restart(run, run.t)}
    if run.k is not None and isinstance(system, AlgorithmSpec):
        values |= {k: run.k, system.step: run.settings["step"]}
    return values


@singledispatch
def other_columns(run: Trajectory) -> dict[str, Array]:
    """What a table or a picture can show besides x and f, with a row for each sample."""
    columns = dict(run.states)
    if run.v is not None:
        columns["v"] = run.v
    return columns


def described(system: SystemSpec) -> dict[str, Any]:
    """The settings that say which system a result came from."""
    f = system.f
    if system not in _TEXTS:
        is_short = f.n <= _MOST_VARIABLES_SPELLED
        objective = str(f) if is_short else f"{f.name or 'f'} in {f.n} variables"
        _TEXTS[system] = showing.text(system), objective
    rule, objective = _TEXTS[system]
    arrays = (term.data for term in walk(system.rule.values()) if term.op == "array")
    return {
        "system": system.name,
        "rule": rule,
        "parameters": dict(system.parameters),
        "arrays": {name: np.array(entries).tolist() for name, entries in arrays},
        "objective": objective,
        "objective_parameters": dict(f.parameters),
        **({} if system.penalty is None else {"penalty": str(system.penalty)}),
        **({"maximize": list(system.maximize)} if system.maximize else {}),
    }
