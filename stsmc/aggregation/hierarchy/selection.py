"""Weighing the methods by their errors from rolling origins in the training data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...storage.files import storable
from .base import BaseFits, Forecasts
from .errors import usable_residuals
from .reconciliation import METHODS, Reconciler

_ORIGINS, _FURTHEST = 4, 3.5  # the earliest origin is this many horizons before the end
_TOLERANCE, _LEAST_WEIGHT = 0.01, 0.05

# A trend that the leaves share is lost in their noise, but shows in the total. That does harm only
# now and then, which a few origins easily miss. So the methods that stay near the total's own
# forecast start ahead, and another must err about 3% less to weigh as much.
_PRIOR = np.where(np.isin(METHODS, ["top-down", "identity", "per-leaf"]), 20.0, 1.0)
_WITHOUT_EVIDENCE = np.equal(METHODS, "per-leaf").astype(float)


def usual_horizon(period: int, steps: int) -> int:
    """Return the steps ahead that matter by default: a period, or two that are short."""
    return max(min(period if period > 7 else max(2 * period, 6), steps // 5), 1)


def origins_of(steps: int, period: int, horizon: int) -> list[int]:
    """Return how far before the end each origin is, earliest first. Half the data precedes all."""
    furthest = min(steps - max(steps // 2, 2 * period + 1, 8), int(_FURTHEST * horizon))
    if furthest < horizon:
        return []
    return np.unique(np.linspace(horizon, furthest, _ORIGINS).round().astype(int))[::-1].tolist()


def reconciler_for(fits: BaseFits, base: Forecasts, back: int = 0) -> Reconciler:
    """Return the methods, as they are estimated `back` steps before the end."""
    variance = np.mean(base.se[:, : fits.horizon] ** 2, axis=1)
    known = fits.residuals[:, : max(fits.residuals.shape[1] - back, 0)]
    residuals = usable_residuals(known)
    return Reconciler(fits.nodes, base.usable, variance, residuals, fits.never_negative)


class RollingErrors:
    """For each node, the mean products of the methods' scaled errors, and the base's last."""

    def __init__(self, fits: BaseFits, past: Mapping[int, Forecasts]) -> None:
        self.nodes, size = fits.nodes, len(METHODS) + 1
        self.products, count = np.zeros((len(self.nodes), size, size)), np.zeros(len(self.nodes))
        for back, base in past.items():
            count += self._add(fits, base, back)
        scale = np.where(count > 0, count, np.nan) * fits.naive_error(min(past))
        self.products /= scale[:, None, None]

    def _add(self, fits: BaseFits, base: Forecasts, back: int) -> Array:
        """Add the errors from one origin, and return how many each node has."""
        reconciler = reconciler_for(fits, base, back)
        errors = np.empty((len(self.nodes), len(METHODS) + 1, fits.horizon))
        for j, method in enumerate(METHODS):
            errors[:, j] = self.nodes.summed(reconciler.means(method, base.mean))
        errors[:, -1] = base.mean
        errors -= fits.actual(fits.horizon, back)[:, None]
        errors[: len(base.usable)][~base.usable] = np.nan
        unknown = np.isnan(errors[:, :1])
        np.copyto(errors, 0, where=unknown)
        self.products += errors @ errors.swapaxes(1, 2)
        return np.asarray(np.count_nonzero(~unknown, axis=(1, 2)))

    def rmsse(self, weights: Array) -> Array:
        """Return, by level, the root mean squared scaled error of a blend of methods."""
        each = np.sqrt(
            np.maximum(self.products.reshape(len(self.nodes), -1) @ np.kron(weights, weights), 0)
        )
        known = ~np.isnan(each)
        starts = [rows.start for rows in self.nodes.rows]
        total, count = np.add.reduceat([np.where(known, each, 0), known], starts, axis=1)
        return total / np.where(count > 0, count, np.nan)

    def scores(self, blend: Array) -> Array:
        """Return those of the base forecasts, of each method and of a blend, as columns."""
        each = np.roll(np.eye(len(METHODS) + 1), 1, axis=0)
        return np.column_stack([self.rmsse(weights) for weights in [*each, np.append(blend, 0)]])

    def blend(self) -> Array:
        """Return a weight for each method, which falls steeply with its error."""
        by_level = self.scores(np.zeros(len(METHODS)))[:, 1:-1]
        if not len(by_level := by_level[~np.isnan(by_level[:, 0])]):
            return _WITHOUT_EVIDENCE
        error = by_level.mean(axis=0)
        loss = error / error.min() - 1 if error.min() > 0 else np.sign(error)
        weights = _PRIOR * np.exp(-loss / _TOLERANCE)
        weights *= weights > _LEAST_WEIGHT * weights.sum()
        return weights / weights.sum()


@storable
@dataclass(frozen=True)
class MethodShares:
    """The weight of each method, and the `RollingErrors.scores` behind them."""

    weights: Array
    scores: Array

    @classmethod
    def of(cls, fits: BaseFits, past: Mapping[int, Forecasts]) -> "MethodShares":
        """Compare the methods on forecasts by origin. With none, the scores are NaN."""
        if not past:
            return cls(
                _WITHOUT_EVIDENCE, np.full((len(fits.nodes.levels), len(METHODS) + 2), np.nan)
            )
        errors = RollingErrors(fits, past)
        weights = errors.blend()
        return cls(weights, errors.scores(weights))
