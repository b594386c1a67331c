"""Brownian motion and its exponential at any dates, under any path construction."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy import BrownianMotion, GeometricBrownianMotion

from .. import _checks
from .._checks import Floats
from ._linear import LinearGaussian
from ._matrices import brownian_matrix


def check_times(monitoring_times: ArrayLike | None, t_final: float, d: int) -> Floats:
    if monitoring_times is None:
        return np.linspace(t_final / d, t_final, d)
    times = _checks.vector("monitoring_times", monitoring_times, d)
    if (np.diff(times) <= 0).any():
        _checks.refuse("monitoring_times", times, "increasing", "Sort them and drop repeats.")
    if times[0] <= 0 or times[-1] > t_final * (1 + 1e-12):  # a sum of steps may overshoot
        fix = "They count from today, in the unit of t_final."
        _checks.refuse("monitoring_times", times, f"in (0, t_final] = (0, {t_final}]", fix)
    return times


class BrownianPaths(LinearGaussian, BrownianMotion):
    """initial_value + drift t + sqrt(diffusion) W(t), from checked arguments."""

    def __init__(
        self,
        sampler: Any,
        times: Floats,
        initial_value: float,
        drift: float,
        diffusion: float,
        decomp_type: str,
        weights: Floats,
    ) -> None:
        self.parameters = ["time_vec", "initial_value", "drift", "diffusion"]
        self.time_vec = times
        self.initial_value, self.drift, self.diffusion = initial_value, drift, diffusion
        covariance = diffusion * np.minimum.outer(times, times)
        matrix = np.sqrt(diffusion) * brownian_matrix(times, decomp_type, weights)
        super().__init__(sampler, self._mean_path(), covariance, matrix, decomp_type)

    def _mean_path(self) -> Floats:
        return self.initial_value + self.drift * self.time_vec


class GeometricPaths(BrownianPaths, GeometricBrownianMotion):
    """initial_value exp((drift - diffusion / 2) t + sqrt(diffusion) W(t)).

    `mean`, `covariance` and `a` describe the logarithm.
    """

    # The inherited mean_gbm and covariance_gbm fill these at first use.
    _mean_gbm_cache = _covariance_gbm_cache = _log_mvn_scipy_cache = None

    def _mean_path(self) -> Floats:
        return np.log(self.initial_value) + (self.drift - self.diffusion / 2) * self.time_vec

    def _block(self, u: Floats) -> Floats:
        logs = super()._block(u)
        return np.exp(logs, out=logs)

    def _weight(self, t: Floats) -> Floats:
        positive = (t > 0).all(axis=-1)
        logs = np.log(t[positive])
        density = np.zeros(t.shape[:-1])
        density[positive] = np.exp(self.mvn_scipy.logpdf(logs) - logs.sum(axis=-1))
        return density
