"""What a scheme is, and the table of schemes by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from flowopt.errors import whole
from flowopt.rules import Expr
from flowopt.systems.derivation import Step

Rule = Mapping[Expr, Expr]  # the next value of each state


@dataclass(frozen=True)
class Derived:
    """What a scheme returns if it has more to say than the rule."""

    rule: Rule
    steps: tuple[Step, ...] = ()  # for the algorithm's `derivation`
    order: int | None = None  # if it depends on the scheme's options


Scheme = Callable[..., Rule | Derived]  # of a Flow, and of its own options by name
SomeScheme = TypeVar("SomeScheme", bound=Scheme)


class Entry(NamedTuple):
    name: str
    scheme: Scheme
    order: int | None


_SCHEMES: dict[str, Entry] = {}


def register(
    order: int | None = None, name: str | None = None
) -> Callable[[SomeScheme], SomeScheme]:
    """A decorator that makes a scheme known by name, to `discretize` and `compare`.

    A scheme takes a flow and returns the next value of each state, in the step `rules.h`.

    Parameters
    ----------
    order : int, optional
        The order with which the scheme follows a flow. It is taken on trust; `compare` measures it.
    name : str, optional
        By default, that of the function. It replaces any scheme that has this name.

    Returns
    -------
    callable
        The decorator, which gives the function back unchanged.

    Examples
    --------
    >>> import flowopt as fo
    >>> from flowopt.rules import h, t
    >>> @fo.schemes.register(order=2)
    ... def explicit_midpoint(flow):
    ...     half_way = {state: state + h / 2 * rate for state, rate in flow.rule.items()}
    ...     rates = flow.rates({**half_way, t: t + h / 2})
    ...     return {state: state + h * rate for state, rate in rates.items()}
    >>> fo.discretize(fo.flows.gradient(), "explicit_midpoint").order
    2
    """

    def keep(scheme: SomeScheme) -> SomeScheme:
        checked_order = whole("order", order, 1) if order else order
        entry = Entry(name or scheme.__name__, scheme, checked_order)
        _SCHEMES[entry.name] = entry
        return scheme

    return keep


def registered() -> dict[str, Scheme]:
    """Every scheme by name.

    Returns
    -------
    dict
        A copy of the table: the built-in schemes, and those added with `register`.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.schemes.registered()["verlet"] is fo.schemes.verlet
    True
    """
    return {name: entry.scheme for name, entry in _SCHEMES.items()}


def entry_of(scheme: Scheme) -> Entry:
    """As it was registered. One that was not has its own name, and no known order."""
    for entry in _SCHEMES.values():
        if entry.scheme is scheme:
            return entry
    return Entry(getattr(scheme, "__name__", "scheme"), scheme, None)
