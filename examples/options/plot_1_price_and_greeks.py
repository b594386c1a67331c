"""
An Asian option's price and Greeks
==================================

What is a monthly average-price call worth, when new and a third of the way through its life?
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs

option = qs.AsianGreeks(
    qs.OwenSobol(dimension=12, seed=7),  # one dimension for each fixing
    start_price=100,
    strike_price=100,
    interest_rate=0.05,
    volatility=0.2,
    t_final=1,
    preintegrate=True,
)
solution, data = qs.CubQMCSingular(option, abs_tol=1e-4).integrate()
print(data)

# %%
# Each row is one output. ``comb_flags`` says that its tolerance is met, and the two bounds are a
# 99% interval. Theta is positive because it is the gain from a *longer* option; see
# :doc:`/conventions`.
#
# Now a seasoned contract, across strikes. The schedule is the whole one from the confirmation, and
# the past fixings fill its first dates. The curves are functions of time, quoted as markets do:
# from today to that time.

month_ends = np.arange("2026-02", "2027-02", dtype="datetime64[M]").astype("datetime64[D]") - 1
strikes = np.arange(90, 116, 2.5)
option = qs.AsianGreeks(
    qs.OwenSobol(dimension=8, seed=7),  # eight fixings are left
    outputs=["price", "delta", "calendar_theta"],
    valuation_date="2026-05-12",
    monitoring_times=month_ends,
    past_fixings=[98.2, 101.5, 104.0, 99.7],
    t_final="2027-01-05",
    start_price=102,
    strike_price=strikes,
    volatility=lambda t: 0.22 + 0.08 * np.exp(-3 * t),
    interest_rate=lambda t: np.interp(t, [0.25, 1], [0.031, 0.037]),
    dividend_yield=0.01,
    preintegrate=True,
)
solution, data = qs.CubQMCSingular(option, abs_tol=1e-4).integrate()

figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, name in zip(axes, option.outputs, strict=True):
    ax.plot(strikes, data[name], "o-")
    ax.set(title=name, xlabel="strike")
plt.show()

# %%
# ``data[name]`` has an entry for each strike, and all strikes share their paths. Delta stays below
# 2/3, since four of the twelve fixings can no longer move. Calendar theta is the change in a year;
# divide it by 365 for a day.
