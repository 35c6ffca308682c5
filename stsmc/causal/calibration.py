"""The distribution of a predicted total, and how far the placebos say it must be widened."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from .._types import Array
from ..storage.files import storable
from .counterfactual import Placebos

_UNCHECKED = 3.0  # the degrees of freedom where there is no placebo
_WILDEST = 3  # times the typical error; one disaster in the history must not hide every effect


@storable
@dataclass(frozen=True)
class Errors:
    """The errors of predicted totals: Student's t, on a scale where they are symmetric.

    Attributes
    ----------
    power : float
        That scale, as in Box and Cox. It is 1 for normal data, 0 for lognormal data, and 1/3
        for counts (Wilson and Hilferty).
    widening : float
        How many times larger the errors are than the model says.
    freedom : float
        The less evidence there is for `widening`, the heavier the tails.
    """

    power: float
    widening: float = 1.0
    freedom: float = _UNCHECKED

    @np.errstate(divide="ignore", invalid="ignore")
    def score(self, actual: Array, mean: Array, variance: Array) -> Array:
        """Return errors in the model's own standard deviations."""
        if self.power == 1:
            error, spread = actual - mean, np.sqrt(variance)
        else:
            ratio = np.maximum(actual + self._shift, 0) / (mean + self._shift)
            centre, spread = self._moments(mean, variance)
            error = (ratio**self.power - 1) / self.power if self.power else np.log(ratio)
            error = error - centre
        # A model with no noise may still miss by a rounding error.
        exact = (spread == 0) & np.isclose(actual, mean, rtol=1e-9, atol=0)
        return np.where(exact, 0, error / spread)

    def interval(self, mean: Array, variance: Array, level: float) -> Array:
        """Return the lower and the upper limits, along a first axis."""
        half = self.widening * stdtrit(self.freedom, 0.5 + level / 2)
        z = np.reshape([-half, half], (2,) + (1,) * np.ndim(mean))
        if self.power == 1:
            return np.asarray(mean + z * np.sqrt(variance))
        centre, spread = self._moments(mean, variance)
        at = centre + z * spread
        ratio = np.maximum(1 + self.power * at, 0) ** (1 / self.power) if self.power else np.exp(at)
        return np.asarray(np.maximum(ratio * (mean + self._shift) - self._shift, 0))

    def pvalue(self, score: Array) -> Array:
        """Return the chance of an error as large as this, in either direction."""
        return np.asarray(2 * stdtr(self.freedom, -np.abs(score) / self.widening))

    def checked(self, placebos: Placebos) -> "Errors":
        """Return the errors that the placebos show, which are never smaller than the model's."""
        if not len(placebos.origins):
            return self
        sizes = np.abs(self.score(placebos.actual, placebos.mean, placebos.variance))
        sizes = np.minimum(sizes, _WILDEST * max(1, np.median(sizes) / 0.6745))
        # Periods that overlap are not separate evidence.
        separate = min(len(sizes), 1 + np.ptp(placebos.origins) / placebos.steps)
        # The model's own claim counts as one more period, with an error of 1.
        widening = np.sqrt((1 + separate * np.mean(sizes**2)) / (1 + separate))
        return Errors(self.power, float(max(widening, 1)), max(1.0 + separate, _UNCHECKED))

    @property
    def _shift(self) -> float:
        return 0.5 if self.power else 0.0  # a count stands for the half unit on either side

    def _moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation of the transformed ratio to `mean`."""
        relative = variance / (mean + self._shift) ** 2
        relative = relative if self.power else np.log1p(relative)
        return (self.power - 1) * relative / 2, np.sqrt(relative)
