"""Forecast distributions: quantiles, averaging over parameters, and what cannot be known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import stsmc as sts

M = sts.Level() + sts.Irregular()
BSM = sts.Level() + sts.Slope() + sts.Seasonal(12) + sts.Irregular()
PARAMS = {"level": 0.5, "slope": 0.01, "seasonal": 0.1, "irregular": 1.0}
MONTHS = pd.period_range("2015-01", periods=48, freq="M")


@pytest.mark.parametrize("log", [False, True])
def test_quantiles_are_those_of_the_distribution(log):
    fit = M.fit(sts.datasets.nile(), log=log)
    table = fit.forecast(3, 0.8, quantiles=[0.1, 0.5, 0.975])
    logs = M.at(np.log(fit.data) if log else fit.data, fit.params).forecast(3)
    for p in (0.1, 0.5, 0.975):
        expected = stats.norm.ppf(p, logs["mean"], logs["se"])
        assert_allclose(table[f"q{p}"], np.exp(expected) if log else expected)
    assert_allclose(table["q0.1"], table["lower"])


@pytest.mark.parametrize("bad", [[0], [50], [0.1, 0.1], ["a"], [np.nan]])
def test_bad_quantiles_are_refused(bad):
    with pytest.raises(ValueError, match="quantiles"):
        M.fit(sts.datasets.nile()).forecast(1, quantiles=bad)


@pytest.mark.parametrize("seed", [0, 3])
def test_the_average_equals_quadrature_over_the_posterior(seed):
    y = M.simulate(25, {"level": 0.1, "irregular": 1}, seed=seed).to_numpy()
    fit = M.fit(y)
    typical = np.nanmean((fit.errors() / fit.residuals()) ** 2)
    grid = (np.arange(24) + 0.5) / 10
    points = [M.at(y, {"level": a**2, "irregular": b**2}) for a in grid for b in grid]
    z = np.sqrt(np.array([f.params for f in points]) / typical)
    weights = np.exp([f.loglik for f in points]) / ((0.1 + z) * (3 + z)).prod(axis=1)
    mean, se = np.array([f.forecast(8).iloc[-1, :2] for f in points]).T
    found = fit.forecast(8, adjust="average").iloc[-1]
    centre = np.average(mean, weights=weights)
    assert found["mean"] == pytest.approx(centre, abs=0.05 * found["se"])
    spread = np.average(se**2 + (mean - centre) ** 2, weights=weights) ** 0.5
    assert found["se"] == pytest.approx(spread, rel=0.08)
    tail = np.average(stats.norm.sf(found["upper"], mean, se), weights=weights)
    assert tail == pytest.approx(0.025, abs=0.008)


def test_the_average_follows_the_units_and_widens_totals():
    y = BSM.simulate(MONTHS, PARAMS, seed=1)
    fit, large = BSM.fit(y), BSM.fit(1e6 * y)
    total = fit.forecast_total(12, adjust="average")
    assert_allclose(large.forecast_total(12, adjust="average") / 1e6, total, rtol=1e-3)
    assert_allclose(total.iloc[0], fit.forecast(1, adjust="average").iloc[0])
    assert total["se"].iloc[-1] > fit.forecast_total(12)["se"].iloc[-1]
    with pytest.raises(ValueError, match="adjust must be"):
        fit.forecast(1, adjust="mean")


def test_the_first_order_adjustment_of_a_total_is_that_of_its_gradient():
    fit = M.fit(y := sts.datasets.nile())
    added = fit.forecast(5, adjust=True)["se"] ** 2 - fit.forecast(5)["se"] ** 2
    total = fit.forecast_total(5, adjust=True)["se"] ** 2 - fit.forecast_total(5)["se"] ** 2
    assert_allclose(total, added * np.arange(1, 6) ** 2)  # a level forecasts one value
    logs = M.fit(y, log=True)
    assert_allclose(logs.forecast_total(1, adjust=True), logs.forecast(1, adjust=True))


@pytest.mark.parametrize("form", ["dummy", "trigonometric", "harrison-stevens"])
def test_steps_before_a_season_that_was_never_seen_have_totals_and_draws(form):
    model = sts.Level() + sts.Slope() + sts.Seasonal(12, form) + sts.Irregular()
    y = model.simulate(MONTHS, PARAMS, seed=0).mask(MONTHS.month == 3)
    with pytest.warns(sts.FitWarning, match="do not determine"):
        fit = model.at(y, PARAMS)
    # One March resolves the unknown direction, and says nothing about the other months.
    resolved = model.at(y.mask(MONTHS == "2016-03", 123.0), PARAMS)
    total = fit.forecast_total(5)
    assert_allclose(total[:2], resolved.forecast_total(2), rtol=1e-8)
    assert total["mean"][2:].isna().all() and np.isinf(total["se"][2:]).all()
    draws, forecast = fit.simulate(4, 4000, seed=0), fit.forecast(4)
    assert draws.isna().all(axis=1).tolist() == [False, False, True, False]
    assert_allclose(draws.std(axis=1).dropna(), forecast["se"].iloc[[0, 1, 3]], rtol=0.05)
    assert_allclose(draws.mean(axis=1), forecast["mean"], atol=0.5)


def test_a_lognormal_mean_that_misleads_points_to_the_median():
    fit = M.at([1.0, 40, 3, 900, 2], {"level": 20, "irregular": 1}, log=True)
    for forecast in (fit.forecast, fit.forecast_total):
        with pytest.warns(sts.FitWarning, match='"median"'):
            table = forecast(100)
        assert table.notna().all(axis=None) and np.isfinite(table["median"]).all()


def test_fitted_values_are_one_step_forecasts():
    y = sts.datasets.nile()
    for log, column in ((False, "mean"), (True, "median")):
        fit = M.fit(y, log=log)
        expected = M.at(y[:30], fit.params, log=log).forecast(1)[column].iloc[0]
        assert fit.fitted().iloc[30] == pytest.approx(expected) and np.isnan(fit.fitted().iloc[0])
        assert fit.errors().iloc[30] == pytest.approx(y.iloc[30] - expected)


def test_joint_fitted_values_use_only_the_past():
    y, model = sts.datasets.uk_road_casualties()[["front", "rear"]], sts.SUTSE(M)
    fit = model.fit(y)
    expected = model.at(y[:30], fit.params).forecast(1).xs("mean", axis=1, level=1)
    assert_allclose(fit.fitted().iloc[30], expected.iloc[0])


def test_the_diffuse_phase_ends_with_the_last_direction():
    y = BSM.simulate(48, PARAMS, seed=0)
    assert BSM.at(y, PARAMS).diffuse_steps == 13
    late = (BSM + sts.Intervention(40)).at(y, PARAMS)
    assert (late.n_diffuse, late.diffuse_steps) == (14, 41)
