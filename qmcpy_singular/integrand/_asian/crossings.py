"""Where, along z, the indicator's sum meets a strike."""

from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ..._input._checks import Floats
from ..._problem import _roots

FAR = 40.0  # the normal density and tail are both 0 in double precision from here on
_TOLERANCE = 1e-10  # on the logarithm of the sum, and on z
_MAX_STEPS = 200
_SCAN = 25
_SCANNED = 8.5  # beyond the steepest term's own mode


class Crossing(NamedTuple):
    z: Floats
    way: Any  # 1 upwards and -1 downwards; 0 for a sample that has fewer crossings


class Solver:
    """For terms signs x values x exp(slopes z), with one column of values a sample."""

    def __init__(self, signs: Floats, slopes: Floats, gap: float) -> None:
        self._signs, self._slopes, self._gap = signs, slopes, gap
        self.ends = -FAR + float(slopes.min(initial=0)), FAR + float(slopes.max(initial=0))
        sides = [signs > 0, signs < 0] if (signs < 0).any() else [signs > 0]
        self._rows = np.array([side * slopes**k for side in sides for k in range(3)])

    def only(self, values: Floats, start: float) -> Floats:
        """The one upward crossing, or an end of the line if there is none.

        Halley's method on the logarithm of the positive part over the negative one, which is
        nearly linear. A step that leaves the bracket is replaced by bisection.
        """
        n = values.shape[1]
        z, low, high = np.full(n, start), np.full(n, self.ends[0] - 1), np.full(n, self.ends[1] + 1)
        with np.errstate(all="ignore"):
            sums = _kernels.matmul(self._rows * np.exp(start * self._slopes), values)
            for _ in range(_MAX_STEPS):
                if _kernels.halley(sums, self._gap, self.ends, z, low, high) < _TOLERANCE:
                    return z
                sums = _kernels.exponential_sums(values, self._slopes, z, self._rows)
        raise ArithmeticError(f"the exercise boundary was not found in {_MAX_STEPS} steps")

    def every(self, values: Floats, side: float) -> list[Crossing]:
        """All crossings, for the region on `side` (1 or -1) of the strike.

        If that region reaches the end of the line that tails are not measured from, the first
        entry stands for that end.
        """
        n, slopes = values.shape[1], self._slopes

        def level(lines: Any, z: Floats) -> Floats:
            if lines is None:
                return (
                    _kernels.matmul(self._signs * np.exp(np.outer(z[:, 0], slopes)), values)
                    - self._gap
                )
            columns = values.take(lines, axis=1)
            return _kernels.exponential_sums(columns, slopes, z, self._signs[None])[0] - self._gap

        grid = np.linspace(min(0, slopes.min()) - _SCANNED, max(0, slopes.max()) + _SCANNED, _SCAN)
        with np.errstate(all="ignore"):
            brackets, starts_above = _roots.scan(level, n, grid, True)
            roots = _roots.refine(level, brackets, 1e-12, True)
        counts = np.bincount(brackets.lines, minlength=n)
        ranks = np.arange(len(roots)) - (np.cumsum(counts) - counts)[brackets.lines]
        z, ways = np.zeros((2, counts.max(initial=0), n))
        z[ranks, brackets.lines] = roots
        ways[ranks, brackets.lines] = np.where(brackets.levels[0] < 0, 1, -1)
        open_end = starts_above if side > 0 else starts_above == (counts % 2 == 1)
        end = Crossing(np.full(n, self.ends[0 if side > 0 else 1]), 1.0 * open_end)
        return [end, *map(Crossing, z, ways)]
