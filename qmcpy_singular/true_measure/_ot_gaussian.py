"""A Gaussian measure that lines chosen directions up with the first coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy.util import DimensionError

from .._input import _checks, _labels
from .._input._checks import Floats
from .._input._containers import counts
from ._generators import Dense
from ._linear import LinearGaussian, check_sampler
from ._matrices import ot_matrix

_MAX_DIMENSION = 10_000  # the matrices are dense: 800 MB each at this size


class OTGaussian(LinearGaussian):
    """A Gaussian in which `directions[k] @ x` depends on the first k + 1 coordinates alone.

    A jump across `directions[0] @ x = level` is then parallel to the axes of the unit cube, where
    it slows quasi-Monte Carlo least. The generating matrix is `.a`, as in qmcpy.

    Args:
        sampler: A discrete distribution, or a true measure to importance-sample from.
        directions: One vector of length d, or several linearly independent ones as rows.
        mean: A number, or a vector of length d.
        covariance: A number, a vector of variances, or a positive semidefinite matrix.

    Examples:
        >>> from qmcpy_singular import OwenSobol
        >>> measure = OTGaussian(OwenSobol(3, seed=7), [1, 1, 1])
        >>> u, x = measure.discrete_distrib(64), measure(64)
        >>> np.array_equal(x.sum(axis=1) > 0.5, u[:, 0] > measure.threshold(0.5))
        True
    """

    _settled = LinearGaussian._settled | {"directions"}

    @_checks.spelling
    def __init__(
        self, sampler: Any, directions: ArrayLike, *, mean: ArrayLike = 0, covariance: ArrayLike = 1
    ) -> None:
        check_sampler(sampler)
        fix = "A general covariance needs several d x d matrices."
        d = _checks.count("the sampler's dimension", sampler.d, 1, _MAX_DIMENSION, fix)
        self.parameters = ["directions", "mean", "covariance"]
        directions, mean, covariance = _aligned(directions, mean, covariance)
        self.directions = np.atleast_2d(_checks.array("directions", directions))
        if self.directions.shape[1:] != (d,) or not self.directions.size:
            raise DimensionError(
                f"directions must have shape ({d},) or (k, {d}) to match the sampler, got "
                f"{np.shape(directions)}."
            )
        mu = _checks.array("mean", mean)
        mu = _checks.vector("mean", mu, d) if mu.ndim else np.full(d, mu)
        sigma = _check_covariance(covariance, d)
        self.__dict__["sigma"] = sigma  # as given, rather than formed from the matrix
        super().__init__(sampler, mu, Dense(ot_matrix(sigma, self.directions)), "OT")

    def threshold(self, level: float) -> float:
        """The paper's kappa: `directions[0] @ x > level` exactly when u_1 > kappa."""
        return self._kappa(self.directions[0], _checks.real("level", level))


def _aligned(*given: Any) -> tuple[Any, Any, Any]:
    """The three with their coordinates in one order: that of the first which is labelled."""
    directions, mean, covariance = map(_labels.plain, given)
    framed = _labels.is_frame(directions)
    if framed:
        order = "with a row for each direction and the most important first"
        _checks.warn_if_axes_named("directions", given[0], order)
        if len(directions) > 1 and not counts(directions.labels):
            reason = "those of its rows have no use"
            _checks.warn_by_position("directions", directions.labels, reason, order)
    labelled = {
        "mean": _labels.keys(mean),
        "covariance": _labels.square_keys(covariance),
        "directions": list(directions.columns) if framed else _labels.keys(directions),
    }
    # A number is the same in any order, so it has no say in which that is.
    shaped = zip(labelled.items(), (mean, covariance, directions), strict=True)
    axis = _labels.Axis({name: keys for (name, keys), x in shaped if np.iterable(x)} or labelled)
    square = axis.aligned_square if _labels.is_frame(covariance) else axis.aligned
    if isinstance(directions, list | tuple):
        directions = [axis.aligned("directions", row) for row in directions]
    return (
        (axis.aligned_columns if framed else axis.aligned)("directions", directions),
        axis.aligned("mean", mean),
        square("covariance", covariance),
    )


def _check_covariance(covariance: ArrayLike, d: int) -> Floats:
    sigma = _checks.array("covariance", covariance)
    if sigma.shape not in ((), (d,), (d, d)):
        raise DimensionError(
            f"covariance must be a number or have shape ({d},) or ({d}, {d}) to match the "
            f"sampler, got {sigma.shape}."
        )
    if sigma.ndim < 2:
        sigma = np.diag(np.broadcast_to(sigma, d))
    noise = _checks.SINGLE_PRECISION * np.abs(sigma).max()
    if np.abs(sigma - sigma.T).max() > noise:
        _checks.refuse("covariance", covariance, "symmetric", "For a factor A, pass A @ A.T.")
    least = np.linalg.eigvalsh(sigma)[0]
    if least < -noise or np.diag(sigma).min() < 0 or not sigma.any():
        fix = f"Its least eigenvalue is {least:.3g}."
        _checks.refuse("covariance", covariance, "positive semidefinite and not zero", fix)
    return (sigma + sigma.T) / 2
