"""The candidates for daily and weekly series: small models whose variances have set ratios.

Maximum likelihood tunes a model for the next step, and on frequent data that favours a level
which follows every wiggle. So nothing is estimated here. The bank spans slow and fast levels,
slopes and seasonals, and `rolling` weighs them by their errors many steps ahead.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..components.arma import ARMA
from ..components.irregular import Irregular
from ..components.seasonal import Seasonal
from ..components.trend import Level, Slope
from ..model import Model, Sum, assembler_of
from ..results.decomposition import components
from ..results.kalman import FilterRun

_LEVEL, _DRIFT = Level(), Level() + Slope(0)
_DAMPED, _REVERTING = Level() + Slope(damping=None), Level() + ARMA(1)

# Each trend's components, and the values of their parameters and of the irregular's.
TRENDS: dict[str, tuple[Model, tuple[float, ...]]] = {
    "slow level": (_LEVEL, (0.01, 1)),
    "level": (_LEVEL, (0.2, 1)),
    "random walk": (_LEVEL, (1, 0.05)),
    "reverting": (_REVERTING, (0.02, 1, 0.6, 0.1)),
    "slowly reverting": (_REVERTING, (0.02, 1, 0.9, 0.5)),
    "drift": (_DRIFT, (1, 0.3)),
    "slow drift": (_DRIFT, (0.02, 1)),
    "damped": (_DAMPED, (1, 0.1, 0.9, 0.3)),
    "smooth": (_DAMPED, (0.3, 0.5, 0.95, 1)),
    "momentum": (_DAMPED, (0.1, 1, 0.5, 0.01)),
    "long slope": (_DAMPED, (1, 0.005, 0.98, 0.05)),
}
SEASONALS = {"none": 0.0, "fixed": 0.0, "slow": 0.005, "stochastic": 0.1}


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
_PLAIN = tuple(Entry(trend) for trend in TRENDS)
_SEASONAL = (
    *(Entry(t) for t in ("slow level", "random walk", "drift")),
    *(Entry(t, "slow") for t in TRENDS if t not in ("smooth", "momentum", "long slope")),
    Entry("reverting", "stochastic"),
    Entry("level", "stochastic"),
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


def _run(model: Model, table: Array, values: Array) -> FilterRun:
    centre = np.take_along_axis(table, (table == table).argmax(axis=1)[:, None], axis=1)
    data = table.reshape(-1, 1), np.empty((table.size, 0)), centre, values.astype(float)
    length = np.full(len(table), table.shape[1])
    return FilterRun(assembler_of(model).structure(), *data, "standard", length=length)


def smooth(table: Array, period: int) -> tuple[Array, Array]:
    """Return a slowly changing level and seasonal for each row of a table."""
    model, values = model_of(Entry("slow level", "slow" if period > 1 else "none"), period)
    (found,), _ = components(_run(model, table, np.tile(values, (len(table), 1))), "smoothed")
    level = found["level"].reshape(table.shape)
    return level, found["seasonal"].reshape(table.shape) if period > 1 else 0 * level


def predict(entries: Sequence[Entry], tables: Sequence[Array], period: int) -> Array:
    """Return the mean and the variance of each cell of a table for each entry, given the past.

    Entries with the same components share one call of the kernel. Every row needs a value.
    """
    rows, count = tables[0].shape
    found = np.empty((2, len(entries), rows, count))
    models = [model_of(entry, period) for entry in entries]
    for model in {id(model): model for model, _ in models}.values():
        at = [j for j, (own, _) in enumerate(models) if own is model]
        values = np.repeat([models[j][1] for j in at], rows, axis=0)
        run = _run(model, np.concatenate([tables[j] for j in at]), values)
        found[:, at] = np.reshape(run.predictions(), (2, len(at), rows, count))
    return found


@lru_cache(maxsize=64)
def responses(entries: tuple[Entry, ...], period: int, history: int, h: int) -> Array:
    """Return how a surprise of one, after `history` steps, moves each entry's next `h` steps."""
    impulse = np.r_[np.zeros(history), 1, np.full(h - 1, np.nan)][None]
    response = predict(entries, [impulse] * len(entries), period)[0, :, 0, history:]
    response[:, 0] = 1
    return np.nan_to_num(response)
