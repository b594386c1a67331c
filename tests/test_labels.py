"""A container's labels and units are used. If they cannot be, it gets a warning or an error."""

import collections
import datetime
import types

import numpy as np
import pandas as pd
import polars as pl
import pytest
import qmcpy as qp
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import ParameterError, ParameterWarning
from scipy import stats

import qmcpy_singular as qs
from qmcpy_singular._input import _containers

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
TABLES = LISTS | {"correlation": CORRELATION}
RATES = [0.01, 0.03, 0.05, 0.06]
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


def test_an_index_that_counts_from_zero_is_read_by_position():
    plain = basket(**LISTS)
    assert_same(basket(**{name: pd.Series(values) for name, values in LISTS.items()}), plain)
    assert_same(basket(**SERIES | {"volatility": pd.Series(LISTS["volatility"])}), plain)
    assert_same(basket(**LISTS | {"weights": SERIES["weights"]}), plain)
    for series in (pd.Series(RATES), pl.Series("rate", RATES), xr.DataArray(RATES)):
        assert_same(option(interest_rate=series), option(interest_rate=RATES))
    assert_same(basket(**SERIES, correlation=pl.DataFrame(CORRELATION)), basket(**TABLES))


def as_record(labelled):
    return np.array(tuple(labelled.values()), [(name, float) for name in labelled])


def as_named_tuple(labelled):
    return collections.namedtuple("Entries", labelled)(**labelled)


VECTORS = {
    "Series": pd.Series,
    "categorical": lambda x: pd.Series(x.values(), pd.CategoricalIndex(list(x))),
    "one column": lambda x: pd.Series(x).to_frame("value"),
    "DataArray": lambda x: xr.DataArray(list(x.values()), {"name": list(x)}),
    "no index": lambda x: xr.DataArray(list(x.values()), {"name": ("k", list(x))}, "k"),
    "Dataset": xr.Dataset,
    "one variable": lambda x: xr.Dataset({"value": ("k", list(x.values()))}, {"k": list(x)}),
    "polars row": lambda x: pl.DataFrame([x]),
    "polars columns": lambda x: pl.DataFrame({"v": list(map(float, x.values())), "k": list(x)}),
    "record": as_record,
    "named tuple": as_named_tuple,
}


class ArrowTable:
    """What we rely on of pyarrow's tables, whose `columns` are no names."""

    def __init__(self, frame):
        self._frame, self.shape, self.column_names = frame, frame.shape, list(frame)
        self.columns = [self[name] for name in frame]

    def __getitem__(self, name):
        return types.SimpleNamespace(to_pylist=self._frame[name].tolist)


FRAMES = {
    "polars": lambda x: pl.DataFrame(x.to_dict("list")),
    "Arrow": ArrowTable,
    "structured": lambda x: x.to_records(index=False),
    "Dataset": xr.Dataset,
    "DataArray": xr.DataArray,
    "list of Series": lambda x: [row.sample(3, random_state=k) for k, row in x.iterrows()],
    "list of dicts": lambda x: x.to_dict("records"),
    "named tuples": lambda x: list(x.itertuples(index=False)),
}


@pytest.mark.parametrize("kind", VECTORS)
def test_every_kind_of_labelled_vector_is_read_by_its_labels(kind):
    def shuffled(values):
        return VECTORS[kind]({NAMES[k]: values[k] for k in (2, 0, 1)})

    terms = {name: shuffled(values) for name, values in LISTS.items()}
    assert_same(basket(**terms | {"weights": SERIES["weights"]}), basket(**LISTS))
    assert basket(**SERIES | {"weights": terms["weights"]}).assets == ("c", "a", "b")
    net = qs.OwenSobol(3, seed=1)
    assert_same(
        qs.OTGaussian(net, terms["weights"], mean=SERIES["start_price"]),
        qs.OTGaussian(net, LISTS["weights"], mean=LISTS["start_price"]),
    )
    greeks = option(kind=qs.AsianGreeks, outputs=("price", "vega"))
    criterion = qs.CubQMCSingular(greeks, VECTORS[kind]({"vega": 2, "price": 1}))
    assert_array_equal(criterion.abs_tol, [1, 2])


@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_table_is_read_by_its_columns(kind):
    def shuffled(rows):
        return FRAMES[kind](pd.DataFrame(rows, columns=NAMES)[["c", "a", "b"]])

    curves = np.outer([1, 1.1, 1.2, 1.3], LISTS["volatility"])
    assert_same(
        basket(**SERIES | {"volatility": shuffled(curves)}, past_fixings=shuffled(PAST)),
        basket(**LISTS | {"volatility": curves.T}, past_fixings=PAST),
    )
    if kind != "list of Series":  # whose rows would have no order to follow
        correlation = shuffled(CORRELATION[[2, 0, 1]])
        assert_same(basket(**SERIES, correlation=correlation), basket(**TABLES))


def test_a_column_of_names_or_dates_labels_the_rows():
    correlation = pl.DataFrame(CORRELATION, NAMES).with_columns(name=pl.Series(NAMES))[::-1]
    assert_same(basket(**SERIES, correlation=correlation), basket(**TABLES))
    past = pl.DataFrame({"day": [datetime.date(2025, 12, k) for k in (2, 1)], "close": [120, 80]})
    assert_same(
        option(2, past_fixings=past, fixing_weights=[1, 2, 3, 4]),
        option(2, past_fixings=[80, 120], fixing_weights=[1, 2, 3, 4]),
    )


def test_rows_that_come_one_by_one_keep_their_labels():
    rows = [pd.Series(row, NAMES)[::-1] for row in PAST]
    terms = SERIES | {"fixing_weights": range(1, 7)}
    by_date = {"2025-12-02": rows[1], "2025-12-01": rows[0]}
    assert_same(basket(**terms, past_fixings=by_date), basket(**terms, past_fixings=PAST))
    assert_same(basket(**SERIES, past_fixings=rows[0]), basket(**SERIES, past_fixings=PAST[:1]))
    shared = [pd.Series(RATES, [1, 2, 3, 4])[::-1]]
    assert_same(
        basket(**SERIES | {"dividend_yield": shared}, t_final=4),
        basket(**SERIES | {"dividend_yield": [RATES]}, t_final=4),
    )


@pytest.mark.parametrize(
    "wrap",
    [
        pd.Series,
        as_named_tuple,
        VECTORS["DataArray"],
        VECTORS["polars row"],
        lambda x: [pd.Series(x)],
    ],
)
def test_new_numbers_can_be_put_under_the_same_labels(wrap):
    old = wrap({"b": 1.0, "a": 2.0})
    new = _containers.read(_containers.like(old, np.asarray(old) + 1))
    assert (new.axes[-1], np.ravel(new).tolist()) == (["b", "a"], [2, 3])


def test_a_range_of_years_is_no_range_of_rows():
    """The price is that of the rates as a list. Read by position they give 14.8124."""
    rates = pd.Series([0.06, 0.05, 0.03, 0.01], pd.RangeIndex(4, 0, -1))
    f = option(interest_rate=rates, t_final=4)
    assert qs.CubQMCSingular(f, 1e-4).integrate()[0] == pytest.approx(15.0695, abs=2e-4)


DAYS = pd.to_datetime(["2026-01-31", "2026-02-28", "2026-03-31", "2026-04-30"])
BY_TIME = ["interest_rate", "dividend_yield", "fixing_weights"]


@pytest.mark.parametrize("name", BY_TIME)
@pytest.mark.parametrize(
    ("index", "times"),
    [
        (pd.RangeIndex(2, 10, 2), [2, 4, 6, 8]),
        (pd.Index(["0.25", "0.5", "0.75", "1"]), [0.25, 0.5, 0.75, 1]),
        (pd.MultiIndex.from_product([["USD"], DAYS]), DAYS),
        (pd.MultiIndex.from_product([[1, 2, 3, 4], ["USD"]]), [1, 2, 3, 4]),
        (pd.CategoricalIndex(DAYS), DAYS),
        (DAYS.to_period("D"), DAYS),
        (pd.Index(list("wxyz")), pd.Series([1, 2, 3, 4], list("wxyz"))),
        (pd.RangeIndex(4, 0, -1), pd.Series([1, 2, 3, 4], pd.RangeIndex(4, 0, -1))),
    ],
)
def test_labels_that_match_the_fixings_are_read_as_their_times(name, index, times):
    terms = {"valuation_date": TODAY, "monitoring_times": times, "t_final": 8}
    newest_first = pd.Series(RATES, index)[::-1]
    assert_same(option(**terms, **{name: newest_first}), option(**terms, **{name: RATES}))


def test_past_fixings_are_sorted_by_one_level_of_their_labels_or_by_the_schedules():
    terms = {"fixing_weights": [1, 2, 3, 4], "t_final": 2}
    listed = option(2, **terms, past_fixings=[80, 120])
    past = pd.Series([120, 80], pd.MultiIndex.from_product([["close"], DAYS[1::-1]]))
    assert_same(option(2, **terms, past_fixings=past), listed)
    times = pd.Series([-2, -1, 1, 2], list("wxyz"))
    for past in (pd.Series({"x": 120, "w": 80}), pd.Series({-1: 120, -2: 80})):
        assert_same(option(2, **terms, past_fixings=past, monitoring_times=times), listed)


def test_sorted_fixings_beside_a_column_that_was_not_sorted_get_a_warning():
    table = pd.DataFrame({"year": [4, 3, 2, 1], "rate": RATES[::-1]})
    ordered = table.sort_values("year")
    terms = {"monitoring_times": ordered.year, "t_final": 4}
    listed = option(t_final=4, interest_rate=RATES)
    assert_same(option(**terms, interest_rate=ordered.rate), listed)
    assert_same(option(**terms, interest_rate=RATES), listed)
    with pytest.warns(ParameterWarning, match=r"labels \[3, 2, 1, 0\], and interest_rate has"):
        option(**terms, interest_rate=table.rate)


SQUARE = 0.2 + np.triu(np.ones((4, 4))) / 10
FOUR = {"weights": [1] * 4, "start_price": [20] * 4, "volatility": 0.2, "correlation": 0.4}
FOUR |= {"strike_price": 80}


@pytest.mark.parametrize(
    "use",
    [
        lambda x: qs.AsianBasket(qs.OwenSobol(16), **FOUR | {"volatility": x}),
        lambda x: qs.AsianBasket(qs.OwenSobol(16), **FOUR, past_fixings=x),
        lambda x: qs.OTGaussian(qs.OwenSobol(4), x),
        lambda x: qs.CubQMCSingular(qp.CustomFun(qp.Uniform(qs.OwenSobol(1)), abs, (4, 4)), x),
    ],
)
def test_the_names_of_a_square_tables_axes_get_a_warning(use):
    for named in (
        xr.DataArray(SQUARE, dims=("time", "asset")),
        pd.DataFrame(SQUARE).rename_axis(index="time", columns="asset"),
    ):
        with pytest.warns(ParameterWarning, match=r"axes \['time', 'asset'\].*by position"):
            use(named)
    use(xr.DataArray(SQUARE))
    use(pd.DataFrame(SQUARE))


def test_labels_of_directions_and_of_a_samplers_coordinates_get_a_warning():
    with pytest.warns(ParameterWarning, match="most important first"):
        qs.OTGaussian(qs.OwenSobol(4), pd.DataFrame(SQUARE[:2], index=[1, 0]))
    with pytest.warns(ParameterWarning, match="dimension has the labels"):
        qs.OwenSobol(pd.Series([3, 1], [1, 0]))


UNREADABLE = [
    pd.RangeIndex(1, 5),
    pd.RangeIndex(7, 35, 7),
    pd.RangeIndex(3, -1, -1),
    pd.Index(DAYS.strftime("%m/%d/%Y")[::-1]),
    pd.Index(["1 Mo", "6 Mo", "1 Yr", "10 Yr"]),
    pd.MultiIndex.from_product([[2026, 2025], [7, 1]]),
    pd.MultiIndex.from_product([["USD"], DAYS.to_period("M")]),
    pd.interval_range(0.0, 1.0, 4),
    pd.CategoricalIndex(list("wxyz")),
]


@pytest.mark.parametrize("index", UNREADABLE)
def test_other_labels_are_read_by_position_with_a_warning(index):
    net = qs.OwenSobol(4, seed=1)
    greeks = option(kind=qs.AsianGreeks, strike_price=[90, 95, 100, 105], outputs="price")
    unnamed = qp.CustomFun(qp.Uniform(net), lambda u: np.moveaxis(u, -1, 0), 4)
    uses = [(name, lambda x, name=name: option(**{name: x})(4)) for name in BY_TIME]
    uses += [
        ("past_fixings", lambda x: option(past_fixings=x, fixing_weights=range(8))(4)),
        ("strike_price", lambda x: option(strike_price=x)(4)),
        ("weights", lambda x: qs.OTBrownianMotion(net, weights=x)(4)),
        ("directions", lambda x: qs.OTGaussian(net, x)(4)),
        ("mean", lambda x: qs.OTGaussian(net, RATES, mean=x)(4)),
        ("volatility", lambda x: basket(weights=RATES, start_price=1e3, volatility=x)(4)),
        ("abs_tol", lambda x: qs.CubQMCSingular(unnamed, x).abs_tol),
    ]
    if index.dtype.kind == "i":  # other labels are refused, since these outputs have names
        uses += [("rel_tol", lambda x: qs.CubQMCSingular(greeks, rel_tol=x).rel_tol)]
    for name, use in uses:
        with pytest.warns(ParameterWarning, match=f"{name} has the labels.*by position") as caught:
            result = use(pd.Series(RATES, index))
        assert len(caught) == 1
        assert_array_equal(result, use(RATES))


def test_fields_that_match_nothing_are_read_by_position_with_a_warning():
    spots = as_named_tuple(dict(zip("xyz", LISTS["start_price"], strict=True)))
    with pytest.warns(ParameterWarning, match="start_price has the labels.*by position"):
        assert_same(basket(**SERIES | {"start_price": spots}), basket(**LISTS))
    with pytest.raises(ParameterError, match="start_price must have the labels"):
        basket(**SERIES | {"start_price": as_named_tuple({"b": 1, "a": 2, "z": 3})})


def test_tolerances_by_output_and_strike_in_any_layout():
    ladder = option(kind=qs.AsianGreeks, outputs=("price", "delta"), strike_price=[90, 110])
    frame = pd.DataFrame([[4, 3], [2, 1]], ["delta", "price"], [110, 90])
    for table in (
        frame.T,
        frame.stack(),
        frame.unstack(),
        xr.Dataset(frame.T),
        pl.DataFrame({"delta": [3, 4], "price": [1, 2]}),
        pl.DataFrame({"110": [2, 4], "90": [1, 3]}),
    ):
        assert_array_equal(qs.CubQMCSingular(ladder, table).abs_tol, [[1, 2], [3, 4]])
    with pytest.raises(ParameterError, match="abs_tol must be free of repeats"):
        qs.CubQMCSingular(ladder, pd.Series([1, 2, 3], ["price", "delta", "Price"]))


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


def test_the_means_of_several_controls_are_read_by_position_with_a_warning():
    cube = qp.Uniform(qs.OwenSobol(2, seed=1))
    f, *controls = (qp.CustomFun(cube, lambda u, k=k: u[..., 0] ** k) for k in (3, 1, 2))
    means = {"linear": 1 / 2, "square": 1 / 3}
    for labelled in (pd.Series(means), as_named_tuple(means)):
        with pytest.warns(ParameterWarning, match="control_variate_means has the labels"):
            qs.CubQMCSingular(f, control_variates=controls, control_variate_means=labelled)
