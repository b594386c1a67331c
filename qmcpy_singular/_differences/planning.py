"""From the derivatives that are asked for to a form and a formula for each."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError

from .. import _kernels, _smoothing
from .._input._checks import Flags, Floats
from .._problem._quotient import Entry
from .._problem._traits import Findings
from .._smoothing import IMPORTANCE, Budget, Exhausted, Pilot, Plain, piloting
from .breaks import Breaks, followed_points, measure_breaks, points_on_arcs
from .differences import AUDIT, CHECK, CHECKED_SHARE, ESTIMATE, Differences, MovedForms, Row
from .family import Family
from .forms import Group, choose_forms
from .sample import Sample
from .scan import Scan, mixed_series, scans_of
from .series import Usable
from .stencils import Stencil, Step, Steps, magnification
from .steps import Formula, choose_formula

_ALLOWANCES = 3  # of the default budget for `Smoothed`, since each trial evaluates several moves
_FORMS_SHARE = 0.5  # of a `pilot_size`, for choosing the forms
# The steps are chosen on as many points as so many plain coordinates are worth, within limits.
_COORDINATES, _LEAST_POINTS, _MOST_POINTS = 2**17, 2**9, 2**12
_SMOOTH_POINTS = 2**7  # for an integrand that is known to be smooth, where nothing is to be found
_FEWEST_POINTS = 2**5  # under a small `pilot_size`
_MOVES = 64  # a scan of one number or pair, with its search for breaks, seldom costs more
_SCAN_VALUES = 2_000_000  # that one scan may take by default, unless `_SMOOTH_POINTS` cost more
_POINTS_AN_ARC, _MOST_ARCS = 16, 64
_STATE_POINTS, _STATE_LEVEL = 2**7, -2  # for a first look for shared state
_STATE_WIDTH = 2.5  # half of those points are so many times as far out, to meet rare sets
# A set that is too rare to have been hit lies some four deviations out. There its probability
# changes by four times itself for each deviation, and a number's size is taken to be one.
_TAIL_SPEED = 4
_UNLIKELY = 1 / 8  # the share of that allowance which the criterion makes for any smooth form


class Plan(NamedTuple):
    differences: Differences
    findings: Findings  # flat, in the shape of `differences`
    forms: list[_smoothing.Plan]  # each different one
    steps: list[Steps]  # by entry
    values: dict[str, int]  # of g and h that the pilot took

    @property
    def all_steps(self) -> list[Step]:
        """Each different one."""
        return list(dict.fromkeys(step for steps in self.steps for step in steps.values()))

    @property
    def of_estimates(self) -> Findings:
        """The findings without those of the audits and the checks."""
        count = math.prod(self.differences.shape[1:])
        fields = {name: getattr(self.findings, name)[:count] for name in _Known._fields}
        return Findings(**fields, bounded=self.findings.bounded)


class _Known(NamedTuple):
    """What the criterion may assume of one row. The fields are those of `Findings`."""

    smooth: bool | Flags
    scale: Floats
    greatest: Floats
    unreachable: Floats
    typical: Floats
    per_missed_jump: Floats | float = 0.0
    on_missed_jump: Floats | float = 0.0


class _StateShared(Exception):
    """`build` has turned out to share state, so what was evaluated until now may be wrong."""


def make_plan(
    family: Family, entries: Sequence[Entry], pilot_size: int | None, progress: bool | None
) -> Plan:
    with piloting(pilot_size, progress, _ALLOWANCES) as budget:
        try:
            _first_look_for_state(family, budget)
            try:
                return _plan(family, entries, budget)
            except _StateShared:
                return _plan(family, entries, budget)
        except Exhausted:
            raise ParameterError(
                f"pilot_size must be large enough to find a step for each parameter, but "
                f"{pilot_size or budget.spent:,} values were not. Raise it"
                f"{', or leave it out' * bool(pilot_size)}."
            ) from None


def _first_look_for_state(family: Family, budget: Budget) -> None:
    """This saves planning twice, in all but the rare case that only the final form shows it."""
    pilot = Pilot(family.sources, budget).aside()
    z = pilot.normal_points(min(_STATE_POINTS, max(4, (budget.size or 2**20) // 2**8)))
    z[::2] *= _STATE_WIDTH
    v, form = pilot.space.reach.inside(_kernels.ndtr(z)), Plain(pilot.space)
    firsts = {number.parameter: k for k, number in enumerate(family.parameters.numbers)}
    steps = {k: Step(family.parameters.numbers[k], _STATE_LEVEL) for k in firsts.values()}
    moves = [((k, step.size),) for k, step in steps.items()]
    family.builder.look_for_shared_state(lambda: form(v), moves)


def _plan(family: Family, entries: Sequence[Entry], budget: Budget) -> Plan:
    with budget.share(_FORMS_SHARE if budget.size else 1):
        groups, pilot = choose_forms(family, entries, budget)
    # The scans have a fixed number of points and of levels, so they need no default budget.
    budget.enlarge(math.inf)
    moved, steps, known = [], {}, {}
    for done, group in enumerate(groups):
        own = {place: entries[place] for place in group.places}
        with budget.share(1 / (len(groups) - done)):
            sample, chosen = _choose_steps(family, group, own, pilot)
        rows, sampled = [], {move for formula in chosen.values() for move in formula.estimate}
        for place in group.places:
            steps[place] = chosen[place].steps if place in chosen else {}
            for part, stencil, facts in _rows(group, chosen.get(place), max(1, len(sampled))):
                rows.append(Row(part, place, stencil))
                known[part, place] = facts
        moves = dict.fromkeys(move for row in rows for move in row.stencil)
        moved.append(MovedForms({move: sample.at(move).form for move in moves}, rows))
    differences = Differences(family.builder, moved, len(entries), family.view.outputs)
    findings = _findings(known, differences, all(group.findings.bounded for group in groups))
    by_entry = [steps[place] for place in range(len(entries))]
    return Plan(differences, findings, [group.plan for group in groups], by_entry, budget.values)


def _choose_steps(
    family: Family, group: Group, entries: dict[int, Entry], pilot: Pilot
) -> tuple[Sample, dict[int, Formula]]:
    """The formula for each entry but the value."""
    form, findings = group.plan.form.sharpened(), group.findings
    count = _points_for(family, group, list(entries.values()), pilot)
    sample = Sample(family, form, findings.scale, pilot.points(count))
    places = sorted({place for entry in entries.values() for place in entry})
    scans = {place: scans_of(sample, place) for place in places}
    _require_own_state(sample, scans)
    for place in places:
        scans[place][0].require_existence(max(len(e) for e in entries.values() if place in e))
    arcs = min(count // _POINTS_AN_ARC, _MOST_ARCS)
    on_arcs = points_on_arcs(form, pilot, arcs) if scans else sample.v[:0]

    @functools.cache
    def on_breaks(usable: Usable) -> Sample:
        return sample.elsewhere(np.vstack([on_arcs, followed_points(usable, pilot)]))

    def measured(usable: Usable, followed: Usable) -> tuple[Usable, Breaks]:
        return usable, measure_breaks(usable, on_breaks(followed), findings.greatest)

    chosen = {}
    for place, entry in entries.items():
        if not entry:
            continue
        if len(set(entry)) == 1:  # second differences show breaks best, for either derivative
            ranges = [measured(s.usable(len(entry)), s.usable(2)) for s in scans[entry[0]]]
        else:
            usable = mixed_series(*(scans[k][-1].usable(2) for k in entry))
            ranges = [measured(usable, usable)]
        chosen[place] = choose_formula(ranges, findings)
    return sample, chosen


def _points_for(family: Family, group: Group, entries: list[Entry], pilot: Pilot) -> int:
    effort, budget = group.plan.effort, pilot.budget
    usual = int(np.clip(_COORDINATES / (pilot.d * effort), _LEAST_POINTS, _MOST_POINTS))
    if family.view.traits.smooth:
        usual = _SMOOTH_POINTS
    before = budget.spent
    group.plan.form.sharpened()(pilot.points(_FEWEST_POINTS))
    each = _MOVES * (budget.spent - before) / _FEWEST_POINTS
    if not budget.size:
        return int(np.clip(_SCAN_VALUES / each, _SMOOTH_POINTS, usual))
    numbers = {place for entry in entries for place in entry}
    scans = 1 + len(numbers) + len({entry for entry in entries if len(set(entry)) > 1})
    return int(np.clip((budget.limit - budget.spent) / (each * scans), _FEWEST_POINTS, usual))


def _require_own_state(sample: Sample, scans: dict[int, list[Scan]]) -> None:
    """Look for shared state again, on the final form and at the longest moves."""
    builder = sample.family.builder
    if builder.shares_state:
        return
    longest = (own[-1].first.stencil(own[-1].highest) for own in scans.values())
    moves = [list(stencil)[-1] for stencil in longest]
    builder.look_for_shared_state(lambda: sample.afresh(sample.form).values, moves)
    if builder.shares_state:
        raise _StateShared


def _rows(group: Group, formula: Formula | None, moves: int) -> list[tuple[int, Stencil, _Known]]:
    """The parts that the run samples for one entry. The value itself has no formula.

    The run evaluates the group's form at so many `moves`, and counts the missed jumps of them all.
    """
    base, nothing = group.findings, np.zeros_like(group.findings.scale)
    if formula is None:
        own = group.plan.findings or base
        known = _Known(own.smooth, own.scale, own.greatest, own.unreachable, own.typical + nothing)
        return [(ESTIMATE, {(): 1.0}, known)]
    smooth, magnified = base.smooth & ~formula.rough, magnification(formula.estimate)
    missed = base.scale * _speed_of_missed_set(formula).clip(max=magnified)
    # If the form itself has no jump, the differences' own jumps make a missed set no more likely.
    scale = np.maximum(formula.greatest, np.where(base.smooth & ~smooth, _UNLIKELY, 1) * missed)
    # A value far beyond the pilot's contradicts it only where it has promised something.
    greatest = np.where(smooth | (IMPORTANCE in group.plan.steps), scale, np.inf)
    typical, on_jump = base.typical * magnified + nothing, base.scale * magnified / 2
    known = _Known(smooth, scale, greatest, formula.bias, typical, missed / moves, on_jump)
    rows = [(ESTIMATE, formula.estimate, known)]
    if formula.audit and formula.check:
        # An audit only adds to its estimate's bounds, which have allowed for what is unseen.
        rows.append((AUDIT, formula.audit, _unknown(smooth, nothing)))
        # A check must not fail just because its short step has yet to meet a break.
        ratio = magnification(formula.check) / magnification(formula.estimate)
        known = _unknown(False, nothing)._replace(
            scale=ratio * scale / CHECKED_SHARE, unreachable=ratio * formula.bias
        )
        rows.append((CHECK, formula.check, known))
    return rows


def _speed_of_missed_set(formula: Formula) -> Floats:
    """The derivative of a set's probability over that probability, for a set that was overlooked.

    It is taken to change as a far tail does, or as the rest of the integral if that is faster.
    """
    sizes = (formula.steps[place].number.size for place in formula.entry)
    return np.maximum(formula.speed, math.prod(_TAIL_SPEED / size for size in sizes))


def _unknown(smooth: bool | Flags, nothing: Floats) -> _Known:
    """The least positive scale says that a constant is no sign of a rare event yet to be hit."""
    return _Known(smooth, nothing + np.finfo(float).tiny, nothing + np.inf, nothing, nothing)


def _findings(
    known: dict[tuple[int, int], _Known], differences: Differences, bounded: bool
) -> Findings:
    parts, entries, outputs = differences.shape
    unused = _unknown(True, np.zeros(outputs))
    rows = [known.get(place, unused) for place in np.ndindex(parts, entries)]
    fields: dict[str, Any] = {
        name: np.concatenate([np.broadcast_to(getattr(row, name), outputs) for row in rows])
        for name in _Known._fields
    }
    checks = np.repeat(np.arange(parts) == CHECK, entries * outputs)
    return Findings(**fields, bounded=bounded, checks=checks, summed=parts)
