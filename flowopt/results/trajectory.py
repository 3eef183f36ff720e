"""The result of one run.

A plain member of `Trajectory` is public for good, so the functions at the end of this file give
the other packages what else a run holds.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any, ClassVar

import numpy as np

from flowopt.arrays import Array, check_fits, finite_array, show
from flowopt.backends.machine import Layout
from flowopt.diagnosis.kinds import KINDS
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError, choose
from flowopt.faces import spec_of
from flowopt.results import storage
from flowopt.rules.expression import Expr, walk
from flowopt.rules.language import k, t, x
from flowopt.systems import showing
from flowopt.systems.spec import AlgorithmSpec, SystemSpec
from flowopt.systems.system import System
from flowopt.tables import html_table, text_table

DenseOutput = Callable[[Array], Array]  # times → a row of all the states for each


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory:
    """Samples of one run. Row 0 is the start, and every row is finite."""

    t: Array
    x: Array  # samples × variables
    f: Array
    status: Status
    message: str
    nit: int  # updates of an algorithm, or steps of the integrator
    x_best: Array  # the lowest point seen, saved as a sample or not
    f_best: float
    names: tuple[str, ...]  # of the variables
    kind: str = ""  # if it converged: "minimum", "saddle", "maximum" or "undetermined"
    v: Array | None = None  # the velocity, or what stands for it
    k: Any = None  # the step number of each sample; None for a flow
    states: Mapping[str, Array] = field(default_factory=dict)  # all but x, by name
    settings: Mapping[str, Any] = field(default_factory=dict)  # what made the run
    system: System | None = None
    t_events: tuple[Array, ...] = ()  # for each event given, when it happened
    t_restarts: Array = field(default_factory=lambda: np.empty(0))
    _dense: DenseOutput | None = None

    # What a file holds.
    _KIND: ClassVar[str] = "trajectory"
    _ARRAYS: ClassVar[tuple[str, ...]] = ("t", "x", "f", "v", "k", "x_best", "t_restarts")
    _NUMBERS: ClassVar[tuple[str, ...]] = ("f_best",)  # not in JSON, which has no infinity
    _FACTS: ClassVar[tuple[str, ...]] = ("status", "message", "nit", "names", "settings")

    @property
    def success(self) -> bool:
        return self.status.success

    @property
    def x_final(self) -> Array:
        return np.array(self.x[-1])

    @property
    def f_final(self) -> float:
        return float(self.f[-1])

    @property
    def p(self) -> Array | None:
        """The costate of a Hamiltonian system."""
        return self.states.get("p")

    def at(self, times: Any, state: str = "x") -> Array:
        """A state of a flow between the samples, from the integrator's dense output."""
        if self._dense is None or self.system is None:
            raise InputError(
                "only a simulated flow has values between its samples, and a file keeps none"
            )
        check_fits("the states at these times", times, len(self.names) * len(self.system.rule))
        wanted = finite_array("times", times)
        first, last = sorted([self.settings["t0"], self.settings["t_reached"]])
        slack = 1e-12 * max(abs(first), abs(last))
        if wanted.size and not first - slack <= wanted.min() <= wanted.max() <= last + slack:
            raise InputError(f"the run covers the times from {first:g} to {last:g} only")
        states = system_of(self).states
        rows = self._dense(np.clip(wanted.ravel(), first, last))
        split = Layout(states, len(self.names)).split(rows)
        found = choose("state", state, {s.data[1]: a for s, a in zip(states, split, strict=True)})
        return np.asarray(found).reshape(wanted.shape + found.shape[1:])

    def __call__(self, times: Any) -> Array:
        """The position at any times within the run of a flow."""
        return self.at(times)

    def evaluate(self, expr: Expr) -> Array:
        """A rule in the states, t and k, at every sample."""
        return system_of(self).evaluate([expr], symbol_values(self), len(self.t))[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .npz with the settings that made it, for `flowopt.load`."""
        arrays = {name: getattr(self, name) for name in (*self._ARRAYS, *self._NUMBERS)}
        arrays |= storage.prefixed("state", self.states)
        arrays |= storage.prefixed("event", {str(i): at for i, at in enumerate(self.t_events)})
        facts = {name: getattr(self, name) for name in self._FACTS} | {"point_kind": self.kind}
        storage.write(path, self._KIND, facts, arrays)

    @classmethod
    def _restored(cls, header: dict[str, Any], arrays: dict[str, Any], system: Any) -> Trajectory:
        fields = {name: header[name] for name in cls._FACTS}
        fields |= {
            name: arrays.get(name) if name in ("v", "k") else arrays[name] for name in cls._ARRAYS
        }
        fields |= {name: float(arrays[name].item()) for name in cls._NUMBERS}
        fields |= {"settings": dict(header["settings"])}
        fields |= {"status": Status(header["status"]), "names": tuple(header["names"])}
        unrecorded = "undetermined" if fields["status"] == "converged" else ""
        fields["kind"] = KINDS[KINDS.index(header.get("point_kind", unrecorded))]
        events = tuple(storage.with_prefix("event", arrays).values())
        states = storage.with_prefix("state", arrays)
        rows, n = (len(fields["t"]),), (len(fields["names"]),)
        storage.check_shapes(
            *((a, rows) for a in (fields["t"], fields["f"], fields["k"], *states.values())),
            *((fields[name], rows + n) for name in ("x", "v")),
            (fields["x_best"], n),
        )
        return cls(**fields, states=states, t_events=events, system=system)

    def _table(self) -> dict[str, Any]:
        columns = [*zip(self.names, self.x.T, strict=True), ("f", self.f)]
        for prefix, rows in other_columns(self).items():
            if rows.ndim == 1:
                columns.append((prefix, rows))
            else:
                names = (f"{prefix}_{n}" for n in storage.entry_names(self.names, rows.ndim - 1))
                columns += zip(names, rows.reshape(len(rows), -1).T, strict=True)
        return storage.labelled(
            *([] if self.k is None else [("k", self.k)]), ("t", self.t), *columns
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """A row for each sample, with every digit."""
        storage.write_csv(path, self._table())

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each sample."""
        return storage.optional("pandas").DataFrame(self._table())

    def _repr_html_(self) -> str:
        return html_table(str(self.settings.get("system", "run")), self._summary())

    def _summary(self) -> list[tuple[str, str]]:
        samples = f"{len(self.t)} sample{'s' * (len(self.t) > 1)}"
        return [
            ("status", f"{self.status}: {self.message}"),
            ("steps", f"{self.nit}, to t = {self.t[-1]:g}, with {samples}"),
            ("x_final", show(self.x[-1])),
            ("f_final", f"{self.f_final:.6g}"),
            ("f_best", f"{self.f_best:.6g}"),
        ]

    def __str__(self) -> str:
        return text_table(str(self.settings.get("system", "run")), self._summary())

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
    return run._dense


def solver_times(run: Trajectory) -> Array | None:
    """The ends of the solver's own steps, if the dense output of a forward run has them."""
    return getattr(dense_output(run), "times", None)


def since_restart(run: Trajectory, times: Array) -> Array:
    """What t stands for in the rule at these times: the time since the last restart."""
    origins = np.append(0, run.t_restarts)
    return np.asarray(times - origins[np.searchsorted(run.t_restarts, times, "right")])


def symbol_values(run: Trajectory) -> dict[Expr, Array]:
    """Each symbol that a rule may use, at every sample."""
    system = system_of(run)
    values = {state: run.states[state.data[1]] for state in system.states[1:]}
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
    arrays = (e.data for e in walk(system.rule.values()) if e.op == "array")
    return {
        "system": system.name,
        "rule": showing.text(system, concrete=False),
        "parameters": dict(system.parameters),
        "arrays": {name: np.array(entries).tolist() for name, entries in arrays},
        "objective": str(f) if f.n <= 100 else f"{f.name or 'f'} in {f.n} variables",
        "objective_parameters": dict(f.parameters),
    }
