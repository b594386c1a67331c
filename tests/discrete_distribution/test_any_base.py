import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import qmcpy_singular as qs


@pytest.mark.parametrize(("d", "base"), [(1, 2), (2, 2), (3, 3), (4, 5), (8, 11), (100, 101)])
def test_default_base(d, base):
    assert qs.OwenFaure(d).base == base


@pytest.mark.parametrize("d", [2, 3, 5, 7])
def test_faure_is_the_scramble_of_qmcpys_faure_points(d):
    plain = qp.Faure(d, randomize="FALSE", warn=False)(d**4, warn=False)
    assert_array_equal(
        qs.OwenFaure(d, 2, seed=1)(d**4), qs.owen_scramble(plain, d, seed=1, replications=2)
    )


def test_pinned_points():
    """A seed's points are a promise to users."""
    assert qs.OwenFaure(3, seed=7)(n_min=10**9, n_max=10**9 + 1).tolist() == [
        [0.26645505718730156, 0.6241840396604291, 0.9943778409807299]
    ]
    assert qs.owen_scramble([[0.1, 0.75]], 10, seed=7).tolist() == [
        [0.7743568572369892, 0.09401256124603158]
    ]


@given(st.sampled_from([2, 3, 5, 6, 10, 49]), st.integers(1, 6), st.integers(0, 2**40))
def test_a_fraction_is_read_as_the_start_of_its_cell(base, depth, number):
    """1/3 is a hair below a third as a float, yet must not be read as 0.0222... in base 3."""
    cells = base**depth
    k = number % cells
    summed = sum(k // base**i % base / base ** (depth - i) for i in range(depth))
    x = qs.owen_scramble([[k / cells], [summed], [(k + 0.5) / cells]], base, seed=number)
    assert x[0] == x[1]
    assert int(x[0, 0] * cells) == int(x[2, 0] * cells)


def test_a_points_image_does_not_depend_on_the_others():
    x = np.random.default_rng(1).random((20000, 2))
    before = x.copy()
    assert_array_equal(qs.owen_scramble(x, 3, seed=2)[::-7], qs.owen_scramble(x[::-7], 3, seed=2))
    assert_array_equal(x, before)


@pytest.mark.parametrize("base", [2, 3, 7919])
def test_the_ends_of_the_interval_land_inside(base):
    x = qs.owen_scramble([[0.0], [1 - 2**-53]], base, seed=3, replications=50)
    assert ((x > 0) & (x < 1)).all()
    assert (np.floor(base * x[:, 0]) != np.floor(base * x[:, 1])).all()
