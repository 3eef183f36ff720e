"""The commands, each in a file of its name, which is imported only if it is asked for.

To add one, write its function in a new file and name it in `COMMANDS`. Its docstring is its help,
its arguments are its options (`options.py` has the shared ones), and it ends with `output.finish`.
It reaches the library as `fo.name`, or by an import within the function, so that --help is quick.
"""

import importlib
from collections.abc import Callable

COMMANDS = (  # in the order of --help
    "explore",
    "compare",
    "race",
    "simulate",
    "iterate",
    "sweep",
    "control",
    "derive",
    "portrait",
    "lyapunov",
    "reproduce",
    "list",
)


def function_of(command: str) -> Callable[..., None]:
    name = "listing" if command == "list" else command  # which would hide Python's own
    function: Callable[..., None] = getattr(importlib.import_module(f"{__name__}.{name}"), name)
    return function
