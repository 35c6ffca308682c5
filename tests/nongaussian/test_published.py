"""Values from KFAS 1.6.0, without simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

BASE = sts.Level() + sts.Seasonal(12, variance=0) + sts.Regression("law")


@pytest.fixture(scope="module")
def vans(reference_data):
    frame = reference_data("uk_van_drivers")
    return frame["van_drivers_killed"], frame[["law"]]


def test_van_drivers_at_the_optimum(vans):
    fit = (BASE + sts.Poisson()).fit(*vans)
    assert fit.loglik == pytest.approx(-488.8706715, abs=1e-6)
    assert fit.params["level"] == pytest.approx(0.000595243, rel=1e-3)
    assert_allclose(fit.coefficients.loc["law"], [-0.276384, 0.147999], atol=2e-5)


def test_van_drivers_at_a_given_variance(vans):
    y, law = vans
    fit = (BASE + sts.Poisson()).at(y, {"level": 6e-4}, law)
    assert fit.loglik == pytest.approx(-488.8707404, abs=1e-6)
    signal = fit.components().sum(axis=1).iloc[[0, 95, 191]]
    assert_allclose(signal, [2.544461494, 2.384537316, 1.827074761], atol=1e-7)
    assert_allclose(fit.coefficients.loc["law"], [-0.2760089, 0.1482362], atol=2e-7)
    loglik = (BASE + sts.NegativeBinomial(20)).loglik(y, {"level": 6e-4}, law)
    assert loglik == pytest.approx(-498.1045904, abs=1e-6)


def test_van_drivers_are_not_overdispersed(vans):
    fit = (BASE + sts.NegativeBinomial()).fit(*vans)
    assert fit.params["irregular.size"] == np.inf and fit.boundary == ["irregular.size"]
    assert fit.loglik == pytest.approx(-488.8706715, abs=1e-6)


def test_gas_with_a_gamma_density():
    model = sts.Level(1e-4) + sts.Slope(1e-5) + sts.Seasonal(4, variance=1e-3) + sts.Gamma(200)
    assert model.fit(sts.datasets.uk_gas()).loglik == pytest.approx(-526.6871505, abs=1e-5)


def test_the_share_of_front_passengers():
    frame = sts.datasets.uk_road_casualties()
    frame["all"] = frame["front"] + frame["rear"]
    fit = (BASE + sts.Binomial("all")).fit(frame["front"], frame)
    assert fit.loglik == pytest.approx(-888.8905382, abs=1e-5)
    assert fit.params["level"] == pytest.approx(0.000154265, rel=1e-3)
    assert_allclose(fit.coefficients.loc["law"], [-0.348199, 0.041080], atol=2e-5)
