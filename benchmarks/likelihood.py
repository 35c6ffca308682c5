"""The likelihood beside statsmodels and ssfortran, fits of hourly data, and the cost of a step.

The peers' models are built outside the timing.
"""

from functools import partial

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

import stsmc as sts
from stsmc import kernels
from stsmc.model import assembler_of

from .harness import (
    BSM_PARAMS,
    bsm,
    duration,
    header,
    race,
    race_header,
    race_row,
    reference_data,
    row,
    timed,
)
from .speed import VECTOR, in_ssfortran, in_statsmodels

HOURS = 8760


def likelihood(period, n):
    model = bsm(period)
    y = model.simulate(n, BSM_PARAMS, seed=0).to_numpy().copy()
    first, second = in_statsmodels(y, period), in_ssfortran(y, period)
    calls = {
        "stsmc": lambda: model.loglik(y, BSM_PARAMS),
        "statsmodels": lambda: first.loglike(VECTOR),
        "ssfortran": lambda: second.loglike(VECTOR),
    }
    times, values = race(calls, rounds=20, budget=5)
    constant = (period + 1) / 2 * np.log(2 * np.pi)
    np.testing.assert_allclose(values["stsmc"], values["ssfortran"] + constant, rtol=1e-9)
    race_row(f"Log-likelihood, period {period}, n = {n:,}", times)


def hourly_model(regressors=0):
    model = sts.Level() + sts.Seasonal(24, "trigonometric") + sts.Seasonal(168, "trigonometric")
    return (model + sts.Regression(range(regressors)) if regressors else model) + sts.Irregular()


def hourly_series():
    """Yield a name, a year of hours, and any regressors."""
    rng = np.random.default_rng(0)
    truth = {"level": 1e-2, "seasonal24": 1e-4, "seasonal168": 1e-6, "irregular": 1}
    y, x = hourly_model().simulate(HOURS, truth, seed=0).to_numpy(), rng.normal(size=(HOURS, 10))
    gaps = rng.permutation(HOURS) < HOURS / 100
    yield "Simulated", y, None
    yield "Simulated, 1% gaps, ten regressors", np.where(gaps, np.nan, y + x.sum(axis=1)), x
    if (victoria := reference_data("victoria_electricity")) is not None:
        demand = victoria["demand"].to_numpy()[: 2 * HOURS].reshape(-1, 2).mean(axis=1)
        yield "Victoria's electricity", np.log(demand), None
    if (bikes := reference_data("washington_bikes")) is not None:
        x = bikes[["temperature", "holiday"]].to_numpy(dtype=float)[:HOURS]
        yield "Washington's bicycles, two regressors", np.log(bikes["users"].to_numpy()[:HOURS]), x


def hourly_fits():
    """Time whole fits, of models that are built anew, against a single likelihood of a peer."""
    series = list(hourly_series())
    peer = UnobservedComponents(series[0][1], "llevel", seasonal=168, use_exact_diffuse=True)
    once = timed(lambda: peer.loglike(np.array([1, 1e-2, 1e-4])))[0]

    def fit(y, x):
        return hourly_model(0 if x is None else x.shape[1]).fit(y, x)

    times, fits = race({name: partial(fit, y, x) for name, y, x in series}, rounds=2)
    header("A year of hours", "Fit", f"Share of one statsmodels log-likelihood, {duration(once)}")
    for name, seconds in times.items():
        assert fits[name].converged
        row(name, duration(seconds), f"{seconds / once:.0%}")


def steps():
    tasks = {"loglik": [], "score": ["score", "information"]}
    header(
        "A step of one problem",
        "Log-likelihood",
        "By the general filter",
        "With score and information",
        "By the general filter",
    )
    for period, n, problems in ((12, 192, 64), (12, 192, 1), (52, 520, 1), (168, 3360, 1)):
        structure = assembler_of(bsm(period)).structure()
        weights = np.tile(structure.read_parameters(BSM_PARAMS), (problems, 1))
        arguments = structure.system, np.random.default_rng(0).normal(size=(n, 1)), weights
        calls = {
            (task, general): partial(kernels.run, task, *arguments, outputs=names, general=general)
            for task, names in tasks.items()
            for general in (False, True)
        }
        times = race(calls, rounds=10)[0].values()
        name = f"Period {period}, {'in lanes' if problems > 1 else 'alone'}"
        row(name, *(f"{1e9 * seconds / n / problems:,.0f} ns" for seconds in times))


def main():
    race_header()
    for period, n in ((12, 192), (12, 100_000), (52, 520), (168, 3360)):
        likelihood(period, n)
    print()
    hourly_fits()
    print()
    steps()
