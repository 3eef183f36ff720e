"""Pictures. Each draws on the Matplotlib Axes `ax`, or on a new figure, and returns the Axes."""

from flowopt.plot.accuracy import comparison, error, error_against_step
from flowopt.plot.energies import energy
from flowopt.plot.landscape import contours
from flowopt.plot.portrait import phase_portrait
from flowopt.plot.steering import control

__all__ = [
    "comparison",
    "contours",
    "control",
    "energy",
    "error",
    "error_against_step",
    "phase_portrait",
]
