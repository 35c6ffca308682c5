"""The effect of the number of working days in a month or a quarter."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..data.calendar import Calendar
from ..data.days import months_in_step
from ..data.holiday_calendar import NO_HOLIDAYS, HolidayCalendar, HolidaysLike, read_holidays
from ..data.holiday_features import trading_features, warn_if_unknown
from ..kernels import Term
from ..storage.files import storable
from .base import Block, Component, Orders, Setting
from .holidays import has_seasonal, refuse_undated
from .parameters import Parameter


@storable
@dataclass(frozen=True, repr=False)
class TradingDays(Component):
    """The effects of working days and leap days in monthly and quarterly data.

    ``Fit.coefficients`` has ``working day``, the effect of a working day in place of a day off,
    and ``leap day``. A sample has few leap days or none, so that effect is shrunk towards zero,
    with the variance ``trading_days.leap``.

    Parameters
    ----------
    calendar : str or DataFrame, optional
        Holidays that are not working days, as for `Holidays`. Without it, the working days
        are Monday to Friday.
    name : str, default "trading_days"
    """

    calendar: HolidaysLike | None = None
    role = "trading_days"

    def __post_init__(self) -> None:
        if self.calendar is not None:
            vars(self).update(calendar=read_holidays(self.calendar))

    def __repr__(self) -> str:
        shown = [repr(self.calendar)] * (self.calendar is not None)
        return f"TradingDays({', '.join(shown + [f'name={self.name!r}'] * bool(self.name))})"

    @property
    def _holidays(self) -> HolidayCalendar:
        return NO_HOLIDAYS if self.calendar is None else read_holidays(self.calendar)

    @property
    def n_columns(self) -> int:
        """Two: the working days and the leap days."""
        return 2

    def check(self, components: Sequence[Component]) -> None:
        """Refuse a second count of working days."""
        if sum(other.role == self.role for other in components) > 1:
            raise ValueError("a model can have only one TradingDays")

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance of the leap day's effect."""
        return [Parameter(f"{name}.leap", prior=True)]

    def orders(self) -> Orders:
        """Return nothing: the effects are constant."""
        return Orders()

    def adapted(self, name: str, components: Sequence[Component], calendar: Calendar) -> Component:
        """Leave to a seasonal what is the same every year."""
        return _Centred(self.calendar, name=self.name) if has_seasonal(components) else self

    def block(self, setting: Setting) -> Block:
        """Return a diffuse state for working days, and one with a prior for leap days."""
        both = [0, 1]
        terms = [
            Term("Z", None, [0, 0], both),
            Term("T", 1.0, both, both),
            Term("P1", 1.0, [1], [1], 0),
        ]
        return Block(2, terms, diffuse=np.eye(2, 1), coefficients=["working day", "leap day"])

    def design(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array
    ) -> Sequence[Array]:
        """Return the working days beyond five in seven, and the leap days."""
        refuse_undated(self, calendar)
        if not months_in_step(calendar):
            raise ValueError(
                f"{self!r} is for monthly and quarterly data, and the dates run "
                f"{calendar.label(0)}, {calendar.label(1)}, ...; use Holidays"
            )
        warn_if_unknown(self._holidays, calendar, steps)
        return list(trading_features(self._holidays, calendar, steps, isinstance(self, _Centred)).T)


class _Centred(TradingDays):
    """The same, less the long-run mean for the time of year."""
