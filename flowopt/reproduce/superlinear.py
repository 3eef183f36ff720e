"""The error ratios of Algorithms I to IV, and equation (11) beside the optimal path."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import flowopt as fo
from flowopt.reproduce.colours import BLUE, GREEN, GREY, INK, PINK, RED
from flowopt.reproduce.study import Array, Study

_HESSIAN = np.array([[3, 1, 0.5], [1, 2, 0.3], [0.5, 0.3, 1.5]])
_X0, _R, _M, _UPDATES = [1, -2, 0.7], 1, 0.25, 60
_FLOOR = 1e-100  # errors are exact far below round-off, since the minimiser is 0
_ROUND_OFF = 1e-14  # an error that falls by more in one update has lost all its digits
Variant = Literal["I", "II", "III", "IV"]

_STYLES: dict[Variant, tuple[str, str]] = {
    "I": (RED, "o"),
    "II": (BLUE, "s"),
    "III": (GREEN, "^"),
    "IV": (PINK, "D"),
}


def run(study: Study) -> None:
    study.chose(
        "The paper has no numerical example, so all settings are ours.",
        f"The algorithms run for {_UPDATES} updates on xᵀHx/2 with H = {_HESSIAN.tolist()}, from "
        f"{_X0}, with R = {_R} and M = D = {_M}.",
        "Superlinear is taken to mean that the ratio of successive errors falls to 0.01.",
        "The optimal path is that of x²/2 from 1, with R = 1 and N = 3.",
    )
    _error_ratios(study)
    _special_cases(study)
    _optimal_path(study)


def _quadratic(hessian: Array) -> fo.Objective:
    terms = [f"{entry / 2} x{i + 1} x{j + 1}" for (i, j), entry in np.ndenumerate(hessian)]
    return fo.Objective(" + ".join(terms), minima=[0] * len(hessian))


def _run(f: fo.Objective, variant: Variant, x0: ArrayLike = _X0) -> fo.Trajectory:
    weight = {"R": _R} if variant == "I" else {"M": _M}
    method = fo.algorithms.superlinear(f, variant, **weight)
    return fo.iterate(method, x0, max_steps=_UPDATES, gtol=_FLOOR)


def _ratios(run: fo.Trajectory) -> Array:
    """Of successive errors, up to the first that is too small to tell from round-off."""
    errors = np.linalg.norm(run.x, axis=1)
    ratios = errors[1:] / errors[:-1]
    return ratios[np.logical_and.accumulate(ratios > _ROUND_OFF)]


def _radius(matrix: Array) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max())


def _error_ratios(study: Study) -> None:
    f, identity = _quadratic(_HESSIAN), np.eye(3)
    runs = {variant: _run(f, variant) for variant in _STYLES}
    ratios = {variant: _ratios(run) for variant, run in runs.items()}
    jacobi = _radius(identity - _HESSIAN / np.diag(_HESSIAN)[:, None])
    remarks = {"IV": f" Jacobi's iteration has the spectral radius {jacobi:.4g}."}
    for variant, run in runs.items():
        study.claim(
            f"superlinear-{variant}",
            f"Algorithm {variant} is superlinear.",
            "Last ratio of successive errors",
            (ratios[variant][-1], "≤", 0.01),
            f"The run {run.status} after {run.nit} updates.{remarks.get(variant, '')}",
        )
    radii: dict[Variant, float] = {
        "I": _radius(_R * np.linalg.inv(_R * identity + _HESSIAN)),
        "II": _radius(identity - _M * _HESSIAN),
    }
    shares = [ratios[v][:10] / radius ** np.arange(1, 11) for v, radius in radii.items()]
    study.claim(
        "bounds",
        "The error ratios of I and II are at most ρᵏ⁺¹, as in (16) and (23).",
        "Largest ratio to that bound in ten updates",
        (np.max(shares), "≤", 1.001),
    )
    caption = "Errors of Algorithms I to IV, and the ratio of each error to the one before."
    with study.figure("ratios", caption, 1, 2) as (left, right):
        for variant, (colour, marker) in _STYLES.items():
            style = {"color": colour, "marker": marker, "markersize": 3, "label": variant}
            left.semilogy(np.linalg.norm(runs[variant].x, axis=1), **style)
            right.plot(ratios[variant], **style)
        right.axhline(jacobi, color=GREY, linestyle=":", label="Jacobi's spectral radius")
        left.set(xlabel="update $k$", ylabel=r"$\|x_k - x^*\|$", ylim=(1e-20, 1e10))
        right.set(xlabel="update $k$", ylabel="ratio of successive errors", ylim=(-0.02, 1))
        left.legend(fontsize="small")
        right.legend(fontsize="small", loc="upper right", ncols=2)


def _special_cases(study: Study) -> None:
    coupled = 0.1 * np.eye(3) + 0.9
    run = _run(_quadratic(coupled), "IV")
    study.claim(
        "remark-3",
        "Algorithm IV is superlinear if I − DΛ is positive definite with ρ < 1 (Remark 3).",
        "Last error ratio where H has 1 on its diagonal and 0.9 elsewhere",
        (_ratios(run)[-1], "≤", 0.01),
        f"There ρ = {_radius(np.diag(1 - _M * np.diag(coupled))):g}.",
    )
    flat = fo.Objective("x^4/4 + x + y^2/2")  # its Hessian is singular wherever x = 0
    ends = [
        np.linalg.norm(_run(flat, variant, [0, 1]).x_final - [-1, 0]) for variant in ("I", "II")
    ]
    newton = fo.iterate(fo.algorithms.newton(flat), [0, 1], step=1)
    study.claim(
        "singular",
        "Algorithms I and II work where the Hessian is singular.",
        "Larger final error on x⁴/4 + x + y²/2 from (0, 1)",
        (max(ends), "≤", 1e-8),
        f"Newton's method {newton.status}.",
    )


def _optimal_path(study: Study) -> None:
    f, horizon = fo.Objective("x^2/2"), 3
    path = fo.optimal_control(f, 1, R=1, steps=horizon)
    gradients = np.array([f.gradient(x) for x in path.x])
    later = np.cumsum(gradients[:0:-1], axis=0)[::-1]
    study.claim(
        "lemma-1",
        "The optimal control is −R⁻¹ times the sum of all later gradients (5).",
        "Largest defect along the path of least cost",
        (abs(path.u + later).max(), "≤", 1e-10),
    )
    run = fo.iterate(fo.algorithms.finite_horizon(f, R=1, N=horizon), 1, gtol=0)
    study.claim(
        "follows-path",
        "Algorithm (11) runs almost along the optimal path.",
        "Largest distance between them, from a start at distance 1",
        (abs(run.x - path.x).max(), "≤", 0.1),
        f"The first iterate is {run.x[1, 0]:.4g}, and the path's {path.x[1, 0]:.4g}.",
    )
    with study.figure("optimal-path", "The optimal path, and algorithm (11).") as ax:
        ax.plot(path.x, "o-", color=INK, label="optimal path (6)")
        ax.plot(run.x, "s--", color=RED, label="algorithm (11)")
        ax.set(xlabel="update $k$", ylabel="$x_k$", xticks=range(horizon + 2))
        ax.legend(fontsize="small")
