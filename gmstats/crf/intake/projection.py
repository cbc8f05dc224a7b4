"""The user's `project=`, checked: a wrong projection would give a wrong fit a good certificate."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

Projection: TypeAlias = Callable[[Array], ArrayLike]

_PROBE_DISTANCES = (1.0, 0.1, 0.01)  # as shares of the weights' length
_PROBES_AT_A_DISTANCE = 4
# A projection that is itself found by a solver errs a little, in its angles and in its position.
_ANGLE_TOL = 1e-3
_POSITION_TOL = 1e-6


def nearest(project: Projection, weights: Array) -> Array:
    """Call the user's function on a copy, which it may change, and check what it returns."""
    returned = project(weights.copy())
    try:
        point = np.array(returned, float)
    except (TypeError, ValueError):
        point = np.array(np.nan)
    if point.shape != weights.shape or not np.isfinite(point).all():
        raise InputError(
            f"project must return {len(weights):,} finite numbers, one for each row of tidy(), in "
            "an array of the shape that it is given."
        )
    return point


def require_nearest_points(project: Projection, weights: Array) -> None:
    """Refuse a function that, around these weights, is not the projection onto a convex set.

    A projection P leaves P(v) in place, and (v - P(v)) . (z - P(v)) <= 0 for every z in the set.
    """
    if not len(weights):
        return
    random = np.random.default_rng(0)
    length = max(float(np.linalg.norm(weights)), 1.0)
    distances = length * np.repeat(_PROBE_DISTANCES, _PROBES_AT_A_DISTANCE)
    directions = random.normal(size=(len(distances), len(weights))) / np.sqrt(len(weights))
    probes = weights + distances[:, None] * directions
    images = np.array([nearest(project, probe) for probe in probes])
    slack = _POSITION_TOL * max(length, np.abs(images).max())
    for probe, image in zip(probes, images):
        normal = probe - image
        chords = images - image
        normal_length = np.linalg.norm(normal)
        chord_lengths = np.linalg.norm(chords, axis=1)
        allowed = _ANGLE_TOL * normal_length * chord_lengths + slack * (
            normal_length + chord_lengths
        )
        has_moved = np.abs(nearest(project, image) - image).max() > slack
        if has_moved or (chords @ normal > allowed).any():
            raise InputError(
                "project must return the nearest point of a convex set, by Euclidean distance, "
                "and this function does not. Either its set is not convex, as a sphere is not, or "
                "its point is not the nearest, as after two projections in turn or a rescaling to "
                "a sum of 1. Limits on sums can go in constraints=."
            )
