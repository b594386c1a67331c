"""
The theorem's rates against measured ones
=========================================

Does the error fall as fast as He's theorem says?

We integrate :math:`u_1^{-A}` over two sets in the unit square: a triangle, whose boundary involves
both coordinates, and a strip, whose boundary is parallel to an axis. The theorem calls
:math:`A` the growth, and :math:`d_u` the number of coordinates that the boundary involves.
"""

import matplotlib.pyplot as plt

import qmcpy_singular as qs

# name: (h, d_u, the integral as a function of A)
sets = {
    "triangle": (lambda u: 1 - u.sum(axis=-1), 2, lambda a: 1 / (1 - a) - 1 / (2 - a)),
    "strip": (lambda u: 2 / 3 - u[..., 0], 1, lambda a: (2 / 3) ** (1 - a) / (1 - a)),
}

figure, axes = plt.subplots(2, 2, figsize=(9, 7), sharex=True, sharey=True, layout="constrained")
for row, (name, (h, d_u, exact)) in zip(axes, sets.items(), strict=True):
    for ax, a in zip(row, (0.1, 0.4), strict=True):
        f = qs.SingularIntegrand(
            qs.OwenSobol(dimension=2, replications=128, seed=7),
            g=lambda u, a=a: u[..., 0] ** -a,
            h=h,
            growth=a,
            irregular_dimension=d_u,
        )
        qs.convergence_study(f, n_max=2**14, exact=exact(a)).plot(ax)
        ax.set_title(f"{name} ($d_u$ = {d_u}), $A$ = {a}")
        ax.label_outer()
plt.show()

# %%
# The dashed line starts at the first measured error and falls at the theorem's rate, which is a
# worst case: the measured line should keep pace or fall faster. It is sharp at the lower right,
# where the singularity alone sets the rate. At the upper right the theorem promises less than Monte
# Carlo gives, yet the points do better than both. :doc:`/rates` has every case.
