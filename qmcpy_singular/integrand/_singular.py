"""The integrand g(t) 1{h(t) >= 0}."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy import AbstractIntegrand, AbstractTrueMeasure
from qmcpy.util import DimensionError

from .. import _checks
from .._checks import Flags, Floats
from ..regularity import Regularity, _declared
from ..true_measure._linear import check_sampler
from ..true_measure._standard import UnitCube
from ._growth import regularity_of
from ._protocol import Traits, takes_flags


class SingularIntegrand(AbstractIntegrand):
    """g(t) 1{h(t) >= 0}, where g is smooth but may blow up at the boundary.

    Args:
        measure: A true measure, or a discrete distribution for the unit cube.
        g: Maps points of shape (n, d) to values of shape `dimension_indv` + (n,). It is called
            only with points of the set, so what it does elsewhere does not matter. If it has a
            `compute_flags` argument, it may skip the outputs that are False there.
        h: Maps points of shape (n, d) to n numbers, or to n booleans that mark the set itself.
            With None the set is everything, and g must not jump.
        growth: The greatest A_i, or one a coordinate; see `Regularity`. By default it is
            estimated when first needed.
        irregular_dimension: d_u; see `Regularity`. By default d, or 0 without `h`.
        dimension_indv: The shape of g's value at one point.

    Examples:
        >>> from qmcpy_singular import CubQMCSingular, OwenSobol
        >>> f = SingularIntegrand(
        ...     OwenSobol(2, seed=7), lambda u: u[..., 0] ** -0.4, lambda u: 1 - u.sum(axis=-1)
        ... )
        >>> round(f.regularity.rate, 2)
        0.4
        >>> solution, data = CubQMCSingular(f, abs_tol=5e-3).integrate()
        >>> print(abs(solution - (1 / 0.6 - 1 / 1.6)) < 5e-3)
        True
    """

    @_checks.spelling
    def __init__(
        self,
        measure: Any,
        g: Callable[..., ArrayLike],
        h: Callable[[Floats], ArrayLike] | None = None,
        *,
        growth: ArrayLike | None = None,
        irregular_dimension: int | None = None,
        dimension_indv: int | tuple[int, ...] = (),
    ) -> None:
        check_sampler(measure, "measure")
        self.sampler = measure
        self.true_measure = (
            measure if isinstance(measure, AbstractTrueMeasure) else UnitCube(measure)
        )
        self._factor = _checks.function("g", g)
        self._level = None if h is None else _checks.function("h", h)
        if irregular_dimension is None and h is None:
            irregular_dimension = 0
        declared = _declared(measure.d, 0 if growth is None else growth, irregular_dimension)
        self._growth = None if growth is None else declared.growth
        self._irregular_dimension = declared.irregular_dimension
        self._traits = Traits(skips_outputs=takes_flags(g))
        sizes = dimension_indv if isinstance(dimension_indv, tuple | list) else (dimension_indv,)
        shape = tuple(_checks.count("dimension_indv", size, 1) for size in sizes)
        super().__init__(shape, shape, parallel=False)

    @functools.cached_property
    def regularity(self) -> Regularity:
        """The declared `Regularity`, with an estimated growth if none was declared."""
        return regularity_of(self)

    def g(self, t: Floats, compute_flags: Flags | None = None) -> Floats:
        """The whole product, at points `t` of shape (..., d) of the true measure."""
        t = _checks.points("t", t, self.d)
        rows = t.reshape(-1, self.d)
        if self._level is None:
            return self._smooth(rows, compute_flags).reshape(self.d_indv + t.shape[:-1])
        indicator = self._indicator(rows)
        values = np.broadcast_to(indicator, self.d_indv + indicator.shape).copy()
        inside = np.flatnonzero(indicator == 1)
        if len(inside):
            values[..., inside] = self._smooth(rows.take(inside, axis=0), compute_flags)
        return values.reshape(self.d_indv + t.shape[:-1])

    def _smooth(self, t: Floats, compute_flags: Flags | None = None) -> Floats:
        """g without the indicator, at points of shape (n, d)."""
        factor = self._factor
        if self._traits.skips_outputs:
            flags = np.ones(self.d_indv, dtype=bool) if compute_flags is None else compute_flags
            factor = functools.partial(factor, compute_flags=flags)
        return _call("g", factor, t, self.d_indv).astype(np.float64, copy=False)

    def _indicator(self, t: Floats) -> Floats:
        """1 or 0 at points of shape (n, d), and NaN where h is."""
        if self._level is None:
            return np.ones(len(t))
        level = _call("h", self._level, t, ())
        if level.dtype == bool:
            return level.astype(np.float64)
        return np.where(np.isnan(level), np.nan, level >= 0)

    def _levels_on_cube(self, u: Floats) -> Floats:
        """h at points (n, d) of the cube. It tells apart sets too small for f to show."""
        if self._level is None:
            return np.empty(0)
        return _call("h", self._level, self._from_cube(u), ()).astype(np.float64)

    def _without_indicator(self) -> "SingularIntegrand":
        """A twin whose `f` is g alone on the cube, with any importance-sampling weights."""
        twin = copy.copy(self)
        twin.g = self._smooth  # type: ignore[method-assign]
        return twin

    def _from_cube(self, u: Floats) -> Floats:
        return self.true_measure.transform._jacobian_transform_r(u, return_weights=False)

    def _spawn(self, level: int, sampler: Any) -> "SingularIntegrand":
        return SingularIntegrand(
            sampler,
            self._factor,
            self._level,
            growth=self._growth,
            irregular_dimension=self._irregular_dimension,
            dimension_indv=self.d_indv,
        )


def _call(name: str, function: Callable[..., Any], t: Floats, shape: tuple[int, ...]) -> Any:
    """The user's function at `t`, as real values of `shape` + (n,)."""
    result = function(t)
    values = np.asarray(result)
    if values.dtype.kind not in "biuf":
        _checks.refuse(f"the value of {name}", result, "an array of real numbers")
    # A bare number is a constant function, unless it is a sum that forgot its axis.
    if not shape and not values.ndim and all(function(p) == values for p in (t[:1], t[-1:])):
        return np.full(len(t), values)
    if values.shape != (*shape, len(t)):
        outputs = " Several outputs come first, and need dimension_indv=." * (name == "g")
        raise DimensionError(
            f"{name} must map points of shape {t.shape} to shape {(*shape, len(t))}, got "
            f"{values.shape}. Take coordinates with t[..., j] and sum with axis=-1.{outputs}"
        )
    return values
