"""
An Asian option under variance gamma
====================================

Does the theorem say anything beyond Black-Scholes? He's paper closes with that question.

In this model the log-price is a Brownian motion with drift, run on a gamma clock. We write the
delta of an Asian call as anyone would: one uniform for each tick of the clock and one for each
normal, with the pathwise derivative as ``g`` and the exercise condition as ``h``.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import qmcpy_singular as qs

dates, spot, strike, rate = 4, 100, 100, 0.05
sigma, nu, theta = 0.12, 0.2, -0.14
step = 1 / dates
drift = rate + np.log(1 - theta * nu - sigma**2 * nu / 2) / nu  # makes the forward right


def average(u):
    clock = nu * special.gammaincinv(step / nu, u[:, :dates])
    moves = drift * step + theta * clock + sigma * np.sqrt(clock) * special.ndtri(u[:, dates:])
    return spot * np.exp(np.cumsum(moves, axis=1)).mean(axis=1)


delta = qs.SingularIntegrand(
    qs.OwenSobol(dimension=2 * dates, replications=8, seed=7),
    g=lambda u: np.exp(-rate) * average(u) / spot,
    h=lambda u: average(u) - strike,
)
print(f"estimated growth {qs.estimate_growth(delta).round(3)}")
print(f"the theorem's rate {delta.regularity.rate:.2f}")

smoothed = qs.Smoothed(delta)
print(smoothed)

# %%
# The growth is slight, so the jump is what holds the theorem's rate near 1/2. The pilot finds a
# direction across that jump, without knowing anything of the model.

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, form in {"as written": delta, "smoothed": smoothed}.items():
    study = qs.convergence_study(form, n_max=2**13)
    ax.loglog(study.n, study.error, "o-", label=f"{name}: $n^{{-{study.observed_rate:.2f}}}$")
    if form is delta:
        slope = study.error[0] * (study.n / study.n[0]) ** -study.rate
        ax.loglog(study.n, slope, "k--", label=f"theorem: $n^{{-{study.rate:.2f}}}$")
ax.set(xlabel="points $n$", ylabel="mean absolute error of delta")
ax.legend()
plt.show()

print(qs.CubQMCSingular(smoothed, abs_tol=5e-4).integrate()[1])

# %%
# A smoothed point costs some ten values of ``h``, which here is dear, so compare the two lines at
# equal work: the ``expected gain`` above does that.
