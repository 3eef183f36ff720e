"""Pictures. Each draws on the Matplotlib Axes `ax`, or on a new figure, and returns the Axes.

To add a picture, write its function in a file of this package and name it below. It takes its Axes
from `style.axes` and ends with `style.finish`. `runs.py` names what a caller gave, `curves.py`
draws runs as lines, and `plane.py` with `landscape.py` gives a background to draw them on.
"""

from typing import TYPE_CHECKING

from flowopt.deferred import on_first_use

__all__ = [
    "animate",
    "basins",
    "comparison",
    "contours",
    "control",
    "convergence",
    "damping",
    "energy",
    "error",
    "error_against_step",
    "momentum",
    "phase_portrait",
    "surface",
    "sweep_map",
]

# A report needs few of these, and some of the rest import much of SciPy.
if TYPE_CHECKING:
    from flowopt.plot.accuracy import comparison, error, error_against_step
    from flowopt.plot.animation import animate
    from flowopt.plot.attraction import basins
    from flowopt.plot.energies import energy
    from flowopt.plot.histories import convergence, damping, momentum
    from flowopt.plot.landscape import contours
    from flowopt.plot.maps import sweep_map
    from flowopt.plot.portrait import phase_portrait
    from flowopt.plot.steering import control
    from flowopt.plot.surfaces import surface
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "accuracy": ["comparison", "error", "error_against_step"],
            "animation": ["animate"],
            "attraction": ["basins"],
            "energies": ["energy"],
            "histories": ["convergence", "damping", "momentum"],
            "landscape": ["contours"],
            "maps": ["sweep_map"],
            "portrait": ["phase_portrait"],
            "steering": ["control"],
            "surfaces": ["surface"],
        },
    )
