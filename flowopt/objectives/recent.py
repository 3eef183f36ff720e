"""Work that the value and the derivatives at one point have in common, done once."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from flowopt.arrays import Array

T = TypeVar("T")


def remembering(work: Callable[..., T]) -> Callable[..., T]:
    """`work(x, *numbers)`, with each thread's last result kept. Callers must not change it."""
    local = threading.local()

    def recall(x: Array, *numbers: float) -> T:
        key = np.asarray(x, dtype=float).tobytes(), numbers
        if getattr(local, "key", None) != key:
            local.result, local.key = work(x, *numbers), key
        return local.result

    return recall
