"""The tolerances, and how the outputs that are sampled combine into those that must meet them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import DimensionError, ParameterError

from .._input import _checks
from .._input._checks import Flags, Floats
from .._problem._outputs import by_output
from .._problem._view import View

_ERROR_FUNS: dict[str, Callable[..., Any]] = {"EITHER": np.maximum, "BOTH": np.minimum}


class Tolerance:
    """abs_tol, rel_tol and error_fun, for an integrand's combined outputs."""

    def __init__(self, view: View, abs_tol: Any, rel_tol: Any, error_fun: Any) -> None:
        shape = view.combined_shape
        abs_tol, rel_tol = by_output("abs_tol", abs_tol, view), by_output("rel_tol", rel_tol, view)
        self._absolute = _check_tolerance("abs_tol", abs_tol, shape)
        self._relative = _check_tolerance("rel_tol", rel_tol, shape)
        self.abs_tol = self._absolute if np.ndim(abs_tol) else float(abs_tol)
        if isinstance(abs_tol, _checks.Default):
            self.abs_tol = abs_tol
        self.rel_tol = self._relative if np.ndim(rel_tol) else float(rel_tol)
        named = not callable(error_fun)
        self.error_fun: Any = (
            _checks.choice("error_fun", error_fun, tuple(_ERROR_FUNS)) if named else error_fun
        )
        if named and not (self._at(np.ones(shape)) > 0).all():
            raise ParameterError(
                f"abs_tol={_checks.show(abs_tol)} and rel_tol={_checks.show(rel_tol)} allow no "
                f"error at all under error_fun={self.error_fun!r}. Make them greater than 0."
            )

    def _at(self, value: Floats) -> Floats:
        if callable(self.error_fun):
            return self.error_fun(value, self._absolute, self._relative)
        return _ERROR_FUNS[self.error_fun](self._absolute, np.abs(value) * self._relative)

    def overruled(self, solution: Floats) -> bool:
        """Whether a `rel_tol` that was chosen had no say, because of an `abs_tol` that was not."""
        looser = (self._relative > 0) & (np.abs(solution) * self._relative < self._absolute)
        default = isinstance(self.abs_tol, _checks.Default)
        return default and self.error_fun == "EITHER" and bool(looser.any())

    def within(self, low: Floats, high: Floats) -> Floats:
        """The error allowed wherever in [low, high] the true value lies."""
        return np.minimum(
            np.minimum(self._at(low), self._at(high)), self._at(np.clip(0, low, high))
        )


def _check_tolerance(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    values = _checks.array(name, value)
    if (values < 0).any():
        _checks.refuse(name, value, "at least 0")
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise DimensionError(
            f"{name} must be a number, or one for each output in shape {shape}, got "
            f"{_checks.show(value)}."
        ) from None


class Interval(NamedTuple):
    low: Floats
    high: Floats

    @property
    def middle(self) -> Floats:
        return self.low + self.half_width

    @property
    def half_width(self) -> Floats:
        return (self.high - self.low) / 2


class Combination:
    """An integrand's `dependency` and `bound_fun`, on flat arrays of sampled outputs."""

    def __init__(self, view: View) -> None:
        self._integrand, self._sampled = view.integrand, view.outputs
        combined = math.prod(view.combined_shape)
        # Only the pairs are kept, since a table of all against all would be quadratic.
        needs = []
        for k in range(combined):
            others_done = (np.arange(combined) != k).reshape(view.combined_shape)
            needed = np.flatnonzero(np.logical_not(view.integrand.dependency(others_done)))
            needs.append(needed if len(needed) < self._sampled else needed[:0])
        sizes = np.array([len(needed) for needed in needs])
        self._users, self._used = np.repeat(np.arange(combined), sizes), np.concatenate(needs)
        # These have no pairs. qmcpy's default `dependency` names nothing when the shapes differ.
        self._needs_all = sizes == 0
        self._sizes = np.where(self._needs_all, self._sampled, sizes)

    @property
    def separable(self) -> bool:
        """Whether no sampled output serves two combined ones."""
        return bool(np.bincount(self._used).max(initial=0) + self._needs_all.sum() <= 1)

    def _over_users(self, combined: Any) -> Any:
        """For each sampled output, the greatest of a value >= 0 over the outputs that need it."""
        result = np.full(self._sampled, combined[self._needs_all].max(initial=0), combined.dtype)
        np.maximum.at(result, self._used, combined[self._users])
        return result

    def alphas(self, alpha: float) -> Floats:
        """Share each combined output's alpha among the outputs that it needs."""
        return alpha / self._over_users(self._sizes).clip(min=1)

    def needed_by(self, combined: Flags) -> Flags:
        return self._over_users(combined.ravel())

    def worst(self, sampled: Any) -> Any:
        """For each combined output, the greatest of a value >= 0 over the outputs that it needs."""
        result = np.where(self._needs_all, sampled.max(), sampled.dtype.type(0))
        np.maximum.at(result, self._users, sampled[self._used])
        return result.reshape(self._integrand.d_comb)

    def interval(self, means: Floats, half_widths: Floats | float) -> Interval:
        shape = self._integrand.d_indv
        bounds = (means - half_widths).reshape(shape), (means + half_widths).reshape(shape)
        low, high = self._integrand.bound_fun(*bounds)
        return Interval(*(np.asarray(x).reshape(self._integrand.d_comb) for x in (low, high)))
