"""Control variates: checking them, and fitting their multiples to the error of a net."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from qmcpy import AbstractIntegrand

from .. import _kernels
from .._input import _checks
from .._input._checks import Floats
from .._problem._outputs import by_output
from .._problem._view import View, require_finite, view_of

# A net's error is in the differences between the means of neighbouring blocks, of these lengths.
_LEVELS = (4, 5, 6, 7)
# The share of the squared error that a control must leave, on the half of the pilot that it was
# not fitted on. It must gain more if it would cost the integrand its known smoothness.
_USEFUL, _USEFUL_IF_ROUGHER = 0.6, 0.05
_DEPENDENT = 1e-6  # controls that differ by less are one
_DIGITS = 5  # of what is fitted, so that other machines fit the same


def rounded(values: Floats) -> Floats:
    return np.array([float(f"{x:.{_DIGITS}g}") for x in values.ravel()]).reshape(values.shape)


def signature(values: Floats) -> str:
    """A short text that differs if the numbers do."""
    return f"{zlib.crc32(repr(values.tolist()).encode()):08x}"


class Controls(NamedTuple):
    views: tuple[View, ...]
    means: Floats  # (controls, outputs)
    multiples: Floats  # likewise

    @property
    def smooth(self) -> bool:
        return all(view.traits.smooth for view in self.views)

    @property
    def tame(self) -> bool:
        """Whether none is known, or has to be probed, to blow up."""
        return all(v.traits.growth is not None and not np.any(v.traits.growth) for v in self.views)

    @property
    def signature(self) -> str:
        return f"{signature(self.multiples)} with means {self.means.sum():.13g}"

    def _deviations(self, u: Floats) -> Floats:
        values = np.array([view.values(u.copy()) for view in self.views])
        fix = "It is one of control_variates, which must be finite on the open cube."
        require_finite(u, values.reshape(-1, len(u)), fix)
        return values - self.means[..., None]

    def corrections(self, u: Floats) -> Floats:
        return np.einsum("cm,cmn->mn", self.multiples, self._deviations(u))

    def fitted(self, u: Floats, values: Floats, smooth: bool) -> tuple["Controls | None", Floats]:
        """Those that are of use on the net `u`, and what they leave of `values` (outputs, n)."""
        deviations = _kernels.blockwise(self._deviations, u, self.means.shape)
        bar = _USEFUL_IF_ROUGHER if smooth and not self.smooth else _USEFUL
        multiples = np.array([_fit(deviations[:, k], row, bar) for k, row in enumerate(values)]).T
        multiples = rounded(multiples)
        used = np.flatnonzero(multiples.any(axis=1))
        rest = values - np.einsum("cm,cmn->mn", multiples, deviations)
        kept = Controls(tuple(self.views[k] for k in used), self.means[used], multiples[used])
        return kept if len(used) else None, rest


def _fit(controls: Floats, values: Floats, bar: float) -> Floats:
    halves = [_contrasts(half) for half in np.split(np.vstack([values, controls]), 2, axis=1)]
    for own, other in (halves, halves[::-1]):
        left = other[0] - _least_squares(own) @ other[1:]
        if not left @ left < bar * (other[0] @ other[0]):
            return np.zeros(len(controls))
    return _least_squares(np.hstack(halves))


def _contrasts(table: Floats) -> Floats:
    """Each level's, in units of the first row's at that level."""
    parts = []
    for level in _LEVELS:
        pairs = table.reshape(len(table), -1, 2, 2**level).mean(axis=3)
        steps = pairs[..., 0] - pairs[..., 1]
        parts.append(steps / (np.sqrt(np.mean(steps[0] ** 2)) or 1))
    return np.hstack(parts)


def _least_squares(table: Floats) -> Floats:
    sizes = np.linalg.norm(table[1:], axis=1).clip(min=1e-300)
    return np.linalg.lstsq(table[1:].T / sizes, table[0], rcond=_DEPENDENT)[0] / sizes


def check_controls(variates: Any, means: Any, view: View) -> Controls | None:
    """As qmcpy takes them: one integrand and its mean, or a list of each."""
    single = isinstance(variates, AbstractIntegrand)
    listed = [variates] if single else [] if variates is None else variates
    if not isinstance(listed, list | tuple) or not all(
        isinstance(c, AbstractIntegrand) for c in listed
    ):
        _checks.refuse("control_variates", variates, "a qmcpy integrand, or a list of them")
    if not listed:
        if means is not None and np.size(means):
            _checks.refuse("control_variate_means", means, "None without control_variates")
        return None
    views = tuple(map(view_of, listed))
    for control in views:
        if control.sampler is not view.sampler:
            fix = "Build each on the very same sampler object. On other points it controls nothing."
            _checks.refuse("control_variates", control.integrand, "on the integrand's sampler", fix)
        if control.shape != view.shape:
            wanted = f"of the integrand's shape of outputs, {view.shape}, and not {control.shape}"
            _checks.refuse("control_variates", control.integrand, wanted)
    wanted = f"the exact mean of each of {len(views)} control_variates, each of shape {view.shape}"
    if means is None:
        _checks.refuse("control_variate_means", means, wanted)
    name = "control_variate_means"
    rows = [means] if single else means
    if isinstance(rows, list | tuple) and view.shape == view.combined_shape:
        rows = [by_output(name, row, own) for row, own in zip(rows, views, strict=False)] + list(
            rows[len(views) :]
        )
    table = _checks.array(name, rows)
    if table.shape != (len(views), *view.shape) and not (
        len(views) == 1
        and table.size == view.outputs
        and np.squeeze(table).shape == np.squeeze(np.empty(view.shape)).shape
    ):
        _checks.refuse(name, means, wanted)
    table = table.reshape(len(views), -1)
    return Controls(views, table, np.zeros_like(table))
