"""The paper's estimators: g and its indicator on price paths of shape (d, n)."""

import math
from collections.abc import Sequence

import numpy as np

from ... import _kernels
from ..._checks import Floats
from . import formulas
from .contract import Average, Contract


def estimators(contract: Contract, names: Sequence[str], paths: Floats) -> tuple[Floats, Floats]:
    """g of shape (len(names), n), and each path's indicator, which is NaN if the path is."""
    wanted = set(names)
    with_shocks = bool(wanted & formulas.NEED_SHOCKS)
    total, timed, shocked = _sums(contract, contract.mean, paths, with_shocks)
    level = total
    if contract.indicator is not contract.mean:
        level = _sums(contract, contract.indicator, paths, False)[0]
    exercised = np.sign(contract.sign * (level - contract.gap)).clip(min=0)
    if contract.digital:
        return np.full((1, len(total)), contract.discount), exercised
    flux = np.nan
    if "gamma" in wanted:
        first_shock = np.log(paths[0]) - _median_logs(contract)[0]
        flux = formulas.path_flux(contract, total, first_shock, total * first_shock)
    moments = formulas.Moments(1.0, total, timed, shocked, flux)
    return formulas.vanilla(contract, names, moments), exercised


def _median_logs(contract: Contract) -> Floats:
    return math.log(contract.market.spot) + contract.market.omega * contract.times


def _sums(
    contract: Contract, average: Average, paths: Floats, with_shocks: bool
) -> tuple[Floats, Floats, Floats | float]:
    """The moments `total`, `timed` and `shocked` of each path."""
    weights, medians = average.weights, _median_logs(contract)
    if average.geometric:
        shock = _kernels.matmul(weights[None], np.log(paths))[0] - weights @ medians
        total = np.exp(average.offsets + shock)
        return total, total * average.times, total * shock
    rows = np.array([weights, weights * average.times, weights * medians])
    total, timed, drifted = _kernels.matmul(rows, paths)
    if not with_shocks:
        return total, timed, np.nan
    weighted_logs = np.log(paths)
    weighted_logs *= paths
    return total, timed, _kernels.matmul(weights[None], weighted_logs)[0] - drifted
