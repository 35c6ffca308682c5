"""Starting points that are well spread, and free of the data's units."""

from functools import lru_cache

import numpy as np

from .._types import Array
from ..components.space import Space
from .likelihood import Likelihood, Rows

_STARTS = 8  # fills the lanes of the widest instruction set
_MOST_STARTS = 32
_PEAKS = 7


def segment_means(values: Array, rows: Rows) -> Array:
    """Average each column over each problem's rows, leaving out NaN; 1 if that gives 0."""
    seen = ~np.isnan(values)
    edges = np.column_stack([rows.start, rows.start + rows.length]).ravel()
    both = np.zeros((len(values) + 1, 2, values.shape[1]))
    both[:-1, 0], both[:-1, 1] = np.where(seen, values, 0), seen
    total, count = np.add.reduceat(both, edges)[::2].swapaxes(0, 1)
    return np.where(total > 0, total / np.maximum(count, 1), 1)


def typical_variance(rows: Rows) -> Array:
    """Return the mean square change between successive observations, by problem and series."""
    changes = np.full(rows.y.shape, np.nan)
    for column, change in zip(rows.y.T, changes.T):
        seen = np.flatnonzero(~np.isnan(column))
        change[seen[1:]] = np.diff(column[seen]) ** 2
        first = np.searchsorted(seen, rows.start)
        change[seen[first[first < len(seen)]]] = np.nan
    return segment_means(changes, rows)


@lru_cache
def spread_points(count: int, size: int) -> Array:
    """Return points of the unit cube, evenly spread in every projection (Roberts' sequence)."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1


@lru_cache
def variance_patterns(count: int, size: int) -> Array:
    """Return ratios of variances: all alike, each one dominant, each one slight, and mixed."""
    single = np.eye(size)
    patterns = [np.ones((1, size)), 0.01 + single, 1.0 - 0.999 * single if size > 2 else single[:0]]
    if 2 * size > count:
        patterns = patterns[:1]
    mixed = 10 ** (-3 * spread_points(count + 1, size)[1:])
    return np.vstack([*patterns, mixed])[:count]


def _candidates(space: Space, count: int) -> Array:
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
    units = typical_variance(rows).mean(axis=1, keepdims=True) ** space.power
    if any(p.column is not None for p in space.free):
        regressors = segment_means(rows.x**2, rows)
        for j, p in enumerate(space.free):
            units[:, j] /= 1 if p.column is None else regressors[:, p.column]
    # Each period, damping or ARMA coefficient brings more local optima.
    shapes = sum(not p.power and p.starts[0] < p.starts[1] for p in space.free)
    count = min(_STARTS * (1 + shapes), _MOST_STARTS)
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
        for number, (at, line) in enumerate(likelihood.structure.scans(steps) if len(group) else ()):
            points = np.repeat(best[group, None], len(line), axis=1)
            total = best[group][:, variances].sum(axis=1)[:, None, None]
            points[..., at] = line * total ** space.power[at]
            values = likelihood.values(points.reshape(-1, len(space.free)), group.repeat(len(line)))
            values = np.pad(values.reshape(len(group), -1), ((0, 0), (1, 1)), constant_values=-np.inf)
            peak = (values[:, 1:-1] >= values[:, :-2]) & (values[:, 1:-1] >= values[:, 2:])
            order = np.argsort(np.where(peak, -values[:, 1:-1], np.inf), axis=1)[:, :_PEAKS, None]
            if starts.shape[1] == number * _PEAKS:
                starts = np.pad(starts, ((0, 0), (0, _PEAKS), (0, 0)), constant_values=np.nan)
            chosen = np.take_along_axis(points, order, axis=1)
            starts[group, number * _PEAKS : number * _PEAKS + chosen.shape[1]] = chosen
    return starts
