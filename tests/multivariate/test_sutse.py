import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import stsmc as sts
from stsmc import SUTSE, Irregular, Level, Seasonal, Slope

from dense import differences, gls
from textbook import matrices

ROAD = np.log(sts.datasets.uk_road_casualties()[["front", "rear"]])
LOCAL = Level() + Irregular()
SEASONAL = Level() + Seasonal(12, variance=0) + Irregular()
NAMES = ["a", "b", "c"]


def entries(component, cov, names=NAMES):
    return {
        f"{component}[{a}]" if i == j else f"{component}[{a},{b}]": cov[i][j]
        for i, a in enumerate(names)
        for j, b in enumerate(names)
        if i <= j
    }


@pytest.mark.parametrize("method", ["standard", "sqrt"])
def test_kfas_front_and_rear(method):
    fit = SUTSE(SEASONAL).fit(ROAD, method=method)
    assert fit.converged and fit.loglik == approx(339.35965, abs=1e-5)
    assert_allclose(
        fit.covariance("irregular"), [[0.00467031, 0.00441457], [0.00441457, 0.0093283]], 2e-4
    )
    assert_allclose(
        fit.covariance("level"), [[0.00132821, 0.00032662], [0.00032662, 0.00024671]], 2e-4
    )


def test_standard_errors_equal_the_hessian_in_the_entries():
    model = SUTSE(SEASONAL)
    fit = model.fit(ROAD)
    free = fit.params[fit.params_cov().index]
    hessian = differences(lambda x: model.score(ROAD, dict(zip(free.index, x))), free)
    assert_allclose(fit.params_cov(), np.linalg.inv(-hessian), 2e-3)


@pytest.mark.parametrize(
    "extra",
    [
        Slope(),
        Slope(damping=0.8),
        Seasonal(4),
        Seasonal(4, "trigonometric"),
        Seasonal(3, "harrison-stevens"),
        sts.Cycle(7, 0.8),
        sts.ARMA(1, 1, ar=[0.5], ma=[0.3]),
    ],
    ids=repr,
)
def test_equals_dense_with_gaps_and_a_late_start(extra):
    rng, n, part = np.random.default_rng(0), 24, Level() + extra + Irregular()
    covs = {name: np.cov(rng.normal(size=(3, 6))) for name in part.parameter_names}
    params = {key: value for name, cov in covs.items() for key, value in entries(name, cov).items()}
    model = SUTSE(part, columns=NAMES)
    y = model.simulate(n, params, seed=0).mask(rng.random((n, 3)) < 0.15)
    y.iloc[:7, 1] = y.iloc[-2:] = np.nan

    fixed = part.at(np.arange(30.0) ** 2, dict.fromkeys(covs, 1)).params.to_dict()
    units = {
        name: matrices(part, fixed | dict.fromkeys(covs, 0) | {name: 1}, n)[0] for name in covs
    }
    system = {key: np.kron(np.eye(3), units["level"][key]) for key in ("Z", "T", "A")}
    system |= {
        key: sum(np.kron(covs[name], units[name][key]) for name in covs) for key in ("H", "Q", "P1")
    }
    expected, fit = gls(y, **system), model.at(y[:-2], params)
    assert fit.nobs == y.count().sum() and fit.loglik == approx(expected.loglik, rel=1e-10)
    assert SUTSE(part, columns=NAMES[::-1]).loglik(
        y,
        {
            key: value
            for name, cov in covs.items()
            for key, value in entries(name, cov[::-1, ::-1], NAMES[::-1]).items()
        },
    ) == approx(fit.loglik)
    table, m = pd.concat([fit.interpolate(), fit.forecast(2)]), len(system["T"]) // 3
    for i, name in enumerate(NAMES):
        assert_allclose(table[name, "mean"], expected.cell[:, i], atol=1e-8)
        assert_allclose(table[name, "se"] ** 2, expected.cell_cov[:, i, i], atol=1e-7)
        assert_allclose(fit.components()[name, "level"], expected.state[:-2, i * m], atol=1e-8)
        assert_allclose(fit.components()[name, "irregular"], expected.eps[:-2, i], atol=1e-8)
        assert_allclose(
            fit.components_se()[name, "irregular"] ** 2, expected.eps_cov[:-2, i, i], atol=1e-8
        )
    assert_allclose(fit.forecast_cov(2).iloc[3:, 3:], expected.cell_cov[-1])
    score = differences(lambda x: model.loglik(y, dict(zip(params, x))), list(params.values()))
    assert_allclose(model.score(y, params)[list(params)], score, 1e-5, 1e-6)


def test_diagonal_covariances_give_the_separate_fits():
    models = {"front": SEASONAL + Slope() + sts.Intervention("1983-02"), "rear": SEASONAL}
    fit = SUTSE(models, "diagonal").fit(ROAD[["rear", "front"]])
    assert fit.loglik == approx(sum(model.fit(ROAD[name]).loglik for name, model in models.items()))
    assert fit.covariance("level").loc["front", "rear"] == 0
    joint = SUTSE(models).fit(ROAD)
    assert joint.loglik > fit.loglik + 30
    assert list(joint.coefficients.index) == [("front", "step 1983-02")]
    assert list(joint.covariance("slope")) == ["front"]


@pytest.mark.parametrize("sizes", [[1, 1, 1], [1e-3, 1, 1e3], [1e6, 1, 1]])
def test_a_level_of_rank_one_in_series_of_any_size(sizes):
    loading = np.array([1, 0.5, -0.8])
    params = entries("level", np.outer(loading, loading)) | entries("irregular", np.eye(3) + 0.3)
    y = SUTSE(LOCAL, columns=NAMES).simulate(200, params, seed=5)
    base, fit, common = (
        SUTSE(LOCAL).fit(y),
        SUTSE(LOCAL).fit(y * sizes),
        SUTSE(LOCAL, {"level": 1}).fit(y * sizes),
    )
    assert fit.loglik + 199 * np.log(sizes).sum() == approx(base.loglik, abs=1e-5)
    assert_allclose(
        fit.covariance("level") / np.outer(sizes, sizes), base.covariance("level"), 1e-3
    )
    assert fit.ranks.to_dict() == base.ranks.to_dict()
    assert common.ranks.to_dict() == {"level": 1, "irregular": 3} and "rank" in str(
        common.summary()
    )
    assert 0 <= fit.loglik - common.loglik + 1e-6 < 4
    assert common.aic + 2 * common.loglik == approx(2 * (3 + 3 + 6))
    assert_allclose(
        common.covariance("level") / np.outer(sizes, sizes), np.outer(loading, loading), 0.35
    )


def test_a_free_covariance_that_ends_singular_reports_its_rank():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(200, 1)).cumsum(axis=0) + np.diff(rng.normal(size=(201, 3)), axis=0)
    assert SUTSE(LOCAL).fit(y).ranks["level"] == 1
    flat = SUTSE(LOCAL).fit(np.diff(rng.normal(size=(201, 2)), axis=0))
    assert flat.ranks["level"] == 0 and not flat.covariance("level").any(axis=None)


def test_update_save_diagnostics_and_plots(tmp_path):
    from matplotlib import pyplot

    model = SUTSE(SEASONAL)
    early = model.fit(np.exp(ROAD[:-3]), log=True)
    early.save(tmp_path / "fit")
    fit = pickle.loads(pickle.dumps(sts.load(tmp_path / "fit")))
    fit = fit.update(np.exp(ROAD.iloc[-3])).update(np.exp(ROAD.iloc[-2:, ::-1]))
    assert early.update(np.exp(ROAD[-3:]).to_dict("list")).loglik == approx(fit.loglik)
    whole = model.at(np.exp(ROAD), early.params, log=True)
    assert fit.loglik == approx(whole.loglik)
    assert_allclose(fit.forecast(3), whole.forecast(3))
    assert_allclose(
        np.diag(fit.forecast_cov(3)),
        fit.forecast(3).xs("se", axis=1, level=1).to_numpy().ravel() ** 2,
    )
    assert_allclose(fit.forecast_total(3)["rear", "mean"], fit.forecast(3)["rear", "mean"].cumsum())
    assert fit.simulate(4, 5)["front"].shape == (4, 5)
    assert abs(fit.residuals().corr().iloc[0, 1]) < 0.05
    assert fit.diagnostics()["rear"].n == 180
    assert ("front", pd.Period("1983-02")) in fit.outliers().index
    assert list(
        sts.compare({"joint": whole, "apart": SUTSE(SEASONAL, "diagonal").fit(np.exp(ROAD))}).index
    ) == ["joint", "apart"]
    for figure in (fit.plot_components(), fit.plot_forecast(6), fit.plot_diagnostics()):
        figure.canvas.draw()
        assert "rear" in figure.axes[-1].get_title("left") + figure.axes[
            len(figure.axes) // 2
        ].get_title("left")
        pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: SUTSE(LOCAL).fit(ROAD.assign(copy=ROAD["rear"])),
            "'rear' and 'copy' are identical",
        ),
        (
            lambda: SUTSE(LOCAL).fit(ROAD.assign(both=ROAD.sum(axis=1))),
            "'front' and 'rear' and 'both'",
        ),
        (lambda: SUTSE(LOCAL).fit(ROAD.assign(flat=1.0)), "'flat' is fitted exactly"),
        (lambda: SUTSE(LOCAL).fit(ROAD.assign(none=np.nan)), "'none' has no observed value"),
        (lambda: SUTSE(LOCAL).fit(ROAD["rear"]), "at least two"),
        (lambda: SUTSE({"front": LOCAL, "back": LOCAL}).fit(ROAD), "has the columns"),
        (lambda: SUTSE(LOCAL, {"slope": "full"}), "not among"),
        (lambda: SUTSE(LOCAL, "banded"), "whole number"),
        (lambda: SUTSE(LOCAL, {"level": 3}).fit(ROAD), "rank of 'level' is 3"),
        (
            lambda: SUTSE(Level() + Irregular(sts.Periodic(12, [1], (0, 1)))).fit(ROAD),
            "bounded variance needs",
        ),
        (lambda: SUTSE(LOCAL).fit(np.eye(30)), "limited to 20 series"),
        (
            lambda: SUTSE(Level()).loglik(ROAD, entries("level", [[1, 2], [2, 1]], list(ROAD))),
            "not positive",
        ),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
