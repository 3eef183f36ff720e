"""The ranges of the sliders. They depend on defaults, so that they hold still during a drag."""

from __future__ import annotations

import math

from flowopt.errors import InputError
from flowopt.explorer.scene.parts import Slider
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

_SHORTER, _LONGER = 100, 8  # times a good step: from a crawl to well past the stable one
_SMALL, _LARGE = 1e-2, 10  # a parameter outside these is a scale, and gets a logarithmic slider
_SPAN = 5  # times a parameter's default
_ALMOST_ONE = 0.999  # the end of a momentum's range


def step_slider(algorithm: AlgorithmSpec, value: float, good: float) -> Slider:
    low = 10.0 ** math.floor(math.log10(min(good / _SHORTER, value)))
    high = 10.0 ** math.ceil(math.log10(max(good * _LONGER, value)))
    return Slider("step", f"step {algorithm.step.data[1]}", value, low, high, logarithmic=True)


def defaults_of(system: SystemSpec) -> dict[str, float]:
    """Each parameter by the name that `with_parameters` takes."""
    own = {name: value for name, value in system.parameters.items() if value is not None}
    taken = {*own, "step"}
    return own | {f"f.{n}" if n in taken else n: v for n, v in system.f.parameters.items()}


def accepts(system: SystemSpec, name: str, value: float) -> bool:
    try:
        system.with_parameters(**{name: value})
    except InputError:
        return False
    return True


def is_count(system: SystemSpec, name: str, default: float) -> bool:
    return default == int(default) and not accepts(system, name, default + 0.5)


def parameter_slider(system: SystemSpec, name: str, default: float, value: float) -> Slider:
    is_own, size = name in system.parameters, abs(default) or 1.0
    is_scale = default > 0 and not _SMALL <= default <= _LARGE
    if is_scale:
        low, high = default / _LARGE**2, default * _LARGE
    elif is_own and isinstance(system, AlgorithmSpec) and _SMALL < default < 1:
        low, high = 0.0, max(_ALMOST_ONE, default)
    else:
        low, high = 0.0 if is_own and default >= 0 else -size * 2, size * _SPAN
    lows = (low, 0.0, size / _LARGE**2, 1.0)
    low = next((end for end in lows if end <= default and accepts(system, name, end)), default)
    highs = (high, 1.0, _ALMOST_ONE)
    high = next((end for end in highs if end > low and accepts(system, name, end)), default)
    low, high = min(low, value), max(high, value)
    label = f"{name[2:]} of f" if name.startswith("f.") else name
    return Slider(name, label, value, low, high, logarithmic=is_scale and low > 0)
