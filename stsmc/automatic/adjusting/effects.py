"""Estimates of the fixed effects, each shrunk as far as the data advise.

Each row of the table of a series follows ``z = X b + level + noise``. The level is a random walk
whose precision matrix is tridiagonal, so it is integrated out in O(n) for each column of X. The
coefficients of one kind share a normal prior, whose variance maximises the marginal likelihood
(MacKay's updates). Student weights on the noise and on the level's steps keep outliers and
level shifts from bending the estimates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from ..._types import Array
from ...storage.files import storable
from .features import Block, Prior
from .seasons import Grid

_RATIOS = np.array([0.002, 0.01, 0.05, 0.25, 1.0, 5.0, 50.0])  # of the level's variance to noise's
_FIRST_RATIO = 0.25
_UPDATES = 2  # of the priors, in each pass
_PRIOR_WEIGHT = 1.0  # how many coefficients the assumed variance of a prior counts for
# The waves are assumed to be this share of what the level's own wandering would make of them.
_SHARE = {Prior.SMOOTH_WAVE: 1.0, Prior.SHARP_WAVE: 0.35}
_WAVE_WEIGHT = 4.0  # for how many coefficients that counts
_LEAST_RATIO = 0.01
_TAIL = 4  # the degrees of freedom of the Student weights
_STEP_POWER = 0.4  # of those on the level's steps, as a sharp turn may be part of the year
_FLAT = 1e6
_FIXED = (Prior.PEAK, Prior.REGRESSOR)
_POOLED = (Prior.REGRESSOR, Prior.CATEGORY, Prior.BEND)
_ACROSS_THE_DAY = 0.05  # the assumed variance of a regressor's effect between times of day


@storable
@dataclass(frozen=True)
class Effects:
    """Coefficients with a row for each time of day.

    Attributes
    ----------
    coefficients : ndarray, shape (rows, columns)
    noise : ndarray, shape (rows,)
        The variance of the noise.
    cov : ndarray, shape (columns, columns)
        The coefficients' covariance over that variance, averaged over the rows.
    """

    coefficients: Array
    noise: Array
    cov: Array

    def of(self, values: Array, columns: slice, row: Array) -> Array:
        """Return the effect of some columns, at steps that lie in these rows."""
        if len(self.coefficients) == 1:
            return np.asarray(values @ self.coefficients[0, columns])
        return np.asarray(np.einsum("tk,tk->t", values, self.coefficients[row, columns]))


class LevelSmoother:
    """Smooths the level of every row at once, given the weights of the noise and of its steps."""

    def __init__(self, noise: Array, weights: Array, ratio: float) -> None:
        self.noise, self.weights, self.ratio = noise, weights, ratio
        links = np.hstack([weights / ratio, np.zeros((len(noise), 1))]).ravel()
        # A row with no data still needs a level.
        diagonal = (noise + ~noise.any(axis=1, keepdims=True)).ravel() + links + np.roll(links, 1)
        self.factor = dpttrf(diagonal, -links[:-1])[:2]

    def smooth(self, columns: Array) -> Array:
        """Return the level of each of some tables, stacked along a first axis."""
        weighted = (columns * self.noise).reshape(len(columns), -1)
        return np.asarray(dpttrs(*self.factor, weighted.T, overwrite_b=1)[0].T).reshape(
            columns.shape
        )

    def products(self, columns: Array) -> Array:
        """Return X' inv(Cov) X for each row."""
        whitened = columns - self.smooth(columns)
        whitened *= self.noise
        return np.asarray(columns.transpose(1, 0, 2) @ whitened.transpose(1, 2, 0))

    def deviance(self, table: Array) -> float:
        """Return -2 log-likelihood, with each row's scale concentrated out."""
        squares = np.maximum(self.products(table[None])[:, 0, 0], np.finfo(float).tiny)
        count = np.maximum((self.noise > 0).sum(axis=1) - 1, 0)
        determinant = np.log(self.factor[0]).sum() - np.log(self.weights / self.ratio).sum()
        return float(count @ np.log(squares) + determinant)


class Regression:
    """Some columns beside a drift and a fixed seasonal, on the steps where `z` is observed.

    It keeps its weights and priors from one estimate to the next.
    """

    def __init__(self, z: Array, blocks: Sequence[Block], grid: Grid, period: int) -> None:
        self.grid, observed = grid, ~np.isnan(z)
        rows, count = grid.table(z).shape
        x = np.hstack([block.values for block in blocks])[observed]
        # A column that never varies says nothing, and keeps a coefficient of zero.
        self.varies = x.min(axis=0) < x.max(axis=0)
        widths = [block.values.shape[1] for block in blocks]
        kinds = np.repeat(np.array([block.prior for block in blocks]), widths)[self.varies]
        sizes = np.concatenate([np.broadcast_to(b.size, n) for b, n in zip(blocks, widths)])
        day, used = np.arange(count), len(kinds)
        others = np.vstack([day / count, day % period == np.arange(1, period)[:, None]])
        self.columns = np.zeros((used + len(others) + 1, rows, count))
        cells = (grid.row * count + grid.column)[observed]
        self.columns.reshape(-1, rows * count)[:used, cells] = x.T[self.varies]
        self.columns[used:-1] = others[:, None]
        self.priors = _Priors(kinds, sizes[self.varies], len(others), rows)
        self.level = LevelSmoother(np.ones((rows, count)), np.ones((rows, count - 1)), _FIRST_RATIO)

    def estimate(self, z: Array, passes: int, robust: bool) -> Effects:
        """Return the effects on `z`, weighing the steps afresh between passes."""
        table, columns, level = self.grid.table(z), self.columns, self.level
        seen = ~np.isnan(table)
        columns[-1] = np.where(seen, table - np.nanmean(z), 0)
        level = LevelSmoother(level.noise * seen, level.weights, level.ratio)
        for remaining in reversed(range(passes)):
            products = level.products(columns)
            for _ in range(_UPDATES):
                coefficients, noise, cov = self.priors.update(
                    products, seen.sum(axis=1), level.ratio
                )
            if remaining:
                residual = columns[-1] - np.einsum("krc,rk->rc", columns[:-1], coefficients)
                self.level = level = _reweighted(level, residual, seen, robust)
        at, size = np.flatnonzero(self.varies), len(self.varies)
        found = Effects(np.zeros((len(table), size)), noise, np.zeros((size, size)))
        found.coefficients[:, at] = coefficients[:, : len(at)]
        found.cov[np.ix_(at, at)] = cov[seen.any(axis=1), : len(at), : len(at)].mean(axis=0)
        return found


def _reweighted(level: LevelSmoother, residual: Array, seen: Array, robust: bool) -> LevelSmoother:
    """Return the level with Student weights, and the ratio that suits the residuals best."""
    weights, steps = 1.0 * seen, np.ones_like(level.weights)
    if robust:
        smoothed = level.smooth(residual[None])[0]
        weights = _student(residual - smoothed, seen)
        steps = _student(np.diff(smoothed, axis=1), seen[:, 1:] | seen[:, :-1])
        steps = np.where(steps > 0, steps, 1) ** _STEP_POWER
    levels = [LevelSmoother(weights, steps, ratio) for ratio in _RATIOS]
    return min(levels, key=lambda level: level.deviance(residual))


def _student(errors: Array, seen: Array) -> Array:
    size = np.abs(errors) * seen
    scale = 1.25 * size.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    squares = np.divide(size, scale, out=np.zeros_like(size), where=scale > 0) ** 2
    return np.asarray(seen * np.clip((_TAIL + 1) / (_TAIL + squares), 1e-6, 1))


class _Priors:
    """The priors of the coefficients. A regressor's centres on its mean over the day."""

    def __init__(self, kinds: Array, sizes: Array, others: int, rows: int) -> None:
        self.sizes = np.append(sizes, np.ones(others))
        self.members = {kind: np.flatnonzero(kinds == kind) for kind in set(kinds)}
        self.assumed = {kind: kind.value for kind in self.members}
        self.pooled = np.flatnonzero([rows > 1 and kind in _POOLED for kind in kinds])
        self.fixed = _FIXED if rows == 1 else (Prior.PEAK,)
        self.variances = np.append([kind.value for kind in kinds], np.full(others, _FLAT))
        self.mean = np.zeros(len(self.sizes))
        if rows > 1 and Prior.REGRESSOR in self.members:
            self.assumed[Prior.REGRESSOR] = _ACROSS_THE_DAY

    def update(self, products: Array, counts: Array, ratio: float) -> tuple[Array, Array, Array]:
        """Return coefficients, noise variances and relative covariances; improve the priors."""
        gram, cross, squares = products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]
        waves = {kind: _SHARE[kind] * (ratio + _LEAST_RATIO) for kind in _SHARE}
        precision = 1 / (self.variances * self.sizes)
        cov = np.linalg.inv(gram + np.diag(precision))
        target = cross + precision * self.mean
        coefficients = (cov @ target[..., None])[..., 0]
        left = squares + precision @ self.mean**2 - (coefficients * target).sum(axis=1)
        noise = np.maximum(left, 1e-14 * squares) / np.maximum(counts - 1, 1)
        if not (live := noise > 0).any():
            return coefficients, noise, cov
        self.mean[self.pooled] = coefficients[live][:, self.pooled].mean(axis=0)
        determined = (1 - precision * np.einsum("rkk->rk", cov[live])).mean(axis=0)
        found = ((coefficients[live] - self.mean) ** 2 / noise[live, None]).mean(axis=0)
        for kind, at in self.members.items():
            if kind not in self.fixed:
                weight = _WAVE_WEIGHT if kind in waves else _PRIOR_WEIGHT
                total = (found[at] / self.sizes[at]).sum() + weight * waves.get(
                    kind, self.assumed[kind]
                )
                self.variances[at] = min(total / (determined[at].sum() + weight), _FLAT)
        return coefficients, noise, cov
