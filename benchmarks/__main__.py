"""python -m benchmarks [name …] prints the ratios. Above 1, flowopt is the faster."""

import importlib
import os
import sys

from benchmarks import harness

NAMES = [
    "single_run",
    "descent_sweeps",
    "functions",
    "fits",
    "lasso",
    "flow_sweeps",
    "first_result",
    "start_up",
    "scaling",
    "large_objectives",
    "chains",
    "scan",
    "horizon",
    "certificates",
    "worst_cases",
    "explorer",
]


def main() -> None:
    for setting in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # would hold NumPy peers back
        os.environ.pop(setting, None)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    harness.pin_to_one_core()
    if strays := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(strays)}; choose from {', '.join(NAMES)}")
    print(harness.hardware(), harness.HEADING, sep="\n\n")
    for name in sys.argv[1:] or NAMES:
        for row in importlib.import_module(f"benchmarks.{name}").rows():
            print(row, flush=True)


main()
