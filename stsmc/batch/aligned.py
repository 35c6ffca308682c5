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


def moments_of(batch: BaseBatch, h: int, backs: Sequence[int]) -> Array:
    """Return the moments of `h` steps, from each of some numbers of steps before the end.

    The shape is (origins, 2, series, h), with the expected value before the standard deviation.
    """

    def moments(piece: slice) -> Array:
        # A copy of each series for each origin makes one call do for all.
        count = piece.stop - piece.start
        copies = np.tile(np.arange(count), len(backs))
        past = without_last(batch._source.take(piece).take(copies), np.repeat(backs, count))
        found = batch._moments(piece.start + copies, with_future(past, h, None, batch._names), h)
        return np.reshape(found, (2, len(backs), count, h)).swapaxes(0, 1)

    return np.concatenate(batch._map(moments, rows=batch._source.length * len(backs)), axis=2)


def residuals_of(batch: BaseBatch, steps: int) -> Array:
    """Return the standardised one-step errors of the last `steps` steps."""

    def residuals(piece: slice) -> Array:
        panel = batch._source.take(piece)
        return batch._residuals(piece, panel)[0].reshape(len(panel.keys), -1)[:, -steps:].copy()

    return np.concatenate(batch._map(residuals))
