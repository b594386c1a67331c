"""
Your own integrand
==================

How do I write my problem as g times an indicator, and what if I do not know its growth?

An up-and-out call pays the last price less the strike, if that is positive and no fixing has
passed the barrier. The payment is the smooth ``g``. Both conditions go into ``h``, which is at
least 0 exactly where they hold. `Smoothed` then removes the jump.
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs

paths = qs.OTGeometricBrownianMotion(
    qs.OwenSobol(12, seed=7), initial_value=100, drift=0.05, diffusion=0.2**2
)


def up_and_out(barrier):
    option = qs.SingularIntegrand(
        paths,
        g=lambda s: np.exp(-0.05) * (s[..., -1] - 100),
        h=lambda s: np.minimum(s[..., -1] - 100, barrier - s.max(axis=-1)),
    )
    return qs.CubQMCSingular(qs.Smoothed(option), abs_tol=0.02).integrate()[0]


barriers = np.arange(110, 201, 10)
prices = [up_and_out(barrier) for barrier in barriers]
european = qs.AsianPrice(  # an average of one fixing
    qs.OwenSobol(1), start_price=100, strike_price=100, interest_rate=0.05, volatility=0.2
).get_exact_value()

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
ax.plot(barriers, prices, "o-", label="up-and-out call, within 0.02")
ax.axhline(european, color="k", linestyle="--", label="Black-Scholes, no barrier")
ax.set(xlabel="barrier", ylabel="price")
ax.legend()
plt.show()

# %%
# The price climbs to that of a plain call as the barrier moves out of reach.
#
# Next, :math:`u_1^{-0.4}` on the triangle :math:`u_1 + u_2 < 1`, as it is, with no
# ``growth`` declared.

spike = qs.SingularIntegrand(
    qs.OwenSobol(2, seed=7), g=lambda u: u[..., 0] ** -0.4, h=lambda u: 1 - u.sum(axis=-1)
)
growth = qs.estimate_growth(spike)
solution, data = qs.CubQMCSingular(spike, abs_tol=2e-3).integrate()
print(f"estimated growth {growth.round(3)}")
print(f"integral {solution:.4f}, exactly {1 / 0.6 - 1 / 1.6:.4f}, from {data.n_total:,} samples")

distance = np.logspace(-10, -1, 10)
figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
for j in (0, 1):
    u = np.full((len(distance), 2), 0.3)
    u[:, j] = distance
    label = f"towards $u_{j + 1} = 0$: estimated $A_{j + 1}$ = {growth[j]:.2f}"
    ax.loglog(distance, spike.f(u), "o-", label=label)
ax.set(xlabel="distance from the face", ylabel="integrand")
ax.legend()
plt.show()

# %%
# A power is a straight line on these axes, and its slope is the growth. The criterion measures it
# in the same way, and widens its bounds to match.
