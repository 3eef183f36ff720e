"""The bound on the step of gradient descent, and steepest descent in the Hessian's norm."""

from __future__ import annotations

import numpy as np

import flowopt as fo
from flowopt.reproduce.colours import BLUE, GREY, INK, RED
from flowopt.reproduce.study import Study

_OFFSET, _UPDATES, _DIRECTIONS = 1e-6, 3000, 100_000
_POINT = [-1.2, 1.0]


def run(study: Study) -> None:
    study.chose(
        "The notes have no numerical example, so we chose Rosenbrock's function.",
        f"Descent starts {_OFFSET:g} from the minimiser in x, and makes {_UPDATES:,} updates.",
        f"The steepest direction at {_POINT} is the best of {_DIRECTIONS:,} on the constraint.",
    )
    f = fo.problems.rosenbrock()
    _step_bound(study, f)
    _directions(study, f)


def _step_bound(study: Study, f: fo.Objective) -> None:
    descent, minimiser = fo.algorithms.gradient_descent(f), np.ones(2)
    bound = 2 / np.linalg.eigvalsh(f.hessian(minimiser)).max()
    derived = fo.stability.max_step(descent, at=minimiser)
    study.claim(
        "bound",
        "The linearised update is stable for steps below 2/λmax.",
        "Relative difference from the step at which its spectral radius passes 1",
        (abs(derived / bound - 1), "≤", 1e-6),
        f"That step is {derived:.6g}.",
    )
    shares = np.linspace(0.9, 1.1, 20 if study.quick else 100)  # an even count leaves out 1
    start = minimiser + np.array([_OFFSET, 0])
    runs = fo.sweep(descent, [start], {"step": shares * bound}, max_steps=_UPDATES, gtol=0)
    growth = np.linalg.norm(runs.x_final[:, 0] - minimiser, axis=1) / _OFFSET
    study.claim(
        "observed",
        "Descent approaches the minimiser below that bound, and leaves it above.",
        f"Steps that do otherwise, of {len(shares)} within a tenth of the bound",
        (((growth < 1) != (shares < 1)).sum(), "=", 0),
    )
    wide = np.linspace(0.02, 1.2, 20 if study.quick else 60)
    moduli = [
        np.abs(fo.stability.linearize(descent, at=minimiser, step=share * bound).eigenvalues)
        for share in wide
    ]
    caption = "The step bound: by linearisation, and as seen in runs."
    with study.figure("step-bound", caption, 1, 2) as (left, right):
        left.plot(wide, np.sort(moduli)[:, 1], color=BLUE, label="the larger")
        left.plot(wide, np.sort(moduli)[:, 0], "--", color=RED, label="the smaller")
        left.set_ylabel("moduli of the update's eigenvalues")
        left.legend(fontsize="small")
        right.semilogy(shares, growth, "o", color=BLUE, markersize=3)
        right.set_ylabel("last error over first")
        for ax in (left, right):
            ax.axvline(1, color=GREY, linestyle=":")
            ax.set_xlabel(r"step, in units of $2/\lambda_{\max}$")


def _directions(study: Study, f: fo.Objective) -> None:
    g, hessian = f.gradient(_POINT), f.hessian(_POINT)
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS)
    circle = np.array([np.cos(angles), np.sin(angles)])
    ellipse = np.linalg.solve(np.linalg.cholesky(hessian).T, circle).T * np.sqrt(g @ hessian @ g)
    steepest = ellipse[(ellipse @ g).argmin()]
    newton = fo.iterate(fo.algorithms.newton(f), _POINT, step=1, max_steps=1).x_final - _POINT
    lengths = np.linalg.norm([newton, steepest], axis=1)
    study.claim(
        "direction",
        "The steepest direction in the Hessian's norm is Newton's.",
        "Distance between the two unit vectors",
        (np.linalg.norm(newton / lengths[0] - steepest / lengths[1]), "≤", 1e-3),
    )
    multiplier = lengths[0] / lengths[1]
    study.claim(
        "multiplier",
        "The multiplier is ±1, so that the constrained minimiser is Newton's step itself.",
        "Difference of its size from 1",
        (abs(multiplier - 1), "≤", 1e-3),
        f"It is {multiplier:.4g}, and √(gᵀH⁻¹g / gᵀHg) is "
        f"{np.sqrt(-g @ newton / (g @ hessian @ g)):.4g}.",
    )
    caption = "The constraint on v, and the steepest v on it. Newton's step is far shorter."
    with study.figure("direction", caption) as ax:
        ax.plot(*ellipse[::100].T, color=GREY, label=r"$\|v\|_H = \|g\|_H$")
        ax.plot(*np.c_[[0, 0], -g], "--", color=BLUE, label="$-g$")
        ax.plot(*np.c_[[0, 0], steepest], color=RED, label="steepest")
        ax.plot(*newton, "o", color=INK, label="Newton's step")
        ax.set(xlabel="$v_x$", ylabel="$v_y$")
        ax.legend(fontsize="small")
