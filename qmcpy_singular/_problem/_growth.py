"""Measuring how an integrand grows towards the boundary of the cube."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from .. import _kernels
from .._input import _checks
from .._input._checks import Floats
from ..discrete_distribution import OwenSobol
from ..regularity import Regularity, _declared
from ._traits import Boundary
from ._view import View, require_finite, view_of

_STEP = 4
_DISTANCES = 2.0 ** -np.arange(4, 45, _STEP)  # times k / 256 they are still exact next to 1
_SUSTAINED = 3  # a power shows the same slope this many times in a row
NOT_INTEGRABLE = 0.98
_CORNER_MARGIN = 0.1  # a corner counts if it outgrows its faces by this much
_LEAST_CUT_OFF = 0.2  # the growth of a logarithm, or of a mild lognormal, fades from below this
_MOST_VALUES = 2**18  # held at once, over all outputs

_Approach = tuple[tuple[int, ...], tuple[int, ...]]  # coordinates, and the end (0 or 1) of each


@_checks.spelling
def estimate_growth(integrand: Any) -> Floats:
    """Estimate each A_i for which the integrand grows like min(u_i, 1 - u_i)^-A_i.

    It walks from many fixed points towards each face, to distances between 2^-4 and 2^-44, and
    measures how fast successive differences grow. Up to d = 8 it also walks into the edges where
    two faces meet, and up to d = 4 into every corner. The last steps decide, unless a power that
    held for several steps has been cut off before them, as by `np.clip`: a sample meets that
    power all the same. A lognormal, whose growth is arbitrarily small in the limit, shows the
    small exponent that it has at those distances. A singularity inside the cube, or on a part of
    a face that no walk meets, goes unseen.

    Args:
        integrand: Any qmcpy integrand. Of several outputs the worst counts.

    Returns:
        One exponent for each coordinate.

    Raises:
        ParameterError: If an exponent reaches 0.98, so that the integral may not exist.

    Examples:
        >>> from qmcpy_singular import SingularIntegrand
        >>> spike = SingularIntegrand(OwenSobol(2), lambda u: (1 - u[..., 1]) ** -0.3)
        >>> estimate_growth(spike).round(2)
        array([0. , 0.3])
    """
    return boundary_of(view_of(integrand)).growth


def boundary_of(view: View) -> Boundary:
    anchors = int(np.clip(512 // view.d, 4, 256))
    return require_integrable(probe_boundary(view.values, view.d, view.outputs, anchors))


def regularity_of(
    view: View,
    growth: Any = None,
    irregular_dimension: int | None = None,
    known: Boundary | None = None,
) -> tuple[Regularity, Boundary | None]:
    """What the caller declares, else what the integrand declares, else the growth as measured.

    The measurement comes too, if there is one. `known` is an earlier one, which saves another.
    """
    traits, boundary = view.traits, view.traits.boundary or known
    growth = traits.growth if growth is None else growth
    if growth is None:
        boundary = boundary or boundary_of(view)
        growth = boundary.growth
    else:
        boundary = traits.boundary
    d_u = traits.irregular_dimension if irregular_dimension is None else irregular_dimension
    return _declared(view.d, growth, d_u), boundary


def require_integrable(boundary: Boundary) -> Boundary:
    growth = boundary.growth
    if growth.max() >= NOT_INTEGRABLE:
        raise ParameterError(
            f"integrand looks non-integrable: towards the boundary in coordinate {growth.argmax()} "
            f"it grows like distance^-{growth.max():.2f}, and an integral needs an exponent below "
            "1. If you know that it has one, declare it with growth=."
        )
    return boundary


def probe_boundary(
    function: Callable[[Floats], Floats],
    d: int,
    outputs: int,
    anchors: int,
    corners: bool = True,
    noise: float = 1e-11,
    strict: bool = True,
) -> Boundary:
    """Walk from `anchors` points to each face, and from fewer to the edges and corners.

    A change below `noise` times the value is put down to rounding. So is an infinity, unless
    `strict`.
    """
    anchors = min(anchors, max(4, _MOST_VALUES // (outputs * len(_DISTANCES))))
    starts = OwenSobol(d, seed=0)(anchors)
    growth, faces = np.zeros(d), np.zeros((d, 2))
    volumes, steps = [], []
    for size in range(1, 1 + _widest_corner(d, corners)):
        approaches = list(_approaches(d, size))
        used = starts if size == 1 else starts[: max(4, anchors // 4)]
        room = min(_kernels.block_length(d), _MOST_VALUES // outputs)
        group = max(1, room // (len(used) * len(_DISTANCES)))
        slopes, greatest = [], np.zeros((outputs, len(_DISTANCES) - 1))
        for i in range(0, len(approaches), group):
            found, heights = _walk(function, used, approaches[i : i + group], noise, strict)
            slopes.append(found)
            greatest = np.maximum(greatest, heights)
        exponents = np.concatenate(slopes)
        volumes.append(_DISTANCES[1:] ** size)
        steps.append(greatest)
        if size == 1:
            faces = exponents.reshape(d, 2)
            growth = faces.max(axis=1).clip(min=0)
            continue
        own = faces.clip(min=0).copy()
        for (coordinates, ends), exponent in zip(approaches, exponents, strict=True):
            if exponent > own[coordinates, ends].sum() + _CORNER_MARGIN:
                np.maximum.at(growth, list(coordinates), exponent / size)
                np.maximum.at(faces, (coordinates, ends), exponent / size)
    return Boundary(growth, faces, np.concatenate(volumes), np.hstack(steps))


def without_wide_corners(boundary: Boundary) -> Boundary:
    """Drop the first box at edges and corners: small, yet so wide that a smooth function varies."""
    index = np.arange(len(boundary.volumes))
    kept = (index == 0) | (index % (len(_DISTANCES) - 1) > 0)
    return boundary._replace(volumes=boundary.volumes[kept], steps=boundary.steps[:, kept])


def _widest_corner(d: int, corners: bool) -> int:
    """How many faces may meet in an approach, for these to be few enough to try."""
    return 1 if d > 8 or not corners else 2 if d > 4 else d


def _approaches(d: int, size: int) -> Iterator[_Approach]:
    for coordinates in itertools.combinations(range(d), size):
        for ends in itertools.product((0, 1), repeat=size):
            yield coordinates, ends


def _walk(
    function: Callable[[Floats], Floats],
    anchors: Floats,
    approaches: list[_Approach],
    noise: float,
    strict: bool,
) -> tuple[Floats, Floats]:
    """Each approach's exponent, and each output's greatest mean change at each step."""
    walks = np.tile(anchors, (len(approaches), len(_DISTANCES), 1, 1))
    for walk, (coordinates, ends) in zip(walks, approaches, strict=True):
        for j, end in zip(coordinates, ends, strict=True):
            walk[..., j] = np.abs(end - np.outer(_DISTANCES, np.ceil(anchors[:, j] * 256) / 256))
    u = walks.reshape(-1, anchors.shape[1])
    with np.errstate(all="ignore"):
        values = function(u)
        if len(approaches[0][0]) == 1:
            fix = "It looks non-integrable. If only rounding is to blame, declare growth=."
            require_finite(u, np.where(np.isinf(values) & strict, values, 0), fix)
        values = values.reshape(-1, *walks.shape[:-1])
        # Differences drop any constant that is added to a power.
        changes = np.nan_to_num(np.abs(np.diff(values, axis=2)), posinf=0)
        moving = changes > noise * np.abs(values[:, :, 1:])
        slopes = [
            _sustained_slope(
                changes[:, :, k : k + _SUSTAINED + 1], moving[:, :, k : k + _SUSTAINED + 1]
            )
            for k in range(changes.shape[2] - _SUSTAINED)
        ]
    deep, earlier = slopes[-1], np.max(slopes, axis=0)
    # A steeper rise that is cut off is a narrow peak, for which no exponent can stand.
    integrable = earlier < NOT_INTEGRABLE * len(approaches[0][0])
    cut_off = (earlier > np.maximum(3 * deep, _LEAST_CUT_OFF)) & integrable
    # The differences of a function that is bounded vanish in rounding before the last steps.
    exponents = np.where(cut_off, earlier, np.where(np.isfinite(deep), deep, earlier.clip(max=0)))
    return exponents.max(axis=0), changes.mean(axis=3).max(axis=1)


def _sustained_slope(changes: Floats, moving: Any) -> Floats:
    """The least slope over a few steps, which a passing rise does not keep up; -inf if none moves.

    A walk that stays level to rounding at some step, as it does after a jump, is left out.
    """
    sums = (changes * moving.all(axis=2, keepdims=True)).sum(axis=3)
    slopes = np.diff(np.log2(sums), axis=2).min(axis=2) / _STEP
    return np.where(np.isnan(slopes), -np.inf, slopes)
