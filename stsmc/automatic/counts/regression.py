"""The effects and the dispersion of series of counts, by penalised quasi-likelihood.

The log of each series' rate is ``X b + level``, where the level is a random walk. Each pass
expands the negative binomial density around the present rates, which leaves a weighted Gaussian
regression, and then improves the variances of the coefficients, of the level and of the noise.
Effects that the data do not bear out shrink away, and none can be infinite.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..adjusting.effects import LevelSmoother
from .columns import Columns

_PASSES = 8
_UPDATES = 2  # of the priors, in each pass
_FIRST_VARIANCE = 0.1  # a variance that starts small would take long to grow
_RECURRING = 0.5  # seasonal changes this much smaller than single steps' show a strong season
_RECURRING_WEIGHT = 0.3  # then an assumed variance counts for this many coefficients
_LONGEST_STEP = 2.0
_MEMORY = 6.0  # the level is assumed to remember one part in so many of the sample
_ASSUMED_DISPERSION, _ASSUMED_EVENTS = 2.0, 3.0  # the latter is how many counts it is worth
_FEW_EVENTS = 30.0  # an assumed variance counts for one coefficient; with so few events, for two


class Regressed(NamedTuple):
    """With a row a series.

    Attributes
    ----------
    coefficients, variances : ndarray
    precisions : ndarray
        Of each coefficient given the others.
    dispersion : ndarray
        The variance of the noise over the mean: one for Poisson counts.
    rate : ndarray
        The mean at which that holds, which is larger than the average if the rates vary.
    seasonal : ndarray
        Whether some seasonal coefficient is clearly not zero.
    used : ndarray
        How many free coefficients the shrunken ones are worth.
    """

    coefficients: Array
    variances: Array
    precisions: Array
    dispersion: Array
    rate: Array
    seasonal: Array
    used: Array


def regress(y: Array, x: Array, columns: Sequence[Columns], period: int) -> Regressed:
    """Regress a table of counts, with NaN at its gaps, on `x` in shape (columns, series, steps)."""
    seen, y = ~np.isnan(y), np.nan_to_num(y)
    count, events = seen.sum(axis=1), (y > 0).sum(axis=1)
    rate = y.sum(axis=1) / count
    steps, seasons = (_changes(y, seen, lag) / rate for lag in (1, period))
    # Sharp peaks that recur would pass for lumps, unless the search starts out believing in them.
    recur = (seasons < _RECURRING * steps) & (y.sum(axis=1) > _FEW_EVENTS) & (events > 2)
    dispersion = np.clip(np.where(recur, seasons, steps), 1, y.max(axis=1))
    priors, signal = _Priors(columns, events, recur), np.log((y + 2 * rate[:, None]) / 3)
    ratio = assumed = np.minimum(_MEMORY / count, 0.5) ** 2
    # Where zeros are rare, there is no reason to expect lumps.
    doubt = _ASSUMED_EVENTS * (1 - events / count) / (events + _ASSUMED_EVENTS) + 0.1 / count
    stack = np.concatenate([x, y[None]])
    for _ in range(_PASSES):
        rates = np.exp(signal)
        excess = (np.maximum(dispersion - 1, 0) / rate)[:, None] * rates
        weights = seen * rates / (np.minimum(dispersion, 1)[:, None] + excess)
        usual = weights.sum(axis=1) / count
        level = LevelSmoother(weights, (usual / ratio)[:, None].repeat(y.shape[1] - 1, axis=1), 1)
        stack[-1] = signal + y / rates - 1
        coefficients, variances, precisions, used = priors.update(level.products(stack))
        fixed = np.einsum("kst,sk->st", x, coefficients)
        moving = level.smooth((stack[-1] - fixed)[None])[0]
        signal += np.clip(fixed + moving - signal, -_LONGEST_STEP, _LONGEST_STEP)

        freedom = count * np.sqrt(ratio / (ratio + 4))  # that the level's steps take up
        moves = usual * (np.diff(moving) ** 2).sum(axis=1)
        ratio = np.minimum((moves + assumed) / (freedom + 1), 1)
        rates = seen * np.exp(signal)
        left = np.maximum(1 - (used + freedom + 1) / count, 0.2)
        dispersion = ((y - rates) ** 2).sum(axis=1) / (left * y.sum(axis=1))
        dispersion += (_ASSUMED_DISPERSION - dispersion) * doubt
        rate = (rates**2).sum(axis=1) / rates.sum(axis=1)
    waves = np.repeat([not c.names for c in columns], [c.values.shape[1] for c in columns])
    seasonal = (waves * coefficients**2 > 4 * variances).any(axis=1)
    return Regressed(coefficients, variances, precisions, dispersion, rate, seasonal, used)


def _changes(y: Array, seen: Array, lag: int) -> Array:
    """Return half the mean square change over a lag; infinity without a whole cycle of changes."""
    both = seen[:, lag:] & seen[:, :-lag]
    squares, pairs = (both * (y[:, lag:] - y[:, :-lag]) ** 2).sum(axis=1), both.sum(axis=1)
    return np.where(pairs >= lag, squares / np.maximum(2 * pairs, 1), np.inf)


class _Priors:
    """The variance of each kind of coefficient in each series, by MacKay's updates."""

    def __init__(self, columns: Sequence[Columns], events: Array, recur: Array) -> None:
        assumed = {each.kind: each.variance for each in columns}
        widths = [each.values.shape[1] for each in columns]
        sizes = [np.broadcast_to(each.size, width) for each, width in zip(columns, widths)]
        kinds = np.repeat([[*assumed].index(each.kind) for each in columns], widths)
        self.members = 1.0 * (kinds[:, None] == np.arange(len(assumed)))
        self.sizes, self.assumed = np.concatenate([[], *sizes]), np.array([*assumed.values()])
        self.variances = np.maximum(self.assumed, np.where(recur, 1, _FIRST_VARIANCE)[:, None])
        self.weight = np.where(recur, _RECURRING_WEIGHT, 1 + _FEW_EVENTS / events)[:, None]

    def update(self, products: Array) -> tuple[Array, Array, Array, Array]:
        """Return coefficients, their variances and precisions, and the freedom that they use."""
        gram, cross = products[:, :-1, :-1], products[:, :-1, -1:]
        for _ in range(_UPDATES):
            prior = 1 / (self.variances @ self.members.T * self.sizes)
            precision = gram + prior[:, None] * np.eye(len(self.sizes))
            cov = np.linalg.inv(precision)
            coefficients, variances = (cov @ cross)[..., 0], np.einsum("skk->sk", cov)
            determined = 1 - prior * variances
            squares = coefficients**2 / self.sizes @ self.members + self.weight * self.assumed
            self.variances = squares / (determined @ self.members + self.weight)
        return coefficients, variances, np.einsum("skk->sk", precision), determined.sum(axis=1)
