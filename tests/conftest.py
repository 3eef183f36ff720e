import os

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores


@pytest.fixture(autouse=True)
def forget_registered_schemes(monkeypatch):
    """A scheme that a test or an example registers is unknown to the next."""
    from flowopt.schemes import registry

    monkeypatch.setattr(registry, "_SCHEMES", dict(registry._SCHEMES))
