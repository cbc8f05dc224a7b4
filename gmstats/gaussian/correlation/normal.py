"""The standard normal distribution on intervals, and the bivariate one on rectangles."""

import numpy as np
from scipy.special import ndtr, owens_t

from gmstats.support.arrays import Array

FAR = 12.0  # stands for an infinite threshold: the tail beyond it is below 1e-32
_SMALLEST_CHANCE = 1e-300


def density(x: Array) -> Array:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def interval_chance(lower: Array, upper: Array) -> Array:
    """Return the chance of each interval, taken in the nearer tail, where it is accurate."""
    side = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(side * (ndtr(side * upper) - ndtr(side * lower)), _SMALLEST_CHANCE)


def interval_mean(lower: Array, upper: Array) -> Array:
    """Return the mean of a standard normal that is known to lie in each interval."""
    mean = (density(lower) - density(upper)) / interval_chance(lower, upper)
    return np.clip(mean, lower, upper)  # this matters only where the chance has underflowed


def as_corners(thresholds: Array) -> Array:
    """Return thresholds that `joint_below` can take: it divides by them."""
    return np.where(thresholds == 0, 1e-12, np.clip(thresholds, -FAR, FAR))


def joint_below(h: Array, k: Array, rho: Array) -> Array:
    """Return P(X < h, Y < k) for standard normals of correlation rho, by Owen's T function."""
    below_h = ndtr(h)
    below_k = ndtr(k)
    below = np.minimum(below_h, below_k)  # this is right if either threshold is infinite
    is_inner = (np.abs(h) < FAR) & (np.abs(k) < FAR)
    margins = (below_h + below_k - (h * k < 0))[is_inner] / 2
    h, k, rho = (np.broadcast_to(array, is_inner.shape)[is_inner] for array in (h, k, rho))
    root = np.sqrt(1 - rho**2)
    below[is_inner] = margins - owens_t(h, (k / h - rho) / root) - owens_t(k, (h / k - rho) / root)
    return below


def joint_density(h: Array, k: Array, rho: Array) -> Array:
    """Return the density at (h, k), which is also the slope of `joint_below` against rho."""
    residual_variance = 1 - rho**2
    exponent = (2 * rho * h * k - h**2 - k**2) / (2 * residual_variance)
    return np.exp(exponent) / (2 * np.pi * np.sqrt(residual_variance))
