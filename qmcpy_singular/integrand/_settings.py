"""An integrand's settings by name, in a form that a checkpoint can hold and compare."""

from typing import Any

import numpy as np

_DERIVED = frozenset({"covariance_gbm"})  # costly to form, and fixed by the other parameters


def settings_of(integrand: Any) -> dict[str, Any]:
    shapes = {"shape of outputs": str((integrand.d_indv, integrand.d_comb))}
    measure = _parameters(integrand.true_measure, "true measure")
    # The names of our private measures are no promise, so the qmcpy class behind one stands in.
    classes = type(integrand.true_measure).__mro__
    measure["true measure"] = next(c.__name__ for c in classes if c.__module__.startswith("qmcpy."))
    return shapes | _parameters(integrand, "integrand") | measure


def _parameters(owner: Any, label: str) -> dict[str, Any]:
    settings: dict[str, Any] = {label: type(owner).__name__}
    for name in owner.parameters:
        value, key = None if name in _DERIVED else getattr(owner, name), f"{label}'s {name}"
        if hasattr(value, "parameters"):  # one of qmcpy's components
            settings |= _parameters(value, key)
        elif isinstance(value, str | tuple):
            settings[key] = str(value)
        elif isinstance(value, int | float):
            settings[key] = float(value)
        elif isinstance(value, np.number | np.ndarray):
            values = np.ravel(value)
            settings[key] = _digest(values)
            if values.dtype.kind == "f" and len(values) > 1:  # the digest sees sizes alone
                uneven = 2 + np.sin(np.arange(len(values)) ** 2)
                settings[f"{key}, by signs and places,"] = [float(uneven @ values.clip(min=0))]
    return settings


def _digest(values: Any) -> Any:
    if values.dtype.kind not in "biuf":
        return len(values)
    if len(values) == 1:
        return float(values[0])
    sizes = np.abs(values.astype(np.float64))
    return [len(values), float(sizes.sum()), float(sizes.cumsum().sum())]
