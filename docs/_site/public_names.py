"""Keeps the API pages to what is public: every name, and no constructor of a mere result."""

import inspect
import pkgutil
import re
from collections.abc import Container
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

LISTING = Path(__file__).parents[2] / "tests" / "public" / "current.txt"


def is_described(name: str, entries: Container[str]) -> bool:
    """It has an entry, or the docstring of its module, its class or a base class names it."""
    path, _, member = name.rpartition(".")
    owner = pkgutil.resolve_name(path)
    if name in entries or f"flowopt.{owner.__name__}.{member}" in entries:
        return True
    holders = owner.__mro__ if inspect.isclass(owner) else [owner]
    sections = " ".join((holder.__doc__ or "").partition("Attributes\n")[2] for holder in holders)
    return bool(re.search(rf"\b{member}\b", sections))


def warn_of_missing(app: Sphinx, env: BuildEnvironment) -> None:
    for line in LISTING.read_text(encoding="utf-8").splitlines():
        if line.startswith("<"):  # a class that is only ever returned has no public name
            continue
        name = "flowopt." + line.partition("(")[0]
        if not is_described(name, env.domains["py"].objects):
            logging.getLogger(__name__).warning("no page in docs/api/ describes %s", name)


def hide_constructor(
    app: Sphinx, kind: str, name: str, thing: object, *rest: object
) -> tuple[str, None] | None:
    is_result = kind == "class" and "Parameters\n" not in (thing.__doc__ or "")
    return ("", None) if is_result else None


def setup(app: Sphinx) -> None:
    app.connect("env-check-consistency", warn_of_missing)
    app.connect("autodoc-process-signature", hide_constructor)
