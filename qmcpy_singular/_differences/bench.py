"""One form at moved parameters, on one small net."""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._input._checks import Floats
from .._problem import _meter
from .._problem._traits import Findings
from .._smoothing.form import Form
from .family import Family, OutOfRange
from .outputs import Move
from .stencils import Stencil

_ROUNDING = 1e-13  # relative: what is left in a mean of values from special functions and roots


class Trial(NamedTuple):
    values: Floats  # (outputs, n)
    doubt: Floats  # what its mean may be off by, however many points it has
    lost: bool  # a cut was seen to miss its jump


class Bench:
    """`findings` are the pilot's, of `form` at the parameters `at`."""

    def __init__(self, family: Family, form: Form, findings: Findings, v: Floats) -> None:
        self.family, self.form, self.findings, self._v, self.size = (
            family,
            form,
            findings,
            v,
            len(v),
        )
        self.rough = not np.all(findings.smooth)
        self.jump = findings.scale  # the size of one that the plan may have left
        self._trials: dict[Move, Trial] = {}
        with _meter.metered() as meter:
            self.values(())
        self.calls = (meter[_meter.G_VALUES] + meter[_meter.H_VALUES]) / len(v)

    def values(self, move: Move) -> Trial:
        if move not in self._trials:
            form, lost = self.family.form(self.form, move)
            with _meter.metered() as meter:
                values = _kernels.blockwise(form, self._v, (self.family.view.outputs,))
            if not np.isfinite(values).all():
                raise OutOfRange(
                    f"at {self.family.parameters.describe(move)} its integrand is not finite"
                )
            doubt = self.findings.unreachable + _ROUNDING * np.abs(values).mean(axis=1)
            doubt += self.jump * max(
                0, form.sliver - self.form.sliver * np.all(self.findings.smooth)
            )
            self._trials[move] = Trial(values, doubt, lost or _meter.MISSED_JUMPS in meter)
        return self._trials[move]

    def estimates(self, stencil: Stencil) -> Floats:
        return np.sum(
            [weight[0] * self.values(move).values for move, weight in stencil.items()], axis=0
        )
