"""Lyapunov analysis. Each verdict says what kind of evidence it rests on."""

from flowopt.lyapunov.observation import Check, check

__all__ = ["Check", "check"]
