"""The rotation of the normals, and `Smoothed` on models that are stepped by hand."""

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import qmcpy_singular as qs
from qmcpy_singular._smoothing.frame import Frame
from tests.smoothing.test_planner import holds, on_normals, run
from tests.stepped_models import BY_NAME, MODELS

pytestmark = pytest.mark.filterwarnings("ignore::qmcpy.util.MaxSamplesWarning")


def half_width(data):
    return (data.comb_bound_high - data.comb_bound_low) / 2


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 12))
def test_a_frame_is_orthogonal_and_starts_with_its_directions(seed, d, k):
    directions = np.random.default_rng(seed).normal(size=(d, min(d, k)))
    q = Frame(directions)(np.eye(d)).T
    assert q.T @ q == pytest.approx(np.eye(d), abs=1e-12)
    assert np.tril(q.T @ directions, -1) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("d", [8, 200, pytest.param(1000, marks=pytest.mark.slow)])
def test_a_function_of_one_combination_becomes_one_of_the_first_coordinate(d):
    """Monte Carlo's half-width would be 0.02 here."""
    slopes = np.random.default_rng(d).uniform(1, 2, d)
    slopes /= np.linalg.norm(slopes)
    f = qs.Smoothed(on_normals(lambda z: np.cos(z @ slopes), d), steps="rotation")
    data = run(f, 1e-9, n_limit=2**13)
    assert f.steps == ("ROTATION",)
    assert holds(data, np.exp(-0.5))
    assert half_width(data) < 1e-3


def test_it_serves_a_measure_that_is_not_gaussian():
    """The uniforms stand for normals, as in a pricer that calls the quantile function itself."""

    def function(u):
        return np.cos(norm.ppf(u).sum(axis=1) / 4)

    f = qs.Smoothed(qp.CustomFun(qp.Uniform(qs.OwenSobol(16, seed=1)), function))
    assert "ROTATION" in f.steps
    assert holds(run(f, 1e-4), np.exp(-0.5))


def test_it_is_not_taken_where_the_coordinates_are_the_right_ones():
    cliquet = BY_NAME["cliquet"]
    assert qs.Smoothed(cliquet.integrand(qs.OwenSobol(cliquet.d, seed=1))).steps == ()


QUICK = ("autocallable", "double_no_touch", "lookback", "withdrawal_guarantee")


@pytest.mark.parametrize(
    "model",
    [m if m.name in QUICK else pytest.param(m, marks=pytest.mark.slow) for m in MODELS],
    ids=lambda model: model.name,
)
def test_stepped_models_are_right_and_no_worse_than_unsmoothed(model):
    """Each interval misses less than once in 10,000 runs."""
    f = model.integrand(qs.OwenSobol(model.d, seed=1))
    plain, smoothed = (run(each, 1e-9, n_limit=2**15) for each in (f, qs.Smoothed(f)))
    assert abs(smoothed.solution - model.exact) <= half_width(smoothed) + 4 * model.standard_error
    assert half_width(smoothed) <= half_width(plain) * (0.5 if model.name in QUICK else 1.5)
