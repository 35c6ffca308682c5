"""The one model of counts that explains an automatic forecast, with its effects as offsets."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from ..._types import Array
from ...data.sample import Sample
from ...model import Sum, assembler_of
from ...nongaussian.inference import LaplaceInference
from ..adjusting.adjusted import Adjusted, series_of
from ..results.offsets import Offset, Pattern
from .candidates import CANDIDATES
from .columns import columns_of, periods_of
from .group import Counts

FADING = "fading"


class CountExplanation(LaplaceInference):
    """The top candidate. Values that were set aside are gaps, and residuals are the blend's."""

    def __init__(self, group: Counts, data: Adjusted, name: Hashable) -> None:
        *moving, density = group.describe(data).model.components
        offsets, calendar = offsets_of(group, data), data.panel.calendar(0)
        model, steps = Sum((*moving, *offsets, density)), np.arange(len(data.panel.y))
        columns: dict[Hashable, Array] = {each.column: part for each, part in offsets.items()}
        x = assembler_of(model).structure(calendar).design(columns, calendar, steps)
        sample = Sample(data.z[0][:, None], x, calendar, [name], False)
        super().__init__(model, sample, np.empty(0), "standard", True)
        self._group, self._data = group, data

    @property
    def n_estimated(self) -> int:
        """What the effects are worth, and one each for the dispersion and the level's variance."""
        return round(self._group.used[0]) + 2

    @cached_property
    def standardised(self) -> Array:
        """The quantile residuals."""
        return self._group.residuals(self._data)[0][:, None]


def offsets_of(group: Counts, data: Adjusted) -> dict[Offset, Array]:
    """Return each component's effect on the log rate of one series, at every step."""
    steps, periods = np.arange(len(data.panel.y)), periods_of(group.features)
    offsets, first = dict[Offset, Array](), 0
    for each in columns_of(group.features, series_of(data.panel, 0), steps):
        name, at = each.component, slice(first, first := first + each.values.shape[1])
        offset = Pattern(name, periods[name]) if name in periods else Offset(name)
        offsets[offset] = offsets.get(offset, 0) + each.values @ group.coefficients[0, at]
    if group.fading[0] and CANDIDATES[group.weights[0].argmax()].fades:
        offsets[Offset(FADING)] = group.fading[0] * (len(steps) - data.h - 1 - steps)
    return offsets


def coefficients_of(group: Counts, data: Adjusted) -> pd.DataFrame:
    """Return the effect on the log rate of each holiday and regressor that the data show."""
    table = np.column_stack([group.coefficients[0], np.sqrt(group.variances[0])])
    rows, first, seen = dict[Hashable, Array](), 0, ~np.isnan(data.z[0])
    for each in columns_of(group.features, series_of(data.panel, 0), np.arange(len(seen))):
        for j, name in enumerate(each.names):
            if np.ptp(each.values[seen, j]):
                rows[name] = table[first + j] / each.unit
        first += each.values.shape[1]
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se"], float)
