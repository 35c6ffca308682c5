"""Automatic forecasts of small counts and intermittent demand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stsmc as sts
from stsmc.automatic.counts.predictive import Demand, Whole

DECILES = np.arange(1, 10) / 10


def dated(values, freq="MS"):
    return pd.Series(values, pd.date_range("2015-01-01", periods=len(values), freq=freq), float)


def uses_counts(fit):
    return any("counts" in note for note in fit.notes)


@pytest.fixture(scope="module")
def sparse():
    rng = np.random.default_rng(0)
    return dated(rng.poisson(rng.gamma(0.7, 1.5, 60)))


@pytest.mark.parametrize(
    ("mean", "variance", "exact"),
    [
        (0.3, 0.3, stats.poisson(0.3)),
        (4.0, 12.0, stats.nbinom(2, 1 / 3)),
        (3.5, 1.05, stats.binom(5, 0.7)),
        (1e3, 1e7, stats.nbinom(1e6 / (1e7 - 1e3), 1e-4)),
    ],
)
def test_a_count_has_the_distribution_that_its_moments_name(mean, variance, exact):
    found = Whole(np.array([mean]), np.array([variance]), np.array([np.inf]))
    assert np.array_equal(found.quantiles(DECILES[:, None])[:, 0], exact.ppf(DECILES))
    assert found.variance == pytest.approx(exact.var(), rel=1e-5)


def test_totals_and_draws_have_the_covariances_of_the_rate():
    steps = np.arange(1, 9)
    mean, walk, passing = 2 + np.sin(steps), 0.01 * steps, 0.1 * (1 - 0.36**steps)
    unknown = 0.03 + 0.002 * steps**2
    rows = mean, np.inf + mean, 1.3 * mean, unknown, walk, passing, np.array([0.6])
    demand = Demand(*(row[None] for row in rows))
    earlier = np.minimum.outer(steps, steps) - 1
    relative = walk[earlier] + passing[earlier] * 0.6 ** np.abs(steps[:, None] - steps)
    cov = np.outer(mean, mean) * (relative + np.outer(unknown, unknown) ** 0.5)
    variance = np.diag((cov + np.diag(1.3 * mean)).cumsum(0).cumsum(1))
    totals = demand.total_columns(0.8, None)
    assert totals["se"][0] ** 2 == pytest.approx(variance)
    drawn = demand.draws(10_000, np.random.default_rng(0))[:, 0].cumsum(axis=1)
    assert drawn.mean(axis=0) == pytest.approx(totals["mean"][0], rel=0.02)
    assert drawn.std(axis=0) == pytest.approx(totals["se"][0], rel=0.04)
    assert np.quantile(drawn, 0.9, axis=0) == pytest.approx(totals["upper"][0], abs=1)


@pytest.mark.parametrize(
    "truth",
    [stats.poisson(0.4), stats.poisson(7), stats.nbinom(1.5, 0.25), stats.binom(5, 0.7)],
    ids=["sparse", "poisson", "overdispersed", "underdispersed"],
)
def test_steady_counts_get_their_own_distribution(truth):
    fit = sts.auto(dated(truth.rvs(400, random_state=1)))
    table = fit.forecast(12, quantiles=DECILES)
    assert uses_counts(fit) and fit.candidates["seasonal"][0] == "none"
    assert table["mean"].mean() == pytest.approx(truth.mean(), rel=0.15)
    assert table["se"].mean() == pytest.approx(truth.std(), rel=0.15)
    assert np.abs(table.iloc[:, 4:] - truth.ppf(DECILES)).max(axis=None) <= 1
    assert (table.iloc[:, 2:] % 1 == 0).all(axis=None)
    assert fit.residuals().std() == pytest.approx(1, abs=0.1)
    assert fit.fitted()[50:].mean() == pytest.approx(truth.mean(), rel=0.1)


def test_a_trend_and_a_seasonal_are_continued():
    t = np.arange(108)
    rate = np.exp(0.015 * t + 0.7 * np.sin(t * np.pi / 6) + 0.5)
    fit = sts.auto(dated(np.random.default_rng(2).poisson(rate[:96])))
    assert (fit.forecast(12)["mean"] - rate[96:]).abs().sum() < 0.2 * rate[96:].sum()
    assert fit.candidates.loc[0, ["trend", "seasonal"]].tolist() == ["drift", "fixed"]
    plain = (sts.Level() + sts.Poisson()).fit(fit.data)
    assert 4 <= sts.compare({"auto": fit, "plain": plain}).loc["auto", "parameters"] <= 13
    parts = fit.forecast_components(12).xs("mean", axis=1, level=1).drop(columns="slope")
    assert (np.exp(parts.sum(axis=1)) - rate[96:]).abs().sum() < 0.2 * rate[96:].sum()


def test_holidays_regressors_and_closed_days_multiply_the_rate():
    rng, days = np.random.default_rng(3), pd.date_range("2021-01-01", periods=760)
    holidays = pd.DataFrame({"date": days[10::37], "name": "fair"})
    x = pd.DataFrame({"offer": rng.random(760) < 0.1, "heat": rng.normal(20, 5, 760)}, days)
    rate = np.exp(1.2 * days.isin(holidays["date"]) + 0.9 * x["offer"] + 0.06 * (x["heat"] - 20))
    rate *= days.day_of_week < 6
    y = pd.Series(rng.poisson(rate), days)
    fit = sts.auto(y[:700], exog=x, holidays=holidays)
    table, found = fit.forecast(60, exog=x), fit.coefficients
    assert (table[rate[700:] == 0] == 0).all(axis=None)
    assert (table["mean"] - rate[700:]).abs().sum() < 0.15 * rate[700:].sum()
    assert abs(found.loc["offer", "estimate"] - 0.9) < 2.5 * found.loc["offer", "se"] < 0.3
    assert (fit.interpolate()["mean"] == y[:700]).all()
    later = fit.update(y[700:730], exog=x).forecast(30, exog=x)["mean"]
    assert (later - rate[730:]).abs().sum() < 0.15 * rate[730:].sum()


def test_hours_have_one_shape_on_weekdays_and_another_at_weekends():
    hours = pd.date_range("2024-01-01", periods=168 * 9, freq="h")
    peak = np.where(hours.day_of_week < 5, 8, 14)
    rate = 0.2 + 4 * np.exp(-((hours.hour.to_numpy() - peak) ** 2) / 6)
    y = pd.Series(np.random.default_rng(4).poisson(rate), hours)
    mean = sts.auto(y[:-168]).forecast(168)["mean"]
    assert np.abs(mean - rate[-168:]).sum() < 0.17 * rate[-168:].sum()


@pytest.mark.parametrize(("usual", "peak", "years"), [(0, 9, 5), (1, 30, 3)])
def test_a_sharp_peak_that_recurs_is_no_lump(usual, peak, years):
    rate = np.array([usual] * 11 + [peak])
    mean = sts.auto(dated(np.random.default_rng(5).poisson(np.tile(rate, years)))).forecast(12)
    assert np.abs(mean["mean"] - rate).sum() < 0.35 * rate.sum()


def test_a_few_events_do_not_make_the_other_months_closed():
    y = np.zeros(30)
    y[[7, 19]] = 2, 1
    assert (sts.auto(dated(y)).forecast(12)["mean"] > 0).all()


def test_one_huge_count_is_set_aside(sparse):
    spiked = sparse.where(sparse.index != sparse.index[-2], 900)
    fit = sts.auto(spiked)
    assert "set aside as an outlier: 2019-11-01" in fit.notes
    assert fit.forecast(1)["upper"].item() < 10
    assert sts.auto(spiked, robust=False).forecast(1)["mean"].item() > 10


@pytest.mark.parametrize(
    "change",
    [lambda y: y + 0.5, lambda y: y - 1, lambda y: y + 100, lambda y: 0 * y + np.arange(60) % 12],
    ids=["fractional", "negative", "large", "exact"],
)
def test_other_series_keep_gaussian_models(sparse, change):
    assert not uses_counts(sts.auto(change(sparse)))


def test_bounds_cap_counts_or_opt_out_of_them(sparse):
    capped = sts.auto(sparse.clip(upper=2), bounds=(0, 2))
    assert uses_counts(capped) and capped.simulate(6, seed=0).max(axis=None) == 2
    assert not uses_counts(sts.auto(sparse, bounds=(-np.inf, None)))


def test_update_follows_new_counts_and_leaves_them_for_other_values(sparse):
    fit = sts.auto(sparse)
    busy = fit.update([6, 9, 7, 8])
    assert busy.candidates.equals(fit.candidates)
    assert busy.forecast(1)["mean"].item() > 1.5 * fit.forecast(1)["mean"].item()
    assert not uses_counts(fit.update([0.5]))


def test_a_batch_equals_single_fits_also_after_an_update_and_a_file(sparse, tmp_path):
    gappy = sparse.where(np.arange(60) % 7 > 0)
    series = {"a": sparse, "b": sparse[::-1].set_axis(sparse.index), "c": gappy[9:]}
    series |= {"large": 50 + 3.5 * sparse, "none": 0 * sparse}
    sts.auto_many({key: y[:-3] for key, y in series.items()}).save(tmp_path / "batch")
    batch = sts.load(tmp_path / "batch").update({key: y[-3:] for key, y in series.items()})
    tables = batch.forecast(4), batch.forecast_total(4)
    for key, y in series.items():
        sts.auto(y[:-3]).save(tmp_path / "fit")
        fit = pickle.loads(pickle.dumps(sts.load(tmp_path / "fit").update(y[-3:])))
        for table, own in zip(tables, (fit.forecast(4), fit.forecast_total(4))):
            assert np.allclose(table.loc[table["unique_id"] == key, own.columns], own)
        assert type(batch[key]) is type(fit)


def test_the_chosen_model_can_be_examined(sparse):
    fit = sts.auto(sparse.where(np.arange(60) != 30))
    assert "NegativeBinomial" in str(fit.summary())
    assert fit.smoothed_mean()["mean"].mean() == pytest.approx(sparse.mean(), rel=0.15)
    assert fit.interpolate()["upper"].iloc[30] in range(2, 9)
    assert fit.diagnostics().table.notna().any(axis=None)
    assert len(fit.plot_components().axes) >= 2
