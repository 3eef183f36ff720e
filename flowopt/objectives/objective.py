"""The function to be minimised, with its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.errors import brief, non_negative
from flowopt.faces import Face, face_of, spec_of
from flowopt.objectives.formulas import read_objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import printing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_SPELLED = 6  # variables in the head of a typeset formula


class Objective(Face[ObjectiveSpec], of=ObjectiveSpec):
    """A real function of n variables, from a formula in text or SymPy.

    `variables` fixes their order, which is otherwise natural (x, y, z; x2 before x10).
    `parameters` gives values to the names that are not variables. `domain` is a (low, high) pair
    for each variable, used for pictures and searches, and `minima` lists known global minimisers.
    """

    def __init__(
        self,
        formula: Any,
        variables: Sequence[Any] | str | None = None,
        parameters: Mapping[Any, float] | None = None,
        *,
        name: str | None = None,
        domain: Any = None,
        minima: Any = None,
    ) -> None:
        spec = read_objective(formula, variables, parameters)
        super().__init__(spec.labelled(name, domain, minima))

    @staticmethod
    def from_callables(
        fun: Callable[..., Any],
        jac: Callable[..., Any] | bool | None = None,
        hess: Callable[..., Any] | None = None,
        n: int | None = None,
        *,
        hessp: Callable[..., Any] | None = None,
        variables: Sequence[Any] | str | None = None,
        name: str | None = None,
        domain: Any = None,
        minima: Any = None,
    ) -> Objective:
        """From Python functions of an array of `n` numbers: 2, unless `variables` names them.

        As in scipy.optimize: `jac=True` means that `fun` returns (value, gradient), `hess(x)` is a
        dense or sparse matrix, and `hessp(x, u)` is the Hessian times u. A method that needs a
        derivative which was not given says so.
        """
        from flowopt.objectives.callables import Callables  # each of these three imports SciPy

        spec = ObjectiveSpec(Callables(fun, jac, hess, hessp, n, variables), {})
        return face_of(spec.labelled(name, domain, minima), Objective)

    @staticmethod
    def least_squares(
        model: Any,
        data: Any,
        target: Any,
        *,
        variables: Sequence[Any] | str | None = None,
        parameters: Mapping[Any, float] | None = None,
        name: str | None = None,
        domain: Any = None,
        minima: Any = None,
    ) -> Objective:
        """Σ (model − target)² over the rows of `data`, with no factor ½.

        `model` is text or SymPy, `data` a dict of columns or a DataFrame, and `target` an array or
        a column's name. The model's names that are neither columns nor `parameters` are the
        variables, in natural order unless `variables` lists them. The columns used are copied.
        """
        from flowopt.objectives.least_squares import least_squares

        spec = least_squares(model, data, target, variables, parameters)
        return face_of(spec.labelled(name, domain, minima), Objective)

    @staticmethod
    def logistic(
        X: Any,
        y: Any,
        l2: float = 0.0,
        *,
        variables: Sequence[Any] | str | None = None,
        name: str | None = None,
        domain: Any = None,
        minima: Any = None,
    ) -> Objective:
        """Σᵢ log(1 + exp(−yᵢ Xᵢ·w)) + l2‖w‖²/2: the sum of the losses, not their mean.

        `X` is an array, DataFrame or sparse matrix, and is copied. No intercept is added: give X
        a column of ones. `y` holds 0 and 1, −1 and 1, or booleans, or names a column of X.
        `l2` is a parameter, so it can be swept.
        """
        from flowopt.objectives.logistic import Logistic

        spec = ObjectiveSpec(Logistic(X, y, variables), {"l2": non_negative("l2", l2)})
        return face_of(spec.labelled(name, domain, minima), Objective)

    @property
    def n(self) -> int:
        """The number of variables."""
        return self._spec.n

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names, in order."""
        return self._spec.names

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._spec.parameters)

    @property
    def name(self) -> str | None:
        """What it is called in pictures and tables."""
        return self._spec.name

    @name.setter
    def name(self, name: str | None) -> None:
        spec = self._spec
        Face.__init__(self, spec.labelled(name, spec.domain, spec.minima))

    @property
    def domain(self) -> Array | None:
        """A (low, high) row for each variable, used for pictures and searches."""
        return self._spec.domain

    @domain.setter
    def domain(self, domain: ArrayLike | None) -> None:
        spec = self._spec
        Face.__init__(self, spec.labelled(spec.name, domain, spec.minima))

    @property
    def minima(self) -> Array | None:
        """A row for each known global minimiser."""
        return self._spec.minima

    @minima.setter
    def minima(self, minima: ArrayLike | None) -> None:
        spec = self._spec
        Face.__init__(self, spec.labelled(spec.name, spec.domain, minima))

    @property
    def variables(self) -> tuple[Any, ...]:
        """The variables as SymPy symbols, in order."""
        return tuple(map(self._spec.source.sympy_symbol, self.names))

    @property
    def expr(self) -> Any:
        """The formula in SymPy, with its parameters as symbols."""
        return self._spec.source.in_sympy

    def with_parameters(self, /, **values: float) -> Self:
        """The same function with other values for some of its parameters."""
        return self._on(self._spec.with_parameters(**values))

    def __call__(self, x: ArrayLike) -> float:
        return self._spec(x)

    def gradient(self, x: ArrayLike) -> Array:
        return self._spec.gradient(x)

    def hessian(self, x: ArrayLike) -> Array:
        """As a dense matrix."""
        return self._spec.hessian(x)

    def sparse_hessian(self, x: ArrayLike) -> csr_array:
        return self._spec.sparse_hessian(x)

    def hessian_vector(self, x: ArrayLike, direction: ArrayLike) -> Array:
        """The Hessian times a vector, without forming the Hessian."""
        return self._spec.hessian_vector(x, direction)

    def __str__(self) -> str:
        return str(self._spec)

    def __repr__(self) -> str:
        settings = f", parameters={dict(self.parameters)}" if self.parameters else ""
        return f"Objective({brief(str(self), 200)}{settings})"

    def latex(self) -> str:
        shown = [printing.latex_name(name) for name in self.names]
        if self.n > _MOST_SPELLED:
            shown = [shown[0], r"\ldots", shown[-1]]
        head, body = rf"f\left({', '.join(shown)}\right)", self._spec.source.latex()
        return head if body is None else f"{head} = {body}"

    def _repr_latex_(self) -> str | None:
        return None if self._spec.source.latex() is None else f"$${self.latex()}$$"


def as_objective(f: Any) -> ObjectiveSpec:
    """The description of what a caller passed as f: an Objective, text or SymPy."""
    if isinstance(f, ObjectiveSpec):
        return spec_of(f)  # TRANSITION: return f
    return spec_of(f) if isinstance(f, Objective) else read_objective(f, None, None)
