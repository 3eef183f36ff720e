"""The command line. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import typer
from typer.core import TyperGroup

from flowopt import __version__
from flowopt.cli import usage
from flowopt.cli.commands import COMMANDS
from flowopt.cli.output import INTERRUPTED, emit, emit_error, plain_warnings
from flowopt.errors import InputError

__all__ = ["main"]

_app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _name, _command in COMMANDS.items():
    _app.command(_name, short_help=(_command.__doc__ or "").partition("\n")[0])(_command)


@_app.callback(invoke_without_command=True)
def _program(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", help="Show the version and exit."),
) -> None:
    """Optimisation algorithms as dynamical systems.

    \b
    Example:
      flowopt compare "(1-x)^2 + 100(y-x^2)^2" --flow whiplash --scheme symplectic_euler \\
          --x0 -1.5,2 --step 1e-3 --t-end 10 --out report.html

    Exit status: 0, 1 for a run that did not succeed, 2 for bad input.
    """
    if version or context.invoked_subcommand is None:
        emit(f"flowopt {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    program = typer.main.get_command(_app)
    assert isinstance(program, TyperGroup)
    try:
        words = usage.prepared(given, program)
        with plain_warnings():
            return int(program.main(words, "flowopt", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:
        return 1
    except (InputError, OSError, MemoryError) as error:
        return emit_error(str(error) or "there is not enough memory", "--json" in given)
    except Exception as error:
        if not isinstance(error, usage.ParserError):
            raise
        return emit_error(usage.explained(error, given, program), "--json" in given)
