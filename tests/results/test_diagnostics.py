"""Diagnostics of residuals with gaps."""

import numpy as np
import pytest

import stsmc as sts
from stsmc.results.diagnostics import statistics

NOISE = sts.Irregular()


@pytest.mark.parametrize("missing", [0, 0.2, 0.5, 0.7])
def test_the_ljung_box_test_holds_its_size(missing):
    rng = np.random.default_rng(0)
    residuals = np.where(rng.random((2000, 300)) < missing, np.nan, rng.normal(size=(2000, 300)))
    assert (statistics(residuals, 10, 1)["q_pvalue"] < 0.05).mean() == pytest.approx(
        0.05, abs=0.015
    )


def test_it_holds_its_size_on_the_residuals_of_a_fit_with_gaps():
    model, rng = sts.Level() + sts.Slope() + sts.Irregular(), np.random.default_rng(0)
    shocks = rng.normal(size=(3, 160, 1000))
    y = (0.1 * shocks[0].cumsum(axis=0) + shocks[1]).cumsum(axis=0) + shocks[2]
    tests = model.fit_many(np.where(rng.random(y.shape) < 0.5, np.nan, y)).diagnostics(8)
    assert (tests["q_pvalue"] < 0.05).mean() == pytest.approx(0.05, abs=0.02)


def test_gaps_do_not_shrink_autocorrelations():
    y = np.where(np.random.default_rng(0).random(2000) < 0.5, np.nan, np.sin(np.arange(2000) / 10))
    acf = NOISE.fit(y).diagnostics().acf
    assert acf[[1, 5]].tolist() == pytest.approx(np.cos([0.1, 0.5]), abs=0.05)


def test_a_lag_with_no_pair_has_no_autocorrelation_and_no_verdict():
    y = np.random.default_rng(0).normal(size=200)
    found = NOISE.fit(np.where(np.arange(200) % 2, np.nan, y)).diagnostics(10)
    assert found.acf[1::2].isna().all() and found.table.loc["r(1)", "verdict"] == ""
    alone = NOISE.fit(y[::2]).diagnostics(5)
    assert (found.q, found.q_pvalue) == pytest.approx((alone.q, alone.q_pvalue))
