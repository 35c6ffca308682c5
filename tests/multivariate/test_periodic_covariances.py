"""Covariance matrices that depend on the season."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import stsmc as sts
from stsmc import SUTSE, Irregular, Level, Periodic, Seasonal, Slope
from stsmc.model import assembler_of

from dense import differences, gls
from systems import covariance
from textbook import matrices

NAMES = ["a", "b"]
THIRD = Periodic(4, [3])
QUARTERS = pd.period_range("2000Q2", periods=26, freq="Q")


def entries(covs):
    keys = {"a": (0, 0), "a,b": (0, 1), "b": (1, 1)}
    return {f"{name}[{key}]": cov[at] for name, cov in covs.items() for key, at in keys.items()}


def gappy(model, params, rng):
    y = model.simulate(QUARTERS, params, seed=0).mask(rng.random((len(QUARTERS), 2)) < 0.1)
    y.iloc[:1] = y.iloc[:3, 1] = y.iloc[-4:] = np.nan
    return y


def kronecker_system(part, covs):
    """Each matrix times the textbook's noise for a variance of 1, with the other variances at 0."""
    ones = dict.fromkeys(part.parameter_names, 1)
    fixed = part.at(np.arange(30.0) ** 2, ones).params.to_dict() | dict.fromkeys(ones, 0)
    units = {name: matrices(part, fixed | {name: 1}, len(QUARTERS), season=1)[0] for name in covs}
    system = {key: np.kron(np.eye(2), units["level"][key]) for key in ("Z", "T", "A")}
    for key in ("H", "Q", "P1"):
        system[key] = sum(np.kron(cov, units[name][key]) for name, cov in covs.items())
    return system


def assert_equals_dense(model, params, y, system):
    expected, fit = gls(y, **system), model.at(y[:-4], params)
    assert fit.loglik == approx(expected.loglik, rel=1e-9)
    table = pd.concat([fit.interpolate(), fit.forecast(4)])
    for i, name in enumerate(NAMES):
        assert_allclose(table[name, "mean"], expected.cell[:, i], atol=1e-7)
        assert_allclose(table[name, "se"] ** 2, expected.cell_cov[:, i, i], atol=1e-7)
    assert_allclose(fit.forecast_cov(4).iloc[6:, 6:], expected.cell_cov[-1], 1e-7)
    score = differences(lambda x: model.loglik(y, dict(zip(params, x))), list(params.values()))
    assert_allclose(model.score(y, params)[list(params)], score, 1e-5, 1e-6)
    assert model.at(y[:-9], params).update(y[-9:-4]).loglik == approx(fit.loglik)


@pytest.mark.parametrize(
    "part",
    [
        Level() + Irregular(THIRD),
        Level() + Irregular(Periodic(4)),
        Level(THIRD) + Slope(Periodic(4, [1, 2]), damping=0.8) + Irregular(),
        Level() + Seasonal(4, variance=THIRD) + Irregular(),
        Level() + Seasonal(4, "trigonometric", variance=THIRD) + Irregular(Periodic(4, [1])),
        Level() + sts.Cycle(7, 0.8, variance=THIRD) + Irregular(),
        Level() + sts.ARMA(1, 1, variance=THIRD, ar=[0.5], ma=[0.3]),
    ],
    ids=repr,
)
def test_equals_dense(part):
    rng, model = np.random.default_rng(0), SUTSE(part, columns=NAMES)
    covs = {name: covariance(rng, 2) for name in part.parameter_names}
    y = gappy(model, entries(covs), rng)
    assert_equals_dense(model, entries(covs), y, kronecker_system(part, covs))
    for name, cov in covs.items():
        assert_allclose(model.at(y, entries(covs)).covariance(name), cov)


def test_a_harrison_stevens_seasonal_has_independent_shocks_given_that_they_sum_to_zero():
    rng, plain = np.random.default_rng(1), Level() + Seasonal(4, "harrison-stevens") + Irregular()
    model = SUTSE(
        Level() + Seasonal(4, "harrison-stevens", variance=THIRD) + Irregular(), columns=NAMES
    )
    covs = {"level": covariance(rng, 2), "irregular": covariance(rng, 2)}
    ordinary, third = covariance(rng, 2), 5 * covariance(rng, 2)
    # The states run from the second quarter, one series after the other.
    own = np.diag([0, 1, 0, 0])
    D = np.kron(ordinary, np.eye(4) - own) + np.kron(third, own)
    sums = np.kron(np.eye(2), np.ones((4, 1)))
    inverse = np.linalg.inv(sums.T @ D @ sums)
    system, seasonal = kronecker_system(plain, covs), np.array([1, 2, 3, 4, 6, 7, 8, 9])
    system["Q"][:, seasonal[:, None], seasonal] = D - D @ sums @ inverse @ sums.T @ D
    covs["seasonal.within"] = 4 * ordinary @ inverse @ ordinary
    covs["seasonal.across[3]"] = 4 * third @ inverse @ ordinary
    assert_equals_dense(model, entries(covs), gappy(model, entries(covs), rng), system)


def test_a_season_with_the_opposite_correlation_is_recovered():
    model = SUTSE(Level() + Irregular(THIRD), columns=NAMES)
    covs = {
        "level": 0.1 * np.eye(2),
        "irregular": np.array([[1, -0.5], [-0.5, 1]]),
        "irregular[3]": np.array([[9, 5], [5, 4]]),
    }
    fit = model.fit(model.simulate(1600, entries(covs), seed=0))
    errors = (fit.params - pd.Series(entries(covs))) / fit.stderr
    assert fit.converged and errors.abs().max() < 3


@pytest.mark.parametrize("periodic", ["irregular", "seasonal"])
def test_august_in_italy_france_and_spain(periodic, reference_data, tmp_path):
    def part(**variances):
        seasonal = Seasonal(12, "harrison-stevens", variance=variances.get("seasonal"))
        return Level() + Slope() + seasonal + Irregular(variances.get("irregular"))

    y, august = reference_data("industrial_production"), part(**{periodic: Periodic(12, [8])})
    fit = SUTSE(august).fit(y, log=True)
    assert fit.converged and len(fit.ranks) == 5
    assert fit.loglik > SUTSE(part()).fit(y, log=True).loglik + 5
    assert fit.loglik > SUTSE(august, "diagonal").fit(y, log=True).loglik + 100
    italy = fit.forecast(12)["italy"]
    relative = italy["se"] / italy["mean"]
    assert relative["2014-08"] > relative["2014-09"]
    fit.save(tmp_path / "fit")
    assert_allclose(sts.load(tmp_path / "fit").forecast(12), fit.forecast(12))
    assert "[8][italy,spain]" in str(fit.summary())


def test_too_many_variances_in_a_harrison_stevens_seasonal():
    part = Level() + Seasonal(12, "harrison-stevens", variance=Periodic(12))
    with pytest.raises(ValueError, match="can have 4 variances, not 12"):
        SUTSE(part, columns=NAMES)


def test_one_rank_for_all_reaches_every_season_and_spares_the_calendar():
    part = Level() + Irregular(Periodic(12)) + sts.Holidays("GB") + sts.TradingDays()
    links = assembler_of(SUTSE(part, np.int64(1), columns=NAMES)).structure().links
    assert {name: link.rank for name, link in links.items()} == {
        name: 1 for name in ["level", *(f"irregular[{month}]" for month in range(1, 13))]
    }


def test_the_covariance_of_a_season_that_was_never_seen_is_unknown():
    y = sts.datasets.uk_lung_deaths().astype(float)
    y.loc[y.index.month == 2, "male"] = np.nan
    with pytest.warns(sts.FitWarning, match="do not determine"):
        fit = SUTSE(Level() + Seasonal(12, variance=0) + Irregular()).fit(y)
    cov, se = fit.forecast_cov(3), fit.forecast(3).xs("se", axis=1, level=1)
    assert_allclose(np.diag(cov), se.to_numpy().ravel() ** 2)
    assert np.isinf(cov.iloc[2, 2]) and cov.isna().to_numpy().sum() == 10
