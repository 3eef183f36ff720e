"""Timing on equal cores, and the table of ratios."""

import contextlib
import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ALL_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours: float  # seconds, or bytes
    theirs: float
    wanted: float | None = None  # the least theirs/ours that meets the target
    unit: str = "s"

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        target = ""
        if self.wanted is not None:
            target = f"{self.wanted:.3g}: {'met' if ratio >= self.wanted else 'MISSED'}"
        ours, theirs = (_shown(amount, self.unit) for amount in (self.ours, self.theirs))
        return f"| {self.work} | {self.peer} | {ours} | {theirs} | {ratio:.3g} | {target} |"


HEADING = "| Work | Peer | flowopt | Peer's | Ratio | Target |\n|---|---|---|---|---|---|"


def _shown(amount: float, unit: str) -> str:
    if unit == "B":
        return f"{amount / 1e6:.3g} MB"
    return f"{amount:.3g} s" if amount >= 1 else f"{amount * 1e3:.3g} ms"


def timed(work: Callable[[], Any], repeats: int = 7, warm: bool = True) -> tuple[float, Any]:
    """The best time of several, and the result. A first call, which may compile, is left out."""
    result, best = work() if warm else None, float("inf")
    for _ in range(repeats):
        result = None
        began = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - began)
    return best, result


def peak_memory(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def race(
    ours: Callable[[], Any], forms: Sequence[Callable[[], Any]], seconds: float = 3
) -> tuple[tuple[float, Any], tuple[float, Any]]:
    """Our best time and result, and those of the peer's fastest form.

    The two take turns, so that a busy spell of the machine slows both.
    """
    theirs = min(forms, key=lambda form: timed(form, 2)[0]) if len(forms) > 1 else forms[0]
    rounds = [(timed(ours, 1), timed(theirs, 1))]
    began = time.perf_counter()
    while len(rounds) < 3 or time.perf_counter() - began < seconds:
        rounds.append(
            (timed(ours, 3, warm=False), timed(theirs, 1 + 2 * (rounds[0][1][0] < 0.2), warm=False))
        )
    mine, peer = (min(side, key=lambda pair: pair[0]) for side in zip(*rounds, strict=True))
    return mine, peer


def pin_to_one_core() -> None:
    """Call this before a peer starts its threads, which inherit the setting."""
    if ALL_CORES:
        os.sched_setaffinity(0, {max(ALL_CORES)})


@contextlib.contextmanager
def all_cores() -> Iterator[None]:
    if ALL_CORES:
        os.sched_setaffinity(0, ALL_CORES)
    try:
        yield
    finally:
        pin_to_one_core()


def hardware() -> str:
    from flowopt.backends.llvm.jit import target

    info = Path("/proc/cpuinfo")
    lines = info.read_text("utf-8").splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    chosen = target()
    return (
        f"{names[0] if names else platform.processor()} ({chosen.cpu}, {chosen.width} doubles a "
        f"vector), {os.cpu_count()} cores, Python {platform.python_version()}"
    )
