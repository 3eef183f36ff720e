"""Lyapunov analysis. Each verdict says what kind of evidence it rests on."""

from __future__ import annotations

from typing import TYPE_CHECKING

from flowopt.deferred import on_first_use
from flowopt.lyapunov.checking.findings import Check, SweepCheck
from flowopt.lyapunov.checking.observation import check

__all__ = [
    "Certificate",
    "Check",
    "Finding",
    "Proof",
    "SweepCheck",
    "WorstCase",
    "certify",
    "check",
    "conditions",
    "derivative",
    "find",
    "prove",
    "worst_case",
]

if TYPE_CHECKING:
    from flowopt.lyapunov.certifying.certificate import Certificate, certify
    from flowopt.lyapunov.estimating.worst import WorstCase, worst_case
    from flowopt.lyapunov.finding.result import Finding
    from flowopt.lyapunov.finding.search import find
    from flowopt.lyapunov.proving.proof import Proof, prove
    from flowopt.lyapunov.proving.rates import derivative
    from flowopt.lyapunov.ranging.conditions import conditions
else:  # `check` needs neither SciPy nor SymPy, and these do
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "certifying.certificate": ["Certificate", "certify"],
            "estimating.worst": ["WorstCase", "worst_case"],
            "finding.result": ["Finding"],
            "finding.search": ["find"],
            "proving.proof": ["Proof", "prove"],
            "proving.rates": ["derivative"],
            "ranging.conditions": ["conditions"],
        },
    )
