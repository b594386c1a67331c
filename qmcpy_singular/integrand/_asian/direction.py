"""The one normal z that preintegration integrates out.

Write y = a z + x, with x independent of z. The best z is the one along which the indicator's sum
varies most. With signs of both kinds the sum may then cross a strike more than once, which a small
bend of the direction usually prevents.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._input._checks import Floats
from ...true_measure._generators import Generator, unit_direction
from .contract import Contract
from .shocks import Correlated

_LEAST_ALIGNMENT = 0.5  # a direction that is bent further smooths too little to be worth it
_MARGIN = 0.05  # the least correlation of a bent direction with each asset, in its weight's sign


class Direction(NamedTuple):
    unit: Floats | None  # in the base generator's normals; None if nothing is random
    slopes: Floats  # a
    crosses_once: bool  # at most, and upwards, whatever x is


def choose(contract: Contract, base: Generator) -> Direction:
    indicator, market = contract.indicator, contract.market
    weights = contract.plane
    if weights is None:
        logs = indicator.offsets + indicator.variances(market) / 2
        weights = indicator.exposures(indicator.signs * np.exp(logs - logs.max()))
    unit = unit_direction(base, weights)
    # If the terms' noises cancel to first order, the strongest normal is the best there is.
    if unit is None or np.linalg.norm(base.transposed(weights)) < 1e-9 * np.abs(weights) @ np.sqrt(
        market.variances.ravel()
    ):
        random = indicator.variances(market)[indicator.signs != 0].any()
        if not random:
            return Direction(None, np.zeros(base.columns), True)
        unit = unit_direction(base, np.abs(weights) * (np.abs(weights) == np.abs(weights).max()))
        if unit is None:
            unit = np.eye(1, base.columns)[0]
    natural = _along(contract, base, unit)
    if natural.crosses_once or not isinstance(base, Correlated):
        return natural
    bent = _bend(contract, base, unit)
    if bent is None or bent @ unit < _LEAST_ALIGNMENT:
        return natural
    candidate = _along(contract, base, bent)
    return candidate if candidate.crosses_once else natural


def _along(contract: Contract, base: Generator, unit: Floats) -> Direction:
    """By Descartes' rule of signs, there is one crossing if every positive term is at least as
    steep as every negative one. The constant is a term of slope 0."""
    a = base(unit[:, None])[:, 0]
    signs, slopes = contract.indicator.signs, contract.indicator.project(a)
    least, most = slopes[signs > 0].min(initial=np.inf), slopes[signs < 0].max(initial=-np.inf)
    gaps = contract.gaps[contract.decided == 0]
    once = least >= most and (least >= 0 or (gaps <= 0).all()) and (most <= 0 or (gaps >= 0).all())
    return Direction(unit, a, bool(once) or not len(gaps))


def _bend(contract: Contract, base: Correlated, unit: Floats) -> Floats | None:
    """The nearest direction in which each asset moves with the sign of its weight (Choi, 2018).

    It keeps the leading profile in time, and solves for the mix of factors as a least-distance
    problem (Lawson and Hanson, 1974).
    """
    assets = contract.market.assets
    signs = np.sign(contract.indicator.signs.reshape(-1, assets).sum(axis=0))
    profiles, _, mixes = np.linalg.svd(unit.reshape(-1, assets), full_matrices=False)
    profile, mix = profiles[:, 0], mixes[0]
    bounds = (signs[:, None] * base.factor)[signs != 0]
    if not len(bounds):
        return None
    # The profile must raise a motion of one factor on the whole, whichever sign the SVD gave it.
    if base.rise(profile) < 0:
        profile, mix = -profile, -mix
    system = np.vstack([bounds.T, _MARGIN - bounds @ mix])
    target = np.eye(assets + 1)[-1]
    residual = system @ optimize.nnls(system, target)[0] - target
    if np.linalg.norm(residual) < 1e-6:  # as under a correlation of -1 between two long assets
        return None
    bent = np.outer(profile, mix - residual[:-1] / residual[-1]).ravel()
    return bent / np.linalg.norm(bent)
