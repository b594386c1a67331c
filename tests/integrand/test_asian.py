"""The paper's estimators and the closed forms.

Sampled values are held to intervals with alpha = 1e-6. There are some 400, so a right
implementation fails for fewer than 1 seed in 2,500.
"""

import itertools
import pickle

import numpy as np
import pytest
import qmcpy as qp
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import ParameterError, ParameterWarning
from scipy.stats import norm

import qmcpy_singular as qs
from tests.reference import BASE, COMPUTED, OUTPUTS, PUBLISHED, computed, greeks

CONSTRUCTIONS = ("OT", "PCA", "Cholesky", "BrownianBridge")
RULES = ("RIGHT", "TRAPEZOIDAL", "INCLUSIVE")
MEANS = ("ARITHMETIC", "GEOMETRIC")
SEASONED = {"past_fixings": [96, 108], "monitoring_times": [0.2, 0.3, 0.7], "dividend_yield": 0.02}


def assert_integrates_to(option, expected, n=2**11):
    _, data = qs.CubQMCSingular(option, abs_tol=1e9, alpha=1e-6, n_init=n).integrate()
    assert_allclose(np.clip(expected, data.comb_bound_low, data.comb_bound_high), expected, 0, 1e-7)
    assert (data.comb_bound_diff < 0.3 * np.abs(expected) + 0.01).all()  # the test has teeth


@pytest.mark.parametrize(
    ("d", "changes", "expected"),
    [r for r in COMPUTED if "payoff" not in r[1] and r[1].get("strike_price") not in (70, 170)],
)
def test_reference_values(d, changes, expected):
    assert_integrates_to(greeks(d, **changes), expected, n=2**11 if d < 64 else 2**13)


@pytest.mark.parametrize("decomp_type", CONSTRUCTIONS)
def test_every_construction(decomp_type):
    option = greeks(12, call_put="put", decomp_type=decomp_type)
    assert_integrates_to(option, computed(12, call_put="PUT"), n=2**12)


def test_digital_price_without_preintegration():
    option = greeks(12, outputs="price", payoff="digital")
    assert_integrates_to(option, computed(12, payoff="DIGITAL")[:1])
    with pytest.raises(ParameterError, match="preintegrate=True"):
        qs.AsianDelta(qs.OwenSobol(12), payoff="DIGITAL")


@pytest.mark.parametrize("sign", [1, -1])
def test_black_scholes_at_one_fixing(sign):
    s, k, r, q, sigma, t = 100, 110, 0.03, 0.01, 0.3, 2
    d1 = (np.log(s / k) + (r - q + sigma**2 / 2) * t) / (sigma * np.sqrt(t))
    asset = sign * s * np.exp(-q * t) * norm.cdf(sign * d1)
    cash = sign * k * np.exp(-r * t) * norm.cdf(sign * (d1 - sigma * np.sqrt(t)))
    vega = s * np.exp(-q * t) * norm.pdf(d1) * np.sqrt(t)
    theta = vega * sigma / (2 * t) - q * asset + r * cash
    expected = [asset - cash, asset / s, vega / (s**2 * sigma * t), t * cash, theta, vega]
    option = greeks(
        1,
        strike_price=k,
        interest_rate=r,
        dividend_yield=q,
        volatility=sigma,
        t_final=t,
        call_put="call" if sign > 0 else "put",
    )
    assert_allclose(option.get_exact_value(), expected, rtol=1e-12)
    assert_integrates_to(option, expected)


def test_published_geometric_price_and_qmcpys():
    d, changes, price = PUBLISHED[-1]
    assert greeks(d, **changes).get_exact_value()[0] == pytest.approx(price, abs=1e-10)
    net, terms = qs.OwenSobol(7), {"asian_mean": "GEOMETRIC", "asian_mean_quadrature_rule": "RIGHT"}
    theirs = qp.FinancialOption(net, **terms).get_exact_value()  # so the defaults agree too
    assert qs.AsianPrice(net, **terms).get_exact_value() == pytest.approx(theirs, rel=1e-12)


@pytest.mark.parametrize("mean", MEANS)
def test_trapezoidal_payoff_is_qmcpys(mean):
    net, terms = qs.OwenSobol(8, seed=1), {"asian_mean": mean, "decomp_type": "PCA"}
    ours = qs.AsianPrice(net, asian_mean_quadrature_rule="trapezoidal", **terms)
    assert_allclose(ours(256), qp.FinancialOption(net, **terms)(256), atol=1e-10)


def differences(price, terms):
    """Central differences of `price(**terms)`: it, and its five Greeks."""

    def moved(name, step):
        changed = {name: terms[name] + step}
        if name == "t_final":
            changed["monitoring_times"] = np.multiply(
                terms["monitoring_times"], 1 + step / terms[name]
            )
        return price(**terms | changed)

    def slope(name, step):
        return (moved(name, step) - moved(name, -step)) / (2 * step)

    middle = price(**terms)
    gamma = (moved("start_price", 0.01) - 2 * middle + moved("start_price", -0.01)) / 0.01**2
    others = [slope(name, 1e-6) for name in ("interest_rate", "t_final", "volatility")]
    return np.array([middle, slope("start_price", 1e-4), gamma, *others])


CONTRACTS = [
    BASE | SEASONED | {"asian_mean_quadrature_rule": rule, "call_put": side}
    for rule, side in itertools.product(RULES, ("CALL", "PUT"))
]


@pytest.mark.parametrize("terms", CONTRACTS)
@pytest.mark.parametrize("payoff", ["VANILLA", "DIGITAL"])
def test_closed_form_greeks_are_the_prices_derivatives(terms, payoff):
    def exact(**terms):
        return greeks(
            3, **terms, asian_mean="GEOMETRIC", payoff=payoff, preintegrate=True
        ).get_exact_value()

    assert_allclose(
        exact(**terms), differences(lambda **t: exact(**t)[0], terms), rtol=2e-5, atol=1e-8
    )


@pytest.mark.parametrize("terms", CONTRACTS)
@pytest.mark.parametrize("mean", MEANS)
def test_pathwise_greeks_are_each_paths_derivatives(terms, mean):
    expected = differences(lambda **t: greeks(3, **t, asian_mean=mean)(32)[0], terms)
    assert_allclose(
        np.delete(greeks(3, **terms, asian_mean=mean)(32) - expected, 2, 0), 0, atol=1e-6
    )


@pytest.mark.parametrize("terms", CONTRACTS[1::2] + CONTRACTS[4:5])
@pytest.mark.parametrize(("mean", "indicator"), [(a, b) for a in MEANS for b in MEANS])
def test_paths_and_preintegration_agree_for_any_pair_of_means(terms, mean, indicator):
    terms = terms | {"asian_mean": mean, "indicator_mean": indicator}
    expected, _ = qs.CubQMCSingular(greeks(3, **terms, preintegrate=True), 1e-5).integrate()
    assert_integrates_to(greeks(3, **terms), expected, n=2**13)


def test_put_call_parity_holds_on_each_path():
    call, put = (greeks(5, outputs=["price", "delta"], call_put=side) for side in ("CALL", "PUT"))
    means = call.true_measure(64).mean(axis=1)
    assert_allclose(call(64) - put(64), np.exp(-0.05) * np.array([means - 100, means / 100]))


def test_g_is_the_papers_gamma_on_price_paths():
    paths = np.array([[104.0, 99, 110, 103], [90, 91, 92, 93]])
    expected = np.exp(-0.05) * 104 * (np.log(1.04) - 0.07 / 4) / (100**2 * 0.2**2 / 4)
    assert_allclose(qs.AsianGamma(qs.OwenSobol(4), **BASE).g(paths), [expected, 0])


@pytest.mark.parametrize("preintegrate", [False, True])
def test_scalar_classes_are_rows_of_greeks_in_the_order_asked(preintegrate):
    net, terms = qs.OwenSobol(6, 2, seed=2), BASE | {"preintegrate": preintegrate}
    rows = qs.AsianGreeks(net, OUTPUTS[::-1], **terms)(16)
    for name, row in zip(OUTPUTS[::-1], rows, strict=True):
        scalar = getattr(qs, "Asian" + name.title())(net, **terms)
        assert_allclose(scalar(16), row, rtol=1e-9)
        assert_array_equal(pickle.loads(pickle.dumps(scalar))(16), scalar(16))
        assert repr(scalar.spawn(0)[0]) == repr(scalar)


@pytest.mark.parametrize(
    ("changes", "d_u"),
    [
        ({}, 8),
        ({"indicator_mean": "geometric"}, 1),
        ({"asian_mean": "geometric", "decomp_type": "PCA"}, 8),
        ({"preintegrate": True}, 0),
        ({"past_fixings": [1000]}, 0),
    ],
)
def test_regularity(changes, d_u):
    assert greeks(8, **changes).regularity == qs.Regularity(0, d_u)


@pytest.mark.parametrize("preintegrate", [False, True])
@pytest.mark.parametrize(
    ("criterion", "sampler"),
    [
        (qp.CubMCCLT, qp.IIDStdUniform),
        (qp.CubMCG, qp.IIDStdUniform),
        (qp.CubQMCNetG, qp.DigitalNetB2),
        (qp.CubQMCLatticeG, qp.Lattice),
    ],
)
def test_under_qmcpys_samplers_and_criteria(criterion, sampler, preintegrate):
    option = qs.AsianPrice(sampler(4, seed=3), **BASE, preintegrate=preintegrate)
    abs_tol = 2e-5 if preintegrate else 0.05  # CubMCG fails if it is far above the samples' spread
    solution, _ = criterion(option, abs_tol=abs_tol).integrate()
    assert solution == pytest.approx(computed(4)[0], abs=2 * abs_tol)


def test_the_papers_two_regimes():
    """Each exponent's standard error is under 0.02, and each bound is over 4 of them away."""

    def exponent(decomp_type):
        delta = greeks(16, outputs="delta", indicator_mean="GEOMETRIC", decomp_type=decomp_type)
        return qs.convergence_study(delta, 2**14, delta.get_exact_value()).observed_rate[0]

    assert exponent("OT") > 0.85
    assert 0.45 < exponent("Cholesky") < 0.65


@pytest.mark.parametrize("changes", [{}, {"decomp_type": "Cholesky"}, {"preintegrate": True}])
def test_an_options_measure_is_a_full_measure(changes):
    measure = greeks(3, **SEASONED, **changes).true_measure
    child = measure.spawn()[0]
    u = child.discrete_distrib(8)
    values, weights = child(8, return_weights=True)
    assert_array_equal(values, measure._transform(u))
    steps = measure._transform(u[:, None] + 1e-7 * np.eye(3)) - values[:, None]
    assert_allclose(weights, abs(np.linalg.det(steps / 1e-7)), rtol=1e-3)


def test_a_measure_as_the_sampler_points_to_decomp_type():
    with pytest.raises(ParameterError, match="decomp_type"):
        qs.AsianPrice(qs.OTGeometricBrownianMotion(qs.OwenSobol(4)))


def test_a_call_too_wild_to_sample_warns():
    with pytest.warns(ParameterWarning, match="preintegrate=True"):
        greeks(4, volatility=2, t_final=30)
