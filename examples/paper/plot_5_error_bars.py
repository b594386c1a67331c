"""
Can the error bar be trusted?
=============================

When a criterion says that the tolerance is met, how often is that false?

We run three criteria on 40 seeds each, for a rare event and for a power singularity.
"""

import matplotlib.pyplot as plt
import numpy as np
import qmcpy as qp
from scipy.special import ndtr

import qmcpy_singular as qs


def rare_event(sampler):
    return qs.SingularIntegrand(
        qp.Gaussian(sampler), g=lambda z: 1000, h=lambda z: z.sum(axis=-1) / 2**0.5 - 3.5, growth=0
    )


def singularity(sampler):
    return qs.SingularIntegrand(sampler, g=lambda u: u[:, 0] ** -0.6, h=lambda u: 1 - u.sum(axis=1))


# title: (integrand, integral, tolerance)
problems = {
    r"$1000 \cdot 1\{z > 3.5\}$": (rare_event, 1000 * ndtr(-3.5), 0.08),
    r"$u_1^{-0.6} \cdot 1\{u_1 + u_2 < 1\}$": (singularity, 1 / 0.4 - 1 / 1.4, 0.07),
}
criteria = [
    (qp.CubQMCNetG, qp.DigitalNetB2, None),
    (qp.CubQMCRepStudentT, qp.DigitalNetB2, 16),
    (qs.CubQMCSingular, qs.OwenSobol, 16),
]

figure, axes = plt.subplots(2, 1, figsize=(8, 6), sharex=True, layout="constrained")
for ax, (title, (make, exact, tolerance)) in zip(axes, problems.items(), strict=True):
    labels = []
    for row, (criterion, sampler, replications) in enumerate(criteria):
        runs = [
            criterion(make(sampler(2, replications, seed)), abs_tol=tolerance).integrate()
            for seed in range(40)
        ]
        ratios = np.array([abs(solution - exact) / tolerance for solution, _ in runs])
        n = np.median([data.n_total for _, data in runs])
        heights = row + np.linspace(-0.25, 0.25, len(runs))
        ax.scatter(ratios.clip(min=0.01), heights, s=12, c=np.where(ratios > 1, "C3", "C0"))
        labels.append(f"{criterion.__name__}\n{np.mean(ratios > 1):.0%} false, n = {n:,.0f}")
    ax.axvline(1, color="k")
    ax.set_yticks(range(len(criteria)), labels)
    ax.set(title=title, xscale="log")
axes[-1].set_xlabel("true error / tolerance")
plt.show()

# %%
# Every dot is a run that claimed success, and a red one, right of the line, was wrong to. A tall
# stack of red dots is runs that never saw the rare event and took the silence for convergence. The
# price of an honest answer is the larger median sample count. :doc:`/criterion` gives the rule.
