"""Measuring how fast an integrand grows towards the boundary of the cube."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from .. import _checks, _kernels
from .._checks import Floats
from ..discrete_distribution import OwenSobol
from ..regularity import Regularity, _declared
from ._protocol import check_integrand, declarations, evaluate, require_finite

_STEP = 4
_DISTANCES = 2.0 ** -np.arange(28, 45, _STEP)  # times k / 256 they are still exact next to 1
_NOT_INTEGRABLE = 0.98
_CORNER_MARGIN = 0.1  # a corner counts if it outgrows its faces by this much

_Approach = tuple[tuple[int, ...], tuple[int, ...]]  # coordinates, and the end (0 or 1) of each


@_checks.spelling
def estimate_growth(integrand: Any) -> Floats:
    """Estimate each A_i for which the integrand grows like min(u_i, 1 - u_i)^-A_i.

    It walks from many fixed points towards each face, to distances between 2^-28 and 2^-44, and
    measures how fast successive differences grow. Up to d = 8 it also walks into the edges where
    two faces meet, and up to d = 4 into every corner. A lognormal, whose growth is arbitrarily
    small in the limit, shows the small exponent that it has at those distances. A singularity
    inside the cube, or on a part of a face that no walk meets, goes unseen.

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
    check_integrand(integrand)
    d = integrand.d
    anchors = OwenSobol(d, seed=0)(int(np.clip(512 // d, 4, 256)))
    approaches = list(_approaches(d))
    step = max(1, _kernels.block_length(d) // (len(anchors) * len(_DISTANCES)))
    exponents = np.concatenate(
        [
            _exponents(integrand, anchors, approaches[i : i + step])
            for i in range(0, len(approaches), step)
        ]
    )
    faces = exponents[: 2 * d].reshape(d, 2)
    growth = faces.max(axis=1)
    for (coordinates, ends), exponent in zip(approaches, exponents, strict=True):
        if exponent > faces[coordinates, ends].sum() + _CORNER_MARGIN:
            np.maximum.at(growth, list(coordinates), exponent / len(coordinates))
    if growth.max() >= _NOT_INTEGRABLE:
        raise ParameterError(
            f"integrand looks non-integrable: towards the boundary in coordinate {growth.argmax()} "
            f"it grows like distance^-{growth.max():.2f}, and an integral needs an exponent below "
            "1. If you know that it has one, declare it with growth=."
        )
    return growth


def regularity_of(
    integrand: Any, growth: Any = None, irregular_dimension: int | None = None, known: Any = None
) -> Regularity:
    """What the caller declares, else what the integrand declares, else the growth as measured.

    `known` is an earlier measurement, which saves another.
    """
    own_growth, own_jump = declarations(integrand)
    growth = next((g for g in (growth, own_growth, known) if g is not None), None)
    return _declared(
        integrand.d,
        estimate_growth(integrand) if growth is None else growth,
        own_jump if irregular_dimension is None else irregular_dimension,
    )


def _approaches(d: int) -> Iterator[_Approach]:
    """The faces in order, then the edges and corners that are few enough to try."""
    for size in range(1, 1 + (d if d <= 4 else 2 if d <= 8 else 1)):
        for coordinates in itertools.combinations(range(d), size):
            for ends in itertools.product((0, 1), repeat=size):
                yield coordinates, ends


def _exponents(integrand: Any, anchors: Floats, approaches: list[_Approach]) -> Floats:
    """For each approach, the B in |f| ~ distance^-B."""
    walks = np.tile(anchors, (len(approaches), len(_DISTANCES), 1, 1))
    for walk, (coordinates, ends) in zip(walks, approaches, strict=True):
        for j, end in zip(coordinates, ends, strict=True):
            walk[..., j] = np.abs(end - np.outer(_DISTANCES, np.ceil(anchors[:, j] * 256) / 256))
    u = walks.reshape(-1, integrand.d)
    with np.errstate(all="ignore"):
        values = evaluate(integrand, u)
        at_face = np.repeat([len(ends) == 1 for _, ends in approaches], len(u) // len(approaches))
        fix = "It looks non-integrable. If only rounding is to blame, declare growth=."
        require_finite(u, np.where(np.isinf(values) & at_face, values, 0), fix)
        values = values.reshape(-1, *walks.shape[:-1])
        # Differences drop any constant. A walk that crosses a jump, or stays level to rounding,
        # has a difference near zero, and is left out.
        steps = np.abs(np.diff(values, axis=2))
        moving = (steps > 1e-11 * np.abs(values[:, :, 1:])).all(axis=2, keepdims=True)
        slopes = np.diff(np.log2(np.where(moving, steps, 0).sum(axis=3)), axis=2) / _STEP
    # A power keeps one slope all the way; a passing rise does not.
    return np.nan_to_num(slopes).min(axis=2).max(axis=0).clip(min=0)
