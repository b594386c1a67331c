"""Containers that carry labels: dicts, and pandas' and xarray's, neither of which is imported.

Where two arguments are labelled by the same things, they are aligned or refused. Labels that
nothing else has, like a plain index, leave the order as it is.
"""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from . import _checks


def plain(value: Any) -> Any:
    """An xarray `DataArray` as the pandas object that it stands for, and anything else as it is."""
    is_xarray = hasattr(value, "coords") and hasattr(value, "to_pandas")
    return value.to_pandas() if is_xarray and value.ndim in (1, 2) else value


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def keys(value: Any) -> list[Any] | None:
    """The label of each entry or row, even if it only counts them. None for a list or an array."""
    if isinstance(value, Mapping):
        return list(value)
    return list(value.index) if hasattr(value, "iloc") else None


def counts(labels: Sequence[Any]) -> bool:
    """Whether labels are just 0, 1, 2 and so on."""
    return all(is_whole(label) and label == k for k, label in enumerate(labels))


def is_whole(label: Any) -> bool:
    return isinstance(label, numbers.Integral) and not isinstance(label, np.timedelta64)


def entries(value: Any) -> list[Any]:
    """What a container holds, in its own order. A frame holds its rows."""
    if isinstance(value, Mapping):
        return list(value.values())
    return [row for _, row in value.iterrows()] if is_frame(value) else list(value)


def taken(value: Any, order: Sequence[int]) -> list[Any]:
    held = entries(value)
    return [held[k] for k in order]


def order(name: str, labels: list[Any], wanted: list[Any], owner: str) -> list[int]:
    """The place among `labels` of each of `wanted`, which are the labels of argument `owner`."""
    if labels == wanted:
        return list(range(len(labels)))
    if len(labels) != len(wanted) or len(set(labels)) < len(labels) or set(labels) != set(wanted):
        raise ParameterError(
            f"{name} must have the labels of {owner}, {_checks.show(wanted)}, once each, got "
            f"{_checks.show(labels)}. Relabel it, or pass a list in the order of {owner}."
        )
    return [labels.index(label) for label in wanted]


class Axis:
    """Things that several arguments each have an entry for, such as a basket's assets.

    The first argument of `labelled` leads: lists and arrays are in its order. If it has no labels,
    the first that has sets them.
    """

    def __init__(self, labelled: Mapping[str, list[Any] | None]) -> None:
        named = {name: found for name, found in labelled.items() if found and not counts(found)}
        self._leader = leader = next(iter(labelled))
        self._owner = next(iter(named), leader)
        self.labels = named.get(self._owner)
        own = labelled[leader]
        if self.labels and own and counts(own) and set(own) == set(self.labels):
            self._owner, self.labels = leader, own  # the others were shuffled, index and all

    def _order(self, name: str, labels: list[Any]) -> list[int] | None:
        if not self.labels or (counts(labels) and set(labels) != set(self.labels)):
            return None
        places = order(name, labels, self.labels, self._owner)
        if self._owner != self._leader and places != sorted(places):
            raise ParameterError(
                f"{name} and {self._owner} have their labels in different orders, and "
                f"{self._leader} has no labels to say which order it is in. Label it too."
            )
        return places

    def aligned(self, name: str, value: Any) -> Any:
        """A labelled container's entries in the axis' order, and anything else as it is."""
        labels = keys(value)
        if labels is None:
            return value
        if isinstance(value, Mapping) and self._owner != self._leader and not counts(labels):
            fix = f"Its keys match nothing, since {self._leader} has no labels. Label that too."
            _checks.refuse(name, value, f"a list in the order of {self._leader}", fix)
        return taken(value, self._order(name, labels) or range(len(labels)))

    def aligned_columns(self, name: str, value: Any) -> Any:
        """A frame with its columns in the axis' order, and anything else as it is."""
        places = is_frame(value) and self._order(f"the columns of {name}", list(value.columns))
        return value.iloc[:, places] if places else value

    def aligned_square(self, name: str, value: Any) -> Any:
        """A frame with both axes in order. If only one is labelled, the other follows it."""
        if not is_frame(value) or value.shape[0] != value.shape[1]:
            return value
        rows, columns = list(value.index), list(value.columns)
        if counts(rows) != counts(columns) and set(rows) != set(columns):
            rows = columns = columns if counts(rows) else rows
        places = [self._order(name, labels) or range(len(rows)) for labels in (rows, columns)]
        return value.to_numpy()[np.ix_(*places)]


def square_keys(value: Any) -> list[Any] | None:
    """The labels of a matrix that has the same things on both axes."""
    if not is_frame(value):
        return keys(value)
    return list(value.columns if counts(list(value.index)) else value.index)
