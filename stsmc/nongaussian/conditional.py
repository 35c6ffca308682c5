"""The distribution of some observations given their signals."""

from dataclasses import dataclass

import numpy as np

from .. import kernels
from .._types import Array
from ..components.density import IDENTITY, Density

_LEAST_SHARE = 1e-8  # of the first derivative in a curvature, so that their ratio keeps its digits
_FLATTEST = 1e-30
_OUTLIER_SHARE = 0.05  # of Student's safe curvature, where the true one is smaller or negative


@dataclass(frozen=True)
class Conditional:
    """A density, with a size and a row of dispersions for each of some cells.

    Signals have a row for each cell, and may have a column for each of several points.
    """

    density: Density
    size: Array
    dispersions: Array

    @property
    def concave(self) -> bool:
        """Whether the log density is, as are all but Student's."""
        return self.density.link is not IDENTITY

    def take(self, cells: Array | slice) -> "Conditional":
        """Return some of the cells."""
        return Conditional(self.density, self.size[cells], self.dispersions[cells])

    @property
    def _columns(self) -> list[Array]:
        return [self.size[:, None], *self.dispersions.T[:, :, None]]

    def _kernel(self, y: Array, signal: Array, derivatives: bool) -> Array:
        arrays = map(np.ascontiguousarray, (y, signal, self.size, self.dispersions))
        return kernels.log_density(self.density.family, *arrays, derivatives)  # type: ignore[call-arg,arg-type]

    def log_density(self, y: Array, signals: Array) -> Array:
        """Return that of each cell's `y` at several signals."""
        return self._kernel(y, signals, derivatives=False)

    def cdf(self, y: Array, signals: Array) -> Array:
        """Return the probability of at most `y` at several signals."""
        return self.density.cdf(y[:, None], signals, *self._columns)

    def draw(self, rng: np.random.Generator, signals: Array) -> Array:
        """Return an observation for each of several signals."""
        with np.errstate(over="ignore"):
            return self.density.draw(rng, signals, *self._columns).astype(float)

    def noise_variance(self, mean: Array, variance: Array) -> Array:
        """Return the expected variance around a mean that has these moments."""
        constant, linear, square = self.density.variance_function(self.size, *self.dispersions.T)
        quadratic = np.where(np.not_equal(square, 0), square * (variance + mean**2), 0)
        return np.maximum(constant + linear * mean + quadratic, 0)

    def nearby_signal(self, y: Array) -> Array:
        """Return a finite signal that nearly fits each observation."""
        with np.errstate(divide="ignore"):
            return self.density.nearby_signal(y, self.size)

    def expand(self, y: Array, signal: Array, safe: bool = False) -> tuple[Array, Array, Array]:
        """Return l', a positive stand-in for -l'', and l''', at one signal a cell.

        For Student's density the last is left out. Its `safe` curvature is the weight with which
        `y` itself is the pseudo-observation.
        """
        first, second, third = self._kernel(y, signal[:, None], derivatives=True)[:, 0].T
        if self.concave:
            return first, np.maximum(-second, _LEAST_SHARE * np.abs(first) + _FLATTEST), third
        scale, tail = self.dispersions.T
        weight = (1 + tail) / (scale + tail * (y - signal) ** 2)
        return first, weight if safe else np.maximum(-second, _OUTLIER_SHARE * weight), 0 * first

    def towards_mode(
        self, y: Array, signal: Array, mean: Array, variance: Array, skewed: bool = False
    ) -> tuple[Array, Array]:
        """Return a step that raises a cell's posterior under a normal prior, and its variance.

        With `skewed` the steps lead to where l' equals its posterior expectation. For Poisson
        counts that is the log of the expected rate, which stays sensible when the variance is huge.
        """
        first, curvature, third = self.expand(y, signal, safe=True)
        shrink = 1 / (1 + variance * curvature)
        lean = -skewed * variance * shrink * third / (2 * curvature)
        slope = 1 + (variance + 2 * lean**2) * curvature
        step = (variance * first + mean + lean - signal) / slope
        if self.concave:  # as |l'''| <= |l''|, a Newton step that is shortened like this gains
            step = np.copysign(np.log1p(np.abs(step)), step)
        return step, variance * shrink
