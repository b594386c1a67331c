"""One typed view of any qmcpy integrand. The criterion, diagnostics and wrappers see only this."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qmcpy import AbstractIntegrand, AbstractStoppingCriterion
from qmcpy.util import DimensionError, ParameterError

from .. import _checks, _qmcpy
from .._checks import Flags, Floats
from ..true_measure._chart import Chart
from ..true_measure._standard import UnitCube
from . import _meter
from ._calls import Guarded, as_real
from ._extension import Scheme
from ._settings import settings_of
from ._traits import Traits

Factor = Callable[[Floats, Flags | None], Floats]  # points (n, d), wanted outputs: (*shape, n)


class Split(NamedTuple):
    """An integrand as factor(t) 1{level(t) >= 0}, at points t of its measure."""

    factor: Factor
    level: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class View:
    """What an integrand gives, is made of, declares, and is known by.

    Points are rows, and the outputs are flattened, so values have shape (outputs, n).
    """

    integrand: Any
    traits: Traits
    function: Factor | None  # the whole product at the measure's points; None if only `f` gives it
    split: Split | None = None
    # Looks at the user's functions, at no more than so many points, and says how they are read.
    examine: Callable[[int], str] | None = None
    extension: Callable[[], Scheme] | None = None  # a way of its own to the paper's g_eps
    original: "View | None" = None  # the integrand that this one is a change of variables of

    @property
    def d(self) -> int:
        return self.integrand.d

    @property
    def shape(self) -> tuple[int, ...]:
        return self.integrand.d_indv

    @property
    def combined_shape(self) -> tuple[int, ...]:
        return self.integrand.d_comb

    @property
    def outputs(self) -> int:
        return math.prod(self.shape)

    @property
    def sampler(self) -> Any:
        return self.integrand.discrete_distrib

    @functools.cached_property
    def chart(self) -> Chart:
        return Chart(self.integrand.true_measure)

    def names(self, shape: tuple[int, ...]) -> tuple[str, ...]:
        """A label for each output of `shape`, which is the sampled or the combined one."""
        indices = np.ndindex(shape)
        return self.traits.names or tuple(str(list(i)) if i else "integral" for i in indices)

    def settings(self) -> dict[str, Any]:
        """The problem's settings as they are now, each a string or a few numbers."""
        return settings_of((self.original or self).integrand)

    def estimator(self, allowance: int = 2**10) -> str:
        """What decides the values, beyond the settings. Sums under two labels must not be mixed."""
        reading = self.examine(allowance) if self.examine else ""
        return ", ".join(filter(None, (self.traits.estimator, reading, self.chart.construction)))

    def values(self, u: Floats, wanted: Flags | None = None) -> Floats:
        """The integrand at points of the cube."""
        if self.function is None:
            return self._through_f(u, wanted)
        return self.weighted(self.function, *self.chart.weighted_points(u), wanted)

    def factor(self, u: Floats) -> Floats:
        """The same without the indicator. An integrand that does not split is all factor."""
        if self.split is None:
            return self.values(u)
        return self.weighted(self.split.factor, *self.chart.weighted_points(u), None)

    def level(self, u: Floats) -> Floats:
        """Numbers that are at least 0 exactly in the set, and NaN where h is."""
        if self.split is None:
            return np.ones(len(u))
        return self.level_at(*self.chart.weighted_points(u))

    def level_at(self, t: Floats, weights: Floats | None) -> Floats:
        """The level at the measure's points. Where it has no mass is outside the set."""
        if self.split is None:
            return np.ones(len(t))
        if weights is None or weights.all():
            return self.split.level(t)
        levels = np.full(len(t), -1.0)
        levels[weights != 0] = self.split.level(t[weights != 0])
        return levels

    def weighted(
        self, function: Factor, t: Floats, weights: Floats | None, wanted: Flags | None
    ) -> Floats:
        """`function` times the weights. It is not called where the measure has no mass."""
        flags = None if wanted is None else wanted.reshape(self.shape)
        if weights is None:
            return function(t, flags).reshape(self.outputs, len(t))
        values, kept = np.zeros((self.outputs, len(t))), weights != 0
        values[:, kept] = function(t[kept], flags).reshape(self.outputs, -1) * weights[kept]
        return values

    def _through_f(self, u: Floats, wanted: Flags | None) -> Floats:
        flags = np.ones(self.shape, dtype=bool) if wanted is None else wanted.reshape(self.shape)
        rows = np.tile(u, (2, 1)) if len(u) == 1 else u.copy()  # SciPy drops an axis of length 1
        _meter.count(_meter.G_VALUES, len(rows))
        try:
            with _meter.muted():
                values = self.integrand.f(rows, compute_flags=flags.copy())
        except AssertionError as error:
            if "y.shape" not in str(error):
                raise
            raise DimensionError(
                f"the integrand's g must map points (n, d) to dimension_indv + (n,): {error}."
            ) from error
        return as_real("f", values).astype(np.float64).reshape(-1, len(rows))[:, : len(u)]


class OwnIntegrand(_checks.Settled, AbstractIntegrand):
    """The base of this package's integrands, each of which makes its own view."""

    _settled = frozenset({"sampler", "true_measure", "discrete_distrib", "d", "d_indv", "d_comb"})

    def _make_view(self) -> View:
        raise NotImplementedError

    def _inherits(self, owner: type, *methods: str) -> bool:
        """Whether these are still `owner`'s, not replaced by a subclass or an assignment."""
        return all(
            getattr(type(self), name) is getattr(owner, name) and name not in vars(self)
            for name in methods
        )

    def spawn(self, levels: ArrayLike) -> list[Any]:
        """Independent copies, one for each entry of `levels`."""
        if isinstance(asker := _qmcpy.caller(1), AbstractStoppingCriterion):
            raise ParameterError(
                f"the integrand of {type(asker).__name__} must be multilevel, with a coarse and a "
                f"fine value at each level, and {type(self).__name__} is not. Use CubQMCSingular."
            )
        with _qmcpy.keeping_matrices(self.discrete_distrib):
            return self._children(levels)

    def _children(self, levels: ArrayLike) -> list[Any]:
        return super().spawn(levels)


class Wrapper(OwnIntegrand):
    """An integrand on the unit cube with the outputs of another."""

    _settled = OwnIntegrand._settled | {"integrand"}

    def __init__(self, inner: View) -> None:
        self.integrand, self._inner = inner.integrand, inner
        self.sampler = self.true_measure = UnitCube(inner.sampler)
        super().__init__(inner.shape, inner.combined_shape, parallel=False)

    def bound_fun(self, bound_low: Floats, bound_high: Floats) -> tuple[Floats, Floats]:
        return self.integrand.bound_fun(bound_low, bound_high)

    def dependency(self, comb_flags: Flags) -> Flags:
        return self.integrand.dependency(comb_flags)


def view_of(integrand: Any) -> View:
    if isinstance(integrand, OwnIntegrand):
        return integrand._make_view()
    if not isinstance(integrand, AbstractIntegrand):
        fix = "To integrate a function g, pass SingularIntegrand(OwenSobol(d), g)."
        _checks.refuse("integrand", integrand, "a qmcpy integrand", fix)
    function = _qmcpy.plain_function(integrand)
    guarded = function and Guarded(_meter.G_VALUES, function, integrand.d_indv)
    declared = getattr(integrand, "regularity", None)
    inner = getattr(integrand, "integrand", None)  # as in qmcpy's SensitivityIndices
    traits = Traits(
        growth=declared and declared.growth,
        irregular_dimension=declared and declared.irregular_dimension,
        skips_outputs=guarded.may_skip_outputs if guarded else True,
    )
    examine = view_of(inner).estimator if isinstance(inner, AbstractIntegrand) else None
    return View(integrand, traits, guarded, examine=examine)


def in_set(
    factor: Factor, t: Floats, levels: Floats, shape: tuple[int, ...], wanted: Flags | None
) -> Floats:
    """`factor` at the points whose level is at least 0, NaN where the level is, and else 0."""
    values = np.zeros((*shape, len(t)))
    inside = np.flatnonzero(levels >= 0)
    if len(inside):
        values[..., inside] = factor(t.take(inside, axis=0), wanted)
    if (undefined := np.isnan(levels)).any():
        values[..., undefined] = np.nan
    return values


def require_finite(u: Floats, values: Floats, fix: str) -> None:
    """Report the first of `values` (outputs, n) that is not finite, also in `error.point`."""
    finite = np.isfinite(values)
    if finite.all():
        return
    output, i = np.argwhere(~finite)[0]
    which = f" in output {output}" if len(values) > 1 else ""
    error = ParameterError(
        f"integrand gives {values[output, i]}{which} at u = {u[i].tolist()}. {fix}"
    )
    error.point = u[i].copy()
    raise error
