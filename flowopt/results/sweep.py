"""The result of many runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowopt.accepts import FilePath
from flowopt.arrays import Array, Mask
from flowopt.diagnosis.kinds import KINDS, kinds_at_rest
from flowopt.diagnosis.status import Status
from flowopt.faces import spec_of
from flowopt.results import storage
from flowopt.results.columns import Column, entry_names, labelled, optional, write_csv
from flowopt.systems.spec import setting_symbols
from flowopt.systems.system import System
from flowopt.tables import html_table, text_table

if TYPE_CHECKING:
    import pandas
    import xarray

    from flowopt.sweeps.plan import SweepPlan


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """How each run of a `sweep` ended. One that ended badly holds the state at which it stopped.

    Arrays are shaped (*axes of `over`, start), and points add an axis for the variable.

    Attributes
    ----------
    starts : ndarray
        A row for each start.
    over : mapping
        The values of each setting that was swept.
    names : tuple of str
        Of the variables.
    x_final, f_final : ndarray
        Where each run ended, and the objective there.
    x_best, f_best : ndarray
        The lowest point that each run saw, and the objective there.
    nit : ndarray
        The steps that each run took.
    extra : mapping
        Other last values, such as "v_final" and "t_final".
    initial : mapping
        The first values of other states, by state and start.
    settings : mapping
        What made the runs.
    system : Flow, Algorithm or None
        None if the sweep was loaded without it.

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2")
    >>> found = fo.sweep(descent, [1, 2, 3], {"step": [0.1, 2]})
    >>> found.shape, found.counts
    ((2, 3), {'converged': 3, 'diverged': 3})
    """

    starts: Array
    over: Mapping[str, Array]
    names: tuple[str, ...]
    x_final: Array
    f_final: Array
    x_best: Array
    f_best: Array
    nit: NDArray[np.int64]
    settings: Mapping[str, Any] = field(default_factory=dict)
    extra: Mapping[str, Array] = field(default_factory=dict)
    initial: Mapping[str, Array] = field(default_factory=dict)
    system: System | None = None
    _codes: NDArray[np.int8]
    _study: SweepPlan | None = None
    _saved_kinds: NDArray[np.str_] | None = None  # from a file, which has no system to ask

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis of `over`, and then the number of starts."""
        return self.f_final.shape

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """The `Status` of each run, as a string."""
        return np.array([status.value for status in Status])[self._codes]

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        """Of each converged run "minimum", "saddle", "maximum" or "undetermined", and else ""."""
        if self._saved_kinds is not None:
            return self._saved_kinds
        converged = self._codes == Status.converged.code
        kinds = np.where(converged, "undetermined", "").astype(np.array(KINDS).dtype)
        if self.system is not None:
            system = spec_of(self.system)
            *places, start = np.nonzero(converged)
            grids = zip(self.over.items(), places, strict=True)
            symbols = setting_symbols(system)
            swept = {symbols[name]: grid[place] for (name, grid), place in grids}
            ends = self.x_final[converged]
            kick = sum(np.abs(rows[start]) for rows in self.initial.values() if rows.ndim == 2)
            kinds[converged] = kinds_at_rest(system, swept, self.starts[start], ends, kick)
        return kinds

    @property
    def success(self) -> Mask:
        """Whether each run converged, finished or met an event."""
        return np.array([status.success for status in Status])[self._codes]

    @property
    def counts(self) -> dict[str, int]:
        """How many runs ended in each way."""
        tally = np.bincount(self._codes.ravel(), minlength=len(Status))
        return {status.value: int(n) for status, n in zip(Status, tally, strict=True) if n}

    def save(self, path: FilePath) -> None:
        """Write an .npz file with the settings that made the sweep, for `flowopt.load`.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        """
        arrays = {name: getattr(self, name) for name in storage.SWEEP_ARRAYS}
        arrays["status"] = self._codes
        arrays |= storage.prefixed("over", self.over) | storage.prefixed("extra", self.extra)
        arrays |= storage.prefixed("initial", self.initial)
        arrays["point_kind"] = np.select([self.kind == name for name in KINDS], range(len(KINDS)))
        facts = {
            "names": self.names,
            "settings": self.settings,
            "statuses": list(Status),  # what the codes stand for, should later versions differ
            "point_kinds": KINDS,
        }
        storage.write(path, "sweep", facts, arrays)

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each run.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        """
        write_csv(path, self._table())

    def to_pandas(self) -> pandas.DataFrame:
        """A DataFrame with a row for each run."""
        return optional("pandas").DataFrame(self._table())

    def to_xarray(self) -> xarray.Dataset:
        """A Dataset with the dimensions (*over, start, variable)."""
        arrays = self._outcomes() | {"kind": self.kind, "x0": self.starts}
        own: dict[str, object] = {
            "start": np.arange(len(self.starts)),
            "variable": list(self.names),
        }
        named = labelled(*arrays.items(), *own.items(), *self.over.items())
        axes = list(named)[len(arrays) + len(own) :]  # a parameter may be called x0 or start
        dimensions = (*axes, *own)
        data = {name: (dimensions[: array.ndim], array) for name, array in arrays.items()}
        data["x0"] = (dimensions[-2:], self.starts)
        coordinates = {name: named[name] for name in dimensions}
        facts = {
            name: value
            for name, value in self.settings.items()
            if isinstance(value, str | int | float)
        }
        return optional("xarray").Dataset(data, coordinates, facts)

    def _outcomes(self) -> dict[str, Column]:
        names = ("status", "nit", "f_final", "f_best", "x_final", "x_best")
        return {name: getattr(self, name) for name in names} | dict(self.extra)

    def _table(self) -> dict[str, Column]:
        *places, start = np.indices(self.shape).reshape(len(self.shape), -1)
        columns: list[tuple[str, Column]] = []
        for (name, grid), place in zip(self.over.items(), places, strict=True):
            columns.append((name, grid[place]))
        columns.append(("start", start))
        columns += self._entry_columns("x_start", self.starts[start], rank=1)
        for name, array in self._outcomes().items():
            if rank := array.ndim - len(self.shape):
                columns += self._entry_columns(name, array, rank)
            else:
                columns.append((name, array.ravel()))
        return labelled(*columns)

    def _entry_columns(self, name: str, array: Array, rank: int) -> list[tuple[str, Column]]:
        """With the variable y, "x_final" gives the column y_final, and "v_final" v_y_final."""
        state, _, moment = name.rpartition("_")
        prefix = "" if state == "x" else f"{state}_"
        labels = [f"{prefix}{entry}_{moment}" for entry in entry_names(self.names, rank)]
        return list(zip(labels, array.reshape(self.f_final.size, -1).T, strict=True))

    def _tally(self) -> str:
        return ", ".join(f"{count} {status}" for status, count in self.counts.items())

    def _summary(self) -> list[tuple[str, str]]:
        axes = [f"{len(values)} of {name}" for name, values in self.over.items()]
        moved = int(np.sum(self.extra.get("start_moved", 0)))
        return [
            ("runs", " × ".join([*axes, f"{len(self.starts)} starts"])),
            ("status", self._tally()),
            ("steps", f"{self.nit.sum()} in all"),
            ("f_best", f"{self.f_best.min():.6g} at best, {np.median(self.f_best):.6g} median"),
            *([("starts", f"moved into the set in {moved} of the runs")] if moved else []),
        ]

    def __str__(self) -> str:
        return text_table(f"sweep of {self.settings.get('system')}", self._summary())

    def _repr_html_(self) -> str:
        return html_table(f"sweep of {self.settings.get('system')}", self._summary())

    def __repr__(self) -> str:
        return f"<Sweep {self.shape}: {self._tally()}>"


def status_codes(sweep: Sweep) -> NDArray[np.int8]:
    """The `Status.code` of each run, which is quicker to compare than its word."""
    return sweep._codes  # noqa: SLF001


def study_of(sweep: Sweep) -> SweepPlan | None:
    """What can run the sweep again, as with a monitor. A file does not keep it."""
    return sweep._study  # noqa: SLF001
