import os
import shutil

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores


@pytest.fixture(autouse=True)
def forget_registered_schemes(monkeypatch):
    """A scheme that a test or an example registers is unknown to the next."""
    from flowopt.schemes import registry

    monkeypatch.setattr(registry, "_SCHEMES", dict(registry._SCHEMES))


BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
NO_BROWSER = "There is no chromium on PATH, so the explorer's browser tests are skipped."


@pytest.fixture(scope="session")
def chromium():
    return BROWSER or pytest.skip(NO_BROWSER)


def pytest_terminal_summary(terminalreporter):
    if BROWSER is None:
        terminalreporter.write_line(NO_BROWSER, yellow=True)
