"""Recognising surfaces that are hyperplanes in the normals, or unions of them.

Barriers, boxes and orderings all are. A known plane needs no root finding.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._input._checks import Flags, Floats
from .probe import Edges, Indices, Probe, Sample, unit

MOST_PLANES = 512
FROM_VALUES = -1  # the key of a plane that was found from values, and so has no margin
PARALLEL = 1e-6  # unit normals that differ by less are one direction
ON_PLANE = 1e-7  # a root is this near to its own plane, whose normal is good to some 1e-9
_LEAST_ERROR = 1e-12  # that of a root
# A surface is flat if a step of this length along it stays this near to it.
_TANGENT_STEP, _FLAT = 0.03, 1e-9
_BENT = 1e-2  # two facets with normals this near are one surface that is slightly curved
# To check a whole plane on, and to begin on facets. On four roots a slightly bent surface passes
# for a plane once in 100 times.
_ROOTS_A_PLANE, _FIRST_ROOTS = 10, 16
_FIRST_TESTS = 4  # a margin is curved if so many of its points fail before one is flat
_MOST_UNEXPLAINED = 0.1  # or if this share of them ends on no facet
# Rounds of roots go on until one shows no new facet. With so many roots for each facet known, one
# that is a sixth as likely as the usual is missed once in 3,000 times.
_ROOTS_A_FACET, _LEAST_ROOTS, _MOST_ROOTS = 48, 128, 4096
_SEARCHES = 8  # for facets that only the sample's far points show
_MOST_COORDINATES = 2**28  # in the gradients of facets, each of which takes 2 d points


class Planes(NamedTuple):
    """The sets normals[k] @ z = offsets[k]. The positive side is where that is the greater."""

    normals: Floats  # (planes, d): unit vectors
    offsets: Floats
    keys: Any  # each one's margin
    anchors: Floats  # a point of each at which its margin is 0
    errors: Floats  # how far each may lie from the true surface

    @classmethod
    def none(cls, d: int) -> "Planes":
        rows = np.empty((0, d))
        return cls(rows, np.empty(0), np.empty(0, dtype=np.int64), rows, np.empty(0))

    @classmethod
    def through(cls, z: Floats, normals: Floats, keys: Indices) -> "Planes":
        errors = np.full(len(normals), _LEAST_ERROR)
        return cls(normals, (normals * z).sum(axis=1), keys, z, errors)

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def sliver(self) -> float:
        """The probability between the planes and the true surfaces."""
        return float(self.errors @ np.exp(-(self.offsets**2) / 2)) * 0.4

    def heights(self, z: Floats) -> Floats:
        """(planes, n): how far each point lies on the positive side."""
        return self.normals @ z.T - self.offsets[:, None]

    def take(self, rows: Any) -> "Planes":
        return Planes._make(field[rows] for field in self)

    def joined(self, other: "Planes") -> "Planes":
        return Planes._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def replaced(self, rows: Indices | Flags, others: "Planes") -> "Planes":
        """A copy with `others` in the place of those rows."""
        copy = Planes._make(field.copy() for field in self)
        for field, new in zip(copy, others, strict=True):
            field[rows] = new
        return copy

    def facing(self, signs: Floats) -> "Planes":
        return self._replace(normals=self.normals * signs[:, None], offsets=self.offsets * signs)

    def distinct(self, after: int = 0) -> "Planes":
        """Those from row `after` on that repeat no earlier one, as `s <= 100` repeats `s > 100`."""
        cosines = self.normals @ self.normals.T
        level = np.abs(self.offsets[:, None] - np.sign(cosines) * self.offsets) < ON_PLANE
        repeats = np.tril(are_parallel(cosines) & level, -1).any(axis=1)
        return self.take(~repeats & (np.arange(self.size) >= after))


def are_parallel(cosines: Floats) -> Flags:
    return np.abs(cosines) > 1 - PARALLEL**2 / 2


def onto(planes: Planes, points: Floats, moves: Floats) -> Floats:
    """Move points[k], of shape (m, d), onto plane k. moves[k] must raise a point by 1 over it."""
    heights = np.einsum("kmd,kd->km", points, planes.normals) - planes.offsets[:, None]
    return points - heights[..., None] * moves[:, None]


def whole_planes(probe: Probe, sample: Sample, keys: Any) -> Planes:
    """The margins that are each one plane."""
    edges = probe.edges(sample, keys, _ROOTS_A_PLANE, True)
    roots = edges.z.reshape(len(keys), _ROOTS_A_PLANE, -1)
    nearest = edges.take(
        (roots**2).sum(axis=2).argmin(axis=1) + _ROOTS_A_PLANE * np.arange(len(keys))
    )

    def errors_of(normals: Floats) -> Floats:
        return np.ptp(np.einsum("kid,kd->ki", roots, normals), axis=1) + _LEAST_ERROR

    # Most have gradients that point alike everywhere, so that one point serves them all.
    normals = unit(probe.jacobian(sample.z[0], keys))
    others = np.flatnonzero(~(errors_of(normals) < ON_PLANE))
    if 0 < len(others) <= _affordable(probe.d) // 4:
        normals[others] = unit(probe.gradients(nearest.z[others], keys[others]))
    planes = Planes.through(nearest.z, normals, nearest.keys)._replace(errors=errors_of(normals))
    heights, margins = planes.heights(sample.z), sample.margins[keys]
    divides = ~((heights * margins < 0) & (np.abs(heights) > ON_PLANE)).any(axis=1)
    return planes.take(divides & (planes.errors < ON_PLANE))


def _affordable(d: int) -> int:
    """How many planes may each have a gradient of its own."""
    return min(MOST_PLANES, _MOST_COORDINATES // (2 * d**2))


def facets(probe: Probe, sample: Sample, keys: Any) -> Planes:
    """The planes that make up these margins' surfaces. A curved one has none."""
    planes, curved, open_ = Planes.none(probe.d), np.empty(0, dtype=np.int64), np.sort(keys)
    edges = probe.true_edges(sample, open_, _FIRST_ROOTS, True)
    most, is_first = _affordable(probe.d), True
    while len(open_):
        before = planes.size
        planes, failed = _explain(probe, planes, edges, most)
        curved = np.union1d(curved, failed)
        planes = planes.take(~np.isin(planes.keys, curved))
        open_ = np.setdiff1d(open_ if is_first else planes.keys[before:], curved)
        if planes.size >= most or not len(open_):
            break
        counts = _ROOTS_A_FACET * (planes.keys == open_[:, None]).sum(axis=1)
        counts = counts.clip(_LEAST_ROOTS, max(_LEAST_ROOTS, _MOST_ROOTS // len(open_)))
        edges, is_first = probe.true_edges(sample, open_, counts, True), False
    for _ in range(_SEARCHES if planes.size else 0):
        before, strays = planes.size, _between_unexplained(probe, sample, planes)
        if len(strays.keys):
            planes, curved = _explain(probe, planes, strays, most)
            planes = planes.take(~np.isin(planes.keys, curved))
        if planes.size <= before:
            break
    return planes


def _between_unexplained(probe: Probe, sample: Sample, planes: Planes) -> Edges:
    """Roots between points that a margin parts and its facets do not: those of a rare facet."""
    pairs, keys = [], []
    for key in np.unique(planes.keys):
        cells, margins = (
            cell_numbers(planes.take(planes.keys == key).heights(sample.z) >= 0),
            sample.margins[key],
        )
        order = np.lexsort((margins, cells))
        low, high = order[:-1], order[1:]
        parted = (cells[low] == cells[high]) & (margins[low] < 0) & (margins[high] >= 0)
        pairs.append(np.array([low, high])[:, parted][:, :_FIRST_ROOTS])
        keys += [key] * pairs[-1].shape[1]
    ends = np.hstack(pairs)
    return probe.roots(sample.z[ends], sample.margins[keys, ends], np.array(keys, np.int64), True)


def cell_numbers(sides: Flags) -> Floats:
    """For each column, a number that differs if any of its sides does. Whole, so sums are exact."""
    return (np.sqrt(np.arange(len(sides)) + np.pi) * 2**30).round() @ sides


def _explain(probe: Probe, planes: Planes, edges: Edges, most: int) -> tuple[Planes, Any]:
    """Add facets until each point lies on one, or has been tested. Then the margins that failed."""
    edges = edges.take(np.argsort((edges.z**2).sum(axis=1), kind="stable"))  # far ones are coarse
    tested = np.zeros(len(edges.keys), dtype=bool)
    while True:
        distances = np.abs(planes.heights(edges.z))
        on = (distances < ON_PLANE) & (planes.keys[:, None] == edges.keys)
        left, chosen, curved = ~on.any(axis=0), [], []
        for key in np.unique(edges.keys[left]):
            own, known = edges.keys == key, planes.normals[planes.keys == key]
            allowed = (
                _MOST_UNEXPLAINED * own.sum() + _FIRST_TESTS if len(known) else _FIRST_TESTS - 1
            )
            cosines = np.triu(known @ known.T, 1)
            bent = (cosines > 1 - _BENT**2 / 2) & ~are_parallel(cosines)
            if (own & left & tested).sum() > allowed or bent.any():
                curved.append(key)
            else:
                count = max(1, len(known) // 2)
                chosen += np.flatnonzero(own & left & ~tested)[:count].tolist()
        if not chosen or planes.size >= most:
            errors = np.maximum(planes.errors, (distances * on).max(axis=1, initial=0))
            return planes._replace(errors=errors), np.array(curved, dtype=np.int64)
        tested[chosen] = True
        new = tangent_planes(probe, edges.take(chosen))
        for key in np.unique(new.keys):
            own = planes.take(planes.keys == key).joined(new.take(new.keys == key)).distinct()
            planes = planes.joined(own.take(slice((planes.keys == key).sum(), None)))


def tangent_planes(probe: Probe, edges: Edges) -> Planes:
    """At those of the points where the surface is flat."""
    gradients = probe.gradients(edges.z, edges.keys)
    normals = unit(gradients)
    usable = np.isfinite(normals).all(axis=1)
    edges, normals, slopes = (
        edges.take(usable),
        normals[usable],
        np.linalg.norm(gradients[usable], axis=1),
    )
    step = _TANGENT_STEP * tangents(normals, probe.random)
    margins = probe.own(np.stack([edges.z - step, edges.z + step], axis=1), edges.keys)
    flat = np.abs(margins).max(axis=1, initial=0) < _FLAT * slopes
    return Planes.through(edges.z, normals, edges.keys).take(flat)


def tangents(normals: Floats, random: np.random.Generator) -> Floats:
    """A random unit vector within each plane. In one dimension that is 0."""
    noise = random.normal(size=normals.shape)
    noise -= normals * (noise * normals).sum(axis=1, keepdims=True)
    return unit(noise) if normals.shape[1] > 1 else 0 * noise


def duals(normals: Floats) -> tuple[Floats, bool]:
    """For each plane, the move that raises a point by 1 over it and by least over the others.

    Then whether that is by nothing at all, as it is if their directions are independent.
    """
    cosines = normals @ normals.T
    leaders, which = np.unique(are_parallel(cosines).argmax(axis=1), return_inverse=True)
    moves = np.linalg.pinv(normals[leaders], rcond=PARALLEL).T[which]
    gains = (moves * normals).sum(axis=1, keepdims=True)
    return moves / gains, bool(np.allclose(np.abs(gains), 1))
