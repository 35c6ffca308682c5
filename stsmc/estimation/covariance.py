"""The covariance of estimates, from the curvature of the likelihood."""

from collections.abc import Callable

import numpy as np

from .._types import Array


def invert_information(information: Array, usable: Array) -> Array:
    """Invert among the usable parameters; NaN for the rest, and for any that are not identified."""
    result = np.full(information.shape, np.nan)
    usable = usable & (np.diag(information) > 0) & ~np.isnan(information[:, usable]).any(axis=1)
    kept = np.ix_(usable, usable)
    scale = np.diag(information)[usable] ** -0.5
    values, vectors = np.linalg.eigh(information[kept] * np.outer(scale, scale))
    flat = values < 1e-7
    vectors_kept = vectors[:, ~flat] * scale[:, None]
    known = (np.abs(vectors[:, flat]) < 1e-2).all(axis=1)
    inverse = vectors_kept / values[~flat] @ vectors_kept.T
    result[kept] = np.where(np.outer(known, known), inverse, np.nan)
    return result


def observed_cov(
    scores: Callable[[Array], Array], x: Array, lower: Array, upper: Array, information: Array
) -> Array:
    """Invert the observed information, from central differences of the exact score.

    Parameters on a bound are held there. `information` is any rough one, to size the steps.
    """
    usable = (lower < x) & (x < upper) & (np.diag(information) > 0)
    observed = np.zeros(information.shape)
    if usable.any():
        room = np.minimum(x - lower, upper - x)[usable]
        sizes = 1e-4 * np.minimum(np.diag(information)[usable] ** -0.5, room)
        steps = np.eye(len(x))[usable] * sizes[:, None]
        below, above = np.split(scores(np.vstack([x - steps, x + steps])), 2)
        curvature = ((below - above) / (2 * sizes[:, None]))[:, usable]
        observed[np.ix_(usable, usable)] = (curvature + curvature.T) / 2
    return invert_information(observed, usable)
