r"""
Truncating the singularity
==========================

Does it pay to cut a singularity off, as the paper's proof does?

The proof keeps :math:`g` on a set :math:`K(\varepsilon)` away from the boundary, and replaces it
elsewhere with a bounded :math:`g_\varepsilon`.
"""

import matplotlib.pyplot as plt
import numpy as np

import qmcpy_singular as qs


def g(u):
    return (u[..., 0] * u[..., 1]) ** -0.4


f = qs.SingularIntegrand(qs.OwenSobol(dimension=2, replications=64, seed=7), g, growth=0.4)
axis = (np.arange(400) + 0.5) / 400
square = np.stack(np.meshgrid(axis, axis), axis=-1)
edge = np.stack([np.logspace(-3, np.log10(0.5), 200), np.full(200, 0.1)], axis=-1)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
right.semilogx(edge[:, 0], g(edge), "k", label="$g$")
for epsilon, color in ((0.002, "C0"), (0.01, "C1"), (0.04, "C2")):
    tamed = qs.EpsilonTruncated(f, epsilon)
    left.contour(axis, axis, tamed.contains(square), [0.5], colors=color)
    label = rf"$\varepsilon$ = {epsilon} ({tamed.excluded_volume:.0%} outside)"
    right.semilogx(edge[:, 0], tamed.f(edge), color=color, label=label)
left.set(title=r"the boundary of $K(\varepsilon)$", xlabel="$u_1$", ylabel="$u_2$", aspect=1)
left.set(xlim=(0, 1), ylim=(0, 1))
right.set(title=r"$g_\varepsilon$ along $u_2 = 0.1$", xlabel="$u_1$", ylabel="value")
right.legend()
plt.show()

# %%
# :math:`K(\varepsilon)` keeps away from the faces, and most of all from the corners. Outside it
# :math:`g_\varepsilon` leaves :math:`g` smoothly and levels off. Cutting more lowers the variance,
# but the integral is then that of another function:

n, epsilons = 256, np.logspace(-7, -2, 11)
biases, spreads, errors = [], [], []
for epsilon in epsilons:
    tamed = qs.EpsilonTruncated(f, epsilon)
    estimates = tamed(n).mean(axis=-1)
    biases.append(tamed.truncation_error()[0])
    spreads.append(estimates.std())
    errors.append(np.sqrt(np.mean((estimates - 1 / 0.6**2) ** 2)))

figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.loglog(epsilons, biases, "--", label=r"bias, $I(|f - f_\varepsilon|)$")
ax.loglog(epsilons, spreads, ":", label="standard deviation")
ax.loglog(epsilons, errors, "ko-", label="root-mean-square error for $I(f)$")
ax.axvline(tamed.theorem_epsilon(n), color="0.6", label=r"the theorem's $\varepsilon$")
ax.set(xlabel=r"$\varepsilon$", ylabel=f"error at $n$ = {n}")
ax.legend()
plt.show()

# %%
# The total is least about where bias and spread cross, and the gain over no truncation, at the far
# left, is modest. The theorem's choice has the right order in :math:`n`, but its constant is not
# tuned. Truncation is the proof's tool: to get :math:`I(f)`, integrate ``f`` itself.
