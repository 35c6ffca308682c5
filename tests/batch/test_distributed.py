import os
import signal
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import stsmc as sts

MODEL = sts.Level() + sts.Seasonal(4) + sts.Regression("x") + sts.Irregular()
DATES = pd.date_range("2000-01-01", periods=43, freq="QS")


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"unique_id": np.repeat([f"s{i}" for i in range(60)], 43), "ds": np.tile(DATES, 60)}
    )
    frame["x"] = rng.normal(size=len(frame))
    frame["y"] = (rng.normal(size=len(frame)).cumsum() + frame["x"]).mask(
        frame["unique_id"] == "s7"
    )
    frame = frame.sample(frac=1, random_state=0, ignore_index=True)
    return frame[frame["ds"] < DATES[40]], frame[frame["ds"] >= DATES[40]].drop(columns="y")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same(found, expected):
    keys = [name for name in ("unique_id", "ds") if name in expected]
    found, expected = (frame.sort_values(keys, ignore_index=True) for frame in (found, expected))
    assert list(found) == list(expected)
    assert_allclose(found.select_dtypes("number"), expected.select_dtypes("number"), rtol=1e-12)
    assert (
        found.select_dtypes(exclude="number").values.tolist()
        == expected.select_dtypes(exclude="number").values.tolist()
    )


def test_parquet_in_and_out_equals_the_local_results(panel, client, tmp_path):
    (past, future), local = panel, MODEL.fit_many(panel[0])
    dd.from_pandas(past, 5).to_parquet(tmp_path / "in")
    batch = MODEL.fit_many(dd.read_parquet(tmp_path / "in")).persist()
    batch.forecast(3, exog=dd.from_pandas(future, 2)).to_parquet(
        tmp_path / "out", write_index=False
    )
    assert_same(pd.read_parquet(tmp_path / "out"), local.forecast(3, exog=future))
    assert_same(batch.table.compute(), local.table.reset_index())
    assert_same(batch.components().compute(), local.components())
    assert_same(batch.diagnostics(4).compute(), local.diagnostics(4).reset_index())


def test_a_batch_restarts_from_its_own_parameters(panel, client):
    data = dd.from_pandas(panel[0], 3)
    start = MODEL.fit_many(data).params
    found = MODEL.fit_many(data, start=start[start["unique_id"] < "s1"]).loglik.compute()
    expected = MODEL.fit_many(panel[0]).loglik
    assert_allclose(found["loglik"], expected[found["unique_id"]], atol=1e-5)


def test_more_partitions_than_series(panel):
    few = panel[0][panel[0]["unique_id"].isin(["s1", "s2"])]
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        found = MODEL.fit_many(dd.from_pandas(few, 9)).params.compute()
    assert_same(found, MODEL.fit_many(few).params.reset_index())


def test_a_worker_killed_midway_changes_nothing(panel, client):
    def slowly(frame):
        time.sleep(0.3)
        return frame

    def kinds_in_memory():
        return client.run(
            lambda dask_worker: (
                os.getpid(),
                sum(isinstance(v, sts.Batch) for v in dask_worker.data.values()),
            )
        )

    data = dd.from_pandas(panel[0], 12)
    batch = MODEL.fit_many(data.map_partitions(slowly, meta=data._meta)).persist()
    for _ in range(3000):
        victim, held = max(kinds_in_memory().values(), key=lambda pair: pair[1])
        if held:
            break
        time.sleep(0.01)
    assert held and victim != os.getpid()
    os.kill(victim, signal.SIGKILL)
    assert_same(batch.table.compute(), MODEL.fit_many(panel[0]).table.reset_index())
