"""Control variates and conditional means. Values are held to twice their tolerance.

At alpha = 0.01 that is six standard errors, so one of some 40 fails under once in 1,000 times.
"""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qmcpy.util import MaxSamplesWarning, ParameterError, ParameterWarning
from scipy import special, stats

import qmcpy_singular as qs
from qmcpy_singular._problem._quotient import with_parts
from tests.recast_problems import GEOMETRIC, RECAST, SHORTFALL, beyond, geometric, hazard, price
from tests.stopping_criterion.test_resume import assert_same_bits, run


def net(d):
    return qs.OwenSobol(d, seed=1)


@pytest.mark.parametrize("case", RECAST, ids=lambda case: case.name)
def test_known_values(case):
    sampler = net(case.d)
    data = run(case.integrand(sampler), case.abs_tol, **case.controls(sampler))
    assert_allclose(data.solution, case.exact, 0, 2 * case.abs_tol)
    assert case is not SHORTFALL or data.n_total <= 2**17


def test_the_geometric_control_saves_16_times_and_a_repeat_does_no_harm():
    sampler = net(12)
    plain, once = (run(price(sampler), 3e-3, **x) for x in ({}, geometric(sampler)))
    assert 16 * once.n_total <= plain.n_total
    twice = run(price(sampler), 3e-3, **{k: [x, x] for k, x in geometric(sampler).items()})
    assert twice.n_total == once.n_total
    assert twice.solution == pytest.approx(once.solution, abs=1e-5)


def test_a_useless_control_changes_nothing():
    sampler = net(3)
    f = qp.CustomFun(qp.Uniform(sampler), lambda u: u[:, :2].sum(axis=1) < 0.7)
    controls = [qp.CustomFun(qp.Uniform(sampler), g) for g in (lambda u: u[:, 2], lambda u: 1.0)]
    data = run(f, 1e-3, control_variates=controls, control_variate_means=[0.5, 1])
    assert_same_bits(data, run(f, 1e-3))


def test_a_call_for_qmcpys_criterion_works_by_changing_its_name():
    uniform = qp.Uniform(qp.DigitalNetB2(3, seed=1))

    def powers(p):
        return qp.CustomFun(uniform, lambda u: np.moveaxis(u**p, -1, 0), dimension_indv=(3,))

    f = qp.CustomFun(uniform, lambda u: np.moveaxis(np.exp(u), -1, 0), dimension_indv=(3,))
    options = {
        "abs_tol": 1e-5,
        "control_variates": [powers(1), powers(2)],
        "control_variate_means": np.array([[1 / 2] * 3, [1 / 3] * 3]),
        "update_cv_coeffs": False,
    }
    for criterion in (qp.CubQMCNetG, qs.CubQMCSingular):
        solution, data = criterion(f, **options).integrate()
        assert_allclose(solution, np.e - 1, 0, 2e-5)
    assert 8 * data.n_total <= run(f, 1e-5).n_total


def test_controls_resume_and_go_to_executors():
    sampler = net(12)

    def controlled(*args, **options):
        return run(price(sampler), *args, **geometric(sampler) | options)

    saved, fresh = pickle.loads(pickle.dumps(controlled(2e-2))), controlled(GEOMETRIC.abs_tol)
    with ThreadPoolExecutor(2) as executor:
        assert_same_bits(controlled(GEOMETRIC.abs_tol, saved, executor=executor), fresh)
    with pytest.warns(ParameterWarning, match="afresh"):
        controlled(2e-2, saved, control_variate_means=6)
    with pytest.warns(ParameterWarning, match="afresh"):
        run(price(sampler), 0.1, saved)


def test_bad_controls_are_refused():
    sampler = net(12)
    good = geometric(sampler)
    for changes, message in [
        (geometric(net(12)), "on the integrand's sampler"),
        ({"control_variates": qs.AsianGreeks(sampler)}, "shape of outputs"),
        ({"control_variates": np.sin}, "control_variates must be"),
        ({"control_variates": None}, "None without control_variates"),
        ({"control_variate_means": None}, "control_variate_means"),
        ({"control_variate_means": [1, 2]}, "control_variate_means"),
        ({"control_variate_means": np.nan}, "control_variate_means"),
    ]:
        with pytest.raises(ParameterError, match=message):
            qs.CubQMCSingular(price(sampler), **good | changes)


def test_a_ratio_is_bounded_as_a_whole_and_keeps_its_parts():
    f = qs.SingularIntegrand(
        qp.Gaussian(net(2)),
        lambda z: [1000 + z[:, 0], z[:, 1] ** 2],
        lambda z: z[:, 0] - 1,
        dimension_indv=2,
        conditional=True,
    )
    data = run(f, 2e-2, n_limit=2**17)  # the parts' own errors would need 2^22 samples
    assert_allclose(data.solution, [1000 + hazard(1), 1], 0, 4e-2)
    assert_allclose(data.solution_indv / special.ndtr(-1), [data.solution, [1, 1]], rtol=1e-2)


def test_qmcpys_criteria_take_a_ratio():
    for f in (
        beyond(qp.DigitalNetB2(1, seed=1), 1),
        qs.Smoothed(beyond(qp.DigitalNetB2(1, seed=1), 1)),
    ):
        assert qp.CubQMCNetG(f, 1e-3).integrate()[0] == pytest.approx(hazard(1), abs=2e-3)


def test_with_no_hit_the_bounds_are_infinite():
    with pytest.warns(MaxSamplesWarning, match="were the same"):
        data = run(beyond(net(1), 20), 1e-2, n_limit=2**14)
    assert (data.comb_bound_low, data.comb_bound_high, data.comb_flags) == (-np.inf, np.inf, False)


def test_a_ratios_second_derivative():
    m = hazard(1)
    f = qs.Derivatives(net(2), beyond, at={"level": 1}, outputs=[("level", "level"), "value"])
    assert_allclose(run(f, 2e-3).solution, [m * (m - 1) * (2 * m - 1) - m, m], 0, 4e-3)


@given(st.floats(-2, 2), st.floats(-2, 2), st.floats(-2, 2))
def test_the_quotient_rule_with_any_centre(a, b, guess):
    """exp(a x + y) / exp(b y - x) at 0, whose derivatives are those of one exponential."""
    quotient = with_parts([(0, 1), (1, 1), ()])
    slopes = np.array([[a, 1], [-1, b]])
    parts = np.array([slopes[:, list(entry)].prod(axis=1) for entry in quotient.entries])[..., None]
    centre = guess * stats.norm.cdf(np.arange(len(parts)))[:, None]
    parts[:, 0] -= np.einsum("kjm,jm->km", quotient.centring(centre), parts[:, 1])
    low, high = quotient.bounds(parts - 1e-9, parts + 1e-9, (3,))
    rest = np.array([(a + 1) * (1 - b), (1 - b) ** 2, 1]) - centre[list(quotient.asked), 0]
    assert (low < rest).all()
    assert (rest < high).all()
    assert (high - low < 1e-6).all()


def test_controls_never_slow_a_smooth_integrand_and_smooth_ones_help():
    uniform = qp.Uniform(net(4))

    def polynomial(*coefficients):
        return qp.CustomFun(uniform, lambda u: np.polyval(coefficients, u.T[:3]), 3)

    smoothed, controls = (
        qs.Smoothed(polynomial(3, 2, 1, 0)),
        [polynomial(1, 0), polynomial(1, 0, 0)],
    )
    means = {"control_variate_means": [[1 / 2] * 3, [1 / 3] * 3], "n_limit": 2**20}
    alone = run(smoothed, 1e-6)
    assert run(smoothed, 1e-6, control_variates=controls, **means).n_total <= alone.n_total
    for data in (
        run(smoothed, 1e-6, control_variates=controls, smooth=True, **means),
        run(smoothed, 1e-6, control_variates=[qs.Smoothed(c) for c in controls], **means),
    ):
        assert data.n_total < alone.n_total
        assert_allclose(data.solution, 3 / 4 + 2 / 3 + 1 / 2, 0, 2e-6)
