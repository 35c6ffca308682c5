"""The candidates for daily and weekly series: small models whose variances have set ratios.

Maximum likelihood tunes a model for the next step, and on frequent data that favours a level
which follows every wiggle. So nothing is estimated here. The bank spans slow and fast levels,
slopes and seasonals, and `rolling` weighs them by their errors many steps ahead.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ... import kernels
from ..._types import Array
from ...components.arma import ARMA
from ...components.irregular import Irregular
from ...components.seasonal import Seasonal
from ...components.structure import Structure
from ...components.trend import Level, Slope
from ...estimation.likelihood import Rows
from ...model import Model, Sum, assembler_of
from ...results.decomposition import components
from ...results.kalman import FilterRun

_LEVEL, _DRIFT = Level(), Level() + Slope(0)
_DAMPED, _REVERTING = Level() + Slope(damping=None), Level() + ARMA(1)

# Each trend's components, and the values of their parameters and of the irregular's.
TRENDS: dict[str, tuple[Model, tuple[float, ...]]] = {
    "slow level": (_LEVEL, (0.01, 1)),
    "level": (_LEVEL, (0.2, 1)),
    "random walk": (_LEVEL, (1, 0.05)),
    "reverting": (_REVERTING, (0.02, 1, 0.6, 0.1)),
    "slowly reverting": (_REVERTING, (0.02, 1, 0.9, 0.5)),
    "fast reverting": (_REVERTING, (0.1, 1, 0.5, 0.3)),
    "steady": (_REVERTING, (0.003, 1, 0.7, 0.3)),
    "drift": (_DRIFT, (1, 0.3)),
    "slow drift": (_DRIFT, (0.02, 1)),
    "damped": (_DAMPED, (1, 0.1, 0.9, 0.3)),
    "smooth": (_DAMPED, (0.3, 0.5, 0.95, 1)),
    "momentum": (_DAMPED, (0.1, 1, 0.5, 0.01)),
    "long slope": (_DAMPED, (1, 0.005, 0.98, 0.05)),
}
SEASONALS = {
    "none": 0.0,
    "fixed": 0.0,
    "very slow": 0.0007,
    "slow": 0.005,
    "fast": 0.025,
    "stochastic": 0.1,
}


class Entry(NamedTuple):
    """One model of the bank."""

    trend: str
    seasonal: str = "none"


_BY_DAY = (
    *(Entry(t) for t in ("slow level", "random walk", "reverting", "drift", "damped", "smooth")),
    Entry("slow level", "fixed"),
    Entry("reverting", "stochastic"),
    Entry("random walk", "fixed"),
    Entry("damped", "fixed"),
)
_PLAIN = tuple(Entry(trend) for trend in TRENDS if trend not in ("fast reverting", "steady"))
_SEASONAL = (
    *(Entry(t) for t in ("slow level", "random walk", "drift")),
    *(Entry(t, "very slow") for t in ("level", "reverting", "steady", "slow drift")),
    *(Entry(t, "slow") for t in ("level", "random walk", "fast reverting", "drift", "damped")),
    *(Entry(t, "fast") for t in ("level", "reverting")),
)


def entries_for(rows: int, period: int) -> tuple[Entry, ...]:
    """Return the bank for a table of so many rows, whose columns have this period."""
    if rows > 1:
        return tuple(entry for entry in _BY_DAY if period > 1 or entry.seasonal == "none")
    return _SEASONAL if period > 1 else _PLAIN


@lru_cache
def _model(trend: Model, period: int) -> Model:
    seasonal = [Seasonal(period, "harrison-stevens")] if period > 1 else []
    return Sum((*trend.components, *seasonal, Irregular()))


def model_of(entry: Entry, period: int) -> tuple[Model, tuple[float, ...]]:
    """Return an entry's model, and the values of its parameters."""
    trend, (*values, noise) = TRENDS[entry.trend]
    if entry.seasonal == "none":
        return _model(trend, 1), (*values, noise)
    return _model(trend, period), (*values, SEASONALS[entry.seasonal], noise)


@lru_cache(maxsize=512)
def _compiled(entry: Entry, period: int) -> tuple[kernels.System, Array]:
    """Return an entry as the kernel takes it: a system, and the weights of its terms."""
    model, values = model_of(entry, period)
    structure = _structure(model)
    return structure.system, structure.space.weights(np.array([values], dtype=float))[0]


@lru_cache
def _structure(model: Model) -> Structure:
    return assembler_of(model).structure()


def _firsts(table: Array) -> Array:
    """Return a column of each row's first value."""
    return table[np.arange(len(table)), (table == table).argmax(axis=1), None]


def smooth(table: Array, period: int) -> tuple[Array, Array]:
    """Return a slowly changing level and seasonal for each row of a table."""
    model, values = model_of(Entry("slow level", "slow" if period > 1 else "none"), period)
    data = table.reshape(-1, 1), np.empty((table.size, 0)), _firsts(table)
    rows, length = np.tile(values, (len(table), 1)), np.full(len(table), table.shape[1])
    run = FilterRun(_structure(model), *data, rows.astype(float), "standard", length=length)
    (found,), _ = components(run, "smoothed")
    level = found["level"].reshape(table.shape)
    return level, found["seasonal"].reshape(table.shape) if period > 1 else 0 * level


def predict(entries: Sequence[Entry], tables: Sequence[Array], period: int) -> Array:
    """Return the mean and the variance of each cell of a table for each entry, given the past.

    Entries with the same components share one call of the kernel. Every row needs a value.
    """
    rows, count = tables[0].shape
    found = np.empty((2, len(entries), rows, count))
    shared = defaultdict(list)
    for j, entry in enumerate(entries):
        shared[_compiled(entry, period)[0]].append(j)
    for system, at in shared.items():
        table = np.concatenate([tables[j] for j in at])
        weights = np.repeat([_compiled(entries[j], period)[1] for j in at], rows, axis=0)
        centre, start = _firsts(table), np.arange(len(table)) * count
        data = Rows(
            table.reshape(-1, 1), np.empty((table.size, 0)), start, 0 * start + count, centre
        )
        out = data.run("filter", system, weights, outputs=["prediction"])
        found[0, at] = (out["prediction"].reshape(table.shape) + centre).reshape(-1, rows, count)
        found[1, at] = out["variance"].reshape(-1, rows, count)
    return found


@lru_cache(maxsize=64)
def responses(entries: tuple[Entry, ...], period: int, history: int, h: int) -> Array:
    """Return how a surprise of one, after `history` steps, moves each entry's next `h` steps."""
    impulse = np.r_[np.zeros(history), 1, np.full(h - 1, np.nan)][None]
    response = predict(entries, [impulse] * len(entries), period)[0, :, 0, history:]
    response[:, 0] = 1
    return np.nan_to_num(response)
