"""What the comparison says of ties, of noise, and of parts that have no joint model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from statsmodels.api import OLS

import stsmc as sts
from stsmc import Irregular, Level, Seasonal, Slope
from stsmc.aggregation.verdict import diebold_mariano, judge

LOCAL = Level() + Irregular()
BSM = Level() + Slope() + Seasonal(12) + Irregular()
LUNG = sts.datasets.uk_lung_deaths().astype(float)
LINE = pd.Series(np.arange(len(LUNG)) * 0.1 + 7, LUNG.index)


def t_test(errors, first, second):
    differences = (errors[first] ** 2 - errors[second] ** 2).dropna().to_numpy()
    return OLS(differences, np.ones(len(differences))).fit().pvalues.item()


def test_italy_france_and_spain(reference_data):
    parts = reference_data("industrial_production")
    derivation = sts.choose_derived(parts, BSM)
    assert np.isfinite(derivation.table).all(axis=None)
    for result in derivation.comparisons.values():
        assert result.fits["multivariate"].ranks.min() < 3
        assert (result.table["adjusted_variance"] > result.table["variance"]).all()
        best, second, _ = result.table["expected_mse"].sort_values().index
        assert result.pvalue == approx(t_test(result.errors, best, second))


def test_held_out_errors_are_the_ones_tested_if_they_decide():
    result = sts.compare_aggregation(LUNG, BSM, methods=["indirect", "direct"], holdout=20)
    errors = {
        name: BSM.fit(y[:-20]).update(y[-20:]).errors()[-20:]
        for name, y in LUNG.assign(direct=LUNG.sum(axis=1)).items()
    }
    errors["indirect"] = errors["male"] + errors["female"]
    assert result.pvalue == approx(t_test(errors, "indirect", "direct"), rel=1e-4)


def test_the_test_holds_its_size_on_short_correlated_and_heavy_tailed_errors():
    rng = np.random.default_rng(0)
    common, own = rng.standard_t(5, size=(3000, 1, 20)), 0.3 * rng.normal(size=(3000, 2, 20))
    rejected = np.mean([diebold_mariano(*pair) < 0.05 for pair in common + own])
    assert 0.035 < rejected < 0.06


def test_a_criterion_that_overrules_clearly_smaller_errors_is_not_called_clear():
    noise = np.random.default_rng(0).normal(size=100)
    errors = pd.DataFrame({"indirect": noise, "direct": 1.5 * noise})
    verdict = judge(pd.Series({"indirect": 2, "direct": 1}, name="aic"), errors, {})
    assert verdict.best == "direct" and verdict.pvalue < 0.001 and verdict.within_noise
    assert "indirect method made clearly smaller errors" in verdict.reason


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("holdout", [0, 12])
def test_random_walks_are_a_tie(scale, holdout):
    parts = scale * np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=0)
    result = sts.compare_aggregation(parts, Level(), holdout=holdout)
    assert (result.best, result.pvalue, result.within_noise) == ("direct", 1, True)
    assert "tie: the indirect and multivariate and direct" in result.reason


@pytest.mark.parametrize(
    ("female", "cause"),
    [
        (0.0, "'female' is fitted exactly"),
        (5.0, "'female' is fitted exactly"),
        (LINE, "'female' is fitted exactly"),
        (LUNG["male"], "'male' and 'female' are identical"),
        (3 - 0.3 * LUNG["male"], "'male' and 'female' are identical or exactly linearly related"),
        ((LUNG["male"] / 7).round(4), "but for rounding"),
        (LUNG["male"] + LINE, "exactly"),
        (LUNG["male"] + LUNG.index.month, "exactly"),
    ],
)
def test_parts_with_no_joint_model(female, cause):
    parts = LUNG.assign(female=female)
    result = sts.compare_aggregation(parts, BSM)
    assert list(result.table.index) == ["indirect", "direct"]
    assert cause in result.left_out["multivariate"] and cause in repr(result)
    # The second part adds nothing that a model of the total could not follow.
    assert (result.best, result.pvalue) == ("direct", 1)
    assert_allclose(result.forecast(6, method="indirect"), result.forecast(6), 1e-3)
    with pytest.raises(ValueError, match="was left out"):
        result.forecast(1, method="multivariate")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit is degenerate")
        derivation = sts.choose_derived(parts, BSM)
    assert derivation.derived == "total" and derivation.table["cost"]["total"] == 1
    means = derivation.forecast(3).xs("mean", axis=1, level=1)
    assert_allclose(means["total"], means["male"] + means["female"])


def test_shares_that_add_to_a_constant():
    shares = 100 * LUNG.div(LUNG.sum(axis=1), axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit is degenerate")
        result = sts.compare_aggregation(shares, LOCAL, total=pd.Series(100.0, LUNG.index))
    assert result.best == "direct" and result.table.loc["direct", "mse"] == 0
    assert_allclose(result.forecast(2), [[100, 0, 100, 100]] * 2)
    assert_allclose(result.forecast(2, method="indirect"), result.forecast(2), atol=1e-3)
