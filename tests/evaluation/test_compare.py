import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

Y = sts.datasets.airline_passengers()
LOCAL = sts.Level() + sts.Irregular()
BSM = LOCAL + sts.Slope() + sts.Seasonal(12)


def candidates(y):
    return {"local": LOCAL.fit(y), "levels": BSM.fit(y), "logs": BSM.fit(y, log=True)}


@pytest.mark.parametrize("c", [1e-9, 1e9])
def test_the_ranking_does_not_depend_on_units(c):
    base, scaled = sts.compare(candidates(Y)), sts.compare(candidates(Y * c))
    assert list(base.index) == list(scaled.index) == ["logs", "levels", "local"]
    assert_allclose(scaled["delta"], base["delta"], atol=1e-4)


def test_the_score_is_the_likelihood_given_the_first_observations():
    fits = candidates(Y)
    table = sts.compare(fits)
    assert list(table["nobs"]) == [131] * 3
    for name, fit in fits.items():
        y = np.log(Y) if name == "logs" else Y
        expected = (
            fit.loglik - fit.model.loglik(y[:13], fit.params) - (name == "logs") * y[13:].sum()
        )
        assert_allclose(table.loc[name, "aic"], -2 * expected + 2 * len(fit.params))


def test_different_data_are_refused():
    with pytest.raises(ValueError, match="different data"):
        sts.compare({"a": LOCAL.fit(Y), "b": LOCAL.fit(np.log(Y))})


def test_the_backtest_of_a_random_walk_is_the_naive_forecast():
    result = sts.backtest(sts.Level(), Y, 3, initial=100, level=0.8)
    y, sd = Y.to_numpy(), np.sqrt(np.mean(np.diff(Y[:100]) ** 2))
    scale = np.array([np.abs(y[12:end] - y[: end - 12]).mean() for end in range(100, 144)])
    for h, row in result.table.iterrows():
        errors = y[99 + h :] - y[99:-h]
        covered = np.abs(errors) < 1.2815516 * sd * h**0.5
        expected = (
            np.mean(errors**2) ** 0.5,
            np.mean(np.abs(errors) / scale[: len(errors)]),
            covered.mean(),
        )
        assert_allclose(row, [*expected, 45 - h])


@pytest.mark.parametrize("refit", [False, True])
def test_a_backtest_sees_only_the_past(refit):
    model, x = BSM + sts.Regression("x"), pd.DataFrame({"x": np.sin(np.arange(144))}, Y.index)
    y = Y.drop(Y.index[125])
    result = sts.backtest(model, y, 2, initial=120, step=10, refit=refit, exog=x, log=True)
    params = model.fit(y[: 129 if refit else 120], x, log=True).params
    expected = model.at(y[:129], params, x, log=True).forecast(2, exog=x)
    assert_allclose(result.forecasts.loc[Y.index[129]][list(expected)], expected)
    assert "3 origins" in repr(result)
