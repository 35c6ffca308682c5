"""Victoria's electricity and Washington's bicycles by the hour, with and without the weather.

Each forecast is of a week, from the 400 days before it, and uses the weather that came.
"""

import pandas as pd

from .harness import header, reference_data, row
from .peers import METHODS, Case, judge

HISTORY, WEEK = 400 * 24, 168


def collections():
    """Yield a name, and cases from four origins that are thirteen weeks apart."""
    power = reference_data("victoria_electricity")
    power.index = pd.to_datetime(power.index, utc=True)
    power = power.resample("h").mean().tz_convert("Australia/Melbourne")
    bikes = reference_data("washington_bikes")
    bikes.index = pd.DatetimeIndex(bikes.index)
    for name, y, weather, country in (
        ("Electricity", power["demand"], power[["temperature"]], "AU-VIC"),
        ("Bicycles", bikes["users"], bikes[["temperature", "weather"]], "US-DC"),
    ):
        ends = [len(y) - WEEK * (1 + 13 * quarter) for quarter in range(4)]
        splits = [(y[end - HISTORY : end], y[end : end + WEEK]) for end in ends]
        yield name, [Case(*split, (24, 168), 24, country, weather) for split in splits]


def main():
    header("Series", "Method", "Weather", "MASE", "95% interval")
    for name, cases in collections():
        plain = [case._replace(exog=None) for case in cases]
        for method, forecast in METHODS.items():
            row(name, method, "no", *judge(plain, map(forecast, plain)))
            if method in ("stsmc", "Prophet"):
                row(name, method, "yes", *judge(cases, map(forecast, cases)))
