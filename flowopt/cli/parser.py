"""The parser, which Click builds from the signature of the one command that is asked for."""

import functools
import inspect
import typing
from collections.abc import Callable

import click

from flowopt import __version__
from flowopt.cli.commands import COMMANDS, function_of
from flowopt.cli.options import Argument, Option
from flowopt.cli.output import emit
from flowopt.errors import unknown


class _Command(click.Command):
    """Click's own help does not describe arguments."""

    def __init__(self, name: str, function: Callable[..., None]) -> None:
        formals = inspect.signature(function).parameters.values()
        text = inspect.getdoc(function) or ""
        super().__init__(
            name,
            callback=function,
            params=[_parameter(formal) for formal in formals],
            help=text,
            short_help=text.partition("\n")[0],
        )
        self._arguments = [
            (declared.metavar, declared.text)
            for declared in map(_declared, formals)
            if isinstance(declared, Argument)
        ]

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        if self._arguments:
            with formatter.section("Arguments"):
                formatter.write_dl(self._arguments)


def _declared(formal: inspect.Parameter) -> Argument | Option:
    declared: Argument | Option = typing.get_args(formal.annotation)[1]
    return declared


def _parameter(formal: inspect.Parameter) -> click.Parameter:
    declared, is_required = _declared(formal), formal.default is formal.empty
    if isinstance(declared, Argument):
        return click.Argument([formal.name], is_required, metavar=declared.metavar)
    names = [declared.spelling or "--" + formal.name.replace("_", "-"), formal.name]
    hint = typing.get_args(formal.annotation)[0]
    kind, *_ = typing.get_args(hint) or [hint]  # without its `| None`
    if kind is bool:
        return click.Option(names, is_flag=True, help=declared.text)
    is_repeated = typing.get_origin(kind) is list
    # To some versions of Click a default of None is a value, which satisfies `required`.
    default = {} if is_required or formal.default is None else {"default": formal.default}
    return click.Option(
        names,
        type=str if is_repeated else declared.read or kind,
        required=is_required,
        multiple=is_repeated,
        callback=_as_list if is_repeated else None,
        metavar=declared.metavar,
        help=declared.text,
        **default,
    )


def _as_list(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> object:
    return list(texts) or None


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown("command", cmd_name, COMMANDS)
        return command(cmd_name)


@functools.cache
def command(name: str) -> click.Command:
    return _Command(name, function_of(name))


@click.group(cls=_Program, invoke_without_command=True, subcommand_metavar="COMMAND [ARGS]...")
@click.version_option(__version__, message="flowopt %(version)s")
@click.pass_context
def program(context: click.Context) -> None:
    """Optimisation algorithms as dynamical systems.

    \b
    Example:
      flowopt compare "(1-x)^2 + 100(y-x^2)^2" --flow whiplash --scheme symplectic_euler \\
          --x0 -1.5,2 --step 1e-3 --t-end 10 --out report.html

    Exit status: 0, 1 for a run that did not succeed, 2 for bad input.
    """
    if context.invoked_subcommand is None:
        emit(context.get_help())
