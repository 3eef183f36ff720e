"""The result of many runs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array
from flowopt.diagnosis.kinds import KINDS, kinds_at_rest
from flowopt.diagnosis.status import Status
from flowopt.faces import spec_of
from flowopt.results import storage
from flowopt.sweeps.plan import SweepPlan, setting_symbols
from flowopt.systems.system import System
from flowopt.tables import html_table, text_table

_ARRAYS = ("starts", "x_final", "f_final", "x_best", "f_best", "nit")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """How each run ended. Arrays are shaped (*axes of `over`, start), and points add the variable.

    A run that ended badly holds the state at which it stopped.
    """

    starts: Array
    over: Mapping[str, Array]
    names: tuple[str, ...]  # of the variables
    x_final: Array
    f_final: Array
    x_best: Array
    f_best: Array
    nit: Any
    settings: Mapping[str, Any] = field(default_factory=dict)
    extra: Mapping[str, Array] = field(default_factory=dict)  # such as v_final and t_final
    initial: Mapping[str, Array] = field(
        default_factory=dict
    )  # v0 and the like, by state and start
    system: System | None = None
    _codes: NDArray[np.int8]
    _study: SweepPlan | None = None
    _saved_kinds: NDArray[np.str_] | None = None  # from a file, which has no system to ask

    @property
    def shape(self) -> tuple[int, ...]:
        return self.f_final.shape

    @cached_property
    def status(self) -> Any:
        """An array of strings."""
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
    def success(self) -> Any:
        return np.array([status.success for status in Status])[self._codes]

    @property
    def counts(self) -> dict[str, int]:
        """How many runs ended in each way."""
        tally = np.bincount(self._codes.ravel(), minlength=len(Status))
        return {status.value: int(n) for status, n in zip(Status, tally, strict=True) if n}

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .npz with the settings that made it, for `flowopt.load`."""
        arrays = {name: getattr(self, name) for name in _ARRAYS} | {"status": self._codes}
        arrays |= storage.prefixed("over", self.over) | storage.prefixed("extra", self.extra)
        arrays |= storage.prefixed("initial", self.initial)
        arrays["point_kind"] = np.select([self.kind == name for name in KINDS], range(len(KINDS)))
        facts = {"names": self.names, "settings": self.settings}
        facts |= {"statuses": list(Status), "point_kinds": KINDS}
        storage.write(path, "sweep", facts, arrays)

    @classmethod
    def _restored(cls, header: dict[str, Any], arrays: dict[str, Any], system: Any) -> Sweep:
        codes = np.array([Status(name).code for name in header["statuses"]], np.int8)
        over, extra = (storage.with_prefix(prefix, arrays) for prefix in ("over", "extra"))
        shape, n = (*map(len, over.values()), len(arrays["starts"])), (len(header["names"]),)
        storage.check_shapes(
            *((arrays[name], shape) for name in ("f_final", "f_best", "nit", "status")),
            *((arrays[name], shape + n) for name in ("x_final", "x_best")),
            *((array, shape) for array in extra.values()),
            (arrays["starts"], shape[-1:] + n),
            (arrays.get("point_kind"), shape),
        )
        kinds = None
        if "point_kind" in arrays:
            listed = np.array(KINDS)[[KINDS.index(name) for name in header["point_kinds"]]]
            kinds = listed[arrays["point_kind"]]
        return cls(
            **{name: arrays[name] for name in _ARRAYS},
            over=over,
            extra=extra,
            initial=storage.with_prefix("initial", arrays),
            names=tuple(header["names"]),
            settings=dict(header["settings"]),
            system=system,
            _codes=codes[arrays["status"]],
            _saved_kinds=kinds,
        )

    def _outcomes(self) -> dict[str, Any]:
        names = ("status", "nit", "f_final", "f_best", "x_final", "x_best")
        return {name: getattr(self, name) for name in names} | dict(self.extra)

    def _table(self) -> dict[str, Any]:
        *places, start = np.indices(self.shape).reshape(len(self.shape), -1)
        columns: list[Any] = [
            (n, grid[i]) for (n, grid), i in zip(self.over.items(), places, strict=True)
        ]
        columns.append(("start", start))
        for name, array in {"x_start": self.starts[start], **self._outcomes()}.items():
            if array.shape == self.shape and name != "x_start":
                columns.append((name, array.ravel()))
            else:
                state, _, moment = name.rpartition("_")
                prefix = "" if state == "x" else f"{state}_"
                entries = array.reshape(len(start), -1).T
                names = storage.entry_names(self.names, max(array.ndim - len(self.shape), 1))
                columns += zip((f"{prefix}{n}_{moment}" for n in names), entries, strict=True)
        return storage.labelled(*columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """A row for each run."""
        storage.write_csv(path, self._table())

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each run."""
        return storage.optional("pandas").DataFrame(self._table())

    def to_xarray(self) -> Any:
        """A Dataset with the dimensions (*over, start, variable)."""
        arrays = self._outcomes() | {"kind": self.kind, "x0": self.starts}
        own = {"start": np.arange(len(self.starts)), "variable": list(self.names)}
        named = storage.labelled(*arrays.items(), *own.items(), *self.over.items())
        axes = list(named)[len(arrays) + len(own) :]  # a parameter may be called x0 or start
        dimensions = (*axes, *own)
        data = {name: (dimensions[: a.ndim], a) for name, a in arrays.items()}
        data["x0"] = (dimensions[-2:], self.starts)
        facts = {k: v for k, v in self.settings.items() if isinstance(v, str | int | float)}
        return storage.optional("xarray").Dataset(data, {d: named[d] for d in dimensions}, facts)

    def _summary(self) -> list[tuple[str, str]]:
        axes = [f"{len(values)} of {name}" for name, values in self.over.items()]
        return [
            ("runs", " × ".join([*axes, f"{len(self.starts)} starts"])),
            ("status", ", ".join(f"{n} {status}" for status, n in self.counts.items())),
            ("steps", f"{self.nit.sum()} in all"),
            ("f_best", f"{self.f_best.min():.6g} at best, {np.median(self.f_best):.6g} median"),
        ]

    def __str__(self) -> str:
        return text_table(f"sweep of {self.settings.get('system')}", self._summary())

    def _repr_html_(self) -> str:
        return html_table(f"sweep of {self.settings.get('system')}", self._summary())

    def __repr__(self) -> str:
        return f"<Sweep {self.shape}: {self._summary()[1][1]}>"


def status_codes(sweep: Sweep) -> NDArray[np.int8]:
    """The `Status.code` of each run, which is quicker to compare than its word."""
    return sweep._codes


def study_of(sweep: Sweep) -> SweepPlan | None:
    """What can run the sweep again, as with a monitor. A file does not keep it."""
    return sweep._study
