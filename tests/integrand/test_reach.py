"""Where `Smoothed` calls the user's code. Some 30 values are held to bounds at alpha = 1e-4."""

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import MaxSamplesWarning, ParameterError
from scipy import special, stats

import qmcpy_singular as qs
from tests.problems import one, triangle


def net(d, seed=1):
    return qs.OwenSobol(d, seed=seed)


def run(f, abs_tol, rel_tol=0, n_limit=2**22):
    criterion = qs.CubQMCSingular(qs.Smoothed(f), abs_tol, rel_tol, alpha=1e-4, n_limit=n_limit)
    return criterion.integrate()[1]


def fragile(function):
    def model(z):
        if np.abs(z).max() > 8.2:
            raise ValueError("outside the model's range")
        return function(z)

    return model


MEASURES = {
    "Gaussian": qp.Gaussian,
    "SciPyWrapper": lambda sampler: qp.SciPyWrapper(sampler, stats.norm()),
}


def test_a_quantile_function_that_fails_far_out_is_not_followed_there():
    measure = qp.SciPyWrapper(net(1), stats.invgauss(0.3))
    assert run(qp.CustomFun(measure, lambda t: t[:, 0]), 1e-4).solution == pytest.approx(
        0.3, abs=1e-4
    )


@pytest.mark.parametrize("level", [0, 2, 4.5])
@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
def test_a_model_that_raises_beyond_plain_samplings_reach(measure, level):
    f = qs.SingularIntegrand(measure(net(4)), one, fragile(lambda z: z.sum(axis=1) / 2 - level))
    assert run(f, 0, 0.01).solution == pytest.approx(special.ndtr(-level), rel=0.01)


def test_a_model_that_raises_where_it_grows():
    f = qp.CustomFun(qp.Gaussian(net(1)), fragile(lambda z: np.exp(3 * z[:, 0])))
    assert run(f, 0, 1e-3).solution == pytest.approx(np.exp(4.5), rel=1e-3)


@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
def test_mass_beyond_that_reach_is_found_or_the_error_says_why(measure):
    def tail(z):
        return -9 - z[:, 0]

    data = run(qs.SingularIntegrand(measure(net(2)), one, tail), 0, 0.01)
    assert data.solution == pytest.approx(special.ndtr(-9), rel=0.01, abs=0)
    with pytest.raises(ParameterError, match=r"ValueError.*standard deviations.*no point of the"):
        qs.Smoothed(qs.SingularIntegrand(measure(net(2)), one, fragile(tail)))


@pytest.mark.parametrize("seed", range(3))
def test_poles_that_rounding_can_hit(seed):
    """Dirichlet's integral is 2 pi, and Watson's is 0.5054620197 (quoted, from his closed form)."""
    dirichlet = qs.SingularIntegrand(
        net(2, seed), lambda u: (u[:, 0] * u[:, 1] * triangle(u)) ** -0.5, triangle
    )
    assert run(dirichlet, 2e-2).solution == pytest.approx(2 * np.pi, abs=2e-2)
    watson = qs.SingularIntegrand(net(3, seed), lambda u: 1 / (3 - np.cos(np.pi * u).sum(axis=1)))
    assert run(watson, 1e-4).solution == pytest.approx(0.5054620197, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_an_h_that_is_nan_on_next_to_no_mass(seed):
    """Fortini's clutch, whose probability of 0.0047944 is quoted from quadrature."""

    def h(x):
        radius = (x[:, 1] + x[:, 2]) / 2
        with np.errstate(invalid="ignore"):
            return np.radians(5) - np.arccos((x[:, 0] + radius) / (x[:, 3] - radius))

    spreads = np.array([0.0793, 0.0043, 0.0043, 0.0793])
    measure = qp.Gaussian(net(4, seed), [55.29, 22.86, 22.86, 101.6], spreads**2)
    data = run(qs.SingularIntegrand(measure, one, h), 0, 1e-3)
    assert data.solution == pytest.approx(0.0047944, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_tail_heavier_than_the_proposals_stays_in_the_bounds(seed):
    f = qp.CustomFun(qp.Lebesgue(qp.Gaussian(net(1, seed))), lambda t: 1 / (1 + t[:, 0] ** 2))
    with pytest.warns(MaxSamplesWarning):
        data = run(f, 1e-3, n_limit=2**16)
    assert data.comb_bound_low < np.pi < data.comb_bound_high
