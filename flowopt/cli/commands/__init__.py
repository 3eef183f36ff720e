"""The commands, each in a file of its name.

To add one, write its function in a new file and name it in `COMMANDS`. Its docstring is its help,
its arguments are its options (`options.py` has the shared ones), and it ends with `output.finish`.
It reaches the library as `fo.name`, or by an import within the function, so that --help is quick.
"""

from collections.abc import Callable

from flowopt.cli.commands import (
    compare,
    control,
    derive,
    iterate,
    listing,
    lyapunov,
    portrait,
    reproduce,
    simulate,
    sweep,
)

COMMANDS: dict[str, Callable[..., None]] = {  # in the order of --help
    "compare": compare.compare,
    "simulate": simulate.simulate,
    "iterate": iterate.iterate,
    "sweep": sweep.sweep,
    "control": control.control,
    "derive": derive.derive,
    "portrait": portrait.portrait,
    "lyapunov": lyapunov.lyapunov,
    "reproduce": reproduce.reproduce,
    "list": listing.listing,
}
