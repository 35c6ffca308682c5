"""Newton steps within bounds, for many small problems at once."""

import numpy as np

from .._types import Array

# Keeps a singular information matrix solvable, relative to its diagonal.
_RIDGE = 1e-10


def quadratic_form(matrix: Array, x: Array) -> Array:
    """Return x'A x for each problem."""
    return np.einsum("bi,bi->b", x, np.einsum("bij,bj->bi", matrix, x))


def bounded_step(information: Array, score: Array, low: Array, high: Array) -> Array:
    """Nearly maximise s'score - s'information s / 2 within low <= s <= high.

    The step heads for the Newton point of the free coordinates. The first one to meet a bound
    stays exactly on it, and the rest go on from there.
    """
    count, size = score.shape
    curvature = np.einsum("bii->bi", information)
    free = (curvature > 0) & np.where(score > 0, high > 0, low < 0)
    # A coordinate at a bound may still be worth moving, once the others have moved.
    free |= (curvature > 0) & (low < 0) & (high > 0)
    step, rows, result = np.zeros((count, size)), np.arange(count), np.empty((count, size))
    for _ in range(size + 1):
        # Scaling to a unit diagonal makes the solve independent of the parameters' units.
        scale = free / np.sqrt(np.where(free, curvature, 1))
        matrix = information * scale[:, :, None] * scale[:, None, :]
        np.einsum("bii->bi", matrix)[:] = 1 + _RIDGE
        move = scale * np.linalg.solve(matrix, (scale * score)[..., None])[..., 0]
        limit = np.where(move > 0, high, low)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            reach = np.where(move != 0, (limit - step) / move, np.inf)
        share = np.minimum(reach.min(axis=1), 1)[:, None]
        stopped = reach <= share
        move *= share
        result[rows] = step = np.where(stopped, limit, step + move)
        going = np.flatnonzero(share[:, 0] < 1)
        if not len(going):
            break
        rows, information, curvature = rows[going], information[going], curvature[going]
        step, low, high, free = step[going], low[going], high[going], (free & ~stopped)[going]
        score = score[going] - np.einsum("bij,bj->bi", information, move[going])
    return result


def secant_update(information: Array, step: Array, change: Array) -> Array:
    """Correct the information along the last step, by the fall in the score that it caused.

    The average information is not the Hessian, so alone it converges only linearly, and mostly
    along one direction. This BFGS update puts the true curvature in that direction.
    """
    image = np.einsum("bij,bj->bi", information, step)
    assumed, found = np.einsum("bi,bi->b", step, image), np.einsum("bi,bi->b", step, change)
    usable = (assumed > 0) & (found > 0.05 * assumed)
    remove = image * np.sqrt(usable / np.where(usable, assumed, 1))[:, None]
    add = change * np.sqrt(usable / np.where(usable, found, 1))[:, None]
    return information + add[:, :, None] * add[:, None] - remove[:, :, None] * remove[:, None]
