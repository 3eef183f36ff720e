"""Imports that wait until a name is first used, so that a command loads only what it needs.

`from flowopt.deferred import sparse` stands for `from scipy import sparse`, in a module that
most runs load and few need SciPy in. Its annotations must not be evaluated.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

__all__ = ["linalg", "on_first_use", "optimize", "sparse", "special", "sympy"]


def on_first_use(
    package: str, names: dict[str, list[str]]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package that exports these names of each of its modules."""
    homes = {name: f"{package}.{module}" for module, listed in names.items() for name in listed}

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name]), name)

    return find, lambda: sorted({*vars(sys.modules[package]), *homes})


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):  # tools that inspect every object ask for such names
            raise AttributeError(name)
        found = getattr(importlib.import_module(self._module), name)
        setattr(self, name, found)  # so that a loop pays for the search once
        return found


if TYPE_CHECKING:
    import sympy
    from scipy import linalg, optimize, sparse, special
else:
    linalg = _Deferred("scipy.linalg")
    optimize = _Deferred("scipy.optimize")
    sparse = _Deferred("scipy.sparse")
    special = _Deferred("scipy.special")
    sympy = _Deferred("sympy")
