"""The scrambles have Owen's law, which the net property alone does not show.

Every p-value is held to 1e-5, and there are under 40, so a right scramble fails for fewer than
1 seed in 2,500.
"""

import math

import numpy as np
import pytest
import qmcpy as qp
from scipy import stats

import qmcpy_singular as qs

LEVEL = 1e-5


def uniformity(outcomes, kinds):
    """The p-value for the rows of `outcomes` being `kinds` equally likely things."""
    counts = np.unique(outcomes, axis=0, return_counts=True)[1]
    assert len(counts) <= kinds
    return stats.chisquare(np.pad(counts, (0, kinds - len(counts)))).pvalue


def digit(x, k):
    return (x * 2.0**k).astype(np.int64) & 1


def trees(x):
    """Eight points show all seven flips of the top three levels."""
    return uniformity((8 * x).astype(int), 128)


def deep_digits(x):
    """Digit 40 of four points. A linear scramble makes the four add up to an even number."""
    return uniformity(digit(x[:, :4], 40), 16)


@pytest.mark.parametrize("law", [trees, deep_digits])
def test_nested_passes_where_linear_fails(law):
    nested = qs.OwenSobol([0, 1, 21200], 8000, seed=1)(8)
    linear = qp.DigitalNetB2(1, 2000, seed=1)(8)
    any_base = qs.OwenFaure(2, 8000, seed=1)(8)
    assert min(law(x[..., j]) for x in (nested, any_base) for j in range(x.shape[-1])) > LEVEL
    assert law(linear[..., 0]) < 1e-100


def test_trees_deep_in_a_far_block():
    # These van der Corput points share 29 digits, and then run through all eight endings.
    net = qs.OwenSobol(1, 8000, seed=2)
    indices = 12345678 + 2**29 * np.arange(8)
    x = np.hstack([net(n_min=i, n_max=i + 1)[..., 0] for i in indices])
    assert (np.ptp(np.floor(x * 2**29), axis=1) == 0).all()
    assert trees(x * 2**29 % 1) > LEVEL


def test_every_digit_of_every_point_is_a_coin_of_its_own():
    x = qs.OwenSobol(1, 20000, seed=3)(16)[..., 0]
    signs = 2.0 * np.hstack([digit(x, k) for k in range(5, 54)]) - 1
    signs = np.column_stack([np.ones(len(x)), signs])
    scores = (signs.T @ signs)[np.triu_indices(signs.shape[1], 1)] / math.sqrt(len(x))
    assert 2 * stats.norm.sf(np.abs(scores).max()) * len(scores) > LEVEL
    assert stats.chi2.sf(scores @ scores, len(scores)) > LEVEL


@pytest.mark.parametrize("sampler", [qs.OwenSobol, qs.OwenFaure])
def test_coordinates_replications_and_seeds_are_independent(sampler):
    x = (4 * sampler(3, 9000, seed=4)(1)[:, 0]).astype(int)  # all three scramble the origin
    assert uniformity(x, 64) > LEVEL
    assert uniformity(x[:, 0].reshape(-1, 3), 64) > LEVEL
    by_seed = [int(4 * sampler(1, seed=seed)(1)[0, 0]) for seed in range(600)]
    assert uniformity(np.reshape(by_seed, (-1, 2)), 16) > LEVEL


@pytest.mark.parametrize(
    ("sampler", "m"), [(qs.OwenSobol(1, 1000, 5), 9), (qs.OwenFaure(1, 1000, 5, base=3), 5)]
)
def test_variance_is_that_of_stratified_sampling(sampler, m):
    """For f(u) = u the variance is n^-3 / 12, and the replicates are close to normal."""
    for n in (sampler.base**3, sampler.base**m):
        scores = (sampler(n).mean(axis=(1, 2)) - 0.5) * math.sqrt(12 * n**3)
        assert stats.kstest(scores, "norm").pvalue > LEVEL


def test_linear_replicates_are_not_normal():
    scores = (qp.DigitalNetB2(1, 1000, seed=5)(512).mean(axis=(1, 2)) - 0.5) * math.sqrt(
        12 * 512**3
    )
    assert stats.kstest(scores, "norm").pvalue < 1e-100


def test_variance_falls_as_n_cubed_on_a_smooth_integrand():
    # The limit is 3, less 1 / log n for a log factor. The fit's standard error is 0.03.
    values = np.exp(qs.OwenSobol(2, 200, seed=6)(2**12).sum(axis=-1))
    levels = np.arange(6, 13)
    variances = [values[:, : 2**m].mean(axis=1).var() for m in levels]
    assert 2.7 < -np.polyfit(levels, np.log2(variances), 1)[0] < 3.1


def test_all_120_permutations_in_base_5():
    faure = qs.OwenFaure(1, 6000, seed=7, base=5)(25)[..., 0]
    own = qs.owen_scramble(np.arange(5)[:, None] / 5, 5, seed=8, replications=6000)[..., 0]
    at_root, at_child = (5 * faure[:, :5]).astype(int), (25 * faure[:, 3::5]).astype(int) % 5
    for permutations in (at_root, at_child, (5 * own).astype(int)):
        assert (np.sort(permutations) == np.arange(5)).all()
        assert uniformity(permutations, 120) > LEVEL


def test_nodes_are_independent_in_base_3():
    ninths = qs.owen_scramble(np.arange(9)[:, None] / 9, 3, seed=9, replications=30000)
    assert uniformity((9 * ninths[..., 0]).astype(int), 6**4) > LEVEL
