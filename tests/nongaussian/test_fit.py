import dense_laplace
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats

import stsmc as sts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def given_signal(example, signal, size):
    """SciPy's distribution, from the parameters as a user states them."""
    p = example.params
    dispersions = [1 / p.get("irregular.size", p.get("irregular.shape", 1))]
    if example.family == "student":
        df = p["irregular.df"]
        dispersions = [p["irregular"] * (df - 2) / df, 1 / df]
    return dense_laplace.distribution(example.family, signal, size, dispersions)


def on_a_grid(example):
    """The exact filter and smoother of a level, by quadrature: the grid, the log-likelihood, each
    step's predictive density, the smoothed level, and the level's distribution one step on."""
    grid, densities, filtered, priors = np.linspace(-9, 7, 801), [], [], []
    step = stats.norm.pdf(grid[:, None] - grid, scale=example.params["level"] ** 0.5) * 0.02
    prior = np.full(len(grid), 0.02)
    for y, size in zip(example.y, example.sizes["n"]):
        found = given_signal(example, grid, size)
        chance = 1 if np.isnan(y) else getattr(found, "pmf" if is_count(example) else "pdf")(y)
        densities.append((prior * chance).sum())
        filtered.append(prior * chance / densities[-1])
        priors.append(prior := step @ filtered[-1])
    smoothed = [filtered[-1]]
    for now, following in zip(filtered[-2::-1], priors[-2::-1]):
        smoothed.insert(0, now * (step @ (smoothed[0] / np.maximum(following, 1e-300))))
    return grid, np.log(densities), np.array(smoothed), prior


def is_count(example):
    return example.family not in ("gamma", "student")


@pytest.fixture(scope="module")
def exact(example):
    return on_a_grid(example)


def test_the_simulated_likelihood_and_means_agree_with_quadrature(example, exact):
    grid, densities, smoothed, _ = exact
    fit = example.at()
    found = fit.importance_sample(4000, seed=1)
    assert abs(found.loglik - densities.sum()) < 3 * found.loglik_se < 0.2
    assert 400 < found.effective_size <= found.draws == 4000
    error = np.abs(found.components["level"] - smoothed @ grid).mean()
    assert error < 0.4 * np.abs(fit.components()["level"] - smoothed @ grid).mean()
    means = [
        p @ given_signal(example, grid, n).mean() for p, n in zip(smoothed, example.sizes["n"])
    ]
    assert_allclose(found.mean, means, rtol=0.02, atol=0.02)
    assert_allclose(
        fit.smoothed_mean()["mean"], means, rtol=0.01, atol=0.06 * (example.family == "student")
    )
    assert fit.importance_sample(20, 5).loglik == fit.importance_sample(20, 5).loglik


def test_predictions_are_close_to_the_exact_filter(example, exact):
    grid, densities, _, ahead = exact
    fit, slack = example.at(), 1 + 4 * (example.family == "student")
    scored = sts.compare({"it": fit}).iloc[0]
    assert scored["nobs"] == 56 and abs(scored["loglik"] - densities[1:].sum()) < 0.3 * slack
    row = fit.forecast(1, 0.8, example.exog).iloc[0]
    found = given_signal(example, grid, example.sizes["n"].iloc[60])
    mean = ahead @ found.mean()
    se = (ahead @ (found.var() + found.mean() ** 2) - mean**2) ** 0.5
    assert_allclose(row[["mean", "se"]], [mean, se], rtol=0.01 * slack, atol=0.004 * slack)
    for limit, p in ((row["lower"], 0.1), (row["upper"], 0.9)):
        if is_count(example):
            assert limit % 1 == 0 and ahead @ found.cdf(limit - 1) < p <= ahead @ found.cdf(limit)
        else:
            assert ahead @ found.cdf(limit) == pytest.approx(p, abs=0.003 * slack)


def test_forecasts_totals_and_draws_come_from_one_distribution(example):
    fit, options = example.at(), {"exog": example.exog, "quantiles": [0.2, 0.9]}
    draws = fit.simulate(6, 40_000, seed=1, exog=example.exog)
    for table, paths in (
        (fit.forecast(6, **options), draws),
        (fit.forecast_total(6, **options), draws.cumsum()),
    ):
        assert (np.abs(table["mean"] - paths.mean(axis=1)) < 0.02 * table["se"]).all()
        assert_allclose(table["se"], paths.std(axis=1), rtol=0.03)
        for p in (0.2, 0.9):
            limit = table[f"q{p}"]
            assert (paths.lt(limit, axis=0).mean(axis=1) < p + 0.01).all()
            assert (paths.le(limit, axis=0).mean(axis=1) > p - 0.01).all()
            assert not is_count(example) or (limit % 1 == 0).all()


def test_the_estimates_are_the_maximum(example):
    model, y, exog = example.model, example.y, example.exog
    fit, names = model.fit(y, exog), model.parameter_names

    def loss(logs):
        values = np.exp(logs) + 2.01 * (np.array(names) == "irregular.df")
        return -model.loglik(y, dict(zip(names, values)), exog)

    start = np.log([example.params[name] for name in names])
    best = optimize.minimize(loss, start, method="L-BFGS-B", bounds=[(-15, 12)] * len(names))
    assert fit.converged and fit.loglik > -best.fun - 1e-6
    score = model.score(y, example.params, exog)
    for name, value in example.params.items():
        up, down = (
            model.loglik(y, example.params | {name: value * s}, exog) for s in (1.0001, 0.9999)
        )
        assert score[name] == pytest.approx((up - down) / (2e-4 * value), rel=1e-4)


def test_residuals_are_normal_and_do_not_look_ahead(example):
    sizes = pd.DataFrame({"n": np.full(1500, 3)})
    exog = example.given(sizes)
    params = example.params | {"level": 1e-3}
    y = example.model.simulate(1500, params, seed=0, exog=exog)
    fit = example.model.at(y, params, exog)
    residuals = fit.residuals()
    assert stats.kstest(residuals.dropna(), "norm").pvalue > 0.01
    assert fit.diagnostics().q_pvalue > 0.01
    early = example.model.at(y[:40], params, example.given(sizes[:40]))
    assert_allclose(early.residuals(), residuals[:40], atol=1e-6)
    assert_allclose(early.fitted(), fit.fitted()[:40], atol=1e-6)


def test_update_and_save(example, tmp_path):
    whole, exog = example.at(), example.exog
    updated = example.at(50).update(example.y.iloc[50:], exog)
    updated.save(tmp_path / "fit")
    loaded = sts.load(tmp_path / "fit")
    assert loaded.loglik == whole.loglik and loaded.model == example.model
    assert_frame_equal(loaded.forecast(3, exog=exog), whole.forecast(3, exog=exog))
    example.at(50).save(tmp_path / "small", forecast_only=True)
    small = sts.load(tmp_path / "small")
    assert_frame_equal(small.forecast(3, exog=exog), example.at(50).forecast(3, exog=exog))
    later = small.update(example.y.iloc[50:], exog).forecast(3, exog=exog)
    assert_allclose(later["mean"], whole.forecast(3, exog=exog)["mean"], rtol=0.02, atol=0.01)


def test_every_other_result(example):
    fit, exog = example.model.fit(example.y, example.exog), example.exog
    assert "Laplace" in repr(fit.summary())
    assert list(fit.components()) == ["level"] + ["irregular"] * (example.family == "student")
    assert set(fit.forecast_components(2, exog=exog).columns.levels[0]) == set(fit.components())
    filled = fit.interpolate()
    assert filled.notna().all(axis=None) and (filled["se"] > 0).equals(example.y.isna())
    plain = fit.forecast(4, exog=exog)["se"]
    assert (fit.forecast(4, exog=exog, adjust=True)["se"] >= plain).all()
    tested = sts.backtest(example.model, example.y, 2, initial=54, exog=exog)
    assert tested.table["count"].tolist() == [6, 5]
    for figure in (fit.plot_components(), fit.plot_forecast(3, exog=exog)):
        assert figure.axes[0].lines
        pyplot.close(figure)


def test_averaging_over_the_parameters_widens_a_short_series_totals():
    fit = (sts.Level() + sts.NegativeBinomial()).fit([3, 4, 2, 3, 5, 3, 4, 2, 3, 4])
    plain, averaged = (
        fit.forecast_total(6, adjust=adjust).iloc[-1] for adjust in (False, "average")
    )
    assert averaged["upper"] - averaged["lower"] > plain["upper"] - plain["lower"]
    assert averaged["mean"] == pytest.approx(plain["mean"], rel=0.15)


def test_a_constant_rate_has_the_gamma_posterior_s_mean():
    exposure = pd.DataFrame({"n": [2.0, 0, 1, 5, 10]})
    fit = (sts.Level(0) + sts.Poisson("n")).fit([1, 0, 0, 2], exposure[:4])
    assert fit.nobs == 3
    assert fit.forecast(1, exog=exposure[4:])["mean"].item() == pytest.approx(10 * 3 / 8, rel=1e-5)


def test_seasonal_adjustment_is_on_the_scale_of_the_link():
    y, trials = pd.Series([2.0, 8] * 10), pd.DataFrame({"n": [10] * 20})
    model = sts.Level(0) + sts.Seasonal(2, variance=0)
    assert_allclose((model + sts.Poisson()).fit(y).seasonally_adjusted(), 4)
    assert_allclose((model + sts.Binomial("n")).fit(y, trials).seasonally_adjusted(), 5)


def test_heavy_tails_ignore_an_outlier_in_any_units():
    y = sts.datasets.nile().astype(float)
    model = sts.Level() + sts.StudentT()
    clean = model.fit(y).components()["level"]
    y.iloc[50] = 1e6
    fit = model.fit(y)
    assert np.abs(fit.components()["level"] - clean).max() < 100
    assert fit.outliers().index[0] == y.index[50]
    moved = model.fit(y * 1e-7 + 5)
    assert moved.loglik == pytest.approx(fit.loglik - 99 * np.log(1e-7), abs=1e-4)
    assert_allclose(moved.forecast(2)["se"], fit.forecast(2)["se"] * 1e-7, rtol=1e-3)


def test_heavy_tails_may_have_no_noise():
    y = np.random.default_rng(0).normal(size=80).cumsum().cumsum()
    fit, gaussian = ((sts.Level() + noise).fit(y) for noise in (sts.StudentT(), sts.Irregular()))
    assert fit.params["irregular"] == 0 and fit.loglik == pytest.approx(gaussian.loglik, abs=1e-4)
    assert_allclose(fit.forecast(2), gaussian.forecast(2), rtol=1e-4)


@pytest.mark.parametrize("size", [1e3, 1e7, 1e12])
def test_huge_counts_are_nearly_lognormal(size):
    y = np.round(size * np.exp(np.random.default_rng(0).normal(0, 0.3, 50).cumsum()))
    fit, logs = (sts.Level() + sts.Poisson()).fit(y), sts.Level().fit(y, log=True)
    assert fit.params["level"] == pytest.approx(logs.params["level"], rel=0.03)
    assert_allclose(fit.forecast(2), logs.forecast(2).iloc[:, :4], rtol=0.03)
    assert_allclose(fit.residuals(), logs.residuals(), atol=0.15)


def test_all_zeros_give_a_warning_and_half_an_event():
    for model in (sts.Level(), sts.Level() + sts.Slope() + sts.Seasonal(4)):
        with pytest.warns(sts.FitWarning, match="separated"):
            fit = (model + sts.NegativeBinomial()).fit(np.zeros(50))
        table = fit.forecast(4)
        assert (table["mean"] < 0.2).all() and (table["upper"] <= 1).all()
        assert np.isfinite([fit.loglik, *table["se"]]).all()


def test_a_constant_series_has_no_moving_level():
    for density in sts.Poisson(), sts.NegativeBinomial(), sts.Gamma():
        fit = (sts.Level() + density).fit(np.full(40, 4.0))
        assert fit.params["level"] == 0
        assert fit.forecast(1)["mean"].item() == pytest.approx(4, rel=1e-3)


@pytest.mark.filterwarnings("ignore:the log of a mean")
def test_a_long_run_of_zeros_rules_out_large_rates():
    y = np.r_[np.random.default_rng(0).poisson(5, 30), np.zeros(60)]
    fit = (sts.Level() + sts.Slope() + sts.Poisson()).at(y, {"level": 0.2, "slope": 0.015})
    ahead = fit.forecast(12)
    assert ahead["mean"].iloc[0] < 0.1 and (ahead["upper"] == 0).all()
    assert fit.fitted().iloc[40:].max() < 0.5
    assert fit.smoothed_mean()["mean"].sum() == pytest.approx(y.sum(), rel=0.01)


def test_the_size_converges_on_a_few_scattered_counts():
    y = np.zeros(51)
    y[[26, 41]] = 2, 1
    model = sts.Level(0) + sts.NegativeBinomial()
    best = max(model.loglik(y, {"irregular.size": size}) for size in np.geomspace(0.01, 1, 40))
    assert model.fit(y).loglik >= best


def test_a_heavy_tailed_last_value_is_no_level_break():
    y = sts.datasets.nile().astype(float).iloc[:-6]
    y.iloc[60] = 3000
    assert (sts.Level() + sts.StudentT()).fit(y).outliers().index.tolist() == [1931, 1899]


def test_separation_leaves_the_rest_of_the_fit_alone():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.poisson(9, 140), pd.date_range("2024-01-01", periods=140))
    y[y.index.day_of_week == 6] = 0
    model = sts.Level(0) + sts.Seasonal(7, variance=0) + sts.Poisson()
    with pytest.warns(sts.FitWarning, match="first at 2024-01-07"):
        forecast = model.fit(y).forecast(7)
    expected = [*y.groupby(y.index.day_of_week).mean()[:6], 0.5 / 20]
    assert_allclose(forecast["mean"], expected, rtol=1e-4)
    assert forecast["upper"].iloc[-1] == 0

    exog = pd.DataFrame({"x": np.linspace(-1, 1, 30), "n": 1})
    model = sts.Level(0) + sts.Regression("x") + sts.Binomial("n")
    with pytest.warns(sts.FitWarning, match="separated"):
        fit = model.fit(1.0 * (exog["x"] > 0), exog)
    assert 0 < fit.coefficients.loc["x", "estimate"] < 100
    assert fit.forecast(1, exog=pd.DataFrame({"x": [1], "n": 1}))["mean"].item() > special.expit(1)


def test_a_season_that_is_never_seen_is_unknown():
    y = np.random.default_rng(0).poisson(5, 40).astype(float)
    y[2::4] = np.nan
    with pytest.warns(sts.FitWarning, match="do not determine"):
        fit = (sts.Level() + sts.Seasonal(4, variance=0) + sts.Poisson()).fit(y)
    assert_array_equal(np.isinf(fit.forecast(4)["upper"]), [0, 0, 1, 0])
    assert_array_equal(np.isinf(fit.forecast_total(4)["se"]), [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("density", "value", "message"),
    [
        (sts.Poisson(), -1, "is -1.0 at 2020-03, and a count cannot be negative"),
        (sts.NegativeBinomial(), 2.5, "is 2.5 at 2020-03, and a count must be a whole number"),
        (sts.Binomial("n"), 6, "is 6.0 at 2020-03, and successes cannot exceed the trials"),
        (sts.Poisson("zero"), 1, "at 2020-03, and a count needs a positive exposure"),
        (sts.Gamma(), 0, "is 0.0 at 2020-03, and a gamma value must be positive"),
        (sts.Poisson("negative"), 1, r"exog\['negative'\] is negative at 2020-03"),
        (sts.Binomial("half"), 1, r"exog\['half'\] is not whole at 2020-03"),
    ],
)
def test_impossible_values_are_refused_by_date(density, value, message):
    dates = pd.period_range("2020-01", periods=4, freq="M")
    columns = {"n": 5, "zero": [1, 1, 0, 1], "negative": [1, 1, -1, 1], "half": [5, 5, 4.5, 5]}
    y, exog = pd.Series([1, 2, value, 3], dates), pd.DataFrame(columns, dates)
    model, exog = sts.Level() + density, exog if density.exog_columns else None
    with pytest.raises(ValueError, match=message):
        model.fit(y, exog)
    early = model.at(y[:2], dict.fromkeys(model.parameter_names, 1.0), exog)
    with pytest.raises(ValueError, match=message):
        early.update(y[2:], exog)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sts.Level() + sts.Poisson() + sts.Gamma(), "takes the place of Irregular"),
        (lambda: sts.Poisson().fit([1, 2, 3]), "needs a signal"),
        (lambda: sts.Binomial([3, 4]), "must name a column"),
        (lambda: sts.StudentT(df=2), "df must be"),
        (lambda: (sts.Level() + sts.Poisson()).fit([1, 2, 3], log=True), "its own link"),
        (lambda: (sts.Level() + sts.Poisson()).fit_many([[1, 2, 3]], log=True), "its own link"),
        (lambda: (sts.Level() + sts.StudentT()).fit([1, 2, 3, 5], method="sqrt"), "negative"),
        (lambda: sts.SUTSE(sts.Level() + sts.Poisson()), "needs a Gaussian model"),
    ],
)
def test_what_a_density_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
