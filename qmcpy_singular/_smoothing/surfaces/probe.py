"""Looking at an integrand and its margins at chosen points z of the normals."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ..._input._checks import Flags, Floats
from ..._problem import _roots
from ..space.coordinates import Space

_GRADIENT_STEP = 2.0**-14  # of central differences: truncation and rounding are both near 1e-10
_GRADED_ROOT, _BOOLEAN_ROOT = 2.0**-44, 2.0**-26  # tolerances, as shares of a segment
_ACROSS = 2.0**-20 * np.array([-3, -1, 1, 3])  # where the integrand is compared across a surface
# Relative to the values. Over those steps a smooth function bends by 1e-11, and a kink by 1e-6.
_UNBROKEN = 1e-9
_LEAST_POLE = 0.05  # a logarithm shows the exponent 0.075


class Sample(NamedTuple):
    z: Floats  # the usual points first, and then the far ones
    margins: Floats  # (margins, n)
    values: Floats  # (outputs, n)

    def joined(self, other: "Sample") -> "Sample":
        tables = (np.hstack(pair) for pair in zip(self[1:], other[1:], strict=True))
        return Sample(np.vstack([self.z, other.z]), *tables)


class Edges(NamedTuple):
    """Points at which margins change sign."""

    keys: Any  # each one's margin
    z: Floats
    across: Floats  # a unit vector that leaves the surface, towards the margin's positive side

    def take(self, rows: Any) -> "Edges":
        return Edges._make(field[rows] for field in self)

    def joined(self, other: "Edges") -> "Edges":
        return Edges._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


class Breaks(NamedTuple):
    """What the integrand does across a surface, at each of some points."""

    active: Flags  # it jumps, kinks or blows up
    jumps: Flags  # or blows up
    poles: Floats  # the exponent with which it blows up, or 0


class Probe:
    def __init__(self, space: Space, random: np.random.Generator) -> None:
        self.space, self.random, self.d = space, random, space.view.d
        self._normals = space.normals

    def sample(self, z: Floats) -> Sample:
        return Sample(z, self.margins(z, np.arange(self.space.sources.count)), self.values(z))

    def values(self, z: Floats) -> Floats:
        normals = self._normals
        return _kernels.blockwise(
            lambda rows: normals.values(normals.embed(rows))[0], z, (self.space.view.outputs,)
        )

    def margins(self, z: Floats, keys: Any) -> Floats:
        """Each of the increasing `keys` at every point."""
        normals = self._normals
        return _kernels.blockwise(
            lambda rows: normals.margins(normals.embed(rows), keys), z, (len(keys),)
        )

    def own(self, z: Floats, keys: Any) -> Floats:
        """Margin keys[i] at the points z[i], which have the shape (n, ..., d)."""
        rows, each = z.reshape(-1, self.d), np.repeat(keys, math.prod(z.shape[1:-1]))
        margins, step = np.empty(len(rows)), _kernels.block_length(self.d)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            distinct, which = np.unique(each[part], return_inverse=True)
            margins[part] = self.margins(rows[part], distinct)[which, np.arange(len(which))]
        return margins.reshape(z.shape[:-1])

    def gradients(self, z: Floats, keys: Any) -> Floats:
        """Of margin keys[i] at z[i]."""
        gradients, step = np.empty_like(z), max(1, _kernels.block_length(self.d) // (2 * self.d))
        for start in range(0, len(z), step):
            part = slice(start, start + step)
            margins = self.own(z[part, None, None] + self._steps(), keys[part])
            gradients[part] = (margins[:, 0] - margins[:, 1]) / (2 * _GRADIENT_STEP)
        return gradients

    def jacobian(self, z: Floats, keys: Any) -> Floats:
        """(len(keys), d): the gradients of all of them at one point."""
        margins = self.margins(z + self._steps(), keys)
        return (margins[:, 0] - margins[:, 1]) / (2 * _GRADIENT_STEP)

    def _steps(self) -> Floats:
        return np.multiply.outer([_GRADIENT_STEP, -_GRADIENT_STEP], np.eye(self.d))

    def edges(self, sample: Sample, keys: Any, counts: Any, graded: bool) -> Edges:
        """Roots on so many segments for each key, between points on either side of its surface."""
        counts, hits = np.broadcast_to(counts, len(keys)), sample.values.any(axis=0)
        ends = np.hstack(
            [
                [self._ends(side, hits, n) for side in (margins < 0, margins >= 0)]
                for margins, n in zip(sample.margins[keys], counts, strict=True)
            ]
        )
        keys = np.repeat(keys, counts)
        return self.roots(sample.z[ends], sample.margins[keys, ends], keys, graded)

    def _ends(self, side: Flags, hits: Any, count: int) -> Any:
        """Far points serve only where usual ones are few. Half are hits, if there are any."""
        pools = [np.flatnonzero(side), np.flatnonzero(side & hits if (side & hits).any() else side)]
        pools = [pool[: max(count, len(pool) // 2)] for pool in pools]
        chosen = [pool[self.random.integers(len(pool), size=count)] for pool in pools]
        return np.where(np.arange(count) % 2, *chosen)

    def roots(self, ends: Floats, levels: Floats, keys: Any, graded: bool) -> Edges:
        """On segments with `ends` (2, n, d), over which margin keys[i] rises through 0."""
        starts, spans = ends[0], ends[1] - ends[0]

        def level(lines: Any, x: Floats) -> Floats:
            return self.own(starts[lines] + x[:, None] * spans[lines], keys[lines])

        brackets = _roots.Brackets(
            np.arange(len(keys)), np.outer([0, 1], np.ones(len(keys))), levels
        )
        x = _roots.refine(level, brackets, _GRADED_ROOT if graded else _BOOLEAN_ROOT, graded)
        return Edges(keys, starts + x[:, None] * spans, unit(spans))

    def true_edges(self, sample: Sample, keys: Any, counts: Any, graded: bool) -> Edges:
        """`edges`, without those at which a margin of masked rows merely stops being defined."""
        edges = self.edges(sample, keys, counts, graded)
        if not np.isnan(sample.margins[keys]).any():
            return edges
        around = edges.z[:, None] + _ACROSS[1:3, None] * edges.across[:, None]
        return edges.take(~np.isnan(self.own(around, edges.keys)).any(axis=1))

    def breaks(self, z: Floats, across: Floats) -> Breaks:
        """From four values on a short line through each point."""
        step = max(1, _kernels.block_length(self.d) // len(_ACROSS))
        parts = [
            self.values(z[i : i + step] + _ACROSS[:, None, None] * across[i : i + step])
            for i in range(0, len(z), step)
        ]
        values = np.concatenate(parts, axis=-1).transpose(1, 0, 2)
        left, middle, right = np.diff(values, axis=0)
        jump, kink = np.abs(middle - (left + right) / 2), np.abs(right - left)
        noise = _UNBROKEN * np.abs(values).max(axis=0)
        active = (jump > noise) | (kink > noise)
        ratios = np.fmax(np.abs(values[1] / values[0]), np.abs(values[2] / values[3]))
        poles = np.nan_to_num(np.log(ratios) / np.log(3), posinf=0)
        poles = np.where(active & (poles > _LEAST_POLE), poles, 0).max(axis=0)
        jumps = (jump > noise + 4 * kink).any(axis=0) | (poles > 0)
        return Breaks(active.any(axis=0), jumps, poles)

    def flips(self, edges: Edges, keys: Any) -> Flags:
        """(len(keys), edges): whether each of those margins changes sign at each point too."""
        margins = self.margins(edges.z + _ACROSS[1:3, None, None] * edges.across, keys)
        return ((margins[:, 0] >= 0) != (margins[:, 1] >= 0)) & ~np.isnan(margins).any(axis=1)


def unit(vectors: Floats) -> Floats:
    """Each row over its length. One that has none becomes NaN."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
