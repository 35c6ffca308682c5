"""Going on from end states gives what one pass over all the data does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc import kernels
from stsmc.batch import end_states
from stsmc.data.sources import WideTable

LOCAL = sts.Level() + sts.Irregular()
MODELS = [
    LOCAL + sts.Holidays("GB") + sts.TradingDays(),
    LOCAL + sts.Slope() + sts.Seasonal(4),
    LOCAL + sts.Seasonal(4, "harrison-stevens", variance=sts.Periodic(4, [2])),
    sts.Level() + sts.Seasonal(3) + sts.Irregular(sts.Periodic(4, [3])) + sts.Regression("x"),
    LOCAL + sts.Seasonal(5.5, "trigonometric", 2) + sts.ARMA(1) + sts.Intervention("2006Q1"),
]
DATES = pd.period_range("2000Q1", periods=90, freq="Q", name="ds")


@pytest.mark.filterwarnings("ignore:a forecast of the logs")
@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.sampled_from(MODELS),
    st.sampled_from(["standard", "sqrt"]),
    st.sampled_from([0.01, 1.5]),
    st.booleans(),
    st.integers(0, 99),
)
def test_updates_and_forecasts_equal_one_pass(model, method, ratio, one_by_one, seed):
    rng, x = np.random.default_rng(seed), pd.DataFrame({"x": np.cos(np.arange(90.0))}, DATES)
    x = x if "Regression" in repr(model) else None
    walks = 50 + rng.normal(size=(4, 80)).cumsum(axis=1) + rng.normal(size=(4, 80))
    walks[rng.random(walks.shape) < 0.1] = np.nan
    series = {i: pd.Series(y, DATES[:80])[5 * i :] for i, y in enumerate(walks)}
    cuts = np.sort(rng.integers(45, 81, (4, 5)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(end_states, "_LEAST_RATIO", ratio)
        patch.setattr(kernels, "MAX_DIMENSION", 0 if one_by_one else kernels.MAX_DIMENSION)
        past = {i: y[y.index < DATES[cuts[i, 0]]] for i, y in series.items()}
        batch = model.fit_many(past, exog=x, log=True, method=method)
        for k in range(4):
            new = {i: y.reindex(DATES[cuts[i, k] : cuts[i, k + 1]]) for i, y in series.items()}
            batch = batch.update(new, x)
        forecasts = batch.forecast(5, exog=x).set_index(["unique_id", "ds"])
    for i, y in series.items():
        whole = model.at(y[y.index < DATES[cuts[i, 4]]], batch.params.loc[i], x, log=True)
        assert_allclose([batch.loglik[i], batch[i].loglik], whole.loglik, rtol=1e-8)
        assert list(batch.table.loc[i, ["nobs", "n_diffuse"]]) == [whole.nobs, whole.n_diffuse]
        expected = whole.forecast(5, exog=x)
        assert_allclose(forecasts.loc[i], expected, rtol=1e-7)
        assert forecasts.loc[i].index.equals(expected.index)


def test_long_series_are_not_read_again(monkeypatch, tmp_path):
    y = np.random.default_rng(0).normal(size=(400, 3)).cumsum(axis=0)
    y[:, 2] = np.nan
    batch = LOCAL.fit_many(y[:300])
    expected = LOCAL.at(y[:, 0], batch.params.loc[0]).forecast(2)
    with monkeypatch.context() as patch:
        patch.setattr(WideTable, "take", None)
        for row in y[300:]:
            batch = batch.update(row)
        assert_allclose(batch.forecast(2).iloc[:2, 2:], expected)
    assert len(batch._source.added) < 8
    batch.save(tmp_path / "batch")
    assert sts.load(tmp_path / "batch")._end_states[0].series.tolist() == [0, 1]


def test_bad_new_values_get_the_status_of_one_pass(monkeypatch):
    y = np.exp(np.random.default_rng(0).normal(size=(60, 5)))
    y[:, 3:] = 2.0
    new = np.array([[1.0, np.inf, -1.0, 2.0, 3.0]])
    found = LOCAL.fit_many(y, log=True).update(new)
    monkeypatch.setattr(end_states, "_LEAST_RATIO", np.inf)
    expected = LOCAL.fit_many(y, log=True).update(new)
    assert found.status.nunique() == 5
    pd.testing.assert_frame_equal(found.table, expected.table)
    pd.testing.assert_frame_equal(found.forecast(2), expected.forecast(2))
