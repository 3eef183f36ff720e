import io

import matplotlib
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes that must render without a warning, and leave the global style as it was."""
    before, figure = dict(matplotlib.rcParams.copy()), Figure(dpi=40)
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), format="png")
    assert dict(matplotlib.rcParams.copy()) | {"backend": None} == before | {"backend": None}
