"""Studying one form on the pilot's points: from its scans and its breaks to a formula."""

import functools
from collections.abc import Iterable

import numpy as np

from .._input._checks import Floats
from .._problem._quotient import Entry
from .._problem._traits import Findings
from .._smoothing import Pilot
from .breaks import followed_points, measure_breaks, points_on_arcs
from .sample import Sample
from .scan import mixed_series, scans_of
from .series import Usable
from .steps import Formula, choose_formula

_POINTS_AN_ARC, _MOST_ARCS = 16, 64  # the arcs then cost a fraction of what the scans do
# Breaks nearer than this to a face are left alone. No run would meet them, and most are only where
# points are held within a float's reach.
_RIM = 1e-9


class Study:
    """It scans each number that the `entries` name. `findings` are those of the sample's form."""

    def __init__(
        self, sample: Sample, entries: Iterable[Entry], pilot: Pilot, findings: Findings
    ) -> None:
        self.sample, self._pilot, self._findings = sample, pilot, findings
        places = sorted({place for entry in entries for place in entry})
        self.scans = {place: scans_of(sample, place) for place in places}
        self._on_breaks: dict[Usable, Sample] = {}

    def formula(self, entry: Entry) -> Formula:
        """The best one for a first or second derivative."""
        if len(set(entry)) == 1:  # second differences show breaks best, for either derivative
            pairs = [(scan.usable(len(entry)), scan.usable(2)) for scan in self.scans[entry[0]]]
        else:
            mixed = mixed_series(*(self.scans[place][-1].usable(2) for place in entry))
            pairs = [(mixed, mixed)]
        ranges = [
            (usable, measure_breaks(usable, self._break_points(followed), self._findings.greatest))
            for usable, followed in pairs
        ]
        return choose_formula(ranges, self._findings)

    def _break_points(self, usable: Usable) -> Sample:
        if usable not in self._on_breaks:
            v = np.vstack([self._on_arcs, followed_points(usable, self._pilot)])
            self._on_breaks[usable] = self.sample.elsewhere(v.clip(_RIM, 1 - _RIM))
        return self._on_breaks[usable]

    @functools.cached_property
    def _on_arcs(self) -> Floats:
        count = min(len(self.sample.v) // _POINTS_AN_ARC, _MOST_ARCS)
        return points_on_arcs(self.sample.form, self._pilot, count)
