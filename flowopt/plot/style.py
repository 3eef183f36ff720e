"""The look that all pictures share. It is set on each artist, never in rcParams."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from flowopt.errors import InputError, brief
from flowopt.rules.printing import latex_name
from flowopt.systems.wording import in_words

Look = dict[str, Any]  # keywords for a Matplotlib artist

INK, MUTED, FAINT = "#1b1f24", "#7b8794", "#e4e8ec"
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's
MARKERS = ("o", "s", "^", "D", "v", "P", "*")
DASHES = ("--", "-.", ":", (0, (6, 1.5)), (0, (4, 1, 1, 1, 1, 1)))
FLOW: Look = {"color": INK, "linestyle": "-", "linewidth": 1.5, "zorder": 3}
RINGS: Look = {"marker": "o", "markersize": 7.5, "markerfacecolor": "none"}

LONGEST_NAME = 40  # characters of a name that a legend or a title has room for
_LETTER_INCHES, _HANDLE_INCHES = 0.055, 0.5  # the width of an entry in a small legend
_LEGEND_DROP = 0.45  # inches, which clear the ticks and the label of the axis


def series(index: int) -> Look:
    """A line that differs from its neighbours in dashes as well as in colour."""
    colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.4, "zorder": 4}


def dots(index: int) -> Look:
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
    if len(shown) > limit:
        shown = shown[: limit - 1] + "…"
    if shown.startswith("_"):
        shown = "\N{ZERO WIDTH SPACE}" + shown
    return shown.replace("$", r"\$")


def label(name: str) -> str:
    """A system's or a scheme's name in words, ready to draw. A user's own stays as typed."""
    return plain(in_words(name), LONGEST_NAME)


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
    _, labels = ax.get_legend_handles_labels()
    if not labels:
        return ax
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    fitting = inches // (_HANDLE_INCHES + _LETTER_INCHES * max(map(len, labels)))
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes
        + ScaledTranslation(0, -_LEGEND_DROP, ax.figure.dpi_scale_trans),
        ncols=int(min(len(labels), max(1, fitting))),
        fontsize="small",
        frameon=False,
        columnspacing=1.2,
    )
    return ax
