"""The ends of a sweep's runs: what each is for f, its colour, and its line in the key."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex

from flowopt.arrays import Array, Indices
from flowopt.errors import listing
from flowopt.plot import style
from flowopt.plot.fates import merged_continua
from flowopt.results.sweep import Sweep

# Paul Tol's light scheme, for ends that are all of one kind
_TINTS = ("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#AAAA00")
_MOST_NAMED = 16  # ends in a key; of more, each kind has one colour and one line
_MOST_ENTRIES_NAMED = 4  # of an end's coordinates
_MOST_DOTS = 3000  # of a set of ends, which are then closer than pixels


@dataclass(frozen=True)
class _Kind:
    one: str
    many: str
    marker: object
    shades: tuple[str, ...]  # a family, so that the kind shows from afar


_KINDS = {
    "minimum": _Kind("minimum", "minima", "o", ("#5b93d3", "#b5e2fa", "#3fae94", "#c4e8b0")),
    "saddle": _Kind("saddle", "saddles", style.BOW_TIE, ("#faf0b5", "#edc24f", "#e07a4f")),
    "maximum": _Kind("maximum", "maxima", "^", ("#b07cc6", "#ffc2dc")),
    "": _Kind("end", "ends", "s", ("#a9b1ba", "#e3e0d8")),
}


@dataclass(frozen=True)
class Attractor:
    runs: Indices  # those that are drawn: the lowest, or all that end in a set
    kind: str
    label: str
    is_set: bool


def attractors_of(
    found: Sweep, setting: tuple[int, ...], fates: Indices, lowest: Indices
) -> tuple[Indices, list[Attractor]]:
    """The fates, numbered afresh with the pieces of each set of ends as one, and the attractors."""
    fates, lowest, sets = merged_continua(found, setting, fates, lowest)
    points, heights = found.x_final[setting], found.f_final[setting]
    kinds = found.kind[setting]
    # So that round-off shows as 0.
    decimals = 4 - int(np.floor(np.log10(np.ptp(found.starts, axis=0).max())))
    order = np.argsort(fates, kind="stable")
    groups = np.split(order, np.searchsorted(fates[order], np.arange(len(lowest))))[1:]
    attractors = []
    for runs, best, is_set in zip(groups, lowest, sets, strict=True):
        seen = set(kinds[runs].tolist()) & _KINDS.keys() - {""}
        kind = seen.pop() if len(seen) == 1 else ""
        if is_set:
            level = 0 if abs(heights[best]) <= np.ptp(heights[runs]) else heights[best]
            label = f"a set of {_KINDS[kind].many}, with $f$ ≈ {level:.3g}"
            drawn = runs[:: 1 + len(runs) // _MOST_DOTS]
        else:
            entries = (f"{entry:.4g}" for entry in np.round(points[best], decimals - 1) + 0)
            label = f"{_KINDS[kind].one} ({listing(entries, _MOST_ENTRIES_NAMED)})"
            drawn = np.array([best])
        attractors.append(Attractor(drawn, kind, label, bool(is_set)))
    return fates, attractors


def tints_of(attractors: Sequence[Attractor]) -> list[str]:
    """No colour has two meanings: it is that of one attractor, or of one kind."""
    counts = Counter(each.kind for each in attractors)
    if len(attractors) > _MOST_NAMED:
        return [_KINDS[each.kind].shades[1] for each in attractors]
    if len(counts) == 1 and len(attractors) <= len(_TINTS):
        return list(_TINTS[: len(attractors)])
    families = {}
    for kind, count in counts.items():
        colours = LinearSegmentedColormap.from_list(kind, _KINDS[kind].shades)
        families[kind] = iter(colours(np.linspace(0, 1, count)))
    return [to_hex(next(families[each.kind])) for each in attractors]


def draw_attractors(ax: Axes, attractors: Sequence[Attractor], ends: Array) -> None:
    """`ends` has the place in the picture where each run ended."""
    tinted = list(zip(attractors, tints_of(attractors), strict=True))
    for name, kind in _KINDS.items():
        alike = [(each, tint) for each, tint in tinted if each.kind == name]
        look: style.Look = {"linestyle": "", "marker": kind.marker, "mec": style.INK, "zorder": 5}
        if alike and len(attractors) > _MOST_NAMED:
            places = np.vstack([ends[each.runs] for each, _ in alike])
            label = f"{kind.many} ({len(alike)} reached)"
            ax.plot(*places.T, color=alike[0][1], markersize=4.5, mew=0.6, label=label, **look)
            continue
        for each, tint in alike:
            places = ends[each.runs]
            if each.is_set:
                ax.plot(*places.T, ".", color=style.INK, markersize=3, zorder=5)
                places = places[:0]  # the key shows the tint
            ax.plot(*places.T, color=tint, markersize=8, label=each.label, **look)
