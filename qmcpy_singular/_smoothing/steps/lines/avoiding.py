"""Lines that cross the curved jumps, but run along other surfaces and so need not look for them."""

import numpy as np

from ...._input._checks import Floats
from ...pilot import Pilot
from ...surfaces.probe import Probe, unit
from ...surfaces.search import Surfaces

_POINTS = 6  # for each other margin's gradients. If they span as many axes, it cannot be avoided
_MOST_AVOIDED = 256
_FAINT = 1e-6  # of a unit gradient: what is left of it after projection may be just its noise
_LEAST_SLOPE = 0.3  # at which lines must still cross the jumps at most points


def avoiding(pilot: Pilot, surfaces: Surfaces) -> Surfaces | None:
    """For lines that cross the curved jumps, and run along as many other margins as they can.

    Under Heston's model those are the lines that leave the variance as it is, so that the price
    rises along them and meets each barrier once.
    """
    if not (surfaces.curved.jumps.any() and surfaces.of_jumps.any()):
        return None
    probe = Probe(pilot.space, pilot.random)
    normals, avoided = _avoiding(probe, surfaces, surfaces.normals[surfaces.of_jumps])
    if not avoided:
        return None
    return surfaces._replace(
        curved=surfaces.curved.take(~np.isin(surfaces.curved.keys, avoided)),
        flat=surfaces.flat.take(~np.isin(surfaces.planes.keys, avoided)),
        normals=normals,
        of_jumps=np.ones(len(normals), dtype=bool),
    )


def _avoiding(probe: Probe, surfaces: Surfaces, normals: Floats) -> tuple[Floats, list[int]]:
    """The jumps' normals without their parts across other margins, and those margins' keys."""
    jumps = np.r_[
        surfaces.curved.keys[surfaces.curved.jumps], surfaces.planes.keys[surfaces.flat.jumps]
    ]
    keys, avoided = np.setdiff1d(np.flatnonzero(surfaces.graded), jumps)[:_MOST_AVOIDED], []
    if not len(keys):
        return normals, []
    gradients = [unit(probe.jacobian(z, keys)) for z in surfaces.sample.z[:_POINTS]]
    axes = np.empty((0, probe.d))
    for key, own in zip(keys, np.nan_to_num(np.stack(gradients, axis=1)), strict=True):
        _, sizes, new = np.linalg.svd(own - own @ axes.T @ axes, full_matrices=False)
        new = new[sizes > _FAINT]
        rest = normals - normals @ new.T @ new
        slope = np.quantile(np.linalg.norm(rest, axis=1), 0.25)
        if own.any() and len(new) < _POINTS - 1 and slope > _LEAST_SLOPE:
            normals, axes = rest, np.vstack([axes, new])
            avoided.append(key)
    return unit(normals[np.linalg.norm(normals, axis=1) > _FAINT]), avoided
