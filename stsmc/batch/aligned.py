"""A batch's results as matrices with a row a series, for series that share all their dates."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..data.extension import with_future
from .base import BaseBatch
from .history import without_last


def data_of(batch: BaseBatch) -> Array:
    """Return the observations."""
    return batch._panel.y.reshape(len(batch), -1)


def moments_of(batch: BaseBatch, h: int, back: int = 0) -> tuple[Array, Array]:
    """Return the expected values and standard deviations of `h` steps, from `back` steps ago."""

    def moments(piece: slice) -> Sequence[Array]:
        panel = with_future(without_last(batch._source.take(piece), back), h, None, batch._names)
        return batch._moments(piece, panel, h)

    mean, se = (np.concatenate(parts).reshape(-1, h) for parts in zip(*batch._map(moments)))
    return mean, se


def residuals_of(batch: BaseBatch, steps: int) -> Array:
    """Return the standardised one-step errors of the last `steps` steps."""

    def residuals(piece: slice) -> Array:
        panel = batch._source.take(piece)
        return batch._residuals(piece, panel)[0].reshape(len(panel.keys), -1)[:, -steps:].copy()

    return np.concatenate(batch._map(residuals))
