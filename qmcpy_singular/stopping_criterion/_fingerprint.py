"""Telling whether a checkpoint belongs to a problem.

A function is known only by its values. Its code is no guide: that changes when a user mends an
exception. Four things are compared, the cheapest first:

1. the settings, as they were when the run started;
2. the values at fixed probes;
3. the values at witnesses, pairs of points that lie close on either side of a jump;
4. the mean of a short stretch of the sample, which shows a change that the others miss.
"""

from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError

from .._input import _checks
from .._input._checks import Flags, Floats
from .._problem import _probes
from .._problem._view import View
from ._ledger import Ledger
from ._source import Source

_AGREEMENT = 1e-7  # relative; other machines and libraries round differently
_WITNESSES = 16
_WITNESS_ROUNDS = 6  # each pair ends within 4^-6 of the cube's width
_FIRST_SEARCH = 2**8
_STRETCH_POINTS = 2**14  # the longest stretch that is kept, unless the first stage is longer


class Stretch(NamedTuple):
    """The start of the first replication."""

    level: int
    outputs: Flags
    means: Floats
    sizes: Floats  # of the values, against which rounding is judged


class Fingerprint(NamedTuple):
    settings: dict[str, Any]
    estimator: str
    probes: dict[str, Floats]  # "f", and "h" if there is one
    witnesses: tuple[Floats, Floats] | None = None  # points, and the values there
    stretch: Stretch | None = None

    def to_plain(self) -> dict[str, Any]:
        return self._asdict() | {"stretch": self.stretch and self.stretch._asdict()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Fingerprint":
        return cls(**plain)._replace(stretch=plain["stretch"] and Stretch(**plain["stretch"]))


def take(view: View, source: Source) -> Fingerprint:
    """What can be recorded before sampling. A change of variables is known by its original."""
    settings, subject = source.identity() | view.settings(), view.original or view
    if subject.traits.proven and subject.traits.smooth:  # nor has it a background to be found
        return Fingerprint(settings, view.estimator(), {})
    u = _probes.probe_points(view.d)
    with np.errstate(all="ignore"):
        probes = {"f": subject.values(u.copy())}
        if subject.split and not subject.traits.proven:
            probes["h"] = subject.level(u.copy())[None]
    return Fingerprint(settings, view.estimator(), probes)


def background(view: View, fingerprint: Fingerprint) -> Floats:
    """Each output's middle value: the one it takes nearly everywhere, if there is one."""
    if not fingerprint.probes:
        return np.zeros(view.outputs)
    return np.sort(fingerprint.probes["f"][:, : _probes.ORDINARY], axis=1)[:, _probes.ORDINARY // 2]


def find_witnesses(view: View, allowance: int) -> tuple[Floats, Floats] | None:
    """Search until the integrand is seen to vary, and close in on whatever jumps lie between."""
    subject = view.original or view
    room = max(2 * _WITNESSES, min(2**14, 2**18 // max(view.d, view.outputs)))
    start, stop = 0, min(_FIRST_SEARCH, room)
    with np.errstate(all="ignore"):
        while True:
            u = _probes.further_points(view.d, start, stop)
            values = subject.values(u)
            order = np.argsort(np.nan_to_num(values).sum(axis=0), kind="stable")
            if (values[:, order[0]] != values[:, order[-1]]).any():
                break
            if stop >= allowance:
                return None
            start, stop = stop, stop + min(stop, room)
        # Half the pairs join the extremes, and half join whatever came first.
        half = _WITNESSES // 2
        extremes = np.column_stack([order[:half], order[::-1][:half]])
        pairs = np.concatenate([extremes, np.arange(_WITNESSES).reshape(half, 2)])
        ends, values = _probes.close_in(subject.values, u[pairs], values[:, pairs], _WITNESS_ROUNDS)
    return ends.reshape(-1, view.d), values.reshape(view.outputs, -1)


def require_same_settings(saved: dict[str, Any], current: dict[str, Any]) -> None:
    for key, new in current.items():
        old = saved.get(key, new)  # a later release may know of more settings
        texts = isinstance(old, str) or isinstance(new, str) or np.shape(old) != np.shape(new)
        if old != new if texts else not np.allclose(old, new, rtol=1e-12, atol=0, equal_nan=True):
            listed = isinstance(old, list) or isinstance(new, list)
            detail = " differs" if listed else f" was {old}, and is now {new}"
            raise ParameterError(
                f"resume comes from a different problem: its {key}{detail}. Build the same "
                "integrand on a sampler with the same seed, or start without resume."
            )


def require_same_values(view: View, saved: Fingerprint, current: Fingerprint) -> None:
    """Compare at the probes and the witnesses."""
    for name, old in saved.probes.items():
        new = current.probes.get(name, old)
        if name == "h" and old.shape == new.shape:
            old = np.where((old == 0) & (new == -1), -1, old)  # format 1 kept False as 0
        _require_close(name, old, new, _size(old[:, : _probes.ORDINARY]) + _slack(view))
    if saved.witnesses:
        points, old = saved.witnesses
        with np.errstate(all="ignore"):
            _require_close(
                "f", old, (view.original or view).values(points.copy()), _size(old) + _slack(view)
            )


def require_same_stretch(view: View, source: Source, stretch: Stretch) -> None:
    length = source.base**stretch.level
    blocks = source.blocks(0, length, replications=1)
    means = sum(view.values(u, stretch.outputs).sum(axis=1) for *_, u in blocks) / length
    old, new, sizes = (
        np.asarray(x)[stretch.outputs, None]
        for x in (stretch.means, means, stretch.sizes + _slack(view)[:, 0])
    )
    _require_close("the mean of f", old, new, sizes)


def _slack(view: View) -> Floats:
    """A size of which the integrand's own rounding is well within the agreement asked for."""
    return np.reshape(view.traits.rounding, (-1, 1)) * 10 / _AGREEMENT


def _size(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0).max(axis=1, keepdims=True, initial=0)


def _require_close(name: str, old: Floats, new: Floats, sizes: Floats) -> None:
    if (
        old.shape != new.shape
        or not np.isclose(old, new, _AGREEMENT, _AGREEMENT * sizes, True).all()
    ):
        raise ParameterError(
            f"resume comes from a different problem: at fixed test points {name} gave "
            f"{_checks.show(old)}, and now gives {_checks.show(new)}. Start without resume."
        )


def stretch_of(ledger: Ledger, base: int, known: Stretch | None) -> Stretch | None:
    """The longest stretch that the ledger has sums for and that is cheap to repeat."""
    longest = _STRETCH_POINTS if known else 4 * _STRETCH_POINTS
    level = max((level for level in ledger.tallies if base**level <= longest), default=0)
    if not level or (known and known.level >= level):
        return known
    tally = ledger.tallies[level]
    sizes = np.maximum(tally.high[:, 0], -tally.low[:, 0])
    return Stretch(level, ledger.levels == level, tally.means[:, 0], sizes)
