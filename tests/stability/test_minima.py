import numpy as np

from flowopt.stability.minima import nearest_minimiser

MINIMA = np.array([[-1.0, 0.0], [2.0, 1.0]])


def test_each_point_gets_its_nearest_minimiser():
    assert nearest_minimiser(MINIMA, np.array([0.0, 0.0])).tolist() == [-1, 0]
    grid = np.array([[[3.0, 3.0], [-5.0, 9.0], [1.0, 0.0]]])
    assert nearest_minimiser(MINIMA, grid).tolist() == [[[2, 1], [-1, 0], [2, 1]]]


def test_the_known_minimisers_cannot_be_changed_through_the_result():
    assert not np.shares_memory(nearest_minimiser(MINIMA, np.zeros(2)), MINIMA)
