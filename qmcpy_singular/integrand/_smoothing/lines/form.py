"""Cutting each point's line where it crosses the boundary of the set, to remove the jump.

The point's own coordinate is mapped into every piece, and the *whole* integrand there, indicator
included, is weighted by the piece's probability. That has the right mean wherever the cuts fall.
A root that is missed or inexact only leaves a small jump behind.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .... import _kernels
from ...._checks import Flags, Floats
from ... import _meter, _roots
from ..form import PREINTEGRATION, Form
from ..pilot import Pilot
from .families import END_MASS, Bundle, Lines

_SCAN_COORDINATES = 2**17  # handed to h at once
_OWN_BRANCH = 1.25  # deviations from a component's centre, within which a piece's mode is its own
_FINE_SCAN = 129  # points of the scan against which a form's own is checked
_CHECKED_LINES = 128
# Of a root's position. A boolean h pays one value for each bit, so it gets the last bits only once
# they are known to be all that is left of the jump.
COARSE, ROUGH, FINE, FINEST = 2.0**-9, 2.0**-20, 2.0**-34, 2.0**-42


@dataclass(frozen=True, eq=False)
class Preintegrated(Form):
    lines: Lines
    scan_size: int
    tolerance: float  # of a root's position
    graded: bool  # whether the level's size says how far the boundary is

    def __call__(self, v: Floats, wanted: Flags | None = None) -> Floats:
        bundle, n = self.lines.bundle(v), len(v)
        level = _Level(self.lines, bundle)
        # Scans reach far into the tails, where h may overflow harmlessly.
        with np.errstate(all="ignore"):
            brackets, starts_inside = _roots.scan(
                level, n, self.lines.grid(self.scan_size), self.graded
            )
            cuts = _roots.refine(level, brackets, self.tolerance, self.graded)

        # A line with k cuts has k + 1 pieces, which follow each other in one list.
        counts = np.bincount(brackets.lines, minlength=n) + 1
        owners, firsts = np.repeat(np.arange(n), counts), np.cumsum(counts) - counts
        low, high = (np.full(len(owners), end) for end in self.lines.ends)
        before = np.arange(len(cuts)) + brackets.lines
        high[before] = low[before + 1] = cuts
        expected = starts_inside[owners] ^ ((np.arange(len(owners)) - firsts[owners]) & 1).astype(
            bool
        )
        if bundle.offsets is None:
            x, mass = self.lines.place(low, high, bundle.own[owners])
        else:
            # A piece of the set is sampled by the integrand's own law, under which its mass is
            # exact. The others keep the line's law, which would soon hit a piece that was missed.
            # So does one whose mode is far from the origin: it is another branch's to sample.
            offsets = bundle.offsets[owners]
            shift = offsets * (expected & (np.abs(np.clip(-offsets, low, high)) < _OWN_BRANCH))
            x, mass = self.lines.place(low + shift, high + shift, bundle.own[owners])
            x -= shift
            mass *= np.exp((shift * (x + shift / 2)).clip(max=700))
        points = _kernels.along(bundle.origins, bundle.directions, owners, x)
        with np.errstate(all="ignore"):
            values, levels = self.lines.field.values(points, wanted)

        # A point within the tolerance of a cut may be on either side without any root being missed.
        clear = np.minimum(x - low, high - x) > 4 * self.tolerance
        grid = self.lines.grid(2)
        wrong = ((levels >= 0) != expected) & clear & (grid[0] < x) & (x < grid[1])
        if wrong.any():
            _meter.count(_meter.MISSED_JUMPS, int(wrong.sum()))
        sums = np.add.reduceat(self.lines.field.weigh(points, values, mass, wanted), firsts, axis=1)
        return sums if bundle.weights is None else sums * bundle.weights

    @property
    def notes(self) -> Mapping[str, str]:
        return {**self.lines.notes, PREINTEGRATION: self.lines.name}

    @property
    def keeps_faces(self) -> bool:
        return self.lines.keeps_faces

    @property
    def noise(self) -> float:
        return self.lines.noise

    @property
    def sliver(self) -> float:
        """At the roots, and beyond the ends of the scan."""
        return 2 * (self.tolerance + END_MASS)

    def sharpened(self) -> Form:
        return replace(self, tolerance=min(self.tolerance, FINE))

    def overlooks(self, pilot: Pilot) -> bool:
        v = pilot.points(_CHECKED_LINES)
        finer = replace(self, scan_size=max(_FINE_SCAN, 4 * self.scan_size - 3))
        return bool((finer.crossings(v) > self.crossings(v)).any())

    def crossings(self, v: Floats) -> Any:
        """How many changes of sign the scan finds on each point's line."""
        level = _Level(self.lines, self.lines.bundle(v))
        brackets, _ = _roots.scan(level, len(v), self.lines.grid(self.scan_size), self.graded)
        return np.bincount(brackets.lines, minlength=len(v))

    def boundary_points(self, v: Floats) -> Floats:
        """Where the points' lines cross the boundary of the set."""
        bundle = self.lines.bundle(v)
        level = _Level(self.lines, bundle)
        brackets, _ = _roots.scan(level, len(v), self.lines.grid(self.scan_size), self.graded)
        cuts = _roots.refine(level, brackets, self.tolerance, self.graded)
        return _kernels.along(bundle.origins, bundle.directions, brackets.lines, cuts)


class _Level:
    """The field's level on a bundle of lines, in the form that `_roots` asks for."""

    def __init__(self, lines: Lines, bundle: Bundle) -> None:
        self._field, self._bundle = lines.field, bundle

    def __call__(self, lines: Any, x: Floats) -> Floats:
        origins, directions, *_ = self._bundle
        if lines is not None:
            return self._field.level(_kernels.along(origins, directions, lines, x))
        step, every = max(1, _SCAN_COORDINATES // origins.size), np.arange(len(origins))
        groups = (x[i : i + step] for i in range(0, len(x), step))
        levels = [self(np.tile(every, len(rows)), rows.ravel()) for rows in groups]
        return np.concatenate(levels).reshape(x.shape)
