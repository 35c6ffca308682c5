"""sktime needs pandas 2, so CI runs this file in the environment that has it."""

import numpy as np
import pandas as pd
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


ROAD = sts.datasets.uk_road_casualties()
DRIVERS, LOCAL = ROAD["drivers"].astype(float), sts.Level() + sts.Irregular()


def test_an_overlap_changes_the_data_and_not_the_parameters():
    forecaster = StructuralForecaster(LOCAL).fit(DRIVERS[:100])
    params, y = forecaster.fit_.params, pd.concat([DRIVERS[:95], DRIVERS[95:] + 50])
    # The second moves the cutoff back, and the third leaves out rows that are already known.
    for start, end in ((95, 120), (100, 110), (115, 130)):
        forecaster.update(y[start:end], update_params=False)
        assert forecaster.fit_.params.equals(params)
        assert_allclose(forecaster.predict([1, 2]), LOCAL.at(y[:end], params).forecast(2)["mean"])
    assert forecaster.update(y[120:140]).fit_.params.equals(LOCAL.fit(y[:140]).params)


def test_an_overlap_keeps_the_automatic_choice():
    fit, forecaster = sts.auto(DRIVERS[:100]), StructuralForecaster().fit(DRIVERS[:100])
    same = forecaster.update(DRIVERS[90:120], update_params=False).predict([1, 2])
    assert_allclose(same, fit.update(DRIVERS[100:120]).forecast(2)["mean"])
    higher = forecaster.update(DRIVERS[90:120] * 1.05, update_params=False).predict([1, 2])
    assert_allclose(higher / same, 1.05, rtol=0.02)
    assert forecaster.fit_.candidates["weight"].equals(fit.candidates["weight"])


@pytest.mark.parametrize(
    "model",
    [None, LOCAL + sts.Regression("petrol_price", None), sts.Level() + sts.Poisson("petrol_price")],
)
def test_regressors_are_needed_only_at_the_horizon(model):
    y, X = DRIVERS[:60], ROAD[["petrol_price"]]
    forecaster = StructuralForecaster(model).fit(y, X[:60])
    fit = sts.auto(y, exog=X) if model is None else model.fit(y, X)
    expected = fit.forecast(5, exog=X, quantiles=[0.2, 0.9]).iloc[[2, 4]]
    assert_allclose(forecaster.predict([3, 5], X.iloc[[62, 64]]), expected["mean"])
    found = forecaster.predict_quantiles([3, 5], X.iloc[[62, 64]], alpha=[0.2, 0.9])
    assert_allclose(found, expected[["q0.2", "q0.9"]])
    with pytest.raises(ValueError, match="no row for 1974-03"):
        forecaster.predict([3, 5], X.iloc[[64]])


def test_whole_numbers_in_steps_of_two():
    y = DRIVERS[:40].set_axis(pd.RangeIndex(0, 80, 2))
    model = LOCAL + sts.Slope()
    found = StructuralForecaster(model).fit(y).predict([1, 2, 3, 4])
    assert list(found.index) == [79, 80, 81, 82]
    assert_allclose(found, model.fit(y).forecast(2)["mean"].loc[[80, 80, 82, 82]])


def test_the_options_of_auto():
    days, rng = pd.period_range("2020-01-01", periods=403), np.random.default_rng(0)
    X = pd.DataFrame({"weather": rng.choice(["dry", "wet"], 403)}, days)
    y = (50 + 9 * (X["weather"] == "wet") + days.day_of_week + rng.normal(size=403))[:400]
    options = {"holidays": "US", "bounds": (0, 64), "robust": False}
    y = y.clip(upper=64)
    forecaster = StructuralForecaster(sp=(7, 365.25), **options).fit(y, X[:400])
    expected = sts.auto(y, (7, 365.25), exog=X, **options).forecast(3, 0.8, X)
    assert_allclose(forecaster.predict([1, 2, 3], X[400:]), expected["mean"])
    limits = forecaster.predict_interval([1, 2, 3], X[400:], coverage=0.8)
    assert_allclose(limits, expected[["lower", "upper"]])
    with pytest.raises(ValueError, match="for the automatic model"):
        StructuralForecaster(LOCAL, holidays="US").fit(y)
