"""The base of our measures: a Gaussian with a generating matrix of our choosing."""

import copy
from typing import Any

import numpy as np
from qmcpy import AbstractDiscreteDistribution, AbstractTrueMeasure, Gaussian
from qmcpy.util import DimensionError

from .. import _checks, _kernels
from .._checks import Floats

MAX_DIMENSION = 10_000  # the matrices are dense: 800 MB each at this size


def check_sampler(sampler: Any, name: str = "sampler") -> None:
    if not isinstance(sampler, AbstractDiscreteDistribution | AbstractTrueMeasure):
        wanted = "a qmcpy discrete distribution or true measure"
        _checks.refuse(name, sampler, wanted, "For d dimensions, pass OwenSobol(d).")


def check_dense(sampler: Any) -> int:
    """The dimension of a sampler that is to feed a dense matrix."""
    check_sampler(sampler)
    fix = "Path construction holds several d x d matrices."
    return _checks.count("the sampler's dimension", sampler.d, 1, MAX_DIMENSION, fix)


class LinearGaussian(Gaussian):
    """mean + matrix @ ndtri(u).

    qmcpy's constructors insist on one of their own decompositions, so this one stands in for them.
    """

    def __init__(
        self, sampler: Any, mean: Floats, covariance: Floats, matrix: Floats, decomp_type: str
    ) -> None:
        self.parameters: list[str] = [*self.parameters, "decomp_type"]
        self.domain = np.array([[0, 1]])
        self.range = np.array([[-np.inf, np.inf]])
        self._parse_sampler(sampler)
        self._parse_gaussian_params(mean, covariance, decomp_type, lazy_decomp=True)
        self.a = np.asfortranarray(matrix)

    def _transform(self, x: Floats) -> Floats:
        values = _kernels.blockwise(self._block, _checks.points("x", x, self.d), (self.d,))
        return np.moveaxis(values, 0, -1)

    def _block(self, u: Floats) -> Floats:
        """Points (n, d) to values (d, n), the layout in which sums over d are fastest."""
        values = _kernels.matmul(self.a, _kernels.ndtri(u).T)
        values += self.mu[:, None]
        return values

    def _weight(self, t: Floats) -> Floats:
        return np.reshape(self.mvn_scipy.pdf(t.reshape(-1, self.d)), t.shape[:-1])

    def _spawn(self, sampler: Any, dimension: int) -> "LinearGaussian":
        if dimension != self.d:
            raise DimensionError(
                f"dimensions must stay {self.d}, the length of this measure's directions, weights "
                f"or dates, got {dimension}. Make a new {type(self).__name__} instead."
            )
        twin = copy.copy(self)
        twin.parameters = list(self.parameters)
        twin._parse_sampler(sampler)
        return twin

    def _kappa(self, direction: Floats, level: float) -> float:
        """The u_1 above which direction @ value exceeds `level`, if it depends on u_1 alone."""
        z = (level - direction @ self.mu) / (direction @ self.a[:, 0])
        return float(_kernels.ndtr(np.array([z]))[0])
