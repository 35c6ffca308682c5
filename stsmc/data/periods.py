"""The steps of a series that make up a calendar period, such as a year."""

from bisect import bisect_left

import pandas as pd

from .calendar import Calendar


def enclosing_period(calendar: Calendar, step: int, freq: str) -> tuple[pd.Period, range]:
    """Return the period that holds a step, and all of its steps. A step goes by its label."""
    if not calendar.dated:
        raise ValueError("a calendar period needs dated data; use forecast_total")

    def period_of(step: int) -> pd.Period:
        label = calendar.label(step)
        if isinstance(label, pd.Period):
            return label.asfreq(freq)
        return label.tz_localize(None).to_period(freq)

    period, reach = period_of(step), 1
    if period_of(step + 7).ordinal - period.ordinal > 11:  # seven business days span up to 11
        raise ValueError(f"the period {freq!r} is shorter than a step of the data")
    while period in (period_of(step - reach), period_of(step + reach)):
        reach *= 2
    near = range(step - reach, step + reach + 1)
    first, end = (bisect_left(near, edge, key=period_of) for edge in (period, period + 1))
    return period, near[first:end]
