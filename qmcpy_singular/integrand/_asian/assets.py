"""A basket's keywords, each with its entries in the order of the weights."""

from typing import Any, NamedTuple

import numpy as np

from ..._input import _calendar, _checks, _labels
from ..._input._containers import counts, flat, read

_CURVES = ("volatility", "dividend_yield")


class Basket(NamedTuple):
    """A basket's own keywords."""

    weights: Any
    correlation: Any
    labels: tuple[Any, ...] | None = None  # of the assets, once they are aligned
    # The curves that came as a bare sequence, which nothing says is by asset and not by date.
    unlabelled: tuple[str, ...] = ()


def align(given: dict[str, Any], basket: Basket) -> tuple[dict[str, Any], Basket]:
    weights, correlation, spots = (
        flat(basket.weights),
        basket.correlation,
        flat(given["start_price"]),
    )
    for name in _CURVES:
        _checks.warn_if_axes_named(name, given[name], "with a row for each asset")
    _checks.warn_if_axes_named("past_fixings", given["past_fixings"], "with a row for each date")
    past = _past_by_date(given["past_fixings"], weights)
    leading = {"weights": _labels.keys(weights), "start_price": _labels.keys(spots)}
    trailing = {
        "correlation": _labels.square_keys(correlation),
        "past_fixings": _labels.column_keys(past),
    }
    named = (labels for labels in (leading | trailing).values() if labels and not counts(labels))
    assets = next(named, [])
    curves = {name: _by_asset(flat(given[name]), assets) for name in _CURVES}
    by_asset = {"start_price": spots} | curves
    axis = _labels.Axis(
        leading | {name: _labels.keys(value) for name, value in curves.items()} | trailing,
        names_results=True,
    )
    aligned = {name: axis.aligned(name, value) for name, value in by_asset.items()}
    aligned["past_fixings"] = axis.aligned_columns("past_fixings", past)
    return given | aligned, Basket(
        axis.aligned("weights", weights),
        axis.aligned_square("correlation", correlation),
        tuple(axis.labels) if axis.labels else None,
        tuple(name for name in _CURVES if _is_bare(curves[name])),
    )


def _past_by_date(past: Any, weights: Any) -> Any:
    """With an entry or a row for each date, even if it came as a single row or a single column."""
    table, assets = read(past), _labels.keys(weights) or []
    if table is None:
        return past
    if table.ndim == 1 and not counts(assets) and set(table.labels) == set(assets):
        names = all(isinstance(label, str) for label in assets)  # numbers could be row numbers
        return [table] if names else past
    if table.values.shape[1:] == (1,) and np.size(_labels.plain(weights)) > 1:
        return next(iter(table.transposed()))  # the weighted sums
    return past


def _is_bare(curves: Any) -> bool:
    table = read(curves)
    if table is not None and (table.kind == "keys" or not counts(table.labels)):
        return False
    if not np.iterable(curves) or isinstance(curves, str):
        return False
    entries = _labels.entries(curves)
    return len(entries) > 1 and not any(callable(entry) or read(entry) for entry in entries)


def _by_asset(curves: Any, assets: list[Any]) -> Any:
    """With an entry or a row for each asset, even if they were given in columns or as one curve."""
    table = read(curves)
    if table is None or (assets and set(table.labels) == set(assets)):
        return curves
    by_time = _calendar.are_times(_calendar.varying_level(table.labels))
    if table.ndim == 1:
        return [curves] if by_time else curves
    named = set(table.columns) == set(assets) and not counts(table.columns)
    return table.transposed() if by_time or named else table
