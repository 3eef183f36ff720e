"""The look that all pictures share. It is set on each artist, never in rcParams."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter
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
BOW_TIE = ((-1, -0.8), (-1, 0.8), (1, -0.8), (1, 0.8), (-1, -0.8))  # marks a saddle of f
RINGS: Look = {"marker": "o", "markersize": 7.5, "markerfacecolor": "none"}

LONGEST_NAME = 40  # characters of a name that a legend or a title has room for
_LETTER_INCHES, _HANDLE_INCHES = 0.055, 0.5  # the width of an entry in a small legend
_MOST_INSIDE, _WIDEST_INSIDE = 5, 0.8  # entries, and share of the frame: more hides the lines
_GROWTH = 1.15  # of a frame, when the figure is laid out
_PLAIN_POWERS = (-2, 5)  # of ten: ticks beyond these share a factor, or they would run together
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


def quantity(name: str) -> str:
    """The name of a setting: a word such as "step" as it is, and a symbol as mathematics."""
    is_word = name.isalpha() and len(name) > 1 and latex_name(name) != f"\\{name}"
    return plain(name) if is_word else symbol(name)


def finish(ax: Axes, across: str, up: str, title: str = "", *, grid: bool = False) -> Axes:
    """Add the labels, which must be safe already, and a legend if anything has a name."""
    ax.set(xlabel=across, ylabel=up)
    if isinstance(ticks := ax.xaxis.get_major_formatter(), ScalarFormatter):
        ticks.set_powerlimits(_PLAIN_POWERS)
    if title:
        ax.set_title(title, fontsize="medium")
    if grid:
        ax.grid(color=FAINT, linewidth=0.6)
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
    if labels := ax.get_legend_handles_labels()[1]:
        is_large = len(labels) > _MOST_INSIDE or _columns(ax, labels) < 1 / _WIDEST_INSIDE
        if is_large and ax.name != "3d":
            return legend_below(ax)
        ax.legend(loc="best", fontsize="small", framealpha=0.9, edgecolor=FAINT, handlelength=2.6)
    return ax


def _columns(ax: Axes, labels: list[str]) -> float:
    """How many of the longest entry fit side by side in the frame."""
    inches = _GROWTH * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    longest = max(len(each.replace("$", "")) for each in labels)
    return float(inches / (_HANDLE_INCHES + _LETTER_INCHES * longest))


def legend_below(ax: Axes) -> Axes:
    """For a picture that fills its frame, where a legend would hide something."""
    _, labels = ax.get_legend_handles_labels()
    if not labels:
        return ax
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes
        + ScaledTranslation(0, -_LEGEND_DROP, ax.figure.dpi_scale_trans),
        ncols=int(min(len(labels), max(1, _columns(ax, labels)))),
        fontsize="small",
        frameon=False,
        columnspacing=1.2,
    )
    return ax
