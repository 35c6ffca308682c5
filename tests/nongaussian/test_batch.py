import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import stsmc as sts


@pytest.fixture(scope="module")
def long(example):
    parts = []
    for seed, steps in enumerate([40, 60, 50]):
        y = example.model.simulate(example.sizes.index[:steps], example.params, seed, example.exog)
        y.iloc[: 2 * seed] = np.nan
        parts.append(example.sizes.assign(unique_id=seed, y=y).iloc[: steps + 3])
    frame = pd.concat(parts).to_timestamp().rename_axis("ds").reset_index()
    future = frame.groupby("unique_id").tail(3)
    return frame.drop(future.index), future.drop(columns="y")


def test_a_batch_equals_its_single_fits(example, long, tmp_path):
    past, future = long
    example.model.fit_many(past).save(tmp_path / "batch")
    batch = sts.load(tmp_path / "batch")
    assert isinstance(batch, sts.Batch) and (batch.status == "ok").all()
    tables = {
        "forecast": batch.forecast(3, exog=example.given(future), quantiles=[0.3]),
        "total": batch.forecast_total(3, exog=example.given(future)),
        "components": batch.components(),
        "filtered": batch.components("filtered"),
        "residuals": batch.residuals(),
    }
    for key, rows in past.set_index("ds").groupby("unique_id"):
        fit = example.model.fit(rows["y"], example.given(rows[["n"]]))
        exog = example.given(future[future["unique_id"] == key].set_index("ds")[["n"]])
        assert batch.loglik[key] == fit.loglik == batch[key].loglik
        assert_allclose(batch.diagnostics().loc[key, "q_pvalue"], fit.diagnostics().q_pvalue, 1e-5)
        expected = {
            "forecast": fit.forecast(3, exog=exog, quantiles=[0.3]),
            "total": fit.forecast_total(3, exog=exog),
            "components": fit.components(),
            "filtered": fit.components("filtered"),
            "residuals": fit.residuals().to_frame("residual"),
        }
        for name, table in expected.items():
            found = tables[name].loc[tables[name]["unique_id"] == key, table.columns]
            assert_allclose(found, table, rtol=1e-6, atol=1e-7, err_msg=name)


def test_an_update_finds_the_mode_again(example, long):
    past = long[0]
    new = past.groupby("unique_id").tail(4)
    batch = example.model.fit_many(past.drop(new.index)).update(new)
    rows = past[past["unique_id"] == 1].set_index("ds")
    expected = example.model.loglik(rows["y"], batch.params.loc[1], example.given(rows[["n"]]))
    assert batch.loglik[1] == pytest.approx(expected, abs=1e-9)


def test_bad_series_get_statuses():
    good = [1.0, 0, 3, 2, 0, 4]
    data = {"good": good, "zeros": [0] * 6, "negative": [1, -1, 2], "half": [1, 0.5, 2], "one": [2]}
    batch = (sts.Level() + sts.Poisson()).fit_many(data | {"endless": [1, np.inf, 2]})
    assert batch.status.tolist() == [
        "ok",
        "separated",
        "a count cannot be negative",
        "a count must be a whole number",
        "too few observations: the model needs 2",
        "an infinite value",
    ]
    forecast = batch.forecast(1).set_index("unique_id")
    assert_allclose(forecast.loc["zeros", "mean"], 0.5 / 6, rtol=1e-4)
    assert forecast["mean"].notna().tolist() == [True, True] + [False] * 4
    later = batch.update({"zeros": [1.0], "good": [-2.0]}).status
    assert later["zeros"] == "ok" and later["good"] == "a count cannot be negative"


def test_dask_gives_the_same():
    dd = pytest.importorskip("dask.dataframe")
    rng, model = np.random.default_rng(0), sts.Level() + sts.NegativeBinomial()
    frame = pd.DataFrame({"unique_id": np.arange(6).repeat(30), "ds": np.tile(np.arange(30), 6)})
    frame["y"] = rng.poisson(frame["unique_id"] * 0.7)
    lazy = model.fit_many(dd.from_pandas(frame, npartitions=2))
    found = lazy.forecast(2, quantiles=[0.5]).compute().sort_values(["unique_id", "ds"])
    expected = model.fit_many(frame).forecast(2, quantiles=[0.5])
    assert_frame_equal(found.reset_index(drop=True), expected, check_dtype=False)
