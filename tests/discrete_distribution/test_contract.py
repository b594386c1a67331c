"""What every one of our samplers promises."""

import itertools
import pickle
import random

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from qmcpy.util import ParameterError

import qmcpy_singular as qs

SAMPLERS = {
    "sobol": qs.OwenSobol,
    "faure": lambda *args, **kwargs: qs.OwenFaure(*args, **kwargs, base=7),
}


def scrambled_faure(d, n, **options):
    return qs.owen_scramble(qp.Faure(d, randomize="FALSE", warn=False)(n, warn=False), 5, **options)


@pytest.fixture(params=SAMPLERS.values(), ids=SAMPLERS, scope="module")
def make(request):
    return request.param


@pytest.mark.parametrize("n", [0, 1, 5])
def test_shapes(make, n):
    assert make(3, seed=1)(n).shape == (n, 3)
    assert make(3, 4, seed=1)(n).shape == (4, n, 3)
    assert scrambled_faure(5, n, replications=4).shape == (4, n, 5)


@given(st.integers(0, 5000), st.integers(0, 5000), st.sampled_from([0, 2**32 - 5000]))
def test_any_range_is_a_slice_of_one_long_draw(make, i, j, offset):
    low, high = sorted((i, j))
    net = make(2, 2, seed=3)
    piece = net(n_min=offset + low, n_max=offset + high)
    assert_array_equal(piece, net(n_min=offset, n_max=offset + 5000)[:, low:high])
    assert ((piece > 0) & (piece < 1)).all()


def test_limits_are_refused_before_any_work(make):
    with pytest.raises(ParameterError, match=r"n_max .* 4,294,967,296"):
        make(1)(n_min=2**32, n_max=2**32 + 1)
    with pytest.raises(ParameterError, match=r"2\^31 values"):
        make(5)(2**32)


def test_seeds(make):
    assert_array_equal(make(2, seed=0)(8), make(2, seed=0)(8))
    assert_array_equal(make(2, seed=5)(8), make(2, seed=np.random.SeedSequence(5))(8))
    assert not (make(2, seed=0)(8) == make(2, seed=1)(8)).any()
    unseeded = make(2)
    assert not (unseeded(8) == make(2)(8)).any()
    assert_array_equal(unseeded(8), make(2, seed=unseeded.entropy)(8))


def test_points_do_not_depend_on_what_else_is_asked_for(make):
    whole = make(6, 3, seed=2)(20)
    assert_array_equal(make([5, 0, 2], 3, seed=2)(20), whole[..., [5, 0, 2]])
    assert_array_equal(make(4, seed=2)(20), whole[0, :, :4])


def test_spawn(make):
    parent = make(2, 3, seed=4)
    first, second = parent.spawn(2, dimensions=[2, 5])
    assert type(first) is type(parent)
    assert second(4).shape == (3, 4, 5)
    assert len(np.unique([parent(4), first(4), second(4)[..., :2]])) == 3 * 24
    assert_array_equal(first(4), make(2, 3, seed=4).spawn()[0](4))


def test_pickle_and_repr(make):
    net = make(3, 2, seed=5)
    assert_array_equal(pickle.loads(pickle.dumps(net))(9), net(9))
    assert "NUS" in repr(net)


def test_global_random_state_is_untouched(make):
    def state():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    before = state()
    make(3)(16)
    scrambled_faure(5, 5)
    assert state() == before


def is_net(x, base, m):
    """Whether each elementary interval of volume base^-m holds one point, checked in integers."""
    cells = (x * base**m).astype(int)
    for depths in itertools.product(range(m + 1), repeat=x.shape[1]):
        boxes = cells // base ** (m - np.array(depths))
        if sum(depths) == m and len(np.unique(boxes, axis=0)) != base**m:
            return False
    return True


@pytest.mark.parametrize(
    ("net", "m"),
    [
        (qs.OwenSobol(2, seed=6), 9),
        *((qs.OwenFaure(b, seed=6), m) for b, m in ((2, 8), (3, 5), (5, 4))),
    ],
)
@pytest.mark.parametrize("block", [0, 1, 54321])
def test_aligned_blocks_are_nets(net, m, block):
    size = net.base**m
    assert is_net(net(n_min=block * size, n_max=(block + 1) * size), net.base, m)
    assert not is_net(np.random.default_rng(1).random((size, net.d)), net.base, m)


def test_scrambling_a_users_net_keeps_it_one():
    assert is_net(scrambled_faure(5, 5**3, seed=7), 5, 3)
