"""The one structural model that explains an automatic forecast.

It is the top candidate, with an offset for each thing that was taken out of the series. So its
components add up to the data.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...components.seasonal import Seasonal
from ...data.sample import Sample
from ...estimation.estimate import estimate
from ...model import Model, Sum, assembler_of
from ...results import decomposition
from ...results.inference import Inference
from ...results.kalman import FilterRun
from ..adjusting.adjusted import Adjusted, series_of
from ..groups import Description, Group
from ..monthly.choice import sample_of
from .offsets import Offset, Pattern

OUTLIERS, CLOSED, SHIFTS = "outliers", "closed", "shifts"


class Explanation(Inference):
    """The model with its offsets. Values that were set aside have no residuals."""

    def __init__(self, model: Model, sample: Sample, plain: Inference) -> None:
        super().__init__(model, sample, plain.values, plain.method, plain.converged)
        self._plain = plain

    @property
    def standardised(self) -> Array:
        """The errors of the model without offsets, on the adjusted series."""
        return self._plain.standardised


def explain(group: Group, data: Adjusted, name: Hashable) -> Inference:
    """Return the model of the one series in `data`, on that series as it is."""
    found = group.describe(data)
    y, calendar = data.panel.y, data.panel.calendar(0)
    y = np.log(y) if found.log else y
    offsets = offsets_of(found, data)
    sample = _adjusted_sample(found, data)
    values, converged = found.values, True
    if values is None:
        run = FilterRun.of(found.model, sample, np.empty(0), "standard")
        estimates = estimate(run.structure, run.rows())
        values, converged = estimates.values[0], bool(estimates.converged[0])
        values = run.structure.some_values() if np.isnan(values).any() else values
    plain = Inference(found.model, sample, values, "standard", converged)
    if (aside := np.isnan(data.z[0]) & ~np.isnan(y)).any():
        # What was set aside is the data less what the model would have put there.
        usual = sum(offsets.values(), decomposition.observations(plain.whole, "smoothed")[0][:, 0])
        shut = data.closed | (data.panel.y == 0)
        for label, where in ((OUTLIERS, aside & ~shut), (CLOSED, aside & shut)):
            if where.any():
                offsets[Offset(label)] = np.where(where, np.nan_to_num(y - usual), 0)
    several = any(isinstance(offset, Pattern) for offset in offsets)
    own = [
        replace(part, name=f"seasonal{part.period}")
        if several and isinstance(part, Seasonal)
        else part
        for part in found.model.components
    ]
    model = Sum((*own[:-1], *offsets, own[-1])) if offsets else found.model
    columns: dict[Hashable, Array] = {offset.column: part for offset, part in offsets.items()}
    x = assembler_of(model).structure(calendar).design(columns, calendar, np.arange(len(y)))
    return Explanation(model, Sample(y[:, None], x, calendar, [name], found.log), plain)


def offsets_of(found: Description, data: Adjusted) -> dict[Offset, Array]:
    """Return the seasonal patterns, the fixed effects and the level shifts at every step."""
    if (adjustment := data.adjustments.get(0)) is None:
        return {}
    series, features = series_of(data.panel, 0), adjustment.features
    grid, offsets = adjustment.grid(series), dict[Offset, Array]()
    for period, pattern in found.patterns.items():
        offsets[Pattern(features.seasons.name_of(period), period)] = pattern
    for name, part in adjustment.parts(series, grid).items():
        long = features.periods.get(name)
        offsets[Pattern(name, long) if long else Offset(name)] = part[int(found.log)]
    if adjustment.shifts:
        offsets[Offset(SHIFTS)] = adjustment.shifted(grid)[int(found.log)]
    return offsets


def _adjusted_sample(found: Description, data: Adjusted) -> Sample:
    """Return what the model itself has to explain, with one value in each closed season."""
    sample = sample_of(found.model, data, 0, found.log)
    z = sample.y[:, 0] - sum(found.patterns.values())
    period = assembler_of(found.model).seasonal_period
    if period and data.closed.any():
        seen, closed = np.flatnonzero(~np.isnan(z)), np.flatnonzero(data.closed)
        closed = closed[~np.isin(closed % period, seen % period)]
        first = closed[np.unique(closed % period, return_index=True)[1]]
        z[first] = np.interp(first, seen, z[seen])
    return Sample(z[:, None], sample.x, sample.calendar, sample.names, sample.log)
