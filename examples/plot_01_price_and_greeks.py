"""
Price and Greeks to a tolerance
===============================

What is a monthly Asian call worth, and how do its Greeks move with the spot?
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs


def solve(spot):
    option = qs.AsianGreeks(
        qs.OwenSobol(12, seed=7),  # one dimension for each fixing
        start_price=spot,
        strike_price=100,
        interest_rate=0.05,
        volatility=0.2,
        t_final=1,
        preintegrate=True,
    )
    return qs.CubQMCSingular(option, abs_tol=1e-4).integrate()


solution, data = solve(100)
print(data)

# %%
# Each row is one output. ``comb_flags`` says that its tolerance is met, and the two bounds are a
# 99% interval. A run takes milliseconds, so a whole ladder of spots is cheap.

spots = np.linspace(70, 130, 31)
ladder = np.array([solve(spot)[0] for spot in spots])

figure, axes = plt.subplots(2, 3, figsize=(9, 5), sharex=True, layout="constrained")
for ax, name, values in zip(axes.flat, data.output_names, ladder.T, strict=True):
    ax.axvline(100, color="0.8")
    ax.plot(spots, values)
    ax.set_title(name)
figure.supxlabel("spot (the grey line is the strike)")
plt.show()

# %%
# Every point is within 0.0001, far less than the width of a line. Gamma and vega peak a little
# below the strike, where the expected average meets it. Theta is positive because it is the gain
# from a *longer* option; see :doc:`/conventions`.
