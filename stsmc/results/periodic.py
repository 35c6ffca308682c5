"""How to read a periodic seasonal's variances."""

from math import lcm

import numpy as np
import pandas as pd

from ..components.structure import Placed
from ..components.variance import Periodic
from ..data.calendar import Calendar
from .kalman import FilterRun


def difference_variance(run: FilterRun, placed: Placed, calendar: Calendar) -> pd.Series:
    """Return the variance of a seasonal less itself a period before, by season."""
    period, variance = placed.component.period, placed.component.variances[0]  # type: ignore[attr-defined]
    if period % 1:
        raise ValueError(f"a seasonal difference needs a whole period, not {period}")
    periodic = isinstance(variance, Periodic)
    steps = np.arange(lcm(period, variance.period) if periodic else period)
    states = slice(placed.state, placed.state + placed.block.states)
    Z = run.structure.matrix("Z", run.weights, steps)[:, placed.series, states]
    # The states are random walks, so the change is the sum of a period's shocks.
    total = np.zeros(len(steps))
    for step in steps:
        Q = run.structure.matrix("Q", run.weights, step[None])[0, states, states]
        later = (step + 1 + np.arange(period)) % len(steps)
        total[later] += ((Z[later] @ Q) * Z[later]).sum(axis=1)
    count = variance.period if periodic else period
    by_season = np.roll(total.reshape(-1, count).mean(axis=0), periodic and calendar.season(count))
    index = pd.RangeIndex(1, count + 1, name="season")
    return pd.Series(by_season, index, name=f"variance of the change in {placed.name}")
