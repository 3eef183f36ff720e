"""Comparisons, convergence classes and optimal control."""

__all__: list[str] = []
