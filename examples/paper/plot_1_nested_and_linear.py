"""
Nested against linear scrambling
================================

What does a true Owen scramble change, if not the variance?
"""

import matplotlib.pyplot as plt
import numpy as np
import qmcpy as qp

import qmcpy_singular as qs

samplers = {"nested (OwenSobol)": qs.OwenSobol, "linear (DigitalNetB2)": qp.DigitalNetB2}

figure, axes = plt.subplots(1, 2, figsize=(8, 4.1), layout="constrained")
for ax, (name, sampler), color in zip(axes, samplers.items(), ("C0", "C1"), strict=True):
    ax.scatter(*sampler(dimension=2, seed=7)(256).T, s=9, color=color)
    ticks = np.linspace(0, 1, 5)
    ax.set(title=name, xlabel="$u_1$", ylabel="$u_2$", xlim=(0, 1), ylim=(0, 1), aspect=1)
    ax.set(xticks=ticks, yticks=ticks)
    ax.grid()
plt.show()

# %%
# Both are nets: each square of the grid holds exactly 16 of the 256 points. The difference shows
# in the errors of many independent replications, here for :math:`\int_0^1 e^u\,du` on 128 points.

figure, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
for name, sampler in samplers.items():
    points = sampler(dimension=1, replications=20_000, seed=7)(128)
    errors = np.exp(points).mean(axis=(1, 2)) - (np.e - 1)
    label = f"{name}, standard deviation {errors.std():.1e}"
    ax.hist(1e3 * errors, np.linspace(-5, 5, 121), log=True, alpha=0.6, label=label)
ax.set(xlabel="error of one replication, in thousandths", ylabel="replications", ylim=(0.5, 1e5))
ax.legend()
plt.show()

# %%
# The standard deviations agree, as theory says. But nested errors are close to normal, while linear
# ones are nearly always tiny and now and then huge. Sixteen linear replications will usually miss
# the huge ones, and so understate the variance.
