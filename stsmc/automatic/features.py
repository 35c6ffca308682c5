"""The columns of a series' fixed effects: long seasons, holidays and regressors."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array, warn
from ..data.calendar import Calendar
from ..data.days import days_of, months_in_step
from ..data.holiday_calendar import HolidayCalendar
from ..data.holiday_features import (
    COMMON,
    common_names,
    holiday_features,
    trading_features,
    warn_if_unknown,
)
from ..storage.files import storable
from .peaks import Peak, dates_of
from .regressors import Regressor, code_of
from .seasons import YEAR, Seasons

_MOST_HARMONICS = 26
_SMOOTH_HARMONICS = 4
_BENDS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantiles at which a regressor's effect may bend
_LEAST_TO_BEND = 200  # observations
_MOST_KEPT = 10_000  # steps whose columns are kept for the next call
_AROUND = 1  # days before and after a holiday

HOLIDAYS, REGRESSION = "holidays", "regression"


class Prior(Enum):
    """A kind of coefficient. Those of a kind share a variance, in units of the noise's.

    The value is the variance that is assumed until the data show another.
    """

    SMOOTH_WAVE = 1.0
    SHARP_WAVE = 0.25
    PEAK = 100.0
    COMMON_HOLIDAY = 10.0
    OWN_HOLIDAY = 2.0
    BESIDE_HOLIDAY = 0.5
    REGRESSOR = 1e6
    CATEGORY = 4.0
    BEND = 0.2


class Block(NamedTuple):
    """Columns that belong to one component and have one prior, up to the factors `size`.

    The values are in multiples of `unit`. Only columns with names are shown as coefficients.
    """

    component: str
    prior: Prior
    names: list[Hashable]
    values: Array
    size: Array | float = 1.0
    unit: float = 1.0


@storable
@dataclass(frozen=True)
class Term:
    """A regressor as one series shows it.

    Attributes
    ----------
    regressor : Regressor
    centre, scale : float
        A numeric one is standardised by these; 0 and 1 if it is a switch between those two.
    bends : tuple of float
        Where its effect may change slope.
    """

    regressor: Regressor
    centre: float = 0.0
    scale: float = 1.0
    bends: tuple[float, ...] = ()

    @classmethod
    def of(cls, regressor: Regressor, values: Array) -> "Term":
        """Return the term, given the regressor's values where the series is observed."""
        if regressor.levels is not None:
            shown = set(np.unique(values).tolist())
            levels = tuple(level for level in regressor.levels if code_of(level) in shown)
            return cls(Regressor(regressor.name, levels))
        if np.isin(values, (0, 1)).all():
            return cls(regressor)
        bends = (
            np.unique(np.quantile(values, _BENDS)) if len(values) >= _LEAST_TO_BEND else values[:0]
        )
        bends = bends[(values.min() < bends) & (bends < values.max())]
        if values.min() == values.max():
            return cls(regressor, float(values[0]), abs(float(values[0])))
        return cls(regressor, float(values.mean()), float(values.std()), tuple(bends.tolist()))

    @cached_property
    def codes(self) -> list[float]:
        """The values that a categorical regressor or a switch can take; none for any other."""
        if self.regressor.levels is not None:
            return [code_of(level) for level in self.regressor.levels]
        return [0, 1] if (self.centre, self.scale) == (0, 1) else []

    def blocks(self, values: Array) -> Iterator[Block]:
        """Yield its columns."""
        name, levels, values = self.regressor.name, self.regressor.levels, values[:, None]
        unit = self.scale
        if levels is not None:
            dummies = np.where(np.isnan(values), np.nan, values == self.codes)
            yield Block(REGRESSION, Prior.CATEGORY, [f"{name}[{v}]" for v in levels], dummies)
            return
        yield Block(REGRESSION, Prior.REGRESSOR, [name], (values - self.centre) / unit, unit=unit)
        if self.bends:
            # Each bend acts away from the centre, so the line's slope is that in the middle.
            side = np.where(np.array(self.bends) < self.centre, -1, 1)
            names: list[Hashable] = [
                f"{name} {'below' if s < 0 else 'above'} {b:.4g}" for s, b in zip(side, self.bends)
            ]
            beyond = side * np.maximum(side * (values - self.bends), 0)
            yield Block(REGRESSION, Prior.BEND, names, beyond / unit, unit=unit)


@storable
@dataclass(frozen=True)
class Features:
    """What makes a series' columns at any steps."""

    seasons: Seasons
    holidays: HolidayCalendar | None
    terms: tuple[Term, ...]
    peaks: tuple[Peak, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.seasons.long or self.terms) or self.holidays is not None

    @cached_property
    def periods(self) -> dict[str, float]:
        """The long periods, by the names of their components."""
        return {self.seasons.name_of(period): period for period in self.seasons.long}

    def blocks(
        self, calendar: Calendar, steps: Array, exog: Mapping[Hashable, Array]
    ) -> list[Block]:
        """Return the columns at consecutive steps; `exog` holds those of the whole series."""
        of_dates = _recent_blocks if len(steps) <= _MOST_KEPT else _recent_blocks.__wrapped__
        blocks = [*of_dates(replace(self, terms=()), calendar, int(steps[0]), len(steps))]
        for term in self.terms:
            blocks += term.blocks(exog[term.regressor.name][steps])
        return blocks

    def indicators(self, calendar: Calendar, steps: Array, exog: Mapping[Hashable, Array]) -> Array:
        """Return the conditions under which a business might close, with a row a step."""
        columns = [np.zeros((len(steps), 0), dtype=bool)]
        if self.holidays is not None and self.seasons.frequent:
            found = holiday_features(self.holidays, calendar, steps)
            observed = found.common[:, [COMMON.index("observed holiday")]] > 0
            columns += [found.common > 0, (found.own[:, :, 0] > 0) & ~observed]
        columns += [exog[term.regressor.name][steps, None] == term.codes for term in self.terms]
        return np.hstack(columns)

    def warn_of_unknowns(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, count: int, h: int
    ) -> None:
        """Warn of holidays and categories that are not known in the last `h` of `count` steps."""
        if self.holidays is not None:
            warn_if_unknown(self.holidays, calendar, np.arange(count - h, count))
        for term in self.terms:
            name = term.regressor.name
            if term.regressor.levels and (new := ~np.isin(exog[name][-h:], term.codes)).any():
                warn(
                    f"exog[{name!r}] has a category at {calendar.label(count - h + new.argmax())} "
                    f"that is not among {list(term.regressor.levels)}; it gets their average effect"
                )

    def _waves(self, calendar: Calendar, steps: Array) -> Iterator[Block]:
        for name, period in self.periods.items():
            annual = period == self.seasons.year
            time, cycle = (days_of(calendar, steps).first, YEAR) if annual else (steps, period)
            harmonics = np.arange(
                1, min(period / max(self.seasons.slots, 2), _MOST_HARMONICS) + 0.01
            )
            harmonics = harmonics if len(harmonics) else np.ones(1)
            # The steps of one day share their waves.
            distinct, each = np.unique(time, return_inverse=True)
            turn = np.exp(2j * np.pi * (distinct % cycle) / cycle)
            waves = np.cumprod(np.repeat(turn[:, None], len(harmonics), 1), axis=1).view(float)
            # These are the variances of the waves in a random walk of unit steps.
            walk = period / self.seasons.day / (2 * np.pi**2)
            size, smooth = walk / harmonics.repeat(2) ** 2, 2 * _SMOOTH_HARMONICS
            yield Block(name, Prior.SMOOTH_WAVE, [], waves[each, :smooth], size[:smooth])
            yield Block(name, Prior.SHARP_WAVE, [], waves[each, smooth:], size[smooth:])
            if annual and self.peaks:
                days = dates_of(calendar, steps)
                marks = np.column_stack([peak.marks(days) for peak in self.peaks])
                yield Block(name, Prior.PEAK, [], marks.astype(float))

    def _holidays(self, calendar: Calendar, steps: Array) -> Iterator[Block]:
        if self.holidays is None:
            return
        monthly = bool(months_in_step(calendar))
        around = 0 if monthly else _AROUND
        found = holiday_features(self.holidays, calendar, steps, around, around, monthly)
        names = list(self.holidays.names)
        yield Block(HOLIDAYS, Prior.COMMON_HOLIDAY, [*common_names(around, around)], found.common)
        yield Block(HOLIDAYS, Prior.OWN_HOLIDAY, [*names], found.own[:, :, 0])
        if monthly:
            days = trading_features(self.holidays, calendar, steps, centred=True)
            yield Block(HOLIDAYS, Prior.BESIDE_HOLIDAY, ["working days", "leap day"], days)
        else:
            beside: list[Hashable] = [f"{name} {lag:+d}" for name in names for lag in (-1, 1)]
            values = found.own[:, :, 1:].reshape(len(steps), -1)
            yield Block(HOLIDAYS, Prior.BESIDE_HOLIDAY, beside, values)


@lru_cache(maxsize=4)
def _recent_blocks(features: Features, calendar: Calendar, first: int, count: int) -> list[Block]:
    """Return the columns that depend on the dates alone. They are shared, so change none."""
    steps = np.arange(first, first + count)
    return [*features._waves(calendar, steps), *features._holidays(calendar, steps)]
