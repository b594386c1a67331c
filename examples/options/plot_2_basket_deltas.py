"""
The deltas of a basket
======================

How much of each asset hedges an option on a crack spread, and how does correlation change that?

The basket is long two products and short crude, and is averaged over six months.
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs

assets = ["petrol", "diesel", "crude"]


def solve(correlation):
    option = qs.AsianBasket(
        qs.OwenSobol(dimension=3 * 6, seed=7),  # assets x fixings
        outputs=["price", "delta"],
        weights=[2 / 3, 1 / 3, -1],
        start_price=[98, 104, 80],
        volatility=[0.34, 0.28, 0.31],
        correlation=correlation,
        strike_price=22,
        interest_rate=0.04,
        t_final=0.5,
    )
    return qs.CubQMCSingular(option, abs_tol=1e-3).integrate()


print(solve([[1, 0.8, 0.85], [0.8, 1, 0.75], [0.85, 0.75, 1]])[1])

correlations = np.linspace(0, 0.95, 12)
price, *deltas = np.transpose([solve(correlation)[0] for correlation in correlations])
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(correlations, price, "ko-")
left.set(title="price", xlabel="correlation of every pair")
for name, delta in zip(assets, deltas, strict=True):
    right.plot(correlations, delta, "o-", label=name)
right.set(title="delta", xlabel="correlation of every pair")
right.legend()
plt.show()

# %%
# As the assets move more alike, the spread varies less and the call is worth less. Each delta has
# the sign of its weight, and all of them come from the same points as the price.
