import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import ParameterError
from scipy import special

import qmcpy_singular as qs
from tests.problems import above, one, triangle


def test_g_is_not_consulted_outside_the_set():
    f = qs.SingularIntegrand(
        qs.OwenSobol(1, 2, 1), lambda u: np.log(u[:, 0] - 0.5), lambda u: u[:, 0] - 0.5
    )
    u = f.discrete_distrib(64)[..., 0]
    assert_array_equal(f(64), np.log(np.where(u > 0.5, u - 0.5, 1)))
    assert f.f(np.array([0.25])) == 0


def test_the_boundary_is_in_the_set_and_a_mask_is_the_set():
    u = np.array([[0.25], [0.5], [0.75]])
    for h in (lambda u: u[:, 0] - 0.5, lambda u: u[:, 0] >= 0.5):
        assert qs.SingularIntegrand(qs.OwenSobol(1), lambda u: 2, h).f(u).tolist() == [0, 2, 2]


def test_an_undefined_h_is_not_taken_for_outside():
    f = qs.SingularIntegrand(qs.OwenSobol(1), one, lambda u: np.where(u[:, 0] < 0.5, np.nan, 1))
    assert_array_equal(f.f(np.array([[0.25], [0.75]])), [np.nan, 1])


def test_vector_outputs_on_a_measure_and_spawning():
    measure = qp.Gaussian(qs.OwenSobol(2, 3, seed=2))
    f = qs.SingularIntegrand(
        measure, lambda x: x.T**2, lambda x: x[:, 0], growth=0, dimension_indv=2
    )
    x = measure(8)
    assert_array_equal(f(8), np.moveaxis(x**2, -1, 0) * (x[..., 0] >= 0))
    child = f.spawn(0)[0]
    assert child(8).shape == (2, 3, 8)
    assert child.regularity == f.regularity == qs.Regularity(0, 2)


def test_regularity_defaults():
    f = qs.SingularIntegrand(qs.OwenSobol(3), lambda u: u[:, 1] ** -0.25)
    assert f.regularity.irregular_dimension == 0
    assert_allclose(f.regularity.growth, [0, 0.25, 0], atol=0.01)


def growth_of(d, g, h=None):
    return qs.estimate_growth(qs.SingularIntegrand(qs.OwenSobol(d), g, h))


@given(
    st.lists(st.tuples(st.floats(0, 0.95), st.sampled_from([0, 1])), min_size=2, max_size=10),
    st.sampled_from(
        [None, lambda u: 1.3 - u[:, 0] - u[:, 1], lambda u: abs(u[:, 0] - u[:, 1]) - 0.6]
    ),
    st.floats(-100, 100),
)
def test_powers_are_recovered_at_either_end_and_behind_an_indicator(powers, h, offset):
    exponents, ends = np.array(powers).T
    growth = growth_of(
        len(powers), lambda u: offset + (abs(ends - u) ** -exponents).prod(axis=1), h
    )
    assert_allclose(growth, exponents, atol=0.05)


def test_a_singularity_outside_the_set_does_not_count():
    assert_allclose(growth_of(2, lambda u: 1 / u[:, 0], lambda u: u[:, 0] - 0.1), 0)


@pytest.mark.parametrize(
    ("g", "h"),
    [(one, above(4)), (lambda u: np.log(u[:, 0]), triangle), (lambda u: np.sin(1 / u[:, 0]), None)],
)
def test_no_growth_is_seen_where_there_is_none(g, h):
    assert growth_of(2, g, h).max() < 0.05


def test_a_corner_singularity_is_shared_among_its_coordinates():
    assert_allclose(
        growth_of(5, lambda u: (u[:, 1] + 1 - u[:, 3]) ** -1.2), [0, 0.6, 0, 0.6, 0], atol=0.05
    )


@pytest.mark.parametrize(
    "g",
    [
        lambda u: 1 / u[:, 0],
        lambda u: (1 - u[:, 1]) ** -1.5,
        lambda u: np.exp(1 / u[:, 0]),
        lambda u: u.sum(axis=1) ** -2,
    ],
)
def test_a_non_integrable_integrand_gets_an_error(g):
    f = qp.CustomFun(qp.Uniform(qs.OwenSobol(2)), g)
    with pytest.raises(ParameterError, match="non-integrable"):
        qs.CubQMCSingular(f, abs_tol=1e6).integrate()


@pytest.mark.parametrize(
    "g", [lambda u: np.clip(u[:, 0], 1e-10, 1) ** -0.7, lambda u: (u[:, 0] + 1e-12) ** -0.7]
)
def test_a_power_that_is_cut_off_still_counts(g):
    assert_allclose(growth_of(2, g, triangle), [0.7, 0], atol=0.03)


def stays_within(level, w):
    """The chance, by bridge weights, that a Brownian motion through these points stays inside."""
    before = np.hstack([np.zeros((len(w), 1)), w[:, :-1]])
    gaps = [np.maximum(level - s * before, 0) * np.maximum(level - s * w, 0) for s in (1, -1)]
    return np.prod(-np.expm1(-2 * w.shape[1] * np.array(gaps)), axis=(0, 2))


@pytest.mark.parametrize(("level", "d"), [(3, 16), (3.9, 4), (4.5, 16), (5, 4)])
def test_a_probability_is_not_taken_for_a_singularity(level, d):
    paths = qp.BrownianMotion(qs.OwenSobol(d))
    for g in (lambda w: stays_within(level, w), lambda w: 1 - stays_within(level, w)):
        assert qs.estimate_growth(qp.CustomFun(paths, g)).max() < 0.2  # as a mild lognormal's


def test_the_chance_of_staying_inside_meets_its_tolerance():
    """By reflection it is 1 - 4 P(z > 3.9), to 1e-30. A miss by twice the tolerance: under 1e-4."""
    f = qp.CustomFun(qp.BrownianMotion(qs.OwenSobol(4, seed=1)), lambda w: stays_within(3.9, w))
    solution, _ = qs.CubQMCSingular(f, 5e-5, n_limit=2**20).integrate()
    assert solution == pytest.approx(1 - 4 * special.ndtr(-3.9), abs=1e-4)


@pytest.mark.parametrize(
    ("g", "least"),
    [
        (lambda u: 1e9 + u[:, 0] ** -0.5, 0.49),
        (lambda u: (u[:, 0] + 1e-7) ** -0.7, 0.5),
        (lambda u: np.exp(3 * special.ndtri(u[:, 0])), 0.35),
        (lambda u: u[:, 0] ** -0.4 * special.expit(10 * (6 - special.ndtri(u[:, 1]))), 0.39),
    ],
)
def test_a_singularity_is_not_taken_for_a_bounded_function(g, least):
    growth = growth_of(2, g)
    assert growth[0] > least
    assert growth[1] < 0.05
