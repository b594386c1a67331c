"""Hot loops. Each primitive is written in NumPy and has a twin that numba compiles.

numba loads at the first call of a primitive, unless it is missing or the environment sets
QMCPY_SINGULAR_NUMBA=0. The scrambles give the same bits either way; the rest agree to rounding.
"""

import functools
import importlib
import importlib.util
import os
import warnings
from types import ModuleType
from typing import TYPE_CHECKING, Any

from . import _numpy
from ._blocks import block_length, blockwise, matmul, stacked_matmul  # noqa: F401
from ._numpy import DIGITS, HIGHEST, splitmix  # noqa: F401

if TYPE_CHECKING:  # at run time `__getattr__` serves these from the backend
    from ._numpy import *  # noqa: F403


@functools.cache
def backend() -> ModuleType:
    """The module that holds the primitives in use."""
    if os.environ.get("QMCPY_SINGULAR_NUMBA") == "0" or not importlib.util.find_spec("numba"):
        return _numpy
    try:
        return importlib.import_module("._compiled", __name__)
    except ImportError as error:
        warnings.warn(f"numba does not load ({error}), so NumPy is used.", stacklevel=2)
        return _numpy


def __getattr__(name: str) -> Any:
    if name in _numpy.__all__:
        return getattr(backend(), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
