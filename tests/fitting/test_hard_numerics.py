"""Inputs on which state space libraries have gone wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stsmc as sts
from stsmc import Irregular, Level, Regression, Seasonal, Slope

from dense import gls
from textbook import reference

BSM = Level() + Slope() + Seasonal(4) + Irregular()
LOCAL = Level() + Irregular()
PARAMS = {"level": 0.5, "slope": 0.02, "seasonal": 0.2, "irregular": 1.0}
Y = BSM.simulate(80, PARAMS, seed=3).to_numpy()


def with_gaps(y, where):
    y = y.copy()
    y[where] = np.nan
    return y


@pytest.mark.parametrize("c", [1e-10, 1e-3, 1e4, 1e10])
def test_scaling(c):
    base, fit = BSM.fit(Y), BSM.fit(Y * c)
    assert_allclose(fit.params, base.params * c**2, rtol=1e-8)
    assert_allclose(fit.stderr, base.stderr * c**2, rtol=1e-6)
    assert_allclose(fit.forecast(6), base.forecast(6) * c, rtol=1e-8)
    assert_allclose(fit.loglik, base.loglik - (80 - 5) * np.log(c), rtol=1e-12)


def test_a_shift_moves_only_the_level():
    y = (Y + 1e9) - 1e9
    base, fit = BSM.fit(y), BSM.fit(y + 1e9)
    assert_allclose(fit.params, base.params, rtol=1e-10)
    assert_allclose(fit.loglik, base.loglik, rtol=1e-13)
    assert_allclose(fit.components() - [1e9, 0, 0, 0], base.components(), atol=1e-6)


@pytest.mark.parametrize("c", [1e-100, 1e100])
def test_units_beyond_the_range_are_refused(c):
    with pytest.raises(ValueError, match="1e-140 to 1e140|rescale"):
        BSM.fit(Y * c)


@pytest.mark.parametrize("where", [np.s_[:7], [1, 2, 4], np.s_[-9:], np.s_[::2], np.s_[3:40]])
def test_gaps_equal_dense(where):
    model = Level() + Slope() + Seasonal(5) + Irregular()
    y = with_gaps(Y, where)
    fit = model.fit(y)
    expected = reference(model, y, fit.params)
    assert fit.converged
    assert_allclose(fit.loglik, expected.loglik, rtol=1e-9)
    assert_allclose(fit.components()["level"], expected.components["level"], atol=1e-7)
    assert_allclose(fit.components_se()["level"], expected.components_se["level"], rtol=1e-6)


def test_padding_changes_nothing():
    base, fit = BSM.fit(Y), BSM.fit(np.pad(Y, (5001, 30), constant_values=np.nan))
    assert_array_equal(fit.params, base.params)
    assert (fit.loglik, fit.aic, fit.bic, fit.nobs) == (base.loglik, base.aic, base.bic, base.nobs)


def test_a_very_long_gap_costs_the_components_no_accuracy():
    base, padded = BSM.at(Y, PARAMS), np.pad(Y, (5000, 0), constant_values=np.nan)
    assert_allclose(BSM.at(padded, PARAMS).components_se()[5000:], base.components_se(), 1e-8)
    found = BSM.fit_many([padded]).components()["slope_se"][5000:]
    assert_allclose(found, BSM.fit(Y).components_se()["slope"], 1e-8)


def test_a_fit_past_the_memory_limit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("stsmc.estimation.estimate._explore", None)
    with pytest.raises(MemoryError, match="GiB"):
        (Level() + Seasonal(365) + Irregular()).fit(np.arange(3e6))


def test_a_full_trigonometric_seasonal_of_even_period_is_resolved():
    fit = (Level() + Seasonal(12, "trigonometric") + Irregular()).fit(Y)
    assert fit.n_diffuse == fit.residuals().isna().sum() == 12


@pytest.mark.parametrize("short", ["dummy", "trigonometric"])
@pytest.mark.parametrize("long", ["dummy", "trigonometric", "harrison-stevens"])
def test_a_shared_frequency_is_kept_once(short, long):
    fit = (Level() + Seasonal(12, long) + Seasonal(4, short) + Irregular()).fit(Y)
    assert fit.n_diffuse == fit.residuals().isna().sum() == 12
    assert np.isfinite(fit.components_se()).all(axis=None)
    if long == "trigonometric":
        apart = Level() + Seasonal(12, long, [1, 2, 4, 5]) + Seasonal(4, short) + Irregular()
        params = {"level": 1, "seasonal12": 0.1, "seasonal4": 0.2, "irregular": 1}
        assert_allclose(fit.model.loglik(Y, params), reference(apart, Y, params).loglik)


@pytest.mark.parametrize("method", ["standard", "sqrt"])
@pytest.mark.parametrize("noise", [0, 1e-12])
def test_a_tiny_irregular(noise, method):
    y = with_gaps(Y, [10, 11])
    fit = LOCAL.at(y, {"level": 1, "irregular": noise}, method=method)
    assert_allclose(
        fit.components_se()["level"].drop([10, 11]), noise**0.5, rtol=1e-3, atol=3e-8 * (not noise)
    )
    assert_allclose(fit.forecast(3)["se"] ** 2, [1, 2, 3])
    assert np.isfinite(fit.interpolate()).all(axis=None)
    limit = LOCAL.score(y, {"level": 1, "irregular": 1e-9})
    assert_allclose(LOCAL.score(y, fit.params, method=method), limit, rtol=1e-6)


def test_no_noise_on_data_that_moves():
    assert BSM.loglik(Y, dict.fromkeys(PARAMS, 0)) == -np.inf
    assert BSM.loglik(Y * 1e-3 + 1e9, dict.fromkeys(PARAMS, 0)) == -np.inf
    for call in (lambda: BSM.at(Y, dict.fromkeys(PARAMS, 0)), lambda: Level(0).fit(Y)):
        with pytest.raises(sts.FilterError, match="no variance"):
            call()


@pytest.mark.parametrize(
    "model", [BSM, BSM + sts.Cycle(), Level() + Slope() + Seasonal(4, "trigonometric")]
)
@pytest.mark.parametrize(
    "exact",
    [
        lambda t: 0.0 * t,
        lambda t: 0 * t + 0.1,
        lambda t: 1e6 + 0.3 * t,
        lambda t: np.array([0.1, 5, -2, 3.3])[t % 4] - 0.7 * t,
    ],
)
def test_exact_patterns_are_continued_and_flagged(model, exact):
    with pytest.warns(sts.FitWarning, match="degenerate"):
        fit = model.fit(exact(np.arange(60)))
    assert fit.degenerate and "Degenerate" in str(fit.summary())
    assert_allclose(fit.forecast(8)["mean"], exact(np.arange(60, 68)), rtol=1e-12, atol=1e-10)
    assert (fit.forecast(8)["se"] == 0).all()
    assert_allclose(
        fit.components().drop(columns="slope").sum(axis=1), fit.data, rtol=1e-12, atol=1e-10
    )


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "y is empty"),
        ([np.nan] * 20, "no observed value"),
        ([1, 2, np.inf] + [1] * 20, "y is inf at 2"),
        ([-np.inf] + [1] * 20, "y is -inf at 0"),
        ([1, 2, 3], "3 observations, and the model needs at least [59]"),
        (np.ones((20, 2)), "2 columns"),
        (3.0, "one or two axes"),
        (np.ones(20) * 1j, "real numbers"),
    ],
)
def test_unusable_data(y, message):
    for call in (BSM.fit, lambda y: BSM.loglik(y, PARAMS)):
        with pytest.raises(ValueError, match=message):
            call(y)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"level": 1}, "lacks 'irregular'"),
        ({"level": 1, "irregular": 1, "slop": 1}, "no 'slop'"),
        ({"level": -1, "irregular": 1}, "outside"),
        ({"level": np.nan, "irregular": 1}, "outside"),
        ({"level": np.inf, "irregular": 1}, "NaN|infinite"),
    ],
)
def test_unusable_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        LOCAL.loglik(Y, params)


def test_a_trend_in_white_noise():
    fit = (Level() + Slope() + Irregular()).fit(np.random.default_rng(1).normal(size=200))
    assert fit.boundary == ["level", "slope"]
    assert "on the boundary" in str(fit.summary())
    assert_allclose(fit.stderr, [np.nan, np.nan, fit.params["irregular"] * (2 / 198) ** 0.5], 1e-5)


@pytest.mark.parametrize("model", [LOCAL, BSM])
def test_a_long_series_that_changes_late(model):
    params = {name: PARAMS[name] for name in model.parameter_names}
    y = model.simulate(20_000, params, seed=0).to_numpy().copy()
    y[[15_000, 19_000]], y[19_900:19_950] = np.nan, np.nan
    y[19_500:] += np.random.default_rng(0).normal(size=500) * 30
    plain = model.at(y, params, method="sqrt")
    assert_allclose(model.loglik(y, params), plain.loglik, rtol=1e-11)
    assert_allclose(model.at(y, params).forecast(3), plain.forecast(3), rtol=1e-9)
    fit = model.fit(y)
    assert fit.converged
    assert np.abs(model.score(y, fit.params) * fit.stderr).max() < 1e-3


def test_every_kind_of_array_gives_the_same_result():
    y = np.round(Y * 10)
    gapped = with_gaps(y, [5, 50])
    read_only = y.copy()
    read_only.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + y.tobytes(), offset=1)
    kinds = [read_only, unaligned, np.repeat(y, 2)[::2], y[::-1].copy()[::-1], y[:, None], list(y)]
    kinds += [y.astype(dtype) for dtype in (int, "f4", ">f8", ">i2", object)]
    masked = [np.ma.array(values, mask=np.isnan(gapped)) for values in (y, y.astype(int))]
    for arrays, plain in ((kinds, y), (masked, gapped)):
        for array in arrays:
            before = np.array(array)
            assert_array_equal(BSM.fit(array).params, BSM.fit(plain).params)
            assert BSM.loglik(array, PARAMS) == BSM.loglik(plain, PARAMS)
            assert_array_equal(np.array(array), before)


def test_a_fit_keeps_its_own_copy_of_the_data():
    y = Y.copy()
    fit = LOCAL.fit(y)
    y[:] = 0
    assert_array_equal(fit.components(), LOCAL.fit(Y).components())


def test_a_late_step_costs_one_residual():
    y = BSM.simulate(120, PARAMS, seed=1)
    fit = (BSM + Regression("step")).fit(y, pd.DataFrame({"step": np.arange(120) >= 99}))
    assert list(np.flatnonzero(fit.residuals().isna())) == [0, 1, 2, 3, 4, 99]


@pytest.mark.parametrize("method", ["standard", "sqrt"])
def test_regressors_of_very_different_sizes(method):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=list("abc"))
    sizes, model = np.array([1e-12, 1, 1e15]), BSM + Regression(list("abc"), {"a": None})
    base, fit = model.fit(Y, x, method=method), model.fit(Y, x * sizes, method=method)
    assert fit.n_diffuse == 8
    assert_allclose(fit.coefficients.mul(sizes, axis=0), base.coefficients, rtol=1e-6)
    assert_allclose(fit.loglik + np.log(sizes).sum(), reference(model, Y, base.params, x).loglik)


@pytest.mark.parametrize("method", ["standard", "sqrt"])
def test_slow_harmonics_beside_a_trend(method):
    model = Level() + Slope(0) + Seasonal(365.25, "trigonometric", 6, variance=0) + Irregular()
    y = model.simulate(500, {"level": 0.1, "irregular": 1}, seed=0).to_numpy()
    fit = model.at(y, {"level": 0.1, "irregular": 1}, method=method)
    t = np.arange(500)
    angles = np.outer(t, np.arange(1, 7)) * 2 * np.pi / 365.25
    X = np.column_stack([t**0, t, np.cos(angles), np.sin(angles)])
    root = np.linalg.cholesky(0.1 * np.minimum.outer(t, t) + np.eye(500))
    R = np.linalg.qr(np.linalg.solve(root, np.column_stack([X, y])), mode="r")
    logdet = 2 * np.log(np.diag(root)).sum() + np.log(np.diag(R)[:-1] ** 2).sum()
    assert fit.n_diffuse == fit.residuals().isna().sum() == 14
    assert_allclose(fit.loglik, -0.5 * (486 * np.log(2 * np.pi) + logdet + R[-1, -1] ** 2), 1e-10)
    loadings = X[:, 2:] @ np.linalg.inv(R[:-1, :-1])[2:]
    assert_allclose(fit.components()["seasonal"], loadings @ R[:-1, -1], atol=1e-7)
    assert_allclose(fit.components_se()["seasonal"], np.linalg.norm(loadings, axis=1), 1e-7)


def test_a_smooth_regressor_equals_80_digits():
    x = pd.DataFrame({"x": np.exp(np.arange(14) / 3e3) + (np.arange(14) > 9)})
    model, params = (
        Level() + Slope() + Regression("x") + Irregular(),
        {"level": 1, "slope": 0.1, "irregular": 1},
    )
    fit, expected = model.at(Y[:14], params, x), reference(model, Y[:14], params, x, digits=80)
    assert_allclose(fit.loglik, expected.loglik, rtol=1e-12)
    assert_allclose(fit.components_se()["level"], expected.components_se["level"], rtol=1e-10)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (7.0, "'bad'.*'level'"),
        (0.0, "of 'bad' cannot"),
        (None, "'good' and 'bad'"),
        (np.arange(80), "'slope'"),
    ],
)
def test_a_redundant_regressor_is_named(bad, message):
    x = pd.DataFrame({"good": np.random.default_rng(0).normal(size=80)})
    x["bad"] = x["good"] * 0.3 if bad is None else bad
    model = BSM + Regression(["good", "bad"])
    for call in (lambda: model.fit(Y, x), lambda: model.loglik(Y, PARAMS, x)):
        with pytest.raises(ValueError, match=message):
            call()


def test_an_intervention_outside_the_sample_is_named():
    with pytest.raises(ValueError, match="'step 99'"):
        (LOCAL + sts.Intervention(99)).fit(Y)


@pytest.mark.parametrize("form", ["dummy", "trigonometric", "harrison-stevens"])
@pytest.mark.parametrize("more", [[], [sts.Intervention(40)]])
def test_a_season_that_is_never_observed(form, more):
    model = sum(more, Level() + Slope() + Seasonal(4, form) + Irregular())
    y = with_gaps(Y, np.s_[2::4])
    with pytest.warns(sts.FitWarning, match="'level' and 'seasonal'"):
        fit = model.fit(y)
    expected = reference(model, np.r_[y, [np.nan] * 4], fit.params)
    assert fit.n_diffuse == expected.n_diffuse == 4 + len(more)
    assert_allclose(fit.loglik, expected.loglik)
    forecast = fit.forecast(4)
    assert_allclose(forecast["mean"].drop(82), expected.cell[[80, 81, 83], 0])
    assert list(forecast.loc[82, ["se", "lower", "upper"]]) == [np.inf, -np.inf, np.inf]
    assert np.isinf(fit.components_se()[["level", "seasonal"]]).all(axis=None)
    assert_allclose(fit.components_se()["slope"], expected.components_se["slope"][:80])
    assert np.isfinite(fit.update([1.0, 2, 3]).forecast(4)).all(axis=None)


def test_an_irregular_alone_is_a_model():
    fit = Irregular().fit(Y)
    assert_allclose(fit.params["irregular"], np.mean(Y**2))
    assert_allclose(fit.components()["irregular"], Y)
    assert_allclose(fit.loglik, gls(Y, [[0]], [fit.params], [[0]], [[0]]).loglik)
