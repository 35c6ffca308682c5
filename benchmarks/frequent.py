"""The accuracy of automatic forecasts of hourly, weekly and daily series.

The peers are slow, so of the M4 collections they take every twentieth series.
"""

import pandas as pd

from .harness import header, reference_data, row
from .peers import METHODS, Case, judge

EVERY = 20


def m4(name, freq, h, periods, lag):
    cases = []
    for _, column in reference_data(name).reset_index().items():
        y = column.dropna().astype(float)
        y.index = pd.date_range("1970-01-04", periods=len(y), freq=freq)
        cases.append(Case(y[:-h], y[-h:], periods, lag, dated=False))
    return cases


def daily():
    cases = []
    for _, rows in reference_data("daily").groupby(level=0):
        y = rows["value"].set_axis(pd.DatetimeIndex(rows["date"])).asfreq("D")
        for back in (28, 119, 210, 301):
            cases.append(Case(y[:-back], y[-back:][:28], (7, 365), 7, rows["country"].iloc[0]))
    return cases


def collections():
    """Yield a name, the cases, and which of them the peers take."""
    yield "Hourly M4", m4("m4_hourly", "h", 48, (24, 168), 24), EVERY
    yield "Weekly M4", m4("m4_weekly", "W", 13, (52,), 1), EVERY
    yield "Daily", daily(), 1


def main():
    header("Collection", "Forecasts", "Method", "MASE", "95% interval")
    for name, cases, every in collections():
        if every > 1:
            row(name, len(cases), "stsmc", *judge(cases, map(METHODS["stsmc"], cases)))
        cases = cases[::every]
        for method, forecast in METHODS.items():
            row(name, len(cases), method, *judge(cases, map(forecast, cases)))
