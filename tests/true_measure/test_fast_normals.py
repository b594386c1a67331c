"""qmcpy's Gaussian measures go through our own kernels. They must give qmcpy's points."""

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qmcpy_singular as qs
from qmcpy_singular import _kernels
from qmcpy_singular._kernels._choice import LARGE
from qmcpy_singular._problem._view import view_of
from qmcpy_singular.true_measure._generators import Diagonal

DECOMPOSITIONS = ("PCA", "Cholesky")


def factor(d):
    return np.random.default_rng(d).normal(size=(d, d)) / np.sqrt(d) + 2 * np.eye(d)


def of_lower_rank(net):
    measure = qp.Gaussian(net)
    measure.a = factor(net.d) * (np.arange(net.d) < 2)
    return measure


def variances(d):
    return 2 + np.sin(np.arange(d) ** 2)  # in no order, so PCA permutes the coordinates


MEASURES = {
    "standard": qp.Gaussian,
    "lower rank": of_lower_rank,
    "Matern": lambda net: qp.MaternGP(net, np.arange(float(net.d))),
    "importance": lambda net: qp.Gaussian(qp.Gaussian(net, 0.1, 1.1)),
}
for way in DECOMPOSITIONS:
    MEASURES[f"diagonal {way}"] = lambda net, way=way: qp.Gaussian(
        net, np.arange(net.d), variances(net.d), way
    )
    MEASURES[f"dense {way}"] = lambda net, way=way: qp.Gaussian(
        net, 1, factor(net.d) @ factor(net.d).T, way
    )
for way in (*DECOMPOSITIONS, "bridge"):
    MEASURES[f"motion {way}"] = lambda net, way=way: qp.BrownianMotion(net, 2, 1, 0.3, 0.5, way)
    MEASURES[f"geometric {way}"] = lambda net, way=way: qp.GeometricBrownianMotion(
        net, 2, 9, 0.3, 0.5, way
    )


@pytest.mark.filterwarnings("ignore:BrownianBridge is most efficient")
@pytest.mark.parametrize("d", [1, 4, 67])
@pytest.mark.parametrize("name", MEASURES)
def test_our_kernels_give_qmcpys_values(name, d):
    net = qs.OwenSobol(d, seed=1)
    f, u = qp.CustomFun(MEASURES[name](net), lambda t: t.T, d), net(300, warn=False)
    view, expected = view_of(f), f.f(u)
    assert view.chart.gaussian
    for size in (0, LARGE):  # NumPy's kernels, and then numba's if it is installed
        with _kernels.job(size):
            assert_allclose(view.values(u), expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("way", DECOMPOSITIONS)
def test_a_diagonal_covariance_takes_no_product_of_matrices(way):
    f = qp.CustomFun(MEASURES[f"diagonal {way}"](qs.OwenSobol(9)), np.sum)
    assert isinstance(view_of(f).chart.gaussian.generator, Diagonal)


@given(st.sampled_from([1, 63, 700, 2049]), st.integers(1, 130), st.integers(1, 130), st.booleans())
def test_rows_times_is_the_matrix_product(n, inner, columns, fortran):
    random = np.random.default_rng(n)
    rows, matrix = random.normal(size=(n, inner)), random.normal(size=(inner, columns))
    rows = np.asfortranarray(rows) if fortran else rows
    assert_allclose(_kernels.rows_times(rows, matrix), rows @ matrix, atol=1e-12)
