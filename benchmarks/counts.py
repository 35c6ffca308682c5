"""Automatic forecasts of counts, beside statsforecast's methods for intermittent demand.

`collections(holdout=True)` cuts the test periods from the training parts, for development.
"""

from importlib.util import find_spec

import numpy as np
import pandas as pd

import stsmc as sts

from .harness import header, reference_data, row

DECILES = np.arange(1, 10) / 10


def collections(holdout=False):
    """Yield a name, a table with a row a series, the frequency, the horizon and the period."""

    def cut(name, table, freq, h, period):
        table = np.asarray(table, float)[:, : -h if holdout else None]
        return name, table, freq, h, period

    rng = np.random.default_rng(2026)
    yield cut("Car parts", reference_data("car_parts").dropna(axis=1).T, "MS", 12, 12)
    yield cut("Hospital", reference_data("hospital").T, "MS", 12, 12)
    vans = reference_data("uk_van_drivers").iloc[:, 0].to_numpy()
    yield cut("Van drivers", [vans[end - 96 : end] for end in range(96, 193, 6)], "MS", 12, 12)
    hires = reference_data("washington_bikes")["users"].interpolate().to_numpy(int)
    # Every window starts on a Saturday, as the data do.
    hours = np.array([hires[168 * week : 168 * (week + 8)] for week in range(4, 96, 8)])
    yield cut("Hires by the hour, 1 in 100", rng.binomial(hours, 0.01), "h", 168, 24)
    days = hires[: len(hires) // 24 * 24].reshape(-1, 24).sum(axis=1)
    days = np.array([days[first : first + 210] for first in range(0, 520, 21)])
    yield cut("Hires by the day, 1 in 2,000", rng.binomial(days, 1 / 2000), "D", 28, 7)
    shape, t = (100, 84), np.arange(84)
    season = np.exp(0.5 * np.sin(t * np.pi / 6) + 0.4 * (t % 12 == 11))
    yield cut("Simulated: growing", rng.poisson((1 + t / 8) * season, shape), "MS", 12, 12)
    rates = rng.gamma(1.5, 2 * season, shape)
    yield cut("Simulated: overdispersed", rng.poisson(rates), "MS", 12, 12)
    yield cut("Simulated: underdispersed", rng.binomial(5, 0.7, shape), "MS", 12, 12)


def ours(train, freq, h):
    """The means, the deciles and the limits of a 95% interval."""
    frame = pd.DataFrame(train.T, pd.date_range("2011-01-01", periods=train.shape[1], freq=freq))
    table = sts.auto_many(frame).forecast(h, quantiles=DECILES)
    names = ["mean", *(f"q{p:g}" for p in DECILES), "lower", "upper"]
    return table[names].to_numpy().T.reshape(len(names), -1, h)


def own_quantiles(train, h):
    found = np.quantile(train, [*DECILES, 0.025, 0.975], axis=1)
    return np.vstack([train.mean(axis=1), found])[..., None].repeat(h, axis=2)


def peers(period):
    from statsforecast import models

    return {
        "IMAPA": models.IMAPA(),
        "ADIDA": models.ADIDA(),
        "TSB": models.TSB(0.2, 0.2),
        "Croston-SBA": models.CrostonSBA(),
        "AutoETS": models.AutoETS(season_length=period),
    }


def theirs(model, train, h):
    """The same for AutoETS, cut off at zero; the other methods give only means."""
    if model.alias != "AutoETS":
        return np.array([[model.forecast(y, h)["mean"] for y in train]])
    levels = 80, 60, 40, 20
    names = ["mean", *(f"lo-{v}" for v in levels), "mean", *(f"hi-{v}" for v in levels[::-1])]
    found = [model.forecast(y, h, level=[*levels, 95]) for y in train]
    return np.maximum([[each[name] for each in found] for name in (*names, "lo-95", "hi-95")], 0)


def judge(columns, train, actual):
    """The RMSSE at lag 1, the quantile loss, and the share of values in the interval.

    A series that is constant in training has no RMSSE.
    """
    scale = (np.diff(train) ** 2).mean(axis=1)
    squares = ((actual - columns[0]) ** 2).mean(axis=1)[scale > 0] / scale[scale > 0]
    if len(columns) == 1:
        return f"{np.sqrt(squares).mean():.3f}", "", ""
    errors, p = actual - columns[1:-2], DECILES[:, None, None]
    loss = 2 * np.maximum(p * errors, (p - 1) * errors).mean(axis=0).sum() / actual.sum()
    inside = (columns[-2] <= actual) & (actual <= columns[-1])
    return f"{np.sqrt(squares).mean():.3f}", f"{loss:#.3g}", f"{inside.mean():.1%}"


def main():
    if reference_data("car_parts") is None:
        return print("The reference series are absent.")
    header("Collection", "Method", "RMSSE", "Quantile loss", "95% interval")
    for name, table, freq, h, period in collections():
        train, actual = table[:, :-h], table[:, -h:]
        row(name, "stsmc", *judge(ours(train, freq, h), train, actual))
        row(name, "Training data", *judge(own_quantiles(train, h), train, actual))
        for method, model in peers(period).items() if find_spec("statsforecast") else ():
            # AutoETS would take minutes on the car parts, and is not made for them.
            if method == "IMAPA" or (method == "AutoETS") != (name == "Car parts"):
                row(name, method, *judge(theirs(model, train, h), train, actual))
