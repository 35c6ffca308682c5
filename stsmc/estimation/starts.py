"""Starting points that are well spread, and free of the data's units."""

from functools import lru_cache

import numpy as np

from .._types import Array
from ..components.parameter_space import ParameterSpace
from ..components.structure import Structure
from .likelihood import Likelihood

_LANES = 8  # of the widest instruction set, which evaluates so many starts as fast as one
_MOST_STARTS = 32
_PEAKS = 7
_LONG = 80  # observations, from which a likelihood seldom has more than two peaks
_TYPICAL = 0.3  # a dominant variance, as a share of the variance of the data's changes
_MINOR = 0.03  # of a variance beside a dominant one


@lru_cache
def spread_points(count: int, size: int) -> Array:
    """Return points of the unit cube, evenly spread in every projection (Roberts' sequence)."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1


def _has_role(structure: Structure, role: str) -> Array:
    """Return which coordinates of the search belong to a component with a role."""
    names = {p.name for placed in structure.find(role) for p in placed.parameters}
    return np.array([p.name in names for p in structure.search.free])


def _variance_patterns(structure: Structure, count: int) -> Array:
    """Return sets of variances: smooth trends, each one dominant, all alike, and then mixed."""
    variances = structure.search.power > 0
    usual = np.array([p.size for p in structure.search.free])[variances]
    level, slope = (_has_role(structure, role)[variances] for role in ("level", "slope"))
    # On a short series, a random walk with drift and a trend with no shocks to its level are often
    # two separate optima, and nearly every start inside the bounds leads to the first.
    smooth = [usual * ~level, np.where(slope, 1, 0.1 * usual * ~level)] if slope.any() else []
    dominant = usual * (0.01 + np.eye(len(usual))) if len(usual) < _LANES else []
    mixed = usual * 10 ** (-3 * spread_points(count + 1, len(usual))[1:])
    return np.array([*smooth, *dominant, usual, *mixed][:count])


@lru_cache
def _fewer_starts(structure: Structure) -> Array | None:
    """Return what replaces `_unit_starts` on a long series, for a model of a slope and variances.

    They are a smooth and nearly straight trend, a trend that takes all the shocks, and each other
    variance dominant in turn. Only the irregular leaves the slope any variance then.
    """
    level, slope, noise = (_has_role(structure, role) for role in ("level", "slope", "irregular"))
    trend, space = level | slope, structure.search
    if not (slope.any() and space.power.all() and 3 < len(trend) < _LANES and trend.sum() == 2):
        return None
    dominant = np.maximum(np.eye(len(trend)), _MINOR) * (noise[:, None] | ~slope)
    patterns = [np.where(slope, 1e-3, ~level), np.where(trend, 1, _MINOR), *dominant[~trend]]
    starts = np.full_like(_unit_starts(structure), np.nan)
    sizes = np.where(trend, _TYPICAL, np.minimum([p.size for p in space.free], _TYPICAL))
    starts[: len(patterns)] = sizes * patterns
    return starts


@lru_cache
def _unit_starts(structure: Structure) -> Array:
    """Return the starts for data whose changes have unit variance."""
    space = structure.search
    size, shapes = len(space.free), space.power == 0
    low, high = np.array([p.starts for p in space.free])[shapes].T
    # Each period, damping or ARMA coefficient brings more local optima.
    if varied := int((low < high).sum()):
        count = min(_LANES * (1 + varied), _MOST_STARTS)
    elif size == 1 and structure.scalable:
        count = 1
    else:
        count = size + 2 if size < _LANES else _LANES
    points = np.empty((count, size))
    points[:, shapes] = low + spread_points(count, len(low)) * (high - low)
    patterns = _variance_patterns(structure, _LANES if varied else count)
    points[:, ~shapes] = _TYPICAL * np.resize(patterns, (count, size - len(low)))
    slope = _has_role(structure, "slope")
    if (slope & shapes).any() and (slope & ~shapes).any() and varied:
        _add_extreme_slopes(points, space, slope)
    return points


def _add_extreme_slopes(points: Array, space: ParameterSpace, slope: Array) -> None:
    """Put in the last rows a damped slope that stands in for a drift, or for the level's shocks.

    No step leads to these once the slope's variance is zero, as its damping then has no effect.
    """
    variance, damping = slope & (space.power > 0), slope & (space.power == 0)
    points[-3:] = points[[0, 2, 1]]
    points[-3:-1, variance] = 0.01 * points[0, variance]
    points[-3:-1, damping] = space.upper[damping]
    points[-1, damping] = 0.1


def default_starts(likelihood: Likelihood) -> Array:
    """Return starts in shape (problems, starts, coordinates). A row of NaN is no start."""
    space, rows = likelihood.space, likelihood.rows
    units = (rows.typical_variance.sum(axis=1, keepdims=True) / rows.y.shape[1]) ** space.power
    if rows.x.shape[1] and any(p.column is not None for p in space.free):
        regressors = rows.means(rows.x**2)
        for j, p in enumerate(space.free):
            units[:, j] /= 1 if p.column is None else regressors[:, p.column]
    unit = _unit_starts(likelihood.structure)
    if (fewer := _fewer_starts(likelihood.structure)) is not None:
        unit = np.where(rows.observed[:, None, None] < _LONG, unit, fewer)
    starts = units[:, None] * unit
    return np.minimum(np.maximum(starts, space.lower, out=starts), space.upper, out=starts)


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
