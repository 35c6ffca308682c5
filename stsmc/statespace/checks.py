"""Checks of a user's matrices, with errors that name the matrix and the time."""

from typing import Any

import numpy as np

from .._types import Array
from ..data.numbers import to_floats

# On the scale of correlations, so that the checks do not depend on units.
_TOLERANCE = 1e-9


def _refuse(bad: Array, name: str, problem: str, varying: bool) -> None:
    if bad.any():
        when = f" at time {np.argwhere(bad)[0, 0]}" if varying else ""
        raise ValueError(f"{name} {problem}{when}")


def read_matrix(value: Any, name: str, shape: tuple[int, ...], varying: bool = True) -> Array:
    """Return a read-only copy with `shape`, after a leading axis of time if it may be `varying`."""
    matrix = to_floats(value, name).copy()
    if matrix.ndim < len(shape) and matrix.size == np.prod(shape) and matrix.size == max(shape):
        matrix = matrix.reshape(shape)
    if matrix.shape != shape and not (varying and matrix.shape[1:] == shape and len(matrix)):
        also = f", or (n, {', '.join(map(str, shape))}) to vary in time" if varying else ""
        raise ValueError(f"{name} has shape {matrix.shape}, and needs {shape}{also}")
    _refuse(~np.isfinite(matrix), name, "has a NaN or an infinity", matrix.shape != shape)
    matrix.flags.writeable = False
    return matrix


def _correlations(matrix: Array) -> tuple[Array, Array]:
    scale = np.sqrt(np.abs(np.einsum("...ii->...i", matrix)))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = matrix / (scale[..., :, None] * scale[..., None, :])
    return np.clip(np.nan_to_num(ratio), -1e100, 1e100), scale


def read_symmetric(value: Any, name: str, size: int, varying: bool = True) -> Array:
    """Do the same for a symmetric matrix."""
    matrix = read_matrix(value, name, (size, size), varying)
    transposed, scale = matrix.swapaxes(-1, -2), _correlations(matrix)[1]
    slack = _TOLERANCE * np.maximum(scale[..., :, None] * scale[..., None, :], np.abs(matrix))
    _refuse(np.abs(matrix - transposed) > slack, name, "is not symmetric", matrix.ndim == 3)
    return matrix


def read_covariance(value: Any, name: str, size: int, varying: bool = True) -> Array:
    """Do the same for a covariance matrix, which may be singular."""
    matrix = read_symmetric(value, name, size, varying)
    negative = np.linalg.eigvalsh(_correlations(matrix)[0]) < -_TOLERANCE * size
    _refuse(negative, name, "is not positive semidefinite", matrix.ndim == 3)
    return matrix


def factor_of(covariance: Array) -> Array:
    """Return A, with as many columns as the rank, such that A A' is the covariance."""
    correlations, scale = _correlations(covariance)
    if np.count_nonzero(correlations) == np.count_nonzero(scale):
        return np.diag(scale)[:, scale > 0]
    values, vectors = np.linalg.eigh(correlations)
    kept = values > _TOLERANCE
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
