"""How far to move one number: a ladder of steps, each tried on the same small net.

A long step has a bias. A short one divides slivers and rounding, and whatever jump or kink the
plan has left, by its length. Arrays are (2, outputs): for the first derivative and the second.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from qmcpy.util import ParameterError

from .._input._checks import Flags, Floats
from .._smoothing import BEST_RATE, Judged, forecast
from .._smoothing.space.budget import Exhausted
from .bench import Bench
from .family import OutOfRange
from .stencils import Step, weights

FIRST_STEP = 1 / 32  # of the number's size
_LONGEST_STEP = 1 / 8  # of its size, or of 1 if that is more
_SHORTEST_STEP = 2.0**-44  # of its size
_MOST_RUNGS = 24  # enough to come down by a factor of 1e13
_LONGEST_LEAP = 64  # between two rungs, for an integrand that is known to be smooth
_BLOCKS = 8  # of the net, whose means give a standard error
_STANDARD_ERRORS = 4  # with so few blocks, chance passes that once in 200 times
_LINEAR = 0.25  # the third and fourth differences are under this share of the first two
# No sample reduces a bias, so it weighs more than sampling error, for tolerances to come. Once it
# is under the second share of that error, no shorter step is tried.
_BIAS_WEIGHT, _NEGLIGIBLE = 4, 1 / 100
_GAIN = 0.8  # a longer step is taken while it cuts the error to this share
_ALLOWANCE = 5.3 / 2**19  # the criterion's for an unseen set, at a usual number of samples
_DECAY = 0.8  # at each halving: less, and a difference is not going to 0 with the step
_MATERIAL = 1e-4  # of the derivative: such a difference of less size just goes into the bounds


class Rung(NamedTuple):
    step: Step
    estimate: Floats
    noise: Floats  # its standard error on the small net
    audit: Floats  # the size of the audit's mean
    audit_noise: Floats
    sampling: Floats  # the forecast error of a replication
    floor: Floats  # what slivers and rounding may add
    reach: Floats  # the size of value that a jump within the stencil brings
    greatest: Floats  # size of value seen
    wobble: Floats  # the root mean square of the audit, point by point
    # (2 differences, 2, outputs): the third and the fourth over the step to each order, as far as
    # they stand out from noise, and the most that they can be.
    proven: Floats
    possible: Floats
    linear: bool  # it is short enough for Taylor's series
    lost: bool  # a cut was seen to miss its jump


class Choice(NamedTuple):
    rung: Rung
    jumps: Flags  # (outputs,): the form has jumps left
    kinks: Flags
    bias: Floats  # that the audit does not hold


def _mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    blocks = values.reshape(*values.shape[:-1], _BLOCKS, -1).mean(axis=-1)
    return blocks.mean(axis=-1), blocks.std(axis=-1, ddof=1) / math.sqrt(_BLOCKS)


def _rung(bench: Bench, number: int, step: Step) -> Rung:
    nodes = step.nodes
    trials = [
        bench.values(((number, node * step.size),) if node else ()) for node in nodes.tolist()
    ]
    values = np.array([trial.values for trial in trials])
    doubt = np.max([trial.doubt for trial in trials], axis=0)
    powers = step.size ** np.array([[1], [2]])
    table = np.array([weights(nodes, order) for order in (1, 2)]) / powers[..., None]
    estimates, audits = np.einsum("oan,nmp->aomp", table, values - values[nodes == 0])
    spans = np.abs(table[:, 0]).sum(axis=1, keepdims=True)

    means = values.mean(axis=-1)
    leading = np.maximum(*(np.abs(np.diff(means, k, axis=0)).max(axis=0) for k in (1, 2)))
    high = np.array([np.diff(values, 3, axis=0).mean(axis=0), np.diff(values, 4, axis=0)[0]])
    size, error = _mean_and_error(high)
    error = _STANDARD_ERRORS * error + 2**4 * doubt
    proven = (np.abs(size) - error).clip(min=0)
    audit, audit_noise = _mean_and_error(audits)
    sampling = forecast(
        Judged(estimates.reshape(-1, values.shape[-1]), BEST_RATE, False), 2**20 / (3 + bench.calls)
    ).half_width
    return Rung(
        step,
        *_mean_and_error(estimates),
        np.abs(audit),
        audit_noise,
        sampling.reshape(audit.shape),
        spans * doubt,
        spans / 2 * bench.jump,
        np.abs(estimates).max(axis=-1),
        np.sqrt((audits**2).mean(axis=-1)),
        proven[:, None] / powers,
        (np.abs(size) + error)[:, None] / powers,
        bool((proven <= _LINEAR * leading).all()),
        any(trial.lost for trial in trials),
    )


class Ladder:
    """The rungs are kept longest first."""

    def __init__(self, bench: Bench, number: int, orders: set[int]) -> None:
        self._bench, self._index, self._orders = bench, number, [k - 1 for k in sorted(orders)]
        self._number = bench.family.parameters.numbers[number]
        self._rungs: list[Rung] = []
        self._failure: OutOfRange | None = None

    def choose(self) -> Choice:
        try:
            self._descend()
            self._climb()
        except Exhausted:
            if not any(rung.linear for rung in self._rungs):
                raise
        if not self._rungs:
            raise ParameterError(
                f"build must work near at, but no step in {self._number.name} does: {self._failure}"
            ) from self._failure
        self._require_existence()
        k = self._best()
        rung = self._rungs[k]
        # At a kink the audit of a central first difference is 0, though the two slopes differ.
        bias = self._disagreement(k) + rung.proven[1] * [[1 / 4], [0]]
        return Choice(rung, *self._roughness(k), bias)

    def _try(self, size: float) -> Rung | None:
        """Central if that works. It never crosses 0, where formulas often change unannounced."""
        value = self._number.value
        sides = (int(np.sign(value)),) if 0 < abs(value) < 4 * size else (0, 1, -1)
        for side in sides:
            try:
                return _rung(self._bench, self._index, Step(size, side))
            except OutOfRange as error:
                self._failure = error
        return None

    def _descend(self) -> None:
        size = 2.0 ** math.floor(math.log2(FIRST_STEP * self._number.size))
        for _ in range(_MOST_RUNGS):
            if size < _SHORTEST_STEP * self._number.size:
                return
            rung = self._try(size)
            if rung and self._rungs and not rung.linear:
                # Where the first two derivatives are 0, it is enough that the rest falls faster.
                long = self._rungs[-1]
                falls = rung.possible[:, 1] <= long.proven[:, 1] * (size / long.step.size) ** 0.9
                rung = rung._replace(linear=bool((falls | (rung.proven[:, 1] == 0)).all()))
            if rung:
                self._rungs.append(rung)
            if not (rung and rung.linear):
                size /= 8
                continue
            bias, sampling, floor = (x[self._orders] for x in self._errors(len(self._rungs) - 1))
            rough = self._roughness(len(self._rungs) - 1)[1] | self._bench.rough
            goal = np.maximum(
                floor, np.where(rough, 1 / (2 * _BIAS_WEIGHT), _NEGLIGIBLE) * sampling
            )
            excess = np.nan_to_num(bias / goal).max()
            if excess <= 1 and len(self._rungs) > 1:
                return
            # The audit falls with the square of the step. Near rungs show what is left uncut.
            longest = _LONGEST_LEAP if self._bench.family.view.traits.smooth else 4
            size /= 2 ** math.ceil(math.log2(np.clip(math.sqrt(excess), 2, longest)))

    def _climb(self) -> None:
        longest = _LONGEST_STEP * max(self._number.size, 1)
        while self._rungs and self._best() == 0 and len(self._rungs) < 2 * _MOST_RUNGS:
            top = self._rungs[0]
            unseen = (top.audit <= top.floor + 2 * top.audit_noise).all()
            size = top.step.size * (16 if unseen and 64 * top.step.size <= longest else 2)
            rung = self._try(size) if size <= longest else None
            if not rung:
                return
            self._rungs.insert(0, rung)
            scores = self._scores()
            if scores[0] > _GAIN * scores[1]:
                del self._rungs[0]
                return

    def _roughness(self, k: int) -> tuple[Flags, Flags]:
        """Where jumps are left, and kinks or jumps: there the wobble grows as steps shrink."""
        near = [r for r in self._rungs if 1 / 4 <= r.step.size / self._rungs[k].step.size <= 4]
        grows = np.full(self._rungs[k].wobble.shape, self._rungs[k].lost)
        for long, short in itertools.pairwise(near):
            if long.step.side == short.step.side:
                grows |= short.wobble > np.maximum(long.wobble, 4 * short.floor)
        return grows[0], grows[0] | grows[1]

    def _disagreement(self, k: int) -> Floats:
        """By how much shorter steps prove a rung wrong, beyond its audit."""
        rung, excess = self._rungs[k], np.zeros_like(self._rungs[k].audit)
        for short in self._rungs[k + 1 :]:
            slack = (
                _STANDARD_ERRORS * (short.noise + rung.noise)
                + short.floor
                + short.audit
                + rung.audit
            )
            # A short step may just have missed the jumps and kinks that this one has met.
            slack += 5 * self._unseen(k, short) / self._bench.size
            excess = np.maximum(excess, np.abs(short.estimate - rung.estimate) - slack)
        return excess

    def _unseen(self, k: int, rung: Rung) -> Floats:
        """The size of value that a jump or a kink which no point has met would bring to `rung`."""
        jumps, kinks = self._roughness(k)
        bend = np.outer([0, 1], rung.greatest[0] / rung.step.size)
        return np.maximum((jumps | self._bench.rough) * rung.reach, kinks * bend)

    def _errors(self, k: int) -> tuple[Floats, Floats, Floats]:
        """A rung's bias, sampling error and floor. Longer steps show the first two more clearly."""
        rung = self._rungs[k]
        bias, sampling = rung.audit, rung.sampling
        for long in self._rungs[:k]:
            if long.linear and long.step.side == rung.step.side:
                clear = long.audit + long.audit_noise
                bias = np.minimum(bias, clear * (rung.step.size / long.step.size) ** 2)
                sampling = np.maximum(sampling, long.sampling / 2)
        bias = np.maximum(bias, rung.audit - _STANDARD_ERRORS * rung.audit_noise)
        bias = bias + self._disagreement(k) + rung.proven[1] * [[1 / 4], [0]]
        return bias, np.maximum(sampling, _ALLOWANCE * self._unseen(k, rung)), rung.floor

    def _scores(self) -> Floats:
        """Each rung's errors, over the least that each output can have."""
        parts = np.array([self._errors(k) for k in range(len(self._rungs))])[:, :, self._orders]
        errors = _BIAS_WEIGHT * (parts[:, 0] + parts[:, 2]) + parts[:, 1] + 1e-300
        # A step that is too long for Taylor's series rules out all the longer ones too.
        usable = np.logical_and.accumulate([rung.linear for rung in self._rungs[::-1]])[::-1]
        errors[~usable] = np.inf
        ratios = np.nan_to_num(errors / errors.min(axis=0), nan=np.inf, posinf=np.inf)
        return np.sqrt((ratios**2).mean(axis=(1, 2)))

    def _best(self) -> int:
        return int(self._scores().argmin())

    def _require_existence(self) -> None:
        """The higher differences must go to 0 with the step, and not just vanish into noise."""
        sizes = np.array([rung.step.size for rung in self._rungs])
        proven = np.array([rung.proven for rung in self._rungs])
        possible = np.array([rung.possible for rung in self._rungs])
        for which, order, output in np.argwhere((proven > 0).sum(axis=0) > 2):
            seen = np.flatnonzero(proven[:, which, order, output])[-3:]
            first, _, last = possible[seen, which, order, output]
            halvings = math.log2(sizes[seen[0]] / sizes[seen[-1]])
            stays = last > first * _DECAY**halvings
            ends = (
                possible[seen[-1] + 1 :, which, order, output]
                < proven[seen, which, order, output].min() / 4
            ).any()
            material = last > _MATERIAL * abs(self._rungs[seen[0]].estimate[order, output])
            if order <= max(self._orders) and stays and material and not ends:
                self._refuse(order)
        if not self._rungs[-1].linear:
            self._refuse(self._orders[0])

    def _refuse(self, order: int) -> None:
        number, word = self._number, ("first", "second")[order]
        raise ParameterError(
            f"outputs asks for a derivative that does not seem to exist: at {number.name}="
            f"{number.value:.10g} the integral has no {word} derivative, or changes faster than "
            "its differences can resolve. Move at off that point, or leave the output out."
        )
