"""The command line. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Sequence

__all__ = ["main"]

# Imports make many lasting objects and little garbage, and searching them takes a tenth of a short
# command's time. A command that runs for longer than this gets the garbage collector back.
_SECONDS_WITHOUT_COLLECTION = 3


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. With no arguments, it is the whole process."""
    if arguments is not None:
        return _run(list(arguments))
    gc.disable()
    later = threading.Timer(_SECONDS_WITHOUT_COLLECTION, gc.enable)
    later.daemon = True
    later.start()
    status = _run(sys.argv[1:])
    gc.freeze()  # or Python would search and free every module, object by object, as it exits
    return status


def _run(given: list[str]) -> int:
    import click

    from flowopt.cli import usage
    from flowopt.cli.output import INTERRUPTED, emit_error, plain_warnings
    from flowopt.cli.parser import program
    from flowopt.errors import InputError

    try:
        words = usage.prepared(given)
        with plain_warnings():
            return int(program.main(words, "flowopt", standalone_mode=False) or 0)
    except (KeyboardInterrupt, click.Abort):
        return INTERRUPTED
    except BrokenPipeError:
        return 1
    except (InputError, OSError, MemoryError) as error:
        return emit_error(str(error) or "there is not enough memory", "--json" in given)
    except click.ClickException as error:
        return emit_error(usage.explained(error, given), "--json" in given)
