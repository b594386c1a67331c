"""
The orthogonal transformation (OT)
==================================

Why does the path construction matter so much for a Greek?

With two fixings the unit cube is a square, and we can look at where the option is exercised.
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs

market = {"start_price": 100, "strike_price": 100, "interest_rate": 0.05, "volatility": 0.2}
axis = (np.arange(300) + 0.5) / 300
square = np.stack(np.meshgrid(axis, axis), axis=-1)

figure, axes = plt.subplots(1, 3, figsize=(9, 3.1), sharey=True, layout="constrained")
for ax, name in zip(axes, ("Cholesky", "PCA", "OT"), strict=True):
    delta = qs.AsianDelta(qs.OwenSobol(dimension=2), **market, decomp_type=name)
    image = ax.imshow(delta.f(square), origin="lower", extent=(0, 1, 0, 1), vmin=0, vmax=1.5)
    ax.set(title=name, xlabel="$u_1$")
axes[0].set_ylabel("$u_2$")
figure.colorbar(image, label="delta's estimator")
plt.show()

# %%
# The estimator jumps from 0 to about 1. OT turns the jump until it is parallel to an axis, where a
# net resolves it best. That is exact for the geometric mean, and nearly so for this arithmetic one.
# Now the error at 16 fixings:

methods = {
    "Cholesky": {"decomp_type": "Cholesky"},
    "PCA": {"decomp_type": "PCA"},
    "OT": {"decomp_type": "OT"},
    "preintegrated": {"preintegrate": True},
}
figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
for name, method in methods.items():
    delta = qs.AsianDelta(qs.OwenSobol(dimension=16, replications=32, seed=7), **market, **method)
    study = qs.convergence_study(delta, n_max=2**14)
    ax.loglog(study.n, study.error, "o-", label=f"{name}: $n^{{-{study.observed_rate:.2f}}}$")
ax.set_xscale("log", base=2)
ax.set(xlabel="points $n$", ylabel="mean absolute error", title="Delta of a 16-fixing Asian call")
figure.legend(loc="outside right center")
plt.show()

# %%
# While a jump is left, the error falls little faster than Monte Carlo's :math:`n^{-1/2}`, though
# OT cuts it about sixfold. Preintegration takes the jump out, and gains over five more digits.
