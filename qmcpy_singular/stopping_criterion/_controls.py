"""Control variates: checking them, and fitting their multiples to the error of a net."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from qmcpy import AbstractIntegrand

from .. import _kernels
from .._input import _checks, _labels
from .._input._checks import Flags, Floats
from .._problem._outputs import by_output
from .._problem._view import View, require_finite, view_of

# A net's error is in the differences between the means of neighbouring blocks, of these lengths.
_LEVELS = (4, 5, 6, 7)
# A control is kept if it leaves less than this share of the squared error, on the half of the pilot
# that it was not fitted on.
_USEFUL = 0.6
# A control that may hide a jump costs the integrand its known smoothness. It must then be ahead in
# both a short and a long run, during which the smooth integrand's rate may rise by so much, up to
# the best that a scrambled net attains.
_RUNS, _RATE_MAY_RISE, _BEST_RATE = np.array([2**14, 2**22]), 0.5, 1.5
_NOTHING_LEFT = 1e-3  # of an output's variation, by a control that equals it on most points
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
    def promised_smooth(self) -> bool:
        return all(view.traits.smooth for view in self.views)

    @property
    def keep_smooth(self) -> Flags:
        """For each output, whether every control that it uses is known to have no jump."""
        smooth = np.array([known_smooth(view) for view in self.views])
        return (smooth | (self.multiples == 0)).all(axis=0)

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

    def fitted(
        self, u: Floats, values: Floats, smooth: Flags, scale: Floats
    ) -> tuple["Controls | None", Floats]:
        """The controls that are of use for `values` (outputs, n), which were taken on the net `u`.

        `smooth` marks the outputs that have a known smoothness to lose, and `scale` is their
        `Findings.scale`. The second result is what the controls leave of the values.
        """
        deviations = _kernels.blockwise(self._deviations, u, self.means.shape)
        safe = np.array([known_smooth(view) for view in self.views])
        multiples = np.zeros_like(self.means)
        for k, row in enumerate(values):
            multiples[:, k] = _fit(deviations[:, k], row)
            rest = row - multiples[:, k] @ deviations[:, k]
            if smooth[k] and not (safe[:, k].all() or _worth_the_smoothness(row, rest, scale[k])):
                multiples[:, k] = _fit(deviations[:, k] * safe[:, k, None], row)
        multiples = rounded(multiples)
        used = np.flatnonzero(multiples.any(axis=1))
        rest = values - np.einsum("cm,cmn->mn", multiples, deviations)
        kept = Controls(tuple(self.views[k] for k in used), self.means[used], multiples[used])
        return kept if len(used) else None, rest


def known_smooth(view: View) -> Flags:
    """For each output, whether a theorem or a pilot run says that it has no jump or spike."""
    found = view.traits.findings.smooth if view.traits.findings else False
    return np.full(view.outputs, view.traits.smooth) | found


def unseen_heights(values: Floats, rest: Floats) -> Floats:
    """How far out the controlled values, `rest`, may lie on a set that the sample has missed.

    Whatever the fit met may yet come. And where a control equals the integrand at nearly every
    point, they may still differ on a rare set, by as much as the integrand varies.
    """
    left = np.median(np.abs(np.diff(rest)), axis=-1)
    equal = left <= _NOTHING_LEFT * np.abs(np.diff(values)).mean(axis=-1)
    return np.where(equal, np.ptp(values, axis=-1), np.ptp(rest, axis=-1) / 2)


def _worth_the_smoothness(values: Floats, rest: Floats, scale: float) -> bool:
    """Whether one output's bounds would be narrower with a control that may hide a jump.

    They then allow for an unseen set, and that allowance falls only like 1 / n. The bounds of the
    smooth integrand fall with its error. Both are forecast for the criterion's default settings.
    """
    replications, short, long = 16, 3, 8  # the last two are levels that the pilot measures well
    errors = [[np.std(_steps(x, level)) for level in (short, long)] for x in (values, rest)]
    (short_error, long_error), (_, controlled_error) = errors
    rate = np.log2(short_error / long_error) / (long - short)
    doublings = np.log2(_RUNS / replications) - long
    # Three standard errors of the mean of 16 replications are half the spread of such a difference.
    smooth_bound = long_error / 2 * 2 ** (-min(rate + _RATE_MAY_RISE, _BEST_RATE) * doublings)
    rough_bound = np.log(2 / 0.01) * np.maximum(unseen_heights(values, rest), scale) / _RUNS
    return bool((rough_bound < smooth_bound).all() and controlled_error < long_error / 4)


def _fit(controls: Floats, values: Floats) -> Floats:
    """The multiples for one output. They are 0 unless each half of the pilot helps the other."""
    halves = [_contrasts(half) for half in np.split(np.vstack([values, controls]), 2, axis=1)]
    for own, other in (halves, halves[::-1]):
        left = other[0] - _least_squares(own) @ other[1:]
        if not left @ left < _USEFUL * (other[0] @ other[0]):
            return np.zeros(len(controls))
    return _least_squares(np.hstack(halves))


def _steps(values: Floats, level: int) -> Floats:
    """The differences between the means of neighbouring blocks of 2^level points."""
    pairs = values.reshape(*values.shape[:-1], -1, 2, 2**level).mean(axis=-1)
    return pairs[..., 0] - pairs[..., 1]


def _contrasts(table: Floats) -> Floats:
    """Each level's, in units of the first row's at that level."""
    parts = []
    for level in _LEVELS:
        steps = _steps(table, level)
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
    if not single and _labels.is_frame(means):
        rows = _labels.entries(means)  # a row for each control, read by its column labels below
    elif not single and _labels.keys(means):
        rows = _checks.by_position(name, means, "in the order of control_variates")
    if isinstance(rows, list | tuple) and view.shape == view.combined_shape:
        rows = [by_output(name, row, own) for row, own in zip(rows, views, strict=False)] + list(
            rows[len(views) :]
        )
    table = _checks.by_position(name, rows)
    if table.shape != (len(views), *view.shape) and not (
        len(views) == 1
        and table.size == view.outputs
        and np.squeeze(table).shape == np.squeeze(np.empty(view.shape)).shape
    ):
        _checks.refuse(name, means, wanted)
    table = table.reshape(len(views), -1)
    return Controls(views, table, np.zeros_like(table))
