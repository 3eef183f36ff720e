"""The function to be minimised, with its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Self

from numpy.typing import ArrayLike

from flowopt.accepts import Box, Formula, Names, ObjectiveLike, Point, Points, Table, Values
from flowopt.arrays import Array
from flowopt.errors import brief, non_negative
from flowopt.faces import Face, face_of, spec_of
from flowopt.objectives.formulas import read_objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import printing

if TYPE_CHECKING:
    import sympy
    from scipy.sparse import csr_array, sparray, spmatrix

_MOST_SPELLED = 6  # variables in the head of a typeset formula
_LONGEST_REPR = 200  # letters of the formula: two lines or so


class Objective(Face[ObjectiveSpec], of=ObjectiveSpec):
    """A real function of n variables, from a formula in text or SymPy.

    Call it for its value. Its derivatives are exact, and are found when they are first needed.
    `from_callables`, `least_squares` and `logistic` make one from functions or from data.

    Parameters
    ----------
    formula : str or sympy.Expr
        Text is read as mathematics, and is never evaluated as Python.
    variables : str or list, optional
        Their names in order, which is otherwise natural (x, y, z; x2 before x10).
    parameters : dict, optional
        Values for the names that are not variables.
    n : int, optional
        The number that `n` stands for in a sum, whose variables are then x_1 to x_n.
    data : dict, DataFrame or path, optional
        Numbers, vectors and matrices (dense or sparse) by name. They are copied, and their
        subscripts count from 1. A model such as "y = a x + b" is fitted to the columns by least
        squares. A path names a CSV, text or .npz file.
    name : str, optional
        What it is called in pictures and tables.
    domain : array_like, optional
        A (low, high) pair for each variable, or one for all, used for pictures and searches.
    minima : array_like, optional
        A row for each known global minimiser.

    Examples
    --------
    >>> import flowopt as fo
    >>> f = fo.Objective("(1 - x)^2 + a (y - x^2)^2", parameters={"a": 100})
    >>> f([0, 1])
    101.0
    >>> f.gradient([0, 1]).tolist()
    [-2.0, 200.0]
    >>> fo.Objective("sum_{i=1}^n i x_i^2", n=3)([1, 1, 1])
    6.0
    """

    def __init__(
        self,
        formula: Formula,
        variables: Names | None = None,
        parameters: Values | None = None,
        *,
        n: int | None = None,
        data: Mapping[str, ArrayLike | sparray | spmatrix]
        | Table
        | str
        | PathLike[str]
        | None = None,
        name: str | None = None,
        domain: Box | None = None,
        minima: Points | None = None,
    ) -> None:
        if data is None:
            spec = read_objective(formula, variables, parameters, n)
        else:
            from flowopt.objectives.fits import with_data

            spec = with_data(formula, variables, parameters, n, data)
        super().__init__(spec.labelled(name, domain, minima))

    @staticmethod
    def from_callables(
        fun: Callable[[Array], object],
        jac: Callable[[Array], ArrayLike] | bool | None = None,
        hess: Callable[[Array], ArrayLike | sparray | spmatrix] | None = None,
        n: int | None = None,
        *,
        hessp: Callable[[Array, Array], ArrayLike] | None = None,
        variables: Names | None = None,
        name: str | None = None,
        domain: Box | None = None,
        minima: Points | None = None,
    ) -> Objective:
        """From Python functions of an array, as in scipy.optimize.

        A method that needs a derivative which was not given says so.

        Parameters
        ----------
        fun : callable
            `fun(x)` is the value.
        jac : callable or True, optional
            `jac(x)` is the gradient. True means that `fun` returns (value, gradient).
        hess : callable, optional
            `hess(x)` is the Hessian, as a dense or a sparse matrix.
        n : int, optional
            The number of variables: 2, unless `variables` names them.
        hessp : callable, optional
            `hessp(x, u)` is the Hessian times u.
        variables : str or list, optional
            Their names, in order.
        name, domain, minima : optional
            As for `Objective`.

        Returns
        -------
        Objective

        Examples
        --------
        >>> import flowopt as fo
        >>> f = fo.Objective.from_callables(lambda x: x @ x, lambda x: 2 * x, n=3)
        >>> f([1, 2, 2])
        9.0
        """
        from flowopt.objectives.callables import Callables  # each of these three imports SciPy

        spec = ObjectiveSpec(Callables(fun, jac, hess, hessp, n, variables), {})
        return face_of(spec.labelled(name, domain, minima), Objective)

    @staticmethod
    def least_squares(
        model: Formula,
        data: Table,
        target: ArrayLike | str,
        *,
        variables: Names | None = None,
        parameters: Values | None = None,
        name: str | None = None,
        domain: Box | None = None,
        minima: Points | None = None,
    ) -> Objective:
        """Σ (model − target)² over the rows of `data`, with no factor ½.

        Parameters
        ----------
        model : str or sympy.Expr
            Its names that are neither columns nor `parameters` are the variables.
        data : dict or DataFrame
            The columns, by name. Those that are used are copied.
        target : array_like or str
            A number for each row, or the name of a column.
        variables : str or list, optional
            Their names in order, which is otherwise natural.
        parameters : dict, optional
            Values for names of the model that are not to be fitted.
        name, domain, minima : optional
            As for `Objective`.

        Returns
        -------
        Objective

        Examples
        --------
        >>> import flowopt as fo
        >>> f = fo.Objective.least_squares("a t + b", {"t": [0, 1, 2]}, [1, 3, 5])
        >>> f.names, f([2, 1]), f([2, 0])
        (('a', 'b'), 0.0, 3.0)
        """
        from flowopt.objectives.least_squares import least_squares

        spec = least_squares(model, data, target, variables, parameters)
        return face_of(spec.labelled(name, domain, minima), Objective)

    @staticmethod
    def logistic(
        X: ArrayLike | Table | sparray | spmatrix,
        y: ArrayLike | str,
        l2: float = 0.0,
        *,
        variables: Names | None = None,
        name: str | None = None,
        domain: Box | None = None,
        minima: Points | None = None,
    ) -> Objective:
        """Σᵢ log(1 + exp(−yᵢ Xᵢ·w)) + l2‖w‖²/2: the sum of the losses, not their mean.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix
            A row for each case. It is copied. No intercept is added: give it a column of ones.
        y : array_like or str
            The labels, as 0 and 1, −1 and 1, or booleans; or the name of a column of X.
        l2 : float
            The weight of the penalty. It is a parameter, so it can be swept.
        variables : str or list, optional
            The weights' names. By default they are those of the columns, or w1, w2 and so on.
        name, domain, minima : optional
            As for `Objective`.

        Returns
        -------
        Objective

        Examples
        --------
        >>> import flowopt as fo
        >>> f = fo.Objective.logistic([[1.0], [-2.0]], [1, 0])
        >>> f.gradient([0]).tolist()
        [-1.5]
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
        """Their values by name, read-only. `with_parameters` gives them others."""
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
    def domain(self, domain: Box | None) -> None:
        spec = self._spec
        Face.__init__(self, spec.labelled(spec.name, domain, spec.minima))

    @property
    def minima(self) -> Array | None:
        """A row for each known global minimiser."""
        return self._spec.minima

    @minima.setter
    def minima(self, minima: Points | None) -> None:
        spec = self._spec
        Face.__init__(self, spec.labelled(spec.name, spec.domain, minima))

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        """The variables as SymPy symbols, in order."""
        return tuple(map(self._spec.source.sympy_symbol, self.names))

    @property
    def expr(self) -> sympy.Expr:
        """The formula in SymPy, with its parameters as symbols."""
        return self._spec.source.in_sympy

    def with_parameters(self, /, **values: float) -> Self:
        """The same function with other values for some of its parameters.

        Parameters
        ----------
        **values : float
            By name.

        Returns
        -------
        Objective
            It shares the compiled code. It has no `minima`, since they may have moved.
        """
        return self._on(self._spec.with_parameters(**values))

    def __call__(self, x: Point) -> float:
        """The value at x."""
        return self._spec(x)

    def gradient(self, x: Point) -> Array:
        """The gradient at a point.

        Parameters
        ----------
        x : array_like
            A number for each variable.

        Returns
        -------
        ndarray
            Of shape (n,).
        """
        return self._spec.gradient(x)

    def hessian(self, x: Point) -> Array:
        """The Hessian at a point, as a dense matrix.

        Parameters
        ----------
        x : array_like
            A number for each variable.

        Returns
        -------
        ndarray
            Of shape (n, n).
        """
        return self._spec.hessian(x)

    def sparse_hessian(self, x: Point) -> csr_array:
        """The Hessian at a point, as a sparse matrix.

        Parameters
        ----------
        x : array_like
            A number for each variable.

        Returns
        -------
        scipy.sparse.csr_array
            Of shape (n, n).
        """
        return self._spec.sparse_hessian(x)

    def hessian_vector(self, x: Point, direction: Point) -> Array:
        """The Hessian times a vector, without forming the Hessian.

        Parameters
        ----------
        x : array_like
            A number for each variable.
        direction : array_like
            The vector.

        Returns
        -------
        ndarray
            Of shape (n,).
        """
        return self._spec.hessian_vector(x, direction)

    def __str__(self) -> str:
        return str(self._spec)

    def __repr__(self) -> str:
        settings = f", parameters={dict(self.parameters)}" if self.parameters else ""
        return f"Objective({brief(str(self), _LONGEST_REPR)}{settings})"

    def latex(self) -> str:
        """The definition in LaTeX, or only its left-hand side if there is no formula."""
        names, spelled = self.names, printing.latex_name
        if self.n > _MOST_SPELLED:
            shown = [spelled(names[0]), r"\ldots", spelled(names[-1])]
        else:
            shown = [spelled(name) for name in names]
        head, body = rf"f\left({', '.join(shown)}\right)", self._spec.source.latex()
        return head if body is None else f"{head} = {body}"

    def _repr_latex_(self) -> str | None:
        return None if self._spec.source.latex() is None else f"$${self.latex()}$$"


def as_objective(f: ObjectiveLike | ObjectiveSpec) -> ObjectiveSpec:
    """The description of what a caller passed as f: an Objective, text or SymPy."""
    if isinstance(f, Objective):
        return spec_of(f)
    return f if isinstance(f, ObjectiveSpec) else read_objective(f, None, None)
