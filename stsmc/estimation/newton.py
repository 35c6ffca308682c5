"""Newton steps within bounds, for many small problems at once."""

from functools import cache
from typing import Any

import numpy as np

from .._types import Array

# Keeps a singular information matrix solvable, relative to its diagonal.
_RIDGE = 1e-10
_FEW = 32  # problems, which are cheaper to carry along than to take out when they are done
_identity = cache(np.eye)


def inner(a: Array, b: Array) -> Array:
    """Return a'b for each problem."""
    return (a[:, None] @ b[..., None])[:, 0, 0]


def times(matrix: Array, x: Array) -> Array:
    """Return A x for each problem."""
    return (matrix @ x[..., None])[..., 0]


def outer(a: Array, b: Array) -> Array:
    """Return a b' for each problem."""
    return a[..., None] @ b[:, None]


def bounded_step(information: Array, score: Array, low: Array, high: Array) -> Array:
    """Nearly maximise s'score - s'information s / 2 within low <= s <= high.

    The step heads for the Newton point of the free coordinates. The first one to meet a bound
    stays exactly on it, and the rest go on from there.
    """
    curvature = information.diagonal(axis1=1, axis2=2)
    # On a bound, a coordinate is free only if the score points inward.
    free = (curvature > 0) & ((low < 0) | (score > 0)) & ((high > 0) | (score < 0))
    # Scaling to a unit diagonal makes the solve independent of the parameters' units.
    units = free / np.sqrt(np.where(free, curvature, 1))
    identity = _identity(score.shape[1])
    matrix, pull = information * outer(units, units), score * units
    matrix.reshape(len(score), identity.size)[:, :: len(identity) + 1] = 1 + _RIDGE
    rows, step, result = np.arange(len(score)), np.zeros(score.shape), np.empty(score.shape)
    for _ in range(len(identity) + 1):
        move = np.linalg.solve(matrix, pull[..., None])[..., 0] * units
        aim = step + move
        result[rows] = limit = np.minimum(np.maximum(aim, low), high)
        blocked = limit != aim
        if not np.count_nonzero(blocked):
            break
        reach = np.divide(limit - step, move, out=np.ones(move.shape), where=blocked)
        share = reach.min(axis=1, keepdims=True)
        free = reach > share
        step = np.where(free, step + share * move, limit)
        units, pull = units * free, pull * free * (1 - share)
        if len(rows) > _FEW:
            going = np.flatnonzero(share < 1)
            parts: Any = (rows, matrix, pull, units, step, low, high, free)
            rows, matrix, pull, units, step, low, high, free = (p.take(going, 0) for p in parts)
        matrix = np.where(free[..., None], matrix, identity)
    return result


def secant_update(information: Array, step: Array, change: Array) -> Array:
    """Correct the information along the last step, by the fall in the score that it caused.

    The average information is not the Hessian, so alone it converges only linearly, and mostly
    along one direction. This BFGS update puts the true curvature in that direction.
    """
    image = times(information, step)
    assumed, found = inner(step, image), inner(step, change)
    usable = (assumed > 0) & (found > 0.05 * assumed)
    remove = image * np.sqrt(usable / np.where(usable, assumed, 1))[:, None]
    add = change * np.sqrt(usable / np.where(usable, found, 1))[:, None]
    return information + outer(add, add) - outer(remove, remove)
