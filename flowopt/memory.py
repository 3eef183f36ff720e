"""Refusing work that would not fit in memory, before any of it is allocated."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from flowopt.errors import InputError

Limit = tuple[int, str]  # bytes, and the words for them in a message

_ALWAYS_FITS = 2**24  # bytes; far less than the imports take, and not worth asking the system
_USUAL_MEMORY = 16 * 2**30  # for a system that does not tell
_DOUBLE = 8  # bytes
_MOST_COUNTED = 1e300  # a whole number may be too large for a float


def check_memory(numbers: float, what: str, mend: str) -> None:
    """Refuse this many doubles if they would take over half of the memory that may be used.

    The other half is for the copies that working with them needs.
    """
    size = _DOUBLE * min(numbers, _MOST_COUNTED)
    if size <= _ALWAYS_FITS:
        return
    room, name = tightest_limit()
    if size > room / 2:
        raise InputError(
            f"{what} would take {_gibibytes(size)}, over half of the {_gibibytes(room)} {name}; "
            f"{mend}"
        )


def tightest_limit(root: Path = Path("/")) -> Limit:
    """The least of the machine's, the process's and the container's. /proc is under `root`."""
    machine = _physical_memory(), "of memory in this machine"
    return min([machine, *_process_limits(root), *_container_limits(root)])


def _gibibytes(size: float) -> str:
    return f"{size / 2**30:.3g} GiB"


def _physical_memory() -> int:
    if sys.platform == "win32":
        import ctypes

        kibibytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes))
        return 1024 * kibibytes.value or _USUAL_MEMORY
    try:
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (ValueError, OSError):
        return _USUAL_MEMORY
    return size if size > 0 else _USUAL_MEMORY


def _process_limits(root: Path) -> Iterator[Limit]:
    """What is left under each limit. The libraries alone take much of an address space."""
    if sys.platform == "win32":
        return
    import resource

    usage = dict(line.split(":", 1) for line in _lines(root / "proc/self/status") if ":" in line)
    for kind, field, command in (
        (resource.RLIMIT_AS, "VmSize", "ulimit -v"),
        (resource.RLIMIT_DATA, "VmData", "ulimit -d"),
    ):
        allowed = resource.getrlimit(kind)[0]
        if allowed != resource.RLIM_INFINITY:
            used = 1024 * int(usage.get(field, "0 kB").split()[0])
            yield max(allowed - used, 0), f"of memory left to this process by {command}"


def _container_limits(root: Path) -> Iterator[Limit]:
    """Those of the process's control group and of each group above it, in cgroup v1 and v2."""
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, file = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, file = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            for allowed in _lines(mount / folder / file):
                if allowed.isdigit():  # and not "max"
                    yield int(allowed), "of memory that this container (cgroup) allows"


def _lines(path: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace").splitlines()
    return []
