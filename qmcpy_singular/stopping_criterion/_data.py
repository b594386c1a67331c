"""The result of a run, which is also its checkpoint.

Saved files name this module and class, so neither may move. docs/limits.md gives the format.
"""

from typing import Any

import numpy as np
from qmcpy.stopping_criterion.diagnostics import _IterationHistoryTable
from qmcpy.util import ParameterError
from qmcpy.util.data import Data

from ..regularity import Regularity
from ._ledger import Ledger

FORMAT_VERSION = 1
_LIVE = ("stopping_crit", "integrand", "true_measure", "discrete_distrib")
_COLUMNS = (
    ("solution", ".10g"),
    ("comb_bound_low", ".10g"),
    ("comb_bound_high", ".10g"),
    ("comb_flags", ""),
    ("expected_error", ".1e"),
    ("observed_rate", ".2f"),
)


class SingularData(Data):
    """`CubQMCSingular` documents the fields."""

    def __init__(self) -> None:
        totals = ["rate", "n_total", "n_predicted", "time_integrate"]
        super().__init__([name for name, _ in _COLUMNS] + totals)
        self.format_version = FORMAT_VERSION

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the problem's objects: they may be large, or hold a lambda."""
        state = {**vars(self), **dict.fromkeys(_LIVE), "history_df": None}
        state["_ledger"] = self._ledger.to_plain()
        state["_settings"] = self.problem_settings()
        state["regularity"] = vars(self.regularity)
        state["iteration_history"] = rows_of(self.iteration_history)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("format_version") != FORMAT_VERSION:
            raise ParameterError(
                f"this checkpoint has format version {state.get('format_version')}, and this "
                f"release reads version {FORMAT_VERSION}. Upgrade qmcpy_singular."
            )
        self.__dict__.update(state)
        self._ledger: Ledger = Ledger.from_plain(state["_ledger"])
        self.regularity: Regularity = Regularity(**state["regularity"])
        self.iteration_history: Any = history_of(state["iteration_history"])

    def problem_settings(self) -> dict[str, Any]:
        """Worked out only when needed, since most runs are neither saved nor resumed."""
        return self.stopping_crit._describe() if self.stopping_crit else self._settings

    def __repr__(self) -> str:
        shape = np.shape(self.solution)
        columns = [
            (name, form) for name, form in _COLUMNS if np.shape(getattr(self, name)) == shape
        ]
        rows = [["output", *(name for name, _ in columns)]]
        for label, index in zip(self.output_names, np.ndindex(shape), strict=True):
            cells = (format(np.asarray(getattr(self, n))[index].item(), f) for n, f in columns)
            rows.append([label, *cells])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ]
        lines += [
            f"rate            {self.rate:.3f}",
            f"n_total         {self.n_total:,}",
            f"n_predicted     {self.n_predicted:,.0f}",
            f"time_integrate  {self.time_integrate:.3f} s",
        ]
        return "\n    ".join(["Data (CubQMCSingular)", *lines])


def rows_of(history: Any) -> dict[str, Any]:
    """qmcpy's iteration log, without its private class."""
    return {"rows": history._rows(), "visible": history.visible_columns, "context": history.context}


def history_of(plain: dict[str, Any]) -> Any:
    history = _IterationHistoryTable()
    history.context = plain["context"]
    for row in plain["rows"]:
        history._append(row["stage"], row, plain["visible"], row["printed"])
    return history
