"""
An autocallable, as you would write it
======================================

Can a payoff with a loop and a dozen jumps converge fast, with nothing declared?

The note pays 100 plus 8 a year at the first quarter's end on which the price is at least 100. If
there is none in three years, it pays 100 back unless the price has fallen below 70.
"""

import matplotlib.pyplot as plt
import numpy as np
import qmcpy as qp

import qmcpy_singular as qs

dates = np.arange(1, 13) / 4


def autocallable(s):
    value, alive = np.zeros(len(s)), np.ones(len(s), dtype=bool)
    for k, t in enumerate(dates):
        called = alive & (s[:, k] >= 100)
        value += called * (100 + 8 * t) * np.exp(-0.03 * t)
        alive &= ~called
    return value + alive * np.where(s[:, -1] >= 70, 100, s[:, -1]) * np.exp(-0.03 * 3)


sampler = qs.OwenSobol(dimension=len(dates), seed=7)
paths = qp.GeometricBrownianMotion(
    sampler, t_final=3, initial_value=100, drift=0.03, diffusion=0.25**2
)
note = qp.CustomFun(paths, autocallable)
smoothed = qs.Smoothed(note)
print(smoothed)

# %%
# The surfaces are the twelve calls and the final threshold. Each is a plane in the normals, and
# nothing matters beyond a call, so ``Smoothed`` conditions on one date after another.

exact = 96.64842  # by backward quadrature
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for label, f in {"as written": note, "Smoothed": smoothed}.items():
    study = qs.convergence_study(f, n_max=2**13, exact=exact)
    ax.loglog(study.n, study.error, "o-", label=f"{label}: $n^{{-{study.observed_rate:.2f}}}$")
ax.set_xscale("log", base=2)
ax.set(xlabel="points", ylabel="mean absolute error of the price")
ax.legend()
plt.show()

solution, data = qs.CubQMCSingular(smoothed, abs_tol=1e-2).integrate()
print(f"{solution:.3f} from {data.n_total:,} samples")
