"""Totals over a calendar period that is partly observed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

M, PARAMS = sts.Level() + sts.Irregular(), {"level": 0.01, "irregular": 0.02}


def fit_on(index, **options):
    return M.at(10 + M.simulate(index, PARAMS, seed=0), PARAMS, **options)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("index", "freq", "label", "seen", "left"),
    [
        (pd.period_range("2020-01", "2023-05", freq="M"), "Y", "2023", 5, 7),
        (pd.date_range("2020-01", "2023-01", freq="ME"), "Y", "2023", 0, 12),
        (pd.date_range("2020-01", "2023-05", freq="MS"), "Y-MAR", "2024", 2, 10),
        (pd.date_range("2024-01-01", "2024-02-10"), "M", "2024-02", 10, 19),
        (
            pd.date_range("2024-03-28", "2024-03-31 05:00", freq="h", tz="CET"),
            "D",
            "2024-03-31",
            5,
            18,
        ),
    ],
)
def test_the_total_is_what_was_seen_and_the_rest(index, freq, label, seen, left, log):
    fit = fit_on(index, log=log)
    found, rest = fit.forecast_period_total(freq), fit.forecast_total(left).iloc[-1]
    observed = fit.data.iloc[len(index) - seen :].sum()
    assert str(found.index[0]) == label and found["observed"].iloc[0] == pytest.approx(observed)
    assert_allclose(found[["mean", "lower"]].iloc[0], rest[["mean", "lower"]] + observed)
    assert found["se"].iloc[0] == rest["se"]


def test_each_series_of_a_joint_fit_gets_its_total():
    y = sts.datasets.uk_road_casualties()[["front", "rear"]][:-7]
    found = sts.SUTSE(M).fit(y).forecast_period_total()
    assert found["rear", "observed"].iloc[0] == y["rear"][-5:].sum()


def test_a_total_that_is_not_defined_is_refused():
    months = pd.period_range("2022-03", "2023-05", freq="M")
    gappy = M.at(fit_on(months).data.mask(months == "2023-02"), PARAMS)
    for fit, freq, message in [
        (gappy, "Y", "no value at 2023-02"),
        (fit_on(months[:6]), "Y", "start at 2022-03"),
        (fit_on(months), "D", "shorter than a step"),
        (M.at(np.arange(9.0), PARAMS), "Y", "needs dated data"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.forecast_period_total(freq)
