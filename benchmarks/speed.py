"""Single fits beside statsmodels and ssfortran, through public calls with defaults.

The peers' models are built outside the timing of smoothers. No fit computes standard errors.
"""

import numpy as np
import pandas as pd
import ssfortran as ss
from statsmodels.tsa.statespace.structural import UnobservedComponents

import stsmc as sts

from .harness import BSM_PARAMS, bsm, race, race_header, race_row

VECTOR = np.array(list(BSM_PARAMS.values()))
ROAD = sts.datasets.uk_road_casualties()
DRIVERS = np.log(ROAD["drivers"].to_numpy())


def in_statsmodels(y, period):
    return UnobservedComponents(y, "lltrend", seasonal=period, use_exact_diffuse=True)


def in_ssfortran(y, period):
    return ss.StructuralModel(y, [ss.Irregular(), ss.Trend(), ss.Seasonal(period)])


def fit_statsmodels(model):
    return model.fit(disp=False, return_params=True)


def single_fit(work, model, y, peer, other=None, exog=None):
    calls = {"stsmc": lambda: model.fit(y, exog), "statsmodels": lambda: fit_statsmodels(peer())}
    if other:
        calls["ssfortran"] = lambda: other().fit(compute_cov=False)
    times, fits = race(calls, budget=5)
    ours = fits["stsmc"].loglik - fits["stsmc"].n_diffuse / 2 * np.log(2 * np.pi)
    assert not other or ours > fits["ssfortran"].llf - 1e-9 * abs(ours)
    race_row(work, times)


def fits():
    peers = lambda: in_statsmodels(DRIVERS, 12), lambda: in_ssfortran(DRIVERS, 12)
    single_fit("Fit, drivers series", bsm(12), DRIVERS, *peers)

    x = pd.DataFrame({"petrol": np.log(ROAD["petrol_price"]), "law": ROAD["law"]}).to_numpy()
    base, options = sts.Level() + sts.Seasonal(12), {"seasonal": 12, "use_exact_diffuse": True}
    single_fit(
        "Fit, level + seasonal + two regressors",
        base + sts.Regression([0, 1]) + sts.Irregular(),
        DRIVERS,
        lambda: UnobservedComponents(DRIVERS, "llevel", exog=x, **options),
        exog=x,
    )

    cyclic = base + sts.Cycle() + sts.Irregular()
    truth = {"level": 0.05, "seasonal": 0.02, "cycle": 0.3, "irregular": 1}
    wave = cyclic.simulate(200, truth | {"cycle.period": 40, "cycle.damping": 0.9}, 0).to_numpy()
    options |= {"cycle": True, "stochastic_cycle": True, "damped_cycle": True}
    single_fit(
        "Fit, level + seasonal + cycle, n = 200",
        cyclic,
        wave,
        lambda: UnobservedComponents(wave, "llevel", **options),
    )

    local = sts.Level() + sts.Irregular()
    y = local.simulate(100_000, {"level": 0.1, "irregular": 1}, seed=0).to_numpy().copy()
    single_fit(
        "Fit, local level, n = 100,000",
        local,
        y,
        lambda: UnobservedComponents(y, "llevel", use_exact_diffuse=True),
        lambda: ss.StructuralModel(y, [ss.Irregular(), ss.Level()]),
    )


def smoothing():
    model = bsm(52)
    y = model.simulate(520, BSM_PARAMS, seed=0).to_numpy().copy()
    first, second = in_statsmodels(y, 52), in_ssfortran(y, 52)

    def ours():
        fit = model.at(y, BSM_PARAMS)
        return fit.components(), fit.components_se()

    times, results = race(
        {
            "stsmc": ours,
            "statsmodels": lambda: first.smooth(VECTOR, return_ssm=True),
            "ssfortran": lambda: second.smooth(VECTOR),
        }
    )
    np.testing.assert_allclose(
        results["stsmc"][1]["level"] ** 2, results["statsmodels"].smoothed_state_cov[0, 0], 1e-6
    )
    race_row("Components with standard errors, period 52, n = 520", times)


def main():
    race_header()
    fits()
    smoothing()
