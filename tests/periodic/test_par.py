import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.ar_model import AutoReg

import stsmc as sts

GAS = np.log(sts.datasets.uk_gas())


def simulate(ar, n, seed=0):
    y, ar = np.random.default_rng(seed).normal(size=n), np.asarray(ar)
    for t in range(ar.shape[1], n):
        y[t] += t % len(ar) + ar[t % len(ar)] @ y[t - ar.shape[1] : t][::-1]
    return y


def test_german_gnp_equals_partsm(reference_data):
    y = reference_data("franses").loc["gergnp"].set_index("quarter")["value"]
    fit = sts.PAR(2, 4).fit(y, log=True)
    expected = [
        [1.360092, 0.279162, 1.236842, 0.637407],
        [-0.375252, 0.684174, -0.319862, 0.421668],
    ]
    assert_allclose(fit.ar.T, expected, atol=1e-6)
    assert_allclose(fit.sse, 0.02175196, atol=1e-8)


def test_equal_coefficients_give_an_ordinary_autoregression():
    fit = sts.PAR(3, 4, distinct=[]).fit(GAS)
    peer = AutoReg(GAS.to_numpy(), 3, seasonal=True, period=4).fit()
    assert_allclose(fit.ar, np.tile(peer.params[-3:], (4, 1)))
    assert_allclose(fit.loglik, peer.llf)
    expected = peer.get_prediction(108, 115)
    assert_allclose(fit.forecast(8)["mean"], expected.predicted_mean)
    assert_allclose(fit.forecast(8)["se"] ** 2, expected.var_pred_mean * 105 / 98)


def test_trends_equal_a_regression_for_each_season():
    y = GAS[1:].drop(GAS.index[30])
    fit, full = sts.PAR(1, 4, trend=True).fit(y), y.reindex(GAS.index[1:])
    rows = pd.DataFrame({"one": 1, "t": np.arange(107), "lag": full.shift(), "y": full}).dropna()
    for season, part in rows.groupby(rows.index.quarter):
        assert_allclose(
            fit.params.loc[season], np.linalg.lstsq(part.iloc[:, :3], part["y"], None)[0]
        )
    assert_allclose(np.sum(fit.residuals() ** 2), fit.nobs)
    assert_allclose(sts.PAR(1, 4, trend=True).fit(y * 1e-3 + 1e5).ar, fit.ar, atol=1e-5)


def test_the_var_form_and_stationarity():
    fit = sts.PAR(5, 4).fit(GAS)
    Phi, Y = fit.var_form(), GAS.to_numpy().reshape(-1, 4)
    errors = (
        Y[2:] @ Phi[0].T
        - Y[1:-1] @ Phi[1].T
        - Y[:-2] @ Phi[2].T
        - fit.params["intercept"].to_numpy()
    )
    assert_allclose(errors.ravel(), fit.residuals()[8:] * np.sqrt(fit.sse / fit.nobs), atol=1e-10)
    for last, stationary in ((0.5, True), (1.2, False)):
        fit = sts.PAR(1, 4).fit(simulate([[2], [0.5], [1], [last]], 200))
        assert_allclose(fit.eigenvalues[0], fit.ar[1].prod())
        assert fit.stationary == stationary


def test_forecasts_across_gaps_at_the_end():
    fit = sts.PAR(2, 4).fit(GAS)
    assert_allclose(fit.update([np.nan] * 2).forecast(3), fit.forecast(5)[2:])
    ar = fit.ar.to_numpy()
    assert_allclose(fit.forecast(2)["se"] ** 2, fit.variance * np.array([1, 1 + ar[1, 0] ** 2]))
    assert fit.update([np.nan, 6.5]).forecast(1)["se"].iloc[0] < fit.forecast(3)["se"].iloc[2]


@pytest.mark.parametrize("period", [4, 12])
def test_selection_recovers_the_order_and_the_season(period):
    ar = np.tile([0.3, 0.4], (period, 1))
    ar[1] = [1.2, -0.5]
    chosen = sts.PAR.select(simulate(ar, 300 * period), period, 3, criterion="bic")
    assert chosen.fit.model == sts.PAR(2, period, distinct=[2])


def test_it_enters_comparisons_backtests_and_files(tmp_path):
    y, model = sts.datasets.uk_gas(), sts.PAR(4, 4)
    structural = (sts.Level() + sts.Seasonal(4) + sts.Irregular()).fit(y)
    fit = model.fit(y, log=True)
    table = sts.compare({"PAR": fit, "structural": structural})
    assert_allclose(table.loc["PAR", "aic"], fit.aic + 2 * GAS[4:].sum())
    result = sts.backtest(model, y, 2, initial=100, log=True)
    assert_allclose(result.forecasts["mean"][:2], model.fit(y[:100], log=True).forecast(2)["mean"])
    fit.save(tmp_path / "fit")
    assert repr(sts.load(tmp_path / "fit")) == repr(fit)
    assert fit.diagnostics().n == 104


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sts.PAR(2, 4).fit(GAS[:12]), "too few years"),
        (lambda: sts.PAR(1, 12).fit(GAS), "contradicts the dates"),
        (lambda: sts.PAR(1, 4, distinct=[5]), "from 1 to 4"),
        (lambda: sts.PAR(1, 4).fit(np.arange(40) % 4), "not identified"),
        (lambda: sts.PAR(0, 4), "order"),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
