"""Arguments that have an entry for each output, such as a tolerance."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from qmcpy.util import ParameterWarning

from .._input import _checks, _labels
from ._view import View


def by_output(name: str, value: Any, view: View) -> Any:
    """What is labelled by output or by strike, as an array. Anything else as it is.

    "delta" stands for "delta[0]" and for "delta K=90" too, unless those have labels of their own.
    """
    shape, outputs, value = view.combined_shape, view.traits.names, _labels.plain(value)
    labelled = _flattened(value, outputs) if outputs else None
    if not (outputs and labelled):
        _warn_if_square(name, value, shape)
        return value
    aliases = zip(outputs, view.traits.labels or outputs, strict=True)
    options = [[*_spellings(output), *_spellings(label)] for output, label in aliases]
    for spellings, more in zip(options, view.traits.aliases or (), strict=False):
        spellings += [alias.lower() for alias in more]
    # The most specific spelling wins, and an output's name wins over another's label.
    taken = {output.lower() for output in outputs}
    for output, spellings in zip(outputs, options, strict=True):
        spellings[:] = sorted(
            (s for s in spellings if s not in taken or s == output.lower() or "[" not in s),
            key=lambda s: -sum(mark in s for mark in ("[", " k=", "d/", "d2/")),
        )
    chosen = [next((s for s in spellings if s in labelled), "") for spellings in options]
    if set(chosen) != set(labelled):
        listed = ", ".join(dict.fromkeys(_spellings(output, lower=False)[2] for output in outputs))
        _checks.refuse(name, labelled, f"labelled by exactly the outputs {listed}")
    return _checks.array(name, [labelled[key] for key in chosen]).reshape(shape)


def _spellings(output: str, lower: bool = True) -> list[str]:
    """In full, without its strike, without its indices too, and its strike alone."""
    head, mark, strike = output.partition(" K=")
    spellings = [output, head, re.sub(r"\[.*?\]", "", head), mark.strip() + strike]
    return [s.lower() if lower else s for s in spellings if s]


def _flattened(value: Any, outputs: tuple[str, ...]) -> dict[str, Any] | None:
    """By lower-case label, or None if the labels are row numbers or there are none."""
    labels = _labels.keys(value)
    if not labels:
        return None
    if _labels.is_frame(value):
        if _labels.counts(labels) and _labels.counts(list(value.columns)):
            return None
        frame = value if isinstance(labels[0], str) else value.T
        return {
            f"{_label(row)} {_label(column)}": entry
            for row, entries in frame.iterrows()
            for column, entry in entries.items()
        }
    flat = dict(zip(map(_label, labels), _labels.entries(value), strict=True))
    by_strike = any(" K=" in output for output in outputs) and not _labels.counts(labels)
    strikes = {spelling for output in outputs for spelling in _spellings(output)[3:]}
    # Whole numbers may be the row numbers of a frame that was sorted or filtered.
    row_numbers = all(map(_labels.is_whole, labels)) and not (by_strike and strikes & set(flat))
    return None if row_numbers and not isinstance(value, Mapping) else flat


def _label(label: Any) -> str:
    return f"k={label:.10g}" if isinstance(label, numbers.Real) else str(label).lower()


def _warn_if_square(name: str, value: Any, shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or shape[-1] != shape[-2] or not np.iterable(value):
        return
    values = _checks.array(name, value)
    if values.shape == shape[-1:] and np.ptp(values):
        _checks.warn(
            f"{name} could be by output or by strike, since the result has the shape {shape}. It "
            "is read along the last axis, by strike. Pass [list] to confirm, or a column or a "
            "dict for one entry an output.",
            ParameterWarning,
        )
