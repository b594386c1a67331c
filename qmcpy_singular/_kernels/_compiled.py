"""The compiled twins of the primitives in `_numpy`."""

from ._compiled_lines import along, narrow
from ._compiled_normal import exponential_sums, ndtr, ndtri
from ._compiled_paths import bridge, reflect
from ._compiled_scramble import scramble_cells, scramble_net

__all__ = [
    "along",
    "bridge",
    "exponential_sums",
    "narrow",
    "ndtr",
    "ndtri",
    "reflect",
    "scramble_cells",
    "scramble_net",
]
