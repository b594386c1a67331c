"""The one set of compiler options, and what to do when numba's cache on disk fails."""

import contextlib
import functools
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core import caching, event

# Fused multiply-adds are the only liberty taken: infinities, NaN and the order of sums stand.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, release the GIL, and cache on disk wherever that is possible.

    A cache that is damaged is emptied and filled again. If that fails too, none is used. The result
    is for Python to call: what other compiled code calls must be `inlined`.
    """
    versions = _versions(function)
    current, lock = next(versions), threading.Lock()

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal current
        while True:
            tried = current
            try:
                return tried(*args)
            except Exception as error:
                if not _is_from_cache(error):
                    raise
            # The function has not started, so the arrays that it changes in place are untouched.
            with lock:
                if current is tried:  # or else another thread has moved on already
                    current = next(versions)

    return call


def _versions(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    """`function` with its cache as it is, then with an emptied cache, and then with none."""
    jit = functools.partial(numba.njit, function, nogil=True, **_OPTIONS)
    # numba raises RuntimeError if neither the package's folder nor the user's cache can be written.
    with contextlib.suppress(RuntimeError, OSError):
        yield jit(cache=True)
        emptied = jit(cache=True)
        emptied.recompile()  # with nothing compiled yet, this only writes an empty index
        yield emptied
    yield jit()


def _is_from_cache(error: Exception) -> bool:
    """Where it was raised must tell, since unpickling a damaged file can raise any error."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals is vars(caching) for frame, _ in frames)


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
