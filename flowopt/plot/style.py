"""The look that all pictures share. It is set on each artist, never in rcParams."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from flowopt.errors import InputError, brief
from flowopt.rules.printing import latex_name

INK, MUTED, FAINT = "#1b1f24", "#7b8794", "#e4e8ec"
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's
MARKERS = ("o", "s", "^", "D", "v", "P", "*")
DASHES = ("--", "-.", ":", (0, (6, 1.5)), (0, (4, 1, 1, 1, 1, 1)))
FLOW: dict[str, Any] = {"color": INK, "linestyle": "-", "linewidth": 1.5, "zorder": 3}
RINGS: dict[str, Any] = {"marker": "o", "markersize": 7.5, "markerfacecolor": "none"}


def series(index: int) -> dict[str, Any]:
    """A line that differs from its neighbours in dashes as well as in colour."""
    colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.4, "zorder": 4}


def dots(index: int) -> dict[str, Any]:
    """The markers that go with `series(index)`."""
    marker = MARKERS[index % len(MARKERS)]
    return {"marker": marker, "markersize": 4.5, "markeredgecolor": "w", "markeredgewidth": 0.4}


def axes(ax: Axes | None, projection: str | None = None) -> Axes:
    """The caller's Axes, or those of a new pyplot figure, which `plt.show()` will find."""
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(6, 4.4), layout="constrained")
        return figure.add_subplot(projection=projection)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {brief(ax)}")
    return ax


def plain(text: object, limit: int = 60) -> str:
    """Text that Matplotlib shows as it is: `$` starts no formula and `_` hides no legend entry."""
    shown = " ".join(str(text).split())
    shown = shown if len(shown) <= limit else shown[: limit - 1] + "…"
    return "\u200b" * shown.startswith("_") + shown.replace("$", r"\$")


def symbol(name: str) -> str:
    """A variable's name, as mathematics where its spelling allows."""
    is_simple = all(c.isascii() or "Α" <= c <= "ω" for c in name) and name.isidentifier()
    return f"${latex_name(name)}$" if is_simple else plain(name)


def finish(ax: Axes, across: str, up: str, title: str = "", *, grid: bool = False) -> Axes:
    """Add the labels, which must be safe already, and a legend if anything has a name."""
    ax.set(xlabel=across, ylabel=up)
    if title:
        ax.set_title(title, fontsize="medium")
    if grid:
        ax.grid(color=FAINT, linewidth=0.6)
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", fontsize="small", framealpha=0.9, edgecolor=FAINT, handlelength=2.6)
    return ax


def legend_below(ax: Axes) -> Axes:
    """For a picture that fills its frame, where a legend would hide something."""
    if count := len(ax.get_legend_handles_labels()[0]):
        longest = max(map(len, ax.get_legend_handles_labels()[1]))
        inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        columns = int(min(count, max(1, inches // (0.5 + 0.055 * longest))))
        look: dict[str, Any] = {"fontsize": "small", "frameon": False, "columnspacing": 1.2}
        under = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, ncols=columns, **look
        )
    return ax
