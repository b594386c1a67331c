"""
Removing a singularity and a jump
=================================

Why is :math:`u_1^{-0.4}` on the triangle :math:`u_1 + u_2 < 1` slow, and what cures it?

It has both of the theorem's faults: it blows up at a face, and it jumps along a line. We name the
steps here to take them one at a time. By default `Smoothed` chooses for itself.
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs

square = qs.OwenSobol(dimension=2, seed=7)
f = qs.SingularIntegrand(square, g=lambda u: u[:, 0] ** -0.4, h=lambda u: 1 - u.sum(axis=1))
print(f"estimated growth in each coordinate: {qs.estimate_growth(f).round(2)}")
exact = 1 / 0.6 - 1 / 1.6
forms = {
    "as given": f,
    "damping": qs.Smoothed(f, steps="DAMPING"),
    "preintegration": qs.Smoothed(f, steps="PREINTEGRATION"),
    "both": qs.Smoothed(f),
}

side = (np.arange(200) + 0.5) / 200
grid = np.stack(np.meshgrid(side, side), axis=-1)
figure, axes = plt.subplots(1, 4, figsize=(10, 2.9), sharey=True, layout="constrained")
for ax, (name, form) in zip(axes, forms.items(), strict=True):
    image = ax.pcolormesh(side, side, form.f(grid), vmin=0, vmax=4, rasterized=True)
    ax.set(title=name, xlabel="first coordinate", aspect="equal")
axes[0].set_ylabel("second coordinate")
figure.colorbar(image, ax=axes, extend="max")
plt.show()

# %%
# All four have the same integral. Damping spreads the bright strip at the left over the square,
# but leaves the jump. Preintegration removes the jump, but not the growth.

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, form in forms.items():
    study = qs.convergence_study(form, n_max=2**14, exact=exact)
    ax.loglog(study.n, study.error, "o-", label=f"{name}: $n^{{-{study.observed_rate:.2f}}}$")
ax.set(xlabel="points $n$", ylabel="mean absolute error")
ax.legend()
plt.show()

# %%
# The slower fault sets the rate, so only both steps together reach a scrambled net's best,
# :math:`n^{-3/2}`. Six digits then take a moment.

solution, data = qs.CubQMCSingular(forms["both"], abs_tol=1e-6).integrate()
print(forms["both"])
print(f"{solution:.7f}, exactly {exact:.7f}, from {data.n_total:,} samples")
