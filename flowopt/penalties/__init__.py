"""Constraints and nonsmooth terms: the g of f + g. See docs/constraints.md."""

from flowopt.penalties.penalty import Penalty
from flowopt.penalties.standard import ball, box, l1, simplex

__all__ = ["Penalty", "ball", "box", "l1", "simplex"]
