"""The constructors of `Objective` for functions that are not one formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowopt.objectives.objective import Objective


class Sources:
    """Each also takes `name`, `domain` and `minima`, as `Objective` does."""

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
        from flowopt.objectives.callables import Callables

        return Callables(
            fun, jac, hess, hessp, n, variables, name=name, domain=domain, minima=minima
        )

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
        from flowopt.objectives.least_squares import LeastSquares

        facts = {"name": name, "domain": domain, "minima": minima}
        return LeastSquares(model, data, target, variables, parameters, **facts)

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

        return Logistic(X, y, l2, variables, name=name, domain=domain, minima=minima)
