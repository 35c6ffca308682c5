"""The checked arguments of `auto` and `auto_many`."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from ..data.holiday_calendar import HolidayCalendar, HolidaysLike, read_holidays
from ..storage.files import storable
from .regressors import Regressor

Periods: TypeAlias = float | Sequence[float] | None
Bounds: TypeAlias = tuple[float | None, float | None] | None


@storable
@dataclass(frozen=True)
class Options:
    """What a user asked for; `auto` explains each.

    Attributes
    ----------
    floor : bool
        Whether data that were never negative get a lower bound of zero. In format 1 only those
        with many zeros did.
    """

    periods: tuple[float, ...] | None = None
    regressors: tuple[Regressor, ...] = ()
    holidays: HolidayCalendar | None = None
    lower: float | None = None
    upper: float = np.inf
    robust: bool = True
    periodic: bool = False
    interventions: bool = False
    average: bool = True
    floor: bool = True

    @classmethod
    def read(
        cls, period: Periods, holidays: HolidaysLike | None, bounds: Bounds, **switches: bool
    ) -> "Options":
        """Check a user's arguments. The regressors are known only once the data are read."""
        for name, value in switches.items():
            if value not in (False, True):
                raise ValueError(f"{name} must be True or False, not {value!r}")
        calendar = None if holidays is None else read_holidays(holidays)
        checked = {name: bool(value) for name, value in switches.items()}
        return cls(_read_periods(period), (), calendar, *_read_bounds(bounds), **checked)


def _read_periods(period: Periods) -> tuple[float, ...] | None:
    if period is None:
        return None
    listed = np.ravel(np.array(period, dtype=object)).tolist()
    for each in listed or [period]:
        if not isinstance(each, Real) or not (each == 1 or 2 <= float(each) < 1e12):
            raise ValueError(f"period must be 1, for no seasonal, or at least 2, not {each!r}")
    return tuple(sorted({float(each) if each % 1 else int(each) for each in listed}))


def _read_bounds(bounds: Bounds) -> tuple[float | None, float]:
    if bounds is None:
        return None, np.inf
    if np.array(bounds, dtype=object).shape != (2,) or not all(
        b is None or isinstance(b, Real) for b in bounds
    ):
        raise ValueError(f"bounds must be a pair of numbers or None, like (0, 100), not {bounds!r}")
    lower, upper = (None if bound is None else float(bound) for bound in bounds)
    upper = np.inf if upper is None else upper
    if not (-np.inf if lower is None else lower) < upper:
        raise ValueError(f"the lower bound must be below the upper one, and bounds is {bounds!r}")
    return lower, upper
