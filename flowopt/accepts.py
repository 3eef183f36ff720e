"""What public functions accept, as names for annotations. Nothing is imported when this runs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    import os
    from collections.abc import Callable, Mapping, Sequence

    import numpy as np
    import pandas
    import sympy
    from numpy.typing import ArrayLike
    from scipy.integrate import OdeSolver

    from flowopt.objectives.objective import Objective
    from flowopt.penalties.penalty import Penalty
    from flowopt.rules.expression import Expr, Operand

Formula: TypeAlias = "str | sympy.Expr"  # text is read by `flowopt.reading`, and never evaluated
ObjectiveLike: TypeAlias = "Objective | Formula"
PenaltyLike: TypeAlias = "Penalty | str"  # text names a built-in one, as in "l1(0.1)"
Name: TypeAlias = "str | sympy.Symbol"
Names: TypeAlias = "str | Sequence[Name]"  # in order; text may list them, as in "x, y"
Values: TypeAlias = "Mapping[str, float] | Mapping[sympy.Symbol, float]"  # of parameters

Point: TypeAlias = "ArrayLike"  # a number for each variable
Points: TypeAlias = "ArrayLike"  # a row for each point
Box: TypeAlias = "ArrayLike"  # a (low, high) pair for each variable, or one for all
States: TypeAlias = "Mapping[str, ArrayLike]"  # first values, by the state's name

Table: TypeAlias = "Mapping[str, ArrayLike] | pandas.DataFrame | np.ndarray"  # named columns
KernelLike: TypeAlias = "ObjectiveLike | Callable[..., ArrayLike]"  # or "box", or "gaussian"

Coefficient: TypeAlias = "float | sympy.Symbol"  # a symbol makes a parameter with no value yet
Varying: TypeAlias = "float | Formula | Expr"  # a number, or a formula in the states and the time
Schedule: TypeAlias = "Varying | Callable[[Expr], Operand]"  # a number, or a rule in k
Metric: TypeAlias = "ArrayLike | sympy.Symbol"  # a scalar, a diagonal or a full matrix
Candidate: TypeAlias = "Formula | Expr"  # for a Lyapunov function
Span: TypeAlias = "Sequence[float | None]"  # (low, high), where None is no bound

FilePath: TypeAlias = "str | os.PathLike[str]"
Backend: TypeAlias = Literal["auto", "llvm", "numpy"]
Integrator: TypeAlias = Literal["LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23", "compiled"]
IntegrationMethod: TypeAlias = "Integrator | type[OdeSolver]"
AbsoluteTolerance: TypeAlias = "ArrayLike | Mapping[str, ArrayLike]"  # one, by entry, or by state
EventLike: TypeAlias = "Formula | Expr | Callable[..., float]"  # a function is of (t, y)
