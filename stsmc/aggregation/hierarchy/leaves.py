"""The fits of some leaves, and what is computed where they lie."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Array
from ...batch.aligned import data_of, moments_of, residuals_of
from ...batch.base import BaseBatch
from ...data.keyed import Keys
from ...storage.files import storable
from .gaps import filled, has_stopped

_LEAST_RECENT = 4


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

    def status(self) -> Array:
        """Return each leaf's status, with the fall-back if it has one."""
        status = self.batch.status.to_numpy(dtype=object, copy=True)
        lacking, empty = ~self._modelled(self.period, 0)[2], np.isnan(self.observed).all(axis=1)
        status[lacking & ~empty] += "; forecast by its recent mean"
        status[empty] += "; forecast as zero"
        status[self.stopped] = "stopped; forecast as zero"
        return status

    def sums(self, summing: sparse.csr_array) -> Array:
        """Return, for some aggregates, these leaves' sum, size, and size that is filled in."""
        size = np.abs(self.complete)
        guessed = np.where(np.isnan(self.observed), size, 0)
        return np.stack([summing @ self.complete, summing @ size, summing @ guessed])

    def _modelled(self, h: int, back: int) -> tuple[Array, Array, Array]:
        """Return the models' means and standard deviations, and which leaves have them."""
        mean, se = moments_of(self.batch, h, back)
        return mean, se, np.isfinite(mean + se).all(axis=1)

    def forecasts(self, h: int, back: int) -> tuple[Array, Array]:
        """Return finite means and standard deviations, from `back` steps before the end."""
        mean, se, usable = self._modelled(h, back)
        end = self.observed.shape[1] - back
        if back:  # A late starter's model would at first know next to nothing of its states.
            usable &= np.count_nonzero(~np.isnan(self.observed[:, :end]), axis=1) > self.period + 2
        if not usable.all():
            recent = self.complete[~usable, max(end - max(self.period, _LEAST_RECENT), 0) : end]
            mean[~usable] = recent.mean(axis=1, keepdims=True)
            se[~usable] = _spread(self.observed[~usable], mean[~usable, :1])
        zero = self.stopped | ~np.nan_to_num(self.observed).any(axis=1)
        mean[zero] = se[zero] = 0
        return mean, se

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
