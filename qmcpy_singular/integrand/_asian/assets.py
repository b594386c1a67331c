"""A basket's keywords, each with its entries in the order of the weights."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._input import _calendar, _labels

_CURVES = ("volatility", "dividend_yield")


class Basket(NamedTuple):
    """A basket's own keywords."""

    weights: Any
    correlation: Any
    labels: tuple[Any, ...] | None = None  # of the assets, once they are aligned
    # The curves that came as a bare sequence, which nothing says is by asset and not by date.
    unlabelled: tuple[str, ...] = ()


def align(given: dict[str, Any], basket: Basket) -> tuple[dict[str, Any], Basket]:
    weights, correlation = _labels.plain(basket.weights), _labels.plain(basket.correlation)
    curves = {name: _by_asset(given[name], _labels.keys(weights)) for name in _CURVES}
    by_asset = {"start_price": given["start_price"]} | curves
    past = given["past_fixings"]
    axis = _labels.Axis(
        {"weights": _labels.keys(weights)}
        | {name: _labels.keys(value) for name, value in by_asset.items()}
        | {"correlation": _labels.square_keys(correlation)}
        | {"past_fixings": list(past.columns) if _labels.is_frame(past) else None}
    )
    aligned = {name: axis.aligned(name, value) for name, value in by_asset.items()}
    aligned["past_fixings"] = axis.aligned_columns("past_fixings", past)
    return given | aligned, Basket(
        axis.aligned("weights", weights),
        axis.aligned_square("correlation", correlation),
        tuple(axis.labels) if axis.labels else None,
        tuple(name for name in _CURVES if _is_bare(curves[name])),
    )


def _is_bare(curves: Any) -> bool:
    if not np.iterable(curves) or isinstance(curves, Mapping | str):
        return False
    entries = _labels.entries(curves)
    numbers = not any(callable(entry) or _labels.keys(entry) for entry in entries)
    return len(entries) > 1 and numbers and _labels.counts(_labels.keys(curves) or [])


def _by_asset(curves: Any, assets: list[Any] | None) -> Any:
    """With an entry or a row for each asset, even if they were given in columns or as one curve."""
    labels = _labels.keys(curves)
    if labels is None or (assets and not _labels.counts(assets) and set(labels) == set(assets)):
        return curves
    by_time = _calendar.are_times(labels)
    if not _labels.is_frame(curves):
        return [curves] if by_time else curves
    columns = list(curves.columns)
    named = set(columns) == set(assets or ()) and not _labels.counts(columns)
    return curves.T if by_time or named else curves
