import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import stsmc as sts
from stsmc.data import holiday_calendar

from dense import gls

BASE = sts.Level() + sts.Irregular()
SEASONAL = sts.Level() + sts.Seasonal(12, variance=0) + sts.Irregular()


def noise(index, seed=0, size=1.0):
    return pd.Series(100 + size * np.random.default_rng(seed).normal(size=len(index)), index)


def shop(start="2019-01-01", end="2022-12-31", seed=0):
    """Days that lose 10 on US holidays, but 30 at Christmas."""
    y = noise(pd.date_range(start, end), seed)
    table = holiday_calendar.read_holidays("US")
    y[y.index.isin(table.days[table.kinds <= 1].astype("M8[D]"))] -= 10
    y[(y.index.month == 12) & (y.index.day == 25)] -= 20
    return y


def test_holidays_agree_with_dense_algebra():
    # 2024 starts on a Monday. A Tuesday, a Saturday, a Thursday, and a Wednesday still to come.
    days, names = [8, 12, 17, 30], ["a", "b", "a", "c"]
    index = pd.date_range("2024-01-01", periods=33)
    model = BASE + sts.Holidays(pd.DataFrame({"date": index[days], "name": names}), after=1)
    params = {"level": 0.2, "irregular": 1.0, "holidays": 3.0, "holidays.common": 7.0}
    y = noise(index).mask(np.arange(33) >= 28)
    common = [[8, 17, 30], [12], [7, 18], [9, 13, 18, 31]]
    own = [[8, 17], [12], [30], [9, 18], [13], [31]]
    Z = np.column_stack([np.ones(33), *(np.isin(np.arange(33), on) for on in common + own)])
    P1, Q = np.diag([0] + [7] * 4 + [3] * 6), np.diag([0.2] + [0] * 10)
    dense = gls(y.to_numpy(), Z[:, None], np.eye(1), np.eye(11), Q, P1=P1, A=np.eye(11, 1))

    fit = model.at(y[:28], params)
    assert fit.loglik == pytest.approx(dense.loglik, rel=1e-10)
    assert_allclose(fit.forecast(5)["mean"], dense.cell[28:, 0])
    assert_allclose(fit.forecast(5)["se"] ** 2, dense.cell_cov[28:, 0, 0])
    assert_allclose(fit.components()["holidays"], (Z * dense.state)[:28, 1:].sum(axis=1), atol=1e-9)
    assert fit.coefficients.loc["a", "estimate"] == pytest.approx(dense.state[0, [1, 5]].sum())


def test_each_holiday_gets_its_own_effect_and_an_unseen_one_the_common():
    y = shop(end="2021-05-31")  # Juneteenth is first a holiday in 2021
    fit = (BASE + sts.Holidays("US")).fit(y)
    effects = fit.coefficients["estimate"]
    assert effects["Christmas Day"] == pytest.approx(-30, abs=2)
    assert effects["Memorial Day"] == pytest.approx(-10, abs=2)
    assert effects["Juneteenth National Independence Day"] == pytest.approx(effects["holiday"])
    assert "Armistice Day" not in effects
    ahead = fit.forecast(30)
    assert ahead.loc["2021-06-18", "mean"] < 93 < ahead.loc["2021-06-17", "mean"]
    assert ahead.loc["2021-06-18", "se"] > 3 * ahead.loc["2021-06-17", "se"]


def test_a_sample_without_any_holiday_fits():
    y = noise(pd.date_range("2023-07-10", "2023-08-31"))
    fit, plain = (BASE + sts.Holidays("US")).fit(y), BASE.fit(y)
    assert fit.converged and fit.loglik == pytest.approx(plain.loglik)
    assert np.isfinite(fit.forecast(10)).all(axis=None) and "not identified" in str(fit.summary())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("component", [sts.Holidays("PT"), sts.TradingDays()], ids=repr)
def test_effects_that_a_seasonal_absorbs_do_no_harm(component, seed):
    y = noise(pd.period_range("2021-01", "2023-12", freq="M"), seed)  # Easter is always in April
    fit = (SEASONAL + component).fit(y)
    assert fit.converged and fit.forecast(12)["se"].max() < 20


def test_a_batch_of_any_frequencies_and_starts_gives_the_single_fits():
    hours = noise(pd.date_range("2023-03-20", periods=600, freq="h", tz="Europe/London"))
    data = {"late": shop("2023-06-01", "2023-12-31"), "early": shop("2022-03-01"), "hours": hours}
    data["early"]["2022-09-19"] -= 40  # a holiday of that year alone
    for keys in (["late", "early"], ["hours", "late"]):
        model = BASE + sts.Seasonal(3, variance=0, clock="local") + sts.Holidays("GB-ENG")
        batch = model.fit_many({key: data[key] for key in keys})
        for key in keys:
            alone = model.fit(data[key])
            assert batch.loglik[key] == pytest.approx(alone.loglik, abs=1e-4)
            terms = batch.coefficients.query("unique_id == @key")["term"]
            assert list(terms) == list(alone.coefficients.index)
    ahead = batch.update({"late": [100.0]}).forecast(90).query("unique_id == 'late'")
    assert_allclose(ahead["mean"], batch["late"].update(100.0).forecast(90)["mean"])


def test_results_follow_the_units_of_the_data():
    model, y = BASE + sts.Holidays("US", 1, 1), shop(end="2019-12-20")
    assert_allclose(model.fit(1e6 * y).forecast(9), 1e6 * model.fit(y).forecast(9), rtol=1e-4)


def test_update_backtest_and_plots_need_no_regressors():
    model, y = BASE + sts.Holidays("US"), shop(start="2021-01-01")
    fit = model.fit(y[:500])
    assert_frame_equal(fit.update(y[500:]).forecast(9), model.at(y, fit.params).forecast(9))
    errors = [
        sts.backtest(m, y, 20, initial=500, step=20).table["rmse"].mean() for m in (model, BASE)
    ]
    assert errors[0] < 0.8 * errors[1]
    assert_allclose(fit.components().sum(axis=1), y[:500])
    assert "holidays" in [axes.get_title("left") for axes in fit.plot_components().axes]


def test_a_saved_fit_does_not_ask_the_holidays_package(tmp_path, monkeypatch):
    y = noise(pd.period_range("2010-01", periods=72, freq="M"))
    fit = (SEASONAL + sts.Holidays("GB-ENG") + sts.TradingDays("GB-ENG")).fit(y)
    fit.save(tmp_path / "fit")
    holiday_calendar._of_country.cache_clear()
    monkeypatch.setitem(sys.modules, "holidays", None)
    for copy in (sts.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.model == fit.model
        assert_frame_equal(copy.forecast(240), fit.forecast(240))


def test_a_holiday_changes_the_pattern_of_the_day():
    index = pd.date_range("2023-03-01", "2023-05-29 23:00", freq="h", tz="Europe/London")
    off = index.strftime("%m-%d").isin(["04-07", "04-10", "05-01", "05-08", "05-29"])
    y = noise(index) + 40 * np.exp(-((index.hour.to_numpy() - 8) ** 2) / 6) * ~off
    model = BASE + sts.Seasonal(24, variance=0, clock="local") + sts.Holidays("GB-ENG")
    assert_allclose(model.fit(y[:-24]).forecast(24)["mean"], 100, atol=4)


def test_easter_in_months_and_christmas_in_weeks():
    y = noise(pd.period_range("2005-01", "2023-12", freq="M"))
    y[[p for p in y.index if p.month == (3 if p.year in (2005, 2008, 2013, 2016) else 4)]] += 30
    ahead = (SEASONAL + sts.Holidays("US")).fit(y).forecast(16)["mean"]
    assert_allclose(
        ahead[["2024-03", "2024-04", "2025-03", "2025-04"]], [130, 100, 100, 130], atol=3
    )

    daily = noise(pd.date_range("2016-01-04", "2022-01-02"))
    daily[(daily.index.month == 12) & (daily.index.day >= 18) & (daily.index.day < 25)] *= 3
    weekly = daily.resample("W").sum()
    ahead = (BASE + sts.Holidays("US", before=7)).fit(weekly[:-6]).forecast(6)["mean"]
    assert_allclose(ahead, weekly[-6:], rtol=0.05)


def test_two_calendars_in_one_model():
    sales = pd.DataFrame({"date": ["2019-03-05", "2019-08-14"], "name": "sale"})
    y = shop(end="2019-12-31")
    y[pd.to_datetime(sales["date"])] += 20
    fit = (BASE + sts.Holidays("US") + sts.Holidays(sales, name="events")).fit(y)
    assert fit.coefficients.loc["events: sale", "estimate"] == pytest.approx(20, abs=2)


def test_years_that_the_calendar_does_not_cover_get_a_warning():
    fairs = pd.DataFrame({"date": ["2019-03-05", "2020-03-03"], "name": "fair"})
    fit = (BASE + sts.Holidays(fairs)).fit(shop(end="2020-12-20"))
    fit.forecast(11)
    with pytest.warns(sts.FitWarning, match="end in 2020"):
        fit.forecast(12)
    with pytest.warns(sts.FitWarning, match="'ES' start in 2008"):
        (BASE + sts.TradingDays("ES")).fit(noise(pd.period_range("2005-01", periods=60, freq="M")))


def test_joint_models_take_calendars():
    y = pd.DataFrame({"a": shop(end="2019-12-31"), "b": shop(end="2019-12-31", seed=1)})
    model = BASE + sts.Holidays("US")
    joint, alone = sts.SUTSE(model).fit(y), model.fit(y["b"])
    assert_allclose(joint.forecast(3)["b"]["mean"], alone.forecast(3)["mean"], atol=0.3)


def test_working_days_are_a_regression_on_their_count():
    months = pd.period_range("2021-01", "2023-12", freq="M")  # with no leap day
    first, stop = (edge.start_time.to_numpy().astype("M8[D]") for edge in (months, months + 1))
    count = pd.DataFrame({"working day": np.busday_count(first, stop)}, months)
    y = noise(months) + 2 * count["working day"]
    fit = (SEASONAL + sts.TradingDays()).fit(y)
    by_hand = (SEASONAL + sts.Regression("working day")).fit(y, count)
    assert_allclose(fit.coefficients.iloc[:1], by_hand.coefficients, rtol=1e-4)
    assert np.isfinite(fit.forecast(3)).all(axis=None)


def test_working_days_explain_industrial_production(reference_data):
    total = reference_data("industrial_production").mean(axis=1)
    model = sts.Level() + sts.Slope() + sts.Seasonal(12) + sts.Irregular()
    se = [m.fit(total).forecast(1)["se"].iloc[0] for m in (model, model + sts.TradingDays())]
    assert_allclose(se, [4.8, 3.3], atol=0.1)


@pytest.mark.parametrize(
    ("component", "y", "message"),
    [
        (sts.Holidays("US"), np.arange(50.0), r"Holidays\('US'\) needs dates"),
        (sts.TradingDays(), np.arange(50.0), r"TradingDays\(\) needs dates"),
        (sts.TradingDays("US"), shop(), "monthly and quarterly"),
    ],
)
def test_unsuitable_data_are_refused(component, y, message):
    with pytest.raises(ValueError, match=message):
        (SEASONAL + component).fit(y)
