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
from typing import Any, Self

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.files import writable, write_errors
from flowopt.results.storage import CHECKPOINT
from flowopt.rules.rewriting import fingerprint
from flowopt.sweeps.plan import SweepPlan

_VERSION = b"1"
_FIRST_DEFAULT_GTOL = 1e-8  # what version 0.1 put in the digest when no gtol was given
_FRAME = struct.Struct("<QI")
# Beside the rule, what a flow or an algorithm may have that bears on a result.
_TRAITS = ("residual", "velocity", "restart", "score", "time_step", "last_step")


def identity(study: SweepPlan, settings: Mapping[str, object]) -> bytes:
    """A digest of all that decides the results, and of nothing about how they are computed."""
    loop, system = study.runner, study.runner.system
    facts = [system.kind, loop.backend, sorted(settings.items()), system.f.source.identity()]
    for rules in (system.rule, system.start, loop.monitor.always, loop.monitor.advance):
        facts.append(sorted((s.data, fingerprint([e])) for s, e in rules.items()))
    traits = {name: getattr(system, name, None) for name in _TRAITS}
    facts += [(name, fingerprint([e])) for name, e in traits.items() if e is not None]
    facts.append([symbol.data for symbol in study.axes])  # their order numbers the runs
    digest = hashlib.sha256(repr(facts).encode())
    given = {**system.constants(), **loop.monitor.start, **study.shared}
    given |= {**study.by_start, **study.axes}
    for symbol in sorted(given, key=lambda symbol: symbol.data):
        digest.update(repr((symbol.data, np.shape(given[symbol]))).encode())
        digest.update(np.ascontiguousarray(given[symbol], dtype="<f8").tobytes())
    return digest.hexdigest().encode()


def _headings(study: SweepPlan) -> list[bytes]:
    """The first line of this sweep's checkpoint, as it is written and as it may have been."""
    forms = [study.runner.settings]
    if forms[0]["gtol"] is None:
        forms.append(forms[0] | {"gtol": _FIRST_DEFAULT_GTOL})
    return [b" ".join([CHECKPOINT, _VERSION, identity(study, form)]) + b"\n" for form in forms]


class Checkpoint:
    def __init__(self, path: Any, study: SweepPlan) -> None:
        heading, *earlier = _headings(study)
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

    def saved(self) -> Iterator[tuple[tuple[int, int], dict[str, Array]]]:
        """Every whole record. The file is then ready for more."""
        size = os.fstat(self._file.fileno()).st_size
        while True:
            sound, frame = self._file.tell(), self._file.read(_FRAME.size)
            length, checksum = _FRAME.unpack(frame) if len(frame) == _FRAME.size else (0, 0)
            if not 0 < length <= size or zlib.crc32(body := self._file.read(length)) != checksum:
                self._file.truncate(sound)
                return
            found = dict(np.load(io.BytesIO(body)))
            first, end = found.pop("part").tolist()
            yield (first, end), found

    def add(self, part: tuple[int, int], found: dict[str, Any]) -> None:
        np.savez(buffer := io.BytesIO(), part=part, **found)
        body = buffer.getvalue()
        self._append(_FRAME.pack(len(body), zlib.crc32(body)) + body)

    def _append(self, content: bytes) -> None:
        with write_errors(self._name):
            try:
                self._file.write(content)
                self._file.flush()
            except OSError:
                with contextlib.suppress(OSError):  # closing tries the same bytes again
                    self._file.close()
                raise
