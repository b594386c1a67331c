"""Curves, floating strikes, ladders and baskets.

Sampled values are held to tolerances at alpha = 1e-6. There are some 2,000, so a right
implementation fails for about 1 seed in 250.
"""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import ParameterError
from scipy import integrate, stats

import qmcpy_singular as qs
from tests.reference import BASE, CONTRACTS, OUTPUTS, computed, greeks

ALL = (*OUTPUTS, "calendar_theta")
TIMES = np.array([0.25, 0.4, 0.9])
FLOATING = {"strike_type": "FLOATING", "strike_price": None}


def make(terms, outputs=ALL, **changes):
    terms = {"preintegrate": True} | terms | changes
    d = len(terms["monitoring_times"]) * len(terms.get("weights", [1]))
    kind = qs.AsianBasket if "weights" in terms else qs.AsianGreeks
    return kind(qs.OwenSobol(d, seed=1), outputs, **terms)


def solve(option, abs_tol, rel_tol=0):
    return qs.CubQMCSingular(option, abs_tol, rel_tol, alpha=1e-6).integrate()[0]


def bounds(option, n):
    data = qs.CubQMCSingular(option, 1e9, alpha=1e-6, n_init=n).integrate()[1]
    return data.solution, data.comb_bound_diff / 2


@pytest.mark.filterwarnings("ignore:volatility could be by asset or by date")
@pytest.mark.parametrize("contract", CONTRACTS.values(), ids=CONTRACTS)
def test_reference_prices(contract):
    """Each misses under once in 10^4."""
    option = contract.integrand(qs.OwenSobol(contract.d, seed=1))
    price, _ = qs.CubQMCSingular(option, 1e-4, alpha=1e-4).integrate()
    assert abs(price - contract.price) <= 1e-4 + 4 * contract.standard_error


def test_calendar_theta_of_the_base_call():
    theta = solve(greeks(12, outputs="calendar_theta", preintegrate=True), 1e-6)
    assert theta == pytest.approx(-8.777064, abs=2e-6)


SINGLE = BASE | {"monitoring_times": TIMES, "dividend_yield": 0.02}
CURVES = SINGLE | {
    "volatility": np.array([0.3, 0.26, 0.22]),
    "interest_rate": np.array([0.02, 0.03, 0.045]),
    "dividend_yield": np.array([0.03, 0.0, 0.01]),
}
BASKET = SINGLE | {
    "weights": [0.7, 0.5],
    "start_price": np.array([90.0, 70]),
    "volatility": np.array([0.3, 0.2]),
    "dividend_yield": np.array([0.01, 0.04]),
    "correlation": 0.4,
}
SPREAD = BASKET | {"weights": [1, -1], "strike_price": 15}
SEASONED = {"past_fixings": [96, 108], "asian_mean_quadrature_rule": "INCLUSIVE"}
KINDS = {
    "curves": CURVES | SEASONED,
    "weighted": CURVES | {"fixing_weights": [1, 3, 0, 2], "past_fixings": [90]},
    "geometric on curves": CURVES | SEASONED | {"asian_mean": "GEOMETRIC"},
    "floating": CURVES | SEASONED | FLOATING | {"strike_multiplier": 1.05},
    "floating geometric": CURVES | SEASONED | FLOATING | {"asian_mean": "GEOMETRIC"},
    "basket": BASKET | SEASONED,
    "basket on curves": BASKET | {"volatility": np.array([[0.3, 0.26, 0.22], [0.1, 0.15, 0.2]])},
    "opposed": BASKET | {"correlation": -0.7},
    "spread": SPREAD,
    "negative strike": SPREAD | {"weights": [-1, 0.9], "strike_price": -20},
    "correlation 1": BASKET | {"correlation": 1},
    "spread, correlation -1": SPREAD | {"correlation": -1},
}
# Their sums turn back along every direction, so all crossings are searched for.
TURNING = {
    "correlation -1": BASKET | {"correlation": -1},
    "spread, correlation 1": SPREAD | {"correlation": 1},
    "floating basket": BASKET | FLOATING,
}


def moved(terms, output, asset, step):
    """The terms after a step in the parameter of a first-order output."""
    times, only = terms["monitoring_times"], 1.0
    if "weights" in terms:
        only = np.eye(len(terms["weights"]))[asset]
    if output == "delta":
        return terms | {"start_price": terms["start_price"] + step * only}
    if output == "vega":
        return terms | {"volatility": (np.transpose(terms["volatility"]) + step * only).T}
    if output == "rho":
        return terms | {"interest_rate": terms["interest_rate"] + step}
    if output == "theta":
        return terms | {"t_final": 1 + step, "monitoring_times": times * (1 + step)}

    def aged(quotes, power=1):
        """The quotes from a later today, with the first interval's forward value held."""
        quotes = np.asarray(quotes)
        if quotes.shape[-1:] != times.shape:
            return quotes[()]
        return ((quotes**power * times - quotes[..., :1] ** power * step) / (times - step)) ** (
            1 / power
        )

    return terms | {
        "t_final": 1 - step,
        "monitoring_times": times - step,
        "volatility": aged(terms["volatility"], 2),
        "interest_rate": aged(terms["interest_rate"]),
        "dividend_yield": aged(terms["dividend_yield"]),
    }


def differences(terms, n):
    """Central differences of the price on common points, and gamma from those of delta."""

    def price(changed, output="price", entry=0):
        return make(changed, output)(n).mean(axis=-1)[entry]

    def slope(output, asset, step, *of):
        up, down = (price(moved(terms, output, asset, s), *of) for s in (step, -step))
        return (up - down) / (2 * step)

    assets = range(len(terms.get("weights", [1])))
    return np.array(
        [
            price(terms),
            *(slope("delta", a, 0.05) for a in assets),
            *(slope("delta", a, 0.05, "delta", a) for a in assets),
            slope("rho", 0, 1e-3),
            slope("theta", 0, 1e-3),
            *(slope("vega", a, 1e-3) for a in assets),
            slope("calendar_theta", 0, 1e-3),
        ]
    )


@pytest.mark.parametrize(("payoff", "side"), [("VANILLA", "CALL"), ("DIGITAL", "PUT")])
@pytest.mark.parametrize("name", KINDS)
def test_every_greek_is_a_derivative_of_the_price(name, payoff, side):
    """The differences are good to 1e-4 of their size, and a wrong term is worth 1e-2 or more."""
    terms = KINDS[name] | {"payoff": payoff, "call_put": side}
    if np.ndim(terms["interest_rate"]):  # so that the payment's rate is aged with the last date's
        terms["monitoring_times"] = np.array([0.25, 0.4, 1])
        terms["t_final"] = 1
    values = make(terms)(2**14).mean(axis=-1)
    assert_allclose(values, differences(terms, 2**14), rtol=2e-3, atol=2e-4 * values[0])


@pytest.mark.parametrize("side", ["CALL", "PUT"])
@pytest.mark.parametrize("name", KINDS | TURNING)
def test_the_papers_estimators_agree_with_preintegration(name, side):
    terms = (KINDS | TURNING)[name] | {"call_put": side}
    outputs = [n for n in ALL if n != "gamma" or abs(terms.get("correlation", 0)) < 1]
    (paper, wide), (smooth, narrow) = (
        bounds(make(terms, outputs, preintegrate=way), n)
        for way, n in ((False, 2**13), (True, 2**9))
    )
    assert (abs(paper - smooth) <= wide + narrow).all()
    assert (wide < 0.25 * abs(smooth) + 0.1).all()  # the test has teeth


@pytest.mark.parametrize("decomp_type", ["OT", "PCA", "Cholesky", "BrownianBridge"])
def test_a_baskets_paths_have_its_covariance(decomp_type):
    terms = KINDS["basket on curves"]
    measure = make(terms, decomp_type=decomp_type, preintegrate=False).true_measure
    steps = np.sqrt(np.diff(terms["volatility"] ** 2 * TIMES, prepend=0)).T
    by_date = np.cumsum(steps[:, :, None] * steps[:, None] * [[1, 0.4], [0.4, 1]], axis=0)
    expected = by_date[np.minimum.outer(range(3), range(3))].transpose(0, 2, 1, 3).reshape(6, 6)
    assert_allclose(measure.covariance, expected, atol=1e-14)
    assert_allclose(measure._generator.transposed(np.eye(6)), measure.a.T, atol=1e-14)
    price = solve(make(terms, "price", decomp_type=decomp_type), 2e-3)
    assert price == pytest.approx(solve(make(terms, "price"), 1e-4), abs=2.1e-3)


@pytest.mark.parametrize(
    ("weights", "rho"), [([1, 1], -1), ([1, -1], 1), ([1, -1], -1), ([-1, 2], 1)]
)
@pytest.mark.parametrize("strike", [-5, 10, 170, 200])
@pytest.mark.parametrize("side", [1, -1])
def test_perfect_correlation_against_quadrature(weights, rho, strike, side):
    spots, sigmas = np.array([100, 90]), np.array([0.2, 0.35 * rho])

    def payoff(z):
        total = weights @ (spots * np.exp(sigmas * z - sigmas**2 / 2))
        return max(side * (total - strike), 0) * stats.norm.pdf(z)

    expected = integrate.quad(payoff, -9, 9, points=np.arange(-8, 9), limit=400)[0]
    terms = {
        "weights": weights,
        "start_price": spots,
        "volatility": abs(sigmas),
        "correlation": rho,
    }
    option = qs.AsianBasket(
        qs.OwenSobol(2), **terms, strike_price=strike, call_put="CALL" if side > 0 else "PUT"
    )
    assert option.get_exact_value() == pytest.approx(expected, abs=1e-6)


@given(st.floats(50, 150), st.floats(0.05, 0.8), st.floats(-1, 1), st.floats(0.1, 5))
def test_margrabes_formula(spot, sigma, rho, t):
    terms = {"weights": [1, -1], "start_price": [spot, 100], "volatility": [sigma, 0.04]}
    option = qs.AsianBasket(
        qs.OwenSobol(2),
        ["price", "delta"],
        **terms,
        correlation=rho,
        strike_price=0,
        t_final=t,
        interest_rate=0.1,
    )
    deviation = np.sqrt((sigma**2 + 0.04**2 - 0.08 * rho * sigma) * t)
    first, second = stats.norm.cdf(
        np.log(spot / 100) / deviation + deviation / 2 * np.array([1, -1])
    )
    assert_allclose(solve(option, 1e-9), [spot * first - 100 * second, first, -second], atol=1e-9)


markets = st.fixed_dictionaries(
    {
        "interest_rate": st.floats(-0.02, 0.1),
        "volatility": st.floats(0.05, 0.5),
        "dividend_yield": st.floats(-0.02, 0.05),
        "strike_price": st.floats(80, 125),
        "call_put": st.sampled_from(["CALL", "PUT"]),
        "preintegrate": st.booleans(),
    }
)


@given(markets, st.sampled_from([lambda x: [x] * 3, lambda x: lambda t: x]))
def test_a_flat_curve_equals_the_number(market, curve):
    curves = {
        name: curve(market[name]) for name in ("interest_rate", "volatility", "dividend_yield")
    }
    assert_allclose(make(SINGLE | market | curves)(32), make(SINGLE | market)(32), 1e-6, 1e-7)


@given(markets)
def test_a_basket_of_one_asset_equals_the_option(market):
    terms = SINGLE | SEASONED | market
    assert_allclose(make(terms, weights=[1], correlation=1)(32), make(terms)(32), 1e-12)


@given(markets, st.sampled_from([SINGLE, BASKET]))
def test_a_ladder_equals_a_loop(market, terms):
    terms, strikes = terms | SEASONED | market, [0, 20, market["strike_price"], 300]
    loop = np.stack([make(terms, strike_price=k)(32) for k in strikes], axis=1)
    assert_allclose(make(terms, strike_price=strikes)(32), loop, 1e-7, 1e-7)


@given(st.floats(-1, 1), st.floats(-2, 2), st.floats(-60, 200))
def test_parity_of_baskets(rho, weight, strike):
    terms = BASKET | {"correlation": rho, "weights": [1, weight], "strike_price": strike}
    (call, a), (put, b) = (bounds(make(terms, "price", call_put=s), 256) for s in ("CALL", "PUT"))
    forwards = terms["start_price"] * np.exp(np.outer(TIMES, 0.05 - terms["dividend_yield"]))
    expected = np.exp(-0.05) * (forwards.mean(axis=0) @ [1, weight] - strike)
    assert abs(call - put - expected) <= a + b + 1e-9


@given(markets, st.floats(0.8, 1.25))
def test_the_symmetry_of_floating_and_fixed_strikes(market, multiplier):
    """Henderson and Wojakowski: reverse time, and swap the rate with the yield."""
    shared = {"start_price": 100, "volatility": market["volatility"], "preintegrate": True}
    r, q = market["interest_rate"], market["dividend_yield"]
    floating = qs.AsianPrice(
        qs.OwenSobol(4, seed=1),
        **shared,
        **FLOATING,
        interest_rate=r,
        dividend_yield=q,
        strike_multiplier=multiplier,
    )
    fixed = qs.AsianPrice(
        qs.OwenSobol(3, seed=1),
        **shared,
        interest_rate=q,
        dividend_yield=r,
        strike_price=100 / multiplier,
        call_put="PUT",
        monitoring_times=[0.25, 0.5, 0.75],
        t_final=1,
        asian_mean_quadrature_rule="INCLUSIVE",
    )
    assert solve(floating, 1e-4) == pytest.approx(multiplier * solve(fixed, 1e-4), abs=2.3e-4)


@pytest.mark.parametrize("preintegrate", [False, True])
def test_limits(preintegrate):
    forward, discount = 100 * np.exp(0.03 * TIMES).mean(), np.exp(-0.05)
    terms, some = SINGLE | {"preintegrate": preintegrate}, ["price", "delta", "gamma", "vega"]
    still = solve(make(terms, some, volatility=0), 1e-9)
    assert_allclose(still, discount * np.array([forward - 100, forward / 100, 0, 0]), atol=1e-12)
    assert_array_equal(solve(make(terms, volatility=0, call_put="PUT"), 1e-9), 0)
    free = solve(make(terms, some, strike_price=0), 0.05)
    assert_allclose(free, discount * np.array([forward, forward / 100, 0, 0]), atol=0.05)
    past = {"monitoring_times": [-0.2, -0.1, 0], "past_fixings": [101, 105, 109]}
    assert_allclose(
        solve(make(terms | past), 1e-9), 5 * discount * np.array([1, 0, 0, -1, -0.05, 0, 0.05])
    )
    assert solve(make(terms | past | FLOATING, "price", t_final=0), 1e-9) == pytest.approx(4)


def test_one_asset_without_volatility():
    """The other is then a plain option, and vega is the derivative from above."""
    terms = BASKET | {"volatility": np.array([0.3, 0.0])}
    values = solve(make(terms, ["price", "vega"]), 1e-4)
    rest = 0.5 * 70 * np.exp(0.01 * TIMES).mean()
    alone = SINGLE | {"start_price": 63, "volatility": 0.3, "dividend_yield": 0.01}
    assert values[0] == pytest.approx(
        solve(make(alone, "price", strike_price=100 - rest), 1e-5), abs=2e-4
    )
    nearly = solve(make(terms, ["price", "vega"], volatility=[0.3, 1e-6]), 1e-4)
    assert_allclose(values, nearly, atol=3e-4)


@pytest.mark.parametrize(
    ("terms", "outputs", "reason"),
    [
        (SINGLE | {"strike_type": "FLOATING"}, "price", "left out for strike_type"),
        (SINGLE | {"strike_multiplier": 2}, "price", "scales a floating strike"),
        (SINGLE | SEASONED | {"fixing_weights": [1] * 5}, "price", "which replace it"),
        (BASKET | {"correlation": 1, "preintegrate": False}, "gamma", "singular correlation"),
        (SINGLE | {"volatility": [0, 0.2, 0.2], "preintegrate": False}, "vega", "no variance"),
        (TURNING["correlation -1"] | {"payoff": "DIGITAL"}, "gamma", "turns back"),
    ],
)
def test_a_combination_without_meaning_says_why(terms, outputs, reason):
    with pytest.raises(ParameterError, match=reason):
        make(terms, outputs)


@pytest.mark.parametrize(
    ("terms", "d_u"),
    [
        (BASKET, 0),
        (TURNING["correlation -1"], 6),
        (BASKET | {"preintegrate": False}, 6),
        (KINDS["floating geometric"] | {"preintegrate": False}, 1),
        (BASKET | {"preintegrate": False, "strike_price": -1}, 0),
    ],
)
def test_regularity(terms, d_u):
    option = make(terms, "delta")
    assert option.regularity == qs.Regularity(0, d_u)
    if d_u == 1:  # the first coordinate alone decides the exercise
        u = option.discrete_distrib(256)
        assert np.count_nonzero(np.diff(option.f(u[np.argsort(u[:, 0])])[0] == 0)) == 1


def test_results_name_each_asset_and_strike():
    option = make(BASKET, ["price", "delta"], strike_price=[90, 102.5])
    tolerances = {"price": 1e-2, "delta": 1e-3, "delta[1] K=90": 1e-4}
    criterion = qs.CubQMCSingular(option, tolerances)
    assert criterion.abs_tol.tolist() == [[1e-2, 1e-2], [1e-3, 1e-3], [1e-4, 1e-3]]
    assert "delta[1] K=102.5" in repr(criterion.integrate()[1])
    assert qs.AsianPrice(qs.OwenSobol(2), strike_price=[30, 35, 40])(8).shape == (3, 8)


def test_a_curve_given_as_a_lambda_pickles_and_spawns():
    option = make(SINGLE, volatility=lambda t: 0.2 + 0.1 * t)
    assert_array_equal(pickle.loads(pickle.dumps(option))(8), option(8))
    u = option.discrete_distrib(8)
    assert_array_equal(option.spawn(0)[0].f(u), option.f(u))


def test_long_schedules_against_quadrature():
    """Without a dense matrix. The prices converge like 1 / d, so those at 64 and 252 predict it."""
    slope = (computed(64)[0] - computed(252)[0]) / (1 / 64 - 1 / 252)
    price = solve(greeks(2520, outputs="price", preintegrate=True), 1e-5)
    assert price == pytest.approx(computed(252)[0] - slope * (1 / 252 - 1 / 2520), abs=1e-4)
