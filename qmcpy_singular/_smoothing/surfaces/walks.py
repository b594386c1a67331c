"""Finding the planes of code that cannot be traced, by walking through the normals.

Each round walks along segments that cross no known plane, so that any jump or kink on them is new.
Those that are flat become known planes, and the search ends with a round that adds none.
"""

import numpy as np

from ..._input._checks import Flags, Floats
from . import fitting
from .crossings import Crossings, located, scan
from .planes import FROM_VALUES, ON_PLANE, Planes, duals, onto
from .probe import Indices, Probe, Sample, unit

# The first round only has to show whether there is anything flat, so it is smaller.
_FIRST_SEGMENTS, _SEGMENTS, _FIRST_CROSSINGS = 128, 384, 16
_MOST_PLANES = 128  # More than this is a staircase, and cutting it costs more than it gains.
_MOST_VALUES, _MOST_CALLS = 240_000, 400  # No round begins that is likely to go beyond these.
_MARGIN = 1e-4  # Segments end this far from known planes, at which the integrand may blow up.
_ROOM = 0.5  # An anchor should be this far from all other planes, so that they can move.
_AUDIT_POINTS = 8  # Each plane is finally checked at this many points like those of the sample.


class Walks:
    """The search, which keeps what it has found so far in case it is interrupted.

    `traced` are the planes that are known already, and `curved` are the keys of the other margins
    whose surfaces are.
    """

    def __init__(self, probe: Probe, sample: Sample, traced: Planes, curved: Indices) -> None:
        self._probe, self._sample, self._traced, self._curved = probe, sample, traced, curved
        self._first_values, self._first_calls = probe.values_taken, probe.calls_made
        self.planes = Planes.none(probe.d)
        self._jumps: list[Crossings] = []

    def run(self) -> None:
        probe = self._probe
        count, most = _FIRST_SEGMENTS, _FIRST_CROSSINGS
        while probe.calls_made - self._first_calls < _MOST_CALLS:
            new = self._planes_at(self._new_crossings(count), most)
            if new is None:
                self.planes = Planes.none(probe.d)
                return
            if not new.size:
                break
            self.planes = self.planes.joined(new)
            count = most = _SEGMENTS
        if self.planes.size:
            self._audit()

    def stray_jumps(self) -> Crossings | None:
        """The jumps that were met and that lie on none of the planes, if there are any."""
        if not self._jumps:
            return None
        jumps = Crossings._make(map(np.concatenate, zip(*self._jumps, strict=True)))
        before, after = (self.planes.heights(ends) for ends in (jumps.starts, jumps.stops))
        on_plane = np.minimum(abs(before), abs(after)) <= abs(after - before) + ON_PLANE
        stray = jumps.take(~on_plane.any(axis=0))
        return stray if stray.size else None

    def _new_crossings(self, count: int) -> Crossings:
        """Walk along `count` segments, and return the crossings that are worth a plane."""
        probe = self._probe
        found = scan(probe, *self._segments(count))
        if len(self._curved) and found.size:
            found = found.take(~probe.changes_sign(self._curved, found.starts, found.stops))
        self._jumps.append(found.take(found.is_jump))
        return found.take(~found.is_jump | (2 * found.radii > probe.least_jumps[found.outputs]))

    def _segments(self, count: int) -> tuple[Floats, Floats]:
        """The ends of segments that run as far as they can without crossing a known plane."""
        probe, known = self._probe, self._traced.joined(self.planes)
        origins, directions = self._origins(count), self._directions(count, known)
        low, high = probe.stretch_within_reach(origins, directions)
        heights, slopes = known.heights(origins), known.normals @ directions.T
        room = np.abs(heights) - _MARGIN
        approach = -np.sign(heights) * slopes
        high = np.minimum(
            high, np.where(approach > 0, room / approach, np.inf).min(0, initial=np.inf)
        )
        low = np.maximum(
            low, np.where(approach < 0, room / approach, -np.inf).max(0, initial=-np.inf)
        )
        usable = high - low > _MARGIN
        starts, stops = (origins + ends[:, None] * directions for ends in (low, high))
        return starts[usable], stops[usable]

    def _origins(self, count: int) -> Floats:
        """Points of the sample, and points beside the planes, whose neighbours are often rarer."""
        random, planes = self._probe.random, self.planes
        origins = self._sample.z[self._sample.draw(random, count)]
        if planes.size:
            rows = random.integers(planes.size, size=count // 2)
            heights = _ROOM / 4 * random.normal(size=(len(rows), 1))
            origins[: len(rows)] = planes.anchors[rows] + heights * planes.normals[rows]
        return self._probe.space.normals.within(origins)

    def _directions(self, count: int, known: Planes) -> Floats:
        """A third are random, a third run along all known planes, and a third along all but one.

        The last two kinds can go far without being stopped, and so they reach the rare planes.
        """
        random = self._probe.random
        directions = random.normal(size=(count, self._probe.d))
        if self.planes.size:
            _, sizes, axes = np.linalg.svd(known.normals, full_matrices=False)
            axes = axes[sizes > ON_PLANE]
            if len(axes) < self._probe.d:
                directions[1::3] -= directions[1::3] @ axes.T @ axes
            rows = random.integers(known.size, size=len(directions[2::3]))
            directions[2::3] = duals(known.normals)[0][rows]
        return unit(directions)

    def _planes_at(self, crossings: Crossings, most: int) -> Planes | None:
        """The distinct planes through up to `most` crossings, or None if there are too many."""
        probe, known = self._probe, self._traced.joined(self.planes)
        if not crossings.size:
            return Planes.none(probe.d)
        crossings = located(probe, crossings.take(_jumps_and_kinks(crossings.is_jump, most)))
        # Near the origin the integrand's rounding errors are least.
        crossings = crossings.take(np.argsort(np.abs(crossings.z).max(axis=1), kind="stable"))
        slice_ = fitting.Slice(probe)
        angles = slice_.angles_at(crossings)
        crossings, angles = crossings.take(~np.isnan(angles)), angles[~np.isnan(angles)]
        if not crossings.size:
            return Planes.none(probe.d)

        # Parallel planes share a normal, which is measured only for the first of them.
        firsts = fitting.same_angles(angles, np.r_[slice_.angles_of(known.normals), angles])
        firsts = firsts.argmax(axis=1)
        leaders = np.unique(firsts[firsts >= known.size])
        measured = self._normals(crossings.take(leaders - known.size))
        if measured is None:
            return None
        normals = np.vstack([known.normals, np.full_like(crossings.z, np.nan)])
        normals[leaders] = measured
        new = Planes.through(crossings.z, normals[firsts], np.full(crossings.size, FROM_VALUES))
        new = known.joined(new.take(np.isfinite(new.offsets))).distinct(after=known.size)
        if self.planes.size + new.size > _MOST_PLANES:
            return None
        errors = fitting.errors_near_anchors(probe, new)
        return new._replace(errors=errors).take(np.isfinite(errors))

    def _normals(self, crossings: Crossings) -> Floats | None:
        """The normals at these crossings, or None if they would take too many values."""
        probe = self._probe
        left = _MOST_VALUES - (probe.values_taken - self._first_values)
        # A few of them show what all would cost, which in many dimensions is the whole question.
        few = fitting.normal_signs(probe, crossings.take(slice(4)))
        bisections = np.count_nonzero(few) / max(1, len(few))
        if crossings.size * (2 * probe.d + fitting.NORMAL_BITS * bisections) > max(left, 0):
            return None
        signs = np.vstack([few, fitting.normal_signs(probe, crossings.take(slice(4, None)))])
        return fitting.normals_at(probe, crossings, signs)

    def _audit(self) -> None:
        """Check each plane where the sample lies, and give it an anchor with room around it.

        Now that the others are known, a point can be moved onto one plane without crossing them.
        """
        probe, planes, sample = self._probe, self.planes, self._sample
        known = planes.joined(self._traced)
        moves = duals(known.normals)[0]
        usual = sample.z[sample.draw(probe.random, planes.size * _AUDIT_POINTS)]
        heights = known.heights(planes.anchors).T
        pushes = [
            np.sign(heights)
            * (room - np.abs(heights)).clip(min=0)
            * ~np.eye(*heights.shape, dtype=bool)
            for room in _ROOM * np.array([0, 0.25, 0.5, 1])
        ]
        pushed = planes.anchors[:, None] + np.stack(pushes, axis=1) @ moves
        points = np.hstack([pushed, usual.reshape(planes.size, _AUDIT_POINTS, -1)])
        points = onto(planes, points, moves[: planes.size])
        bounds = fitting.gaps(probe, planes, points)

        distances = np.abs(points @ known.normals.T - known.offsets)
        distances[np.arange(planes.size), :, np.arange(planes.size)] = np.inf
        # Of two points with equal room, the one nearer to the origin is the better.
        merits = distances.min(axis=2).clip(max=_ROOM) - np.abs(points).max(axis=2) / 100
        best = np.where(bounds <= ON_PLANE, merits, -np.inf).argmax(axis=1)
        errors = fitting.errors_from(np.column_stack([bounds, planes.errors, planes.errors]))
        audited = planes._replace(anchors=points[np.arange(planes.size), best], errors=errors)
        self.planes = audited.take(np.isfinite(errors))


def _jumps_and_kinks(is_jump: Flags, most: int) -> Indices:
    """Choose up to `most` crossings. Kinks get only an eighth, since many lie on a single plane."""
    return np.r_[np.flatnonzero(is_jump)[:most], np.flatnonzero(~is_jump)[: max(4, most // 8)]]
