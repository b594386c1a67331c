"""We go round qmcpy's `f`. These are the ways in which that could give another integral.

Some 30 values are held to twice a tolerance at alpha = 0.01: a false alarm under once in 1,000.
"""

import numpy as np
import pytest
import qmcpy as qp
from scipy import special, stats

import qmcpy_singular as qs
from qmcpy_singular._problem._bypass import ChartOfF
from qmcpy_singular._problem._view import view_of

NET = qs.OwenSobol(4, seed=1)


def integral(f, abs_tol, **options):
    return qs.CubQMCSingular(f, abs_tol, **options).integrate()[0]


def test_an_assignment_that_only_qmcpys_formula_reads():
    paths = qp.BrownianMotion(NET, decomp_type="bridge")
    criterion = qs.CubQMCSingular(qp.CustomFun(paths, lambda w: w[:, -1]), 1e-2)
    paths.drift_time_vec_plus_init = paths.drift_time_vec_plus_init + 3
    assert criterion.integrate()[0] == pytest.approx(3, abs=2e-2)


class Shifted(qp.Gaussian):
    """Normals with the mean 3, and an importance weight that only a later `f` knows of."""

    def __init__(self, sampler):
        super().__init__(sampler, mean=3)

    def importance(self, t):
        return np.exp(4.5 - 3 * t[..., 0])


class ScaleMixture(qp.Gaussian):
    """Student's t with 5 degrees of freedom, which takes one coordinate more than it has."""

    def __init__(self, sampler):
        super().__init__(sampler)
        self.d, self.parameters = self.d - 1, []

    def _transform(self, x):
        return special.ndtri(x[..., :-1]) / np.sqrt(stats.chi2(5).ppf(x[..., -1:]) / 5)


def later_f(self, x, **options):
    """Weights come from the measure if it has any, and nested measures are plain compositions."""
    measure = self.true_measure
    t = measure._jacobian_transform_r(x, return_weights=False)
    return self._g(t, **options) * getattr(measure, "importance", lambda t: 1)(t)


LATER = {
    "weights in f": (lambda: Shifted(qs.OwenSobol(1, seed=1)), 3, special.ndtr(-3), 2e-5),
    "composition": (lambda: qp.Gaussian(qp.Kumaraswamy(qs.OwenSobol(1, seed=1))), 0, 9 / 16, 2e-3),
    "a further coordinate": (lambda: ScaleMixture(qs.OwenSobol(2, seed=1)), 1, 0.181609, 3e-3),
}


@pytest.mark.parametrize("case", LATER)
@pytest.mark.parametrize(
    "way", ["CustomFun", "SingularIntegrand", "Smoothed", "subclass", "Smoothed subclass"]
)
def test_a_later_f_is_followed(case, way, monkeypatch):
    make, level, exact, abs_tol = LATER[case]
    kind = type("Later", (qp.CustomFun,), {"f": later_f})
    if "subclass" not in way:
        kind = qp.CustomFun
        monkeypatch.setattr(qp.AbstractIntegrand, "f", later_f)
    measure = make()
    measure.range = measure.transform.range  # qmcpy now holds a nested measure to this
    f = kind(measure, lambda t: 1.0 * (t[..., 0] > level))
    if way == "SingularIntegrand":
        f = qs.SingularIntegrand(measure, lambda t: 1.0, lambda t: t[:, 0] - level)
    f = qs.Smoothed(f, pilot_size=2**13) if "Smoothed" in way else f
    assert integral(f, abs_tol) == pytest.approx(exact, abs=2 * abs_tol)


def test_weights_beyond_a_floats_range_are_no_disagreement():
    sampler = qs.OwenSobol(600, seed=1)
    f = qp.CustomFun(qp.Gaussian(qp.Gaussian(sampler, 0.01)), lambda t: t[:, 0])
    assert not isinstance(view_of(f).chart, ChartOfF)


class Call(qp.AbstractIntegrand):
    """It counts its values, which is no change of the integral."""

    def __init__(self, terms):
        self.sampler = self.true_measure = qp.GeometricBrownianMotion(NET, 1, 100, 0, 0.04)
        self.strike, self.terms, self.count = 100, terms, 0
        super().__init__((), (), parallel=False)

    def g(self, s):
        self.count += len(s)
        return self.terms["units"] * np.maximum(s[..., -1] - self.strike, 0)


def black_scholes(spot, strike):
    d = np.log(spot / strike) / 0.2
    return spot * special.ndtr(d + 0.1) - strike * special.ndtr(d - 0.1)


CHANGES = {
    "initial_value": (lambda f: setattr(f.true_measure, "initial_value", 110), 110, 100),
    "drift": (lambda f: setattr(f.true_measure, "drift", 0.1), 100 * np.exp(0.1), 100),
    "measure": (
        lambda f: setattr(f, "true_measure", qp.GeometricBrownianMotion(NET, 1, 90, 0, 0.04)),
        90,
        100,
    ),
    "strike": (lambda f: setattr(f, "strike", 80), 100, 80),
    "shared state": (lambda f: f.terms.update(units=2), 200, 200),
    "g": (lambda f: setattr(f, "g", lambda s: np.maximum(s[..., -1] - 120, 0)), 100, 120),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_wrapper_follows_a_change_in_its_integrand(change):
    assign, spot, strike = CHANGES[change]
    f = Call({"units": 1})
    truncated = qs.EpsilonTruncated(f, excluded_volume=1e-9, method="PROJECT")
    criterion = qs.CubQMCSingular(truncated, 0.05)
    criterion.integrate()
    assign(f)
    assert criterion.integrate()[0] == pytest.approx(black_scholes(spot, strike), abs=0.1)


@pytest.mark.parametrize("criterion", [qs.CubQMCSingular, qp.CubQMCNetG])
def test_smoothed_plans_again_after_a_change(criterion):
    paths = qp.GeometricBrownianMotion(qp.DigitalNetB2(4, seed=1), 1, 100, 0, 0.04)
    f = qp.CustomFun(paths, lambda s: np.maximum(s[..., -1] - 100, 0))
    smoothed = qs.Smoothed(f, pilot_size=2**13)
    paths.initial_value = 110
    solution = criterion(smoothed, 0.05).integrate()[0]
    assert solution == pytest.approx(black_scholes(110, 100), abs=0.1)


def test_derivatives_plans_again_after_a_change():
    paths = qp.GeometricBrownianMotion(NET, 1, 100, 0, 0.04)

    def build(sampler, strike):
        return qp.CustomFun(paths, lambda s: np.maximum(s[..., -1] - strike, 0))

    f = qs.Derivatives(NET, build, at={"strike": 100})
    paths.initial_value = 110
    exact = [black_scholes(110, 100), -special.ndtr(np.log(1.1) / 0.2 - 0.1)]
    assert integral(f, 0.02) == pytest.approx(exact, abs=0.04)


def test_a_wrapped_control_is_checked_for_changes_too():
    f, control = Call({"units": 2}), Call({"units": 1})
    wrapped = qs.EpsilonTruncated(control, excluded_volume=1e-9, method="PROJECT")
    options = {"control_variates": wrapped, "control_variate_means": black_scholes(100, 80)}
    criterion, watch = qs.CubQMCSingular(f, 0.05, **options), wrapped._watch
    control.strike = 80
    assert criterion.integrate()[0] == pytest.approx(2 * black_scholes(100, 100), abs=0.1)
    assert wrapped._watch is not watch


def test_no_change_is_seen_where_there_is_none_and_the_check_is_counted():
    f = Call({"units": 1})
    smoothed = qs.Smoothed(f, pilot_size=2**12)
    plan, data = smoothed._plan, qs.CubQMCSingular(smoothed, 0.1).integrate()[1]
    assert data.g_values == f.count
    assert smoothed._plan is plan


def test_random_numbers_are_no_change():
    random = np.random.default_rng(1)
    f = qp.CustomFun(qp.Gaussian(NET), lambda z: z[:, 0] + random.normal(size=len(z)))
    with pytest.warns(qp.util.ParameterWarning, match="random number generator"):
        smoothed = qs.Smoothed(f, pilot_size=2**12)
    plan = smoothed._plan
    assert integral(smoothed, 0.05) == pytest.approx(0, abs=0.1)
    assert smoothed._plan is plan


@pytest.mark.filterwarnings("error")
def test_a_matern_field_gives_no_deprecation_warning():
    f = qp.CustomFun(qp.MaternGP(NET, np.arange(4.0), variance=2), lambda t: t[:, 0] ** 2)
    assert integral(f, 0.05) == pytest.approx(2, abs=0.1)
