"""`preintegrate=True`, and the contracts that it makes exact enough to test tightly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import qmcpy_singular as qs
from tests.reference import COMPUTED, PUBLISHED, computed, greeks


def solve(d, abs_tol, **changes):
    """The outputs. Each misses `abs_tol` under once in 10^5, so this file fails once in 300."""
    option = greeks(d, **changes, preintegrate=True)
    solution, data = qs.CubQMCSingular(option, abs_tol, alpha=1e-5).integrate()
    assert data.comb_flags.all()
    return solution


@pytest.mark.parametrize(("d", "changes", "expected"), COMPUTED)
def test_reference_values(d, changes, expected):
    tolerances = np.array([1e-5] + [1e-4] * 5)
    assert (abs(solve(d, tolerances, **changes) - expected) < tolerances).all()


@pytest.mark.parametrize(("d", "changes", "price"), PUBLISHED)
def test_published_prices(d, changes, price):
    assert solve(d, 5e-7, outputs="price", **changes) == pytest.approx(price, abs=1e-6)


@pytest.mark.parametrize("decomp_type", ["PCA", "Cholesky", "BrownianBridge"])
@pytest.mark.parametrize("row", [6, 12, 15])
def test_every_construction(decomp_type, row):
    d, changes, expected = COMPUTED[row]
    assert_allclose(solve(d, 2e-4, decomp_type=decomp_type, **changes), expected, 0, 2e-4)


def test_rate_and_error_at_64_fixings():
    """The exponents' standard errors are near 0.01. The errors are a fifth of their bounds."""
    study = qs.convergence_study(greeks(64, preintegrate=True), 2**14, n_min=2**8)
    assert (study.observed_rate + study.observed_rate_error > 0.9).all()
    root_mean_square = study.error[:, -1] * np.sqrt(np.pi / 2)
    assert (root_mean_square < [2e-6, 8e-8, 6e-9, 4e-6, 3e-6, 2e-5]).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"strike_price": 200},
        {"strike_price": 50},
        {"volatility": 1.5},
        {"payoff": "DIGITAL", "strike_price": 150},
        {"decomp_type": "Cholesky"},
    ],
)
def test_the_control_variate_never_hurts(changes):
    """Each error is a mean of 64, good to 10%, and where the control is off they are equal."""
    with_control, without = (
        greeks(12, replications=64, preintegrate=True, **changes) for _ in "ab"
    )
    strikes = without._estimator._strikes
    strikes[0] = strikes[0]._replace(control=None)
    errors = [f(1024).mean(axis=-1).std(axis=-1) for f in (with_control, without)]
    assert (errors[0] <= 1.1 * errors[1] + 1e-14).all()


def two_fixing_put(strike, sigma, t):
    """By quadrature over the first fixing, of Black and Scholes' put on the second."""
    deviation = sigma * np.sqrt(t / 2)

    def given_first(z):
        first = 100 * np.exp(0.05 * t / 2 - deviation**2 / 2 + deviation * z)
        forward, rest = first * np.exp(0.05 * t / 2), 2 * strike - first
        d2 = np.log(forward / rest) / deviation - deviation / 2
        put = rest * stats.norm.cdf(-d2) - forward * stats.norm.cdf(-d2 - deviation)
        return put / 2 * stats.norm.pdf(z)

    last = min(12, (np.log(2 * strike / 100) - 0.05 * t / 2) / deviation + deviation / 2)
    if last < -12:
        return 0
    return np.exp(-0.05 * t) * integrate.quad(given_first, -12, last, epsabs=1e-9, limit=200)[0]


@pytest.mark.parametrize("sigma", [0.001, 0.2, 2])
@pytest.mark.parametrize("t", [1, 30])
@pytest.mark.parametrize("strike", [60, 103.83, 1000])
def test_extreme_contracts_against_quadrature(sigma, t, strike):
    put = two_fixing_put(strike, sigma, t)
    forward = np.exp(-0.05 * t) * (50 * np.exp(0.025 * t) + 50 * np.exp(0.05 * t) - strike)
    terms = {"outputs": "price", "volatility": sigma, "t_final": t, "strike_price": strike}
    assert solve(2, 1e-4, call_put="PUT", **terms) == pytest.approx(put, abs=1e-4)
    assert solve(2, 1e-4, call_put="CALL", **terms) == pytest.approx(put + forward, abs=1e-4)


@given(
    st.sampled_from([1, 2, 12, 60]),
    st.floats(-3, np.log10(2)),
    st.floats(-3, np.log10(30)),
    st.floats(-4, 8),
    st.sampled_from(["VANILLA", "DIGITAL"]),
    st.sampled_from(["CALL", "PUT"]),
)
def test_values_are_finite_out_to_the_corners(d, log_sigma, log_t, log_strike, payoff, side):
    option = greeks(
        d,
        volatility=10**log_sigma,
        t_final=10**log_t,
        strike_price=10**log_strike,
        payoff=payoff,
        call_put=side,
        preintegrate=True,
    )
    corners = np.where(option.discrete_distrib(16) < 0.5, 2.0**-54, 1 - 2.0**-53)
    assert np.isfinite(option(64)).all()
    assert np.isfinite(option.f(corners)).all()


contracts = st.fixed_dictionaries(
    {
        "strike_price": st.floats(70, 140),
        "interest_rate": st.floats(-0.02, 0.1),
        "volatility": st.floats(0.05, 0.5),
        "t_final": st.floats(0.1, 2),
        "asian_mean": st.sampled_from(["ARITHMETIC", "GEOMETRIC"]),
        "asian_mean_quadrature_rule": st.sampled_from(["RIGHT", "TRAPEZOIDAL", "INCLUSIVE"]),
        "payoff": st.sampled_from(["VANILLA", "DIGITAL"]),
        "past_fixings": st.lists(st.floats(80, 120), max_size=3),
    }
)


def values(terms, **changes):
    return greeks(4, **terms | changes, preintegrate=True)(64)


@given(contracts, st.floats(-0.05, 0.05))
def test_parity(terms, q):
    terms = terms | {
        "dividend_yield": q,
        "asian_mean": "ARITHMETIC",
        "asian_mean_quadrature_rule": "RIGHT",
    }
    call, put = (
        solve(4, 1e-4, outputs="price", call_put=side, **terms) for side in ("CALL", "PUT")
    )
    r, t, past = terms["interest_rate"], terms["t_final"], terms["past_fixings"]
    mean = np.r_[past, 100 * np.exp((r - q) * t * np.arange(1, 5) / 4)].mean()
    if terms["payoff"] == "DIGITAL":
        assert call + put == pytest.approx(np.exp(-r * t), abs=2e-4)
    else:
        assert call - put == pytest.approx(
            np.exp(-r * t) * (mean - terms["strike_price"]), abs=2e-4
        )


@given(contracts, st.floats(1e-3, 1e3))
def test_scaling_in_spot_and_strike(terms, c):
    scaled = values(
        terms,
        start_price=100 * c,
        strike_price=terms["strike_price"] * c,
        past_fixings=np.multiply(terms["past_fixings"], c),
    )
    powers = np.array([1, 0, -1, 1, 1, 1]) - (terms["payoff"] == "DIGITAL")
    assert_allclose(scaled / c ** powers[:, None], values(terms), rtol=1e-6, atol=1e-8)


@given(contracts)
def test_time_is_only_a_unit(terms):
    """T theta = r rho + sigma vega / 2."""
    rho, theta, vega = solve(4, 1e-4, outputs=["rho", "theta", "vega"], **terms)
    expected = terms["interest_rate"] * rho + terms["volatility"] * vega / 2
    assert_allclose(terms["t_final"] * theta, expected, atol=1e-4 * (2 + 0.1 + 0.25))


@pytest.mark.parametrize("preintegrate", [False, True])
def test_past_fixings_that_decide_the_exercise(preintegrate):
    def run(**changes):
        option = greeks(2, past_fixings=[200, 250], preintegrate=preintegrate, **changes)
        solution, data = qs.CubQMCSingular(option, 1e-2, alpha=1e-5).integrate()
        assert data.comb_flags.all()
        return solution, data.n_total

    future, discount = 100 * np.exp(0.025) + 100 * np.exp(0.05), np.exp(-0.05)
    call, _ = run(outputs=["price", "delta", "gamma", "vega"])
    assert_allclose(
        call, discount * np.array([(450 + future) / 4 - 100, future / 400, 0, 0]), 0, 1e-2
    )
    put, n_total = run(call_put="PUT")
    assert_array_equal(put, 0)
    assert n_total <= 4096
    assert run(outputs="price", payoff="DIGITAL")[0] == pytest.approx(discount, abs=1e-15)


def test_an_exact_output_stops_at_once():
    option = greeks(1, preintegrate=True)
    solution, data = qs.CubQMCSingular(option, 1e-12).integrate()
    assert_allclose(solution, computed(1), atol=1e-7)
    assert data.comb_flags.all()
    assert data.n_total <= 4096
