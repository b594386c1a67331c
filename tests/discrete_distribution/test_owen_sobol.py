import numpy as np
import pytest
import qmcpy as qp
from numpy.testing import assert_array_equal
from scipy.stats import qmc

import qmcpy_singular as qs
from qmcpy_singular import _kernels

MASK = 2**64 - 1
GAMMA, MIX_1, MIX_2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


def word(key, counter):
    z = (key + counter * GAMMA) & MASK
    z = (z ^ z >> 30) * MIX_1 & MASK
    z = (z ^ z >> 27) * MIX_2 & MASK
    return z ^ z >> 31


def by_definition(seed, replication, coordinate, x):
    """The scramble of one float, digit by digit, as docs/mathematics.md defines it."""
    root = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    key = word(word(root, replication), coordinate)
    prefix, scrambled = 0, 0
    for k in range(1, 54):
        digit = int(x * 2**k) & 1
        scrambled = 2 * scrambled + (digit ^ word(key, prefix) >> (64 - k) & 1)
        prefix += digit << (k - 1)
    return scrambled / 2**53


def test_points_are_the_defined_scramble_of_scipys_sobol_points():
    coordinates = [0, 3, 1024, 21200]
    plain = qmc.Sobol(21201, scramble=False).random(32)[:, coordinates]
    index = np.arange(32)
    ours = qs.OwenSobol(coordinates, 2, seed=11)(32)[1, index ^ index >> 1]  # SciPy's Gray order
    expected = [
        [by_definition(11, 1, *pair) for pair in zip(coordinates, x, strict=True)] for x in plain
    ]
    assert_array_equal(ours, expected)


def test_pinned_points():
    """A seed's points are a promise to users."""
    net = qs.OwenSobol(21201, 2, seed=7)
    assert net(2)[1, 1, [0, 21200]].tolist() == [0.45216009066962637, 0.061513852410386205]
    assert net(n_min=2**32 - 1, n_max=2**32)[0, 0, [1, 500]].tolist() == [
        0.5611480595416655,
        0.19239159868979028,
    ]


@pytest.mark.parametrize("digits", [8, 64])
def test_any_generating_matrices(digits):
    rng = np.random.default_rng(digits)
    matrices = rng.integers(2**digits, size=(3, 6), dtype=np.uint64)
    matrices[0, 0] = 2 ** (digits - 1)
    net = qs.OwenSobol([2, 1], seed=1, generating_matrices=matrices)
    for i, point in enumerate(net(64)):
        plain = np.bitwise_xor.reduce(matrices[:, (i >> np.arange(6)) & 1 == 1], axis=1)
        leading = [(int(value) << 53 >> digits) / 2**53 for value in plain]
        assert point.tolist() == [by_definition(1, 0, j, leading[j]) for j in (2, 1)]
    assert net.n_limit == net.spawn()[0].n_limit == 64


def test_binary_output():
    net = qs.OwenSobol(3, 2, seed=2)
    binary = net(100, return_binary=True)
    assert binary.dtype == np.uint64
    assert_array_equal(binary * 2.0**-net.t, net(100))


def key_that_gives(target):
    """Run the hash backwards: the key whose word 0 is `target`."""

    def unshift(z, by):
        return z ^ z >> by ^ z >> 2 * by

    z = unshift(target, 31) * pow(MIX_2, -1, 2**64) & MASK
    return unshift(unshift(z, 27) * pow(MIX_1, -1, 2**64) & MASK, 30)


def test_all_zero_and_all_one_digits_stay_inside():
    keys = np.array([[key_that_gives(0), key_that_gives(MASK)]], dtype=np.uint64)
    assert qs.OwenSobol(2)._points(keys, 0, 1).tolist() == [[[2**-54, 1 - 2**-53]]]
    # With no digit to permute, the first word is the noise within the cell.
    below = np.array([[key_that_gives(z) - 2 * GAMMA & MASK for z in (0, MASK)]], dtype=np.uint64)
    x = _kernels.scramble_cells(below, np.zeros((1, 2), dtype=np.int64), 2, 1)
    assert ((x > 0) & (x < 1)).all()


@pytest.mark.parametrize(
    ("criterion", "replications"),
    [(qp.CubQMCNetG, None), (qp.CubQMCBayesNetG, None), (qp.CubQMCRepStudentT, 16)],
)
def test_under_qmcpys_criteria(criterion, replications):
    # They claim 99% or better at the tolerance; three times it fails under once in 10^5.
    keister = qp.Keister(qs.OwenSobol(2, replications, seed=3))
    solution, _ = criterion(keister, abs_tol=2e-3).integrate()
    assert solution == pytest.approx(keister.get_exact_value(2), abs=6e-3)


def test_under_multilevel_qmc():
    # Four times the claimed root-mean-square error.
    option = qp.FinancialOption(qs.OwenSobol(2, 32, seed=4), asian_mean="GEOMETRIC")
    solution, _ = qp.CubMLQMC(option, rmse_tol=5e-3).integrate()
    assert solution == pytest.approx(option.get_exact_value_inf_dim(), abs=2e-2)
