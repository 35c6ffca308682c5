import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import stsmc as sts
from stsmc import Irregular, Level, Seasonal, Slope

from dense import differences, gls
from textbook import matrices, reference

GAS = sts.datasets.uk_gas()
BSM = Level() + Slope() + Seasonal(4) + Irregular()
PARAMS = {"level": 1e-3, "slope": 1e-4, "seasonal": 2e-3, "irregular": 2e-3}
Y = np.log(GAS.to_numpy()[:40])


def test_standard_errors_equal_the_dense_hessian():
    model, y = Level() + Irregular(), sts.datasets.nile().to_numpy()[:50]
    fit = model.fit(y)

    def loglik(x):
        return gls(y, np.eye(1), x[1] * np.eye(1), np.eye(1), x[0] * np.eye(1), A=np.eye(1)).loglik

    hessian = differences(lambda x: differences(loglik, x, 1e-3), fit.params, 1e-3)
    assert_allclose(fit.params_cov(), np.linalg.inv(-hessian), rtol=1e-4)


def test_standard_errors_pass_through_the_search_coordinates():
    model = sts.Cycle() + Irregular()
    y = model.simulate(
        300, {"cycle": 1, "cycle.period": 12, "cycle.damping": 0.9, "irregular": 1}, 0
    )
    fit = model.fit(y)
    hessian = differences(lambda x: model.score(y, dict(zip(fit.params.index, x))), fit.params)
    assert_allclose(fit.params_cov(), np.linalg.inv(-hessian), rtol=1e-3)


def test_filtered_components_use_only_the_past():
    fit = BSM.at(Y, PARAMS)
    expected = reference(BSM, Y[:21], PARAMS)
    for name in expected.components:
        assert_allclose(fit.components("filtered")[name][20], expected.components[name][-1])
        assert_allclose(fit.components_se("filtered")[name][20], expected.components_se[name][-1])
    assert list(np.isinf(fit.components_se("filtered")["level"][:6])) == [True] * 4 + [False] * 2


def test_forecasts_of_components_equal_dense():
    table = BSM.at(Y, PARAMS).forecast_components(5)
    expected = reference(BSM, np.r_[Y, [np.nan] * 5], PARAMS)
    for name in expected.components:
        assert_allclose(table[name, "mean"], expected.components[name][-5:])
        assert_allclose(table[name, "se"], expected.components_se[name][-5:])
    assert_allclose(table["irregular", "se"] ** 2, PARAMS["irregular"])


@pytest.mark.parametrize("log", [False, True])
def test_totals_and_paths_agree(log):
    fit = BSM.at(GAS[:40] if log else Y, PARAMS, log=log)
    paths, forecast, total = (
        fit.simulate(6, 40_000, seed=0),
        fit.forecast(6),
        fit.forecast_total(6),
    )
    for draws, table in ((paths, forecast), (paths.cumsum(), total)):
        assert_allclose(draws.mean(axis=1), table["mean"], atol=4 * table["se"].max() / 200)
        assert_allclose(draws.std(axis=1), table["se"], rtol=0.02)
        assert_allclose(draws.le(table["upper"], axis=0).mean(axis=1), 0.975, atol=0.004)
    assert fit.simulate(2, 3, seed=1).equals(fit.simulate(2, 3, seed=1))


def test_the_total_of_a_local_level():
    fit = (Level() + Irregular()).at(Y, {"level": 2, "irregular": 3})
    start, k = fit.forecast(1)["se"].iloc[0] ** 2 - 3, np.arange(1, 8)
    expected = k**2 * start + 2 * (k - 1) * k * (2 * k - 1) / 6 + 3 * k
    assert_allclose(fit.forecast_total(7)["se"] ** 2, expected)


def test_logs_forecast_on_the_original_scale():
    fit, logs = BSM.fit(GAS, log=True), BSM.fit(np.log(GAS))
    normal, found = logs.forecast(4, 0.8), fit.forecast(4, 0.8)
    law = stats.lognorm(normal["se"], scale=np.exp(normal["mean"]))
    assert_allclose(found.T, [law.mean(), law.std(), law.ppf(0.1), law.ppf(0.9), law.median()])
    assert list(found) == ["mean", "se", "lower", "upper", "median"]
    assert_allclose(fit.seasonally_adjusted(), GAS / np.exp(logs.components()["seasonal"]))
    assert_allclose(fit.update(700).loglik, logs.update(np.log(700)).loglik)
    with pytest.raises(ValueError, match="y is 0.0 at 1961Q1"):
        BSM.fit(GAS.mask(GAS.index == "1961Q1", 0), log=True)


@pytest.mark.parametrize("method", ["standard", "sqrt"])
def test_the_adjusted_variance_is_the_delta_method(method):
    model, y = Level() + Irregular(), sts.datasets.nile()
    fit = model.fit(y, method=method)

    def moments(x):
        filtered = sts.StateSpace(1, x[1], 1, x[0]).filter(y)
        return filtered.innovation[1:, 0], filtered.innovation_cov[1:, 0, 0]

    F, (dv, dF) = moments(fit.params.to_numpy())[1], differences(moments, fit.params)
    cov = np.linalg.inv(dv.T / F @ dv + dF.T / (2 * F**2) @ dF)
    g = differences(
        lambda x: model.at(y, dict(zip(fit.params.index, x))).forecast(1)["mean"], fit.params
    )[0]
    added = fit.forecast(3, adjust=True)["se"] ** 2 - fit.forecast(3)["se"] ** 2
    assert_allclose(added, g @ cov @ g, rtol=1e-5)


@pytest.mark.parametrize("model", [BSM, Level() + Slope(), Level(0) + Slope() + sts.Cycle()])
def test_the_adjusted_variance_at_a_boundary(model):
    fit = model.fit(np.log(GAS))
    ratio = fit.forecast(4, adjust=True)["se"] / fit.forecast(4)["se"]
    assert ratio.between(1, 1.3).all()


@pytest.mark.parametrize(
    ("kind", "column"), [("pulse", "irregular"), ("step", "level"), ("slope", "slope")]
)
def test_auxiliary_residuals_are_the_t_values_of_interventions(kind, column):
    effect = (BSM + sts.Intervention(20, kind)).at(Y, PARAMS).coefficients.iloc[0]
    found = BSM.at(Y, PARAMS).auxiliary_residuals()[column][20 - (kind == "slope")]
    assert_allclose(found, effect["estimate"] / effect["se"])


def test_drifting_coefficients_equal_dense():
    x = pd.DataFrame({"x": np.random.default_rng(0).normal(size=40)})
    model, params = (
        Level() + sts.Regression("x", None) + Irregular(),
        {"level": 1, "regression.x": 0.1, "irregular": 1},
    )
    fit, expected = model.at(Y, params, x), gls(Y, **matrices(model, params, 40, x)[0])
    assert_allclose(fit.coefficient_paths()["x"], expected.state[:, 1])
    assert_allclose(fit.coefficient_paths_se()["x"] ** 2, expected.state_cov[:, 1, 1])
    assert_allclose(
        fit.coefficients.loc["x"], [expected.state[-1, 1], expected.state_cov[-1, 1, 1] ** 0.5]
    )


def test_bounds_hold_and_are_reported():
    fit = (Level((0, 500)) + Irregular()).fit(sts.datasets.nile())
    assert fit.params["level"] == 500 and fit.boundary == ["level"]
    assert_allclose(fit.params, (Level(500) + Irregular()).fit(sts.datasets.nile()).params, 1e-4)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("stsmc.estimation.optimiser._MOST_ITERATIONS", 1)
    with pytest.warns(sts.FitWarning, match="did not converge"):
        assert not BSM.fit(Y).converged
    assert BSM.fit_many([Y]).status[0] == "not converged"


def test_diagnostics_equal_scipy_and_statsmodels():
    fit = BSM.fit(np.log(GAS))
    found, residuals = fit.diagnostics(12), fit.residuals().dropna()
    assert_allclose([found.q, found.q_pvalue], acorr_ljungbox(residuals, [12], model_df=3).iloc[0])
    assert_allclose([found.normality, found.normality_pvalue], stats.jarque_bera(residuals))
    assert_allclose(
        [found.skewness, found.kurtosis - 3], [stats.skew(residuals), stats.kurtosis(residuals)]
    )
    assert_allclose(found.h_critical, stats.f.ppf(0.975, 34, 34))
    assert_allclose(found.h_pvalue, 2 * stats.f.sf(max(found.h, 1 / found.h), 34, 34))
    with pytest.raises(ValueError, match="too few for 200 lags"):
        fit.diagnostics(200)


def test_an_update_filters_only_the_new_rows(monkeypatch):
    fit, rows, run = BSM.at(Y, PARAMS), [], sts.kernels.run
    monkeypatch.setattr(sts.kernels, "run", lambda *a, **k: rows.append(len(a[2])) or run(*a, **k))
    for _ in range(2000):
        fit = fit.update(5.0)
    fit.update([5.0, 5.1]).forecast(3)
    assert rows == [1] * 2000 + [2, 3]
    assert_allclose(fit.loglik, BSM.loglik(fit.data, PARAMS))


def test_numbered_rows_cannot_overlap_either():
    with pytest.raises(ValueError, match="0 overlaps"):
        BSM.at(Y, PARAMS).update(pd.Series(Y[:3]))


@pytest.mark.parametrize(("h", "level"), [(0, 0.9), (1.5, 0.9), (True, 0.9), (2, 95), (2, 0)])
def test_bad_forecast_arguments(h, level):
    with pytest.raises(ValueError, match="h must|level must"):
        BSM.at(Y, PARAMS).forecast(h, level)


def test_html_escapes_the_users_names():
    model = Level(name="<i>") + sts.Regression("<b>") + Irregular()
    fit = model.fit(pd.Series(Y, name="<script>"), {"<b>": np.sin(np.arange(40))})
    for html in (fit._repr_html_(), fit.summary()._repr_html_()):
        assert all(
            f"&lt;{tag}&gt;" in html and f"<{tag}>" not in html for tag in ("i", "b", "script")
        )


def test_plots_show_the_results():
    from matplotlib import pyplot

    fit = BSM.fit(GAS.mask(GAS.index.year == 1970), log=True)
    figures = fit.plot_components(), fit.plot_forecast(8), fit.plot_diagnostics()
    assert [len(figure.axes) for figure in figures] == [4, 1, 5]
    assert_allclose(figures[0].axes[2].lines[0].get_ydata(), fit.components()["seasonal"])
    assert_allclose(figures[1].axes[0].lines[1].get_ydata(), fit.forecast(8)["mean"])
    for figure in figures:
        figure.canvas.draw()
        pyplot.close(figure)


def test_a_cycle_is_found_and_its_intervals_cover():
    model = Level() + Seasonal(4) + sts.Cycle() + Irregular()
    truth = {"level": 0.05, "seasonal": 0.02, "cycle": 0.3, "irregular": 1}
    truth |= {"cycle.period": 20, "cycle.damping": 0.9}
    rng = np.random.default_rng(0)
    data = np.column_stack([model.simulate(208, truth, rng) for _ in range(100)])
    batch = model.fit_many(data[:200], threads=1)
    found = 0
    for key in batch:
        variances = dict(
            zip(["level", "seasonal", "cycle", "irregular"], 10 ** rng.uniform(-3, 0, (4, 50)))
        )
        shapes = {
            "cycle.period": np.exp(rng.uniform(1, 5, 50)),
            "cycle.damping": rng.uniform(0.3, 0.99, 50),
        }
        starts = pd.DataFrame(variances | shapes).to_dict("records")
        found += batch.loglik[key] > model.fit(data[:200, key], start=starts).loglik - 0.01
    table = batch.forecast(8)
    covered = pd.Series(data[200:].T.ravel()).between(table["lower"], table["upper"]).mean()
    assert found >= 95
    assert 0.92 < covered < 0.97


def test_an_irregular_without_variance_is_drawn_flat():
    model = sts.Level() + sts.Seasonal(12) + sts.Irregular()
    y = np.log(sts.datasets.airline_passengers())
    figure = model.at(y, {"level": 1e-3, "seasonal": 1e-4, "irregular": 0}).plot_components()
    assert not np.any([line[:, 1] for line in figure.axes[-1].collections[0].get_segments()])
