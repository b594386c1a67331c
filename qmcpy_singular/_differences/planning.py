"""Choosing the form and the steps for the derivatives that are asked, and what is known of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError

from .. import _smoothing
from .._input._checks import Flags, Floats
from .._problem._quotient import Entry
from .._problem._traits import Findings
from .._smoothing.form import Form
from .._smoothing.space.budget import Budget, Exhausted
from .bench import Bench
from .family import Family
from .forms import choose_form
from .outputs import Move
from .stencils import Stencil, Step, stencil
from .steps import FIRST_STEP, Choice, Ladder

# A trial has as many points as so many coordinates and so much work allow, within these limits.
_TRIAL_COORDINATES, _TRIAL_COST = 2**15, 2**16
_LEAST_TRIAL, _USUAL_LEAST_TRIAL, _MOST_TRIAL = 2**5, 2**9, 2**11  # the first under a tight budget
_SMOOTH_TRIAL = 2**7  # for an integrand that is known to be smooth, in which nothing is to be found
_TRIALS_A_NUMBER, _TRIALS_A_PAIR = 24, 12  # that a ladder usually takes, and a pair at the most
# While the pilot's word for smoothness is on probation, a set that it missed is taken to change
# so many times faster than the number itself, as a tail probability does.
_TAIL_SPEED = 8


class Differences:
    """Weighted sums of one form at moved parameters. Each is evaluated once, and only if wanted."""

    def __init__(
        self, forms: Mapping[Move, Form], stencils: Sequence[Stencil], outputs: int
    ) -> None:
        self.forms, self._shape = dict(forms), (2, len(stencils), outputs)
        self._users = {
            move: [(k, each[move]) for k, each in enumerate(stencils) if move in each]
            for move in forms
        }

    def __call__(self, v: Floats, wanted: Flags | None = None) -> Floats:
        """Flat: the estimates by entry and by output, and then their audits."""
        sums = np.zeros((*self._shape, len(v)))
        flags = np.ones(self._shape, dtype=bool) if wanted is None else wanted.reshape(self._shape)
        needs: Any = flags.any(axis=0)
        for move, users in self._users.items():
            outputs: Any = needs[[k for k, _ in users]].any(axis=0)
            if outputs.any():
                values = self.forms[move](v, None if outputs.all() else outputs)
                for k, (weight, audit_weight) in users:
                    if needs[k].any():
                        sums[0, k] += weight * values
                        sums[1, k] += audit_weight * values
        return sums.reshape(-1, len(v))


class Plan(NamedTuple):
    differences: Differences
    steps: dict[int, Step]
    findings: Findings  # of the estimates and then of the audits
    base: _smoothing.Plan
    values: dict[str, int]


def make_plan(family: Family, entries: Sequence[Entry], pilot_size: int | None) -> Plan:
    with _smoothing.piloting(pilot_size, allowances=8) as budget:
        try:
            return _plan(family, entries, budget)
        except Exhausted:
            raise ParameterError(
                f"pilot_size must be large enough to find a step for each parameter, but "
                f"{budget.spent:,} values were not. Raise it, or leave it out."
            ) from None


def _plan(family: Family, entries: Sequence[Entry], budget: Budget) -> Plan:
    chosen = choose_form(family, entries, budget)
    base, pilot = chosen.plan, chosen.pilot
    size, reserve = _trial_size(entries, budget, chosen.cost, pilot.d)
    v = pilot.points(min(size, _SMOOTH_TRIAL) if family.view.traits.smooth else size)
    bench = Bench(family, base.form.sharpened(), chosen.findings, v)
    with budget.share(1 - reserve):
        choices = _choose_steps(bench, entries)
    steps = {k: choice.rung.step for k, choice in choices.items()}
    stencils = [stencil(entry, steps) for entry in entries]
    forms = {move: family.form(bench.form, move)[0] for each in stencils for move in each}
    differences = Differences(forms, stencils, family.view.outputs)
    return Plan(
        differences, steps, _findings(bench, choices, entries, stencils), base, budget.values
    )


def _trial_size(entries: Sequence[Entry], budget: Budget, cost: float, d: int) -> tuple[int, float]:
    """The points of each trial, and the share of the budget to keep for the mixed derivatives.

    Those have moves of their own, which are tried last.
    """
    numbers = {k for entry in entries for k in entry}
    mixed = _TRIALS_A_PAIR * len({entry for entry in entries if len(set(entry)) > 1})
    trials = _TRIALS_A_NUMBER * max(1, len(numbers)) + mixed
    room = (budget.limit - budget.spent) / (cost * trials)
    wanted = max(min(_TRIAL_COORDINATES / d, _TRIAL_COST / cost), _USUAL_LEAST_TRIAL)
    size = int(np.clip(min(room, wanted), _LEAST_TRIAL, _MOST_TRIAL))
    return size, mixed / trials if budget.size else 0.0


def _choose_steps(bench: Bench, entries: Sequence[Entry]) -> dict[int, Choice]:
    numbers = sorted({k for entry in entries for k in entry})
    orders = {k: {len(entry) for entry in entries if k in entry} for k in numbers}
    return {k: Ladder(bench, k, orders[k]).choose() for k in numbers}


def _findings(
    bench: Bench,
    choices: Mapping[int, Choice],
    entries: Sequence[Entry],
    stencils: Sequence[Stencil],
) -> Findings:
    pairs = zip(entries, stencils, strict=True)
    parts = [_of_entry(bench, choices, *pair) if pair[0] else bench.findings for pair in pairs]
    shape = bench.findings.scale.shape
    smooth, scale, greatest, unreachable, typical = (
        np.concatenate([np.broadcast_to(part[k], shape) for part in parts]) for k in range(5)
    )
    # An audit only adds to its estimate's bounds, which have allowed for what is unseen.
    nothing = np.zeros_like(scale)
    return Findings(
        np.r_[smooth, smooth],
        np.r_[scale, nothing + 1e-300],  # but one that is constant is no blind spot
        np.r_[greatest, nothing + np.inf],
        np.r_[unreachable, nothing],
        np.r_[typical, nothing],
        bench.findings.bounded,
    )


def _of_entry(bench: Bench, choices: Mapping[int, Choice], entry: Entry, each: Stencil) -> Findings:
    base, own, order = bench.findings, [choices[k] for k in entry], len(entry) - 1
    span = sum(abs(weight[0]) for weight in each.values())
    jumps: Any = np.any([choice.jumps for choice in own], axis=0) | bench.rough
    kinks: Any = np.any([choice.kinks for choice in own], axis=0) & (order > 0)
    greatest = np.abs(bench.estimates(each)).max(axis=1)
    # A kink turns the slope in one number within the step of the other.
    bends = (a.rung.greatest[0] / b.rung.step.size for a, b in zip(own, own[::-1], strict=True))
    bend = order * np.maximum.reduce(list(bends))
    numbers = bench.family.parameters.numbers
    sizes = [max(numbers[k].size, choices[k].rung.step.size / FIRST_STEP) for k in entry]
    tail = base.scale * _TAIL_SPEED / np.prod(sizes)
    scale = np.maximum.reduce([greatest, tail, jumps * base.scale * span / 2, kinks * bend])
    doubt = np.max([bench.values(move).doubt for move in each], axis=0)
    unreachable = span * doubt + sum(choice.bias[order] for choice in own) / len(own)
    return Findings(
        ~(jumps | kinks), scale, np.maximum(scale, bend), unreachable, base.typical * span
    )
