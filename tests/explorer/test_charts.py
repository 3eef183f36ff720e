"""What the page does to the curves to draw them quickly, which must hide nothing."""

import numpy as np
from bokeh.models import Range1d

from flowopt.explorer.page.charts import _distinct, _fit
from flowopt.explorer.scene import Line, Window


def test_an_axis_moves_only_when_its_curve_leaves_it_or_shrinks():
    axis = Range1d(1e-8, 10)
    _fit(axis, np.array([1e-7, np.nan, 0, 1]), is_log=True)
    assert (axis.start, axis.end) == (1e-8, 10)
    _fit(axis, np.array([1e-7, 1e3]), is_log=True)
    assert axis.start < 1e-7 and axis.end > 1e3
    _fit(axis, np.array([1.0, 10]), is_log=True)
    assert 0.1 < axis.start < 1 and 10 < axis.end < 100


def test_markers_that_overlap_are_told_apart_by_zooming_in():
    marks = Line(np.array([0, 1e-6, 0.5]), np.zeros(3))
    assert _distinct(marks, Window(-1, 1, -1, 1)).x.tolist() == [0, 0.5]
    assert {0, 1e-6} <= set(_distinct(marks, Window(-1e-5, 1e-5, -1, 1)).x)
