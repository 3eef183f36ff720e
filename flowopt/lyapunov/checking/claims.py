"""Claimed rates of decrease, each with its test.

A test is written once, against a `Series`. That holds arrays for a single run (single.py), and
rules for the loop of a sweep (monitor.py).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.errors import InputError, non_negative, positive
from flowopt.lyapunov.checking.rises import DRIFT, VISIBLE
from flowopt.reading.reader import read_formula
from flowopt.reading.vocabularies import for_bound
from flowopt.rules import Expr, exp, t, text
from flowopt.rules.expression import symbol
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

if TYPE_CHECKING:
    from flowopt.accepts import Varying

Column = TypeVar("Column", Array, Expr)  # a quantity at every sample
Part = Literal["all", "after the start", "second half"]  # of the samples of a run

V0, T0 = symbol("optimum", "V_0"), symbol("optimum", "t_0")
_CLEAR = 100  # V is more than noise where it is so many times its error
_FALLEN = 1e-3  # only below this share of its first value may V be lost in the integrator's error
_ROUNDINGS = 3  # that meet in a ceiling's test: of V here, a sample before, and at the start


@dataclass(frozen=True)
class Series(ABC, Generic[Column]):
    """V along a run. At the first sample, what stands for the sample before is zero."""

    V: Column
    error: Column
    rounding: Column  # the part of the error that no tolerance would remove
    first: Column  # V at the start
    before: Column  # V a sample earlier
    error_before: Column
    allowed: Column  # the error of the change since then
    steps: Column  # taken since then
    t: Column

    @abstractmethod
    def where(self, condition: Mask | Expr, if_true: Column, if_false: Column | float) -> Column:
        """A choice at each sample."""

    @abstractmethod
    def evaluated(self, rule: Expr) -> Column:
        """A rule in t, k, V0 and T0."""

    @abstractmethod
    def running_total(self, terms: Column, most: float) -> Column:
        """The sum up to each sample, which stops at `most`."""

    @abstractmethod
    def peak_of_first_half(self, values: Column) -> Column:
        """Only the second half may rely on it."""

    @abstractmethod
    def require(self, condition: Mask | Expr, part: Part) -> None:
        """Note the first time, in this part of the run, at which the condition fails."""


class Bound(ABC):
    """What a caller claims of V."""

    @property
    @abstractmethod
    def statement(self) -> str: ...

    @abstractmethod
    def test(self, series: Series[Column]) -> None:
        """Require of the series what the claim asks."""

    def measured(self, series: Series[Array]) -> float | None:
        """The best figure that a run allows in place of the claimed one."""
        return None


@dataclass(frozen=True)
class Factor(Bound):
    factor: float

    @property
    def statement(self) -> str:
        return f"V⁺ ≤ {self.factor:g} V"

    def test(self, series: Series[Column]) -> None:
        most = self.factor**series.steps * series.before + series.allowed
        series.require(most >= series.V, "after the start")

    def measured(self, series: Series[Array]) -> float | None:
        clear = _is_clear(series.V, series.error) & _is_clear(series.before, series.error_before)
        return max(((series.V / series.before) ** (1 / series.steps))[clear], default=None)


@dataclass(frozen=True)
class Power(Bound):
    """O(·) names no constant: the one that the first half needs must serve the second."""

    power: float

    @property
    def statement(self) -> str:
        return f"V ≤ C/t^{self.power:g}"

    def test(self, series: Series[Column]) -> None:
        weight, slack = series.t**self.power, _excused(series, series.error, series.rounding)
        constant = series.peak_of_first_half((series.V + slack) * weight)
        series.require((series.V - slack) * weight <= constant, "second half")

    def measured(self, series: Series[Array]) -> float | None:
        return np.max(series.V * series.t**self.power)


@dataclass(frozen=True)
class Ceiling(Bound):
    limit: Expr  # in t, k, V0 and T0

    @property
    def statement(self) -> str:
        return f"V ≤ {text(self.limit)}"

    def test(self, series: Series[Column]) -> None:
        # An error made earlier is carried along, and shrinks at best as V does.
        was_clear = _CLEAR * series.error_before < series.before
        relative = series.where(was_clear, series.allowed / series.before, 0)
        carried = series.running_total(relative, DRIFT) * abs(series.V)
        error = series.error + series.allowed + carried
        most = series.evaluated(self.limit) + _excused(series, error, _ROUNDINGS * series.rounding)
        series.require((most >= series.V) & (math.inf > series.V), "all")


@dataclass(frozen=True)
class Rate(Ceiling):
    rate: float

    @property
    def statement(self) -> str:
        return f"V ≤ V₀ exp(−{self.rate:g} t)"

    def measured(self, series: Series[Array]) -> float | None:
        rates = np.log(series.first / series.V) / (series.t - series.t[0])
        return min(rates[1:][_is_clear(series.V, series.error)[1:]], default=None)


def read_claim(
    system: SystemSpec,
    rate: float | None,
    power: float | None,
    factor: float | None,
    bound: Varying | None,
) -> Bound | None:
    """From the options of `check`, of which at most one is given."""
    stepping = isinstance(system, AlgorithmSpec)
    if rate is not None:
        rate = non_negative("rate", rate)
        return Rate(V0 * exp(-rate * (t - T0)), rate)
    if power is not None:
        return Power(positive("power", power))
    if factor is not None:
        if not stepping:
            raise InputError("factor is for the steps of an algorithm; a flow has a rate")
        return Factor(non_negative("factor", factor))
    if bound is None:
        return None
    return Ceiling(read_formula(bound, for_bound(system, V0, stepping), "the bound"))


def _is_clear(values: Array, errors: Array) -> Mask:
    return values > _CLEAR * errors


def _excused(series: Series[Column], error: Column, rounding: Column) -> Column:
    """The part of an error that may excuse a miss: slack as large as V would pass any claim."""
    most = VISIBLE * abs(series.V) + _FALLEN * abs(series.first) + rounding
    return series.where(error < most, error, most)
