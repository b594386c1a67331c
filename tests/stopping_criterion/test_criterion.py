"""The criterion as a qmcpy citizen.

Some 60 values are held to a tolerance, at alpha = 1e-5: a false alarm under once in 1,500.
"""

import sys
import tracemalloc

import numpy as np
import pytest
import qmcpy as qp
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import DistributionCompatibilityError, MaxSamplesWarning, ParameterError

import qmcpy_singular as qs
from qmcpy_singular._problem import _progress
from tests.problems import HEADLINE, one
from tests.reference import OUTPUTS, computed, greeks

TRIANGLE = HEADLINE[2]


def integrate(integrand, *tolerances, **options):
    return qs.CubQMCSingular(integrand, *tolerances, **{"alpha": 1e-5} | options).integrate()


@pytest.mark.parametrize(
    "make",
    [
        qs.OwenSobol,
        lambda *args, **kwargs: qs.OwenFaure(*args, **kwargs, base=3),
        qp.DigitalNetB2,
        lambda *args, **kwargs: qp.DigitalNetB2(*args, **kwargs, order="GRAY"),
        lambda d, *args, **kwargs: qp.Faure(3, *args, **kwargs),
    ],
)
def test_scrambled_nets_with_or_without_replications(make):
    replicated = TRIANGLE._replace(growth=0.4).integrand(make(2, 16, seed=1))
    solution, data = integrate(replicated, 0.05)
    assert solution == pytest.approx(TRIANGLE.exact, abs=0.05)
    assert solution == pytest.approx(replicated(int(data.n_rep)).mean(), rel=1e-13)
    bare = TRIANGLE.integrand(make(2, seed=1))
    assert integrate(bare, 0.05)[0] == integrate(bare, 0.05)[0] == solution
    assert bare.discrete_distrib(1).ndim == 2


def test_it_steps_through_powers_of_the_base():
    _, data = integrate(TRIANGLE.integrand(qs.OwenFaure(2, 8, seed=2, base=5)), 0.02, n_init=30)
    totals = data.iteration_history["n_total"]
    assert totals == [8 * 5**k for k in range(3, 3 + len(totals))]
    assert len(totals) > 1


def test_qmcpys_nested_scramble_is_taken_but_cannot_be_resumed():
    criterion = qs.CubQMCSingular(TRIANGLE.integrand(qp.DigitalNetB2(2, 4, 3, "NUS")), 5, n_init=32)
    solution, data = criterion.integrate()
    assert solution == pytest.approx(criterion.integrand(int(data.n_rep)).mean())
    with pytest.raises(ParameterError, match="order of drawing"):
        criterion.integrate(resume=data)


@pytest.mark.parametrize(
    ("sampler", "reason"),
    [
        (qp.IIDStdUniform(2), "IID"),
        (qp.Lattice(2), "lattices"),
        (qp.DigitalNetB2(2, randomize=False), "not randomized"),
        (qp.DigitalNetB2(2, randomize="LMS"), "not a full scramble"),
        (qp.DigitalNetB2(2, randomize="DS"), "not a full scramble"),
        (qp.Hammersley(2), "not randomized"),
        (qp.Halton(2), "differ in base"),
        (qp.Kronecker(2), "not a digital sequence"),
    ],
)
def test_other_samplers_are_refused_with_the_reason(sampler, reason):
    with pytest.raises(DistributionCompatibilityError, match=reason):
        qs.CubQMCSingular(qp.Keister(sampler))


def test_a_tolerance_for_each_output():
    tolerances = [1e-3, 1e-3, 1e-3, 0.5, 1e-2, 0.1]
    solution, data = integrate(greeks(4), tolerances)
    assert (abs(solution - computed(4)) < tolerances).all()
    assert (data.comb_bound_diff / 2 <= tolerances).all()
    assert [line.split()[0] for line in repr(data).splitlines()[2:8]] == list(OUTPUTS)


def test_relative_tolerances_and_error_fun():
    option = greeks(4, preintegrate=True)
    solution, relative = integrate(option, 0, 1e-6)
    assert_allclose(solution, computed(4), rtol=1e-6)
    assert integrate(option, 1, 1e-6)[1].n_total < relative.n_total
    assert integrate(option, 1, 1e-6, error_fun="both")[1].n_total == relative.n_total
    own = integrate(option, 1, 1e-6, error_fun=lambda value, _, rel: abs(value) * rel)[1]
    assert own.n_total == relative.n_total


def test_set_tolerance_and_the_iteration_log():
    criterion = qs.CubQMCSingular(qp.Keister(qs.OwenSobol(3, seed=4)), 1e-2, alpha=1e-5)
    _, loose = criterion.integrate()
    with pytest.raises(ParameterError):
        criterion.set_tolerance(abs_tol=1e-3, rel_tol=-1)
    assert criterion.abs_tol == 1e-2
    criterion.set_tolerance(abs_tol=1e-3)
    solution, tight = criterion.integrate(resume=loose)
    assert solution == pytest.approx(criterion.integrand.get_exact_value(3), abs=1e-3)
    log = criterion.get_iteration_log()
    assert list(log.stage).count("RESUME") == 1
    assert int(log.n_total.iloc[-1]) == tight.n_total > loose.n_total
    assert "RESUME" not in loose.iteration_history["stage"]
    assert "abs_tol" in repr(criterion)


def test_sensitivity_indices():
    indices = qp.SensitivityIndices(qp.Ishigami(qs.OwenSobol(3, seed=5)))
    solution, data = integrate(indices, 5e-3)
    # Ishigami and Homma's function with a = 7 and b = 0.1, from its variance decomposition.
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    exact = np.array([[first, second, 0], [first + joint, second, joint]]) / (
        first + second + joint
    )
    assert_allclose(solution, exact, atol=5e-3)
    assert data.comb_flags.all()
    assert "[1, 2]" in repr(data)


class Ratio(qp.AbstractIntegrand):
    """E u^2 / E u = 2/3, with qmcpy's default `dependency`."""

    def __init__(self):
        self.sampler = self.true_measure = qp.Uniform(qs.OwenSobol(1, seed=6))
        super().__init__(2, (), parallel=False)

    def g(self, t):
        return np.array([t[..., 0] ** 2, t[..., 0]])

    def bound_fun(self, low, high):
        return low[0] / high[1], high[0] / low[1]


def test_bound_fun_without_a_dependency():
    solution, data = integrate(Ratio(), 1e-4)
    assert data.comb_bound_low < 2 / 3 < data.comb_bound_high
    assert solution == pytest.approx(2 / 3, abs=1e-4)


@pytest.mark.parametrize("kind", [qp.CustomFun, qs.SingularIntegrand])
def test_finished_outputs_are_no_longer_computed(kind):
    def g(t, compute_flags):
        return np.where(compute_flags[:, None], [t[:, 0], 100 * t[:, 0]], np.nan)

    solution, data = integrate(kind(qp.Uniform(qs.OwenSobol(1, seed=7)), g, dimension_indv=2), 1e-2)
    assert_allclose(solution, [0.5, 50], atol=1e-2)
    assert data.n[0] < data.n[1] == data.n_total


def test_at_the_limit_it_warns_and_the_bounds_hold():
    with pytest.warns(
        MaxSamplesWarning, match=r"for rho; .*About .* samples .*preintegrate=True"
    ) as caught:
        _, data = integrate(greeks(4), [1, 1, 1, 1e-5, 1, 1], n_limit=1e4)
    assert caught[0].filename == __file__
    assert data.n_total == 8192 < data.n_predicted
    assert data.comb_flags.tolist() == [True, True, True, False, True, True]
    assert ((data.comb_bound_low < computed(4)) & (computed(4) < data.comb_bound_high)).all()


@pytest.mark.parametrize(("n_limit", "n_total"), [(2**30, 2**22), (2**14, 2**14)])
def test_equal_values_are_no_certainty(n_limit, n_total):
    rare = qs.SingularIntegrand(qs.OwenSobol(1, seed=8), one, lambda u: 1e-13 - u[:, 0], growth=0)
    with pytest.warns(MaxSamplesWarning, match=f"probability up to {np.log(1e5) / n_total:.1e}"):
        solution, data = integrate(rare, n_limit=n_limit)
    assert (solution, data.n_total, data.comb_flags) == (0, n_total, False)
    assert data.comb_bound_high == data.n_predicted == np.inf


def test_a_constant_output_does_not_spoil_the_others():
    both = qs.SingularIntegrand(
        qs.OwenFaure(1, seed=9, base=3), lambda u: [u[:, 0], 0.1 * one(u)], dimension_indv=2
    )
    with pytest.warns(MaxSamplesWarning, match=r"behind \[1\]"):
        solution, data = integrate(both, n_limit=10**5)
    assert solution[1] == 0.1
    assert_array_equal(data.comb_flags, [True, False])


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_non_finite_value_is_reported_with_its_point(value):
    holed = qs.SingularIntegrand(
        qs.OwenSobol(2, seed=10), lambda u: np.where(u[:, 1] > 0.999, value, 1), growth=0
    )
    with pytest.raises(ParameterError, match=f"gives {value} at u = ") as caught:
        integrate(holed)
    assert caught.value.point[1] > 0.999
    assert str(caught.value.point.tolist()) in str(caught.value)


def test_values_are_not_kept():
    def peak(n):
        tracemalloc.start()
        integrate(TRIANGLE.integrand(qs.OwenSobol(2, seed=11)), 1, n_init=n)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2**8)  # whatever loads at first use
    assert peak(2**19) < 1.3 * peak(2**17)


@pytest.mark.parametrize(
    ("progress", "terminal", "long", "shown"),
    [
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (True, False, False, True),
        (False, True, True, False),
    ],
)
def test_progress_bar(progress, terminal, long, shown, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0 if long else np.inf)
    integrate(TRIANGLE.integrand(qs.OwenSobol(2, seed=12)), 0.05, progress=progress)
    assert ("100%" in capsys.readouterr().err) == shown


def test_outputs_that_serve_one_answer_share_its_alpha():
    ratio = Ratio()
    apart = qp.CustomFun(ratio.true_measure, ratio.g, dimension_indv=2)
    _, parts = integrate(apart, 1, alpha=0.005)
    _, whole = integrate(ratio, 1, alpha=0.01)
    expected = parts.comb_bound_high[0] / parts.comb_bound_low[1]
    assert whole.comb_bound_high == pytest.approx(expected, rel=1e-12)


def test_memory_is_linear_in_the_outputs():
    scales = np.linspace(1, 2, 4000)[:, None]
    f = qs.SingularIntegrand(qs.OwenSobol(1, seed=1), lambda u: scales * u.T, dimension_indv=4000)
    integrate(Ratio(), 1)  # whatever loads at first use
    tracemalloc.start()
    solution, _ = integrate(f, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(solution, scales[:, 0] / 2, atol=0.1)
    assert peak < 40e6  # one table of floats, all against all, would be 128 MB


def test_the_values_of_g_and_h_are_counted():
    seen = {"g": 0, "h": 0}

    def counting(name, function):
        def counted(u):
            seen[name] += len(u)
            return function(u)

        return counted

    g, h = counting("g", TRIANGLE.g), counting("h", TRIANGLE.h)
    _, data = integrate(qs.SingularIntegrand(qs.OwenSobol(2, seed=1), g, h), 0.05)
    assert (data.g_values, data.h_values) == (seen["g"], seen["h"])
