"""The fits of some leaves, and what is computed where they lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Array
from ...batch.aligned import data_of, moments_of, residuals_of
from ...batch.base import BaseBatch
from ...batch.panel_fit import OK
from ...data.keyed import Keys
from ...storage.files import storable
from .gaps import filled, has_stopped

_LEAST_RECENT = 4
_WILDEST = 100  # times the largest value ever seen


@storable
@dataclass(frozen=True)
class Leaves:
    """Some leaves of a hierarchy, with their seasonal period."""

    keys: Keys
    batch: BaseBatch
    period: int

    @cached_property
    def observed(self) -> Array:
        """The values, with a gap for any that is infinite."""
        y = data_of(self.batch)
        return np.where(np.isinf(y), np.nan, y) if np.isinf(y).any() else y

    @cached_property
    def stopped(self) -> Array:
        """Which leaves have ended. They are forecast as zero."""
        return has_stopped(~np.isnan(self.observed), self.period)

    @cached_property
    def never_negative(self) -> Array:
        """Which leaves have no value below zero."""
        return np.asarray(~(self.observed < 0).any(axis=1))

    @cached_property
    def complete(self) -> Array:
        """What each leaf adds to the history of its parents."""
        if not np.isnan(self.observed).any():
            return self.observed
        y = filled(np.where(self.stopped[:, None], np.nan, self.observed), self.period)
        return np.maximum(y, 0, out=y, where=self.never_negative[:, None])

    def status(self, horizon: int) -> Array:
        """Return each leaf's status, with the fall-back if it has one."""
        status = self.batch.status.to_numpy(dtype=object, copy=True)
        (moments,) = moments_of(self.batch, horizon, [0])
        lacking = ~are_usable(self.observed, moments, 0, self.period, horizon)
        empty = np.asarray(np.isnan(self.observed).all(axis=1))
        with_fallback(status, lacking & ~empty, "by its recent mean")
        with_fallback(status, empty, "as zero")
        status[self.stopped] = "stopped; forecast as zero"
        return status

    def sums(self, summing: sparse.csr_array) -> Array:
        """Return, for some aggregates, these leaves' sum, size, and size that is filled in."""
        size = np.abs(self.complete)
        guessed = np.where(np.isnan(self.observed), size, 0)
        return np.stack([summing @ self.complete, summing @ size, summing @ guessed])

    def forecasts(self, h: int, backs: Sequence[int], horizon: int) -> Array:
        """Return finite moments, in the form of `moments_of`."""
        moments = moments_of(self.batch, h, backs)
        zero = self.stopped | ~(np.abs(self.observed) > 0).any(axis=1)
        for back, own in zip(backs, moments):
            mean, se = own
            if (lacking := ~are_usable(self.observed, own, back, self.period, horizon)).any():
                end = self.observed.shape[1] - back
                recent = self.complete[lacking, max(end - max(self.period, _LEAST_RECENT), 0) : end]
                mean[lacking] = recent.mean(axis=1, keepdims=True)
                se[lacking] = _spread(self.observed[lacking], mean[lacking, :1])
            mean[zero] = se[zero] = 0
        return moments

    def residuals(self, steps: int) -> Array:
        """Return the latest standardised one-step errors."""
        return residuals_of(self.batch, steps)

    def latest(self, steps: int) -> Array:
        """Return the last values."""
        return self.observed[:, -steps:]

    def actual(self, h: int, back: int) -> Array:
        """Return the `h` values from `back` steps before the end; none of a stopped leaf."""
        return np.where(self.stopped[:, None], np.nan, self.observed[:, -back:][:, :h])

    def naive_error(self, back: int) -> Array:
        """Return the mean square change over a period, until `back` steps before the end."""
        return naive_error(self.observed[:, :-back], self.period)

    def updated(self, new: Array) -> "Leaves":
        """Return the same with more columns of values."""
        return replace(self, batch=self.batch.update(new.T))


def are_usable(y: Array, moments: Array, back: int, period: int, horizon: int) -> Array:
    """Return which rows' forecasts are finite, and of a credible size as far as the horizon.

    One wild leaf, such as a rare count whose log is all but unknown, would spoil every total.
    """
    size = np.abs(moments).sum(axis=0)
    largest = np.fmax.reduce(np.abs(y), axis=1)
    wild = (size[:, :horizon].max(axis=1) > _WILDEST * largest) & (largest > 0)
    usable = np.isfinite(size).all(axis=1) & ~wild
    if back:  # A late starter's model would at first know next to nothing of its states.
        usable &= np.count_nonzero(~np.isnan(y[:, :-back]), axis=1) > period + 2
    return np.asarray(usable)


def with_fallback(status: Array, lacking: Array, fallback: str) -> None:
    """Add to some statuses how those nodes are forecast, and why if the fit itself went well."""
    status[lacking & (status == OK)] = "no credible forecast"
    status[lacking] += f"; forecast {fallback}"


def naive_error(y: Array, period: int) -> Array:
    """Return each row's mean square change over a period; NaN if it has none, or that is zero."""
    squares = (y[:, period:] - y[:, :-period]) ** 2
    total, count = np.nansum(squares, axis=1), np.count_nonzero(~np.isnan(squares), axis=1)
    return np.where(total > 0, total, np.nan) / np.maximum(count, 1)


def _spread(y: Array, centre: Array) -> Array:
    """Return the error of forecasting by a mean; that of a single value is its size."""
    count = np.count_nonzero(~np.isnan(y), axis=1)[:, None]
    squares = np.nansum((y - centre) ** 2, axis=1, keepdims=True)
    return np.where(
        count > 1, np.sqrt(squares * (count + 1) / np.maximum(count**2 - count, 1)), abs(centre)
    )
