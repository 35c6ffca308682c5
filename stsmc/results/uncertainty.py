"""The uncertainty of estimated parameters."""

import numpy as np

from .._types import Array
from ..estimation.covariance import observed_cov
from ..estimation.likelihood import pull_back
from .run import Run


def parameter_cov(run: Run) -> Array:
    """Return the covariance of a run's free parameters."""
    structure = run.structure
    space, x = structure.search, structure.to_search(run.values[None])
    out = pull_back(space, x, run("score", outputs=["information"]))

    def scores(points: Array) -> Array:
        return run.scores(points, space)

    cov = observed_cov(scores, x[0], space.lower, space.upper, out["information"][0])
    return structure.carry_cov(x[0], cov)


def estimation_variance(run: Run, gradients: Array, information: Array) -> Array:
    """Return g' Cov g for gradients in the weights, with Cov the inverse of the information."""
    space, x = run.structure.search, run.structure.to_search(run.values[None])
    jacobian = space.jacobian(x)[0]
    information = jacobian.T @ information @ jacobian
    # A generalised inverse serves, because predictions do not move in a flat direction.
    usable = (space.lower < x[0]) & (x[0] < space.upper) & (np.diag(information) > 0)
    scale = np.diag(information)[usable] ** -0.5
    inverse = np.linalg.pinv(information[np.ix_(usable, usable)] * np.outer(scale, scale), 1e-9)
    gradients = (gradients @ jacobian)[..., usable] * scale
    return ((gradients @ inverse) * gradients).sum(axis=-1)
