"""One series at a time, by stsmc and by the forecasters that it is compared with.

Each takes a `Case`, and returns the point forecasts and the limits of a 95% interval.
"""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

import stsmc as sts


class Case(NamedTuple):
    """The history, the values to forecast, and what a forecaster may know.

    `periods` are the seasonal ones, and MASE is scaled by changes over `lag` steps. Where the
    dates are made up, `dated` is false.
    """

    y: pd.Series
    actual: pd.Series
    periods: tuple
    lag: int
    country: str | None = None
    exog: pd.DataFrame | None = None
    dated: bool = True


def stsmc(case):
    if case.dated:
        fit = sts.auto(case.y, exog=case.exog, holidays=case.country)
    else:
        fit = sts.auto(case.y.to_numpy(), case.periods)
    table = fit.forecast(len(case.actual), exog=case.exog)
    return table.to_numpy().T[[0, 2, 3]]  # mean, lower, upper


def prophet(case):
    import holidays
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = logging.getLogger("prophet").disabled = True
    frame, days = pd.concat([case.y, case.actual]).to_frame("y"), None
    if case.country:
        country, _, region = case.country.partition("-")
        listed = holidays.country_holidays(country, region or None, set(frame.index.year))
        days = pd.DataFrame(listed.items(), columns=["ds", "holiday"])
    model = Prophet(holidays=days, interval_width=0.95)
    if case.exog is not None:
        frame = frame.join(pd.get_dummies(case.exog, drop_first=True, dtype=float))
        for name in frame.columns[1:]:
            model.add_regressor(name)
    frame = frame.tz_localize(None).rename_axis("ds").reset_index()
    table = model.fit(frame[: len(case.y)]).predict(frame[len(case.y) :])
    return table[["yhat", "yhat_lower", "yhat_upper"]].to_numpy().T


def _statsforecast(model, case):
    y = case.y.interpolate(limit_direction="both").to_numpy()
    found = model.forecast(y, len(case.actual), level=[95])
    return np.array([found[name] for name in ("mean", "lo-95", "hi-95")])


def mstl(case):
    from statsforecast.models import MSTL

    return _statsforecast(MSTL([p for p in case.periods if 2 * p < len(case.y)] or [2]), case)


def auto_ets(case):
    from statsforecast.models import AutoETS

    # Beyond a period of 24, R's ets leaves the seasonal out.
    return _statsforecast(AutoETS(case.periods[0] if case.periods[0] <= 24 else 1), case)


METHODS = {"stsmc": stsmc, "Prophet": prophet, "MSTL": mstl, "AutoETS": auto_ets}


def judge(cases, forecasts):
    """The mean MASE, and the intervals' coverage."""
    errors, covered = [], []
    for case, (mean, lower, upper) in zip(cases, forecasts):
        actual = case.actual.to_numpy()
        errors.append(np.nanmean(np.abs(actual - mean)) / case.y.diff(case.lag).abs().mean())
        covered.extend(((lower <= actual) & (actual <= upper))[~np.isnan(actual)])
    return f"{np.mean(errors):.3f}", f"{np.mean(covered):.1%}"
