"""The weighted linearisation, and the maps of mean error for the nine functions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import flowopt as fo
from flowopt.reproduce.colours import BLUE, GREEN, INK, RED
from flowopt.reproduce.study import Study

# Each function, with the largest step of its map.
_FUNCTIONS: dict[str, tuple[Callable[[], fo.Objective], float]] = {
    "Bohachevsky": (fo.problems.bohachevsky, 1),
    "Zakharov": (fo.problems.zakharov, 5e-3),
    "Dixon-Price": (fo.problems.dixon_price, 2e-3),
    "Rosenbrock": (fo.problems.rosenbrock, 2e-4),
    "Beale": (fo.problems.beale, 2e-4),
    "Branin": (fo.problems.branin, 1),
    "Styblinski-Tang": (fo.problems.styblinski_tang, 0.1),
    "Griewank": (fo.problems.griewank, 100),
    "Rastrigin": (fo.problems.rastrigin, 2),
}
_EXCEPTIONS = ("Branin", "Styblinski-Tang")  # where the paper reports no gain
_GAIN = 0.99  # of the plain error: a smaller difference is no gain
_NEGLIGIBLE = 1e-6  # smaller errors reflect only the stopping tests


def run(study: Study) -> None:
    count, side = (48, 7) if study.quick else (1000, 20)
    widths = np.array([0, 0.1, 0.3, 0.5, 1, 1.9]) if study.quick else np.linspace(0, 1.9, side)
    tops = ", ".join(f"{name} {top:g}" for name, (_, top) in _FUNCTIONS.items())
    study.chose(
        f"There are {count:,} starts (the paper has 1,000), uniform in each domain, from seed 0.",
        f"The grid has {len(widths)} half-widths b from 0 to {widths[-1]:g}, and {side} steps γ in "
        f"geometric progression over three decades, up to: {tops}.",
        "Each method is judged at its best setting on the grid at which no run diverges. Mean "
        f"errors below {_NEGLIGIBLE:g} count as {_NEGLIGIBLE:g}, and a gain is at least "
        f"{1 - _GAIN:.0%}.",
        "The functions are the standard ones with minimum 0, and their weighted gradients are "
        "derived, since the printed constants are rounded.",
    )
    _linearisation(study)
    caption = "Figure 3: the mean error of the best value. Plain descent is the row b = 0."
    with study.figure("maps", caption, 3, 3) as panels:
        for ax, (name, (problem, top)) in zip(panels, _FUNCTIONS.items(), strict=True):
            f = problem()
            assert f.domain is not None
            low, high = f.domain.T
            starts = np.random.default_rng(0).uniform(low, high, (count, 2))
            grid = {"step": np.geomspace(top / 1000, top, side), "width": widths}
            sweep = fo.sweep(fo.algorithms.weighted_gradient_descent(f), starts, grid)
            _judge(study, name, sweep)
            fo.plot.sweep_map(sweep, ax=ax, value="f_best")
            ax.set_title(name, fontsize="medium")


def _judge(study: Study, name: str, sweep: fo.Sweep) -> None:
    lost = np.isin(sweep.status, ["diverged", "failed"]).any(axis=-1)
    errors = np.where(lost, np.inf, np.maximum(sweep.f_best.mean(axis=-1), _NEGLIGIBLE))
    plain, weighted = errors[:, 0].min(), errors[:, 1:].min()
    row, column = np.argwhere(errors[:, 1:] == weighted)[0]
    usable = errors[np.isfinite(errors[:, 0])]
    at_one_step = (usable[:, 1:].min(axis=1) / usable[:, 0]).min()
    gains = name not in _EXCEPTIONS
    study.claim(
        name.lower(),
        f"With suitable settings, weighting {'beats' if gains else 'does not beat'} plain descent "
        f"on {name}.",
        "Least mean error with b > 0, over that with b = 0",
        (weighted / plain, "<" if gains else "≥", _GAIN),
        f"They are {weighted:.3g} (γ = {sweep.over['step'][row]:.2g}, "
        f"b = {sweep.over['width'][column + 1]:.2g}) and {plain:.3g}. "
        f"At a common step the ratio is {at_one_step:.2g} at best.",
    )


def _linearisation(study: Study) -> None:
    cubic, rippled = fo.Objective("x + x^3"), "x^2 + 1000 sin(x)"
    lines = [fo.weighted_linearization(cubic, 2, "gaussian", width=sigma) for sigma in range(3)]
    slopes = np.ravel([line.slope for line in lines])
    study.claim(
        "slopes",
        "At 2, x + x³ has the weighted slopes 13, 16 and 25 for σ = 0, 1 and 2.",
        "Largest difference",
        (abs(slopes - [13, 16, 25]).max(), "≤", 1e-9),
    )
    near, far = np.linspace(0, 4, 101), np.linspace(-100, 100, 1001)
    styles = [(BLUE, "--"), (RED, "-."), (GREEN, "-")]
    caption = "Figures 1 and 2: Gaussian-weighted lines and derivatives."
    with study.figure("linearisation", caption, 1, 2) as (left, right):
        left.plot(near, [cubic([x]) for x in near], color=INK, label="$x + x^3$")
        for sigma, (line, (colour, dashes)) in enumerate(zip(lines, styles, strict=True)):
            smooth, label = fo.weighted(rippled, "gaussian", width=sigma), rf"$\sigma$ = {sigma}"
            left.plot(near, [line([x]) for x in near], dashes, color=colour, label=label)
            derivative = [smooth.gradient([x]) for x in far]
            right.plot(far, derivative, color=colour, linewidth=0.5 + sigma / 2, label=label)
        left.set(xlabel="$x$", ylabel="weighted linearisation at 2")
        right.set(xlabel="$x$", ylabel=r"weighted derivative of $x^2 + 1000 \sin x$")
        left.legend(fontsize="small")
        right.legend(fontsize="small", loc="upper left", ncols=3)
