"""Lyapunov analysis. Each verdict says what kind of evidence it rests on."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from flowopt.lyapunov.checking.findings import Check, SweepCheck
from flowopt.lyapunov.checking.observation import check

__all__ = ["Certificate", "Check", "Proof", "SweepCheck", "certify", "check", "derivative", "prove"]

# These need SymPy, which `check` does not, so each is imported on first use.
_HOMES = {
    "Certificate": "certifying.certificate",
    "Proof": "proving.proof",
    "certify": "certifying.certificate",
    "derivative": "proving.rates",
    "prove": "proving.proof",
}

if TYPE_CHECKING:  # an editor sees these names, and no `__getattr__` that would pass any other
    from flowopt.lyapunov.certifying.certificate import Certificate, certify
    from flowopt.lyapunov.proving.proof import Proof, prove
    from flowopt.lyapunov.proving.rates import derivative
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
