"""A mistyped count is refused at once, before anything is allocated for it."""

import numpy as np
import pytest

import stsmc as sts

Y = np.sin(np.arange(200)) + np.arange(200) % 7 + np.random.default_rng(0).normal(size=200)
MODEL, PARAMS = sts.Level() + sts.Irregular(), {"level": 1.0, "irregular": 1.0}
SEASONAL = MODEL + sts.Seasonal(4, "harrison-stevens")
SYSTEM = sts.StateSpace(1, 1, 1, 1)
FITS = {
    "fit": lambda: MODEL.fit(Y),
    "auto": lambda: sts.auto(Y),
    "par": lambda: sts.PAR(1, 4).fit(Y),
    "joint": lambda: sts.SUTSE(MODEL).fit(np.c_[Y, Y[::-1]]),
    "batch": lambda: MODEL.fit_many([Y, Y]),
    "auto batch": lambda: sts.auto_many([Y, Y]),
}
METHODS = ["forecast", "forecast_total", "forecast_components", "simulate", "diagnostics"]
CALLS = {
    "periodic": lambda n: sts.Irregular(sts.Periodic(n)).fit(Y),
    "one season": lambda n: sts.Irregular(sts.Periodic(n, [1])).fit(Y),
    "par period": lambda n: sts.PAR(1, n).fit(Y),
    "par order": lambda n: sts.PAR(n, 4).fit(Y),
    "par selection": lambda n: sts.PAR.select(Y, 4, n),
    "seasonal": lambda n: sts.Seasonal(n).fit(Y),
    "harmonics": lambda n: sts.Seasonal(2 * n, "trigonometric", n).fit(Y),
    "arma": lambda n: sts.ARMA(n).fit(Y),
    "selection": lambda n: sts.select_periodic(Y, n),
    "threads": lambda n: MODEL.fit_many([Y], n),
    "paths": lambda n: MODEL.at(Y, PARAMS).simulate(10**4, n),
    "automatic paths": lambda n: sts.auto(Y).simulate(10**4, n),
    "total": lambda n: MODEL.at(Y, PARAMS).forecast_total(n),
    "lags": lambda n: sts.StationaryForm(MODEL, PARAMS).autocovariances(n),
    "years": lambda n: sts.StationaryForm(MODEL, PARAMS).vector_autocovariances(n),
    "cycle": lambda n: sts.StationaryForm(MODEL, PARAMS, n).autocovariances(),
    "steps": lambda n: MODEL.simulate(2000 * n, PARAMS),
    "system steps": lambda n: SYSTEM.simulate(2000 * n),
    "system horizon": lambda n: SYSTEM.forecast(Y, 100 * n),
    "draws": lambda n: SYSTEM.sample_states(Y, 10 * n),
    "bootstrap": lambda n: sts.heteroscedasticity_test(SEASONAL, Y, 1, bootstrap=10 * n),
}


@pytest.mark.parametrize("count", [10**5, 10**9, 10**30])
@pytest.mark.parametrize("name", CALLS)
def test_arguments(name, count):
    with pytest.raises(ValueError, match="limit|from 1 to|at least 2"):
        CALLS[name](count)


@pytest.mark.parametrize("kind", FITS)
def test_methods_of_results(kind):
    result = FITS[kind]()
    for method in filter(None, (getattr(result, name, None) for name in METHODS)):
        for count in (10**7, 10**9):
            with pytest.raises(ValueError, match="limit|too few"):
                method(count)
