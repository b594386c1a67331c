"""Which ways of writing a comparison keep the trace, and what is found where it is lost."""

import numpy as np
import pytest

from qmcpy_singular._smoothing.surfaces.planes import FROM_VALUES
from tests.smoothing.searching import (
    DRIFT,
    SPOT,
    VOL,
    assert_planes,
    barrier_planes,
    prices,
    surfaces_of,
)

EDGES = np.array([95.0, 105.0])


def filled(z, **like):
    s = np.zeros((len(z), z.shape[1] + 1), **like)
    s[:, 0] = SPOT
    for k in range(z.shape[1]):
        s[:, k + 1] = s[:, k] * np.exp(DRIFT + VOL * z[:, k])
    return 1.0 + (s[:, 1:] > 95).all(axis=1)


def index_array(z):
    return 1.0 + (prices(z).T[np.array([1, 3])] > 95).all(axis=0)


def dot_method(z):
    log_prices = np.tri(4).dot((DRIFT + VOL * z).T)
    return 1.0 + (log_prices > np.log(95 / SPOT)).all(axis=0)


def maximum_of_a_list(z):
    s = prices(z)
    return 1.0 + (np.max([s[:, 1], s[:, 3]], axis=0) > 95)


def both_edges():
    return map(np.concatenate, zip(*(barrier_planes(4, x, [3]) for x in EDGES), strict=True))


EVERY_DATE, TWO_DATES = barrier_planes(4, 95), barrier_planes(4, 95, [1, 3])
TWO_LEVELS = tuple(both_edges())
TRACED = {
    "an index array, with the dates first": (index_array, TWO_DATES),
    "w.dot(s.T)": (dot_method, EVERY_DATE),
    "zeros like z": (lambda z: filled(z, like=z), EVERY_DATE),
    "digitize by keyword": (lambda z: 1.0 + np.digitize(prices(z)[:, 3], bins=EDGES), TWO_LEVELS),
    "np.searchsorted": (lambda z: 1.0 + np.searchsorted(EDGES, v=prices(z)[:, 3]), TWO_LEVELS),
}
LOST = {
    "plain zeros": (filled, EVERY_DATE),
    "the maximum of a list": (maximum_of_a_list, TWO_DATES),
    "edges.searchsorted": (lambda z: 1.0 + EDGES.searchsorted(prices(z)[:, 3]), TWO_LEVELS),
}


@pytest.mark.parametrize(("function", "planes"), TRACED.values(), ids=TRACED)
def test_the_trace_is_kept(function, planes):
    found = surfaces_of(function, 4)
    assert_planes(found.planes, *planes)
    assert FROM_VALUES not in found.planes.keys
    assert found.complete
    assert not found.advice


@pytest.mark.parametrize(("function", "planes"), LOST.values(), ids=LOST)
def test_where_numpy_has_no_hook_the_planes_come_from_values(function, planes):
    found = surfaces_of(function, 4)
    assert_planes(found.planes, *planes)
    assert found.complete


def test_code_that_refuses_a_traced_array_is_reported():
    def strict(z):
        if type(z) is not np.ndarray:
            raise TypeError("no subclasses")
        return filled(z)

    found = surfaces_of(strict, 4)
    assert_planes(found.planes, *EVERY_DATE)
    assert "tracing raised TypeError" in str(found)


def test_a_loop_that_ends_when_no_path_is_alive_is_traced_to_its_end():
    """One path in a million stays in this corridor, so no batch of the pilot's gets through."""

    def corridor(z):
        s, alive = prices(z), np.ones(len(z), dtype=bool)
        for k in range(z.shape[1]):
            alive = alive & (s[:, k] > 99.25) & (s[:, k] < 100.75)
            if not alive.any():
                break
        return 1.0 * alive

    found = surfaces_of(corridor, 6)
    both = zip(barrier_planes(6, 99.25), barrier_planes(6, 100.75), strict=True)
    assert_planes(found.planes, *map(np.concatenate, both))
    assert FROM_VALUES not in found.planes.keys


def test_an_index_array_is_not_mistaken_for_points_in_a_batch_as_long_as_the_dates():
    """The search for roots calls the function on batches of every small length."""
    dates = np.arange(1, 10, 2)
    found = surfaces_of(lambda z: 1.0 + (prices(z).T[dates] > 95).all(axis=0), 10)
    assert_planes(found.planes, *barrier_planes(10, 95, dates))
    assert FROM_VALUES not in found.planes.keys
