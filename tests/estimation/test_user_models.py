import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import stsmc as sts


def local_level(p):
    return sts.StateSpace(Z=1, H=p["irregular"], T=1, Q=p["level"])


@pytest.mark.parametrize("method", ["standard", "sqrt"])
def test_equals_the_built_in_model(method):
    y, start = sts.datasets.nile(), {"level": 1, "irregular": 1}
    own = sts.estimate(local_level, y, start, dict.fromkeys(start, (0, None)), method)
    fit = (sts.Level() + sts.Irregular()).fit(y)
    assert own.converged
    assert_allclose(own.params, fit.params, 1e-4)
    assert_allclose(own.stderr, fit.stderr, 1e-3)
    assert_allclose([own.loglik, own.model.loglik(y)], fit.loglik)


@pytest.mark.parametrize(("walk", "zero"), [(False, "level"), (True, "irregular")])
def test_reaches_a_bound_exactly(walk, zero):
    shocks = np.random.default_rng(0).normal(size=101)
    y = np.cumsum(shocks[1:] + shocks[:-1]) if walk else np.diff(shocks)
    start = {"level": 1, "irregular": 1}
    own = sts.estimate(local_level, y, start, dict.fromkeys(start, (0, None)))
    assert own.converged and own.params[zero] == 0
    assert own.stderr.isna().to_dict() == {name: name == zero for name in start}


def test_arma_with_a_mean_equals_statsmodels():
    def build(p):
        T, R = [[p["ar"], 1], [0, 0]], [[1], [p["ma"]]]
        return sts.StateSpace([1, 0], 0, T, p["variance"], R, P1="stationary", d=p["mean"])

    y = build({"mean": 5, "ar": 0.7, "ma": 0.3, "variance": 2}).simulate(300, seed=1)[0]
    own = sts.estimate(build, y, {"mean": 0, "ar": 0, "ma": 0.1, "variance": 1}, {"ma": (-1, 1)})
    peer = ARIMA(y, order=(1, 0, 1)).fit(cov_type="approx")
    assert peer.llf - 1e-7 <= own.loglik < peer.llf + 1e-4
    assert_allclose(own.params, peer.params, 1e-3)
    assert_allclose(own.stderr, peer.bse, 1e-2)


@pytest.mark.parametrize(
    ("start", "bounds", "message"),
    [
        ({"level": 1, "irregular": -1}, None, "H is not positive"),
        ({"level": 1, "irregular": 1}, {"slope": (0, 1)}, "not among"),
        ({"level": 2, "irregular": 1}, {"level": (0, 1)}, "outside its bounds"),
        ([{"level": 1, "irregular": 1}, {"level": 1}], None, "same parameters"),
    ],
)
def test_bad_starts_are_refused(start, bounds, message):
    with pytest.raises(ValueError, match=message):
        sts.estimate(local_level, [1, 2, 3, 5], start, bounds)
