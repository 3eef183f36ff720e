"""The words of a command line before the parser sees them, and its complaints after."""

import inspect
import itertools
from collections.abc import Sequence

from click import ClickException, Option

from flowopt.catalogue import catalogue
from flowopt.cli.commands import COMMANDS
from flowopt.cli.parser import command
from flowopt.errors import InputError


def prepared(words: Sequence[str]) -> list[str]:
    """There are no short options, so -x^2 is a formula; a space hides its sign from the parser."""
    if words and words[0] == "help":
        words = [*words[1:2], "--help"]
    options = _options(words)
    _refuse_lost_values(words, options)
    valued = {name for name, option in options.items() if not option.is_flag}
    return [
        word if before in valued else _unlike_an_option(word)
        for before, word in zip(["", *words], words, strict=False)
    ]


def explained(error: ClickException, words: Sequence[str]) -> str:
    """The parser's complaint, with the mend where the slip is a common one."""
    message, options = error.format_message(), _options(words)
    for word in words:
        if f"-{word}" in options:
            return f"options begin with two hyphens: write -{word}, not {word}"
    if "unexpected extra argument" in message:  # the parser has no class for this one
        return f'{message}; put a formula or a point that has spaces in quotes, as "x^2 + y^2"'
    typed = getattr(error, "option_name", None) or ""
    if typed and typed not in options and (example := _in_brackets(typed, words, options)):
        return f"there is no option {typed}; it goes in brackets after a name, as in {example}"
    return message


def _refuse_lost_values(words: Sequence[str], options: dict[str, Option]) -> None:
    """The parser keeps the last of two values, and takes the next option for a missing one."""
    seen: set[str] = set()
    for word, following in itertools.pairwise([*words, ""]):
        name = word.partition("=")[0]
        if name not in options or options[name].is_flag or "--help" in words:
            continue
        if word == name and following.partition("=")[0] in options:
            raise InputError(f"{name} needs a value before {following}")
        if name in seen and not options[name].multiple:
            raise InputError(f"{name} is given twice, but {words[0]} takes only one")
        seen.add(name)


def _unlike_an_option(word: str) -> str:
    if word == "-h":
        return "--help"
    return f" {word}" if word.startswith("-") and not word.startswith("--") else word


def _options(words: Sequence[str]) -> dict[str, Option]:
    formals = command(words[0]).params if words and words[0] in COMMANDS else ()
    options = [formal for formal in formals if isinstance(formal, Option)]
    return {name: option for option in options for name in option.opts}


def _in_brackets(typed: str, words: Sequence[str], options: dict[str, Option]) -> str | None:
    """How to give an option that belongs to a flow, scheme or algorithm on the line."""
    setting = typed.lstrip("-").replace("-", "_")
    for option, text in itertools.pairwise(words):
        if option in options and option in ("--flow", "--scheme", "--algorithm"):
            name = text.partition("(")[0].strip()
            function = catalogue()[f"{option[2:]}s"].get(name)
            if function and setting in inspect.signature(function).parameters:
                return f'{option} "{name}({setting}=...)"'
    return None
