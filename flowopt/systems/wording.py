"""The names of flows, schemes and algorithms as a reader would write them."""

from __future__ import annotations

import re

# Those that are more than their identifier with spaces.
_SPELLED = {
    "adam": "Adam",
    "closed_loop": "closed-loop",
    "descent_ascent": "descent-ascent",
    "exact": "exact sampling",
    "explicit_euler": "explicit Euler",
    "finite_horizon": "finite-horizon method",
    "fista": "FISTA",
    "hamiltonian": "Hamiltonian",
    "implicit_euler": "implicit Euler",
    "lie_series": "Lie series",
    "nesterov": "Nesterov",
    "newton": "Newton",
    "normalized_gradient": "normalised gradient",
    "primal_dual": "primal-dual",
    "regularized_newton": "regularised Newton",
    "rk4": "Runge–Kutta 4",
    "symplectic_euler": "symplectic Euler",
    "verlet": "Verlet",
}
_SPACED = (
    "discrete_gradient",
    "discrete_gradient_descent",
    "gradient_descent",
    "heavy_ball",
    "mirror_descent",
    "proximal_gradient",
    "steepest_descent",
    "truncated_discrete_gradient",
    "vector_field",
    "weighted_gradient_descent",
)
_WORDS = _SPELLED | {name: name.replace("_", " ") for name in _SPACED}
_VALUES = {"mean_value": "mean value", "gonzalez": "Gonzalez", "itoh_abe": "Itoh–Abe"}
# A name, a scheme's options, and what tells two of one name apart.
_COMPOSED = re.compile(r"(\w+)(?:\((\w+=[^()]*)\))?((?: ODE)?(?: \d+| \(\d+\))?)")
_MODIFIED = re.compile(r"modified flow of (.+)(, order \d+(?: ODE)?)")


def in_words(name: str) -> str:
    """A name of the library's as plain text for a reader. Any other comes back as it is.

    Examples
    --------
    >>> [in_words(name) for name in ("heavy_ball", "lie_series(order=3)", "my_rule")]
    ['heavy ball', 'Lie series (order 3)', 'my_rule']
    """
    if name.startswith("scipy:"):
        return f"{name.removeprefix('scipy:')} (SciPy)"
    if modified := _MODIFIED.fullmatch(name):
        return f"modified flow of {in_words(modified[1])}{modified[2]}"
    parts = _COMPOSED.fullmatch(name)
    if parts is None or parts[1] not in _WORDS:
        return name
    options = f" ({', '.join(map(_option, parts[2].split(', ')))})" if parts[2] else ""
    return _WORDS[parts[1]] + options + parts[3]


def _option(setting: str) -> str:
    key, _, value = setting.partition("=")
    return _VALUES.get(value, value) if key == "kind" else f"{key} {value}"


def ode_label(name: str) -> str:
    """For the solution of the flow of that name. One that was given none is called "flow"."""
    return "ODE" if name == "flow" else f"{name} ODE"
