"""Following planes as an integrand's parameters change.

Each plane is sought again along its normal, from its anchor. Most have only shifted, and keep their
normal to the bit. One that has turned has its normal measured again.
"""

import numpy as np

from ..._input._checks import Flags, Floats, Indices
from ..space.coordinates import Space
from ..space.margins import Sources
from . import fitting
from .crossings import Crossings
from .facets import tangent_planes
from .planes import (
    FROM_VALUES,
    ON_PLANE,
    PARALLEL,
    Planes,
    are_parallel,
    duals,
    tangents,
)
from .probe import Edges, Probe

# These are for planes that have a margin.
_CLEARANCE = 2.0  # An anchor is moved this far away from the other facets of its margin.
_TANGENT_STEP = 0.5  # Two roots this far apart show whether a plane has turned.
_REACHES = 0.03 * 4.0 ** np.arange(5)  # A root is sought within each of these distances in turn.
_ROUNDS = 4  # Each round finds the facets that those of the last one no longer hide.
_UNTURNED = 1e-9  # Two roots that agree this well, beyond the known error, show the same normal.

# These are for planes from values. Each round looks this far. The later ones repeat a distance,
# since they start from better guesses.
_VALUE_REACHES = (0.02, 0.1, 0.5, 0.5, 2.5, 0.5, 2.5)
_TURNED_ERRORS = 4  # A plane has turned if it fits this many times worse than it did.


class MovedSpace(Space):
    """The integrand at moved parameters. It follows the plan's planes when first asked for one."""

    def __init__(self, sources: Sources, base: Space, planes: Planes | None) -> None:
        super().__init__(sources, base.budget)
        if base.reach.why:
            self.reach.extend(base.reach.why)
        self._old = planes
        self._new: Planes | None = None
        self.lost = False  # some plane could not be followed, so its jump is not cut

    def moved(self, planes: Planes) -> Planes:
        """Where these planes, which are some of the plan's, have moved to."""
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
    has_margin = old.keys != FROM_VALUES
    found = np.zeros(old.size, dtype=bool)
    with np.errstate(all="ignore"):
        traced, found[has_margin] = _follow_margins(probe, old.take(has_margin))
        new = old.replaced(has_margin, traced)
        if not has_margin.all():
            new, found = _follow_values(probe, old, new, found)
    return new, not found.all()


def _are_own(old: Planes, owners: Indices, normals: Floats) -> Flags:
    """Whether each new normal is nearer to its owner's than to that of another with its key."""
    closeness = np.abs(normals @ old.normals.T) * (old.keys == old.keys[owners, None])
    nearest = old.normals[closeness.argmax(axis=1)]
    return are_parallel((nearest * old.normals[owners]).sum(axis=1))


def _facing_alike(planes: Planes, normals: Floats) -> Planes:
    return planes.facing(np.sign((planes.normals * normals).sum(axis=1)))


def _follow_values(probe: Probe, old: Planes, new: Planes, found: Flags) -> tuple[Planes, Flags]:
    """Add the planes from values to those that are `found` in `new`.

    A plane is hidden if another has moved past its anchor. So each round starts from the anchors
    as they would be if they had moved along with the planes that were found before.
    """
    from_values, found = old.keys == FROM_VALUES, found.copy()
    for reach in _VALUE_REACHES:
        if not len(rows := np.flatnonzero(from_values & ~found)):
            break
        rises = new.offsets - (new.normals * old.anchors).sum(axis=1)
        shift = np.linalg.lstsq(new.normals[found], rises[found], rcond=PARALLEL)[0]
        crossings = fitting.crossings_near(
            probe, old.anchors[rows] + shift, old.normals[rows], reach
        )
        owners = rows[crossings.segments]
        planes = _planes_again(probe, old, owners, crossings)
        seen = np.isfinite(planes.errors)
        new, found[owners[seen]] = new.replaced(owners[seen], planes.take(seen)), True
    # Of two parallel planes, either may be taken for the other. They are then out of order.
    cosines = old.normals @ old.normals.T
    before, after = (p.offsets[:, None] - np.sign(cosines) * p.offsets for p in (old, new))
    mixed_up = are_parallel(cosines) & (np.sign(before) * after < ON_PLANE)
    np.fill_diagonal(mixed_up, False)
    found &= ~(from_values & mixed_up.any(axis=1))
    return new.replaced(~found, old.take(~found)), found


def _planes_again(probe: Probe, old: Planes, owners: Indices, crossings: Crossings) -> Planes:
    """The planes `owners` through these crossings. One on another surface has an infinite error."""
    planes = Planes.through(crossings.z, old.normals[owners], old.keys[owners])
    errors = fitting.errors_near_anchors(probe, planes)
    rows = np.flatnonzero(errors > _TURNED_ERRORS * old.errors[owners])
    errors[rows] = np.inf
    # These have turned, unless a crossing is on a curved surface or on another of the planes.
    slice_ = fitting.Slice(probe)
    angles = slice_.angles_at(crossings.take(rows))
    alike = fitting.same_angles(angles, slice_.angles_of(old.normals))
    on_another = alike.any(axis=1) & ~alike[np.arange(len(rows)), owners[rows]]
    rows = rows[~np.isnan(angles) & ~on_another]
    normals = fitting.normals_at(probe, crossings.take(rows))
    turned = Planes.through(crossings.z[rows], normals, planes.keys[rows])
    turned = _facing_alike(turned, planes.normals[rows])
    is_own = _are_own(old, owners[rows], normals)
    errors[rows] = np.where(is_own, fitting.errors_near_anchors(probe, turned), np.inf)
    return planes.replaced(rows, turned)._replace(errors=np.maximum(errors, old.errors[owners]))


def _follow_margins(probe: Probe, old: Planes) -> tuple[Planes, Flags]:
    """The planes at the roots of their margins, and which of them were found."""
    new, found = old, np.zeros(old.size, dtype=bool)
    for attempt in range(_ROUNDS):
        if not len(rows := np.flatnonzero(~found)):
            break
        # Facets that are not known may lie in the way of a cleared anchor, but not of the original.
        starts = (old.anchors if attempt == _ROUNDS - 1 else _cleared_anchors(new))[rows]
        normals, keys, errors = old.normals[rows], old.keys[rows], old.errors[rows]
        aside = _TANGENT_STEP / (1 + 3 * attempt) * tangents(normals, probe.random)
        roots = _nearest_roots(
            probe, np.vstack([starts, starts + aside]), np.tile(normals, (2, 1)), np.tile(keys, 2)
        )
        first, second = np.split(roots, 2)
        gaps = np.abs(((first - second) * normals).sum(axis=1))
        same = gaps < _UNTURNED + errors
        shifted = Planes.through(first, normals, keys)
        shifted = shifted._replace(errors=np.maximum(errors, gaps / _TANGENT_STEP))
        new, found[rows[same]] = new.replaced(rows[same], shifted.take(same)), True

        others = np.flatnonzero(~same & np.isfinite(first[:, 0]))
        turned, is_flat = tangent_planes(probe, Edges(keys, first, normals).take(others))
        turned = _facing_alike(turned, normals[others])._replace(errors=errors[others] + _UNTURNED)
        # A margin with several facets says which one was met only through its normal.
        good = is_flat & _are_own(old, rows[others], turned.normals)
        new, found[rows[others[good]]] = new.replaced(rows[others[good]], turned.take(good)), True
    return new, found


def _cleared_anchors(planes: Planes) -> Floats:
    """The anchors, each moved within its plane away from the other facets of its margin."""
    anchors = planes.anchors.copy()
    keys, counts = np.unique(planes.keys, return_counts=True)
    for key in keys[counts > 1]:
        rows = np.flatnonzero(planes.keys == key)
        own = planes.take(rows)
        heights = own.heights(own.anchors)  # (planes, anchors)
        # This is the side of each facet on which most of the others were met.
        sides = np.sign(np.sign(heights - np.diag(np.diag(heights))).sum(axis=1, keepdims=True))
        needs = sides * (_CLEARANCE - sides * heights).clip(min=0)
        needs[are_parallel(own.normals @ own.normals.T)] = 0
        moved = own.anchors + needs.T @ duals(own.normals)[0]
        anchors[rows] = moved - np.diag(own.heights(moved))[:, None] * own.normals
    return anchors


def _nearest_roots(probe: Probe, starts: Floats, normals: Floats, keys: Indices) -> Floats:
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
