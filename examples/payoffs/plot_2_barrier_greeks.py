"""
The Greeks of a barrier
=======================

What are a knock-out call's delta and gamma as the spot nears its barrier?

Bumping the spot moves a few paths across the barrier, and each of those is divided by the bump.
``Derivatives`` draws each path below the barrier and weighs it by the chance of that, so no path
ever crosses.
"""

import matplotlib.pyplot as plt
import numpy as np
import qmcpy as qp

import qmcpy_singular as qs


def payoff(s):
    return np.exp(-0.05) * np.maximum(s[:, -1] - 100, 0) * (s.max(axis=1) < 130)


def option(sampler, spot):
    paths = qp.GeometricBrownianMotion(sampler, initial_value=spot, drift=0.05, diffusion=0.2**2)
    return qp.CustomFun(paths, payoff)


spots, runs, bumped = np.arange(85, 131, 5), [], []
for seed, spot in enumerate(spots):
    sampler = qs.OwenSobol(dimension=12, seed=seed)
    greeks = qs.Derivatives(sampler, option, at={"spot": spot}, outputs=["spot", ("spot", "spot")])
    abs_tol = {"d/dspot": 2e-3, "d2/dspot2": 5e-4}
    runs.append(qs.CubQMCSingular(greeks, abs_tol=abs_tol).integrate()[1])

    # A bump of 1%, on 2^17 points.
    u, h = sampler(n=2**17), spot / 100
    down, middle, up = (option(sampler, spot + move).f(u).mean() for move in (-h, 0, h))
    bumped.append([(up - down) / (2 * h), (up - 2 * middle + down) / h**2])
print(greeks)

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for k, (ax, name) in enumerate(zip(axes, ["delta", "gamma"], strict=True)):
    values, widths = np.array([(data.solution[k], data.comb_bound_diff[k]) for data in runs]).T
    ax.errorbar(spots, values, widths / 2, fmt=".-", capsize=2, label="Derivatives, 99% bounds")
    ax.plot(spots, np.array(bumped)[:, k], "x", label="bumped by 1%")
    ax.set(xlabel="spot", title=name)
axes[0].legend()
plt.show()

# %%
# The bounds cover the bias of the step as well as the sampling error. A bumped gamma has neither
# bounded, and its noise is as large as the gamma itself.
