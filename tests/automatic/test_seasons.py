"""Several seasons, sharp peaks, holidays and regressors."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose

import stsmc as sts


def sample(signal, index, h, seed=0):
    """A noisy series, and the next `h` values of its signal."""
    truth = pd.Series(np.asarray(signal, dtype=float), index)
    return (truth * np.random.default_rng(seed).normal(1, 0.03, len(index)))[:-h], truth[-h:]


def adds_up(fit):
    total = fit.components().drop(columns="slope", errors="ignore").sum(axis=1)
    assert_allclose(np.exp(total) if fit.log else total, fit.data, 1e-7)


@pytest.mark.parametrize(
    ("freq", "count", "periods"),
    [
        ("min", 4000, (1440,)),
        ("30min", 1000, (48, 336)),
        ("h", 400, (24, 168)),
        ("bh", 200, (8, 40)),
        ("D", 100, (7,)),
        ("D", 500, (7, 365.25)),
        ("B", 400, (5, 261)),
        ("W", 120, (52.18,)),
        ("MS", 40, (12,)),
        ("YS", 40, ()),
    ],
)
def test_the_dates_suggest_the_periods_that_the_data_can_show(freq, count, periods):
    y, _ = sample([100] * count, pd.date_range("1990-01-01 09:00", periods=count, freq=freq), 1)
    fit = sts.auto(y)
    assert fit.periods == periods
    assert_allclose(fit.forecast(30)["mean"], 100, 0.1)
    adds_up(fit)


@pytest.mark.parametrize("periods", [(24, 168), (7, 365.25), (12, 60), (50,)])
def test_periods_may_be_given_without_dates(periods):
    t = np.arange(1200)
    y, truth = sample(100 + sum(15 * np.sin(2 * np.pi * t / p) for p in periods), t, 100)
    fit = sts.auto(y.to_numpy(), periods)
    assert fit.periods == periods
    assert_allclose(fit.forecast(100)["mean"], truth, 0.07)


@pytest.mark.parametrize("interventions", [False, True])
@pytest.mark.parametrize("first", ["2012-01-01", "2015-01-01", "2016-01-01"])
@pytest.mark.parametrize("rule", ["before Christmas", "ISO week"])
def test_a_peak_that_recurs_comes_in_the_right_week(first, rule, interventions):
    index = pd.date_range(first, periods=6 * 52 + 2, freq="W")
    peak = (index.month == 12) & (index.day >= 18) & (index.day < 25)
    peak = index.isocalendar().week == 51 if rule == "ISO week" else peak
    y, truth = sample(1000 + 2000 * peak, index, 53)
    fit = sts.auto(y, interventions=interventions)
    assert_allclose(fit.forecast(53)["mean"], truth, 0.08)
    assert any("recurs" in note for note in fit.notes)


def test_a_peak_may_last_for_days_or_have_no_dates():
    index = pd.date_range("2016-03-01", periods=1460)
    y, truth = sample(500 + 1000 * ((index.month == 12) & (abs(index.day - 21) <= 3)), index, 365)
    assert_allclose(sts.auto(y).forecast(365)["mean"], truth, 0.1)
    y, truth = sample(500 + 1000 * (np.arange(312) % 52 == 40), np.arange(312), 52)
    assert_allclose(sts.auto(y.to_numpy(), 52).forecast(52)["mean"], truth, 0.1)


def test_the_weekend_has_its_own_year():
    index = pd.date_range("2018-01-01", periods=1200)
    wave = np.cos(2 * np.pi * index.day_of_year / 365.25)
    y, truth = sample(100 + 30 * wave * (index.day_of_week < 5), index, 150)
    assert_allclose(sts.auto(y).forecast(150)["mean"], truth, 0.07)


@pytest.mark.parametrize("first", ["2020-01", "2020-07", "2020-12"])
def test_two_years_show_a_seasonal(first):
    index = pd.period_range(first, periods=36, freq="M")
    y, truth = sample(100 + 100 * (index.month == 12), index, 12)
    assert_allclose(sts.auto(y).forecast(12)["mean"], truth, 0.12)


def test_an_annual_wave_in_daily_data():
    index = pd.date_range("2018-01-01", periods=1461 + 183)
    y, truth = sample(100 + 30 * np.sin(2 * np.pi * index.day_of_year / 365.25), index, 183)
    fit = sts.auto(y)
    assert_allclose(fit.forecast(183)["mean"], truth, 0.03)
    assert {"level", "seasonal365.25"} <= set(fit.components())


def test_the_day_follows_the_local_clock():
    index = pd.date_range("2024-02-20", "2024-04-03", freq="h", tz="Europe/Madrid")
    y, truth = sample(100 + 200 * (index.hour == 8), index, 120)
    assert_allclose(sts.auto(y).forecast(120)["mean"], truth, 0.08)
    index = pd.date_range("2024-09-20", "2024-11-03", freq="h", tz="Europe/Madrid")
    y, truth = sample(100 + 200 * (index.hour == 8), index, 48)
    assert_allclose(sts.auto(y).forecast(48)["mean"], truth, 0.08)


def test_progress_is_shown_when_asked_for(capsys):
    y, _ = sample([100] * 500, pd.date_range("2020", periods=500), 1)
    sts.auto(y)
    assert not capsys.readouterr().err
    sts.auto(y, progress=True)
    assert "5/5" in capsys.readouterr().err


def test_the_latest_hours_carry_over():
    walk = np.random.default_rng(0).normal(size=1200).cumsum()
    y = pd.Series(
        walk + 20 * np.sin(np.arange(1200) * np.pi / 12),
        pd.date_range("2020", periods=1200, freq="h"),
    )
    fit = sts.auto(y)
    assert fit.errors()[600:].std() < 1.4 and 0.8 < fit.forecast(1)["se"].iloc[0] < 1.8
    assert_allclose(sts.auto(y[:-1]).forecast(1)["mean"], fit.fitted().iloc[-1], atol=0.7)


@pytest.mark.parametrize("given", ["holidays", "exog"])
def test_easter_in_monthly_data(given):
    index = pd.date_range("2012-01-01", periods=13 * 12, freq="MS")
    x = pd.Series([float(easter(day.year).month == day.month) for day in index], index)
    y, truth = sample(100 + 30 * x, index, 12)
    exog = x if given == "exog" else None
    fit = sts.auto(y, exog=exog, holidays=None if given == "exog" else "US")
    assert_allclose(fit.forecast(12, exog=exog)["mean"], truth, 0.06)
    adds_up(fit)


def test_each_holiday_has_its_own_effect():
    index = pd.date_range("2019-01-01", "2022-12-31")
    thanksgiving = (index.month == 11) & (index.day_of_week == 3) & ((index.day - 1) // 7 == 3)
    labour = (index.month == 9) & (index.day_of_week == 0) & (index.day <= 7)
    y, truth = sample(
        100 - 60 * thanksgiving + 40 * labour - 20 * (index.day_of_week > 4), index, 150
    )
    fit = sts.auto(y, holidays="US")
    assert_allclose(fit.forecast(150)["mean"], truth, 0.1)
    assert {"seasonal7", "seasonal365.25", "holidays"} <= set(fit.components())
    assert fit.coefficients["estimate"].idxmin().startswith("Thanksgiving")
    assert len(fit.plot_components().axes) == fit.components().shape[1]
    adds_up(fit)


@pytest.fixture(scope="module")
def weather():
    rng, index = np.random.default_rng(1), pd.date_range("2023-01-01", periods=330, name="ds")
    x = pd.DataFrame(
        {"price": rng.normal(5, 1, 330), "sky": rng.choice(["sun", "rain", "fog"], 330)}, index
    )
    y = 100 - 4 * x["price"] + x["sky"].map({"sun": 10, "rain": -20, "fog": 0}).astype(float)
    return (y + rng.normal(size=330)).rename("y"), x, y[300:]


def test_regressors_may_be_categorical(weather):
    y, x, truth = weather
    fit = sts.auto(y[:300], exog=x)
    forecast = fit.forecast(30, exog=x[["sky", "price"]])
    assert_allclose(forecast["mean"], truth, atol=1)
    estimates = fit.coefficients["estimate"]
    assert_allclose(
        [estimates["price"], estimates["sky[sun]"] - estimates["sky[rain]"]], [-4, 30], 0.08
    )
    inline = sts.auto(x.assign(y=y)[:300].reset_index(), exog=["price", "sky"])
    assert_allclose(inline.forecast(30, exog=x.astype({"sky": "category"})), forecast)
    parts = fit.forecast_components(30, exog=x).xs("mean", axis=1, level=1)
    assert_allclose(parts.drop(columns="slope", errors="ignore").sum(axis=1), truth, atol=1)
    with pytest.warns(sts.FitWarning, match="category at 2023-10-28"):
        fit.forecast(1, exog=x.assign(sky="hail"))
    with pytest.raises(ValueError, match="needs exog"):
        fit.forecast(1)
    with pytest.raises(ValueError, match="has no value at 2023-11-27"):
        fit.forecast(31, exog=x)


def test_everything_survives_a_batch_an_update_and_a_file(weather, tmp_path):
    y, x, _ = weather
    options = {"holidays": "DE", "bounds": (0, 200)}
    one = sts.auto(y[:290], exog=x, **options).update(y[290:300], x)
    one.save(tmp_path / "one")
    expected = sts.load(tmp_path / "one").forecast(7, exog=x, quantiles=[0.3])
    assert_allclose(expected, one.forecast(7, exog=x, quantiles=[0.3]))
    long = pd.concat([x.assign(y=y, unique_id="a"), x.assign(y=y / 2, unique_id="b")]).reset_index()
    past, new = long[long["ds"] < y.index[290]], long[long["ds"].isin(y.index[290:300])]
    wide = pd.DataFrame({"a": y, "b": y / 2})
    batches = [
        sts.auto_many(past, exog=["price", "sky"], **options).update(new),
        sts.auto_many(past[["unique_id", "ds", "y"]], exog=x, **options).update(new),
        sts.auto_many(wide[:290], exog=x, **options).update(wide[290:300], x),
    ]
    for batch in batches:
        batch.save(tmp_path / "many")
        found = sts.load(tmp_path / "many").forecast(7, exog=long, quantiles=[0.3])
        assert_allclose(found.iloc[:7, 2:], expected)
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        lazy = sts.auto_many(dd.from_pandas(past, 2), exog=["price", "sky"], **options).update(new)
        found = lazy.forecast(7, exog=dd.from_pandas(long, 2), quantiles=[0.3]).compute()
    assert_allclose(found[found["unique_id"] == "a"].iloc[:, 2:], expected)


def test_a_backtest_updates_the_first_fit(weather):
    y, x, _ = weather
    found = sts.backtest(partial(sts.auto, holidays="DE"), y, 5, initial=320, step=5, exog=x[::-1])
    first = sts.auto(y[:320], exog=x, holidays="DE")
    expected = pd.concat(
        [first.forecast(5, exog=x), first.update(y[320:325], x).forecast(5, exog=x)]
    )
    assert_allclose(found.forecasts[list(expected)], expected)
    assert_allclose(found.forecasts["scale"].iloc[0], y[:320].diff(7).abs().mean())
    assert sts.backtest(sts.auto, y, 2, initial=328, refit=True).table["count"].tolist() == [2, 1]


def test_victorias_electricity_has_a_weekend_and_sensible_limits(reference_folder):
    y = pd.read_csv(reference_folder / "victoria_electricity.csv.gz", index_col=0)["demand"]
    forecast = sts.auto(y.iloc[30_000:44_000]).forecast(336)
    by_day = forecast["mean"].groupby(forecast.index.day_of_week).mean()
    assert by_day[5:].max() < 0.95 * by_day[:5].min()
    assert forecast["lower"].min() > 2500 and forecast["upper"].max() < 8000
    assert np.abs(forecast["mean"].to_numpy() / y.iloc[44_000:44_336] - 1).mean() < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": (7, 0)}, "period must be"),
        ({"period": ()}, "period must be"),
        ({"bounds": (5, 1)}, "lower bound"),
        ({"bounds": 3}, "pair"),
        ({"bounds": (0, 10)}, "y is 11.0 at 11"),
        ({"holidays": "US"}, "no dates"),
        ({"robust": "yes"}, "True or False"),
        ({"exog": ["price"]}, "must be a frame"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sts.auto(np.arange(30.0), **options)
