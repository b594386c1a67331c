"""The compiled twins of the primitives in `_numpy`."""

# ruff: noqa: F401

from ._compiled_jit import listening
from ._compiled_lines import along, narrow, settle
from ._compiled_normal import ndtr, ndtri
from ._compiled_paths import bridge, reflect
from ._compiled_scramble import scramble_cells, scramble_net
from ._compiled_sums import (
    exponential_sums,
    exponentials,
    halley,
    log_sums,
    product_sums,
    remaining_sums,
    shifted_columns,
    tail_sums,
)
