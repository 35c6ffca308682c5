import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc.automatic.monthly.candidates import TRENDS

AIR = sts.datasets.airline_passengers()
NOISE = np.random.default_rng(0).normal(size=144)
MONTHS = pd.period_range("2000-01", periods=144, freq="M")


def chosen(fit):
    return tuple(fit.candidates.iloc[0][["log", "trend", "seasonal"]])


def test_the_airline_series_gets_logs_a_drift_and_a_seasonal():
    fit = sts.auto(AIR)
    assert chosen(fit) == (True, "drift", "stochastic") and fit.log and not fit.notes
    assert_allclose(fit.params, fit.model.fit(AIR, log=True).params, 1e-3)
    assert_allclose(fit.candidates["weight"].sum(), 1)
    assert_allclose(fit.candidates["aic"][0], sts.compare({0: fit})["aic"])
    assert "stochastic" in str(fit.summary()) and fit.forecast(2).index[0] == pd.Period("1961-01")


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (NOISE, ("none",)),
        (NOISE + 3 * np.sin(np.arange(144) * np.pi / 6), ("fixed",)),
        (NOISE + np.arange(144.0) - 9, ("drift", "none")),
        (NOISE.cumsum().cumsum() - 9, ("none",)),
    ],
)
def test_plain_patterns_are_recognised(y, expected):
    assert chosen(sts.auto(pd.Series(y, MONTHS)))[-len(expected) :] == expected


@pytest.mark.parametrize("c", [1e-9, 1e9])
def test_choices_do_not_depend_on_units(c):
    base, fit = sts.auto(AIR[:60]), sts.auto(AIR[:60] * c)
    assert chosen(base) == chosen(fit)
    assert_allclose(fit.candidates["weight"], base.candidates["weight"], atol=1e-5)
    assert_allclose(fit.forecast(6) / c, base.forecast(6), 1e-5)


def test_the_forecast_averages_the_candidates_and_allows_for_their_disagreement():
    y = sts.datasets.nile() - 900
    fit = sts.auto(y)
    used = fit.candidates.query("weight > 0")
    weights = used["weight"].to_numpy()
    models = [TRENDS[trend] + sts.Irregular() for trend in used["trend"]]
    tables = np.array([model.fit(y).forecast(30) for model in models])
    mean = weights @ tables[..., 0]
    assert len(weights) > 1
    assert_allclose(fit.forecast(30)["mean"], mean, atol=0.1)
    variance = weights @ (tables[..., 1] ** 2 + (tables[..., 0] - mean) ** 2)
    assert_allclose(fit.forecast(30)["se"] ** 2, variance, 1e-3)
    alone = sts.auto(y, average=False)
    assert_allclose(alone.forecast(3)["mean"], alone.model.fit(y).forecast(3)["mean"], 1e-3)


@pytest.mark.parametrize(
    ("y", "note", "choice"),
    [
        (AIR[:20], "less than two periods", {"seasonal": "none"}),
        (AIR[:4], "very short", {"trend": "level"}),
        (AIR - 200, "no logs", {"log": False}),
        (pd.Series(np.maximum(NOISE, 0), MONTHS), "many values are zero", {"trend": "level"}),
        (AIR.to_numpy(), "no period is known", {"seasonal": "none"}),
    ],
)
def test_awkward_series_get_a_simpler_model_and_say_so(y, note, choice):
    fit = sts.auto(y)
    assert note in str(fit.summary())
    assert all((fit.candidates[key] == value).all() for key, value in choice.items())
    forecast = fit.forecast(5)
    assert np.isfinite(forecast).all(axis=None) and (forecast["lower"] < forecast["upper"]).all()
    assert "zero" not in note or (forecast["lower"] >= 0).all()


@pytest.mark.parametrize(
    ("pattern", "choice"),
    [
        (lambda t: 0 * t, (False, "level", "none")),
        (lambda t: 0 * t + 7.1, (False, "level", "none")),
        (lambda t: 3 + 0.5 * t, (False, "drift", "none")),
        (lambda t: 1 + t % 4, (False, "level", "fixed")),
        (lambda t: 1.1**t, (True, "drift", "none")),
    ],
)
def test_exact_patterns_are_continued(pattern, choice):
    fit = sts.auto(pattern(np.arange(40.0)), 4)
    assert chosen(fit) == choice and any("exact" in note for note in fit.notes)
    assert_allclose(
        fit.forecast(4)[["mean", "lower", "upper"]].T, [pattern(np.arange(40.0, 44))] * 3
    )


@pytest.mark.parametrize("freq", ["D", "W", "h", "QS", "B"])
def test_the_period_comes_from_the_dates(freq):
    period = {"D": 7, "W": 52.18, "h": 24, "QS": 4, "B": 5}[freq]
    y = np.tile(NOISE, 2) + 9 * np.cos(2 * np.pi * np.arange(288) / period)
    fit = sts.auto(pd.Series(y, pd.date_range("1950-01-02", periods=288, freq=freq)))
    assert next(c.period for c in fit.model.components if c.role == "seasonal") == period
    assert fit.periods[0] == period


def test_interventions_and_periodic_variances_on_request():
    y = pd.Series(NOISE + 12 * (MONTHS >= "2005-03") - 9 * (MONTHS == "2008-07"), MONTHS)
    assert {"step 2005-03", "pulse 2008-07"} <= set(
        sts.auto(y, interventions=True).coefficients.index
    )
    assert sts.auto(y).coefficients.empty
    noisy = pd.Series(NOISE * np.where(MONTHS.month == 8, 8, 1), MONTHS)[3:]
    assert "irregular[8]" in sts.auto(noisy, periodic=True).params
    batch = sts.auto_many(
        {"breaks": y, "noisy": noisy, "air": AIR}, periodic=True, interventions=True
    )
    single = sts.auto(noisy, periodic=True, interventions=True)
    assert_allclose(
        batch.forecast(3).set_index("unique_id").loc["noisy"].iloc[:, 1:], single.forecast(3)
    )


def test_update_save_and_pickle(tmp_path):
    early = sts.auto(AIR[:-5], interventions=True)
    updated = early.update(AIR[-5:])
    updated.save(tmp_path / "fit")
    loaded = pickle.loads(pickle.dumps(sts.load(tmp_path / "fit")))
    assert_allclose(loaded.forecast(4), updated.forecast(4))
    assert loaded.candidates.equals(early.candidates) and loaded.nobs == 144


def test_a_batch_equals_single_fits(tmp_path):
    good = {
        "air": AIR[:-2],
        "gas": sts.datasets.uk_gas(),
        "signed": AIR - 200,
        "flat": AIR * 0,
        "short": AIR[:5],
    }
    bad = {"two": AIR[:2], "none": AIR * np.nan, "text": ["a"] * 9, "infinite": AIR / 0}
    sts.auto_many(good | bad, threads=2).save(tmp_path / "batch")
    batch = sts.load(tmp_path / "batch").update({"air": AIR[-2:]})
    assert list(batch.status == "ok") == [True] * 5 + [False] * 4 and "9 series" in repr(batch)
    forecasts = batch.forecast(3, 0.8).set_index("unique_id")
    for key, y in good.items():
        fit = sts.auto(y).update(AIR[-2:]) if key == "air" else sts.auto(y)
        assert tuple(batch.table.loc[key, ["log", "trend", "seasonal"]]) == chosen(fit)
        assert_allclose(forecasts.loc[key].iloc[:, 1:], fit.forecast(3, 0.8), 1e-9)
        assert_allclose(batch[key].forecast(3), fit.forecast(3), 1e-9)
    assert forecasts.loc["two", "mean"].isna().all()
    with pytest.raises(ValueError, match="at least 3 observations"):
        sts.auto(AIR[:2])


def test_a_season_that_is_never_observed_keeps_the_others():
    y = AIR[AIR.index.month != 8]
    fit, forecast = sts.auto(y), sts.auto_many([y], periodic=True).forecast(12)
    assert chosen(fit)[2] != "none" and "never observed" in fit.notes[0]
    assert list(np.flatnonzero(np.isinf(forecast["se"]))) == [7]
    assert_allclose(
        forecast["mean"].drop(7), sts.auto(AIR).forecast(12)["mean"].drop("1961-08"), 0.03
    )


@pytest.mark.parametrize(("y", "new"), [(AIR, 0.0), (AIR * 0 + 5, 6.0)])
def test_new_data_that_rule_a_candidate_out_lead_to_a_new_choice(y, new):
    fit, batch = sts.auto(y).update(new), sts.auto_many([y, AIR]).update({0: [new]})
    assert_allclose(fit.forecast(2), sts.auto(fit.data).forecast(2))
    assert_allclose(batch[0].forecast(2), fit.forecast(2))
    assert_allclose(batch[1].forecast(2), sts.auto(AIR).forecast(2))


def test_on_dask():
    frame = sts.datasets.uk_lung_deaths().to_timestamp().rename_axis("ds").reset_index()
    frame = frame.melt("ds", var_name="unique_id", value_name="y")
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        batch = sts.auto_many(dd.from_pandas(frame, 3))
        found, table = batch.forecast(2).compute(), batch.table.compute()
    assert_allclose(np.sort(found["mean"]), np.sort(sts.auto_many(frame).forecast(2)["mean"]))
    assert list(table["status"]) == ["ok", "ok"]
