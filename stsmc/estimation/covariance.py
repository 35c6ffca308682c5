"""The covariance of estimates, from the curvature of the likelihood."""

from collections.abc import Callable

import numpy as np

from .._types import Array


def observed_cov(
    scores: Callable[[Array], Array],
    x: Array,
    bounds: tuple[Array, Array],
    information: Array,
    jacobian: Array,
) -> Array:
    """Invert the observed information, from central differences of the exact score.

    Parameters
    ----------
    scores : callable
        The score at several points, a row each.
    x : ndarray
        The optimum. Coordinates on one of the `bounds` are held there.
    information : ndarray
        Any rough one, to size the steps.
    jacobian : ndarray
        Of the quantities whose covariance is wanted. One gets NaN if it moves with no free
        coordinate, or along a direction in which the likelihood is flat.
    """
    usable = (bounds[0] < x) & (x < bounds[1]) & (np.diag(information) > 0)
    if not usable.any():
        return np.full((len(jacobian),) * 2, np.nan)
    units = np.diag(information)[usable] ** -0.5
    sizes = 1e-4 * np.minimum(units, np.minimum(x - bounds[0], bounds[1] - x)[usable])
    steps = np.eye(len(x))[usable] * sizes[:, None]
    below, above = np.split(scores(np.vstack([x - steps, x + steps]))[:, usable], 2)
    curvature = np.nan_to_num((below - above) / (2 * sizes[:, None])) * np.outer(units, units)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    flat = values < 1e-6
    with np.errstate(invalid="ignore"):
        loadings = jacobian[:, usable] * units @ vectors
        squares = loadings**2
        known = squares[:, flat].sum(axis=1) < 1e-4 * squares.sum(axis=1)
        cov = loadings[:, ~flat] / values[~flat] @ loadings[:, ~flat].T
    return np.where(np.outer(known, known), cov, np.nan)
