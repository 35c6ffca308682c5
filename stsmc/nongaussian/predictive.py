"""The distribution of observations whose signals are normal: moments, quantiles and densities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from numpy.polynomial.legendre import leggauss
from scipy import special

from .._types import Array, warn
from ..components.density import LOG, LOGIT, Link
from ..results.forecasting import quantile_of, read_quantiles
from .conditional import Conditional
from .roots import solve_increasing, whole_quantiles

_NODES, _WEIGHTS = hermegauss(20)
_FINE_NODES, _FINE_WEIGHTS = hermegauss(60)
_WEIGHTS, _FINE_WEIGHTS = _WEIGHTS / _WEIGHTS.sum(), _FINE_WEIGHTS / _FINE_WEIGHTS.sum()
_PANEL = leggauss(7)
_SIGNAL_EDGES = np.array([-8, -4, -2, 0, 2, 4, 8])
_NOISE_EDGES = np.array([-80, -27, -9, -4, -1.5, 0, 1.5, 4, 9, 27, 80])
_CELLS_AT_ONCE = 1 << 12
_MOST_LOG_SE = 2.0
_SMALLEST_TAIL = 1e-15


def hermite_series(link: Link, mean: Array, variance: Array, terms: int = 24) -> Array:
    """Expand the inverse link of each normal signal in orthonormal Hermite polynomials."""
    values = link.inverse(mean[:, None] + np.sqrt(variance)[:, None] * _FINE_NODES)
    basis = hermevander(_FINE_NODES, terms) / np.sqrt(special.factorial(np.arange(terms + 1)))
    return values * _FINE_WEIGHTS @ basis


def normal_score(p: Array) -> Array:
    """Return the standard normal quantile, which stays finite where rounding gives 0 or 1."""
    return np.asarray(special.ndtri(np.clip(p, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL)))


def wanted_quantiles(level: float, quantiles: Sequence[float] | None) -> dict[str, float]:
    """Return the probability that each column of a forecast stands for."""
    quantile_of(level)
    return {"lower": 0.5 - level / 2, "upper": 0.5 + level / 2} | read_quantiles(quantiles)


@dataclass(frozen=True)
class Predictive:
    """Some cells, each an equal mixture of `members` neighbouring rows of the arrays.

    Attributes
    ----------
    conditional : Conditional
    signal, variance : ndarray
        The signal's mean and variance; NaN and infinity where the data say nothing.
    """

    conditional: Conditional
    signal: Array
    variance: Array
    members: int = 1

    def take(self, cells: Array) -> "Predictive":
        """Return some of the cells."""
        rows = (cells[:, None] * self.members + np.arange(self.members)).ravel()
        taken = self.conditional.take(rows), self.signal[rows], self.variance[rows]
        return Predictive(*taken, self.members)

    def _mixed(self, values: Array) -> Array:
        return values.reshape(-1, self.members).mean(axis=1)

    @cached_property
    def known(self) -> Array:
        """Which cells have a distribution."""
        return np.isfinite(self._mixed(self.signal + self.variance + self.conditional.size))

    @np.errstate(over="ignore", invalid="ignore")
    def expectation(self) -> tuple[Array, Array]:
        """Return the mean and variance of each row's expected value."""
        link, size = self.conditional.density.link, self.conditional.size
        mean, variance = self.signal, self.variance
        if link is LOG:
            mean = np.exp(mean + variance / 2)
            variance = np.exp(2 * (self.signal + variance)) * -np.expm1(-variance)
        elif link is LOGIT:
            series = hermite_series(link, mean, variance)
            mean, variance = series[:, 0], (series[:, 1:] ** 2).sum(axis=1)
        return size * mean, np.where(np.isinf(self.variance), np.inf, size**2 * variance)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of each cell."""
        mean, variance = self.expectation()
        with np.errstate(over="ignore", invalid="ignore"):
            variance = variance + np.nan_to_num(self.conditional.noise_variance(mean, variance))
            between = np.nan_to_num(mean.reshape(-1, self.members).var(axis=1))
            return self._mixed(mean), self._mixed(variance) + between

    def _panels(self, centre: Array, width: Array, clip: bool) -> tuple[Array, Array]:
        """Return nodes and log weights for the signal, which also resolve a feature at `centre`."""
        se = np.sqrt(self.variance)[:, None]
        edges = ((centre - self.signal)[:, None] + width[:, None] * _NOISE_EDGES) / se
        edges = np.clip(edges, *_SIGNAL_EDGES[[0, -1]]) if clip else edges
        edges = np.sort(np.hstack([edges, np.tile(_SIGNAL_EDGES, (len(se), 1))]))[..., None]
        half = np.diff(edges, axis=1) / 2
        z = (edges[:, :-1] + half * (1 + _PANEL[0])).reshape(len(se), -1)
        weights = np.log(half * _PANEL[1]).reshape(z.shape) - z**2 / 2
        return self.signal[:, None] + se * z, weights - special.logsumexp(weights, 1, keepdims=True)

    def _rows(self, rows: Array) -> "Predictive":
        return Predictive(self.conditional.take(rows), self.signal[rows], self.variance[rows])

    @np.errstate(all="ignore")
    def cdf(self, y: Array) -> Array:
        """Return the probability of a value of at most `y`, one for each cell."""
        y, cells = y.repeat(self.members), self.conditional
        centre = cells.nearby_signal(
            np.minimum(y, cells.size) if cells.density.link is LOGIT else y
        )
        width = cells.expand(y, centre)[1] ** -0.5
        # Given the signal the answer is a step of that width. Hermite's rule needs a gentle one.
        sharp, result = self.variance > width**2, np.empty(len(y))
        for first in range(0, len(y), _CELLS_AT_ONCE):
            block = np.arange(first, min(first + _CELLS_AT_ONCE, len(y)))
            at = block[~sharp[block]]
            nodes = self.signal[at, None] + np.sqrt(self.variance[at, None]) * _NODES
            result[at] = (cells.take(at).cdf(y[at], nodes) * _WEIGHTS).sum(axis=1)
            if len(at := block[sharp[block]]):
                nodes, weights = self._rows(at)._panels(centre[at], width[at], clip=True)
                result[at] = (cells.take(at).cdf(y[at], nodes) * np.exp(weights)).sum(axis=1)
        return self._mixed(np.where((y < 0) & cells.density.discrete, 0, result))

    @np.errstate(all="ignore")
    def log_density(self, y: Array) -> Array:
        """Return the log of the probability, or density, of each row's `y`."""
        cells, centre = self.conditional, self.conditional.nearby_signal(y)
        spread = 1 / cells.expand(y, centre)[1]
        for _ in range(100 * cells.concave):  # the posterior may lie far from both factors
            step, spread = cells.towards_mode(y, centre, self.signal, self.variance)
            centre = centre + step
            if not (np.abs(step) > 1e-3 * np.sqrt(spread)).any():
                break
        result = cells.log_density(y, self.signal[:, None])[:, 0]
        uncertain = np.flatnonzero((self.variance > 0) & self.known & ~np.isnan(y))
        for first in range(0, len(uncertain), _CELLS_AT_ONCE):
            at = uncertain[first : first + _CELLS_AT_ONCE]
            nodes, weights = self._rows(at)._panels(centre[at], np.sqrt(spread[at]), clip=False)
            terms = np.nan_to_num(cells.take(at).log_density(y[at], nodes), nan=-np.inf) + weights
            result[at] = special.logsumexp(terms, axis=1)
        return result

    def normal_scores(self, y: Array, shares: Array | float = 0.5) -> Array:
        """Return the normal quantiles of where `y` lies, some share of the way through a count."""
        at = np.flatnonzero(self.known & ~np.isnan(y) & (self.conditional.size > 0))
        some, scores = self.take(at), np.full(len(y), np.nan)
        p = some.cdf(y[at])
        if self.conditional.density.discrete:
            p += np.broadcast_to(shares, y.shape)[at] * (some.cdf(y[at] - 1) - p)
        scores[at] = normal_score(p)
        return scores

    @np.errstate(all="ignore")
    def quantiles(self, probabilities: Sequence[float]) -> Array:
        """Return a row of quantiles for each probability; for counts, the least that reach it."""
        density, wanted = self.conditional.density, np.array(probabilities, dtype=float)[:, None]
        mean, variance = self.moments
        most = self._mixed(self.conditional.size) if density.link is LOGIT else np.inf
        ends = np.where(wanted < 0.5, 0 if self.conditional.concave else -np.inf, most)
        result = np.where(np.isinf(variance) & (wanted != 0.5), ends, np.nan)
        which, cell = np.nonzero(np.broadcast_to(self.known, result.shape))
        p = wanted[which, 0]
        if density.discrete:
            bounds = mean, variance, np.broadcast_to(most, mean.shape)
            found = whole_quantiles(lambda at, y: self.take(at).cdf(y), cell, p, *bounds)
        else:
            found = self._continuous_quantiles(cell, p)
        result[which, cell] = found
        return result

    def _continuous_quantiles(self, cell: Array, p: Array) -> Array:
        """Solve on the link's scale, where the distribution is nearly normal."""
        inverse, target = self.conditional.density.link.inverse, special.ndtri(p)
        centre = self._mixed(self.signal)[cell]
        se = np.sqrt(self._mixed(self.variance + self.conditional.dispersions[:, 0]))[cell]

        def excess(at: Array, z: Array) -> Array:
            reached = self.take(cell[at]).cdf(inverse(centre[at] + se[at] * z))
            return special.ndtri(np.clip(reached, 1e-300, 1 - 1e-16)) - target[at]

        return inverse(centre + se * solve_increasing(excess, target))

    def warn_if_vague(self) -> None:
        """Warn if the log of some mean is so uncertain that the mean says little."""
        widest = self._mixed(self.variance)[self.known].max(initial=0) ** 0.5
        if self.conditional.density.link is LOG and widest > _MOST_LOG_SE:
            warn(
                f"the log of a mean has a standard error of {widest:.3g}, so "
                '"mean" and "se" reflect rare, huge outcomes; use the limits, or quantiles=[0.5]'
            )

    def columns(self, level: float, quantiles: Sequence[float] | None = None) -> dict[str, Array]:
        """Return the columns of a forecast."""
        wanted, (mean, variance) = wanted_quantiles(level, quantiles), self.moments
        self.warn_if_vague()
        limits = dict(zip(wanted, self.quantiles([*wanted.values()])))
        return {"mean": mean, "se": np.sqrt(variance), **limits}


def mixture(members: Sequence[Predictive]) -> Predictive:
    """Return the equal mixture of several distributions of the same cells."""

    def woven(arrays: list[Array]) -> Array:
        return np.stack(arrays, axis=1).reshape(len(arrays) * len(arrays[0]), *arrays[0].shape[1:])

    size = woven([each.conditional.size for each in members])
    dispersions = woven([each.conditional.dispersions for each in members])
    cells = Conditional(members[0].conditional.density, size, dispersions)
    signal, variance = woven([m.signal for m in members]), woven([m.variance for m in members])
    return Predictive(cells, signal, variance, len(members))
