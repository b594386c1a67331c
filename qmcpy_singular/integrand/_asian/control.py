"""A control variate for the preintegrated outputs.

If the crossing did not move, every output would be nearly linear in the terms c, whose means are
known. The crossing's displacement is one more such sum, so products of two sums, whose means are
known too, take out the next order. The coefficients are fitted on fixed pilot points.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._input._checks import Floats
from .line import Line
from .market import remaining, steps

# In variance, on held-out points. QMC removes much of the same variance, so a small gain is none.
_LEAST_GAIN = 16
_MULTIPLIED = 3  # the first so many sums
_PAIRS = np.triu_indices(_MULTIPLIED)


class Control(NamedTuple):
    """For each output, a sum of the terms and a quadratic form in a few more, less their means."""

    rows: Floats  # (multiplied + outputs, terms)
    means: Floats  # of those sums
    covariances: Floats  # of the pairs that are multiplied
    coefficients: Floats  # (outputs, pairs)

    def __call__(self, values: Floats) -> Floats:
        sums = _kernels.matmul(self.rows, values) - self.means
        products = sums[_PAIRS[0]] * sums[_PAIRS[1]] - self.covariances
        return sums[_MULTIPLIED:] + _kernels.matmul(self.coefficients, products)


def fit(line: Line, root: float, terms: Floats, values: Floats, weights: Floats) -> Control:
    """By weighted least squares on pilot `terms` and `values`, about the mean terms' `root`.

    Each output is fitted by itself, so it does not depend on which others were asked for. It gets
    no control unless that cuts its variance clearly on points left out of the fit.
    """
    centre = line.mean_terms.indicator
    rows = _rows(line, root)
    outputs, common = len(values), len(rows) - 2 * len(values)
    covariances = _covariances(line, rows[:_MULTIPLIED] * centre.T)
    sums = _kernels.matmul(rows, terms) - rows @ centre
    features, x_sizes = _standardised(np.vstack([sums, sums[_PAIRS[0]] * sums[_PAIRS[1]]]), weights)
    y, y_sizes = _standardised(values, weights)
    shared = np.r_[:common, len(rows) : len(features)]
    own = common + np.arange(outputs)[:, None] + [0, outputs]
    chosen = np.hstack([np.tile(shared, (outputs, 1)), own])

    # The features are nearly collinear, hence the ridge, and QR rather than the normal equations.
    ridge = np.broadcast_to(1e-5 * np.eye(chosen.shape[1]), (outputs, *2 * chosen.shape[1:]))
    q, r = np.linalg.qr(np.concatenate([features[chosen].transpose(0, 2, 1), ridge], axis=1))
    q = q[:, : len(weights)]
    projections = q.transpose(0, 2, 1) @ y[..., None]
    fitted, residuals = np.linalg.solve(r, projections)[..., 0], y - (q @ projections)[..., 0]
    leverages = (q * q).sum(axis=2) + weights**2 / (weights @ weights)
    left_out = ((residuals / (1 - leverages).clip(min=1e-3)) ** 2).sum(axis=1)
    fitted *= (left_out * _LEAST_GAIN < (y**2).sum(axis=1))[:, None] * y_sizes

    coefficients = np.zeros((outputs, len(features)))
    np.put_along_axis(coefficients, chosen, fitted / x_sizes[chosen, 0], axis=1)
    folded = np.vstack([rows[:_MULTIPLIED], coefficients[:, : len(rows)] @ rows])
    return Control(folded, folded @ centre, covariances, coefficients[:, len(rows) :])


def _rows(line: Line, root: float) -> Floats:
    """Sums for all outputs, then for each one its part within the region, and on the boundary."""
    contract, formulas = line.contract, line.formulas
    market, signs, slopes = contract.market, contract.indicator.signs, line.indicator_slopes
    edge = signs * np.exp(slopes * min(max(root, -8), 8))
    inside = _kernels.ndtr(contract.sign * (slopes - root))
    times = np.repeat(market.times, market.assets)
    common = [
        edge,
        edge * slopes,
        edge * times,
        edge * slopes**2,
        signs * np.exp(slopes**2 / 2) * inside,
    ]
    within, boundary = np.zeros((2, len(formulas.outputs), len(signs)))
    if contract.payoff is contract.indicator:
        within = line.tail_rows[1:] * inside
    if market.assets > 1:
        boundary = edge * contract.indicator.spot_powers[[asset for _, asset in formulas.outputs]]
    if formulas.noisy:
        # The gradient of each quadratic form, near enough.
        later = remaining((edge * line.mean_terms.indicator[:, 0]).reshape(-1, market.assets))
        if market.assets > 1:
            later = (
                (later * market.deviations) @ market.correlation / market.deviations.clip(min=1e-9)
            )
        gradients = np.cumsum(formulas.variance_steps * later, axis=1)
        boundary[formulas.noisy] = edge * gradients.reshape(len(gradients), -1)
    return np.vstack([common, within, boundary])


def _covariances(line: Line, rows: Floats) -> Floats:
    """Of rows @ (c / E c), in time linear in the dates.

    E c_k c_l / (E c_k E c_l) is exp(cov(y_k, y_l)) exp(-a_k a_l). The first factor depends on the
    earlier of the two dates alone, and the second has a series of products.
    """
    market, a = line.contract.market, line.indicator_slopes
    s, steepest = market.deviations, float(np.abs(a).max())
    order = next(r for r in range(2, 200) if steepest ** (2 * r) < 1e-17 * math.factorial(r))
    series = np.cumprod(
        np.vstack([np.ones_like(a), a / np.sqrt(np.arange(1, order))[:, None]]), axis=0
    )
    later = remaining((series.T[:, :, None] * rows.T[:, None]).reshape(len(s), market.assets, -1))
    growth = steps(np.exp(np.cumsum(market.correlation * s[:, :, None] * s[:, None], axis=0)))
    left, right = (x.reshape(len(a), order, len(rows)) for x in (later, growth @ later))
    alternating = (-1.0) ** np.arange(order)[:, None]
    moments = (left * alternating).reshape(-1, len(rows)).T @ right.reshape(-1, len(rows))
    return (moments - np.outer(rows.sum(axis=1), rows.sum(axis=1)))[_PAIRS][:, None]


def _standardised(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Rows centred, weighted and scaled to [-1, 1], and the scales."""
    centred = (rows - rows @ (weights**2 / (weights @ weights))[:, None]) * weights
    sizes = np.abs(centred).max(axis=1, keepdims=True)
    sizes[sizes < 1e-150] = 1  # such a row then counts for nothing, and no ratio overflows
    return centred / sizes, sizes
