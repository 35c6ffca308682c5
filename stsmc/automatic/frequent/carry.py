"""Carrying the latest errors over to the next hours.

Each time of day is forecast as a series of its own, which knows nothing of the hours just
past. But a day that starts high tends to stay high. So for each lead up to a day, the error is
regressed on what is known at the origin: the last error, a moving average of the errors, and the
last departure from the usual day. With the gap between the forecast and the usual day, that
last one lets a random walk be followed as well as a daily pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg.lapack import dtbtrs

from ..._types import Array
from ...storage.files import storable

_MEMORY = 0.7  # of the moving average, from one hour to the next
_RIDGE = 0.01


@storable
@dataclass(frozen=True)
class Carry:
    """The regressions, in units of each row's error. Tables have a row for each time of day.

    Attributes
    ----------
    usual, scale : ndarray
        Each row's mean, and the standard deviation of its errors.
    coefficients : ndarray, shape (leads, 4)
    left : ndarray
        The share of the error's variance that is left at each lead.
    """

    usual: Array
    scale: Array
    coefficients: Array
    left: Array

    @classmethod
    def of(cls, actual: Array, predicted: Array) -> "Carry":
        """Estimate them from tables of values and of their predictions a day before."""
        leads, seen = len(actual), ~np.isnan(actual - predicted)
        counts = np.maximum(seen.sum(axis=1), 1)
        usual = np.where(seen, actual, 0).sum(axis=1) / counts
        scale = np.sqrt((np.where(seen, actual - predicted, 0) ** 2).sum(axis=1) / counts)
        known = _known(usual, scale, actual, predicted)
        products = _products(known, seen.T.ravel(), leads)
        gram, cross, squares = products[:, :4, :4], products[:, :4, 4], products[:, 4, 4]
        ridge = _RIDGE * np.einsum("jaa->ja", gram) + 1e-9 * (1 + squares[:, None])
        coefficients = np.linalg.solve(gram + ridge[..., None] * np.eye(4), cross[..., None])[
            ..., 0
        ]
        left = 1 - (coefficients * cross).sum(axis=1) / (squares + ridge.min(axis=1))
        return cls(usual, scale, coefficients, np.maximum.accumulate(np.clip(left, _RIDGE, 1)))

    def corrections(self, actual: Array, predicted: Array, origins: Array, leads: Array) -> Array:
        """Return what to add at some leads from some origins, which count down the columns."""
        known = _known(self.usual, self.scale, actual, predicted)[:, origins]
        row, column = np.divmod(origins + leads, len(actual))[::-1]
        gap = np.nan_to_num(self.usual[row] - predicted[row, column])
        coefficients = self.coefficients[leads - 1]
        carried = (coefficients[:, :3] * known.T).sum(axis=1)
        return np.asarray(self.scale[row] * carried + coefficients[:, 3] * gap)

    @property
    def response(self) -> Array:
        """How a shock moves the errors of the hours that follow, as far as `left` shows."""
        return np.sqrt(np.diff(self.left, prepend=0))


def _known(usual: Array, scale: Array, actual: Array, predicted: Array) -> Array:
    """Return the error, its moving average and the departure from the usual, in time order."""
    unit = np.where(scale > 0, scale, np.inf)[:, None]
    error = ((actual - predicted) / unit).T.ravel()
    departure = np.where(np.isnan(error), 0, ((actual - usual[:, None]) / unit).T.ravel())
    error, memory = np.nan_to_num(error), _MEMORY ** min(24 / len(actual), 1)
    # average[t] - memory average[t-1] = (1 - memory) error[t]
    bands = np.repeat([[1.0], [-memory]], len(error), axis=1)
    average = dtbtrs(bands, (1 - memory) * error, "L")[0]
    return np.array([error, average, departure])


def _products(known: Array, seen: Array, leads: int) -> Array:
    """Return, for each lead, the sums of products of the four regressors and the later error."""
    early = np.vstack([known, seen])
    late = np.array([known[0] - known[2], known[0], seen])
    size = next_fast_len(len(seen) + leads + 1, real=True)
    # Each sum is a cross-correlation: a product at the origin with a product at the lead.
    before, after = (rfft(part[:, None] * part, size) for part in (early, late))
    first, second = np.array([0, 1, 2, 3, 3]), np.array([2, 2, 2, 0, 1])
    spectra = before[np.ix_(first, first)].conj() * after[np.ix_(second, second)]
    return np.asarray(np.moveaxis(irfft(spectra, size)[..., 1 : leads + 1], -1, 0))
