"""Files that hold the last state in place of the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import stsmc as sts

MODEL = (
    sts.Level()
    + sts.Seasonal(12)
    + sts.Irregular(sts.Periodic(12, 8))
    + sts.Intervention("1983-02")
)
ROAD = sts.datasets.uk_road_casualties()
DRIVERS = ROAD["drivers"].mask(ROAD.index < "1969-04")


def reloaded(fit, path):
    fit.save(path, forecast_only=True)
    return sts.load(path)


@pytest.mark.parametrize(
    ("model", "y"),
    [(MODEL, DRIVERS), (sts.SUTSE(sts.Level() + sts.Irregular()), ROAD[["front", "rear"]])],
)
def test_it_forecasts_and_updates_as_the_whole_fit_does(model, y, tmp_path):
    whole = model.fit(y[:-5], log=True)
    bare = reloaded(whole, tmp_path / "fit")
    for ours, theirs in [
        (bare, whole),
        (reloaded(bare.update(y[-5:]), tmp_path / "fit"), whole.update(y[-5:])),
        (pickle.loads(pickle.dumps(bare)), whole),
    ]:
        assert (ours.loglik, ours.nobs) == (pytest.approx(theirs.loglik), theirs.nobs)
        for method in ("forecast", "forecast_total", "forecast_components"):
            assert_frame_equal(getattr(ours, method)(14), getattr(theirs, method)(14))
        assert_frame_equal(ours.simulate(3, 5, seed=0), theirs.simulate(3, 5, seed=0))
    assert "forecasting only" in repr(bare.summary())
    for look_back in (bare.components, bare.residuals, lambda: bare.forecast(1, adjust=True)):
        with pytest.raises(ValueError, match="forecasting only"):
            look_back()


def test_its_size_does_not_grow_with_the_series(tmp_path):
    model, sizes = sts.Level() + sts.Irregular(), []
    for n in (100, 100_000):
        y = pd.Series(np.random.default_rng(0).normal(size=n))
        model.at(y, {"level": 1, "irregular": 1}).save(tmp_path / "fit", forecast_only=True)
        sizes.append((tmp_path / "fit").stat().st_size)
    assert sizes[1] < sizes[0] + 20
