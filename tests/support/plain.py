"""The slow, obvious form of each formula, in float64."""

import numpy as np
from scipy.spatial.distance import cdist


def kernel_energy(potential, gradient, x, h):
    """F_h and N times its gradient, from an N×N×d tensor of differences."""
    count, dim = x.shape
    differences = x[:, None] - x[None]
    kernel = np.exp(-(differences**2).sum(axis=2) / (2 * h**2)) / (2 * np.pi * h**2) ** (dim / 2)
    slopes = -differences * kernel[:, :, None] / h**2
    sums = kernel.sum(axis=1)
    force = slopes.sum(axis=1) / sums[:, None] + (slopes / sums[None, :, None]).sum(axis=1)
    return np.mean(np.log(sums / count) + potential), force + gradient


def star_components():
    for k in range(5):
        angle = 2 * np.pi * k / 5
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        yield turn @ [1.5, 0], turn @ np.diag([1, 0.01]) @ turn.T


STAR = [(mean, np.linalg.inv(covariance)) for mean, covariance in star_components()]


def star(x):
    """V and ∇V."""
    pulls = [(x - mean) @ precision for mean, precision in STAR]
    heights = [
        np.exp(-((x - mean) * pull).sum(axis=1) / 2) for (mean, _), pull in zip(STAR, pulls, strict=True)
    ]
    total = sum(heights)
    gradient = (
        sum(height[:, None] * pull for height, pull in zip(heights, pulls, strict=True)) / total[:, None]
    )
    return -np.log(total / (5 * 2 * np.pi * 0.1)), gradient


def log_density(name, x1, x2, observations=None):
    """The paper's two-dimensional targets, as it writes them."""
    if name == "banana":
        return -(x1**2) / 2 - (10 * x2 + 3 * x1**2 - 3) ** 2 / 2
    if name in ("ring", "two_moons"):
        other = x2 if name == "ring" else x1
        return -2 * (x1**2 + x2**2 - 3) ** 2 + np.log(
            np.exp(-2 * (x1 - 2) ** 2) + np.exp(-2 * (other + 2) ** 2)
        )
    if name == "wave":
        return -(((x2 - np.sin(np.pi * x1 / 2)) / 0.4) ** 2) / 2
    if name == "star":
        return -star(np.column_stack([x1, x2]))[0]
    terms = (np.logaddexp(-((y - x1) ** 2) / 12.5, -((y - x1 - x2) ** 2) / 12.5) for y in observations)
    return sum(terms) - (x1**2 + x2**2) / 2


def grid_draws(name, count, rng, observations=None):
    """Independent draws from a fine grid."""
    box = {"banana": (-4.5, 4.5, -6, 1), "star": (-6, 6, -6, 6), "mixture": (-2, 2, -3.5, 3.5)}.get(
        name, (-3, 3, -3, 3)
    )
    side = 200 if name == "mixture" else 700
    x1, x2 = (axis.ravel() for axis in np.meshgrid(np.linspace(*box[:2], side), np.linspace(*box[2:], side)))
    logs = log_density(name, x1, x2, observations)
    weights = np.exp(logs - logs.max())
    return np.column_stack([x1, x2])[rng.choice(len(x1), count, p=weights / weights.sum())]


def logistic(x, y, w, prior_scale):
    """V and ∇V of a regression, for each row of `w`."""
    signed = x * (2.0 * y - 1)[:, None]
    margins = w @ signed.T
    potential = np.logaddexp(0, -margins).sum(axis=1) + (w**2).sum(axis=1) / (2 * prior_scale**2)
    return potential, -np.exp(-np.logaddexp(0, margins)) @ signed + w / prior_scale**2


def standardised(x):
    """With a leading column of ones; and a function that takes coefficients back to the data's units."""
    mean, sd = x.mean(axis=0), x.std(axis=0)

    def in_own_units(w):
        return np.column_stack([w[:, 0] - (w[:, 1:] / sd) @ mean, w[:, 1:] / sd])

    return np.column_stack([np.ones(len(x)), (x - mean) / sd]), in_own_units


def mmd2(x, y):
    return sum(sign * ((a @ b.T / 3 + 1) ** 3).mean() for sign, a, b in ((1, x, x), (1, y, y), (-2, x, y)))


def energy_distance(x, y):
    return 2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean()


def finite_differences(function, x, step=1e-6):
    """The gradient of a scalar function of an array."""
    gradient = np.empty_like(x)
    for index in np.ndindex(x.shape):
        nudge = np.zeros_like(x)
        nudge[index] = step
        gradient[index] = (function(x + nudge) - function(x - nudge)) / (2 * step)
    return gradient
