"""What a leaf adds to its parents where it has no value.

A zero would give them a dip or a break that never happened. So they are fitted to the history of
the leaves that still run, each with its gaps, and the time before its start, filled in.
"""

import numpy as np

from ..._types import Array
from ...batch.panel_fit import PanelFit
from ...batch.threads import split
from ...components.irregular import Irregular
from ...components.seasonal import Seasonal
from ...components.trend import Level
from ...data.sources import WideTable
from ...model import Model
from ...results.decomposition import observations

_LEAST_SILENCE = 4
_MOST_HARMONICS = 12


def has_stopped(seen: Array, period: int) -> Array:
    """Return which leaves have had no value for a whole period, and for longer than before."""
    steps = np.arange(seen.shape[1], dtype=np.int32)
    last = np.maximum.accumulate(np.where(seen, steps, -1), axis=1)
    silence = np.where(last < 0, 0, steps - last)
    earlier = (silence[:, :-1] * seen[:, 1:]).max(axis=1, initial=0)
    return (silence[:, -1] >= max(period, _LEAST_SILENCE)) & (silence[:, -1] > earlier)


def filled(y: Array, period: int) -> Array:
    """Return series with their gaps filled by a smoothed level and, if known, a seasonal."""
    result, count = y.copy(), np.count_nonzero(~np.isnan(y), axis=1)
    level = Level(0.1) + Irregular(1.0)
    if period > 1:
        seasonal = Seasonal(period, "trigonometric", min(period // 2, _MOST_HARMONICS), 0.0)
        _fill(result, y, count >= 2 * period, level + seasonal)
    _fill(result, y, count > 0, level)
    return np.nan_to_num(result, copy=False)


def _fill(result: Array, y: Array, wanted: Array, model: Model) -> None:
    series = np.flatnonzero(wanted & np.isnan(result).any(axis=1))
    for piece in split(np.full(len(series), y.shape[1]), 0, 1) if len(series) else ():
        rows = series[piece]
        prepared = PanelFit(
            model, WideTable(y[rows].T, None, ()).take(slice(None)), False, "standard"
        )
        no_values, every = np.empty((len(rows), 0)), np.ones(len(rows), dtype=bool)
        smoothed = prepared.by_row(
            no_values, every, 1, lambda run: observations(run, "smoothed")[0].T, trim=False
        )
        result[rows] = np.where(
            np.isnan(result[rows]), smoothed.reshape(len(rows), -1), result[rows]
        )
