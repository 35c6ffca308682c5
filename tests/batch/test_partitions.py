"""Results on Dask are those of pandas, however the rows are partitioned."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import stsmc as sts

LOCAL = sts.Level() + sts.Irregular()
MODEL = LOCAL + sts.Regression("x")
DATES = pd.date_range("2020-01-01", periods=27, freq="MS")


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        yield


def frames(ids=("twice", "single", "sparse", "a", "b")):
    """The past, with an unreadable series and one that shows no frequency, and the future."""
    rng = np.random.default_rng(0)
    past = [[0, 0, 23], [23], [20, 21, 23], range(24), range(3, 24)]
    rows = [(key, DATES[t]) for key, own in zip(ids, past) for t in [*own, 24, 25, 26]]
    frame = pd.DataFrame(rows, columns=["unique_id", "ds"])
    frame["x"], frame["y"] = rng.normal(size=(2, len(frame)))
    return frame[frame["ds"] < DATES[24]], frame[frame["ds"] >= DATES[24]]


def assert_same(found, expected):
    expected = expected if expected.index.name is None else expected.reset_index()
    assert all(part.dtypes.equals(found.dtypes) for part in dask.compute(*found.to_delayed()))
    keys = [name for name in ("unique_id", "ds") if name in expected]
    found, expected = (f.sort_values(keys, ignore_index=True) for f in (found.compute(), expected))
    assert_frame_equal(found, expected, check_dtype=False, check_like=True)
    assert [kind.kind for kind in found.dtypes] == [expected[n].dtype.kind for n in found]


@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize("text", [False, True])
def test_types_statuses_and_rows_do_not_depend_on_the_partitions(count, text, tmp_path):
    past = frames()[0]
    past = past.assign(ds=past["ds"].dt.strftime("%Y-%m")) if text else past
    local, batch = LOCAL.fit_many(past), LOCAL.fit_many(dd.from_pandas(past, count)).persist()
    assert_same(batch.table, local.table)
    assert_same(batch.forecast(2, quantiles=[0.3]), local.forecast(2, quantiles=[0.3]))
    batch.forecast_total(2).to_parquet(tmp_path, write_index=False)
    assert_same(dd.from_pandas(pd.read_parquet(tmp_path), 1), local.forecast_total(2))


@pytest.mark.parametrize("ids", [list("vwxyz"), [5, 4, 3, 2, 1]])
@pytest.mark.parametrize("categorical", [(0,), (1,), (0, 1)])
def test_categorical_identifiers_meet_their_regressors(ids, categorical):
    past, future = frames(ids)
    lazy = [dd.from_pandas(past, 3), dd.from_pandas(future, 2)]
    for i in categorical:
        lazy[i] = lazy[i].astype({"unique_id": "category", "ds": "category"})
    found = MODEL.fit_many(lazy[0]).forecast(2, exog=lazy[1])
    assert_same(found, MODEL.fit_many(past).forecast(2, exog=future))


def test_single_fits_updates_and_files(tmp_path):
    past, future = frames()
    local, batch = MODEL.fit_many(past), MODEL.fit_many(dd.from_pandas(past, 4)).persist()
    assert len(batch) == 5 and set(batch) == set(local) and "5 series" in str(batch.summary())
    assert "a" in batch and "other" not in batch
    assert_series_equal(batch["b"].params, local["b"].params)
    with pytest.raises(KeyError):
        batch["other"]
    batch.save(tmp_path / "batch")
    loaded = pickle.loads(pickle.dumps(sts.load(tmp_path / "batch")))
    for fits, new in [(batch, future), (loaded, dd.from_pandas(future, 2))]:
        assert_same(fits.update(new).table, local.update(future).table)
    with pytest.raises(ValueError, match="no series 'other'"):
        batch.update(future[:1].assign(unique_id="other")).table.compute()
    assert_same(batch.coefficients, local.coefficients)


def test_columns_that_depend_on_the_chosen_models():
    past = frames()[0].drop(columns="x")
    past["y"] += np.where(past["unique_id"] == "a", 3 * np.arange(len(past)), 0)
    local, batch = sts.auto_many(past), sts.auto_many(dd.from_pandas(past, 5)).persist()
    assert_same(batch.params, local.params)
    assert_same(batch.components(), local.components())


def test_other_dask_collections_are_computed_or_refused():
    y = frames()[0].query("unique_id == 'a'").set_index("ds")["y"]
    lazy, expected = dd.from_pandas(y, 2), LOCAL.fit(y).forecast(2)
    assert_frame_equal(LOCAL.fit(lazy).forecast(2), expected, check_freq=False)
    assert LOCAL.fit(da.from_array(y.to_numpy())).loglik == LOCAL.fit(y).loglik
    for data in (lazy, da.ones((20, 3))):
        for fit in (LOCAL.fit_many, sts.auto_many):
            with pytest.raises(ValueError, match="must be a long DataFrame"):
                fit(data)
