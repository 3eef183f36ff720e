"""Races on several problems or from several starts, as a performance profile.

The source is Dolan and Moré, "Benchmarking optimization software with performance profiles".
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flowopt.accepts import FilePath
from flowopt.arrays import Array
from flowopt.errors import choose, listing
from flowopt.faces import spec_of
from flowopt.racing.outcome import COSTS
from flowopt.racing.result import WORK_NOTE, Cost, Race
from flowopt.racing.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FACTORS = (2, 10)  # of the best cost: the points of the profile that its table shows


class Profile:
    """What `race` found on several problems, or from several starts. It prints as a table.

    Attributes
    ----------
    races : dict
        The `Race` for each problem and start, by name.

    Examples
    --------
    >>> import flowopt as fo
    >>> methods = {"long": ("gradient_descent", 0.5), "short": ("gradient_descent", 0.25)}
    >>> profile = fo.race(["x^2", "2 x^2"], methods, 1)
    >>> profile.ratios()["short"].tolist(), profile.share(2)
    ([10.0, 1.0], {'long': 0.5, 'short': 0.5})
    """

    def __init__(self, races: Mapping[str, Race]) -> None:
        self.races = dict(races)

    def ratios(self, cost: Cost = "work") -> dict[str, Array]:
        """For each method, its cost in each race over the least there. Infinite where it failed.

        Parameters
        ----------
        cost : str
            The name of a cost of `Race`. A method that made none of the calls that it counts,
            where another did, is not measured by it, and its ratio is NaN.
        """
        choose("cost", cost, COSTS)
        specs = [spec_of(race) for race in self.races.values()]
        prices = np.array(
            [[o.price(cost) for o in spec.outcomes.values()] for spec in specs], float
        )
        least = np.where(prices > 0, prices, np.inf).min(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            found = np.where(prices == 0, np.where(least < np.inf, np.nan, 1), prices / least)
        found[prices == np.inf] = np.inf
        return dict(zip(specs[0].outcomes, found.T, strict=True))

    def share(self, factor: float, cost: Cost = "work") -> dict[str, float]:
        """The share of the races that each method finished within a factor of the least cost.

        Parameters
        ----------
        factor : float
            With 1 it is the share that a method won, and with infinity the share that it finished.
        cost : str
            The name of a cost of `Race`.
        """
        return {
            name: float(np.mean(np.isfinite(ratios) & (ratios <= factor)))
            for name, ratios in self.ratios(cost).items()
        }

    def plot(self, against: Cost = "work", ax: Axes | None = None) -> Axes:
        """That share against the factor.

        Parameters
        ----------
        against : str
            The name of a cost of `Race`, such as "gradient_calls" or "time".
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        """
        from flowopt.plot.races import profile

        return profile(self.ratios(against), against, ax)

    def report(self, path: FilePath, title: str | None = None) -> Path:
        """Write the profiles, and the table of each race, as one HTML page.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        title : str, optional
            The page's heading.
        """
        from flowopt.report.races import write_profile

        return write_profile(self, path, title)

    def __str__(self) -> str:
        return sheet_of(self).text()

    def _repr_html_(self) -> str:
        return sheet_of(self).html()

    def __repr__(self) -> str:
        return f"<Profile of {listing(self.ratios())} over {len(self.races)} races>"


def sheet_of(profile: Profile) -> Sheet:
    ratios, specs = profile.ratios(), {name: spec_of(r) for name, r in profile.races.items()}

    def counts(name: str) -> list[int]:
        within = (ratios[name] <= factor for factor in (1, *_FACTORS))
        return [int(mask.sum()) for mask in (np.isfinite(ratios[name]), *within)]

    def remark(name: str) -> str:
        lost = [title for title, spec in specs.items() if not spec.outcomes[name].reached]
        if not lost:
            return ""
        reason = specs[lost[0]].outcomes[name].reason
        return (
            f"failed in {listing(lost)}: {reason}"
            if len(lost) == 1
            else (f"failed in {listing(lost)}; in the first, {reason}")
        )

    tolerance = next(iter(specs.values())).goal.tolerance
    facts = [("races", listing(specs)), ("tolerance", f"{tolerance:g}")]
    if guessed := [title for title, spec in specs.items() if spec.goal.origin == "found"]:
        facts.append(
            ("f*", f"the lowest value found in the race stands in, for {listing(guessed)}")
        )
    notes = [f"In {title}: {doubt}" for title, spec in specs.items() for doubt in spec.doubts()]
    notes.append(f"The figures are numbers of races, judged by work. {WORK_NOTE}")
    if any(race.tuning for race in profile.races.values()):
        notes.append("Steps were tuned anew for each race, and that search is extra.")
    return Sheet(
        heading=f"performance profile over {len(specs)} races",
        facts=facts,
        columns=["method", "finished", "won", *(f"within {factor}×" for factor in _FACTORS)],
        rows=[
            ([name, *map(str, counts(name))], remark(name))
            for name in sorted(ratios, key=counts, reverse=True)
        ],
        notes=notes,
    )
