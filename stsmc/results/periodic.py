"""What periodic variances need before a fit, and how to read them after it."""

from math import lcm

import numpy as np
import pandas as pd

from .._types import Array
from ..components.structure import Placed, Structure
from ..components.variance import Periodic
from ..data.calendar import Calendar
from ..estimation.confounding import complete_sample, confounded
from .kalman import Run

LEAST_YEARS = 3


def _periodic(structure: Structure) -> list[tuple[Placed, Periodic]]:
    pairs = [(placed, v) for placed in structure.placed for v in placed.component.variances]
    return [(placed, variance) for placed, variance in pairs if isinstance(variance, Periodic)]


def refuse_unidentified(run: Run) -> None:
    """Refuse periodic variances that a run's observed steps cannot tell apart."""
    structure, periodic = run.structure, _periodic(run.structure)
    if not periodic:
        return
    seen = ~np.isnan(run.y)
    for placed, variance in periodic:
        if (count := seen[:, placed.series].sum()) < LEAST_YEARS * variance.period:
            raise ValueError(
                f"too few years: the periodic variance of {placed.name!r} needs "
                f"{LEAST_YEARS * variance.period} observations, and y has {count}"
            )
    steps = np.flatnonzero(seen.any(axis=1))[: 20 * (structure.cycle + structure.states)][-1] + 1
    _refuse_confounded(structure, seen[:steps], run.known_x[:steps])


def refuse_unidentified_model(structure: Structure) -> None:
    """Do the same for a long sample with no gaps."""
    if _periodic(structure):
        _refuse_confounded(structure, *complete_sample(structure))


def _refuse_confounded(structure: Structure, seen: Array, x: Array) -> None:
    ours = tuple(p.name for placed, _ in _periodic(structure) for p in placed.parameters if p.power)
    for group in confounded(structure, structure.some_values(), seen, x)[0]:
        if any(name.startswith(ours) for name in group):
            problem = "cannot be told apart" if len(group) > 1 else "has no effect on the data"
            raise ValueError(f"the model is not identified: {', '.join(group)} {problem}")


def difference_variance(run: Run, placed: Placed, calendar: Calendar) -> pd.Series:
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
