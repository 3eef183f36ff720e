"""Backward error analysis: the flow that an algorithm follows, as a series in its step.

The step and the time that it covers become powers of a small ε (`clock`), and each state is scaled
until the update is regular at ε = 0 (`scaling`). States that jump settle on a function of the
slow ones, whose rates follow power by power (`manifold`). `start` finds where the flow sets out,
and `flow` names its states. `position` eliminates them in favour of ẋ, `paper` prints the result,
and `potential` finds the modified loss.
"""

from flowopt.discretizer.modified.flow import ModifiedFlow
from flowopt.discretizer.modified.search import modified_flow

__all__ = ["ModifiedFlow", "modified_flow"]
