"""The one set of compiler options."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from ._compiled_cache import Cached

# Fused multiply-adds are the only liberty taken: infinities, NaN and the order of sums stand.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, release the GIL, and cache on disk wherever that is possible.

    The result is for Python to call. What other compiled code calls must be `inlined`.
    """
    if numba.config.DISABLE_JIT:
        return function
    return Cached(functools.partial(numba.njit, nogil=True, **_OPTIONS), function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile into each caller, so that the caller's loop can be vectorised."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell = tell

    def on_start(self, event: Any) -> None:
        self._tell()

    def on_end(self, event: Any) -> None:
        """The caller sees for itself when its work goes on."""


def listening(tell: Callable[[], None]) -> contextlib.AbstractContextManager[Any]:
    """Call `tell` as each compilation starts. Loading from the cache is none."""
    return event.install_listener("numba:compile", _Listener(tell))
