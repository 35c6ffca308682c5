"""Starting points that are well spread, and free of the data's units."""

from functools import lru_cache

import numpy as np

from .._types import Array
from ..components.parameter_space import ParameterSpace
from .likelihood import Likelihood

_STARTS = 8  # fills the lanes of the widest instruction set
_MOST_STARTS = 32
_PEAKS = 7


@lru_cache
def spread_points(count: int, size: int) -> Array:
    """Return points of the unit cube, evenly spread in every projection (Roberts' sequence)."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1


@lru_cache
def variance_patterns(count: int, size: int) -> Array:
    """Return ratios of variances: all alike, each one dominant if there is room, and mixed."""
    dominant = 0.01 + np.eye(size)[: size * (size < count)]
    mixed = 10 ** (-3 * spread_points(count + 1, size)[1:])
    return np.vstack([np.ones(size), dominant, mixed])[:count]


@lru_cache
def _candidates(space: ParameterSpace, count: int) -> Array:
    """Return points for data with unit variance."""
    shapes = space.power == 0
    shares = spread_points(count, int(shapes.sum()))
    low, high = np.array([p.starts for p in space.free])[shapes].T
    sizes = np.array([p.size for p in space.free])[~shapes]
    points = np.empty((count, len(space.free)))
    points[:, shapes] = low + shares * (high - low)
    patterns = variance_patterns(_STARTS, len(sizes))
    points[:, ~shapes] = 0.3 * sizes * np.resize(patterns, (count, len(sizes)))
    return points


def default_starts(likelihood: Likelihood) -> Array:
    """Return starts in shape (problems, starts, coordinates)."""
    space, rows = likelihood.space, likelihood.rows
    units = rows.typical_variance.mean(axis=1, keepdims=True) ** space.power
    if any(p.column is not None for p in space.free):
        regressors = rows.means(rows.x**2)
        for j, p in enumerate(space.free):
            units[:, j] /= 1 if p.column is None else regressors[:, p.column]
    # Each period, damping or ARMA coefficient brings more local optima.
    shapes = sum(not p.power and p.starts[0] < p.starts[1] for p in space.free)
    count = min(_STARTS * (1 + shapes), _MOST_STARTS if shapes else len(space.free) + 2)
    if len(space.free) == 1 and likelihood.structure.scalable:
        count = 1
    return np.clip(units[:, None] * _candidates(space, count), space.lower, space.upper)


def scanned_starts(likelihood: Likelihood, best: Array) -> Array:
    """Return starts at the highest peaks of each line that a component asks to have scanned."""
    space, rows = likelihood.space, likelihood.rows
    variances = np.array([p.power == 1 and p.column is None for p in space.free])
    starts = np.full((len(best), 0, len(space.free)), np.nan)
    for steps in np.unique(rows.length):
        group = np.flatnonzero((rows.length == steps) & ~np.isnan(best[:, 0]))
        for number, (at, line) in enumerate(
            likelihood.structure.scans(steps) if len(group) else ()
        ):
            points = np.repeat(best[group, None], len(line), axis=1)
            total = best[group][:, variances].sum(axis=1)[:, None, None]
            points[..., at] = line * total ** space.power[at]
            values = likelihood.values(points.reshape(-1, len(space.free)), group.repeat(len(line)))
            values = np.pad(
                values.reshape(len(group), -1), ((0, 0), (1, 1)), constant_values=-np.inf
            )
            peak = (values[:, 1:-1] >= values[:, :-2]) & (values[:, 1:-1] >= values[:, 2:])
            order = np.argsort(np.where(peak, -values[:, 1:-1], np.inf), axis=1)[:, :_PEAKS, None]
            if starts.shape[1] == number * _PEAKS:
                starts = np.pad(starts, ((0, 0), (0, _PEAKS), (0, 0)), constant_values=np.nan)
            chosen = np.take_along_axis(points, order, axis=1)
            starts[group, number * _PEAKS : number * _PEAKS + chosen.shape[1]] = chosen
    return starts
