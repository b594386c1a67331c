"""The log-log plot of a convergence study."""

from typing import Any

import numpy as np

from .._input import _checks


def plot_study(study: Any, ax: Any) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as missing:
        raise ImportError(
            "plot() needs matplotlib. Run `pip install matplotlib`, or install the extra "
            "qmcpy_singular[plot]."
        ) from missing
    if ax is None:
        ax = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(ax, pyplot.Axes):
        _checks.refuse("ax", ax, "matplotlib axes or None")
    n, errors = study.n, study.error.reshape(-1, len(study.n))
    names = study.output_names if len(errors) > 1 else ["measured"]
    for name, error, rate in zip(names, errors, np.ravel(study.observed_rate), strict=True):
        ax.plot(n, error, "o-", markersize=4, label=f"{name}: $n^{{-{rate:.2f}}}$")
    for name, rate, style in (("theorem", study.rate, "k--"), ("Monte Carlo", 0.5, "k:")):
        slope = errors[:, 0].max() * (n / n[0]) ** -rate
        ax.plot(n, slope, style, linewidth=1, label=f"{name}: $n^{{-{rate:.2f}}}$")
    ax.set_xscale("log", base=n[1] // n[0])
    ax.set_yscale("log")
    ax.set(xlabel="points $n$", ylabel="mean absolute error")
    ax.legend()
    return ax
