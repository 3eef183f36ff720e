"""Objectives from formulas, data and Python functions."""

__all__: list[str] = []
