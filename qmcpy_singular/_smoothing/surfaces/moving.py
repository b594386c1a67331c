"""Following planes as an integrand's parameters change."""

import numpy as np

from ..._input._checks import Floats
from ..space.coordinates import Space
from ..space.margins import Sources
from .planes import Planes, duals, tangent_planes, tangents
from .probe import Edges, Probe

_CLEARANCE = 2.0  # by which an anchor is moved away from the other facets of its margin
_TANGENT_STEP = 0.5  # between the two roots that show whether a plane has turned
_REACHES = 0.03 * 4.0 ** np.arange(5)  # how far along its normal a plane is sought
_ROUNDS = 4  # each finds the facets that the last one's no longer hide
_UNTURNED = 1e-9  # beyond its known error: two roots that agree so well show the same normal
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
    """The same margins' planes in `probe`'s space, and whether any is lost and left as it was."""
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
