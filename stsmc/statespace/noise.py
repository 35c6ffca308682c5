"""Observation noise in the cells that are missing."""

import numpy as np

from .._types import Array


def noise_regression(H: Array, seen: Array) -> tuple[Array, Array]:
    """Regress each step's noise on its observed cells.

    Returns the coefficients, whose columns are zero at gaps, and the residual covariance.
    """
    scale = np.sqrt(np.einsum("tii->ti", H))
    scale = np.where(scale > 0, scale, 1)
    correlation = H / (scale[:, :, None] * scale[:, None, :])
    observed = correlation * (seen[:, :, None] & seen[:, None, :])
    gain = correlation @ np.linalg.pinv(observed, 1e-12, hermitian=True) * seen[:, None, :]
    gain *= scale[:, :, None] / scale[:, None, :]
    gain = np.where(seen[:, :, None], np.eye(seen.shape[1]), gain)
    return gain, H - gain @ H
