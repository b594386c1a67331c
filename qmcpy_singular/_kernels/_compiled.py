"""The compiled twins of the primitives in `_numpy`."""

from ._compiled_normal import exponential_sums, ndtr, ndtri
from ._compiled_paths import bridge, reflect
from ._compiled_scramble import scramble_cells, scramble_net

__all__ = [
    "bridge",
    "exponential_sums",
    "ndtr",
    "ndtri",
    "reflect",
    "scramble_cells",
    "scramble_net",
]
