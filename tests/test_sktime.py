"""sktime needs pandas 2, so CI runs this file in the environment that has it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

pytest.importorskip("sktime")
from sktime.utils.estimator_checks import check_estimator

from stsmc.sktime import StructuralForecaster


@pytest.mark.filterwarnings("ignore")
def test_sktimes_own_checks():
    results = check_estimator(StructuralForecaster, verbose=False)
    assert len(results) > 100
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_it_gives_the_librarys_forecasts():
    y = sts.datasets.airline_passengers()
    forecaster = StructuralForecaster().fit(y[:-2]).update(y[-2:], update_params=False)
    expected = sts.auto(y[:-2]).update(y[-2:]).forecast(5, 0.8).iloc[[1, 4]]
    assert_allclose(forecaster.predict([2, 5]), expected["mean"])
    assert_allclose(forecaster.predict_interval([2, 5], coverage=0.8), expected[["lower", "upper"]])


def test_regressors():
    road, model = (
        sts.datasets.uk_road_casualties(),
        sts.Level() + sts.Regression("law") + sts.Irregular(),
    )
    y, X = np.log(road["drivers"][:-3]), road[["law"]]
    found = StructuralForecaster(model).fit(y, X[:-3]).predict([1, 2, 3], X[-3:])
    assert_allclose(found, model.fit(y, X).forecast(3, exog=X)["mean"])
