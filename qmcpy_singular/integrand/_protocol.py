"""How the rest of the package talks to any qmcpy integrand, ours or not."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qmcpy import AbstractIntegrand, CustomFun
from qmcpy.util import DimensionError, ParameterError

from .. import _checks
from .._checks import Flags, Floats


@dataclass(frozen=True)
class Traits:
    """What an integrand knows of itself, beyond qmcpy's interface. Ours keep it in `_traits`."""

    names: tuple[str, ...] | None = None  # of the outputs
    exact_if_constant: bool = False  # no rare event can be hiding
    skips_outputs: bool = True  # it may leave out what `compute_flags` does not ask for
    proven: bool = False  # its regularity is a theorem, not a declaration
    remedy: str | None = None  # what to do when sampling it takes too long


def check_integrand(integrand: Any) -> None:
    if not isinstance(integrand, AbstractIntegrand):
        fix = "To integrate a function g, pass SingularIntegrand(OwenSobol(d), g)."
        _checks.refuse("integrand", integrand, "a qmcpy integrand", fix)


def traits(integrand: Any) -> Traits:
    if hasattr(integrand, "_traits"):
        return integrand._traits
    own_f = type(integrand).f is not AbstractIntegrand.f
    g = integrand._CustomFun__g if type(integrand) is CustomFun else integrand.g
    return Traits(skips_outputs=own_f or takes_flags(g))


def output_names(integrand: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
    numbered = tuple(str(list(index)) if index else "integral" for index in np.ndindex(shape))
    return traits(integrand).names or numbered


def declarations(integrand: Any) -> tuple[Any, int | None]:
    """The growth and the d_u that an integrand declares, each None if it does not."""
    if hasattr(integrand, "_growth"):  # asking for its `regularity` might start an estimate
        return integrand._growth, integrand._irregular_dimension
    if hasattr(integrand, "regularity"):
        return integrand.regularity.growth, integrand.regularity.irregular_dimension
    return None, None


def takes_flags(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in
        return False
    return any(p.name == "compute_flags" or p.kind is p.VAR_KEYWORD for p in parameters)


def evaluate(integrand: Any, u: Floats, wanted: Flags | None = None) -> Floats:
    """The integrand at points (n, d) of the cube, with its outputs flattened: (outputs, n)."""
    shape = integrand.d_indv
    flags = np.ones(shape, dtype=bool) if wanted is None else wanted.reshape(shape).copy()
    try:
        values = integrand.f(u, compute_flags=flags)
    except AssertionError as error:
        if "y.shape" not in str(error):
            raise
        raise DimensionError(
            f"the integrand's g must map points (n, d) to shape dimension_indv + (n,): {error}."
        ) from error
    if np.iscomplexobj(values):
        _checks.refuse("integrand", integrand, "real", "Give its two parts as two outputs.")
    return np.asarray(values, dtype=np.float64).reshape(-1, len(u))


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
