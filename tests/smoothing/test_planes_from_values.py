"""Planes in code that cannot be traced, against their formulas."""

import math

import numpy as np
import pytest
import qmcpy as qp
from numpy.testing import assert_allclose
from scipy import special, stats

import qmcpy_singular as qs
from qmcpy_singular._problem._view import view_of
from qmcpy_singular._smoothing.space.budget import Budget
from qmcpy_singular._smoothing.space.coordinates import Space
from qmcpy_singular._smoothing.space.margins import sources_of
from qmcpy_singular._smoothing.surfaces.moving import MovedSpace
from qmcpy_singular._smoothing.surfaces.planes import FROM_VALUES
from tests.smoothing.searching import (
    DRIFT,
    SPOT,
    VOL,
    assert_planes,
    barrier_planes,
    on_normals,
    prices,
    surfaces_of,
)


def by_plain_arrays(z, spot=SPOT):
    s = prices(np.asarray(z), spot)
    return s[:, -1] * (s.min(axis=1) > 95)


def by_pandas(z):
    s = pytest.importorskip("pandas").DataFrame(prices(z))
    return (s.iloc[:, -1] * s.gt(95).all(axis=1)).to_numpy()


def by_scipy(z):
    s = prices(z)
    return s[:, -1] * (stats.norm.cdf(s, 95, 50) > 0.5).all(axis=1)


def by_loops(z):
    values = np.zeros(len(z))
    for i in range(len(z)):
        s = SPOT
        for k in range(z.shape[1]):
            s *= math.exp(DRIFT + VOL * z[i, k])
            if s <= 95:
                break
        else:
            values[i] = s
    return values


@pytest.mark.parametrize("function", [by_plain_arrays, by_pandas, by_scipy, by_loops, "numba"])
def test_a_barrier_in_any_style(function):
    if function == "numba":
        compiled = pytest.importorskip("numba").njit(by_loops)

        def function(z):
            return compiled(np.array(z, order="C"))

    found = surfaces_of(function, 5)
    assert_planes(found.planes, *barrier_planes(5, 95))
    assert set(found.planes.keys) == {FROM_VALUES}
    assert found.complete


def test_planes_in_general_position_and_a_strike():
    normals = np.linalg.qr(np.random.default_rng(0).normal(size=(7, 4)))[0].T + 0.2
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    offsets = np.array([-0.5, 0.3, 1.0, 0.1])

    def payoff(z):
        heights = np.asarray(z) @ normals.T - offsets
        return (1 + (heights[:, :3] > 0) @ [1, 2, 4]) * heights[:, 3].clip(0)

    assert_planes(surfaces_of(payoff, 7).planes, normals, offsets)


def test_more_dates_than_the_budget_could_measure_one_by_one():
    """Measuring each of these normals would take 480,000 values."""

    def knock_out(z):
        return 1.0 * (prices(np.asarray(z)).min(axis=1) > 90)

    assert_planes(surfaces_of(knock_out, 100).planes, *barrier_planes(100, 90))


@pytest.mark.parametrize("bend", [1e-1, 1e-3, 1e-5])
def test_a_bent_surface_is_no_plane(bend):
    found = surfaces_of(lambda z: 1.0 + (np.asarray(z[:, 0] + bend * z[:, 1] ** 2) > 0.5), 3)
    assert not found.planes.size
    assert found.hidden_jump
    assert not found.complete


def test_a_staircase_is_left_uncut():
    found = surfaces_of(lambda z: np.round(np.asarray(prices(z))[:, -1], 1), 4)
    assert not found.size
    assert found.has_jump
    assert not found.complete


def correlated_digitals(z, level=0.3, rho=0.5):
    x, y = np.asarray(z).T
    return 1.0 * (x > level) + 2.0 * (rho * x + math.sqrt(1 - rho**2) * y > 1)


@pytest.mark.parametrize(("level", "rho"), [(0.3001, 0.5), (0.6, 0.5), (0.3, 0.5001), (0.2, 0.4)])
def test_planes_are_followed_as_they_shift_and_turn(level, rho):
    def sources(function):
        return sources_of(view_of(on_normals(function, 2)), "AUTO")

    old = surfaces_of(correlated_digitals, 2).planes
    base = Space(sources(correlated_digitals), Budget())
    space = MovedSpace(sources(lambda z: correlated_digitals(z, level, rho)), base, old)
    assert_planes(space.moved(old), [[1, 0], [rho, math.sqrt(1 - rho**2)]], [level, 1])
    assert not space.lost


def test_derivatives_of_untraced_jumps():
    """The chance of two orthants, by Sheppard's formula. It fails under once in 10^4 seeds."""

    def build(sampler, rho, level):
        def inside(z):
            x, y, w = np.asarray(z).T
            return 1.0 * ((x > 0) & (rho * x + math.sqrt(1 - rho**2) * y > 0) & (w > level))

        return qp.CustomFun(qp.Gaussian(sampler), inside)

    at = {"rho": 0.5, "level": 0.3}
    f = qs.Derivatives(qs.OwenSobol(3, seed=1), build, at=at, outputs=["rho", "level"])
    exact = special.ndtr(-0.3) / (2 * math.pi * math.sqrt(0.75)), -stats.norm.pdf(0.3) / 3
    # Differences across a jump that was not cut would need over 2^28 samples for this.
    solution = qs.CubQMCSingular(f, 2e-5, n_limit=2**17).integrate()[0]
    assert_allclose(solution, exact, rtol=0, atol=4e-5)
