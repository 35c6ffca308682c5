"""Newton steps within bounds, for many small problems at once."""

from typing import Any

import numpy as np

from .._types import Array

# Keeps a singular information matrix solvable, relative to its diagonal.
_RIDGE = 1e-10
_FEW = 32  # problems, which are cheaper to carry along than to take out when they are done


def inner(a: Array, b: Array) -> Array:
    """Return a'b for each problem."""
    return (a[:, None] @ b[..., None])[:, 0, 0]


def times(matrix: Array, x: Array) -> Array:
    """Return A x for each problem."""
    return (matrix @ x[..., None])[..., 0]


def bounded_step(information: Array, score: Array, low: Array, high: Array) -> Array:
    """Nearly maximise s'score - s'information s / 2 within low <= s <= high.

    The step heads for the Newton point of the free coordinates. The first one to meet a bound
    stays exactly on it, and the rest go on from there.
    """
    curvature = information.diagonal(axis1=1, axis2=2)
    # On a bound, a coordinate is free only if the score points inward.
    free = (curvature > 0) & ((low < 0) | (score > 0)) & ((high > 0) | (score < 0))
    # Scaling to a unit diagonal makes the solve independent of the parameters' units.
    units = np.where(free, curvature, 1) ** -0.5
    matrix, pull = (information * units[:, :, None] * units[:, None, :], (score * units)[..., None])
    size, rows = score.shape[1], np.arange(len(score))
    step, result = np.zeros(score.shape), np.empty(score.shape)
    for _ in range(size + 1):
        reduced = matrix * (free[:, :, None] & free[:, None, :])
        reduced.reshape(len(rows), size * size)[:, :: size + 1] = 1 + _RIDGE
        scaled = np.linalg.solve(reduced, pull * free[..., None])
        move = scaled[..., 0] * units
        limit = np.where(move > 0, high, low)
        room = limit - step
        blocked = np.abs(move) > np.abs(room)
        if not blocked.any():
            result[rows] = step + move
            break
        reach = np.where(blocked, room, 1) / np.where(blocked, move, 1)
        share = reach.min(axis=1, keepdims=True)
        stopped = blocked & (reach == share)
        result[rows] = step = np.where(stopped, limit, step + share * move)
        free, pull = free & ~stopped, pull - share[..., None] * (matrix @ scaled)
        if len(rows) > _FEW:
            going = np.flatnonzero(stopped.any(axis=1))
            kept: Any = (part[going] for part in (rows, matrix, pull, units, step, low, high, free))
            rows, matrix, pull, units, step, low, high, free = kept
        else:
            free &= stopped.any(axis=1, keepdims=True)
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
    return information + add[:, :, None] * add[:, None] - remove[:, :, None] * remove[:, None]
