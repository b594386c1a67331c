"""Functions as people write them. Each of some 25 values misses under once in 10^5."""

import functools
import math

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import DimensionError, MaxSamplesWarning, ParameterError, ParameterWarning
from scipy import stats

import qmcpy_singular as qs
from tests.problems import one, triangle


def x(u):
    return u[:, 0]


def integral(g, h=None, d=2, abs_tol=2e-3, custom=False, **options):
    net = qs.OwenSobol(d, seed=1)
    f = qp.CustomFun(qp.Uniform(net), g) if custom else qs.SingularIntegrand(net, g, h)
    return qs.CubQMCSingular(f, abs_tol, alpha=1e-5, **options).integrate()[0]


def shifting(u):
    u -= 0.5
    return 0.25 - (u * u).sum(axis=1)


@pytest.mark.parametrize(
    ("h", "expected"),
    [
        (lambda u: np.where(u.sum(1) < 1, 1, 0), 1 / 6),
        (lambda u: 1.0 * (u.sum(1) < 1), 1 / 6),
        (lambda u: np.where(u.sum(1) < 1, 0, -1), 1 / 6),
        (lambda u: np.sign(triangle(u)), 1 / 6),
        (lambda u: np.where(u[:, 1] < 0.99, 0, -1), 0.495),
        (lambda u: np.where(abs(u[:, 1] - 0.3) < 0.005, 0, 1), 0.495),  # 1 at every probe
        (lambda u: np.where(abs(u[:, 1] - 0.3) < 0.005, 1, 0), 0.005),
        (np.vectorize(lambda p: p.sum() < 1, signature="(d)->()"), 1 / 6),
        (lambda u: True, 0.5),
        (shifting, math.pi / 8),
    ],
)
def test_ways_to_write_h(h, expected):
    assert integral(x, h) == pytest.approx(expected, abs=2e-3)


def test_a_test_written_for_one_point():
    expected = (1 - 4 / 3 * math.pi * 0.2**3) / 2
    solution = integral(x, lambda p: np.linalg.norm(p - 0.5) > 0.2, 3)
    assert solution == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("h", "expected"),
    [
        (lambda p: np.linalg.norm(p[:2]) < 1, math.pi / 4),
        (lambda p: p.sum() / len(p) < 0.5, 0.5),
        (lambda p: p[0] + p[1] < 1, 0.5),
        (lambda p: math.hypot(p[0], p[1]) < 1, math.pi / 4),
        (lambda p: p[0] < 0.5 and p[2] < 0.5, 0.25),
        (lambda p: p[1:] > p[:-1], 1 / 6),
        (lambda u: np.linalg.norm(u[:, :2]) < 1, math.pi / 4),
    ],
)
def test_a_test_of_one_point_gets_one_point(h, expected):
    assert integral(one, h, 3, 5e-3, growth=0) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("n", [2, 3, 32])
@pytest.mark.parametrize(
    "h",
    [
        lambda u: u[:, :2] - [0.3, 0.6],
        lambda u: (u[:, :2] - [0.3, 0.6]).T,
        lambda u: u[:, :2] > [0.3, 0.6],
        lambda u: u - [0.3, 0.6, 0],
        lambda u: [u[:, 0] - 0.3, u[:, 1] > 0.6],
        lambda u: (np.where(u[:, 0] > 0.3, 1, 0), u[:, 1] - 0.6, True),
        lambda u: np.tile(u[:, :2] - [0.3, 0.6], 16),
    ],
)
def test_several_margins_in_any_layout_and_batch(h, n):
    f, u = qs.SingularIntegrand(qs.OwenSobol(3), one, h), qs.OwenSobol(3, seed=1)(96)
    values = np.concatenate([f.f(rows) for rows in u.reshape(-1, n, 3)])
    assert values.tolist() == ((u[:, 0] > 0.3) & (u[:, 1] > 0.6)).tolist()


class Counts(qp.Uniform):
    """Poisson(0.0005). SciPyWrapper takes continuous laws only."""

    def _transform(self, u):
        return stats.poisson(0.0005).ppf(u)


@pytest.mark.parametrize(
    ("h", "side", "values"),
    [
        (lambda t: 1 - t[:, 0], "inside", [1, 1, 0]),
        (lambda t: 1 * (t[:, 0] < 1), "outside", [1, 0, 0]),
    ],
)
def test_zero_and_one_on_a_discrete_measure_are_called_ambiguous(h, side, values):
    f = qs.SingularIntegrand(Counts(qs.OwenSobol(1)), one, h)
    with pytest.warns(ParameterWarning, match=f"discrete measure that is ambiguous.*as {side}"):
        assert f.g(np.array([[0.0], [1], [2]])).tolist() == values


def test_a_constant_is_called_once_a_batch():
    calls = []
    f = qs.SingularIntegrand(qs.OwenSobol(1), lambda u: calls.append(1) or 2.5)
    assert (f(1024) == 2.5).all()
    assert len(calls) < 5


def test_a_nearly_constant_function_of_one_point_is_not_taken_for_a_constant():
    f = qs.SingularIntegrand(qs.OwenSobol(1), lambda p: 1.0 + (p.sum() > 0.999))
    assert f.f(np.array([[0.2], [0.5]])).tolist() == [1, 1]
    assert f.f(np.array([[0.2], [0.9999], [0.5]])).tolist() == [1, 2, 1]


def test_an_h_that_is_never_negative_earns_a_warning():
    with pytest.warns(ParameterWarning, match="return h > 0"):
        integral(x, lambda u: np.maximum(triangle(u), 0))


def test_a_negative_value_after_zero_was_read_as_outside():
    f = qs.SingularIntegrand(qs.OwenSobol(1), one, lambda u: np.where(u[:, 0] == 0.3, -1, 0))
    with pytest.raises(ParameterError, match="Return booleans"):
        f.f(np.array([[0.3]]))


def bare(function):
    return lambda *args, **kwargs: function(*args, **kwargs)


@pytest.mark.parametrize("custom", [False, True])
@pytest.mark.parametrize(
    "g",
    [
        bare(x),
        functools.wraps(x)(bare(x)),
        bare(lambda u, compute_flags: u[:, 0] * compute_flags),
        lambda u, **kwargs: u[:, 0] * kwargs["compute_flags"],
        np.vectorize(lambda p: p[0] if p[0] > 1e-3 else 0, signature="(d)->()"),
        lambda u: np.ma.masked_less(u[:, 0], -1),
    ],
)
def test_ways_to_write_g(g, custom):
    assert integral(g, custom=custom) == pytest.approx(0.5, abs=2e-3)


def test_an_elementwise_function_in_one_dimension():
    assert integral(np.vectorize(math.sin), d=1) == pytest.approx(1 - math.cos(1), abs=2e-3)


@pytest.mark.parametrize("custom", [False, True])
@pytest.mark.parametrize(
    "g", [lambda p: p[0] * p[1], lambda p: math.exp(p[0]), np.linalg.norm, lambda p: max(p)]
)
def test_a_g_written_for_one_point_is_told_of_the_batch(g, custom):
    with pytest.raises(DimensionError, match="receives a batch"):
        integral(g, custom=custom)


def test_a_batch_as_long_as_a_point_hides_nothing():
    with pytest.raises(DimensionError, match="receives a batch"):
        qs.SingularIntegrand(qs.OwenSobol(2, seed=1), lambda p: p[0] * p[1])(2)


def test_a_value_that_depends_on_the_batch():
    with pytest.raises(ParameterError, match="without axis=-1"):
        integral(lambda u: u[:, 0] / np.linalg.norm(u))
    noise = np.random.default_rng(1)
    noisy = qs.SingularIntegrand(qs.OwenSobol(1, seed=1), lambda u: noise.random(len(u)))
    with pytest.warns(ParameterWarning, match="still draws from a random number generator"):
        assert noisy(4096).mean() == pytest.approx(0.5, abs=0.03)


def call(z, strike=1.0):
    return np.maximum(np.exp(0.2 * z[:, 0]) - strike, 0)


def fitted_control(z):
    return call(z) - np.cov(call(z), z[:, 0])[0, 1] / z[:, 0].var() * z[:, 0]


def reseeded(z):
    return call(z + np.random.default_rng(42).normal(size=z.shape))


@pytest.mark.parametrize(
    ("g", "cause"),
    [
        (lambda z: call((z - z.mean(axis=0)) / z.std(axis=0)), "moment matching"),
        (lambda z: call(z - z.mean(axis=0), 1.5), "moment matching"),  # 0 at most points
        (fitted_control, "coefficient is fitted within the batch"),
        (lambda z: call(np.vstack([z, -z])), "antithetic pairs"),
        (lambda z: call(z)[:, None], "That is a column"),
        (lambda z: call(z) * z[:, :1], "broadcast against a row"),
        (lambda z: call(z) + np.random.poisson(1e-9, len(z)), "state of np.random"),  # noqa: NPY002
        (lambda z: call(z).mean(), "not their mean"),
        (reseeded, "seeds a generator"),
        (lambda z: z[:, 0] + 1e-3 * reseeded(0 * z), "seeds a generator"),
        (lambda z: call(z + np.random.default_rng().normal(size=z.shape), 2), "still draws"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_half_converted_monte_carlo_is_told_the_cause(g, cause):
    f = qs.SingularIntegrand(qp.Gaussian(qs.OwenSobol(2, seed=1)), g)
    with pytest.raises((DimensionError, ParameterError, ParameterWarning), match=cause):
        f(4096)


def test_constants_from_a_seeded_generator_are_no_random_numbers():
    def g(z):
        np.random.seed(1)  # noqa: NPY002
        return z @ np.random.normal(size=2)  # noqa: NPY002

    f = qs.SingularIntegrand(qp.Gaussian(qs.OwenSobol(2, seed=1)), g)
    assert f(4096).mean() == pytest.approx(0, abs=0.01)


def test_a_threshold_for_each_output_is_not_what_the_rows_of_h_mean():
    def make(h):
        return qs.SingularIntegrand(qs.OwenSobol(1), lambda u: [one(u)] * 3, h, dimension_indv=3)

    levels = np.array([[0.1], [0.5], [0.9]])
    with pytest.warns(ParameterWarning, match="not paired with the outputs"):
        make(lambda u: u[:, 0] - levels)(8)
    make(lambda u: (u[:, 0] - levels).min(axis=0))(8)
    make(lambda u: u[:, 0] - levels[:2])(8)


@pytest.mark.parametrize("custom", [False, True])
def test_masked_entries_are_refused(custom):
    with pytest.raises(ParameterError, match="masked"):
        integral(lambda u: np.ma.masked_less(u[:, 0], 0.5), custom=custom)


def test_g_is_not_called_where_the_measure_has_no_mass():
    paths = qs.OTGeometricBrownianMotion(qp.Gaussian(qs.OwenSobol(1, seed=1), 1, 9), diffusion=0.2)
    f = qs.SingularIntegrand(paths, lambda s: np.log(s[:, 0]), growth=0)
    assert qs.CubQMCSingular(f, 1e-2, alpha=1e-5).integrate()[0] == pytest.approx(-0.1, abs=1e-2)


def test_a_subclass_keeps_its_own_g():
    class Doubled(qs.SingularIntegrand):
        def g(self, t, compute_flags=None):
            return 2 * super().g(t)

    with pytest.warns(MaxSamplesWarning):
        solution, _ = qs.CubQMCSingular(Doubled(qs.OwenSobol(1), one), n_limit=64).integrate()
    assert solution == 2
