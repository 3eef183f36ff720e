"""Compiling IR for this processor, and calling the result so that Ctrl-C can stop it."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass

import llvmlite.binding as llvm
import numpy as np

from flowopt.backends.machine import StopFlag
from flowopt.errors import InputError

_KEPT = 128  # pieces of machine code; one program has up to three
_SIGNAL_SECONDS = 0.05  # between looks for Ctrl-C, which then feels immediate


@dataclass(frozen=True)
class Target:
    cpu: str
    features: str
    width: int  # doubles in a vector register


def _host_features() -> dict[str, bool]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # some systems do not tell; the processor's name then decides
        return {}


def _widest(features: dict[str, bool]) -> int:
    if features.get("avx512f"):
        return 8
    return 4 if features.get("avx") else 2


def target() -> Target:
    """The host, with FLOWOPT_VECTOR_WIDTH standing in for a narrower one."""
    return _target(os.environ.get("FLOWOPT_VECTOR_WIDTH"))


@functools.cache
def _target(wish: str | None) -> Target:
    features = _host_features()
    wish = wish or str(_widest(features))
    if wish not in ("1", "2", "4", "8"):
        raise InputError(f"FLOWOPT_VECTOR_WIDTH must be 1, 2, 4 or 8, not {wish!r}")
    if int(wish) < 8:
        features |= {name: False for name in features if name.startswith(("avx512", "avx10"))}
    flags = ",".join(("+" if on else "-") + name for name, on in sorted(features.items()))
    return Target(llvm.get_host_cpu_name(), flags, int(wish))


class Compiled:
    """Machine code, alive as long as this object is."""

    def __init__(self, ir: str, chosen: Target) -> None:
        machine = llvm.Target.from_default_triple().create_target_machine(
            cpu=chosen.cpu, features=chosen.features, opt=2, jit=True
        )
        module = llvm.parse_assembly(ir)
        module.verify()
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("main")


_compiling = threading.Lock()
_compiled = functools.lru_cache(maxsize=_KEPT)(Compiled)


def compile_ir(ir: str) -> Compiled:
    """The IR's function @main. Interning and hoisting have done an optimiser's work already."""
    with _compiling:
        return _compiled(ir, target())


def interruptibly(native: Callable[[StopFlag], None], stop: StopFlag | None = None) -> None:
    """Call native(stop). Python sees no signal inside native code, so that runs in a thread."""
    if stop is not None or threading.current_thread() is not threading.main_thread():
        native(np.zeros(1, dtype=np.uint8) if stop is None else stop)
        return
    stop = np.zeros(1, dtype=np.uint8)
    worker = threading.Thread(target=native, args=(stop,), daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(_SIGNAL_SECONDS)
    finally:
        stop[0] = 1
