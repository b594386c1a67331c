"""Telling whether a checkpoint belongs to a problem.

A function is known only by its values, so it is evaluated at a few fixed probe points that are
no part of the sample. Its code is no guide: that changes when a user mends an exception.
"""

import functools
from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from .. import _checks
from .._checks import Floats
from ..discrete_distribution import OwenSobol
from ..integrand._protocol import evaluate
from ._source import Source

_ORDINARY = 16  # probes spread over the cube; as many again sit in corners, to see rare events
_PROBE_SEED = 170203361
_AGREEMENT = 1e-7  # relative; other machines and libraries round differently


@functools.lru_cache(maxsize=4)
def _probe_points(d: int) -> Floats:
    u = OwenSobol(d, seed=_PROBE_SEED)(2 * _ORDINARY)
    corners = u[_ORDINARY:, :4]
    corners[:] = np.abs((np.arange(_ORDINARY)[:, None] >> np.arange(4) & 1)[:, :d] - corners / 1024)
    return u


def probe(integrand: Any) -> dict[str, Floats]:
    u = _probe_points(integrand.d)
    with np.errstate(all="ignore"):
        probes = {"f": evaluate(integrand, u.copy())}
        if hasattr(integrand, "_levels_on_cube"):
            probes["h"] = integrand._levels_on_cube(u.copy())[None]
    return probes


def background(probes: dict[str, Floats]) -> Floats:
    """Each output's middle value: the one it takes nearly everywhere, if there is one."""
    return np.sort(probes["f"][:, :_ORDINARY], axis=1)[:, _ORDINARY // 2]


def describe(integrand: Any, source: Source) -> dict[str, Any]:
    """The problem's settings by name, each a string or a few numbers."""
    shapes = {"shape of outputs": str((integrand.d_indv, integrand.d_comb))}
    measure = _settings(integrand.true_measure, "true measure")
    # The names of our private measures are no promise, so the qmcpy class behind one stands in.
    classes = type(integrand.true_measure).__mro__
    measure["true measure"] = next(c.__name__ for c in classes if c.__module__.startswith("qmcpy."))
    return source.identity() | shapes | _settings(integrand, "integrand") | measure


def _settings(owner: Any, label: str) -> dict[str, Any]:
    settings: dict[str, Any] = {label: type(owner).__name__}
    for name in owner.parameters:
        value, key = getattr(owner, name), f"{label}'s {name}"
        if hasattr(value, "parameters"):
            settings |= _settings(value, key)
        elif isinstance(value, str | tuple):
            settings[key] = str(value)
        elif isinstance(value, int | float | np.number | np.ndarray):
            settings[key] = _digest(np.ravel(value))
    return settings


def _digest(values: Any) -> Any:
    if values.dtype.kind not in "biuf":
        return len(values)
    if len(values) == 1:
        return float(values[0])
    sizes = np.abs(values.astype(np.float64))
    return [len(values), float(sizes.sum()), float(sizes.cumsum().sum())]


def require_same_settings(saved: dict[str, Any], current: dict[str, Any]) -> None:
    for key, new in current.items():
        old = saved.get(key, new)  # a later release may know of more settings
        texts = isinstance(old, str) or isinstance(new, str) or np.shape(old) != np.shape(new)
        if old != new if texts else not np.allclose(old, new, rtol=1e-12, atol=0, equal_nan=True):
            detail = "" if isinstance(old, list) else f" was {old}, and is now {new}"
            raise ParameterError(
                f"resume comes from a different problem: its {key}{detail or ' differs'}. Build "
                "the same integrand on a sampler with the same seed, or start without resume."
            )


def require_same_values(saved: dict[str, Floats], current: dict[str, Floats]) -> None:
    for name, old in saved.items():
        new = current[name]
        sizes = np.where(np.isfinite(old), np.abs(old), 0)[:, :_ORDINARY]
        noise = _AGREEMENT * sizes.max(axis=1, keepdims=True, initial=0)
        if old.shape != new.shape or not np.isclose(old, new, _AGREEMENT, noise, True).all():
            raise ParameterError(
                f"resume comes from a different problem: at fixed test points {name} gave "
                f"{_checks.show(old)}, and now gives {_checks.show(new)}. Start without resume."
            )
