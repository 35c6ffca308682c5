"""Every kind of batch has the same members, and they equal those of its single fits."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

MODEL = sts.Level() + sts.Seasonal(4) + sts.Regression("x") + sts.Irregular()
DATES = pd.period_range("2000Q1", periods=33, freq="Q", name="ds")
X = pd.DataFrame({"x": np.cos(np.arange(33.0))}, DATES)


@pytest.fixture(scope="module")
def series():
    rng, season = np.random.default_rng(0), np.tile([3, -1, 0, -2], 8)[:30]
    walks = 50 + rng.normal(size=(3, 30)).cumsum(axis=1) + rng.normal(size=(3, 30))
    good = {f"s{i}": pd.Series(y + i * season, DATES[:30])[i:] for i, y in enumerate(walks)}
    return {"unreadable": ["1,5"], **good, "empty": good["s0"] * np.nan}


def rows_of(frame, key):
    return frame[frame["unique_id"] == key].iloc[:, 2:]


def test_the_members_have_the_same_arguments():
    for name, member in inspect.getmembers(sts.Batch):
        for other in (sts.AutoBatch, sts.DaskBatch) * (name[0] != "_"):
            twin = getattr(other, name)
            if not isinstance(member, property):
                assert [*inspect.signature(twin).parameters] == [
                    *inspect.signature(member).parameters
                ]


@pytest.mark.parametrize("method", ["forecast", "forecast_total"])
@pytest.mark.parametrize("adjust", [False, True, "average"])
def test_forecasts_equal_those_of_single_fits(series, method, adjust):
    batch = MODEL.fit_many(series, exog=X, log=True)
    options = {"adjust": adjust, "quantiles": [0.1, 0.5]}
    found = getattr(batch, method)(3, 0.8, X, **options)
    assert found["ds"].dtype == DATES.dtype and rows_of(found, "empty").isna().all(axis=None)
    for key in ("s0", "s2"):
        expected = getattr(batch[key], method)(3, 0.8, X, **options)
        assert list(found)[2:] == list(expected)
        assert_allclose(rows_of(found, key), expected, rtol=1e-7)


def test_an_automatic_batch_describes_each_chosen_model(series):
    batch = sts.auto_many(series)
    components, residuals, totals = batch.components(), batch.residuals(), batch.forecast_total(3)
    for key in ("s0", "s2"):
        fit = batch[key]
        assert batch.params.loc[key].dropna().to_dict() == fit.params.to_dict()
        assert batch.loglik[key] == fit.loglik
        assert_allclose(rows_of(components, key)[list(fit.components())], fit.components())
        assert_allclose(rows_of(residuals, key)["residual"], fit.residuals())
        assert_allclose(rows_of(totals, key)["mean"], fit.forecast_total(3)["mean"])
        assert_allclose(batch.diagnostics(8).loc[key, "q_pvalue"], fit.diagnostics(8).q_pvalue)
    assert list(batch.coefficients) == ["unique_id", "term", "estimate", "se"]
    assert np.isnan(batch.loglik["empty"]) and batch.params.loc["empty"].isna().all()


def test_absurd_requests_are_refused_at_once(series):
    batch = MODEL.fit_many(series, exog=X)
    for call in (batch.forecast, batch.forecast_total, batch.diagnostics):
        with pytest.raises(ValueError, match="the limit is"):
            call(10**9)
    assert batch.diagnostics(10**5).isna().all(axis=None)
