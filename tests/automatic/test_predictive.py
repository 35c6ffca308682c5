"""Limits, quantiles, draws and totals come from one distribution."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc.automatic.frequent import bank, rolling


def dated(values, freq):
    return pd.Series(values, pd.date_range("2020-01-01", periods=len(values), freq=freq))


@cache
def example(kind):
    rng, t = np.random.default_rng(0), np.arange(600)
    if kind == "monthly":
        return sts.auto(sts.datasets.airline_passengers())
    logs = 0.03 * rng.normal(size=600).cumsum() + rng.normal(0, 0.2, 600)
    period, freq = (7, "D") if kind == "daily" else (24, "h")
    return sts.auto(dated(np.exp(logs + np.sin(2 * np.pi * t / period)), freq))


@pytest.mark.parametrize("kind", ["monthly", "daily", "hourly"])
def test_draws_have_the_quantiles_of_the_forecasts_and_of_their_totals(kind):
    fit, names = example(kind), ["lower", "q0.2", "mean", "upper"]
    paths = fit.simulate(30, 20_000, seed=1)
    for table, draws in ((fit.forecast, paths), (fit.forecast_total, paths.cumsum())):
        table = table(30, 0.9, quantiles=[0.2])
        drawn = draws.quantile([0.05, 0.2, 0.5, 0.95], axis=1).T.to_numpy()
        assert np.abs((drawn - table[names]).div(table["se"], axis=0)).max(axis=None) < 0.15
        assert_allclose(draws.std(axis=1), table["se"], 0.06)
    assert_allclose(fit.forecast_total(5), fit.forecast_total(30)[:5])
    assert_allclose(fit.forecast_total(5)[:1], fit.forecast(1))


def test_the_totals_of_one_model_have_its_exact_variance():
    fit = sts.auto(np.log(sts.datasets.airline_passengers()) - 5, average=False)
    exact = fit.model.at(fit.data, fit.params).forecast_total(24)
    assert_allclose(fit.forecast_total(24)[["mean", "se"]], exact[["mean", "se"]], 0.05)


def test_errors_many_steps_ahead_equal_those_of_real_forecasts():
    y, entry = np.random.default_rng(0).normal(size=400).cumsum(), bank.Entry("damped")
    model, values = bank.model_of(entry, 1)
    fit = model.at(y[:-5], dict(zip(model.parameter_names, values)))
    errors = y - bank.predict([entry], [y[None]], 1)[0]
    response = bank.responses((entry,), 1, 200, 5)
    last = rolling.score(errors, response, np.zeros_like(errors), np.array([5]), 0.01).absolute
    assert_allclose(last.item(), abs(y[-1] - fit.forecast(5)["mean"].iloc[-1]), 1e-6)


@pytest.mark.parametrize("freq", ["D", "h"])
def test_intervals_cover_on_simulated_series(freq):
    rng = np.random.default_rng(0)
    y = 0.2 * rng.normal(size=(728, 12)).cumsum(axis=0) + rng.normal(size=(728, 12))
    frame = pd.DataFrame(y, pd.date_range("2020", periods=728, freq=freq))
    found = sts.auto_many(frame[:700], threads=1).forecast(28)
    actual = y[700:].T.ravel()
    assert 0.9 < ((found["lower"] < actual) & (actual < found["upper"])).mean() < 0.995


@settings(max_examples=20)
@given(
    st.sampled_from(["MS", "W", "D", "h"]),
    st.integers(3, 420),
    st.sampled_from([0, 0.05, 0.5]),
    st.sampled_from([0, 0.2]),
    st.sampled_from([1e-9, 1e9]),
)
def test_any_series_gets_ordered_limits_in_any_units(freq, count, zeros, gaps, units):
    rng = np.random.default_rng(count)
    y = np.exp(0.3 * rng.standard_t(3, count)) * (rng.random(count) >= zeros)
    y[3:][rng.random(count - 3) < gaps] = np.nan
    base, scaled = (sts.auto(dated(y * c, freq)).forecast(9).dropna() for c in (1, units))
    assert (
        np.diff(base[["lower", "mean", "upper"]].assign(zero=0).iloc[:, [3, 0, 1, 2]]) >= 0
    ).all()
    assert_allclose(scaled / units, base, rtol=1e-3, atol=1e-6)
