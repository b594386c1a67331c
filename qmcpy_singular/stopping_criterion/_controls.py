"""Control variates: checking them, and fitting their multiples to the error of a net.

The classical fit minimizes the variance of single values, most of which a net removes anyway. The
fit here minimizes the differences between the means of neighbouring blocks of a pilot net, which
are what the net's error consists of.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np
from qmcpy import AbstractIntegrand

from .. import _kernels
from .._input import _checks, _labels
from .._input._checks import Flags, Floats
from .._problem._outputs import by_output
from .._problem._view import View, require_finite, view_of

_LEVELS = (4, 5, 6, 7)  # the blocks of the fit have 2^level points
# A control is kept if it leaves less than this share of the squared error, on the half of the pilot
# that it was not fitted on.
_USEFUL = 0.6
# With a control that may hide a jump, the criterion can no longer rely on the integrand's being
# smooth. Such a control is kept only if it gives narrower bounds in runs of both these lengths.
_RUNS = np.array([2**14, 2**22])
_RATE_MAY_RISE = 0.5  # a smooth integrand converges so much faster in a long run than in the pilot,
_BEST_RATE = 1.5  # up to the best rate that a scrambled net attains
_NOTHING_LEFT = 1e-3  # a control that leaves a smaller share of the variation equals the integrand
_DEPENDENT = 1e-6  # controls that differ by a smaller share are treated as the same one
_DIGITS = 5  # the multiples are rounded to these, so that other machines fit the same ones


def rounded(values: Floats) -> Floats:
    return np.array([float(f"{x:.{_DIGITS}g}") for x in values.ravel()]).reshape(values.shape)


def signature(values: Floats) -> str:
    """A short text that differs if the numbers do."""
    return f"{zlib.crc32(repr(values.tolist()).encode()):08x}"


class Controls(NamedTuple):
    """The criterion samples the integrand minus the sum of multiple * (control - mean)."""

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
        """Whether every control declares that it has no singularity at the boundary."""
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
        """What to subtract from the integrand at these points, of shape (outputs, n)."""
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

    Any value that the pilot saw may come again. And where a control equals the integrand at nearly
    every point, they may still differ on a rare set, by as much as the integrand varies.
    """
    left = np.median(np.abs(np.diff(rest)), axis=-1)
    equal = left <= _NOTHING_LEFT * np.abs(np.diff(values)).mean(axis=-1)
    return np.where(equal, np.ptp(values, axis=-1), np.ptp(rest, axis=-1) / 2)


def _worth_the_smoothness(values: Floats, rest: Floats, scale: float) -> bool:
    """Whether one output's bounds would be narrower with a control that may hide a jump.

    They then allow for an unseen set, and that allowance falls only like 1 / n. The bounds of the
    smooth integrand fall with its error. Both are forecast for the criterion's default settings.
    """
    replications, alpha = 16, 0.01
    short, long = 3, 8  # two levels at which the pilot measures the error well
    short_error, long_error = (
        np.std(_block_differences(values, short)),
        np.std(_block_differences(values, long)),
    )
    controlled_error = np.std(_block_differences(rest, long))
    rate = np.log2(short_error / long_error) / (long - short)
    doublings = np.log2(_RUNS / replications) - long
    # Three standard errors of the mean of 16 replications are half the spread of such a difference.
    smooth_bound = long_error / 2 * 2 ** (-min(rate + _RATE_MAY_RISE, _BEST_RATE) * doublings)
    rough_bound = np.log(2 / alpha) * np.maximum(unseen_heights(values, rest), scale) / _RUNS
    return bool((rough_bound < smooth_bound).all() and controlled_error < long_error / 4)


class _Regression(NamedTuple):
    """The differences between block means, at all of `_LEVELS`, for one output."""

    integrand: Floats  # (differences,)
    controls: Floats  # (controls, differences)

    def multiples(self) -> Floats:
        """The least-squares fit. The controls are scaled first, so their units do not matter."""
        sizes = np.linalg.norm(self.controls, axis=1).clip(min=1e-300)
        return np.linalg.lstsq(self.controls.T / sizes, self.integrand, rcond=_DEPENDENT)[0] / sizes

    def is_helped_by(self, multiples: Floats) -> bool:
        left = self.integrand - multiples @ self.controls
        return bool(left @ left < _USEFUL * (self.integrand @ self.integrand))


def _regression(values: Floats, controls: Floats) -> _Regression:
    """Each level is scaled by the integrand's error there, so that all the levels count."""
    of_integrand, of_controls = [], []
    for level in _LEVELS:
        differences = _block_differences(values, level)
        size = np.sqrt(np.mean(differences**2)) or 1
        of_integrand.append(differences / size)
        of_controls.append(_block_differences(controls, level) / size)
    return _Regression(np.hstack(of_integrand), np.hstack(of_controls))


def _fit(controls: Floats, values: Floats) -> Floats:
    """The multiples for one output. They are 0 unless each half of the pilot helps the other."""
    first, second = map(_regression, np.split(values, 2), np.split(controls, 2, axis=1))
    if not (second.is_helped_by(first.multiples()) and first.is_helped_by(second.multiples())):
        return np.zeros(len(controls))
    return _Regression(*map(np.hstack, zip(first, second, strict=True))).multiples()


def _block_differences(values: Floats, level: int) -> Floats:
    """The differences between the means of neighbouring blocks of 2^level points."""
    pairs = values.reshape(*values.shape[:-1], -1, 2, 2**level).mean(axis=-1)
    return pairs[..., 0] - pairs[..., 1]


def check_controls(variates: Any, means: Any, view: View, before_run: bool) -> Controls | None:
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
    views = tuple(view_of(control, before_run) for control in listed)
    for control in views:
        if control.sampler is not view.sampler:
            fix = "Build each on the very same sampler object. On other points it controls nothing."
            _checks.refuse("control_variates", control.integrand, "on the integrand's sampler", fix)
        if control.shape != view.shape:
            wanted = f"of the integrand's shape of outputs, {view.shape}, and not {control.shape}"
            _checks.refuse("control_variates", control.integrand, wanted)
    table = _check_means(means, single, views, view)
    return Controls(views, table, np.zeros_like(table))


def _check_means(means: Any, single: bool, controls: tuple[View, ...], view: View) -> Floats:
    """As an array (controls, outputs). A `single` control's means come without the first axis."""
    name, count = "control_variate_means", len(controls)
    wanted = f"the exact mean of each of {count} control_variates, each of shape {view.shape}"
    if means is None:
        _checks.refuse(name, means, wanted)
    rows = [means] if single else means
    if not single and _labels.is_frame(means):
        rows = _labels.entries(means)  # a row for each control, read by its column labels below
    elif not single and _labels.keys(means):
        rows = _checks.by_position(name, means, "in the order of control_variates")
    if isinstance(rows, list | tuple) and view.shape == view.combined_shape:
        by_name = [by_output(name, row, own) for row, own in zip(rows, controls, strict=False)]
        rows = [*by_name, *rows[count:]]  # too many rows are refused below
    table = _checks.by_position(name, rows)
    # With one control, axes of length 1 may be added or left out.
    fits_one = count == 1 and np.squeeze(table).shape == tuple(k for k in view.shape if k != 1)
    if table.shape != (count, *view.shape) and not fits_one:
        _checks.refuse(name, means, wanted)
    return table.reshape(count, -1)
