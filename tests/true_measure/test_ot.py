import pickle

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import DimensionError, ParameterError
from scipy import stats

import qmcpy_singular as qs
from qmcpy_singular.true_measure._generators import DECOMPOSITIONS, brownian_generator

UNEVEN = np.array([1e-4, 0.1, 0.25, 0.3, 0.7, 0.95])
DATES = [np.arange(1, d + 1) / d for d in (1, 13, 256)] + [UNEVEN]


@pytest.mark.parametrize("times", DATES, ids=len)
def test_matrices_factor_the_covariance(times):
    covariance = np.minimum.outer(times, times)
    for motion in (qs.OTBrownianMotion, qs.OTGeometricBrownianMotion):
        a = motion(qs.OwenSobol(len(times)), diffusion=0.3, monitoring_times=times).a
        assert_allclose(a @ a.T, 0.3 * covariance, atol=1e-13)
        assert_allclose(a.mean(axis=0)[1:], 0, atol=1e-15)
        assert (np.diff(np.linalg.norm(a[:, 1:], axis=0)) <= 0).all()
    for decomp_type in DECOMPOSITIONS:
        a = brownian_generator(times, decomp_type, np.ones(len(times))).matrix()
        assert_allclose(a @ a.T, covariance, atol=1e-12)


@pytest.mark.parametrize("decomp_type", ["PCA", "Cholesky"])
def test_other_constructions_are_qmcpys(decomp_type):
    theirs = qp.BrownianMotion(qs.OwenSobol(13), decomp_type=decomp_type).a
    assert_allclose(brownian_generator(DATES[1], decomp_type, None).matrix(), theirs, atol=1e-12)


@pytest.mark.parametrize("weights", [None, [3, 1, 0, 2, 5, 1]])
def test_the_geometric_mean_passes_a_level_exactly_when_u1_passes_kappa(weights):
    net = qs.OwenSobol(6, seed=1)
    paths = qs.OTGeometricBrownianMotion(
        net, 1, 100, 0.05, 0.04, weights=weights, monitoring_times=UNEVEN
    )
    means = stats.gmean(paths(4096), axis=1, weights=weights and np.tile(weights, (4096, 1)))
    for level in (90, 100, 117):
        assert 0 < (means > level).mean() < 1
        assert_array_equal(means > level, net(4096)[:, 0] > paths.threshold(level))


def test_brownian_threshold():
    net, weights = qs.OwenSobol(4, seed=2), np.array([1, -2, 0, 0.5])
    paths = qs.OTBrownianMotion(net, 2, 1, 0.3, 0.5, weights=weights)
    assert_array_equal(paths(512) @ weights > -0.4, net(512)[:, 0] > paths.threshold(-0.4))


@given(st.integers(1, 8), st.integers(1, 8), st.integers(0, 3), st.integers(0, 2**32))
def test_several_directions_under_any_covariance(k, rank, spare, seed):
    rank = max(k, rank)
    rng = np.random.default_rng(seed)
    factor, directions = rng.normal(size=(rank + spare, rank)), rng.normal(size=(k, rank + spare))
    covariance = factor @ factor.T
    a = qs.OTGaussian(qs.OwenSobol(len(factor)), directions, covariance=covariance).a
    assert_allclose(a @ a.T, covariance, atol=1e-9)
    assert_allclose(np.triu(directions @ a, 1), 0, atol=1e-10)
    assert (np.diag(directions @ a) > 0).all()


def test_equal_eigenvalues_do_not_leave_the_matrix_to_chance():
    directions = np.arange(1.0, 7)
    plain = qs.OTGaussian(qs.OwenSobol(6), directions).a
    nudged = qs.OTGaussian(qs.OwenSobol(6), directions * (1 + 1e-14 * np.cos(np.arange(6)))).a
    assert_allclose(plain, nudged, atol=1e-10)


@pytest.mark.parametrize("name", ["BrownianMotion", "GeometricBrownianMotion"])
@pytest.mark.parametrize("arguments", [(), (2, 3, 0.1, 0.2)])
def test_densities_are_qmcpys(name, arguments):
    net = qs.OwenSobol(3, seed=3)
    ours, theirs = getattr(qs, "OT" + name)(net, *arguments), getattr(qp, name)(net, *arguments)
    assert isinstance(ours, type(theirs))
    paths, weights = ours(16, return_weights=True)
    assert_allclose(1 / weights, theirs._weight(paths), rtol=1e-10)
    if name.startswith("Geometric"):
        assert_allclose(ours.mean_gbm, theirs.mean_gbm)
        assert_allclose(ours.covariance_gbm, theirs.covariance_gbm)


def test_importance_sampling_in_either_role():
    """E S(T) = exp(drift), and a tail probability. Each fails falsely under once in 10^4."""
    net = qs.OwenSobol(3, 16, seed=4)
    tilted = qs.OTGeometricBrownianMotion(net, drift=0.3, diffusion=0.25)
    target = qs.OTGeometricBrownianMotion(tilted, drift=0.1, diffusion=0.25)
    last = qp.CustomFun(target, lambda s: s[..., -1])
    assert qp.CubQMCRepStudentT(last, 1e-4).integrate()[0] == pytest.approx(np.exp(0.1), abs=2e-4)
    shifted = qp.Gaussian(qs.OTGaussian(net, [1, 1, 1], mean=3))
    tail = qs.SingularIntegrand(shifted, lambda x: 1.0, lambda x: x.sum(axis=-1) - 9, growth=0)
    solution = qs.CubQMCSingular(tail, 0, 1e-3, alpha=1e-4).integrate()[0]
    assert solution == pytest.approx(stats.norm.sf(9 / np.sqrt(3)), rel=1e-3)


def test_spawn_pickle_and_repr():
    net = qs.OwenSobol(6, 2, seed=5)
    fixed = (qs.OTGaussian(net, UNEVEN, mean=1), qs.OTBrownianMotion(net, monitoring_times=UNEVEN))
    free = qs.OTGeometricBrownianMotion(net, 2, 50, 0.1, 0.3)
    for measure in (*fixed, free):
        child = measure.spawn()[0]
        assert repr(child) == repr(measure)
        assert_array_equal(child.a, measure.a)
        assert not (child(4) == measure(4)).any()
        assert_array_equal(pickle.loads(pickle.dumps(measure))(4), measure(4))
    assert free.spawn(dimensions=12)[0](5).shape == (2, 5, 12)
    for measure in fixed:
        with pytest.raises(DimensionError, match="dimensions must stay 6"):
            measure.spawn(dimensions=12)


@pytest.mark.parametrize("decomp_type", DECOMPOSITIONS)
def test_long_schedules_factor_the_covariance_without_a_matrix(decomp_type):
    rng = np.random.default_rng(1)
    times, weights = np.cumsum(rng.random(700)) / 350, rng.random(700)
    generator = brownian_generator(times, decomp_type, weights)
    assert len(pickle.dumps(generator)) < 100_000
    a = generator.matrix()
    assert_allclose(a @ a.T, np.minimum.outer(times, times), atol=1e-12)
    assert_allclose(generator.transposed(weights), weights @ a, atol=1e-10)
    if decomp_type == "OT":
        assert_allclose((weights @ a)[1:], 0, atol=1e-10)
    if decomp_type == "PCA":  # each falls short by what a bridge over 1/64 of the dates holds
        leading = np.linalg.eigvalsh(a @ a.T)[:-9:-1]
        assert_allclose((a[:, :8] ** 2).sum(axis=0), leading, atol=1e-4 * leading[0])


def test_a_floating_strikes_weights():
    net, weights = qs.OwenSobol(12, seed=1), np.eye(12)[-1] - 1 / 12
    paths = qs.OTGeometricBrownianMotion(net, 1, 100, 0.05, 0.04, weights=weights)
    ratios = paths(512)[:, -1] / stats.gmean(paths(512), axis=1)
    assert_array_equal(ratios > 1.05, net(512)[:, 0] > paths.threshold(1.05))


def test_the_threshold_is_that_of_the_points_under_importance_sampling():
    net = qs.OwenSobol(4, seed=1)
    source = qs.OTBrownianMotion(net, drift=1)
    threshold = qs.OTBrownianMotion(source).threshold(0.5)
    assert_array_equal(source(512).mean(axis=1) > 0.5, net(512)[:, 0] > threshold)
    for other in (qp.BrownianMotion(net), qs.OTBrownianMotion(net, weights=[1, 0, 0, 0])):
        with pytest.raises(ParameterError, match="threshold needs"):
            qs.OTBrownianMotion(other).threshold(0.5)


def test_a_geometric_motion_stands_in_only_for_positive_measures():
    net = qs.OwenSobol(2, seed=1)
    positive = qs.OTGeometricBrownianMotion(net, 1, 30, 0, 0.25)
    assert_array_equal(positive.range, [[0, np.inf]])
    for source in (positive, qp.GeometricBrownianMotion(net)):
        with pytest.raises(ParameterError, match="range"):
            qs.OTGaussian(source, [1, 1])
    with pytest.raises(ParameterError, match="range"):
        qp.Keister(positive)
    call = qp.FinancialOption(positive, "EUROPEAN")
    solution = qs.CubQMCSingular(call, 0.02, alpha=1e-5).integrate()[0]
    assert solution == pytest.approx(call.get_exact_value(), abs=0.02)


@pytest.mark.parametrize("start", [1, 100, 5000])
def test_importance_sampling_of_long_paths_at_any_price(start):
    """E S(T) = S(0) exp(drift). It fails falsely under once in 10^4."""
    source = qs.OTGeometricBrownianMotion(qs.OwenSobol(252, seed=1), 1, start, 0.1, 0.04)
    last = qp.CustomFun(
        qs.OTGeometricBrownianMotion(source, 1, start, 0.05, 0.04), lambda s: s[..., -1] / start
    )
    solution, data = qs.CubQMCSingular(last, 1e-3, alpha=1e-5, growth=0).integrate()
    assert solution == pytest.approx(np.exp(0.05), abs=1e-3)
    assert data.n_total < 2**16
    if np.finfo(np.longdouble).maxexp > 1024:  # qmcpy's own f needs each density by itself
        assert last(1024).mean() == pytest.approx(np.exp(0.05), abs=1e-2)


# The first, middle and last price of two paths, as released in commit 144e3ef.
@pytest.mark.parametrize(
    ("d", "released"),
    [
        (
            12,
            [[102.71860217, 101.33239002, 101.06271537], [96.93885876, 88.60631968, 106.20828555]],
        ),
        (
            512,
            [[99.77309855, 101.61929817, 106.71791898], [100.20512354, 88.19366863, 102.75952727]],
        ),
        (513, [[99.36791791, 104.16377995, 100.25817559], [100.38093222, 95.54575611, 98.2788068]]),
        (
            700,
            [[99.56293113, 105.18769952, 101.39542737], [100.19221692, 94.10421163, 95.98384247]],
        ),
    ],
)
def test_the_paths_that_a_seed_gives_are_pinned(d, released):
    paths = qs.OTGeometricBrownianMotion(qs.OwenSobol(d, seed=7), 1, 100, 0.05, 0.04)
    assert_allclose(paths(2)[:, [0, d // 2, -1]], released, rtol=1e-7)


def test_the_gaussian_points_that_a_seed_gives_are_pinned():
    measure = qs.OTGaussian(qs.OwenSobol(3, seed=7), [1, 2, 0], covariance=0.5 + 0.5 * np.eye(3))
    assert_allclose(
        measure(2),
        [[-0.1871268555, 0.1696322222, 0.2903640323], [0.2779584683, -0.7305603467, -1.0413329422]],
        atol=1e-9,
    )
