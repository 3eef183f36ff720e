"""The exception and the warning for a caller's mistake, and the checks that raise them."""

from __future__ import annotations

import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

T = TypeVar("T")
_INNER_MODULES = ("flowopt", "functools", "contextlib")  # the last two wrap functions of the first
_LONGEST_COMPARED = 80  # letters of a mistyped name; the comparison takes quadratic time
_MOST_CHOICES = 24  # that are listed in a one-line message


class InputError(ValueError):
    """What the caller got wrong. The message is one line with the cause and the mend.

    It is a `ValueError`. A run that goes wrong raises nothing, and says so in its status.

    Examples
    --------
    >>> import flowopt as fo
    >>> try:
    ...     fo.Objective("x^2 + y^2")([1, 2, 3])
    ... except fo.InputError as error:
    ...     print(error)
    x has 3 values, but there are 2 variables: x, y
    """


class InputWarning(UserWarning):
    """Input that was read one way, and may have been meant in another. The message gives both.

    Examples
    --------
    >>> import warnings
    >>> import flowopt as fo
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     f = fo.Objective("xy + xy^2")  # one variable, or a product?
    >>> caught[0].category is fo.InputWarning
    True
    """


class Place(NamedTuple):
    """Where a mistake is in a text, as the reader had cleaned it."""

    text: str
    position: int
    problem: str


def placed(message: str, place: Place) -> InputError:
    """An error from which `place_of` gets the place back."""
    error = InputError(message)
    vars(error)["_place"] = place
    return error


def place_of(error: InputError) -> Place | None:
    place: Place | None = vars(error).get("_place")
    return place


def warn(message: str) -> None:
    """Issue an InputWarning at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_MODULES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def brief(value: object, limit: int = 60) -> str:
    """A value as it may stand inside a one-line message."""
    shown = ""
    for piece in _pieces(value):
        shown += piece
        if len(shown) > limit:
            return shown[: limit - 1] + "…"
    return shown


def _pieces(value: object) -> Iterator[str]:
    """The repr on one line, bit by bit, since that of a list may be too long to make."""
    if type(value) is list:
        yield "["
        yield from _entries(value)
        yield "]"
    elif type(value) is tuple:
        yield "("
        yield from _entries(value)
        yield ",)" if len(value) == 1 else ")"
    elif isinstance(value, int) and abs(value) > sys.float_info.max:  # Python may refuse its repr
        yield f"a number of about {math.log10(abs(value)):.0f} digits"
    else:
        try:
            yield " ".join(repr(value).split())
        except RecursionError:
            yield "a value nested too deeply to show"


def _entries(values: Iterable[object]) -> Iterator[str]:
    for place, entry in enumerate(values):
        if place:
            yield ", "
        yield from _pieces(entry)


def listing(names: Iterable[object], limit: int = 12) -> str:
    """With commas. A list beyond the limit loses its middle."""
    shown = [str(name) for name in names]
    if len(shown) > limit:
        shown = [*shown[: limit - 2], "…", shown[-1]]
    return ", ".join(shown)


def suggestion(name: object, known: Iterable[str]) -> str:
    """' (did you mean …?)' if a known name is close, and nothing otherwise."""
    import difflib

    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).lower()[:_LONGEST_COMPARED], by_lower_case, n=1)
    return f" (did you mean '{by_lower_case[close[0]]}'?)" if close else ""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    known = list(known)
    choices = f"choose from {listing(known, _MOST_CHOICES)}" if known else "there are none"
    return InputError(f"unknown {what} {brief(name)}{suggestion(name, known)}; {choices}")


def choose(what: str, name: object, table: Mapping[str, T]) -> T:
    """The entry of that name, in which - may stand for _."""
    if isinstance(name, str):
        for spelling in (name, name.replace("-", "_")):
            if spelling in table:
                return table[spelling]
    raise unknown(what, name, table)


def _as_float(value: object) -> float:
    """NaN for what is no real number, even if `float` would take it."""
    is_complex = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)
    if is_complex or isinstance(value, str | bytes):
        return math.nan
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError, RecursionError):
        return math.nan


def real(name: str, value: object) -> float:
    number = _as_float(value)
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite real number, not {brief(value)}")
    return number


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def non_negative(name: str, value: object) -> float:
    number = real(name, value)
    if number < 0:
        raise InputError(f"{name} must not be negative, but is {number:g}")
    return number


def whole(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    number = real(name, value)
    if number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {number:g}")
    if most is not None and number > most:
        raise InputError(f"{name} is limited to {most:,}, but it is {number:,.15g}")
    return int(number)


def call_with_options(what: str, function: Callable[..., T], *args: object, **options: object) -> T:
    """Call a function that was chosen by name, refusing options that it does not have."""
    formals = list(inspect.signature(function).parameters.values())[len(args) :]
    if not any(formal.kind is formal.VAR_KEYWORD for formal in formals):
        known = [formal.name for formal in formals]
        if strays := [name for name in options if name not in known]:
            raise unknown(f"option of {what}:", strays[0], known)
    for formal in formals:
        needed = formal.default is formal.empty and formal.kind is formal.POSITIONAL_OR_KEYWORD
        if needed and formal.name not in options:
            raise InputError(f"{what} needs a value for {formal.name}")
    return function(*args, **options)
