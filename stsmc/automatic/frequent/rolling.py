"""Weights and spreads for the bank, from its errors at the horizons that people forecast.

A filter's error h steps ahead is the sum of its last h one-step errors, each times the response
to a surprise of that age. So one pass gives the errors from every origin at every horizon.
Arrays have the axes (horizons, candidates, times of day, days), or some of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._types import Array

_OWN_ROW = 0.4  # how much a time of day's own errors count beside those of the whole day
_OWN_HORIZON = 0.2  # and likewise a horizon's
_ENOUGH_DAYS = 20  # of errors, for a time of day's own to count in full
_LEAST_WEIGHT = 0.01
_CLIP = 5.0  # an error counts in a spread as at most this many mean absolute errors


class Scores(NamedTuple):
    """Mean absolute errors in the data's units, and mean squares on each candidate's scale."""

    absolute: Array
    squares: Array
    days: int


def horizons_up_to(longest: int) -> Array:
    """Return the horizons at which errors are scored."""
    return np.unique(np.round(np.geomspace(1, longest, min(longest, 4))).astype(int))


def score(
    errors: Array, response: Array, sizes: Array, horizons: Array, half_life: float
) -> Scores:
    """Average the errors at some horizons, with the weight on recent ones.

    `errors` are one step ahead, and NaN where they do not count. `sizes` holds the data where a
    candidate is of logs, and is zero elsewhere.
    """
    counted = ~np.isnan(errors).any(axis=0)
    errors, count = np.where(counted, errors, 0), errors.shape[-1]
    fading = 0.5 ** (np.arange(count)[::-1] / half_life)
    logs = sizes.any(axis=(1, 2))
    ahead, absolute, squares = np.zeros_like(errors), [], []
    for lag in range(horizons[-1]):
        ahead[..., lag:] += response[:, lag, None, None] * errors[..., : count - lag]
        if lag + 1 not in horizons:
            continue
        whole = counted & (counted.cumsum(axis=1) > lag)
        whole = np.where(whole.any(axis=1, keepdims=True), whole, counted)
        size = np.abs(ahead)
        missed = size.copy()
        missed[logs] = sizes[logs] * np.abs(np.expm1(-np.maximum(ahead[logs], -20)))
        recent = whole * fading
        absolute.append(_average(missed, recent))
        clipped = np.minimum(size, _CLIP * _average(size, recent)[..., None])
        squares.append(_average(clipped**2, recent))
    return Scores(np.array(absolute), np.array(squares), int(counted.sum(axis=1).max()))


def _average(values: Array, weights: Array) -> Array:
    return np.einsum("crd,rd->cr", values, weights) / np.maximum(weights.sum(axis=1), 1e-300)


def weigh(scores: Scores, rounding: float, average: bool, sharpness: float, favour: Array) -> Array:
    """Return weights in the shape of the mean absolute errors, below `rounding` all alike.

    Each is proportional to the error to the power ``-sharpness``, times ``exp(favour)``.
    """
    absolute, own = scores.absolute, _OWN_ROW * min(scores.days / _ENOUGH_DAYS, 1)
    loss = np.log(np.maximum(absolute, rounding))
    whole_day = np.log(np.maximum(absolute.mean(axis=2, keepdims=True), rounding))
    if not average:
        best = np.arange(loss.shape[1]) == whole_day.mean(axis=0).argmin()
        return np.broadcast_to(best[:, None], loss.shape).astype(float)
    loss = own * loss + (1 - own) * whole_day
    loss = _OWN_HORIZON * loss + (1 - _OWN_HORIZON) * loss.mean(axis=0)
    weights = softmax(favour[:, None] - sharpness * loss, axis=1)
    weights *= (weights.mean(axis=2).max(axis=0) >= _LEAST_WEIGHT)[:, None]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def at_horizons(values: Array, horizons: Array, ahead: Array, row: Array) -> Array:
    """Interpolate in the log of the horizon, for some steps; the result is (candidates, steps)."""
    place = np.interp(np.log(ahead), np.log(horizons), np.arange(len(horizons)))
    low = place.astype(int)
    high, share = np.minimum(low + 1, len(horizons) - 1), (place - low)[:, None]
    return np.asarray((1 - share) * values[low, :, row] + share * values[high, :, row]).T
