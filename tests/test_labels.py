"""A container's labels and units are used, or it is refused."""

import datetime

import numpy as np
import pandas as pd
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import ParameterError, ParameterWarning
from scipy import stats

import qmcpy_singular as qs

NAMES = list("abc")
CORRELATION = np.array([[1, 0.4, -0.2], [0.4, 1, 0.1], [-0.2, 0.1, 1]])
LISTS = {
    "weights": [0.5, 0.3, 0.2],
    "start_price": [100, 50, 20],
    "volatility": [0.2, 0.3, 0.5],
    "dividend_yield": [0, 0.01, 0.04],
}
SERIES = {name: pd.Series(values, NAMES) for name, values in LISTS.items()}
PAST = np.array([[101, 49, 22], [98, 53, 19]])
TODAY = "2026-01-15"


def basket(outputs=("price",), **terms):
    terms = {"correlation": 0.4, "strike_price": 69} | terms
    return qs.AsianBasket(qs.OwenSobol(12, seed=1), outputs, **terms)


def option(d=4, kind=qs.AsianPrice, **terms):
    terms = {"start_price": 100, "strike_price": 100, "volatility": 0.2} | terms
    return kind(qs.OwenSobol(d, seed=1), preintegrate=True, **terms)


def assert_same(a, b):
    assert_allclose(a(8), b(8), rtol=1e-9)


def test_shuffled_volatilities_give_the_baskets_price():
    """3.69951 is the price from plain lists in the order a, b, c."""
    terms = SERIES | {"volatility": SERIES["volatility"][["c", "a", "b"]], "dividend_yield": 0}
    price = qs.CubQMCSingular(basket(**terms), 1e-4).integrate()[0]
    assert price == pytest.approx(3.69951, abs=2e-4)


@given(st.lists(st.permutations(NAMES), min_size=6, max_size=6), st.booleans())
def test_any_order_of_any_labelled_argument_gives_the_same_basket(orders, as_dicts):
    shuffled = {name: SERIES[name][order] for name, order in zip(list(LISTS)[1:], orders)}  # noqa: B905
    terms = {k: dict(v) if as_dicts else v for k, v in (SERIES | shuffled).items()}
    correlation = pd.DataFrame(CORRELATION, NAMES, NAMES).loc[orders[3], orders[4]]
    past = pd.DataFrame(PAST, columns=NAMES)[orders[5]]
    assert_same(
        basket(**terms, correlation=correlation, past_fixings=past),
        basket(**LISTS, correlation=CORRELATION, past_fixings=PAST),
    )


def test_what_was_read_by_position_still_is():
    plain = basket(**LISTS)
    assert_same(basket(**{name: pd.Series(values) for name, values in LISTS.items()}), plain)
    assert_same(basket(**LISTS | {"volatility": SERIES["volatility"]}), plain)
    assert_same(basket(**SERIES | {"volatility": pd.Series(LISTS["volatility"])}), plain)
    rates = [0.01, 0.02, 0.03, 0.04]
    for series in (pd.Series(rates), pd.Series([0, *rates])[1:], pd.Series(rates, list("wxyz"))):
        assert_same(option(interest_rate=series), option(interest_rate=rates))


def test_a_shuffled_plain_index_is_aligned():
    series = {name: pd.Series(values) for name, values in LISTS.items()}
    assert_same(basket(**series | {"volatility": series["volatility"][::-1]}), basket(**LISTS))


def test_curves_of_a_basket_in_rows_or_in_columns():
    curves = np.outer(LISTS["volatility"], [1, 1.1, 1.2, 1.3])
    frame = pd.DataFrame(curves, NAMES, [0.25, 0.5, 0.75, 1.0]).iloc[::-1, ::-1]
    for given_as in (frame, frame.T):
        assert_same(
            basket(**SERIES | {"volatility": given_as}), basket(**LISTS | {"volatility": curves})
        )
    shared = basket(**LISTS | {"volatility": frame.loc["a"]})
    assert_same(shared, basket(**LISTS | {"volatility": curves[:1]}))


@pytest.mark.parametrize(
    ("terms", "clue"),
    [
        (SERIES | {"volatility": pd.Series([0.2, 0.3, 0.5], list("abd"))}, "volatility must have"),
        (SERIES | {"start_price": pd.Series([1, 2, 3], list("aab"))}, "start_price must have"),
        (SERIES | {"correlation": pd.DataFrame(np.eye(3), *[list("xyz")] * 2)}, "correlation"),
        (SERIES | {"past_fixings": pd.DataFrame(PAST, columns=list("xyz"))}, "past_fixings"),
        (LISTS | {"volatility": {1: 0.2, 2: 0.3, 3: 0.5}}, "volatility.*keys match nothing"),
        (LISTS | {"volatility": {0.2, 0.3, 0.5}}, "volatility.*no order"),
        (LISTS | {"weights": {0.2, 0.3, 0.5}}, "weights.*no order"),
        (
            SERIES | {"weights": LISTS["weights"], "volatility": SERIES["volatility"][::-1]},
            "different orders",
        ),
    ],
)
def test_labels_that_do_not_match_are_refused(terms, clue):
    with pytest.raises(ParameterError, match=clue):
        basket(**terms)


def test_outputs_carry_the_labels_and_their_old_names():
    f = basket(("price", "delta"), **SERIES)
    tolerances = {"price": 1, "delta": 2, "delta[c]": 3, "delta[0]": 4}
    criterion = qs.CubQMCSingular(f, tolerances)
    assert_array_equal(criterion.abs_tol, [1, 4, 2, 3])
    data = criterion.integrate()[1]
    assert (f.assets, data.output_names[3], data.output_labels[3]) == (
        ("a", "b", "c"),
        "delta[2]",
        "delta[c]",
    )
    assert "delta[c]" in repr(data)


def test_dated_past_fixings_and_their_weights_are_put_in_order():
    days = pd.to_datetime(["2025-11-14", "2025-12-15", "2026-02-16", "2026-03-16"])
    terms = {"valuation_date": TODAY, "monitoring_times": days}
    weights, past = pd.Series([1, 2, 3, 4], days), pd.Series([80, 120], days[:2])
    assert_same(
        option(2, **terms, past_fixings=past[::-1], fixing_weights=weights[::-1]),
        option(2, **terms, past_fixings=[80, 120], fixing_weights=[1, 2, 3, 4]),
    )
    for wrong in (pd.Series([80, 120], days[1:3]), past.shift(-1, freq="D")):
        with pytest.raises(ParameterError, match="past_fixings"):
            option(2, **terms, past_fixings=wrong)


def test_a_curve_is_read_at_its_pillars():
    rates = pd.Series([0.01, 0.02, 0.03, 0.04], [0.25, 0.5, 0.75, 1.0])
    for curve in (rates[::-1], dict(rates), pd.concat([pd.Series({2.0: 0.09}), rates])):
        assert_same(option(interest_rate=curve), option(interest_rate=rates.to_numpy()))
    for pillars in ([0.5, 1, 2, 5], [1, 2, 5, 10], ["3M", "6M", "9M", "1Y"]):
        with pytest.raises(ParameterError, match="interest_rate"):
            option(interest_rate=pd.Series(rates.to_numpy(), pillars))
    with pytest.warns(ParameterWarning, match="read by position"):
        option(interest_rate=pd.Series(rates.to_numpy(), [1, 2, 3, 4]))


@pytest.mark.parametrize(
    ("duration", "years"),
    [
        (np.timedelta64(6, "M"), 0.5),
        (np.timedelta64(2, "Y"), 2),
        (np.timedelta64(73, "D"), 0.2),
        (datetime.timedelta(days=73), 0.2),
        (pd.Timedelta(days=73), 0.2),
    ],
)
def test_a_duration_keeps_its_unit(duration, years):
    assert option(t_final=duration).t_final == pytest.approx(years)
    assert option(1, monitoring_times=[duration]).t_final == pytest.approx(years)


class Date:
    __module__ = "QuantLib.QuantLib"


@pytest.mark.parametrize(
    ("terms", "clue"),
    [
        ({"past_fixings": np.ma.masked_equal([90, 999], 999)}, "past_fixings.*masked"),
        ({"volatility": np.ma.masked}, "volatility.*masked"),
        ({"volatility": np.timedelta64(1, "D")}, "volatility.*durations"),
        ({"strike_price": {"low": 90}}, "strike_price.*keys"),
        ({"t_final": 46203, "valuation_date": TODAY}, "t_final.*spreadsheet.*2026-06-30"),
        ({"valuation_date": 46037}, "valuation_date.*spreadsheet"),
        ({"monitoring_times": [46100, 46130, 46160, 46190]}, "monitoring_times.*spreadsheet"),
        ({"t_final": 20260630}, "t_final.*typed as a number"),
        ({"t_final": pd.NaT, "valuation_date": TODAY}, "t_final.*missing date"),
        ({"valuation_date": np.datetime64("NaT", "D")}, "valuation_date.*missing date"),
        ({"t_final": "6M"}, "t_final.*tenor"),
        ({"t_final": np.timedelta64(6, "M"), "valuation_date": TODAY}, "t_final.*Months differ"),
        ({"t_final": Date(), "valuation_date": TODAY}, "t_final.*QuantLib"),
    ],
)
def test_the_real_cause_is_named(terms, clue):
    with pytest.raises(ParameterError, match=clue):
        option(**terms)


def test_a_list_that_could_be_read_two_ways_warns_and_is_read_as_before():
    ladder = option(kind=qs.AsianGreeks, outputs=("price", "delta"), strike_price=[90, 110])
    with pytest.warns(ParameterWarning, match="by output or by strike"):
        assert_array_equal(qs.CubQMCSingular(ladder, [1, 2]).abs_tol, [[1, 2], [1, 2]])
    by_strike = pd.Series({110: 2, 90: 1})
    assert_array_equal(qs.CubQMCSingular(ladder, by_strike).abs_tol, [[1, 2], [1, 2]])
    frame = pd.DataFrame([[4, 3], [2, 1]], ["delta", "price"], [110, 90])
    assert_array_equal(qs.CubQMCSingular(ladder, frame).abs_tol, [[1, 2], [3, 4]])
    terms = {"correlation": 0, "strike_price": 69}
    with pytest.warns(ParameterWarning, match="by asset or by date"):
        square = qs.AsianBasket(qs.OwenSobol(9, seed=1), **LISTS, **terms)
    assert_same(square, qs.AsianBasket(qs.OwenSobol(9, seed=1), **SERIES, **terms))


def test_a_correlation_in_single_precision():
    returns = np.random.default_rng(0).normal(size=(3, 3)).astype(np.float32)  # so it is singular
    correlation = np.corrcoef(returns, dtype=np.float32)
    assert_allclose(basket(**LISTS, correlation=correlation).correlation, correlation, atol=1e-6)


def test_the_measures_align_their_arguments():
    net, order = qs.OwenSobol(3, seed=1), ["c", "a", "b"]
    labelled = qs.OTGaussian(
        net,
        SERIES["weights"][order],
        mean=SERIES["start_price"],
        covariance=pd.DataFrame(CORRELATION, NAMES, NAMES).loc[order, order],
    )
    listed = qs.OTGaussian(net, LISTS["weights"], mean=LISTS["start_price"], covariance=CORRELATION)
    assert_same(labelled, listed)
    weights = pd.Series([3, 2, 1], [3.0, 2.0, 1.0])
    assert_array_equal(qs.OTBrownianMotion(net, 3, weights=weights).weights, [1, 2, 3])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("wrap", [lambda f: f, qs.Smoothed])
@pytest.mark.parametrize(
    ("measure", "clue"),
    [
        (lambda net: qp.SciPyWrapper(net, [stats.norm(), stats.norm(5, 0)]), "zero variance"),
        (lambda net: qp.AcceptanceRejection(net, lambda t: 2 * t[:, 0], 2, 1), "rejects some"),
    ],
)
def test_a_measure_that_cannot_serve_is_blamed(measure, clue, wrap):
    f = qs.SingularIntegrand(measure(qs.OwenSobol(2, seed=1)), lambda t: t.sum(axis=1))
    with pytest.raises(ParameterError, match=clue):
        qs.CubQMCSingular(wrap(f)).integrate()
