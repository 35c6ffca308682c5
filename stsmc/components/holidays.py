"""Holidays, each with its own effect, shrunk towards the effect that they have in common.

All effects are constant states with normal priors, so none can be left undetermined::

    common effects ~ N(0, common),    a holiday's effect ~ N(common effect, variance)

The likelihood integrates them out, and the two variances are estimated like any other.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array, whole_number
from ..data.calendar import Calendar
from ..data.days import days_of, is_within_day, year_of
from ..data.holiday_calendar import HolidayCalendar, HolidaysLike, read_holidays
from ..data.holiday_features import COMMON, common_names, holiday_features, warn_if_unknown
from ..kernels import Term
from ..storage.files import storable
from .base import Block, Component, Orders, Setting
from .parameters import Parameter, Spec, read_spec

storable(HolidayCalendar)

_LONGEST_WINDOW = 60  # days
_HARMONICS = 6  # of the day, in the change that a holiday makes to the daily pattern


def refuse_undated(component: Component, calendar: Calendar) -> None:
    """Raise an error if the data's labels are not dates."""
    if not calendar.dated:
        raise ValueError(f"{component!r} needs dates: give the data an index of dates or periods")


def has_seasonal(components: Sequence[Component]) -> bool:
    """Return whether a seasonal takes up what is the same each year, if the data are monthly."""
    return any(component.role == "seasonal" for component in components)


@storable
@dataclass(frozen=True, repr=False)
class Holidays(Component):
    """The effects of holidays. It needs no ``exog``. See ``Fit.coefficients``.

    Each holiday has its own effect, shrunk towards that of all of them, which is what a holiday
    gets if the sample never saw it. There are common effects for holidays at the weekend,
    observed days and bridge days. Steps longer than a day count the holidays within them, and
    with steps shorter than a day a holiday also changes the daily pattern.

    Parameters
    ----------
    calendar : str or DataFrame
        A country's code with or without a region, such as "US" or "ES-MD", or a frame with the
        columns ``date`` and ``name``. The dates are copied into the model.
    before, after : int
        How many days before and after each holiday are affected too.
    variance : float or pair of float, optional
        Of the holidays' effects around the common one. None estimates it, and 0 gives all
        holidays the same effect.
    common : float or pair of float, optional
        The variance of the common effects around zero, named ``holidays.common``.
    name : str, default "holidays"
    """

    calendar: HolidaysLike
    before: int = 0
    after: int = 0
    variance: Spec = field(default=None, kw_only=True)
    common: Spec = field(default=None, kw_only=True)
    role = "holidays"

    def __post_init__(self) -> None:
        vars(self).update(
            calendar=read_holidays(self.calendar),
            before=whole_number(self.before, "before", 0, most=_LONGEST_WINDOW),
            after=whole_number(self.after, "after", 0, most=_LONGEST_WINDOW),
            variance=read_spec(self.variance, "variance"),
            common=read_spec(self.common, "common"),
        )

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variances of the holidays' own effects and of the common ones."""
        own = Parameter(name, size=3.0, prior=True).given(self.variance)
        return [own, Parameter(f"{name}.common", size=10.0, prior=True).given(self.common)]

    def orders(self) -> Orders:
        """Return nothing: the effects are constant."""
        return Orders()

    def adapted(self, name: str, components: Sequence[Component], calendar: Calendar) -> Component:
        """Leave out the holidays that ended before the data start, and note the kind of step."""
        holidays = read_holidays(self.calendar)
        alive = len(holidays.names)
        if calendar.dated and holidays.code:
            year = year_of(days_of(calendar, np.zeros(1, int)).first - self.after)
            alive = int(np.count_nonzero(year_of(holidays.last_days) >= year))
        several = sum(other.role == self.role for other in components) > 1
        layout = _Layout(
            f"{name}: " * several, alive, is_within_day(calendar), has_seasonal(components)
        )
        priors = {"variance": self.variance, "common": self.common}
        return _Adapted(holidays, self.before, self.after, **priors, name=self.name, layout=layout)


@dataclass(frozen=True)
class _Layout:
    prefix: str  # of the coefficients' names
    alive: int  # how many of the calendar's names have states
    within_day: bool
    centred: bool


@dataclass(frozen=True, repr=False)
class _Adapted(Holidays):
    """Holidays in one model and on one kind of calendar.

    The columns are the same on every calendar: the common ones, the holidays' own, and the
    waves of the daily pattern. The block reads those that it needs.
    """

    layout: _Layout = field(kw_only=True)
    if TYPE_CHECKING:
        calendar: HolidayCalendar

    def __repr__(self) -> str:
        return repr(Holidays(self.calendar, self.before, self.after, name=self.name))

    @property
    def _windows(self) -> list[str]:
        return ["{}"] + ["before {}"] * (self.before > 0) + ["after {}"] * (self.after > 0)

    @property
    def n_columns(self) -> int:
        own = len(self.calendar.names) * len(self._windows)
        return len(COMMON) + self.before + self.after + own + 2 * _HARMONICS

    def block(self, setting: Setting) -> Block:
        layout, windows = self.layout, self._windows
        common = common_names(self.before, self.after)
        own = [
            form.format(name) for name in self.calendar.names[: layout.alive] for form in windows
        ]
        # A user's holiday may have the name of a common effect.
        own = [f"{name} (own)" if name in common else name for name in own]
        names = [layout.prefix + name for name in common + own]
        named, waves = np.arange(len(names)), np.arange(2 * _HARMONICS * layout.within_day)
        shared, separate = named[: len(common)], named[len(common) :]
        off = len(common) + len(windows) * np.flatnonzero(self.calendar.gives_day_off)
        states = np.arange(len(named) + len(waves))
        terms = [
            Term("Z", None, 0 * named, named),
            Term("T", 1.0, states, states),
            Term("P1", 1.0, separate, separate, 0),
            Term("P1", 1.0, shared, shared, 1),
        ]
        if len(waves):
            at = states[len(named) :]
            terms.append(Term("Z", None, 0 * at, at, column=self.n_columns - len(waves)))
            terms.append(Term("P1", 1 / (1 + waves // 2), at, at, 1))
        return Block(len(states), terms, coefficients=names, departures=off.tolist())

    def design(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array
    ) -> Sequence[Array]:
        refuse_undated(self, calendar)
        warn_if_unknown(self.calendar, calendar, steps)
        common, own = holiday_features(
            self.calendar, calendar, steps, self.before, self.after, self.layout.centred
        )
        waves = np.zeros((len(steps), 2 * _HARMONICS))
        if (time := days_of(calendar, steps).time) is not None:
            on = np.flatnonzero(common[:, 0])
            angles = 2 * np.pi * np.outer(time[on], np.arange(1, _HARMONICS + 1))
            waves[on, ::2], waves[on, 1::2] = np.cos(angles), np.sin(angles)
        return [*common.T, *own.reshape(len(steps), -1).T, *waves.T]
