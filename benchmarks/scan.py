"""The cost of a step against the number of variables and of rows, across every change of path.

A jump is the growth of the cost from one size to the next, over the growth of the size: in all of
these problems the work is in proportion to it. `python -m benchmarks.scan` also draws the picture.
"""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import flowopt as fo
from benchmarks.harness import Row, pin_to_one_core, timed

SIZES = {
    "variables": [2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 1000, 3000, 10_000],
    "rows": [10, 20, 40, 100, 300, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000],
}
SECONDS = 0.02  # of a timed run, at least
LEAST_GROWTH = 4  # of its time over that of one step, or it would measure the set-up of a call
LARGEST_JUMP = 2
Costs = dict[tuple[str, str], list[float]]


def chain(n: int) -> tuple[fo.Objective, np.ndarray, float]:
    """With a start, and a step at which descent is stable."""
    return fo.problems.rosenbrock(n), np.linspace(0.2, 0.5, n), 1e-3


def fit(count: int) -> tuple[fo.Objective, np.ndarray, float]:
    t = np.linspace(0, 4, count)
    seen = 2 * np.exp(-t) + 0.5 + 0.01 * np.sin(50 * t)
    f = fo.Objective.least_squares("a exp(-b t) + c", {"t": t}, seen)
    return f, np.array([1.9, 1.1, 0.45]), 0.1 / count


def runs(f: fo.Objective, start: np.ndarray, step: float) -> dict[str, Callable[[int], int]]:
    """Each takes about so many steps, and says how many."""
    descent, newton = fo.algorithms.gradient_descent(f), fo.algorithms.newton(f)
    flow = fo.flows.heavy_ball(f, 0)  # without friction it never rests, and is never stiff

    def iterated(method: fo.Algorithm, size: float, steps: int) -> int:
        return fo.iterate(method, start, size, steps, gtol=0, save_every=steps).nit

    def flowed(steps: int) -> int:
        return int(fo.sweep(flow, [start], t_end=steps * step**0.5, workers=1).nit.sum())

    return {
        "Descent": functools.partial(iterated, descent, step * 1e-6),
        "Newton": functools.partial(iterated, newton, 1e-9),
        "A flow": flowed,
    }


def long_enough(run: Callable[[int], int]) -> Callable[[], int]:
    enough = max(SECONDS, LEAST_GROWTH * timed(lambda: run(1), 2)[0])
    steps = 16  # a call evaluates f a few times more than it steps
    while (seconds := timed(lambda: run(steps), 1, warm=False)[0]) < enough:  # noqa: B023
        steps = int(steps * min(max(1.5 * enough / seconds, 2), 16))
    return functools.partial(run, steps)


@functools.cache
def scan() -> Costs:
    costs: Costs = {}
    for axis, problem in (("variables", chain), ("rows", fit)):
        for size in SIZES[axis]:
            ready = {name: long_enough(run) for name, run in runs(*problem(size)).items()}
            # They take turns, so that a busy spell of the machine spoils only one timing of each.
            rounds = [{n: timed(run, 1, warm=False) for n, run in ready.items()} for _ in range(4)]
            for name in ready:
                seconds, steps = min(timings[name] for timings in rounds)
                costs.setdefault((axis, name), []).append(seconds / steps)
    return costs


def rows() -> Iterator[Row]:
    for (axis, name), costs in scan().items():
        sizes = SIZES[axis]
        each = np.array(costs) / sizes
        at = int(np.argmax(each[1:] / each[:-1]))
        work = f"{name}: the largest jump in a step's cost, at {sizes[at + 1]:,} {axis}"
        peer = f"the cost at {sizes[at]:,}, in proportion"
        yield Row(work, peer, costs[at + 1], each[at] * sizes[at + 1], 1 / LARGEST_JUMP)


def draw(path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    titles = ["Rosenbrock's chain", "A fit of a exp(−b t) + c"]
    for panel, (axis, sizes), title in zip(panels, SIZES.items(), titles, strict=True):
        for (along, name), costs in scan().items():
            if along == axis:
                panel.loglog(sizes, 1e6 * np.array(costs), "o-", markersize=3, label=name)
        ends = np.array([sizes[0], sizes[-1]])
        guide = 0.4e6 * scan()[axis, "Descent"][-1] * ends / ends[-1]
        panel.loglog(ends, guide, ":", color="grey", label="In proportion")
        panel.set(xlabel=axis, title=title)
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("microseconds a step")
    panels[0].legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    pin_to_one_core()
    print(*rows(), sep="\n")
    draw(Path(__file__).parents[1] / "docs" / "pictures" / "scan.png")
