"""
A seasoned contract on curves, across strikes
=============================================

What is a monthly average-price option worth today, a third of the way through its life?

The schedule is the whole one from the confirmation, and the past fixings fill its first dates.
The curves are functions of time, quoted as markets do: from today to that time.
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs

month_ends = np.arange("2026-02", "2027-02", dtype="datetime64[M]").astype("datetime64[D]") - 1
strikes = np.arange(90, 116, 2.5)
option = qs.AsianGreeks(
    qs.OwenSobol(8, seed=7),  # eight fixings are left
    ["price", "delta", "calendar_theta"],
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
print(*str(data).splitlines()[:6], "    ...", sep="\n")

figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, name, values in zip(axes, option.outputs, solution, strict=True):
    ax.plot(strikes, values, "o-")
    ax.set(title=name, xlabel="strike")
plt.show()

# %%
# The strikes are the last axis of the result, and share their paths. Delta stays below 2/3, since
# four of the twelve fixings can no longer move. Calendar theta is the change in a year; divide it
# by 365 for a day.
