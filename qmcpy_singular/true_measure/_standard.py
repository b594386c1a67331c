"""The two measures with nothing to set, for integrands that do their own transforming."""

from typing import Any

import numpy as np
from qmcpy import AbstractTrueMeasure, Uniform

from .. import _kernels, _qmcpy
from .._input import _checks
from .._input._checks import Floats


class UnitCube(_checks.Settled, Uniform):
    """qmcpy's, without its scaling and shifting, which cost more than a cheap integrand does."""

    _settled = frozenset({"lower_bound", "upper_bound", "a", "b"})

    def _transform(self, x: Floats) -> Floats:
        return np.array(x, dtype=np.float64)  # a copy, in case g writes to its argument

    def _spawn(self, sampler: Any, dimension: int) -> "UnitCube":
        return UnitCube(sampler)


class StandardNormal(AbstractTrueMeasure):
    """Independent standard normals, without the d x d matrices of qmcpy's `Gaussian`."""

    def __init__(self, sampler: Any) -> None:
        self.domain, self.range = np.array([[0, 1]]), np.array([[-np.inf, np.inf]])
        super().__init__()
        _qmcpy.attach_sampler(self, sampler)

    def _transform(self, x: Floats) -> Floats:
        return _kernels.ndtri(x)

    def _weight(self, t: Floats) -> Floats:
        return np.exp(-(t**2).sum(axis=-1) / 2 - self.d / 2 * np.log(2 * np.pi))

    def _spawn(self, sampler: Any, dimension: int) -> "StandardNormal":
        return StandardNormal(sampler)
