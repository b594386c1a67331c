"""Arguments that are labelled by the same things, such as assets, put in one order.

Only the labels 0, 1, 2 and so on mean "by position". Any others are matched with those of another
argument, or refused, or read by position with a warning.
"""

from collections.abc import Mapping
from typing import Any

from qmcpy.util import ParameterError, ParameterWarning

from . import _checks
from ._containers import Labelled, counts, flat, objects, read


def plain(value: Any) -> Any:
    """A labelled vector or matrix of any kind as a `Labelled`, and anything else as it is."""
    return read(flat(value)) or value


def is_frame(value: Any) -> bool:
    table = read(value)
    return table is not None and table.ndim == 2


def keys(value: Any) -> list[Any] | None:
    """The label of each entry or row, even if it only counts them. None for a list or an array."""
    table = read(value)
    return None if table is None else table.labels


def column_keys(value: Any) -> list[Any] | None:
    table = read(value)
    return table.columns if table is not None and table.ndim == 2 else None


def square_keys(value: Any) -> list[Any] | None:
    """The labels of a matrix that has the same things on both axes."""
    rows = keys(value)
    return rows if rows and not counts(rows) else column_keys(value) or rows


def entries(value: Any) -> list[Any]:
    """What a container holds, in its own order. A table holds its rows."""
    table = read(value)
    return list(value if table is None else table)


def all_keys(value: Any) -> list[list[Any]]:
    """The labels along each axis of a container, or of the containers in a list."""
    table = read(value)
    if table is not None:
        return list(table.axes)
    rows = value if isinstance(value, list | tuple) else ()
    return [labels for row in rows for labels in all_keys(row)]


def _order(name: str, labels: list[Any], wanted: list[Any], owner: str) -> list[int]:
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
    the first that has sets them. With `names_results`, the leader's labels are of use even if no
    other argument has them.
    """

    def __init__(
        self, labelled: Mapping[str, list[Any] | None], names_results: bool = False
    ) -> None:
        named = {name: found for name, found in labelled.items() if found and not counts(found)}
        self._leader = leader = next(iter(labelled))
        self._owner = next(iter(named), leader)
        self.labels = named.get(self._owner)
        self._doubt = ""
        if not self.labels:
            return
        sharing = [name for name, found in labelled.items() if set(found or ()) == set(self.labels)]
        if leader in sharing:  # even with 0, 1, 2, ...: the others were shuffled, index and all
            self._owner, self.labels = leader, labelled[leader]
        could_be_positions = set(self.labels or ()) == set(range(len(self.labels or ())))
        if self._owner != leader:
            for name in sharing:
                self._require_known_order(name, labelled[name])
            self._doubt = f"{leader} has no labels to match them with"
        elif len(sharing) == 1 and (could_be_positions or not names_results):
            self._doubt = "no other argument has them"

    def _require_known_order(self, name: str, labels: list[Any] | None) -> None:
        if self._owner != self._leader and labels != self.labels:
            raise ParameterError(
                f"{name} and {self._owner} have their labels in different orders, and "
                f"{self._leader} has no labels to say which order it is in. Label it too."
            )

    def _places(self, name: str, labels: list[Any], kind: str) -> list[int]:
        """Where each thing of the axis is among `labels`."""
        unmoved, own = list(range(len(labels))), self.labels or []
        if counts(labels) and set(labels) != set(own):
            return unmoved
        if not own or (kind == "fields" and set(labels).isdisjoint(own)):
            _checks.warn_by_position(name, labels, f"{self._owner} does not have them")
            return unmoved
        places = _order(name, labels, own, self._owner)
        self._require_known_order(name, labels)
        if self._doubt:
            _checks.warn(
                f"{self._owner} has the labels {_checks.show(own)}, but {self._doubt}. So it is "
                "read by position, and lists and arrays are taken to be in that order. To "
                "confirm, give the other arguments the same labels, or pass only lists and arrays.",
                ParameterWarning,
            )
            self._doubt = ""  # once is enough
        return places

    def aligned(self, name: str, value: Any) -> Any:
        """A labelled container's entries in the axis' order, and anything else as it is."""
        table = read(value)
        if table is None:
            return value
        if table.kind == "keys" and self._owner != self._leader and not counts(table.labels):
            fix = f"Its keys match nothing, since {self._leader} has no labels. Label that too."
            _checks.refuse(name, value, f"a list in the order of {self._leader}", fix)
        return list(table.taken(self._places(name, table.labels, table.kind)))

    def aligned_columns(self, name: str, value: Any) -> Any:
        """A table with its columns in the axis' order, and anything else as it is."""
        table = read(value)
        if table is None or table.ndim != 2:
            return self._aligned_rows(name, value)
        places = self._places(f"the columns of {name}", table.columns, table.kind)
        return Labelled(table.values[:, places], (table.labels, sorted(places)), table.kind)

    def aligned_square(self, name: str, value: Any) -> Any:
        """A table with both axes in order. If only one is labelled, the other follows it."""
        table = read(value)
        if table is None or table.ndim != 2 or len(table.labels) != len(table.columns):
            return self._aligned_rows(name, self.aligned(name, value))
        rows, columns = table.axes
        if counts(rows) != counts(columns) and set(rows) != set(columns):
            rows = columns = columns if counts(rows) else rows
        by_row, by_column = (self._places(name, labels, table.kind) for labels in (rows, columns))
        return table.values[by_row][:, by_column]

    def _aligned_rows(self, name: str, value: Any) -> Any:
        """For a list or a dict of rows, each of which may have labels of its own."""
        if type(value) in (list, tuple):
            return [self.aligned(name, row) for row in value]
        table = read(value)
        if table is None or table.values.dtype != object or table.ndim != 1:
            return value
        return Labelled(objects([self.aligned(name, row) for row in table]), table.axes, table.kind)
