"""All that `auto` has decided for some series, and the forecasts that follow from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._types import Array
from ..batch.base import Request
from ..data.panel import Panel, ranges
from ..results.forecasting import Adjust, read_quantiles
from ..storage.checks import is_array, require
from ..storage.files import storable
from .adjusting.adjusted import Adjusted, series_of
from .adjusting.adjustment import Adjustment
from .groups import Group
from .monthly.choice import Choice
from .options import Options
from .predictive import Predictive

LEAST_OBSERVATIONS = 3


@storable
@dataclass(frozen=True)
class Selection:
    """The adjustments and the groups of candidates of series that are known by position.

    A series that has no fit is in no group.
    """

    options: Options
    adjustments: dict[int, Adjustment]
    groups: list[Group]

    @classmethod
    def joined(cls, options: Options, parts: Sequence[Self]) -> Self:
        """Join selections of different series."""
        adjustments = {i: found for part in parts for i, found in part.adjustments.items()}
        groups = [group for part in parts for group in part.groups if len(group.series)]
        return cls(options, adjustments, groups)

    @classmethod
    def of_format_1(cls, choices: Sequence[Choice]) -> Self:
        """Return the selection in a file from before series were adjusted."""
        family = choices[0].family if choices else None
        periods = {choice.family.period for choice in choices}
        options = Options(
            tuple(periods) if len(periods) == 1 else None,
            robust=False,
            average=family is None or family.average,
            floor=False,
        )
        return cls(options, {}, [choice.weighted() for choice in choices])

    @cached_property
    def _places(self) -> Array:
        """Each series' group and its row there; -1 for one that has none, as for the last."""
        size = max((group.series.max(initial=0) for group in self.groups), default=0) + 2
        places = np.full((2, size), -1)
        for number, group in enumerate(self.groups):
            places[0, group.series], places[1, group.series] = number, np.arange(len(group.series))
        return places

    def group_of(self, series: Array) -> Array:
        """Return the number of each series' group, or -1."""
        return np.asarray(self._places[0].take(series, mode="clip"))

    def take(self, series: Array) -> Self:
        """Return the series at some positions, which may repeat, numbered from 0."""
        numbers, rows = self._places.take(series, axis=1, mode="clip")
        groups = []
        for number in np.unique(numbers[numbers >= 0]).tolist():
            group, at = self.groups[number], np.flatnonzero(numbers == number)
            for own in at[:, None] if len(group.series) == 1 else [at]:  # it may hold no more
                groups.append(_renumbered(group.take(rows[own]), own))
        known = self.adjustments
        fitted = zip(np.flatnonzero(numbers >= 0).tolist(), series[numbers >= 0].tolist())
        return type(self)(self.options, {j: known[i] for j, i in fitted if i in known}, groups)

    def placed(self, series: Array) -> Self:
        """Undo `take`: give the series these positions."""
        adjustments = {int(series[j]): found for j, found in self.adjustments.items()}
        groups = [_renumbered(group, series[group.series]) for group in self.groups]
        return type(self)(self.options, adjustments, groups)

    def as_far_as(self, panel: Panel, h: int) -> Self:
        """Return the selection for the same series cut short, and then given `h` gaps.

        Shifts that had not yet happened are left out, and so are series with too little data.
        """
        ends, launches = panel.length - h, np.zeros(len(panel.keys), dtype=int)
        adjustments = {}
        for i, found in self.adjustments.items():
            shifts = tuple(shift for shift in found.shifts if shift.step < ends[i])
            closures = found.closures
            if closures.shutdown and closures.shutdown[0] >= ends[i]:
                closures = replace(closures, shutdown=None, stopped=False)
            adjustments[i] = replace(found, shifts=shifts, closures=closures)
            launches[i] = closures.launch
        enough = np.minimum(panel.count(~np.isnan(panel.y)), ends - launches) >= LEAST_OBSERVATIONS
        series = np.flatnonzero(enough)
        return replace(self, adjustments=adjustments).take(series).placed(series)

    def adjusted(self, panel: Panel, h: int = 0) -> Adjusted:
        """Return a panel of these series as their candidates see it."""
        return Adjusted.of(panel, self.options, self.adjustments, h)

    def predict(
        self, panel: Panel, h: int, adjust: Adjust = False, joint: bool = False
    ) -> Iterator[tuple[Array, Predictive]]:
        """Yield some series at a time, with the distribution of the `h` gaps that end each."""
        data = self.adjusted(panel, h)
        for i, adjustment in self.adjustments.items():
            if adjustment.features:
                y, exog, calendar = series_of(panel, i)
                adjustment.features.warn_of_unknowns(exog, calendar, len(y), h)
        for group in self.groups:
            yield group.series, group.predict(data.take(group.series), adjust, joint)

    def forecast(self, panel: Panel, request: Request) -> dict[str, Array]:
        """Return the columns of a forecast, each in shape (series, h); NaN for no fit."""
        names = "mean", "se", "lower", "upper", *read_quantiles(request.quantiles)
        columns = {name: np.full((len(panel.keys), request.h), np.nan) for name in names}
        for series, found in self.predict(panel, request.h, request.adjust, request.total):
            describe = found.total_columns if request.total else found.columns
            for name, values in describe(request.level, request.quantiles).items():
                columns[name][series] = values
        return columns

    def residuals(self, panel: Panel) -> tuple[Array, Array]:
        """Return each row's standardised error, and the parameters that each series estimated."""
        data, errors = self.adjusted(panel), np.full(len(panel.y), np.nan)
        parameters = np.zeros(len(panel.keys), dtype=int)
        for group in self.groups:
            rows = ranges(panel.start[group.series], panel.length[group.series])
            errors[rows], parameters[group.series] = group.residuals(data.take(group.series))
        return errors, parameters

    def verify(self, count: int) -> None:
        """Raise an error if this was read from a file, and does not suit `count` series."""
        require(isinstance(self.options, Options), "the options")
        for group in self.groups:
            require(is_array(group.series, int, len(group.notes)), "the series of a group")
            require(((group.series >= 0) & (group.series < count)).all(), "the series of a group")

    def fitted(self, panel: Panel) -> Array:
        """Return each row's prediction from the rows before it; NaN if it has none."""
        data, fitted = self.adjusted(panel), np.full(len(panel.y), np.nan)
        for group in self.groups:
            rows = ranges(panel.start[group.series], panel.length[group.series])
            fitted[rows] = group.fitted(data.take(group.series))
        within = np.clip(fitted, data.least.repeat(panel.length), self.options.upper)
        return np.where(data.closed, 0, within)


def _renumbered(group: Any, series: Array) -> Group:
    renumbered: Group = replace(group, series=series)
    return renumbered
