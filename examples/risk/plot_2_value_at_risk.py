"""
A value at risk, bracketed by error bounds
==========================================

Which loss is exceeded with a chance of 1%, and how sure is that figure?

A quantile is not an integral, but the chance of exceeding a level is one, and it falls as the level
rises. A level whose whole interval lies above 1% is therefore too low, and one whose whole interval
lies below is too high. One run can try many levels, as outputs that share their points.
"""

import matplotlib.pyplot as plt
import numpy as np
import qmcpy as qp

import qmcpy_singular as qs

holdings, vols, years, chance = np.array([40, 35, 25]), np.array([0.2, 0.3, 0.45]), 10 / 252, 0.01
correlation = np.array([[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]])
returns = qp.Gaussian(
    qs.OwenSobol(dimension=3, seed=7), covariance=years * correlation * np.outer(vols, vols)
)


def loss(x):
    return holdings.sum() - np.exp(x) @ holdings


def exceedance(levels, abs_tol):
    exceeds = qp.CustomFun(returns, lambda x: loss(x) > levels[:, None], dimension_indv=len(levels))
    return qs.CubQMCSingular(qs.Smoothed(exceeds), abs_tol=abs_tol).integrate()[1]


figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
low, high = 8.0, 14.0  # a first guess, which must hold the answer
for ax, abs_tol in zip(axes, [2e-3, 2e-4, 2e-5], strict=True):
    levels = np.linspace(low, high, 9)
    data = exceedance(levels, abs_tol)
    low = levels[data.comb_bound_low > chance].max(initial=low)
    high = levels[data.comb_bound_high < chance].min(initial=high)
    print(f"the value at risk is between {low:.4f} and {high:.4f}")

    ax.errorbar(levels, 100 * data.solution, 50 * data.comb_bound_diff, fmt=".", capsize=3)
    ax.axhline(100 * chance, color="k", linestyle="--")
    ax.axvspan(low, high, color="C1", alpha=0.25)
    ax.set(xlabel="loss", title=f"abs_tol = {abs_tol:g}")
axes[0].set_ylabel("chance of a greater loss, %")
plt.show()

# %%
# Each round searches the shaded bracket of the one before, at a tighter tolerance. A bracket is
# wrong only if the interval at one of its ends is. The same loop finds a fair coupon or an implied
# volatility, since all that it needs is an integral that is monotone in one number.
#
# The expected shortfall is the mean loss *given* that the level is exceeded. It rises with the
# level, so the two ends bracket it too.

for level in (low, high):
    tail = qs.SingularIntegrand(returns, g=loss, h=lambda x, v=level: loss(x) - v, conditional=True)
    shortfall, _ = qs.CubQMCSingular(qs.Smoothed(tail), abs_tol=2e-3).integrate()
    print(f"the mean loss beyond {level:.4f} is {shortfall:.3f}, within 0.002")
