"""The columns of a series' fixed effects: long seasons, holidays and regressors."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..._types import Array, warn
from ...data.calendar import Calendar
from ...data.days import days_of, months_in_step, weekday_of
from ...data.holiday_calendar import HolidayCalendar
from ...data.holiday_features import (
    COMMON,
    common_names,
    holiday_features,
    trading_features,
    warn_if_unknown,
)
from ...storage.files import storable
from ..regressors import Regressor, code_of
from .peaks import CyclicPeak, Peak, dates_of
from .seasons import YEAR, Seasons

_MOST_HARMONICS = 26
_SMOOTH_HARMONICS = 4
_WEEKEND_HARMONICS = 6
_BENDS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantiles at which a regressor's effect may bend
_LEAST_TO_BEND = 200  # observations
_MOST_KEPT = 10_000  # steps whose columns are kept for the next call
_LEAP_CYCLE = 1461  # days, after which the annual waves repeat
_AROUND = 1  # days before and after a holiday

HOLIDAYS, REGRESSION = "holidays", "regression"


class Prior(Enum):
    """A kind of coefficient. Those of a kind share a variance, in units of the noise's.

    The value is the variance that is assumed until the data show another. No two may be equal.
    """

    SMOOTH_WAVE = 1.0
    SHARP_WAVE = 0.25
    WEEKEND_WAVE = 0.05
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
    peaks: tuple[Peak | CyclicPeak, ...] = ()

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
        blocks = [*_at(steps, _waves, self.seasons, calendar)]
        dates = dates_of(calendar, steps) if self.peaks and self.seasons.year else steps
        for peak in self.peaks:
            if isinstance(peak, Peak):
                period, marks = self.seasons.year or YEAR, peak.marks(dates)
            else:
                period, marks = peak.period, steps % peak.period == peak.place
            blocks.append(Block(self.seasons.name_of(period), Prior.PEAK, [], 1.0 * marks[:, None]))
        if self.holidays is not None:
            blocks += _at(steps, _holidays, self.holidays, calendar)
        for term in self.terms:
            blocks += term.blocks(exog[term.regressor.name][steps])
        return blocks

    def indicators(self, calendar: Calendar, steps: Array, exog: Mapping[Hashable, Array]) -> Array:
        """Return the conditions under which a business might close, with a row a step."""
        columns = [np.zeros((len(steps), 0), dtype=bool)]
        if self.holidays is not None and self.seasons.frequent:
            common, own, *_ = (b.values > 0 for b in _at(steps, _holidays, self.holidays, calendar))
            observed = common[:, [COMMON.index("observed holiday")]]
            columns += [common[:, : len(COMMON)], own & ~observed]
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
                when = calendar.label(count - h + int(new.argmax()))
                warn(
                    f"exog[{name!r}] has a category at {when} "
                    f"that is not among {list(term.regressor.levels)}; it gets their average effect"
                )


def _at(steps: Array, columns: Callable[..., Iterator[Block]], *of: Hashable) -> list[Block]:
    """Return columns that depend on the dates alone. They may be shared, so change none."""
    first, stop = int(steps[0]), int(steps[-1]) + 1
    if stop > _MOST_KEPT:
        return [*columns(*of, steps)]
    return [b._replace(values=b.values[first:]) for b in _from_the_start(columns, of, stop)]


@lru_cache(maxsize=4)
def _from_the_start(
    columns: Callable[..., Iterator[Block]], of: tuple[Hashable, ...], count: int
) -> list[Block]:
    return [*columns(*of, np.arange(count))]


def _harmonics(time: Array, cycle: float, count: int) -> Array:
    """Return a cosine and a sine for each harmonic."""
    turn = np.exp(2j * np.pi * (time % cycle) / cycle)
    return np.cumprod(np.repeat(turn[:, None], count, 1), axis=1).view(float)


@cache
def _annual_harmonics() -> Array:
    return _harmonics(np.arange(_LEAP_CYCLE), YEAR, _MOST_HARMONICS)


def _waves(seasons: Seasons, calendar: Calendar, steps: Array) -> Iterator[Block]:
    for period in seasons.long:
        name = seasons.name_of(period)
        count = int(np.clip(period / max(seasons.slots, 2) + 0.01, 1, _MOST_HARMONICS))
        if period == seasons.year:
            days = days_of(calendar, steps).first
            waves = _annual_harmonics()[days % _LEAP_CYCLE, : 2 * count]
        else:
            waves = _harmonics(steps, period, count)
        # These are the variances of the waves in a random walk of unit steps.
        walk = period / seasons.day / (2 * np.pi**2)
        order = np.arange(1, count + 1).repeat(2)
        size, smooth = walk / order**2, 2 * _SMOOTH_HARMONICS
        yield Block(name, Prior.SMOOTH_WAVE, [], waves[:, :smooth], size[:smooth])
        yield Block(name, Prior.SHARP_WAVE, [], waves[:, smooth:], size[smooth:])
        if period == seasons.year and seasons.short == 7:
            # A summer lull takes more from working days than from weekends.
            weekend = (weekday_of(days) >= 5)[:, None] - 2 / 7
            own = waves[:, : 2 * _WEEKEND_HARMONICS] * weekend
            yield Block(name, Prior.WEEKEND_WAVE, [], own, 1 / order[: own.shape[1]])


def _holidays(holidays: HolidayCalendar, calendar: Calendar, steps: Array) -> Iterator[Block]:
    monthly = bool(months_in_step(calendar))
    around = 0 if monthly else _AROUND
    found = holiday_features(holidays, calendar, steps, around, around, monthly)
    names = list(holidays.names)
    yield Block(HOLIDAYS, Prior.COMMON_HOLIDAY, [*common_names(around, around)], found.common)
    yield Block(HOLIDAYS, Prior.OWN_HOLIDAY, [*names], found.own[:, :, 0])
    if monthly:
        days = trading_features(holidays, calendar, steps, centred=True)
        yield Block(HOLIDAYS, Prior.BESIDE_HOLIDAY, ["working days", "leap day"], days)
    else:
        beside: list[Hashable] = [f"{name} {lag:+d}" for name in names for lag in (-1, 1)]
        values = found.own[:, :, 1:].reshape(len(steps), -1)
        yield Block(HOLIDAYS, Prior.BESIDE_HOLIDAY, beside, values)
