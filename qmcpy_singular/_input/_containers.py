"""One view of every container that carries labels. None of their libraries is imported."""

import dataclasses
import datetime
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class Labelled:
    """Entries, with a list of labels for each axis. An axis without any has 0, 1, 2 and so on.

    `kind` says how far the order can stand in for labels that match nothing. A dict's "keys" are
    all that it has. An "index" is there to be matched. The "fields" of a named tuple or a table
    may be just the names of variables.
    """

    values: NDArray[Any]
    axes: tuple[list[Any], ...]
    kind: Literal["keys", "index", "fields"]

    @property
    def labels(self) -> list[Any]:
        return self.axes[0]

    @property
    def columns(self) -> list[Any]:
        return self.axes[1]

    @property
    def ndim(self) -> int:
        return len(self.axes)

    def transposed(self) -> "Labelled":
        return Labelled(self.values.T, self.axes[::-1], self.kind)

    def taken(self, places: Sequence[int], axis: int = 0) -> "Labelled":
        axes = list(self.axes)
        axes[axis] = [axes[axis][k] for k in places]
        return Labelled(self.values.take(np.array(places, np.intp), axis), tuple(axes), self.kind)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        """The entries, or the rows, each with the labels of the columns."""
        if self.ndim == 1:
            return iter(self.values)
        return (Labelled(row, self.axes[1:], self.kind) for row in self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values.tolist() if self.values.dtype == object else self.values, dtype)

    def __repr__(self) -> str:
        return repr(dict(zip(self.labels, self.values.tolist(), strict=True)))


def is_whole(label: Any) -> bool:
    return isinstance(label, numbers.Integral) and not isinstance(label, np.timedelta64)


def counts(labels: Sequence[Any]) -> bool:
    """Whether labels are just 0, 1, 2 and so on, which alone mean "by position"."""
    return all(is_whole(label) and label == k for k, label in enumerate(labels))


def read(value: Any) -> Labelled | None:
    """The entries and labels of a container, or None if it is a number or has no labels."""
    if isinstance(value, Labelled):
        return value
    if hasattr(value, "data_vars"):
        return _from_dataset(value)
    if isinstance(value, Mapping):
        return Labelled(objects(list(value.values())), (list(value),), "keys")
    if hasattr(value, "coords") and hasattr(value, "dims"):
        axes = tuple(_coordinate(value, dimension) for dimension in value.dims)
        return Labelled(np.asarray(value), axes, "index") if axes else None
    if hasattr(value, "iloc"):
        return _indexed(Labelled(value.to_numpy(), tuple(map(list, value.axes)), "index"))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Labelled(objects(value), (list(value._fields),), "fields")
    if isinstance(value, list | tuple):
        return _from_rows(value)
    names = _field_names(value)
    return _from_fields(value, names) if names else None


def flat(value: Any) -> Any:
    """A table with a single column or a single row as that one. Anything else as it is.

    A library without an index has no other way to label a vector.
    """
    table = read(value)
    if table is None or table.ndim != 2 or isinstance(value, list | tuple):
        return value
    if counts(table.labels) and len(table) == 1:
        return next(iter(table))
    if len(table.columns) == 1 and (counts(table.columns) or isinstance(table.columns[0], str)):
        return next(iter(table.transposed()))
    return value


def deciding_axis_names(value: Any) -> list[Any]:
    """The names of a square table's two axes, if nothing else tells which way round it is."""
    table = read(value)
    if table is None or table.ndim != 2 or not all(map(counts, table.axes)):
        return []
    if len(table) != len(table.columns) or np.array_equal(table.values, table.values.T):
        return []
    if hasattr(value, "iloc"):
        names = [axis.name for axis in value.axes]
    else:
        names = list(getattr(value, "dims", ()))
    return [] if set(names) <= {None, "dim_0", "dim_1"} else names  # the libraries' defaults


def like(value: Any, array: NDArray[np.float64]) -> Any:
    """New numbers under the labels of `value`. If it has none, an array or a float."""
    if hasattr(value, "iloc") or hasattr(value, "coords"):
        return value * 0 + array
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return value._make(map(like, value, array))  # type: ignore[attr-defined]
    if isinstance(value, list | tuple) and any(read(row) is not None for row in value):
        return list(map(like, value, array))
    if names := _field_names(value):
        build = getattr(value, "from_pydict", type(value))  # pyarrow's tables have no constructor
        return build(dict(zip(names, array.T, strict=True)))
    return array if array.ndim else float(array)


def objects(entries: Sequence[Any]) -> NDArray[Any]:
    """One axis, whatever the entries are."""
    return np.fromiter(entries, object, len(entries))


def _coordinate(array: Any, dimension: Any) -> list[Any]:
    """The labels along one of xarray's dimensions, which need not be its index."""
    if dimension in array.indexes:
        return list(array.indexes[dimension])
    along = [list(c.to_index()) for c in array.coords.values() if c.dims == (dimension,)]
    if len(along) > 1:
        return list(zip(*along, strict=True))
    return along[0] if along else list(range(array.sizes[dimension]))


def _from_dataset(dataset: Any) -> Labelled:
    """A table if the variables lie along one dimension, and otherwise like a dict of them."""
    names, variables = list(dataset.data_vars), list(dataset.data_vars.values())
    if len({v.dims for v in variables}) == 1 and variables[0].ndim == 1:
        rows = _coordinate(variables[0], variables[0].dims[0])
        return Labelled(np.column_stack(variables), (rows, names), "index")
    return Labelled(objects([v if v.ndim else v.values[()] for v in variables]), (names,), "keys")


def _from_rows(rows: Sequence[Any]) -> Labelled | None:
    """A list of rows that all have the same labels, as a table in the order of the first."""
    tables: list[Labelled] = []
    for row in rows:
        table = read(row)
        if table is None or table.ndim != 1:
            return None
        labels = tables[0].labels if tables else table.labels
        place = {label: k for k, label in enumerate(table.labels)}
        if len(place) < len(table) or place.keys() != set(labels):
            return None
        tables.append(table.taken([place[label] for label in labels]))
    if not tables:
        return None
    axes = (list(range(len(tables))), tables[0].labels)
    kind: Any = "index" if tables[0].kind == "keys" else "fields"
    return Labelled(np.stack([table.values for table in tables]), axes, kind)


def _field_names(value: Any) -> list[Any]:
    """The columns of a structured array, or of a table without an index, as in polars or Arrow."""
    if isinstance(value, type) or not hasattr(value, "shape"):
        return []
    names = getattr(getattr(value, "dtype", None), "names", None)
    return list(names or getattr(value, "column_names", None) or getattr(value, "columns", ()))


def _from_fields(value: Any, names: list[Any]) -> Labelled:
    fields = [value[name] for name in names]
    if names == [f"column_{k}" for k in range(len(names))]:  # how polars says that it has no names
        names = list(range(len(names)))
    if not value.shape:  # a single record
        return Labelled(objects([field[()] for field in fields]), (names,), "fields")
    values = np.column_stack([objects(_listed(field)) for field in fields])
    return _indexed(Labelled(values, (list(range(len(values))), names), "fields"))


def _listed(column: Any) -> list[Any]:
    """Its entries, with their time zones, which NumPy would drop."""
    return column.to_pylist() if hasattr(column, "to_pylist") else list(column)


def _indexed(table: Labelled) -> Labelled:
    """In a table without an index, a single column of names or times labels the rows."""
    if table.ndim != 2 or not len(table) or not counts(table.labels):
        return table
    no_number = str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
    is_text = [isinstance(entry, no_number) for entry in table.values[0]]
    if sum(is_text) != 1 or len(is_text) == 1:
        return table
    rest = table.taken([k for k, text in enumerate(is_text) if not text], axis=1)
    labels = list(table.values[:, is_text.index(True)])
    return Labelled(rest.values, (labels, rest.columns), "index")
