"""
Resuming a run, and spreading it over Dask
==========================================

Can I tighten the tolerance later, on more cores, without starting again?
"""

import logging
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from distributed import Client, LocalCluster
from qmcpy.util.data import Data

import qmcpy_singular as qs


def criterion(abs_tol, executor=None):
    vega = qs.AsianVega(
        qs.OwenSobol(dimension=64, seed=7),  # resuming needs the same seed
        start_price=100,
        strike_price=100,
        interest_rate=0.05,
        volatility=0.2,
        preintegrate=True,
    )
    return qs.CubQMCSingular(vega, abs_tol, executor=executor)


if __name__ == "__main__":  # Dask's workers import this file
    _, rough = criterion(3e-6).integrate()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(rough.save(Path(folder) / "vega.pkl"))
        print(f"The checkpoint of {rough.n_total:,} samples takes {path.stat().st_size:,} bytes.")
        checkpoint = Data.load(path)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    logging.getLogger("distributed").setLevel(logging.ERROR)  # it reports every connection
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, silence_logs=logging.ERROR, **local
        ) as cluster,
        Client(cluster) as client,
    ):
        spread = criterion(5e-7, client.get_executor())
        resumed, _ = spread.integrate(resume=checkpoint)
    fresh, _ = criterion(5e-7).integrate()
    print(f"resumed on Dask    {resumed:.15f}\nfresh on one core  {fresh:.15f}")

    log = spread.get_iteration_log(formatted=False, view="without_resume")
    n, half_width = log["n_total"], log["comb_bound_diff"] / 2
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    first, later = n <= rough.n_total, n >= rough.n_total
    ax.loglog(n[first], half_width[first], "o-", zorder=3, label="first run")
    ax.loglog(n[later], half_width[later], "s-", label="resumed on Dask")
    ax.hlines([3e-6, 5e-7], n.min(), n.max(), "0.6", "--", label="the two tolerances")
    ax.set_xscale("log", base=2)
    ax.set(xlabel="samples", ylabel="half-width of vega's 99% interval")
    ax.legend()
    plt.show()

# %%
# The second run picks up where the first stopped, and ends with the very bits of a fresh run on one
# core. Workers make their own points and send back only sums. Any ``concurrent.futures`` executor
# will do, and on one machine a ``ThreadPoolExecutor`` is the simplest.
