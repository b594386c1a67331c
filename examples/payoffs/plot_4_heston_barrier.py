"""
The Greeks of a barrier under Heston's model
============================================

What can I expect where the jumps cannot be removed?

Under stochastic volatility each date's barrier is a curved surface in the normals, and cutting them
all does not pay. So we pass ``surfaces=None``, which spares the pilot its search, and ask for
modest tolerances. Bumping is then as fast, or faster. What is gained is a step that is chosen
for you, and bounds that cover its bias.
"""

import matplotlib.pyplot as plt
import numpy as np
import qmcpy as qp

import qmcpy_singular as qs

steps, rate, rho, barrier = 12, 0.03, -0.7, 85


def down_and_out(z, spot):
    s, v, alive, dt = spot, 0.04, True, 1 / steps
    for k in range(steps):
        price_noise = z[:, 2 * k]
        variance_noise = rho * price_noise + np.sqrt(1 - rho**2) * z[:, 2 * k + 1]
        floored = np.maximum(v, 0)
        s = s * np.exp((rate - floored / 2) * dt + np.sqrt(floored * dt) * price_noise)
        v = v + 2 * (0.04 - floored) * dt + 0.4 * np.sqrt(floored * dt) * variance_noise
        alive = alive & (s > barrier)
    return np.exp(-rate) * np.maximum(s - 100, 0) * alive


def build(sampler, spot):
    return qp.CustomFun(qp.Gaussian(sampler), lambda z: down_and_out(z, spot))


abs_tol = {"value": 0.05, "spot": 0.01, ("spot", "spot"): 0.003}
sampler = qs.OwenSobol(dimension=2 * steps, seed=7)
greeks = qs.Derivatives(sampler, build, at={"spot": 100}, outputs=list(abs_tol), surfaces=None)
solution, data = qs.CubQMCSingular(greeks, abs_tol=abs_tol).integrate()
print(greeks, data, sep="\n")

# %%
# Here is plain Monte Carlo on 2^18 paths, with bumps of several sizes.

z, bumps = np.random.default_rng(7).standard_normal((2**18, 2 * steps)), np.geomspace(0.1, 25, 7)
middle = down_and_out(z, 100.0).mean()
up, down = ([down_and_out(z, 100 + sign * h).mean() for h in bumps] for sign in (1, -1))
bumped = {
    "delta": np.subtract(up, down) / (2 * bumps),
    "gamma": (np.add(up, down) - 2 * middle) / bumps**2,
}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for k, (ax, name) in enumerate(zip(axes, bumped, strict=True), start=1):
    ax.axhspan(data.comb_bound_low[k], data.comb_bound_high[k], alpha=0.3, label="Derivatives")
    ax.semilogx(bumps, bumped[name], "x-", color="C1", label="bumped")
    ax.set(xlabel="bump in the spot", title=name)
axes[0].legend()
plt.show()

# %%
# A short bump is noisy, above all in gamma, and a long one is biased. Its own error bar would show
# only the noise.
