import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import stsmc as sts
from stsmc import SUTSE, Irregular, Level, Seasonal, Slope
from stsmc.aggregation.encompassing import encompassing
from stsmc.aggregation.joint import Joint
from stsmc.aggregation.method import one_step_of
from stsmc.results.predictor import inference_of

from dense import differences

LOCAL = Level() + Irregular()
LUNG = sts.datasets.uk_lung_deaths()
SEASONAL = Level() + Seasonal(12, variance=0) + Irregular()
KINDS = [
    LOCAL,
    LOCAL + Slope(),
    LOCAL + Slope(0) + Seasonal(4),
    LOCAL + Seasonal(4, "trigonometric"),
    LOCAL + Slope() + Seasonal(3, "harrison-stevens"),
    SEASONAL,
    Level(0) + Slope(),
    LOCAL + sts.Cycle(9, 0.8),
]


def pair(**covs):
    return {
        f"{name}[{key}]": value
        for name, cov in covs.items()
        for key, value in zip(["a", "a,b", "b"], cov)
    }


def random_cov(rng):
    return np.cov(rng.normal(size=(2, 5)))[np.triu_indices(2)] * 10 ** rng.uniform(-2, 0)


@given(st.sampled_from(KINDS), st.integers(0, 10**6))
def test_the_joint_method_is_never_worse_and_all_agree_when_proportional(part, seed):
    rng, model = np.random.default_rng(seed), SUTSE(part, columns="ab")
    weights, shared = rng.normal(size=2), random_cov(rng)
    params = pair(**{name: random_cov(rng) for name in part.parameter_names})
    variance = sts.aggregation_variances(model, params, weights)["variance"]
    assert variance["multivariate"] <= variance.min() * (1 + 1e-9)
    params = pair(**{name: shared * rng.uniform(0.1, 1) for name in part.parameter_names})
    variance = sts.aggregation_variances(model, params, weights)["variance"]
    assert_allclose(variance, variance["direct"], 1e-7)


def test_simulation_confirms_the_variances():
    part, weights = LOCAL + Seasonal(4), np.array([1, -2])
    covs = {"level": (1, 0.09, 0.01), "irregular": (0.2, -0.4, 2), "seasonal": (0.3, 0, 0.01)}
    model, params = SUTSE(part, columns="ab"), pair(**covs)
    theory, y = (
        sts.aggregation_variances(model, params, weights),
        model.simulate(200_000, params, seed=0),
    )

    def errors(series, w):
        fit = part.at(series, {name: np.dot(w, cov) for name, cov in covs.items()})
        return fit.residuals() * fit.forecast(1)["se"].iloc[0]

    joint = Joint(pd.Series(weights, list(y)), False, model.at(y, params)).one_step()
    found = [
        errors(y["a"], [1, 0, 0]) - 2 * errors(y["b"], [0, 0, 1]),
        y @ weights - joint.mean,
        errors(y @ weights, [1, -4, 4]),
    ]
    assert_allclose([np.mean(e[100:] ** 2) for e in found], theory["variance"], 0.01)
    assert joint.variance[-1] == approx(theory.loc["multivariate", "variance"])
    assert theory["variance"].min() < 0.97 * theory["variance"].median()
    assert abs(theory.loc["indirect", "claimed"] / theory.loc["indirect", "variance"] - 1) > 0.05


def test_simulation_confirms_the_size_of_the_estimation_adjustment():
    # The adjustment is the mean square by which estimation moves the prediction.
    truth, rng, moved, adjustment = (
        {"level": 0.5, "irregular": 1},
        np.random.default_rng(0),
        [],
        [],
    )
    for _ in range(400):
        y = LOCAL.simulate(200, truth, rng)
        fit = LOCAL.fit(y)
        estimated, known = (
            one_step_of(inference_of(each).whole, False) for each in (fit, LOCAL.at(y, truth))
        )
        moved.append(np.mean((estimated.mean - known.mean)[1:] ** 2))
        adjustment.append(np.mean(estimated.estimation[1:]))
    assert np.mean(adjustment) == approx(np.mean(moved), rel=0.2)


def test_the_table_equals_what_the_fits_give():
    weights, model = ({"female": -0.5, "male": 2}, SEASONAL + sts.Intervention("1976-02", "pulse"))
    parts = LUNG.mask((LUNG.index == "1977-05")[:, None] & [True, False])
    total = 2 * parts["male"] - 0.5 * parts["female"]
    result = sts.compare_aggregation(parts, model, weights, total=total, holdout=6)
    fits = {name: model.fit(parts[name]) for name in parts} | {"total": model.fit(total)}
    joint, expected = SUTSE(model).fit(parts), []
    for t in np.flatnonzero(result.errors["direct"].notna()[30:]) + 30:
        one = {n: model.at(f.data[:t], f.params).forecast(1).iloc[0] for n, f in fits.items()}
        means = (
            SUTSE(model).at(parts[:t], joint.params).forecast(1).xs("mean", axis=1, level=1).iloc[0]
        )
        predictions = (
            2 * one["male"]["mean"] - 0.5 * one["female"]["mean"],
            means @ pd.Series(weights),
            one["total"]["mean"],
        )
        expected.append(total.iloc[t] - np.array(predictions))
    assert_allclose(result.errors[30:].dropna(), expected, rtol=1e-6)
    table, direct = result.table, fits["total"]
    assert list(table.index) == ["indirect", "multivariate", "direct"]
    assert_allclose(table["mse"], (result.errors**2).mean())
    assert table.loc["direct", "aic"] == approx(sts.compare({0: direct})["aic"].item())
    assert (table["adjusted_variance"] >= table["variance"]).all()
    assert table.loc["direct", "holdout_mse"] == approx(
        sts.backtest(model, total, initial=66).table["rmse"][1] ** 2
    )
    assert result.best == table["holdout_mse"].idxmin() and result.best in result.reason
    assert_allclose(result.forecast(3, method="direct"), direct.forecast(3))


@pytest.mark.parametrize(("correlation", "misleads"), [(0, False), (0.9, True), (-0.8, True)])
def test_correlation_is_made_visible_and_enters_the_intervals(correlation, misleads):
    cov = np.array([1, correlation, 1])
    y = SUTSE(LOCAL, columns="ab").simulate(600, pair(level=0.2 * cov, irregular=cov), seed=1)
    result = sts.compare_aggregation(y, LOCAL)
    assert result.correlation_ratio == approx(1 + correlation, rel=0.15)
    assert result.correlation_misleads == ("mislead" in repr(result)) == misleads
    assert result.within_noise
    for method in ("indirect", "multivariate"):
        assert_allclose(
            result.forecast(4, method=method)["se"], result.forecast(4, method="direct")["se"], 0.06
        )


def test_unlike_parts_are_clearly_better_forecast_apart():
    y = SUTSE(LOCAL, columns="ab").simulate(
        1000, pair(level=(1, 0, 0.001), irregular=(0.01, 0, 2)), 0
    )
    result = sts.compare_aggregation(y, LOCAL, methods=["direct", "indirect"])
    assert result.best == "indirect" and not result.within_noise


def test_many_parts_need_no_parts_by_parts_matrix(peak):
    y = np.random.default_rng(0).normal(size=(20, 6000)).cumsum(axis=0)
    assert peak(lambda: sts.compare_aggregation(y, Level()).forecast(1, method="indirect")) < 7e7
    result = sts.compare_aggregation(y, Level())
    forecast = result.forecast(1, method="indirect")
    assert list(result.table.index) == ["indirect", "direct"] and "limited to 20" in result.reason
    assert_allclose(forecast["mean"], y[-1].sum())
    with pytest.raises(ValueError, match="limited to 20"):
        sts.compare_aggregation(y[:, :21], Level(), methods=["multivariate"])


@pytest.mark.parametrize("method", ["indirect", "multivariate"])
def test_derived_forecasts_and_adjusted_series_add_up(method):
    weights = pd.Series({"male": 1, "female": -3})
    result = sts.choose_derived(LUNG, SEASONAL, weights)
    assert result.derived == result.table["cost"].idxmin() and repr(result.derived) in repr(result)
    assert_allclose(result.comparisons["female"].fits["direct"].data, LUNG["female"])
    for derived in result.table.index:
        chosen = type(result)(derived, result.table, result.comparisons)
        forecast = chosen.forecast(5, method=method)
        for table in (forecast.xs("mean", axis=1, level=1), chosen.seasonally_adjusted(method)):
            assert_allclose(table["total"], table[list(LUNG)] @ weights)
        assert_allclose(
            forecast["female", "se"], SEASONAL.fit(LUNG["female"]).forecast(5)["se"], 0.1
        )


def test_the_encompassing_model():
    first = Level(0) + Slope() + Seasonal(12, "trigonometric", [1], 0) + Irregular(2.0)
    second = (
        Level()
        + Seasonal(12, "trigonometric", [3])
        + sts.Cycle()
        + Irregular(sts.Periodic(12, [8]))
    )
    expected = (
        Level() + Slope() + Seasonal(12, "trigonometric", [1, 3]) + Irregular(sts.Periodic(12, [8]))
    )
    assert encompassing([first, second]) == expected + sts.Cycle()
    assert encompassing([SEASONAL, SEASONAL]) == SEASONAL


def test_the_encompassing_model_of_calendars():
    days, holidays = sts.TradingDays, sts.Holidays
    assert encompassing([LOCAL + days("IT"), Level() + days("IT")]) == LOCAL + days("IT")
    assert encompassing([LOCAL + days("IT"), LOCAL + days("FR") + holidays("FR"), days()]) == (
        LOCAL + days() + holidays("FR") + holidays("IT", variance=0)
    )
    windows = [holidays("IT", before=1, variance=2.0, name="h"), holidays("IT", after=2)]
    assert encompassing([*windows, holidays("FR", name="h")]) == holidays("IT", 1, 2) + holidays(
        "FR"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2, 3]}, "2 parts, and weights has shape"),
        ({"weights": {"male": 1, "women": 1}}, "differ in 'female', 'women'"),
        ({"weights": [1, np.nan]}, "finite"),
        ({"total": LUNG.sum(axis=1) + (LUNG.index == "1975-03")}, "not the weighted sum.*1975-03"),
        ({"total": LUNG.sum(axis=1).shift(1, freq="M")}, "misaligned: the total runs from 1974-02"),
        ({"parts": {"male": LUNG["male"], "female": LUNG["female"][1:]}}, "misaligned: 'female'"),
        ({"model": {"male": LOCAL}}, "differ in 'female'"),
        ({"log": True, "parts": LUNG.assign(female=0)}, "part 'female' is 0.0 at 1974-01"),
        ({"log": True, "weights": [1, -9]}, "total is -.* has no log"),
        ({"total": LUNG.sum(axis=1) + 2, "tolerance": 1}, "largest difference is 2;"),
        ({"total": LUNG.sum(axis=1), "tolerance": -1}, "tolerance must be"),
        ({"tolerance": 1}, "total= was not given"),
        ({"exog": LUNG}, "no component"),
        ({"model": LOCAL + sts.Regression("x")}, "needs exog="),
        ({"model": SUTSE(LOCAL, {"level": 3})}, "rank of 'level' is 3"),
        ({"methods": ["joint"]}, "a method must be"),
        ({"parts": LUNG.assign(female=np.nan)}, "'female' has no fit"),
    ],
)
def test_clear_errors(options, message):
    with pytest.raises(ValueError, match=message):
        sts.compare_aggregation(**{"parts": LUNG, "model": LOCAL} | options)


@pytest.mark.parametrize(
    ("model", "confounded", "condition"),
    [
        (LOCAL + Slope() + Seasonal(12), [], True),
        (LOCAL + sts.ARMA(0, 1), [["irregular", "arma", "arma.ma1"]], False),
        (Level() + sts.ARMA(0, 1), [], False),
        ([Level() + sts.ARMA(0, 1), LOCAL], [["arma", "arma.ma1", "irregular"]], False),
        (LOCAL + sts.ARMA(1, 1), [["irregular", "arma", "arma.ma1"]], False),
        (LOCAL + sts.ARMA(2, 1) + sts.Regression("x"), [], True),
        (LOCAL + sts.Cycle() + Slope(damping=None) + Seasonal(52, "trigonometric", 3), [], True),
        (Level(sts.Periodic(4)) + Irregular(sts.Periodic(4)), [], True),
        (SUTSE(LOCAL + Seasonal(4), columns="ab"), [], True),
    ],
)
def test_identifiability(model, confounded, condition):
    found = sts.identifiability(model)
    assert (found.confounded, found.identified) == (confounded, not confounded)
    assert found.order_condition == condition
    assert all(name in repr(found) for group in confounded for name in group)


@pytest.mark.parametrize(
    "extra", [Slope(), Seasonal(4), sts.ARMA(0, 2), sts.ARMA(1, 1), sts.ARMA(2, 3)], ids=repr
)
def test_the_rank_is_that_of_the_autocovariances_jacobian(extra):
    model = LOCAL + extra
    names = model.parameter_names
    values = 0.1 + 0.3 * np.random.default_rng(0).random(len(names))

    def autocovariances(x):
        return sts.StationaryForm(model, dict(zip(names, x))).autocovariances(12).iloc[0]

    assert sts.identifiability(model).rank == np.linalg.matrix_rank(
        differences(autocovariances, values), 1e-7
    )


def test_identifiability_at_a_special_point():
    params = {"level": 1, "irregular": 1, "arma": 1, "arma.ar1": 0}
    assert sts.identifiability(LOCAL + sts.ARMA(1), params).confounded == [["irregular", "arma"]]
