"""Each method's predictions with regressors, logs and periodic variances, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import lognorm

import stsmc as sts
from stsmc import SUTSE, Irregular, Level, Periodic, Regression
from stsmc.aggregation.indirect import variance_of_sum
from stsmc.results.predictor import inference_of

from dense import differences, gls

STEPS, AHEAD = 40, 3
DATES = pd.period_range("2000Q1", periods=STEPS + AHEAD, freq="Q")
RNG = np.random.default_rng(0)
EXOG = pd.DataFrame(RNG.normal(size=(len(DATES), 2)), DATES, ["x", "z"])
THIRD = DATES.quarter == 3
NOISE = RNG.normal(size=(len(DATES), 2)) @ [[1, 0.6], [0, 0.8]] * np.where(THIRD, 3, 1)[:, None]
LOGS = RNG.normal(size=NOISE.shape).cumsum(axis=0) + NOISE + 2 * EXOG.to_numpy()
PARTS = pd.DataFrame(np.exp(0.05 * LOGS + [4, 3]), DATES, ["a", "b"])[:STEPS]
PARTS.iloc[20, 1] = np.nan
NOISY = Level() + Irregular(Periodic(4, [3]))
MODELS = {"a": NOISY + Regression("x"), "b": NOISY + Regression("z")}
LOCAL = Level() + Irregular()


def dense_step(y, covariance, regressors, step):
    """The moments of one step given those before it, for levels, regressions and noise."""
    n, p = step + 1, y.shape[1]
    past = np.full((n, p), np.nan)
    past[: min(step, STEPS)] = y[:step]
    design = np.stack([EXOG[:n].to_numpy() * EXOG.columns.isin(own) for own in regressors], axis=1)
    design = design[..., design.any(axis=(0, 1))]
    Z = np.concatenate([np.tile(np.eye(p), (n, 1, 1)), design], axis=2)
    H = np.where(THIRD[:n, None, None], covariance("irregular[3]"), covariance("irregular"))
    unit = np.eye(Z.shape[2])
    Q = unit[:, :p] @ covariance("level") @ unit[:p]
    out = gls(past, Z, H, unit, Q, A=unit, P1=Q)
    return out.cell[-1], out.cell_cov[-1]


def dense_total(result, method, step, log):
    """The total's mean and variance by one method, with the parts' errors as it assumes them."""
    w, fit, scale = result.weights.to_numpy(), result.fits[method], np.log if log else np.asarray

    def alone(fit, regressors):
        y = scale(fit.data.to_numpy())[:, None]
        return dense_step(y, lambda name: [[fit.params[name]]], [regressors], step)

    if method == "direct":
        (mean, cov), w = alone(fit, ["x", "z"]), np.ones(1)
    elif method == "indirect":
        means, covs = zip(alone(fit["a"], ["x"]), alone(fit["b"], ["z"]))
        mean, cov = np.ravel(means), np.diag(np.ravel(covs))
    else:
        y = scale(PARTS.to_numpy())
        mean, cov = dense_step(
            y, lambda name: fit.covariance(name).to_numpy(), [["x"], ["z"]], step
        )
    if not log:
        return w @ mean, w @ cov @ w
    # By Gauss-Hermite quadrature, and not by the lognormal's formulas.
    nodes, masses = np.polynomial.hermite_e.hermegauss(20)
    grid = np.indices([20] * len(w)).reshape(len(w), -1).T
    totals = np.exp(mean + nodes[grid] @ np.linalg.cholesky(cov).T) @ w
    masses = (masses / masses.sum())[grid].prod(axis=1)
    return masses @ totals, masses @ (totals - masses @ totals) ** 2


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("weights", [[1, 2], [3, -1]])
def test_predictions_and_forecasts_equal_dense(log, weights):
    result = sts.compare_aggregation(PARTS, MODELS, weights, exog=EXOG[::-1], log=log)
    total, steps = PARTS @ weights, np.flatnonzero(result.errors["direct"].notna())
    assert list(steps) == [t for t in range(3, STEPS) if t != 20]
    for method, row in result.table.iterrows():
        mean, variance = np.transpose([dense_total(result, method, t, log) for t in steps])
        assert_allclose(result.errors[method].iloc[steps], total.iloc[steps] - mean, atol=1e-6)
        assert row["variance"] == approx(variance.mean(), rel=1e-6)
        forecast = result.forecast(AHEAD, method=method, exog=EXOG, quantiles=[0.025])
        ahead = np.array([dense_total(result, method, STEPS + k, log) for k in range(AHEAD)])
        assert forecast.index.equals(DATES[STEPS:]) and ("median" in forecast) == log
        assert_allclose(forecast["mean"], ahead[:, 0])
        assert_allclose(forecast["q0.025"], forecast["lower"])
        if method != "indirect":
            assert_allclose(forecast["se"] ** 2, ahead[:, 1], 1e-6)
        if log and (min(weights) > 0 or method == "direct"):
            ratio = 1 + variance / mean**2
            density = lognorm(np.sqrt(np.log(ratio)), scale=mean / np.sqrt(ratio))
            charge = {"indirect": 12, "multivariate": 18, "direct": 6}[method]
            assert row["aic"] == approx(charge - 2 * density.logpdf(total.iloc[steps]).sum())


@pytest.mark.parametrize("log", [False, True])
def test_the_joint_adjustment_is_the_gradient_through_the_inverse_information(log):
    model = SUTSE({"a": LOCAL + Regression("x"), "b": LOCAL + Regression("z")})
    result = sts.compare_aggregation(PARTS, model, [1, 2], exog=EXOG, log=log)
    fit = result.fits["multivariate"]
    assert (fit.ranks == 2).all()

    def predictions(values):
        moved = model.at(PARTS, dict(zip(fit.params.index, values)), EXOG, log)
        forecast = moved.forecast(1, exog=EXOG).xs("median" if log else "mean", axis=1, level=1)
        return np.append(inference_of(moved).one_step, forecast @ [1, 2])

    with np.errstate(invalid="ignore"):
        slopes = differences(predictions, fit.params)
    variance = inference_of(fit).one_step[1].ravel()
    used = np.isfinite(variance) & PARTS.notna().to_numpy().ravel()
    (dv, dF), F = slopes[:-1].reshape(2, len(used), -1)[:, used], variance[used]
    information = dv.T / F @ dv + dF.T / (2 * F**2) @ dF
    plain, adjusted = (
        result.forecast(1, method="multivariate", exog=EXOG, adjust=adjust)["se"].item() ** 2
        for adjust in (False, True)
    )
    # A mean of logs lies above its median by half the variance, here under 1%.
    expected = slopes[-1] @ np.linalg.solve(information, slopes[-1])
    assert adjusted - plain == approx(expected, rel=0.02 if log else 1e-5)


def test_a_holdout_with_regressors_and_logs():
    result = sts.compare_aggregation(PARTS, MODELS, exog=EXOG, log=True, holdout=4)
    errors = []
    for t in range(STEPS - 4, STEPS):
        fits = {n: MODELS[n].fit(PARTS[n][:-4], EXOG, log=True) for n in PARTS}
        at = [MODELS[n].at(PARTS[n][:t], fits[n].params, EXOG, log=True) for n in PARTS]
        errors.append(
            PARTS.iloc[t].sum() - sum(f.forecast(1, exog=EXOG)["mean"].item() for f in at)
        )
    assert result.table.loc["indirect", "holdout_mse"] == approx(np.mean(np.square(errors)), 1e-5)


@pytest.mark.parametrize("method", ["indirect", "multivariate"])
def test_derived_forecasts_add_up_with_regressors_logs_and_a_rounded_total(method):
    published = PARTS.sum(axis=1, skipna=False).round()
    options = {"total": published, "tolerance": 0.5, "exog": EXOG, "log": True}
    result = sts.choose_derived(PARTS, LOCAL + Regression(["x", "z"]), **options)
    for name, series in PARTS.assign(total=published).items():
        assert_allclose(result.comparisons[name].fits["direct"].data, series)
        chosen = type(result)(name, result.table, result.comparisons)
        forecast = chosen.forecast(AHEAD, method=method, exog=EXOG)
        assert forecast.shape == (AHEAD, 15) and forecast.notna().all(axis=None)
        assert_allclose(forecast["total", "mean"], forecast["a", "mean"] + forecast["b", "mean"])


def test_averaging_over_the_parameters_widens_every_method():
    result = sts.compare_aggregation(PARTS[:20], LOCAL)
    for method in result.fits:
        plain, averaged = (result.forecast(4, method=method, adjust=a) for a in (False, "average"))
        assert (averaged["se"] / plain["se"]).between(1, 1.6).all()
        assert_allclose(averaged["mean"], plain["mean"], atol=0.3 * plain["se"].min())


def test_indirect_intervals_follow_a_common_trend_to_long_horizons():
    rng = np.random.default_rng(0)
    parts = 0.3 * rng.normal(size=(3000, 1)).cumsum(axis=0) + rng.normal(size=(3000, 8))
    result = sts.compare_aggregation(parts, LOCAL, methods=["indirect", "direct"])
    indirect, direct = (result.forecast(30, method=method)["se"] for method in result.fits)
    # With the correlation of one step ahead, the last would be 0.55.
    assert (indirect / direct).between(0.93, 1.12).all()


def test_the_variance_of_a_sum_that_is_partly_unknown_or_exact():
    residuals = np.array([[1, -1, np.nan, 2], [1, -1, 5, 2], [np.nan] * 4])
    se = np.array([[1, np.inf, 2], [1, 1, 1], [0, 0, 0]])
    assert_allclose(variance_of_sum(np.array([1, 2, 5]), se, residuals), [9, np.inf, 16])


def test_working_days_matter_more_than_the_method(reference_data):
    parts, model = reference_data("industrial_production"), LOCAL + sts.Slope() + sts.Seasonal(12)
    plain = sts.compare_aggregation(parts, model, log=True)
    result = sts.compare_aggregation(parts, model + sts.TradingDays(), log=True, holdout=12)
    assert len(result.table) == 3 and result.table["mse"].max() < 0.6 * plain.table["mse"].min()
    own = (model + sts.TradingDays()).fit(parts.sum(axis=1), log=True)
    assert_allclose(result.forecast(12, method="direct"), own.forecast(12), 1e-5)


def test_parts_with_their_own_calendars(reference_data):
    parts = reference_data("industrial_production")[["italy", "france"]][-96:]
    base = LOCAL + sts.Seasonal(12, variance=0)
    models = {"italy": base + sts.TradingDays("IT"), "france": base + sts.Holidays("FR", after=1)}
    result = sts.choose_derived(parts, models)
    assert np.isfinite(result.table).all(axis=None)
    means = result.forecast(6).xs("mean", axis=1, level=1)
    assert_allclose(means["total"], means["italy"] + means["france"])


def test_regressors_are_matched_by_date_in_any_form_of_the_parts():
    def table(parts, exog):
        return sts.compare_aggregation(parts, MODELS, exog=exog, methods=["indirect"]).table

    expected, flat = table(PARTS, EXOG), PARTS.join(EXOG).rename_axis("quarter").reset_index()
    assert_allclose(table(flat[::-1], None), expected)
    assert_allclose(table(dict(PARTS[::-1].items()), EXOG), expected)
    for parts in (PARTS[::-1], dict(PARTS[::-1].items())):
        with pytest.raises(ValueError, match="time order"):
            table(parts, EXOG[:STEPS].to_numpy())
