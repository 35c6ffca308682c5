"""The log-likelihood of a bare array, for callers that ask for it in a loop.

On a short series, making a `Sample` and a `FilterRun` takes several times as long as the filter.
"""

import numpy as np

from .. import kernels
from ..components.structure import Structure
from ..data.types import Params, TableLike
from ..statespace.accuracy import MOST_CANCELLATION

_FLOAT = np.dtype(float)


def plain_loglik(structure: Structure, y: TableLike, params: Params, method: str) -> float | None:
    """Return it for a Gaussian model of one series that reads no design.

    Returns None if the data need any reading, or the result any error, warning or correction.
    """
    if type(y) is not np.ndarray or y.dtype != _FLOAT or y.ndim != 1 or not len(y):
        return None
    y = np.ascontiguousarray(y)[:, None]
    if (first := y.item(0)) != first:
        return None
    weights = structure.space.weights(structure.read_parameters(params)[None])
    if not structure.space.linear and not np.isfinite(weights).all():
        return None
    centre = y[:1] if structure.centred[0] else None
    out = kernels.run(
        "loglik", structure.system, y, weights, centre=centre, method=method, check=False
    )
    loglik, _, cancellation, _, resolved, exact, status, _ = out["summary"].item()
    if status or exact or resolved < structure.diffuse.shape[1] or cancellation > MOST_CANCELLATION:
        return None
    return float(loglik)
