"""The uncertainty of estimated parameters."""

import numpy as np

from .._types import Array
from ..components.parameter_space import complex_step
from ..estimation.covariance import observed_cov
from ..estimation.likelihood import pull_back
from .kalman import FilterRun


def parameter_cov(run: FilterRun) -> Array:
    """Return the covariance of a run's free parameters."""
    structure = run.structure
    space, x = structure.search, structure.to_search(run.values[None])
    out = pull_back(space, x, run("score", outputs=["information"]))

    def scores(points: Array) -> Array:
        return run.scores(points, space)

    jacobian, bounds = complex_step(structure.values_at, x)[0], (space.lower, space.upper)
    cov = observed_cov(scores, x[0], bounds, out["information"][0], jacobian)
    inside = (structure.space.lower < run.values) & (run.values < structure.space.upper)
    return np.where(np.outer(inside, inside), cov, np.nan)


def estimation_variance(run: FilterRun, gradients: Array, information: Array) -> Array:
    """Return g' Cov g, with Cov the inverse of the information and parameters on a bound fixed.

    `gradients` has shape (rows, cells, weights), and `information` a matrix for each problem.
    """
    space, x = run.structure.search, run.structure.to_search(np.atleast_2d(run.values))
    jacobian = space.jacobian(x) * ((space.lower < x) & (x < space.upper))[:, None]
    information = jacobian.swapaxes(1, 2) @ information @ jacobian
    diagonal = np.einsum("bii->bi", information)
    scale = np.where(diagonal > 0, diagonal, np.inf)[:, None] ** -0.5
    # A generalised inverse serves, because predictions do not move in a flat direction.
    inverse = np.linalg.pinv(information * scale * scale.swapaxes(1, 2), 1e-9, hermitian=True)
    cov = (jacobian * scale) @ inverse @ (jacobian * scale).swapaxes(1, 2)
    return ((np.nan_to_num(gradients) @ run.by_row(cov)) * gradients).sum(axis=-1)
