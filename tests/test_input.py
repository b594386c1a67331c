"""Every public name, as a hurried user would call it."""

import numpy as np
import pandas as pd
import pytest
import qmcpy as qp
from numpy.testing import assert_array_equal
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

import qmcpy_singular as qs

NET = qs.OwenSobol(3, seed=1)
NAN = float("nan")
NOT_NUMBERS = ["1", NAN, np.inf, [1, 2], True, 1j]
NOT_POSITIVE = [*NOT_NUMBERS, None, 0, -1]
NOT_COUNTS = [*NOT_NUMBERS[:3], True, 2.5, -1]
BAD_TIMES = [[0.5, 0.2, 1], [0.2, 0.2, 1], [0, 0.5, 1], [0.5, 1, 2], [0.5, 1], [0.1, NAN, 1], "abc"]
BAD_GROWTH = ["0.1", NAN, -0.1, 1, [0.1, 0.2], [], [[0.1], [0.1, 0.2]]]


def first(u):
    return u[..., 0]


F = qs.SingularIntegrand(NET, first, growth=0)
TAMED = qs.EpsilonTruncated(F, 1e-4)
SAMPLER = {
    "dimension": [*NOT_COUNTS, None, 0, 30000, 10**400, [], [0, 0], [0.5], [-1], [21201], [[0, 1]]],
    "replications": [*NOT_COUNTS, 0, 10**9],
    "seed": [*NOT_COUNTS, np.random.default_rng(1)],
    "dimensions": [2],
}
MOTION = {
    "sampler": [3, None, qs.OwenSobol],
    "t_final": NOT_POSITIVE,
    "initial_value": NOT_NUMBERS,
    "drift": NOT_NUMBERS,
    "diffusion": NOT_POSITIVE,
    "weights": [[0, 0, 0], [1, 1], [1, NAN, 1], np.ones((3, 3))],
    "monitoring_times": BAD_TIMES,
}
ASIAN = {
    "sampler": MOTION["sampler"],
    **dict.fromkeys(["start_price", "t_final", "strike_multiplier"], NOT_POSITIVE),
    "strike_price": ["1", NAN, True, None, -1, [], [90, -1], [[90, 100]]],
    "fixing_weights": [[1, 1], [0, 0, 0], [1, -1, 1], "a"],
    "valuation_date": [5, "1/2/2026", "2026-02-30", pd.NaT],
    **dict.fromkeys(["interest_rate", "dividend_yield"], (*NOT_NUMBERS, 1000)),
    "volatility": [*NOT_NUMBERS, None, -1, 100, [0.5, 0.2, 0.2], lambda t: NAN],
    **dict.fromkeys(
        [
            "call_put",
            "decomp_type",
            "asian_mean",
            "asian_mean_quadrature_rule",
            "indicator_mean",
            "payoff",
            "strike_type",
            "day_count",
        ],
        ("cal", 1, ""),
    ),
    "monitoring_times": BAD_TIMES,
    "past_fixings": [[0], [-1], [NAN], ["a"], [[1, 2], [3, 4]]],
    "preintegrate": ["False", None],
    "strike": [100],
}
# (what is called, good arguments, bad values for each argument)
CALLS = [
    (
        qs.OwenSobol,
        {},
        SAMPLER | {"generating_matrices": ["sobol", [1, 2], [[0.5]], [[-1]], [[0]]]},
    ),
    (qs.OwenFaure, {"dimension": 3}, SAMPLER | {"base": [*NOT_COUNTS, 2, 4, 10**6]}),
    (NET.gen_samples, {}, {"n": NOT_COUNTS}),
    (NET.gen_samples, {"n_min": 4, "n_max": 8}, {"n_min": [*NOT_COUNTS, 9], "n_max": NOT_COUNTS}),
    (NET.spawn, {}, {"s": [*NOT_COUNTS, 0], "dimensions": [2.5, 0, [2.5], [1, 2]]}),
    (qs.OwenFaure(3).gen_samples, {"n": 3}, {"return_binary": [True]}),
    (
        qs.owen_scramble,
        {"points": [[0.5]]},
        {
            "points": [[0.5], [[1.0]], [[-0.1]], [[NAN]], "a", [[0.1], [0.1, 0.2]]],
            "base": [*NOT_COUNTS, 1],
            "seed": SAMPLER["seed"],
            "replications": [0],
        },
    ),
    (
        qs.OTGaussian,
        {"sampler": NET, "directions": [1, 1, 1]},
        {
            "sampler": [*MOTION["sampler"], qs.OwenSobol(10001)],
            "directions": [
                [0, 0, 0],
                [1, 1],
                [[1, 2, 3], [2, 4, 6]],
                np.ones((4, 3)),
                [NAN, 1, 1],
                None,
            ],
            "mean": [NAN, [1, 2], "0"],
            "covariance": [0, -1, NAN, [1, 1], [1, -1, 1], np.tri(3), 2 - np.eye(3), np.eye(2)],
        },
    ),
    (qs.OTBrownianMotion, {"sampler": NET}, MOTION),
    (
        qs.OTGeometricBrownianMotion,
        {"sampler": NET},
        MOTION | {"initial_value": NOT_POSITIVE, "weights": [[1, -2, 0], [0, 0, 0]]},
    ),
    (qs.OTGeometricBrownianMotion(NET).threshold, {}, {"level": NOT_POSITIVE}),
    (qs.OTGaussian(NET, [1, 0, 0]).threshold, {}, {"level": NOT_NUMBERS}),
    (qs.Regularity, {}, {"growth": BAD_GROWTH[:4], "irregular_dimension": NOT_COUNTS}),
    (
        qs.SingularIntegrand,
        {"measure": NET, "g": first},
        {
            "measure": [3, first],
            "g": [1, None],
            "h": [0],
            "growth": BAD_GROWTH,
            "irregular_dimension": [*NOT_COUNTS, 4],
            "dimension_indv": [0, 1.5, (2, -1), None],
        },
    ),
    (qs.AsianPrice, {"sampler": NET}, ASIAN | {"outputs": ["delta"]}),
    (
        qs.AsianGreeks,
        {"sampler": NET},
        {
            "outputs": ["detla", [], ["rho", "RHO"], 3, None, {"rho", "vega"}],
            "volatilty": [0.2],
            "output": ["rho"],
        },
    ),
    (
        qs.AsianBasket,
        {
            "sampler": NET,
            "weights": [1, 1, -1],
            "start_price": 9,
            "volatility": 0.2,
            "correlation": 0,
            "strike_price": 9,
        },
        {
            "sampler": [qs.OwenSobol(4)],
            "weights": [[], [0, 0, 0], [1, NAN, 1], np.eye(3)],
            "start_price": [[1, 2], [1, -1, 1], 0],
            "volatility": [[0.2, 0.2], -1, "a", [0.2, [0.1, 0.2], 0.2]],
            "dividend_yield": [[0, 0]],
            "correlation": [50, -0.6, np.eye(2), np.tri(3), 0.5 * np.eye(3), 2 * np.eye(3) - 1],
            "strike_price": [None, NAN],
            "past_fixings": [[[1, 2]], [[1, 2, -3]]],
            "asian_mean": ["GEOMETRIC"],
        },
    ),
    (
        qs.Smoothed,
        {"integrand": F},
        {
            "integrand": [first, NET],
            "steps": ["damp", [], ["AUTO", "DAMPING"], 1, None],
            "pilot_size": [*NOT_COUNTS, 0],
        },
    ),
    (qs.AsianPrice(NET).f, {}, {"x": [np.full((4, 2), 0.5), "a"]}),
    (
        qs.EpsilonTruncated,
        {"integrand": F, "epsilon": 1e-4},
        {
            "integrand": [first, NET],
            "epsilon": [*NOT_POSITIVE, 0.2],
            "excluded_volume": [0.1],
            "method": ["clip"],
            "rtol": [0, 1, NAN],
        },
    ),
    (qs.EpsilonTruncated, {"integrand": F}, {"excluded_volume": [0, 1, 5, NAN]}),
    (TAMED.contains, {}, {"u": [[0.5, 0.5], [0.5, 0.5, 2], [NAN] * 3]}),
    (TAMED.truncation_error, {}, {"n": [*NOT_COUNTS, 1], "seed": [-1]}),
    (TAMED.theorem_epsilon, {"n": 4}, {"n": [*NOT_COUNTS, 0], "log_factor": ["no"]}),
    (qs.estimate_growth, {}, {"integrand": [first, None]}),
    (
        qs.CubQMCSingular,
        {"integrand": F},
        {
            "integrand": [first, qp.Uniform(NET), qs.AsianPrice],
            "abs_tol": [*NOT_NUMBERS, None, 0, -1],
            "rel_tol": [*NOT_NUMBERS, -1],
            "alpha": [*NOT_POSITIVE, 1, 95],
            "n_init": [*NOT_COUNTS, 0, 2**30],
            "n_limit": [*NOT_COUNTS, 16],
            "error_fun": ["eiter", "BOTH", None],
            "growth": BAD_GROWTH,
            "irregular_dimension": [*NOT_COUNTS, 4],
            "bound": ["mean"],
            "executor": [4, "threads"],
            "progress": ["yes"],
            "smooth": ["yes", 1],
            "tol": [1e-3],
        },
    ),
    (qs.CubQMCSingular(F).set_tolerance, {}, {"abs_tol": [-1], "rmse_tol": [0.1]}),
    (qs.CubQMCSingular(F).integrate, {}, {"resume": ["run.pkl", (1, 2), True]}),
    (
        qs.convergence_study,
        {"integrand": F, "n_max": 256},
        {
            "integrand": [first],
            "n_max": [*NOT_COUNTS, 2, 2**33],
            "exact": [NAN, [1, 2], "1"],
            "n_min": [*NOT_COUNTS, 256],
        },
    ),
]


@pytest.mark.parametrize(
    ("function", "good", "name", "values"),
    [
        pytest.param(function, good, name, values, id=f"{function.__name__}-{name}")
        for function, good, bad in CALLS
        for name, values in bad.items()
    ],
)
def test_bad_input_gets_an_error_that_names_the_argument(function, good, name, values):
    for value in values:
        with pytest.raises((ParameterError, DimensionError), match=rf"\b{name}\b"):
            function(**good | {name: value})


def test_an_error_gives_the_value_and_the_fix():
    with pytest.raises(ParameterError, match=r"got 'geometic'. Did you mean 'GEOMETRIC'\?"):
        qs.AsianPrice(NET, asian_mean="geometic")
    with pytest.raises(TypeError, match=r"volatilty=0.2. Did you mean 'volatility'\?"):
        qs.AsianPrice(NET, volatilty=0.2)
    with pytest.raises(ParameterError, match="replications must be at least 2, got 1"):
        qs.CubQMCSingular(qp.Keister(qs.OwenSobol(2, 1)))


@pytest.mark.parametrize(
    "g",
    [
        lambda u: u,
        lambda u: u[:, :1],
        np.sum,
        lambda u: u[0],
        lambda u: None,
        lambda u: u[:, 0] * 1j,
    ],
)
def test_a_function_of_the_wrong_shape_or_type(g):
    several_margins = np.ndim(g(NET(8))) == 2
    for name, f in (
        ("g", qs.SingularIntegrand(NET, g)),
        ("h", qs.SingularIntegrand(NET, first, g)),
    )[: 2 - several_margins]:
        with pytest.raises((ParameterError, DimensionError), match=f"{name} must"):
            f(8)


def test_a_wrong_shape_in_one_of_qmcpys_integrands():
    with pytest.raises(DimensionError, match="g must map"):
        qs.CubQMCSingular(qp.CustomFun(qp.Uniform(NET), lambda u: u)).integrate()


@pytest.mark.parametrize("name", ["volatility", "interest_rate", "dividend_yield"])
def test_a_percentage_earns_a_warning(name):
    with pytest.warns(ParameterWarning, match=f"{name}=20 .* 0.20 was probably meant") as caught:
        option = qs.AsianGreeks(NET, preintegrate=True, **{name: 20})
    assert caught[0].filename == __file__
    assert np.isfinite(option(16)).all()


def test_ordinary_spellings_give_the_same_result():
    clean = qs.AsianGreeks(
        qs.OwenSobol(3, 8, 1),
        ("delta",),
        start_price=32.0,
        call_put="PUT",
        decomp_type="BrownianBridge",
        monitoring_times=np.array([0.25, 0.5, 1.0]),
        past_fixings=np.array([31.0]),
        preintegrate=True,
    )
    casual = qs.AsianGreeks(
        qs.OwenSobol(3.0, np.int8(8), np.uint64(1)),
        "Delta",
        start_price=np.float32(32),
        call_put="put",
        decomp_type="bridge",
        monitoring_times=pd.Series([0.25, 0.5, 1], index=[7, 8, 9]),
        past_fixings=31,
        preintegrate=np.True_,
        t_final=np.array(1),
    )
    expected = qs.CubQMCSingular(clean, 1e-4, n_init=128, n_limit=10**6).integrate()[0]
    options = {"n_init": np.int8(100), "n_limit": 1e6, "bound": "Confidence"}
    assert_array_equal(
        qs.CubQMCSingular(casual, pd.Series([1e-4]), **options).integrate()[0], expected
    )
    assert_array_equal(casual.discrete_distrib(1e2), clean.discrete_distrib(100))
    assert_array_equal(qs.OwenSobol(pd.Series([2, 0]), seed=1)(4), NET(4)[:, [2, 0]])


def test_tolerances_labelled_by_output_go_by_their_labels():
    option = qs.AsianGreeks(NET, ["price", "vega"])
    for labelled in ({"vega": 0.2, "Price": 0.1}, pd.Series({"vega": 0.2, "price": 0.1})):
        assert qs.CubQMCSingular(option, labelled).abs_tol.tolist() == [0.1, 0.2]
    with pytest.raises(ParameterError, match=r"abs_tol .*price, vega"):
        qs.CubQMCSingular(option, {"price": 0.1})


def test_later_changes_to_an_argument_do_not_reach_the_option():
    times = np.array([0.25, 0.5, 1.0])
    option = qs.AsianPrice(NET, monitoring_times=times)
    before = option(16)
    times[:] = 0.1
    assert_array_equal(option(16), before)


def test_a_contract_cannot_be_changed_behind_its_back():
    with pytest.raises(AttributeError, match=r"strike_price .* new AsianPrice"):
        qs.AsianPrice(NET).strike_price = 40


@pytest.mark.parametrize(
    ("owner", "names"),
    [
        (qs.OTBrownianMotion(NET), "drift diffusion initial_value t_final weights mean time_vec"),
        (qs.OTGeometricBrownianMotion(NET), "drift monitoring_times covariance decomp_type"),
        (qs.OTGaussian(NET, [1, 1, 1]), "directions mean covariance sampler"),
        (qs.OwenSobol(2), "seed d dimension randomize base"),
        (qs.OwenFaure(2), "seed base"),
        (F, "h growth irregular_dimension regularity true_measure"),
        (TAMED, "epsilon method rtol integrand"),
        (qs.CubQMCSingular(F), "integrand discrete_distrib"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_an_assignment_that_would_be_ignored_is_refused(owner, names):
    for name in names.split():
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(owner, name, 0.123)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("bound", "confidence", "mean"),
        ("bound", "expected", None),
        ("alpha", 1e-6, 5),
        ("n_init", 5000, 0),
        ("growth", 0.3, 2),
        ("irregular_dimension", 3, 4),
        ("error_fun", "either", "all"),
        ("smooth", True, "no"),
    ],
)
def test_an_assignment_to_the_criterion_is_checked_and_honoured(name, good, bad):
    criterion = qs.CubQMCSingular(F, 1e-4)
    setattr(criterion, name, bad)
    with pytest.raises(ParameterError, match=name):
        criterion.integrate()
    setattr(criterion, name, good)
    expected = qs.CubQMCSingular(F, 1e-4, **{name: good}).integrate()[1]
    assert criterion.integrate()[1].comb_bound_high == expected.comb_bound_high


def test_a_relative_tolerance_that_the_default_overrules():
    with pytest.warns(ParameterWarning, match=r"overruled by the default abs_tol=0.01.*abs_tol=0"):
        qs.CubQMCSingular(F, rel_tol=1e-4).integrate()
    # Not if it was chosen, nor if the relative tolerance decides.
    qs.CubQMCSingular(F, 0.01, 1e-4).integrate()
    qs.CubQMCSingular(F, rel_tol=0.1).integrate()
