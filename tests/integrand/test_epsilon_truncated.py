import itertools
import math

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import CubatureWarning, ParameterError, ParameterWarning
from scipy import integrate
from scipy.special import gammainc, ndtri

import qmcpy_singular as qs
from qmcpy_singular._problem._view import view_of
from tests.problems import power, triangle
from tests.reference import EXTENSIONS, greeks


def on_cube(d, g, h=None, **options):
    return qs.SingularIntegrand(qs.OwenSobol(d, seed=1), g, h, **options)


def far_out(d, n=24):
    """Points of every orthant, most of them close to some face."""
    u = qs.OwenSobol(d, seed=2)(n)
    return np.where(u < 0.5, (2 * u) ** 5 / 2, 1 - (2 - 2 * u) ** 5 / 2)


@pytest.mark.filterwarnings("ignore:epsilon=.* excludes")
@pytest.mark.parametrize(("a", "u", "epsilon", "expected"), EXTENSIONS)
@pytest.mark.parametrize("rtol", [1e-4, 1e-7])
def test_reference_values(a, u, epsilon, expected, rtol):
    f = qs.EpsilonTruncated(on_cube(len(a), lambda u: np.exp(ndtri(u) @ a)), epsilon, rtol=rtol)
    assert f.f(np.array(u)) == pytest.approx(expected, rel=rtol)


@pytest.mark.parametrize(("x", "y"), [(0.001, 0.02), (0.03, 0.01), (1e-6, 0.4)])
def test_against_quadrature_of_the_definition(x, y):
    """g = (u1 + u2)^-1/2 is no product. Integrate its derivatives over K(eps) from the centre."""
    eps = 1e-3

    def along_an_axis(end):
        return -integrate.quad(lambda z: -0.5 * (z + 0.5) ** -1.5, max(end, 2 * eps), 0.5)[0]

    mixed = integrate.dblquad(
        lambda w, z: 0.75 * (z + w) ** -2.5, max(x, 2 * eps), 0.5, lambda z: max(y, eps / z), 0.5
    )[0]
    f = qs.EpsilonTruncated(on_cube(2, lambda u: u.sum(axis=1) ** -0.5), eps)
    assert f.f(np.array([x, y])) == pytest.approx(
        1 + along_an_axis(x) + along_an_axis(y) + mixed, 1e-4
    )


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("excess", [0.03, 0.1, 0.3])
def test_a_point_just_outside_loses_only_a_small_corner(d, excess):
    """For G = exp(sum s) the mass of that corner is an incomplete gamma function."""
    f = qs.EpsilonTruncated(on_cube(d, lambda u: 1 / (2 * u).prod(axis=1)), math.exp(-12) / 2**d)
    expected = math.exp(12 + excess) * (1 - gammainc(d, excess))
    assert f.f(np.full(d, math.exp(-(12 + excess) / d) / 2)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("d", "rtol"), [(1, 1e-12), (2, 1e-4), (3, 1e-4), (4, 1e-4)])
@pytest.mark.parametrize("a", [0.2, 0.9])
def test_closed_form_for_a_product_of_powers(d, rtol, a):
    """At the origin, the terms of order k have the mass of a^k exp(a sum s) on a simplex."""
    eps = 1e-7
    budget = -math.log(2**d * eps)

    def mass(k):
        density = lambda s: a**k * math.exp(a * s) * s ** (k - 1) / math.factorial(k - 1)  # noqa: E731
        return math.comb(d, k) * integrate.quad(density, 0, budget)[0]

    f = qs.EpsilonTruncated(on_cube(d, lambda u: (2 * u).prod(axis=1) ** -a), eps)
    assert f.f(np.zeros(d)) == pytest.approx(1 + sum(map(mass, range(1, d + 1))), rtol)


@pytest.mark.parametrize(
    ("d", "changes"),
    [
        (1, {}),
        (2, {"decomp_type": "Cholesky", "call_put": "PUT", "volatility": 0.8}),
        (
            2,
            {
                "asian_mean": "GEOMETRIC",
                "past_fixings": [90],
                "asian_mean_quadrature_rule": "INCLUSIVE",
            },
        ),
        (2, {"indicator_mean": "GEOMETRIC", "asian_mean_quadrature_rule": "TRAPEZOIDAL"}),
        (2, {"payoff": "DIGITAL", "outputs": "price"}),
        (3, {"dividend_yield": 0.02}),
        (2, {"volatility": [0.3, 0.25], "outputs": ["theta", "vega", "calendar_theta"]}),
        (2, {"strike_price": None, "strike_type": "FLOATING", "past_fixings": [90]}),
    ],
)
def test_the_product_way_agrees_with_the_general_way(d, changes):
    option, u = greeks(d, **changes), far_out(d, 12)
    plain = qs.SingularIntegrand(
        option.true_measure,
        *view_of(option).split[:2],
        dimension_indv=option.d_indv,
    )
    products, general = (qs.EpsilonTruncated(f, excluded_volume=0.1).f(u) for f in (option, plain))
    assert_allclose(products, general, rtol=1e-4)
    assert "payoff" in changes or not np.allclose(products, option.f(u), rtol=1e-3)


def test_coordinates_at_the_centre_drop_out_in_high_dimension():
    option = greeks(16, strike_price=1)
    f = qs.EpsilonTruncated(option, excluded_volume=0.01)
    u = np.full((2, 16), 0.5)
    u[:, 0] = 1e-15, 2**15 * f.epsilon  # beyond the boundary of K(eps), and on it
    assert f.contains(u).tolist() == [False, True]
    assert_allclose(f.f(u)[:, 0], option.f(u)[:, 1], rtol=1e-9)


WRAPPED = {
    "power": lambda: on_cube(2, lambda u: (u * (1 - u)).prod(axis=1) ** -0.5, triangle),
    "asian": lambda: greeks(3),
    "preintegrated": lambda: greeks(2, preintegrate=True),
    "keister": lambda: qp.Keister(qs.OwenSobol(2, seed=1)),
    "vector": lambda: qp.BoxIntegral(qp.DigitalNetB2(2, seed=1), s=[-1, 1]),
}


@pytest.mark.parametrize("method", ["extension", "project"])
@pytest.mark.parametrize("make", WRAPPED.values(), ids=WRAPPED)
def test_equal_to_f_inside_and_finite_on_the_closed_cube(make, method):
    f = make()
    tamed = qs.EpsilonTruncated(f, excluded_volume=0.05, method=method)
    u = qs.OwenSobol(f.d, 2, seed=3)(128)
    inside = tamed.contains(u)
    assert_array_equal(inside, np.minimum(u, 1 - u).prod(axis=-1) >= tamed.epsilon)
    assert_array_equal(tamed.f(u)[..., inside], f.f(u)[..., inside])
    assert (tamed.f(u) != f.f(u)).any()
    assert_array_equal(tamed.f(u) == 0, f.f(u) == 0)  # the indicator is untouched
    assert np.isfinite(tamed.f(np.array(list(itertools.product([0, 0.5, 1], repeat=f.d))))).all()
    assert tamed.regularity.growth == 0
    assert tamed.spawn(0)[0].epsilon == tamed.epsilon


@given(st.integers(1, 300), st.floats(1e-6, 0.5))
def test_excluded_volume(d, volume):
    """A count within 5 standard errors of plain sampling: 25 cases fail under once in 10^4."""
    tamed = qs.EpsilonTruncated(on_cube(d, power(0.5)), excluded_volume=volume, method="PROJECT")
    again = qs.EpsilonTruncated(tamed.integrand, tamed.epsilon * (1 - 1e-12), method="PROJECT")
    assert again.excluded_volume == pytest.approx(volume, rel=1e-6)
    outside = (~tamed.contains(np.random.default_rng(d).random((2000, d)))).sum()
    assert abs(outside - 2000 * volume) < 5 * math.sqrt(2000 * volume) + 2


def test_projection_reads_g_on_the_boundary():
    tamed = qs.EpsilonTruncated(
        on_cube(6, lambda u: np.minimum(u, 1 - u).prod(axis=1)), 1e-6, method="project"
    )
    u = far_out(6)
    assert_allclose(tamed.f(u[~tamed.contains(u)]), 1e-6, rtol=1e-9)


@pytest.mark.parametrize("criterion", [qs.CubQMCSingular, qp.CubQMCNetG])
def test_integrating_gives_the_truncated_integral(criterion):
    # The integral of max(u, eps)^-1/2 is 2 - sqrt(eps), which is 1,000 tolerances from 2.
    tamed = qs.EpsilonTruncated(on_cube(1, power(0.5)), 0.01)
    assert criterion(tamed, abs_tol=1e-4).integrate()[0] == pytest.approx(1.9, abs=2e-4)


def test_it_keeps_a_wrapped_integrands_combined_outputs():
    indices = qp.SensitivityIndices(qp.Ishigami(qs.OwenSobol(3, seed=4)))
    tamed = qs.EpsilonTruncated(indices, excluded_volume=1e-4, method="PROJECT")
    plain, truncated = (
        qs.CubQMCSingular(f, 0.005, alpha=1e-4).integrate()[0] for f in (indices, tamed)
    )
    assert_allclose(truncated, plain, atol=2 * 0.005)


@pytest.mark.parametrize("a", [0.2, 0.5, 0.8])
def test_truncation_error_in_one_dimension(a):
    """Twice the 99% half-width is missed under once in 10^4."""
    estimate, half_width = qs.EpsilonTruncated(on_cube(1, power(a)), 1e-8).truncation_error()
    assert abs(estimate - 1e-8 ** (1 - a) * a / (1 - a)) < 2 * half_width < 0.2 * estimate


@pytest.mark.parametrize("a", [0.3, 0.6])
def test_the_propositions_exponents(a):
    """sup |g_eps| ~ eps^-A and I(|f - f_eps|) ~ eps^(1 - A). Sampling moves a slope by 0.005."""
    f = on_cube(2, lambda u: u[:, 0] ** -a * u[:, 1] ** -0.1, triangle)
    epsilons = np.logspace(-12, -6, 4)
    tamed = [qs.EpsilonTruncated(f, eps, rtol=1e-3) for eps in epsilons]
    u = np.vstack([np.zeros(2), far_out(2)])
    sups, biases = [t.f(u).max() for t in tamed], [t.truncation_error()[0] for t in tamed]
    assert np.polyfit(np.log(epsilons), np.log(sups), 1)[0] == pytest.approx(-a, abs=0.03)
    assert np.polyfit(np.log(epsilons), np.log(biases), 1)[0] == pytest.approx(1 - a, abs=0.03)


def test_the_theorems_epsilon():
    tamed = qs.EpsilonTruncated(on_cube(2, power(0.4), triangle), 1e-3)
    assert tamed.theorem_epsilon(4096) == pytest.approx(4096 ** (-2 / 3) / 4)
    assert tamed.theorem_epsilon(4096, log_factor=True) == pytest.approx(
        (math.log(4096) / 4096) ** (2 / 3) / 4
    )


@pytest.mark.parametrize("f", [on_cube(5, power(0.5)), greeks(16, preintegrate=True)])
def test_beyond_the_cost_limit_it_names_the_way_out(f):
    with pytest.raises(ParameterError, match="method='PROJECT'"):
        qs.EpsilonTruncated(f, excluded_volume=0.01)
    assert np.isfinite(qs.EpsilonTruncated(f, excluded_volume=0.2, method="PROJECT")(64)).all()


def test_poor_choices_of_epsilon():
    with pytest.raises(ParameterError, match=r"epsilon must be in \(0, 2\^-16\]"):
        qs.EpsilonTruncated(greeks(16), 1e-3)
    with pytest.warns(ParameterWarning, match="excludes 100.0% of the cube"):
        qs.EpsilonTruncated(greeks(16), 1e-6)


def test_a_g_that_cannot_be_extended_is_reported():
    undefined = on_cube(2, lambda u: np.sqrt(0.3 - u[:, 0]), lambda u: 0.3 - u[:, 0])
    with pytest.raises(ParameterError, match="define g there"):
        qs.EpsilonTruncated(undefined, 1e-3).f(np.array([0.01, 0.01]))
    rough = on_cube(2, lambda u: np.sin(1 / u.prod(axis=1) ** 2))
    with pytest.warns(CubatureWarning, match="did not settle"):
        qs.EpsilonTruncated(rough, 1e-3).f(np.array([0.01, 0.01]))
