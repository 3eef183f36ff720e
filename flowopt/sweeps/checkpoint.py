"""The file in which a sweep keeps its finished parts.

It is a line naming the format and the sweep, then records that are only ever appended: a length,
a CRC-32, and an .npz without pickles. A record that was cut short is dropped and computed again.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import FilePath
from flowopt.errors import InputError
from flowopt.files import writable, write_errors
from flowopt.penalties.evaluating import behaviour
from flowopt.penalties.spec import PenaltySpec
from flowopt.results.storage import CHECKPOINT
from flowopt.rules.expression import Expr
from flowopt.rules.rewriting import fingerprint
from flowopt.solvers.runner import Outcomes
from flowopt.sweeps.plan import Part, SweepPlan
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec

_VERSION = b"1"
_FIRST_DEFAULT_GTOL = 1e-8  # what version 0.1 put in the digest when no gtol was given
_FRAME = struct.Struct("<QI")


def identity(plan: SweepPlan, settings: Mapping[str, object]) -> bytes:
    """A digest of all that decides the results, and of nothing about how they are computed."""
    runner, system = plan.runner, plan.runner.system
    facts = [system.kind, runner.backend, sorted(settings.items()), system.f.source.identity()]
    for rules in (system.rule, system.start, runner.monitor.always, runner.monitor.advance):
        facts.append(sorted((s.data, fingerprint([e])) for s, e in rules.items()))
    facts += [(name, fingerprint([e])) for name, e in _traits(system).items() if e is not None]
    facts.append([symbol.data for symbol in plan.axes])  # their order numbers the runs
    if system.penalty is not None:
        facts.append(repr(_penalty_facts(system, system.penalty)))
    digest = hashlib.sha256(repr(facts).encode())
    given: dict[Expr, ArrayLike] = {**system.constants(), **runner.monitor.start, **plan.shared}
    given |= {**plan.by_start, **plan.axes}
    for symbol in sorted(given, key=lambda symbol: symbol.data):
        digest.update(repr((symbol.data, np.shape(given[symbol]))).encode())
        digest.update(np.ascontiguousarray(given[symbol], dtype="<f8").tobytes())
    return digest.hexdigest().encode()


def _penalty_facts(system: SystemSpec, g: PenaltySpec) -> list[object]:
    entry = None if g.entry is None else fingerprint([g.entry])
    return [g.definition, entry, behaviour(g, system.f.n)]


def _traits(system: SystemSpec) -> dict[str, Expr | None]:
    """What bears on a result beside the rule. The names and their order are part of the digest."""
    traits = {"residual": system.residual, "velocity": system.velocity}
    if isinstance(system, FlowSpec):
        traits["restart"] = system.restart
    if isinstance(system, AlgorithmSpec):
        traits["score"] = system.score
        traits["time_step"] = system.time_step
        traits["last_step"] = system.last_step
    return traits


def _headings(plan: SweepPlan) -> list[bytes]:
    """The first line of this sweep's checkpoint, as it is written and as it may have been."""
    forms = [plan.runner.settings]
    if forms[0]["gtol"] is None:
        forms.append(forms[0] | {"gtol": _FIRST_DEFAULT_GTOL})
    return [b" ".join([CHECKPOINT, _VERSION, identity(plan, form)]) + b"\n" for form in forms]


class Checkpoint:
    def __init__(self, path: FilePath, plan: SweepPlan) -> None:
        heading, *earlier = _headings(plan)
        self._name = f"the checkpoint {path}"
        target = writable(path)
        with write_errors(self._name):
            self._file = target.open("a+b")
        self._file.seek(0)
        found = self._file.read(len(heading))
        if not heading.startswith(found) and found not in earlier:
            self._file.close()
            if not found.startswith(CHECKPOINT):
                problem = "is not a flowopt checkpoint"
            elif found.startswith(CHECKPOINT + b" " + _VERSION + b" "):
                problem = "is the checkpoint of a different sweep"
            else:
                problem = "is a checkpoint from a newer flowopt"
            raise InputError(f"{path} {problem}; it is untouched, so name another file")
        self._append(heading[len(found) :])
        self._file.seek(len(heading))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def saved(self) -> Iterator[tuple[Part, Outcomes]]:
        """Every whole record. The file is then ready for more."""
        size = os.fstat(self._file.fileno()).st_size
        while True:
            sound_end = self._file.tell()
            if (body := self._next_record(size)) is None:
                self._file.truncate(sound_end)
                return
            found = dict(np.load(io.BytesIO(body)))
            first, end = found.pop("part").tolist()
            yield (first, end), found

    def add(self, part: Part, found: Outcomes) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, part=part, **found)  # type: ignore[arg-type]
        body = buffer.getvalue()
        self._append(_FRAME.pack(len(body), zlib.crc32(body)) + body)

    def _next_record(self, file_size: int) -> bytes | None:
        """None at the end of the file, or where a record is not whole."""
        frame = self._file.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            return None
        length, checksum = _FRAME.unpack(frame)
        if not 0 < length <= file_size:
            return None
        body = self._file.read(length)
        return body if zlib.crc32(body) == checksum else None

    def _append(self, content: bytes) -> None:
        with write_errors(self._name):
            try:
                self._file.write(content)
                self._file.flush()
            except OSError:
                with contextlib.suppress(OSError):  # closing tries the same bytes again
                    self._file.close()
                raise
