"""The covariance of a model's observations over a stretch of steps."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._types import Array


def observation_cov(matrix: Callable[[str, int], Array], P: Array, steps: int) -> Array:
    """Return it in shape (steps, p, steps, p), from the first state's covariance `P`.

    `matrix` gives Z, H, T or Q at a step.
    """
    p = len(matrix("H", 0))
    cov, shared = np.zeros((steps * p, steps * p)), np.empty((len(P), 0))
    for t in range(steps):
        Z, H, T, Q = (matrix(name, t) for name in "ZHTQ")
        T, now = sparse.csr_array(T) if len(T) > 60 else T, slice(t * p, (t + 1) * p)
        # `shared` is the covariance of the state with every observation so far.
        shared = np.hstack([shared, P @ Z.T])
        cov[now, : now.stop] = Z @ shared
        cov[: now.stop, now] = cov[now, : now.stop].T
        cov[now, now] += H
        shared, P = T @ shared, T @ (T @ P).T + Q
    return cov.reshape(steps, p, steps, p)
