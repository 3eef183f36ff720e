"""An objective given as Python functions."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from flowopt.accepts import Names
from flowopt.arrays import Array
from flowopt.backends.oracle import LARGEST_DENSE, SMALLEST_SPARSE
from flowopt.errors import InputError, brief, whole
from flowopt.memory import check_memory
from flowopt.objectives.columns import digest
from flowopt.objectives.recent import remembering
from flowopt.objectives.source import Numeric, Source, numbered_names, without
from flowopt.reading.names import variable_names

UserFunction: TypeAlias = Callable[..., object]  # what it returns is checked

_MOST_VARIABLES = 10_000_000  # each has a name, and this many take some seconds to make
_NAME_SIZE = 9  # in doubles
_PROBE_SCALES = [[1], [10], [-1]]  # of the points that tell functions apart: near, far and negative


class Callables(Source):
    """The functions get copies of their arguments, and their results are checked and copied."""

    description = "an objective made from callables"

    def __init__(
        self,
        fun: UserFunction,
        jac: UserFunction | bool | None,
        hess: UserFunction | None,
        hessp: UserFunction | None,
        n: int | None,
        variables: Names | None,
    ) -> None:
        _check_function("fun", fun)
        if jac is not None and jac is not True:
            _check_function("jac", jac)
        if hess is not None:
            _check_function("hess", hess)
        if hessp is not None:
            _check_function("hessp", hessp)
        names = _names(n, variables)
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        # Only a call would tell, so rules are made ready for a sparse matrix; they take either.
        self.sparse = hess is not None and len(names) >= SMALLEST_SPARSE
        super().__init__(names)

    def offers(self, part: str, order: int) -> bool:
        if part == "value":
            return order == 0
        if part == "gradient" and order == 0:
            return self._jac is not None
        if part == "gradient":
            return order == 1 and (self._hess is not None or self._hessp is not None)
        from_products = self._hessp is not None and self.n <= LARGEST_DENSE
        return order == 0 and (self._hess is not None or from_products)

    def mend(self, depth: int) -> str:
        if depth == 2 and self._hessp is not None:
            return f"; pass hess=, since hessp= gives it only up to {LARGEST_DENSE} variables"
        return {1: "; pass jac=", 2: "; pass hess="}.get(depth, "; give f as a formula")

    def _build(self, part: str, order: int) -> Numeric:
        if part == "hessian":
            return self._hessian
        if part == "diagonal":
            return lambda x: self._hessian(x).diagonal().copy()
        if order:
            return self._product
        jac = self._jac
        if not (jac is None or callable(jac)):
            both, index = self._both, 0 if part == "value" else 1
            return lambda x: both(x)[index].copy()
        if part == "value":
            return lambda x: self._ask("fun", self._fun, 0, x)
        assert jac is not None
        return lambda x: self._ask("jac", jac, 1, x)

    @cached_property
    def _both(self) -> Callable[[Array], tuple[np.float64, Array]]:
        """For `jac=True`, where one call gives the value and the gradient."""
        return remembering(self._value_and_gradient)

    def _value_and_gradient(self, x: Array) -> tuple[np.float64, Array]:
        if not np.isfinite(x).all():
            return np.float64(np.nan), np.full(self.n, np.nan)
        pair = self._fun(np.array(x, dtype=float))
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"with jac=True, fun must return (value, gradient), not {brief(pair)}")
        return self._checked("fun", pair[0], 0), self._checked("fun, as its gradient,", pair[1], 1)

    @cached_property
    def _given_hessian(self) -> Callable[[Array], Array | sparse.csr_array]:
        hess = self._hess
        assert hess is not None
        return remembering(lambda x: self._ask("hess", hess, 2, x))

    def _hessian(self, x: Array) -> Array | sparse.csr_array:
        if self._hess is not None:
            return self._given_hessian(x).copy()
        return np.array([self._product(x, unit) for unit in np.eye(self.n)])

    def _product(self, x: Array, direction: Array) -> Array:
        if self._hessp is None:
            return self._given_hessian(x) @ direction
        return self._ask("hessp", self._hessp, 1, x, direction)

    def _ask(self, what: str, function: UserFunction, rank: int, *vectors: Array) -> Any:
        """Call a user's function for a number, a vector or a matrix, according to the rank."""
        if all(np.isfinite(vector).all() for vector in vectors):
            return self._checked(what, function(*(np.array(u, dtype=float) for u in vectors)), rank)
        # A run that broke down is not the user's fault.
        if rank == 2 and self.sparse:
            return sparse.eye_array(self.n, format="csr") * np.nan
        return np.full((self.n,) * rank, np.nan)[()]

    def _checked(self, what: str, result: object, rank: int) -> Any:
        shape = (self.n,) * rank
        if isinstance(result, LinearOperator):
            raise InputError(f"{what} returned a LinearOperator; pass its products as hessp=")
        found: Any = result
        if not sparse.issparse(found):
            found = _as_array(result)
        elif not (rank == 2 and self.sparse):
            found = found.toarray()
        if found.dtype.kind not in "biuf":
            raise InputError(f"{what} must return real numbers, but it returned {brief(result)}")
        if _squeezed(found.shape) != _squeezed(shape):
            wanted = f"shape {shape}, as n = {self.n}" if rank else "one number"
            raise InputError(f"{what} returned shape {found.shape}, but it must return {wanted}")
        if sparse.issparse(found):
            return sparse.csr_array(found, dtype=float, copy=True)
        return np.array(found, dtype=float).reshape(shape)[()]

    def identity(self) -> str:
        """By name and by behaviour at a few points, since a function may read any state."""
        samples = []
        for at in np.random.default_rng(0).random((len(_PROBE_SCALES), self.n)) * _PROBE_SCALES:
            for part in ("value", "gradient"):
                # The point may be outside the domain.
                with contextlib.suppress(Exception), np.errstate(all="ignore"):
                    samples.append(np.atleast_1d(self.numeric(part, 0)(at)))
        functions = self._fun, self._jac, self._hess, self._hessp
        spelled = [getattr(given, "__qualname__", type(given).__name__) for given in functions]
        return digest(repr((spelled, self.names)), samples)

    def __getstate__(self) -> dict[str, object]:
        return without(super().__getstate__(), "_both", "_given_hessian")


def _check_function(what: str, given: object) -> None:
    if not callable(given):
        raise InputError(f"{what} must be a function, not {brief(given)}")


def _names(n: int | None, variables: Names | None) -> tuple[str, ...]:
    if variables is None:
        n = 2 if n is None else whole("n", n, 1, _MOST_VARIABLES)
        check_memory(n * _NAME_SIZE, f"the names of {n:,} variables", "lower n")
        return numbered_names(n)
    names = variable_names(variables)
    if whole("n", len(names) if n is None else n, 1) != len(names):
        raise InputError(f"n is {n}, but variables has {len(names)} names")
    return names


def _as_array(result: object) -> np.ndarray:
    """Of numbers if it holds only such, as Fractions are. Otherwise its dtype shows the fault."""
    try:
        found = np.asarray(result)
        if found.dtype.kind == "O" and all(hasattr(entry, "__float__") for entry in found.flat):
            return found.astype(float)
    except (ValueError, TypeError):
        return np.array(None)
    return found


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
