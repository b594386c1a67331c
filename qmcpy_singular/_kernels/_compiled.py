"""The compiled twins of the primitives in `_numpy`."""

from ._compiled_lines import along, narrow
from ._compiled_normal import ndtr, ndtri
from ._compiled_paths import bridge, reflect
from ._compiled_scramble import scramble_cells, scramble_net
from ._compiled_sums import (
    exponential_sums,
    exponentials,
    halley,
    product_sums,
    remaining_sums,
    shifted_columns,
    tail_sums,
)

__all__ = [
    "along",
    "bridge",
    "exponential_sums",
    "exponentials",
    "halley",
    "narrow",
    "ndtr",
    "ndtri",
    "product_sums",
    "reflect",
    "remaining_sums",
    "scramble_cells",
    "scramble_net",
    "shifted_columns",
    "tail_sums",
]
