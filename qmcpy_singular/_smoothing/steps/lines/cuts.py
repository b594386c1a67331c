"""Where lines cross surfaces: planes by formula, and the others by a scan and root finding."""

from typing import NamedTuple

import numpy as np

from .... import _kernels
from ...._input._checks import Flags, Floats, Indices
from ...._problem import _roots
from ...surfaces.knock_outs import NO_STAGE
from ...surfaces.planes import Planes
from .families import Bundle, Lines

_SCAN_COORDINATES = 2**17  # handed to the user's function at once
ALONG = 1e-6  # a line that rises no faster over a plane runs along it


class Cuts(NamedTuple):
    """In order of line and position."""

    lines: Indices
    positions: Floats
    # If the set's own level was scanned: which cuts are its, and whether each line starts inside.
    of_level: Flags | None = None
    starts_inside: Flags | None = None

    def merged(self, other: "Cuts") -> "Cuts":
        """With cuts that are not the level's."""
        lines, positions = np.r_[self.lines, other.lines], np.r_[self.positions, other.positions]
        order, of_level = _in_order(lines, positions), self.of_level
        if of_level is not None:
            of_level = np.r_[of_level, np.zeros(len(other.lines), dtype=bool)][order]
        return Cuts(lines[order], positions[order], of_level, self.starts_inside)


def _in_order(lines: Indices, positions: Floats) -> Indices:
    """As `np.lexsort` gives it, several times sooner: short integers are sorted by radix."""
    order = np.argsort(positions)
    short = lines[order].astype(np.min_scalar_type(lines.max(initial=0)))
    return order[np.argsort(short, kind="stable")]


class Scan:
    """Margins on a bundle of n lines, for `_roots`: margin k on line i is its line k n + i.

    With None for `keys` there is one, the set's level.
    """

    def __init__(self, lines: Lines, bundle: Bundle, keys: Indices | None) -> None:
        self._lines, self._bundle, self._keys = lines, bundle, keys
        self._n, self._count = len(bundle.own), 1 if keys is None else len(keys)

    def _margins(self, lines: Indices, x: Floats) -> Floats:
        field = self._lines.field
        points = _kernels.along(self._bundle.origins, self._bundle.directions, lines, x)
        return (
            field.level(points)[None] if self._keys is None else field.margins(points, self._keys)
        )

    def __call__(self, lines: Indices | None, x: Floats) -> Floats:
        if lines is not None:
            if self._count == 1:
                return self._margins(lines, x)[0]
            which, lines = np.divmod(lines, self._n)
            step = _kernels.block_length(self._bundle.origins.shape[1])
            parts = (slice(i, i + step) for i in range(0, len(x), step))
            tables = ((self._margins(lines[part], x[part]), which[part]) for part in parts)
            return np.concatenate([table[k, np.arange(len(k))] for table, k in tables])
        # A scan has the same positions for every margin, so one call gives them all.
        step, every = max(1, _SCAN_COORDINATES // self._bundle.origins.size), np.arange(self._n)
        groups = (x[i : i + step, : self._n] for i in range(0, len(x), step))
        margins = np.hstack([self._margins(np.tile(every, len(g)), g.ravel()) for g in groups])
        return margins.reshape(self._count, len(x), -1).transpose(1, 0, 2).reshape(x.shape)

    def brackets(self, size: int, graded: bool) -> tuple[_roots.Brackets, Flags]:
        # Scans reach far into the tails, where h may overflow harmlessly.
        with np.errstate(all="ignore"):
            return _roots.scan(self, self._count * self._n, self._lines.grid(size), graded)

    def cuts(self, size: int, tolerance: float, graded: bool, has_level: bool) -> Cuts:
        """`has_level` says that the first margin is the set's level."""
        brackets, inside = self.brackets(size, graded)
        with np.errstate(all="ignore"):
            positions = _roots.refine(self, brackets, tolerance, graded)
        which, lines = np.divmod(brackets.lines, self._n)
        if self._count > 1:
            order = _in_order(lines, positions)
            which, lines, positions = which[order], lines[order], positions[order]
        return Cuts(lines, positions, *((which == 0, inside[: self._n]) if has_level else ()))


def through_planes(
    planes: Planes, stages: Indices, heading: Floats, origins: Floats, ends: Floats
) -> Cuts:
    """For parallel lines in the normals. Cuts that a knock-out has made void are left out."""
    slopes = planes.normals @ heading
    crossed = np.abs(slopes) > ALONG
    slopes, stages = slopes[crossed], stages[crossed]
    rows = np.asfortranarray(planes.normals[crossed] / slopes[:, None])
    cuts = (planes.offsets[crossed] / slopes)[:, None] - _kernels.matmul(rows, origins.T)
    low, high = ends
    for stage in np.unique(stages):
        own = stages == stage
        if stage < NO_STAGE:
            low = np.maximum(low, cuts[own & (slopes > 0)].max(axis=0, initial=-np.inf))
            high = np.minimum(high, cuts[own & (slopes < 0)].min(axis=0, initial=np.inf))
        part = cuts[own]
        cuts[own] = np.where((low <= part) & (part <= high), part, np.inf)
    cuts = np.ascontiguousarray(cuts.T)
    cuts.sort(axis=1)
    kept = cuts < np.inf
    return Cuts(np.nonzero(kept)[0], cuts[kept])
