"""The base of our measures: a Gaussian with a generating matrix of our choosing."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from qmcpy import (
    AbstractDiscreteDistribution,
    AbstractTrueMeasure,
    Gaussian,
    GeometricBrownianMotion,
)
from qmcpy.util import DimensionError, ParameterError
from scipy import stats

from .. import _kernels, _qmcpy
from .._input import _checks
from .._input._checks import Floats
from ._generators import Dense, Generator

_LOG_RANGE = 700  # of a float


def check_sampler(sampler: Any, name: str = "sampler") -> None:
    if not isinstance(sampler, AbstractDiscreteDistribution | AbstractTrueMeasure):
        wanted = "a qmcpy discrete distribution or true measure"
        _checks.refuse(name, sampler, wanted, "For d dimensions, pass OwenSobol(d).")


def check_support(target: Any, proposal: Any) -> None:
    """qmcpy's geometric motion claims the whole line, so its own check lets this pass."""
    positive = isinstance(proposal, GeometricBrownianMotion)
    if (
        positive
        and isinstance(target, Gaussian)
        and not isinstance(target, GeometricBrownianMotion)
    ):
        raise ParameterError(
            f"the sampler of a {type(target).__name__} must reach the whole line, but the range of "
            f"a {type(proposal).__name__} is the positive numbers. Sample from a Gaussian instead."
        )


class LinearGaussian(_checks.Settled, Gaussian):
    """mu + A ndtri(u).

    qmcpy's constructors insist on one of their own dense decompositions, so this one stands in for
    them. The d x d matrices `a` and `covariance` are formed only on request.
    """

    _settled = frozenset({"d", "discrete_distrib", "transform", "decomp_type", "mu"})
    _not_kept = frozenset({"sampler", "mean", "covariance", "sigma", "variance"})
    _exponential = False  # whether the points are the exponentials of the Gaussian's

    def __init__(self, sampler: Any, mean: Floats, generator: Generator, decomp_type: str) -> None:
        check_support(self, sampler)
        self.parameters: list[str] = [*self.parameters, "decomp_type"]
        self.domain = np.array([[0, 1]])
        _qmcpy.attach_sampler(self, sampler)
        self.mu, self._generator, self.decomp_type = mean, generator, decomp_type.upper()

    @property
    def range(self) -> Floats:
        return np.array([[-np.inf, np.inf]])

    @property
    def a(self) -> Floats:
        return self._generator.matrix()

    @a.setter
    def a(self, matrix: Floats) -> None:
        matrix = _checks.array("a", matrix)
        noise = 1e-8 * np.abs(self.sigma).max()
        if matrix.shape != self.sigma.shape or np.abs(matrix @ matrix.T - self.sigma).max() > noise:
            _checks.refuse("a", matrix, "a square matrix for which a @ a.T is the covariance")
        self._generator = Dense(matrix)

    @functools.cached_property
    def sigma(self) -> Floats:
        return self.a @ self.a.T

    @functools.cached_property
    def mvn_scipy(self) -> Any:
        return stats.multivariate_normal(self.mu, self.sigma, allow_singular=True)

    def _moment(self, values: Floats) -> Any:
        """As qmcpy gives one: read-only, and a float in one dimension."""
        return float(values[0]) if self.d == 1 else np.broadcast_to(values, values.shape)

    @property
    def mean(self) -> Any:
        return self._moment(self.mu)

    @property
    def variance(self) -> Any:
        return self._moment(np.diag(self.sigma))

    @property
    def standard_deviation(self) -> Any:
        return self._moment(np.sqrt(np.diag(self.sigma)))

    @property
    def covariance(self) -> Floats:
        return np.broadcast_to(self.sigma, self.sigma.shape)

    def _transform(self, x: Floats) -> Floats:
        values = _kernels.blockwise(self._block, _checks.points("x", x, self.d), (self.d,))
        return np.moveaxis(values, 0, -1)

    def _block(self, u: Floats) -> Floats:
        """Points (n, d) to values (d, n), the layout in which sums over d are fastest."""
        values = self._generator(_kernels.ndtri(u).T)
        if self._exponential:
            return _kernels.exponentials(values, self.mu)
        values += self.mu[:, None]
        return values

    def _normal_log_density(self, x: Floats) -> Floats:
        return np.reshape(self.mvn_scipy.logpdf(x), len(x))

    def _log_weight(self, t: Floats) -> Floats:
        """The logarithm of the density at points (n, d)."""
        if self._exponential:
            return log_density_of_exp(self._normal_log_density, t)
        return self._normal_log_density(t)

    def _weight(self, t: Floats) -> Any:
        logs = self._log_weight(t.reshape(-1, self.d)).reshape(t.shape[:-1])
        # A long path's density is beyond a float, though qmcpy only wants the ratio of two.
        if (np.abs(logs[np.isfinite(logs)]) > _LOG_RANGE).any():
            return np.exp(logs.astype(np.longdouble))
        return np.exp(logs)

    def spawn(self, s: int = 1, dimensions: Any = None) -> list[Any]:
        """`s` copies on independent samplers, of this dimension or of `dimensions`."""
        with _qmcpy.keeping_matrices(self.discrete_distrib):
            return super().spawn(s, dimensions)

    def _spawn(self, sampler: Any, dimension: int) -> LinearGaussian:
        if dimension != self.d:
            raise DimensionError(
                f"dimensions must stay {self.d}, the length of this measure's directions, weights "
                f"or dates, got {dimension}. Make a new {type(self).__name__} instead."
            )
        twin = copy.copy(self)
        twin.parameters = list(self.parameters)
        del twin.transform, twin.discrete_distrib
        _qmcpy.attach_sampler(twin, sampler)
        return twin

    def _kappa(self, direction: Floats, level: float) -> float:
        """The u_1 above which direction @ value exceeds `level`, on the Gaussian's own scale.

        Under importance sampling it is the other measure that turns u into points.
        """
        source = self.transform
        direct = isinstance(source, LinearGaussian) and source.transform is source
        if direct and source._exponential == self._exponential:
            slopes = source._generator.transposed(direction)
            if np.linalg.norm(slopes[1:]) < 1e-7 * slopes[0]:
                z = (level - direction @ source.mu) / slopes[0]
                return float(_kernels.ndtr(np.array([z]))[0])
        raise ParameterError(
            f"threshold needs points in which the level depends on u_1 alone, but these come from "
            f"the sampler, a {type(source).__name__}, in which it does not. Importance-sample from "
            f"a {type(self).__name__} with the same weights or first direction."
        )


def log_density_of_exp(normal_log_density: Callable[[Floats], Floats], t: Floats) -> Floats:
    """The log-density of exp(x) at points (n, d), from that of x."""
    positive = (t > 0).all(axis=-1)
    result = np.full(len(t), -np.inf)
    if positive.any():
        logs = np.log(t[positive])
        result[positive] = normal_log_density(logs) - logs.sum(axis=-1)
    return result
