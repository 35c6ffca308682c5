"""Periodic variances, their tests and selection, and the stationary form."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import convolution_matrix

import stsmc as sts
from stsmc import Irregular, Level, Periodic, Seasonal, Slope
from stsmc.results.predictor import inference_of

from textbook import matrices, reference


def harrison_stevens(period, variance=None):
    return Seasonal(period, "harrison-stevens", variance=variance)


def some_params(model, seed=0):
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(0.2, 2) for name in model.parameter_names}


NULL = Level() + harrison_stevens(4) + Irregular()
NOISY = Level() + harrison_stevens(4) + Irregular(Periodic(4, [3]))
NOISY_Y = NOISY.simulate(
    160, {"level": 0.3, "seasonal": 0.02, "irregular": 0.5, "irregular[3]": 8}, 0
)


@pytest.mark.parametrize(
    ("name", "loglik", "irregular", "seasonal"),
    [
        ("italy", 252.5235, 15.37, 16.45),
        ("france", 294.0194, 0.06, 0.04),
        ("spain", 254.5644, 2.68, 9.93),
        ("flow", -148.3185, 34.69, 0.00),
    ],
)
def test_the_single_season_table(reference_data, name, loglik, irregular, seasonal):
    river = name == "flow"
    y = reference_data("whiterocks" if river else "industrial_production")[name]
    model = (Level() if river else Level() + Slope()) + harrison_stevens(12) + Irregular()
    for component, statistic in (("irregular", irregular), ("seasonal", seasonal)):
        test = sts.heteroscedasticity_test(model, y, 9 if river else 8, component, log=True)
        assert test.null.loglik == approx(loglik, abs=1e-4)
        assert test.statistic == approx(statistic, abs=0.006)
    if not river:
        fit = test.alternative
        assert fit.params["seasonal[8]"] == np.inf and "seasonal[8]" in fit.boundary
        variances = fit.seasonal_difference_variance()
        assert_allclose(variances[8] / variances.drop(8), 11)
        assert fit.model.loglik(np.log(y), fit.params) == approx(fit.loglik)
        assert fit.model.loglik(np.log(y), fit.params.clip(upper=1e6)) == approx(fit.loglik)
        assert np.isfinite(fit.stderr["seasonal"]) and "change in seasonal" in str(fit.summary())


@pytest.mark.parametrize("form", ["dummy", "trigonometric", "harrison-stevens"])
@pytest.mark.parametrize("first", [0, 1, 3])
def test_a_sample_from_mid_year_with_gaps_equals_dense(form, first):
    model = Level(Periodic(4, [1])) + Slope(Periodic(4, [2, 3]), damping=0.7)
    model += Seasonal(4, form, variance=Periodic(4)) + Irregular(Periodic(4, [4]))
    params = some_params(model) | {"slope.damping": 0.7}
    y = model.simulate(44, params, first).set_axis(
        pd.period_range("2000Q1", periods=48, freq="Q")[first:][:44]
    )
    y.iloc[[0, 1, 6, 20, 40, 41, 42, 43]] = np.nan
    fit, expected = model.at(y[:40], params), reference(model, y, params, season=first)
    assert_allclose(fit.loglik, expected.loglik)
    assert_allclose(fit.components_se()["slope"], expected.components_se["slope"][:40])
    assert_allclose(fit.forecast(4)["se"] ** 2, expected.cell_cov[40:, 0, 0])


def test_intervals_widen_in_the_right_season():
    y = NOISY_Y.set_axis(pd.period_range("1980Q1", periods=160, freq="Q"))[5:-2]
    fit = NOISY.fit(y)
    assert (
        fit.forecast(4)["se"].idxmax().quarter
        == fit.update([0, 0]).forecast(4)["se"].idxmax().quarter
        == 3
    )


def test_the_variance_of_the_seasonal_difference():
    d, y = (
        np.array([1.0, 2, 3, 9]),
        pd.Series(NOISY_Y.to_numpy(), pd.period_range("1980Q3", periods=160, freq="Q")),
    )
    params = {f"seasonal[{i + 1}]": value for i, value in enumerate(d)} | {"irregular": 1}
    expected = {
        "harrison-stevens": 4 * d * (d.sum() - d) / d.sum(),
        "dummy": d + np.roll(d, 1),
        "trigonometric": 2 * d.sum(),
    }
    for form, variances in expected.items():
        fit = (Seasonal(4, form, variance=Periodic(4)) + Irregular()).at(y, params)
        assert_allclose(fit.seasonal_difference_variance(), variances)


@pytest.mark.parametrize("component", ["irregular", "seasonal", "level"])
def test_the_alternative_is_never_below_the_null(component):
    for seed in range(15):
        y = NULL.simulate(30, {"level": 1, "seasonal": 0.05, "irregular": 1}, seed)
        test = sts.heteroscedasticity_test(NULL, y, 1 + seed % 4, component)
        assert test.alternative.loglik >= test.null.loglik - 1e-9


def test_the_bootstrap_agrees_with_chi_squared_in_a_large_sample():
    y = NULL.simulate(400, {"level": 0.1, "seasonal": 0.02, "irregular": 1}, 3).drop([5, 90])
    test = sts.heteroscedasticity_test(NULL, y, 2, bootstrap=600, seed=0)
    assert test.pvalue == approx(sts.heteroscedasticity_test(NULL, y, 2).pvalue, abs=0.06)
    assert np.mean(test.replicates > 3.84) == approx(0.05, abs=0.025)
    assert "600 bootstrap samples" in repr(test)


def test_the_scan_finds_the_season_and_the_kind():
    from statsmodels.stats.multitest import multipletests

    found = sts.heteroscedasticity_scan(NULL, NOISY_Y)
    assert found.best == ("irregular", 3) and "periodic irregular fits it best" in repr(found)
    assert_allclose(found.table["adjusted"], multipletests(found.table["pvalue"], method="holm")[1])
    drifting = Level() + harrison_stevens(4, Periodic(4, [2])) + Irregular()
    y = drifting.simulate(
        400, {"level": 0.1, "seasonal": 0.3, "seasonal[2]": np.inf, "irregular": 0.2}, 0
    )
    assert sts.heteroscedasticity_scan(NULL, y).best == ("seasonal", 2)
    calm = NULL.simulate(160, {"level": 0.3, "seasonal": 0.02, "irregular": 0.5}, 0)
    assert sts.heteroscedasticity_scan(NULL, calm).best is None


def test_selection_is_exhaustive_for_quarters():
    chosen = sts.select_periodic(NOISY_Y, 4, criterion="aic")
    assert len(chosen.table) == 144 and 3 in chosen.table["irregular"][0]
    assert (
        chosen.fit.aic
        == chosen.table["aic"].min()
        <= chosen.scan.tests["irregular", 3].alternative.aic + 1e-6
    )
    assert len(chosen.trends) == 4 and "Best of 144" in repr(chosen)


def test_selection_keeps_constant_variances_unless_a_test_rejects_them():
    model = Level() + harrison_stevens(4) + Irregular()
    series = [model.simulate(80, dict.fromkeys(model.parameter_names, 1), s) for s in range(12)]
    found = {
        rule: sum(
            bool(sts.select_periodic(y, 4, "irregular", criterion=rule).table["irregular"][0])
            for y in series
        )
        for rule in ("test", "aic")
    }
    assert found["test"] <= 1 and found["aic"] >= 3
    assert sts.select_periodic(NOISY_Y, 4, "irregular").table["irregular"][0] == (3,)


def test_selection_is_stepwise_for_months():
    model = Level() + harrison_stevens(12) + Irregular(Periodic(12, [2, 8]))
    params = {
        "level": 0.1,
        "seasonal": 0.001,
        "irregular": 1,
        "irregular[2]": 15,
        "irregular[8]": 30,
    }
    chosen = sts.select_periodic(model.simulate(240, params, 0), 12, "irregular")
    assert {2, 8} <= set(chosen.table["irregular"][0]) and len(chosen.table) < 100


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sts.heteroscedasticity_test(NULL, NOISY_Y, 5), "from 1 to 4"),
        (lambda: sts.heteroscedasticity_test(NULL, NOISY_Y[:10], 1), "too few years"),
        (
            lambda: sts.heteroscedasticity_test(NULL, NOISY_Y, 1, "slope"),
            "component must be one of",
        ),
        (lambda: sts.heteroscedasticity_test(NOISY, NOISY_Y, 3), "already sets"),
        (lambda: sts.heteroscedasticity_test(Level() + Irregular(), NOISY_Y, 1), "give period="),
        (
            lambda: sts.heteroscedasticity_test(
                Level(0) + Irregular(), NOISY_Y, 1, "level", period=4
            ),
            "no estimated",
        ),
        (
            lambda: sts.heteroscedasticity_test(NULL, sts.datasets.airline_passengers(), 1),
            "contradicts",
        ),
        (
            lambda: sts.heteroscedasticity_test(Level() + Seasonal(4), NOISY_Y, 1, "seasonal"),
            "two neighbouring.*harrison",
        ),
        (
            lambda: sts.heteroscedasticity_test(
                Level() + Seasonal(4, "trigonometric"), NOISY_Y, 1, "seasonal"
            ),
            "same variance.*harrison",
        ),
        (
            lambda: (Level() + Irregular(Periodic(4, [3]))).fit(
                NOISY_Y.mask(NOISY_Y.index % 4 == 2)
            ),
            r"irregular\[3\] has no effect",
        ),
        (
            lambda: (
                Level(Periodic(2)) + Seasonal(2, variance=Periodic(2)) + Irregular(Periodic(2))
            ).fit(NOISY_Y),
            "cannot be told apart",
        ),
        (
            lambda: (
                Level(Periodic(2)) + Seasonal(2, variance=Periodic(2)) + Irregular(Periodic(2))
            ).fit_many([NOISY_Y]),
            "cannot be told apart",
        ),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_plots():
    from matplotlib import pyplot

    y = sts.datasets.uk_gas()[2:]
    figure = sts.plot_heteroscedasticity(y)
    figure.canvas.draw()
    assert_allclose(figure.axes[1].lines[2].get_ydata(), y[y.index.quarter == 3])
    pyplot.close(figure)


EVERY = Periodic(4)
FORMS = [
    Level(EVERY) + Irregular(EVERY),
    Level(EVERY) + Slope(EVERY) + Irregular(),
    Level() + harrison_stevens(4, EVERY) + Irregular(EVERY),
    Level() + Slope() + Seasonal(4, variance=EVERY) + Irregular(),
    Level() + Seasonal(4, "trigonometric", variance=EVERY) + Irregular(),
    Level() + Slope() + Seasonal(4) + Irregular(),
    Level(0) + Slope() + Seasonal(4, variance=0) + Irregular(EVERY),
]


def dense_autocovariances(model, params, polynomial, lags, period=4):
    """From the covariance matrix of the differences of 12 years of the textbook model."""
    n = 12 * period
    system = matrices(model, params, n)[0]
    Z, T, P, cov = system["Z"][:, 0], system["T"], system["P1"], np.diag(system["H"][:, 0, 0])
    for s in range(n):
        for t in range(s, n):
            cov[t, s] = cov[s, t] = cov[t, s] + Z[t] @ np.linalg.matrix_power(T, t - s) @ P @ Z[s]
        P = T @ P @ T.T + system["Q"][s]
    difference = convolution_matrix(polynomial, n, "valid")
    cov = difference @ cov @ difference.T
    return np.array(
        [[cov[r - period, r - period - lag] for lag in range(lags + 1)] for r in range(period)]
    )


@pytest.mark.parametrize(
    "model", [*FORMS, Level() + sts.Cycle(9, 0.8, EVERY) + sts.ARMA(1, ar=[0.5])], ids=repr
)
def test_autocovariances_equal_dense(model):
    params = some_params(model)
    form, everything = sts.StationaryForm(model, params, 4), model.at(NOISY_Y, params).params
    expected = dense_autocovariances(model, everything, form.differences, 11)
    assert_allclose(form.autocovariances(11), expected, atol=1e-8)
    stacked = form.vector_autocovariances(2)
    for k, i, j in product(range(3), range(4), range(4)):
        assert stacked[k, i, j] == approx(
            expected[max(i, j) if k == 0 else i, abs(4 * k + i - j)], abs=1e-8
        )
    assert form.vector_state_space().loglik(NOISY_Y.to_numpy().reshape(-1, 4)) == approx(
        model.loglik(NOISY_Y, params)
    )


@pytest.mark.parametrize("model", FORMS, ids=repr)
def test_the_moving_average_reproduces_the_autocovariances(model):
    form = sts.StationaryForm(model, some_params(model), 4)
    table, expected = form.moving_average(), form.autocovariances().to_numpy()
    theta = np.column_stack([np.ones(4), table.drop(columns="variance")])
    variance, q = table["variance"].to_numpy(), theta.shape[1]
    for r, h in product(range(4), range(q + 1)):
        products = [
            theta[r, j] * theta[(r - h) % 4, j - h] * variance[(r - j) % 4] for j in range(h, q)
        ]
        assert sum(products) == approx(expected[r, h], abs=1e-9)
    B = form.vector_moving_average()
    for k, gamma in enumerate(form.vector_autocovariances()):
        assert_allclose(sum(B[j + k] @ B[j].T for j in range(len(B) - k)), gamma, atol=1e-9)
    # Its shocks are the innovations, which the filter's variances approach.
    filtered = inference_of(
        model.at(np.sin(np.arange(40_000.0) ** 2), some_params(model))
    ).one_step[1]
    assert_allclose(variance, filtered[-4:, 0], rtol=1e-3)


@pytest.mark.parametrize(
    ("trend", "kind", "lags"),
    [
        (Level(), "seasonal", range(6)),
        (Level(), "irregular", [0, 6]),
        (Level() + Slope(), "seasonal", range(7)),
        (Level() + Slope(), "irregular", [0, 1, 5, 6, 7]),
    ],
)
def test_the_lags_with_periodic_autocovariance_are_those_of_tripodis_table_3_1(trend, kind, lags):
    variances = {kind: Periodic(6, [1])}
    model = (
        trend
        + harrison_stevens(6, variances.get("seasonal"))
        + Irregular(variances.get("irregular"))
    )
    table = sts.StationaryForm(model, some_params(model)).autocovariances(9)
    assert list(table.columns[table.std() > 1e-9]) == list(lags)


def test_sample_autocovariances_approach_the_theory():
    model = FORMS[2]
    form, y = (
        sts.StationaryForm(model, some_params(model)),
        model.simulate(200_000, some_params(model), 0),
    )
    assert list(form.differences) == [1, 0, 0, 0, -1]
    assert_allclose(form.sample_autocovariances(y.drop(77)), form.autocovariances(), atol=0.2)
    dated = y[:400].set_axis(pd.period_range("1900Q2", periods=400, freq="Q"))
    assert_allclose(
        form.sample_autocovariances(dated), np.roll(form.sample_autocovariances(y[:400]), 1, 0)
    )


def test_a_flat_direction_does_not_carry_the_last_step_away():
    truth = sts.Level() + sts.Seasonal(4, "harrison-stevens") + sts.Irregular()
    rng, params = np.random.default_rng(60), {"level": 0.3, "seasonal": 0.1, "irregular": 1}
    y = [truth.simulate(60, params, rng) for _ in range(26)][-1]
    table = sts.select_periodic(y.to_numpy(), 4, criterion="aic").table
    constant = table.loc[table["parameters"].idxmin(), "loglik"]
    assert (table["loglik"] > constant - 1e-6).all()
