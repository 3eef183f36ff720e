"""The surface of the rate Ω, and the step-size studies of both examples."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

import flowopt as fo
from flowopt.reproduce.colours import BLUE, GREEN, INK, ORANGE, PINK
from flowopt.reproduce.study import Array, Study

_TOLERANCE = 1e-8  # the paper's ε, on the change in f
_SOLVED = 1e-4  # on f − f*, since ε also stops a run that cycles between equal values
_MU, _MOST_UPDATES = 2, 20_000
_PROPOSED = "proposed (15)"
_STYLES = {
    "descent (4)": (BLUE, "--"),
    "Newton (5)": (GREEN, "-."),
    "Gauss-Newton (6)": (PINK, ":"),
    "regularised Newton (7)": (ORANGE, (0, (6, 1.5))),
    _PROPOSED: (INK, "-"),
}


def run(study: Study) -> None:
    n, fine, coarse = (4, 21, 21) if study.quick else (200, 81, 21)
    study.chose(
        f"The examples have {fine} and {coarse} steps in geometric progression over the paper's "
        f"range, and a run has at most {_MOST_UPDATES:,} updates.",
        f"A run has solved the problem if the paper's test stops it with f − f* ≤ {_SOLVED:g}.",
        f"μ of (6) is {_MU}. The paper's ranking of that method needs a μ above 1.25.",
        f"Example 2 has n = {n} (the paper has 200), from one start uniform in [−1, 1]ⁿ, seed 0.",
        "ℓ and λℓ in Ω are the largest and least curvature: 1.25 and 1, or 25 in example 2.",
        "Figures 3 and 5 show elapsed time on the authors' machine, and are left out.",
    )
    _rate(study)
    _first_example(study, np.geomspace(1e-2, 1e2, fine))
    _second_example(study, np.geomspace(1e-2, 1e2, coarse), n)


def _omega(scaled_step: Array | float, share: Array | float) -> Array:
    """Equation (18), from δℓ and λ."""
    return np.asarray(1 - 8 * scaled_step * share / (2 + scaled_step) ** 2)


def _rate(study: Study) -> None:
    scaled, share = np.meshgrid(np.geomspace(1e-2, 1e3, 101), np.linspace(0.02, 1, 50))
    omega = _omega(scaled, share)
    study.claim(
        "omega",
        "The rate (18) has |Ω| < 1 for 0 < λ ≤ 1 and every step.",
        "Largest |Ω| for λ from 0.02 and δℓ from 0.01 to 1,000",
        (abs(omega).max(), "<", 1),
    )
    with study.figure("omega", "Figure 1: the rate Ω.", projection="3d") as ax:
        # Strides that divide the grid: Matplotlib pads ragged faces with uninitialised memory.
        ax.plot_surface(np.log10(scaled), share, omega, rstride=1, cstride=2, cmap="viridis")
        ax.set(xlabel=r"$\log_{10} \delta\ell$", ylabel=r"$\lambda$", zlabel=r"$\Omega$")
        ax.view_init(25, 110)
        ax.zaxis.set_rotate_label(False)
        ax.set_box_aspect(None, zoom=0.9)


def _methods(f: fo.Objective) -> dict[str, fo.Algorithm]:
    methods = [
        fo.algorithms.gradient_descent(f),
        fo.algorithms.newton(f),
        fo.algorithms.normalized_gradient(f, mu=_MU),
        fo.algorithms.regularized_newton(f),
        fo.algorithms.discrete_gradient_descent(f),
    ]
    return dict(zip(_STYLES, methods, strict=True))


def _least_value(f: fo.Objective) -> float:
    assert f.minima is not None
    return f(f.minima[0])


def _updates(method: fo.Algorithm, f: fo.Objective, starts: ArrayLike, steps: ArrayLike) -> Array:
    """By step and start: the updates that solved the problem, or NaN."""
    runs = fo.sweep(
        method, starts, {"step": steps}, ftol=_TOLERANCE, gtol=0, max_steps=_MOST_UPDATES
    )
    solved = (runs.nit < _MOST_UPDATES) & (runs.f_final - _least_value(f) <= _SOLVED)
    return np.where(solved, runs.nit, np.nan)


def _reach(steps: Array, solved: NDArray[np.bool_]) -> float:
    """The end of the first stretch of successes. Beyond it a chaotic run may stop by chance."""
    begun = np.logical_or.accumulate(solved)
    return float(steps[solved & np.logical_and.accumulate(solved | ~begun)].max(initial=0))


def _step_study(
    study: Study, number: int, f: fo.Objective, x0: Array, steps: Array
) -> dict[str, Array]:
    """Draw the updates against the step, and judge the claims that both examples share."""
    counts = {name: _updates(m, f, [x0], steps)[:, 0] for name, m in _methods(f).items()}
    caption = (
        f"Figure {2 * number}: updates in example {number}, at the steps that solve it. "
        "A lone dot is a chaotic run that met the minimiser by chance."
    )
    with study.figure(f"example-{number}", caption) as ax:
        for name, (colour, dashes) in _STYLES.items():
            ax.loglog(steps, counts[name], ".", ms=3, color=colour, linestyle=dashes, label=name)
        ax.set(xlabel=r"step $\delta$", ylabel="updates", title=f"Example {number}")
        ax.legend(fontsize="small")
    study.claim(
        f"every-step-{number}",
        f"Method (15) solves example {number} at every step from 0.01 to 100.",
        f"Steps of {len(steps)} at which it fails",
        (np.isnan(counts[_PROPOSED]).sum(), "=", 0),
    )
    reach = {name: _reach(steps, np.isfinite(row)) for name, row in counts.items()}
    del reach[_PROPOSED]
    study.claim(
        f"others-fail-{number}",
        f"The other methods fail on example {number} beyond some step.",
        "Largest step to which one succeeds without a break",
        (max(reach.values()), "<", 10),
        "By method: " + ", ".join(f"{name} {step:.3g}" for name, step in reach.items()) + ".",
    )
    return counts


def _rate_bound(
    study: Study, number: int, f: fo.Objective, x0: Array, curvatures: tuple[float, float]
) -> None:
    least, largest = curvatures
    method, worst = fo.algorithms.discrete_gradient_descent(f), {}
    for step in (0.01, 0.1, 1, 10, 100):
        gaps = fo.iterate(method, x0, step=step, max_steps=200).f - _least_value(f)
        bound = gaps[0] * _omega(step * largest, least / largest) ** np.arange(len(gaps))
        above_round_off = bound[1:] > _TOLERANCE
        worst[step] = (gaps[1:] / bound[1:])[above_round_off].max()
    study.claim(
        f"rate-{number}",
        f"In example {number}, f − f* stays below Ωᵏ times its first value (17).",
        "Largest ratio to that bound, which is local, from the example's start",
        (max(worst.values()), "≤", 1.001),
        "By step: " + ", ".join(f"{ratio:.3g} at {step:g}" for step, ratio in worst.items()) + ".",
    )


def _first_example(study: Study, steps: Array) -> None:
    f, x0 = fo.problems.softplus_bowl(), np.array([-0.5])
    counts = _step_study(study, 1, f, x0, steps)
    proposed = counts[_PROPOSED]
    best = np.exp(np.log(steps[proposed == np.nanmin(proposed)]).mean())
    study.claim(
        "best-step",
        "Method (15) does best near δ = 1.6.",
        "Distance of the best step from 1.6",
        (abs(best - 1.6), "≤", 0.2),
        f"It takes {np.nanmin(proposed):.0f} updates at δ = {best:.3g}.",
    )
    small = steps <= 0.1
    study.claim(
        "small-steps",
        "At small steps (15) is as fast as descent.",
        "Largest ratio of their updates for δ ≤ 0.1",
        ((proposed / counts["descent (4)"])[small].max(), "≤", 1.1),
    )
    _rate_bound(study, 1, f, x0, (1, 1.25))

    method, starts = fo.algorithms.discrete_gradient_descent(f), np.linspace(-3, 3, 61)
    failed = np.isnan(_updates(method, f, starts, [100])[0])
    cycle = fo.iterate(method, -1, step=100)
    study.claim(
        "any-start",
        "Method (15) converges at any step, if read as a claim about any start. (Theorem 3.1 "
        "itself is local.)",
        f"Starts of {len(starts)} in [−3, 3] that fail at δ = 100",
        (failed.sum(), "=", 0),
        f"From −1 the run is {cycle.status}, with |x| = {abs(cycle.x_final[0]):.3g}.",
    )


def _second_example(study: Study, steps: Array, n: int) -> None:
    f = fo.problems.scaled_squares(n, alpha=5, b=1)
    x0 = np.random.default_rng(0).uniform(-1, 1, n)
    _step_study(study, 2, f, x0, steps)
    _rate_bound(study, 2, f, x0, (25, 25))
