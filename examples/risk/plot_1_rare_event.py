"""
A rare event with many branches
===============================

What is the chance that any of five limits is passed, when no ordinary point comes near one?

The margins are on very different scales, as those of real failure modes are. A search that only
followed the size of ``h`` would find one branch, and report a tight error bar on a wrong answer.
"""

import matplotlib.pyplot as plt
import numpy as np
import qmcpy as qp

import qmcpy_singular as qs

angles = np.radians([10, 75, 160, 225, 290])
normals = np.array([np.cos(angles), np.sin(angles)])
distances, scales = np.array([4.2, 4.6, 4.0, 4.8, 4.4]), np.array([1, 300, 0.01, 20, 0.1])
visited = []


def margin(z):
    return (scales * (z @ normals - distances)).max(axis=-1)


def g(z):
    visited.append(z)  # g is called only in the set, so this records the hits
    return np.ones(len(z))


failure = qs.SingularIntegrand(qp.Gaussian(qs.OwenSobol(dimension=2, seed=7)), g=g, h=margin)
smoothed = qs.Smoothed(failure, steps="IMPORTANCE")
print(smoothed)

visited.clear()
smoothed(2048)
points = {
    "2,048 points as given": failure.true_measure(2048),
    "their hits under Smoothed": np.vstack(visited),
}

side = np.linspace(-7, 7, 300)
inside = margin(np.stack(np.meshgrid(side, side), axis=-1)) >= 0
figure, axes = plt.subplots(1, 2, figsize=(8, 4.5), sharey=True, layout="constrained")
for ax, (title, z) in zip(axes, points.items(), strict=True):
    ax.contourf(side, side, inside, [0.5, 1.5], colors="mistyrose")
    ax.scatter(*z.T, s=3)
    ax.set(title=title, xlim=(-7, 7), ylim=(-7, 7), aspect="equal", xlabel="$z_1$")
axes[0].set_ylabel("$z_2$")
plt.show()

# %%
# No plain point reaches the pink set. Importance sampling puts them along the nearest part of every
# branch, more of them on the likelier ones. For a relative error, set ``abs_tol`` to 0.

solution, data = qs.CubQMCSingular(qs.Smoothed(failure), abs_tol=0, rel_tol=0.01).integrate()
rays = np.linspace(0, 2 * np.pi, 10_000, endpoint=False)[:, None]
radii = (distances / np.cos(rays - angles).clip(min=1e-3)).min(axis=1)
print(f"{solution:.4e} from {data.h_values:,} values of h")
print(f"{np.exp(-(radii**2) / 2).mean():.4e} by quadrature over the angle")
