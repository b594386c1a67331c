import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import qmcpy_singular as qs
from tests import theorem_cases
from tests.reference import OUTPUTS, greeks


def is_usual(name, factor, base):
    """Every set in base 2, with and without a singularity, and one set in every way."""
    return name == "general, d=2" or (base == 2 and factor in ("A = 0", "A = 0.4"))


@pytest.mark.parametrize(
    ("name", "factor", "base"),
    [c if is_usual(*c) else pytest.param(*c, marks=pytest.mark.slow) for c in theorem_cases.CASES],
)
def test_the_measured_exponent_reaches_the_theorems(name, factor, base):
    """Twice the 95% error bar is missed under once in 5,000, even where the rate is sharp."""
    study = theorem_cases.study(name, factor, base, replications=128)
    # A box with two sides has Roth's error sqrt(log n) / n, whose logarithm `rate` leaves out.
    logarithm = 0.5 / np.log(study.n).mean() if "box" in name else 0
    assert study.observed_rate + 2 * study.observed_rate_error >= study.rate - logarithm
    if "slab" in name and factor == "A = 0":  # the error is that of one cell, and zigzags
        assert (study.error * study.n < np.exp(theorem_cases.CUT)).all()
    else:
        assert study.observed_rate_error < 0.15
    assert (study.n[1:] == base * study.n[:-1]).all()


@pytest.mark.parametrize("exact", [0.5, None])
def test_errors_are_those_of_stratified_sampling(exact):
    """For f(u) = u they are sqrt(2 / pi / 12) n^-3/2. Each is allowed 4.4 standard errors."""
    line = qs.SingularIntegrand(qs.OwenSobol(1, 500, seed=1), lambda u: u[:, 0], growth=0)
    study = qs.convergence_study(line, 1500, exact, n_min=16)
    assert study.n.tolist() == [16, 32, 64, 128, 256, 512, 1024]
    assert_allclose(study.error, np.sqrt(1 / (6 * np.pi)) * study.n**-1.5, rtol=0.15)
    assert abs(study.observed_rate - 1.5) < 2 * study.observed_rate_error < 0.04


def test_plot_names_each_output_and_both_slopes():
    study = qs.convergence_study(greeks(4), 2**9)
    ax = study.plot()
    assert [line.get_label().split(":")[0] for line in ax.lines] == [
        *OUTPUTS,
        "theorem",
        "Monte Carlo",
    ]
    assert_allclose(ax.lines[1].get_ydata(), study.error[1])
    assert_allclose(np.diff(np.log2(ax.lines[-2].get_ydata())), -study.rate)
    assert "vega: rate" in repr(study)
    pyplot.close(ax.figure)


def test_plot_without_matplotlib_says_what_to_install(monkeypatch):
    study = qs.convergence_study(greeks(2), 2**8)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        study.plot()
