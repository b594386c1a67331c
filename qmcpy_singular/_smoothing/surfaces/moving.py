"""Following planes as an integrand's parameters change."""

import numpy as np

from ..._input._checks import Floats
from ..space.coordinates import Space
from ..space.margins import Sources
from . import fitting
from .crossings import Crossings, located, scan
from .planes import (
    FROM_VALUES,
    ON_PLANE,
    PARALLEL,
    Planes,
    are_parallel,
    duals,
    tangent_planes,
    tangents,
)
from .probe import Edges, Indices, Probe

_CLEARANCE = 2.0  # by which an anchor is moved away from the other facets of its margin
_TANGENT_STEP = 0.5  # between the two roots that show whether a plane has turned
_REACHES = 0.03 * 4.0 ** np.arange(5)  # how far along its normal a plane is sought
_ROUNDS = 4  # each finds the facets that the last one's no longer hide
_UNTURNED = 1e-9  # beyond its known error: two roots that agree so well show the same normal
_VALUE_REACHES = (0.02, 0.1, 0.5, 0.5, 2.5, 0.5, 2.5)
_UNTURNED_ERRORS = 4
_LOST = 1.0  # the error of a plane that could not be followed


class MovedSpace(Space):
    """It finds the plan's planes again when a form first asks for any of them."""

    def __init__(self, sources: Sources, base: Space, planes: Planes | None) -> None:
        super().__init__(sources, base.budget)
        if base.reach.why:
            self.reach.extend(base.reach.why)
        self._old = planes
        self._new: Planes | None = None
        self.lost = False  # some plane could not be followed, so its jump is not cut

    def moved(self, planes: Planes) -> Planes:
        old = self._old or planes
        if self._new is None:
            self._new, self.lost = follow(Probe(self, np.random.default_rng(0)), old)
        rows = {
            (key, z.tobytes()): k
            for k, (key, z) in enumerate(zip(old.keys, old.anchors, strict=True))
        }
        return self._new.take(
            [rows[key, z.tobytes()] for key, z in zip(planes.keys, planes.anchors, strict=True)]
        )


def follow(probe: Probe, old: Planes) -> tuple[Planes, bool]:
    """The same planes in `probe`'s space, and whether any is lost and left as it was."""
    from_values = old.keys == FROM_VALUES
    traced, lost = _follow_margins(probe, old.take(~from_values))
    new = old.replaced(~from_values, traced)
    if from_values.any():
        new, missing = _follow_values(probe, old, new, np.flatnonzero(from_values))
        lost |= missing
    return new, lost


def _follow_values(probe: Probe, old: Planes, new: Planes, rows: Indices) -> tuple[Planes, bool]:
    """Find the planes `rows` again, on ever longer segments along their normals.

    A plane is hidden if another has moved past its anchor. So each round starts from the anchors
    as they would be if they had moved along with the planes that were found before.
    """
    for reach in _VALUE_REACHES:
        found = np.setdiff1d(np.arange(old.size), rows)
        rises = new.offsets[found] - np.einsum("kd,kd->k", new.normals[found], old.anchors[found])
        shift = np.linalg.lstsq(new.normals[found], rises, rcond=PARALLEL)[0]
        starts, spans = old.anchors[rows] + shift, reach * old.normals[rows]
        # The plane is off the centre, since a kink at the very middle of a step would not show.
        crossings = scan(probe, starts - 0.9 * spans, starts + spans)
        crossings = located(probe, crossings)
        owners = rows[crossings.segments]
        planes = _planes_again(probe, old, owners, crossings)
        seen = np.isfinite(planes.errors)
        new, rows = new.replaced(owners[seen], planes.take(seen)), np.setdiff1d(rows, owners[seen])
        if not len(rows):
            break
    # Of two parallel planes, either may be taken for the other. They are then out of order.
    cosines = old.normals @ old.normals.T
    before, after = (p.offsets[:, None] - np.sign(cosines) * p.offsets for p in (old, new))
    mixed_up = np.triu(are_parallel(cosines), 1) & (np.sign(before) * after < ON_PLANE)
    rows = np.union1d(rows, np.nonzero(mixed_up & (old.keys == FROM_VALUES)))
    return new.replaced(rows, old.take(rows)), bool(len(rows))


def _planes_again(probe: Probe, old: Planes, owners: Indices, crossings: Crossings) -> Planes:
    """The planes `owners` through these crossings. One on another surface has an infinite error."""
    planes = Planes.through(crossings.z, old.normals[owners], old.keys[owners])
    errors = fitting.errors_near_anchors(probe, planes)
    planes = planes._replace(errors=np.maximum(errors, old.errors[owners]))
    rows = np.flatnonzero(errors > _UNTURNED_ERRORS * old.errors[owners])
    if not len(rows):
        return planes
    # These have turned, unless a crossing is on a curved surface or on another plane.
    planes.errors[rows] = np.inf
    slice_ = fitting.Slice(probe)
    angles = slice_.angles_at(crossings.take(rows))
    like = fitting.same_angles(angles, slice_.angles_of(old.normals))
    is_own = like[np.arange(len(rows)), owners[rows]]
    rows = rows[~np.isnan(angles) & (is_own | ~like.any(axis=1))]
    some, before = crossings.take(rows), old.normals[owners[rows]]
    normals = fitting.normals_at(probe, some, fitting.normal_signs(probe, some))
    normals *= np.sign(np.einsum("kd,kd->k", normals, before))[:, None]
    nearest = old.normals[np.abs(normals @ old.normals.T).argmax(axis=1)]
    turned = Planes.through(some.z, normals, planes.keys[rows])
    errors = np.maximum(fitting.errors_near_anchors(probe, turned), old.errors[owners[rows]])
    errors[~are_parallel(np.einsum("kd,kd->k", nearest, before))] = np.inf
    return planes.replaced(rows, turned._replace(errors=errors))


def _follow_margins(probe: Probe, old: Planes) -> tuple[Planes, bool]:
    new = Planes._make(field.copy() for field in old._replace(errors=np.full(old.size, _LOST)))
    cosines = np.abs(old.normals @ old.normals.T)
    for attempt in range(_ROUNDS):
        rows = np.flatnonzero(new.errors == _LOST)
        if not len(rows):
            break
        # Facets that are not known may lie in the way of a clear anchor, but not of the first.
        starts = (old.anchors if attempt == _ROUNDS - 1 else _clear_anchors(new))[rows]
        normals, keys = old.normals[rows], old.keys[rows]
        aside = _TANGENT_STEP / (1 + 3 * attempt) * tangents(normals, probe.random)
        both = _along(
            probe,
            np.vstack([starts, starts + aside]),
            *(np.concatenate([x, x]) for x in (normals, keys)),
        )
        first, second = both.reshape(2, len(rows), -1)
        gaps = np.abs(((first - second) * normals).sum(axis=1))
        same = gaps < _UNTURNED + old.errors[rows]
        # The margin says which facet was met only through its normal.
        turned = np.flatnonzero(~same & np.isfinite(first[:, 0]))
        for row, z, gap in zip(rows[same], first[same], gaps[same], strict=True):
            new.offsets[row], new.anchors[row] = old.normals[row] @ z, z
            new.errors[row] = max(old.errors[row], gap / _TANGENT_STEP)
        if not len(turned):
            continue
        found = tangent_planes(probe, Edges(keys[turned], first[turned], normals[turned]))
        for normal, _, key, z, _ in zip(*found, strict=True):
            row = rows[turned[(first[turned] == z).all(axis=1) & (keys[turned] == key)][0]]
            closeness = np.abs(old.normals @ normal) * (old.keys == key)
            if cosines[row, closeness.argmax()] > 1 - 1e-12:
                normal = normal * np.sign(normal @ old.normals[row])
                new.normals[row], new.offsets[row], new.anchors[row] = normal, normal @ z, z
                new.errors[row] = old.errors[row] + _UNTURNED
    lost = new.errors == _LOST
    return new._replace(errors=np.where(lost, old.errors, new.errors)), bool(lost.any())


def _clear_anchors(planes: Planes) -> Floats:
    anchors = planes.anchors.copy()
    keys, counts = np.unique(planes.keys, return_counts=True)
    for key in keys[counts > 1]:
        rows = np.flatnonzero(planes.keys == key)
        own = planes.take(rows)
        heights = own.heights(own.anchors)  # (planes, anchors)
        # The side of each facet on which the others were met.
        sides = np.sign(np.sign(heights - np.diag(np.diag(heights))).sum(axis=1, keepdims=True))
        needs = sides * (_CLEARANCE - sides * heights).clip(min=0)
        needs[np.abs(own.normals @ own.normals.T) > 1 - 1e-12] = 0
        moved = own.anchors + needs.T @ duals(own.normals)[0]
        anchors[rows] = moved - np.diag(own.heights(moved))[:, None] * own.normals
    return anchors


def _along(probe: Probe, starts: Floats, normals: Floats, keys: Floats) -> Floats:
    """The nearest root of each margin along its normal, or NaN if there is none."""
    roots, left = np.full_like(starts, np.nan), np.arange(len(starts))
    middle = probe.own(starts, keys)
    ends, levels = np.array([starts, starts]), np.array([middle, middle])
    for reach in _REACHES:
        points = starts[left, None] + reach * np.array([[-1], [1]]) * normals[left, None]
        margins = probe.own(points, keys[left])
        crossed = ((margins >= 0) != (middle[left, None] >= 0)) & ~np.isnan(margins)
        done = np.flatnonzero(crossed.any(axis=1))
        side = crossed[done].argmax(axis=1)
        ends[1, left[done]], levels[1, left[done]] = points[done, side], margins[done, side]
        left = np.delete(left, done)
        if not len(left):
            break
    found = np.setdiff1d(np.flatnonzero(~np.isnan(middle)), left)
    roots[found] = probe.roots(ends[:, found], levels[:, found], keys[found], True).z
    return roots
