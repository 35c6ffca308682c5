"""Outliers, collapses, level shifts, launches, closures and bounds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

pytestmark = pytest.mark.parametrize("seed", range(2))


def noisy(signal, seed, freq="MS", start="2015-01-01"):
    signal = np.asarray(signal, dtype=float)
    noise = np.random.default_rng(seed).normal(1, 0.03, len(signal))
    return pd.Series(signal * noise, pd.date_range(start, periods=len(signal), freq=freq))


def noted(fit, text):
    return any(text in note for note in fit.notes)


def test_sales_that_have_ended_are_not_forecast_below_zero(seed):
    y = noisy([*np.linspace(200, 20, 40), *[0] * 8], seed)
    fit = sts.auto(y)
    assert (fit.forecast(12)[["mean", "lower"]] == 0).all(axis=None) and noted(fit, "zero since")
    assert fit.simulate(12, 100, 0).min(axis=None) == 0
    falling = sts.auto(y[:40], bounds=(-np.inf, None)).forecast(24)
    assert falling["lower"].min() < 0 <= sts.auto(y[:40]).forecast(24)["lower"].min()


def test_closed_days_get_zero(seed):
    y = noisy(np.linspace(200, 20, 200), seed, "D")
    y[y.index.day_of_week >= 5] = 0
    forecast = sts.auto(y).forecast(56)
    weekend = forecast.index.day_of_week >= 5
    assert (forecast[weekend] == 0).all(axis=None) and (forecast >= 0).all(axis=None)
    assert_allclose(forecast["mean"][~weekend].iloc[:3], 18, rtol=0.2)


@pytest.mark.parametrize("recovery", [[], [0.3, 0.6, 0.8, 0.9]])
def test_a_collapse_leaves_the_interval_of_normal_years(seed, recovery):
    normal = noisy(1e5 * (1 + 0.1 * np.sin(np.arange(120) * np.pi / 6)), seed)
    y = normal.copy()
    y.iloc[88 : 90 + len(recovery)] *= [0.01, 0.01, *recovery]
    fit, usual = sts.auto(y), sts.auto(normal).forecast(12)
    assert_allclose(fit.forecast(12)["mean"], usual["mean"], 0.03)
    assert (fit.forecast(12)["se"] < 2 * usual["se"]).all() and noted(fit, "2022-05")
    assert sts.auto(y, robust=False).forecast(12)["se"].iloc[-1] > 3 * usual["se"].iloc[-1]


@pytest.mark.parametrize(("freq", "before", "after"), [("MS", 24, 6), ("W", 90, 4), ("D", 200, 10)])
@pytest.mark.parametrize(("old", "new"), [(3, 103), (103, 30)])
def test_a_level_shift_is_not_a_trend(seed, freq, before, after, old, new):
    fit = sts.auto(noisy([old] * before + [new] * after, seed, freq))
    last = fit.forecast(12).iloc[-1]
    assert_allclose(last["mean"], new, 0.08)
    assert last["upper"] < 1.4 * new and noted(fit, "level shift")


def test_a_last_value_that_is_absurd_barely_matters(seed):
    y = noisy(1000 + 300 * np.sin(np.arange(500) * np.pi / 12), seed, "h").round()
    usual = sts.auto(y[:-1]).forecast(49)[1:]
    y.iloc[-1] = 350_000
    for fit in (sts.auto(y), sts.auto(y[:-1]).update(y[-1:])):
        assert_allclose(fit.forecast(48)[["mean", "upper"]], usual[["mean", "upper"]], 0.03)
        assert noted(fit, str(y.index[-1]))


@pytest.mark.parametrize("freq", ["MS", "D", "YS"])
def test_so_does_a_first_one(seed, freq):
    y = noisy([85_000] + [1000] * 35, seed, freq)
    fit = sts.auto(y)
    assert_allclose(fit.forecast(6)[["lower", "upper"]], 1000, 0.15)
    assert noted(fit, "2015-01-01")


def test_one_six_among_fives(seed):
    y = pd.Series(5.0, pd.date_range("2020", periods=60, freq="MS"))
    y.iloc[[59, 0][seed]] = 6
    forecast = sts.auto(y).forecast(12)
    assert (forecast["lower"] <= 5).all() and (forecast["upper"] >= 5).all()
    assert_allclose(forecast["mean"], 5, 0.01)


def test_a_series_starts_at_its_launch(seed):
    fit = sts.auto(noisy([0] * 24 + [*np.linspace(20, 200, 36)], seed))
    assert_allclose(fit.forecast(6)["mean"], 200 + 180 / 35 * np.arange(1, 7), 0.1)
    assert noted(fit, "launch, 2017-01-01") and not noted(fit, "many values are zero")


def test_a_shutdown_is_set_aside(seed):
    y = noisy([100] * 300, seed, "D")
    y.iloc[200:260] = 0
    fit = sts.auto(y)
    assert_allclose(fit.forecast(28)[["lower", "upper"]], 100, 0.1)
    assert noted(fit, "shutdown from 2015-07-20")


@pytest.mark.parametrize(("freq", "opens", "shuts"), [("h", 9, 18), ("30min", 8, 16.5)])
def test_opening_times_are_sharp(seed, freq, opens, shuts):
    def signal(index):
        hour = index.hour + index.minute / 60
        return 100.0 * ((opens <= hour) & (hour < shuts) & (index.day_of_week < 5))

    index = pd.date_range("2024-01-01", "2024-02-07 12:00", freq=freq)
    fit = sts.auto(noisy(signal(index), seed, freq, index[0]))
    forecast = fit.forecast(400)
    assert_allclose(forecast["mean"], signal(forecast.index), 0.06)
    assert_allclose(fit.components().sum(axis=1), fit.data, atol=1e-6)


def test_a_shop_that_shuts_on_holidays_or_by_a_switch(seed):
    y = noisy([100] * 800, seed, "D", "2021-10-01")
    shut = np.random.default_rng(seed).random(830) < 0.1
    x = pd.Series(1 - shut, pd.date_range("2021-10-01", periods=830), name="open")
    y[shut[:800] | ((y.index.month == 12) & (y.index.day == 25))] = 0
    forecast = sts.auto(y, exog=x, holidays="US").forecast(30, exog=x)["mean"]
    assert_allclose(forecast, 100 * x[800:] * (forecast.index != "2023-12-25"), 0.08)


def test_bounds_hold_everywhere(seed):
    share = np.minimum(np.linspace(60, 115, 60), 99.6) + np.random.default_rng(seed).normal(
        0, 0.1, 60
    )
    fit = sts.auto(share, 12, bounds=(0, 100))
    assert fit.forecast(24, 0.999, quantiles=[0.9999]).max(axis=None) <= 100
    assert fit.simulate(24, 200, 0).max(axis=None) <= 100 and fit.forecast(24)["mean"].min() > 98
    with pytest.raises(ValueError, match="y is 101.0 at 60, outside the bounds 0 to 100"):
        fit.update(101)


@pytest.mark.parametrize(("freq", "odd"), [("D", 2), ("h", 4)])
def test_a_few_absurd_values_at_the_end_start_no_trend(seed, freq, odd):
    forecast = sts.auto(noisy([80] * 300 + [9000] * odd, seed, freq)).forecast(48)
    assert_allclose(forecast["mean"], 80, 0.06)
    assert forecast["upper"].max() < 100


@pytest.mark.parametrize(("freq", "count", "at"), [("YS", 10, 0), ("h", 120, -1)])
def test_a_short_series_is_screened_for_huge_outliers(seed, freq, count, at):
    y = noisy([80] * count, seed, freq)
    y.iloc[at] = 8000
    assert_allclose(sts.auto(y).forecast(24)["mean"], 80, 0.15)


@pytest.mark.parametrize(("freq", "after"), [("MS", 7), ("D", 4), ("h", 60)])
def test_the_interval_follows_the_level_down(seed, freq, after):
    fit = sts.auto(noisy([400] * 168 + [20] * after, seed, freq))
    assert_allclose(fit.forecast(12)["mean"], 20, 0.1)
    assert_allclose(fit.forecast(12)[["lower", "upper"]], 20, 0.3)


@pytest.mark.parametrize(
    ("freq", "count", "months"), [("MS", 144, 1), ("W", 300, 4), ("D", 1200, 20)]
)
def test_a_slow_recovery_is_part_of_its_shock(seed, freq, count, months):
    y, first = noisy([5000] * count, seed, freq), int(0.6 * count)
    usual = sts.auto(y).forecast(count // 6)
    y.iloc[first : first + 8 * months] *= np.r_[
        [0.03] * 2 * months, np.linspace(0.1, 1, 6 * months)
    ]
    fit = sts.auto(y)
    assert_allclose(fit.forecast(count // 6)["mean"], 5000, 0.05)
    assert (fit.forecast(count // 6)["se"] < 2 * usual["se"]).all() and noted(fit, "shock")


@pytest.mark.parametrize(("freq", "count", "h"), [("W", 260, 52), ("D", 1400, 365)])
def test_a_business_that_shuts_every_winter(seed, freq, count, h):
    y = noisy([300] * count, seed, freq, "2015-06-01")
    fit = sts.auto(y * y.index.month.isin(range(4, 11)))
    forecast = fit.forecast(h)["mean"]
    assert (forecast[forecast.index.month.isin([12, 1, 2])] == 0).all()
    assert_allclose(forecast[forecast.index.month.isin(range(5, 10))], 300, 0.1)
    assert noted(fit, "days of every year")
