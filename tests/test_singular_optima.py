"""Random models, fitted to data with noiseless parts, through every member of their results.

The members are found by introspection, so that one added later is covered too. Zero variances and
singular covariances are the usual optimum, and nothing may raise there.
"""

import inspect
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import stsmc as sts
from stsmc import SUTSE, Irregular, Level, Periodic, Seasonal, Slope

from systems import covariance

STEPS, AHEAD = 48, 4
DATES = pd.period_range("2000Q1", periods=STEPS + AHEAD, freq="Q")
FORMS = ["dummy", "trigonometric", "harrison-stevens"]

# Other values of optional arguments that take another path through the code.
VARIANTS = {"adjust": [True, "average"], "kind": ["filtered"], "forecast_only": [True]}


@dataclass
class Case:
    part: sts.Model
    y: pd.DataFrame
    exog: pd.DataFrame | None
    log: bool
    method: str


def random_part(rng):
    def variance():
        return Periodic(4, [3]) if rng.random() < 0.15 else None

    optional = [
        (0.5, Slope(damping=rng.choice([1, 1, 0.8]))),
        (0.6, Seasonal(4, str(rng.choice(FORMS)), variance=variance())),
        (0.15, Seasonal(7.5, "trigonometric", 1)),
        (0.15, sts.Cycle(9, 0.8)),
        (0.15, sts.ARMA(1)),
        (0.3, sts.Regression("x", variance=rng.choice([0, 0, None]))),
        (0.2, sts.Intervention(DATES[20], str(rng.choice(["step", "pulse", "slope"])))),
        (0.85, Irregular(variance())),
    ]
    return sum((part for chance, part in optional if rng.random() < chance), Level())


def random_case(seed, series):
    """Each source of noise has a random rank among the series, and often none at all."""
    rng, t = np.random.default_rng([seed, series]), np.arange(len(DATES))[:, None]
    part, x = random_part(rng), rng.normal(size=t.shape)
    roles = {component.role for component in part.components}

    def shocks():
        rank = rng.integers(series + 1)
        cov = covariance(rng, series, rank) if rank else np.zeros((series, series))
        return rng.multivariate_normal(np.zeros(series), cov, len(t))

    def seasonal():
        walks = shocks().reshape(-1, 4, series).cumsum(axis=0) + rng.normal(size=(4, series))
        return (walks - walks.mean(axis=1, keepdims=True)).reshape(-1, series)

    y = shocks().cumsum(axis=0) + shocks()
    y += (0.1 * shocks().cumsum(axis=0).cumsum(axis=0) + 0.2 * t) * ("slope" in roles)
    y += seasonal() * ("seasonal" in roles) + 2 * x * ("regression" in roles)
    log = bool(rng.random() < 0.25)
    y = np.exp(0.02 * y) if log else y * 10.0 ** rng.integers(-3, 4, series)
    if rng.random() < 0.4:
        y[(rng.random(y.shape) < 0.1) & (np.abs(t - 20) > 1) & (t < STEPS)] = np.nan
        y[: rng.integers(6), -1] = np.nan
    exog = pd.DataFrame(x, DATES, ["x"]) if "regression" in roles else None
    method = "sqrt" if rng.random() < 0.2 else "standard"
    return Case(part, pd.DataFrame(y, DATES, list("abc")[:series]), exog, log, method)


def use_every_member(result, arguments, variants=VARIANTS, skip=()):
    """Read each attribute, and call each method with its defaults and with each variant."""
    repr(result)
    for name in dir(result):
        if name.startswith("_") or name.startswith(skip):
            continue
        if not inspect.ismethod(member := getattr(result, name)):
            continue
        parameters = inspect.signature(member).parameters
        given = {key: value for key, value in arguments.items() if key in parameters}
        others = [{key: v} for key in parameters.keys() & variants for v in variants[key]]
        for options in [{}, *others]:
            repr(answer := member(**given | options))
            if name.startswith("forecast") and "level" in parameters:
                assert np.isfinite(answer.select_dtypes(float)).all(axis=None), (name, options)
    pyplot.close("all")


def arguments_for(case, new, folder):
    named = {"h": AHEAD, "paths": 3, "freq": "Y", "component": "level", "path": folder / "saved"}
    return named | {"exog": case.exog, "new": new}


def not_for(case, seed):
    """The members that do not apply to the model, and on most seeds the plots, which are slow."""
    periods = [c.period for c in case.part.components if isinstance(c, Seasonal)]
    return ("seasonal_difference",) * (periods != [4]) + ("plot",) * (seed % 8 > 0)


@pytest.fixture(autouse=True)
def _allow_fit_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sts.FitWarning)
        yield


def check_fit(model, y, case, seed, folder):
    fit = model.fit(y[:STEPS], case.exog, case.log, case.method)
    # A model that matches the data exactly has no room for the noise of other data.
    new = y[STEPS:] * np.nan if fit.degenerate else y[STEPS:]
    use_every_member(fit, arguments_for(case, new, folder), skip=not_for(case, seed))
    if not fit.degenerate and np.isfinite(fit.params).all():
        modelled = np.log(y[:STEPS]) if case.log else y[:STEPS]
        assert np.isfinite(model.score(modelled, fit.params, case.exog, case.method)).all()


@pytest.mark.parametrize("seed", range(16))
def test_one_series(seed, tmp_path):
    case = random_case(seed, 1)
    check_fit(case.part, case.y["a"], case, seed, tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_a_batch(seed, tmp_path):
    case = random_case(seed, 3)
    batch = case.part.fit_many(case.y[:STEPS], exog=case.exog, log=case.log, method=case.method)
    use_every_member(batch, arguments_for(case, case.y[STEPS:], tmp_path), {"adjust": [True]})


@pytest.mark.parametrize("seed", range(1, 9))
def test_several_series_and_their_total(seed, tmp_path):
    case = random_case(seed, 2 + seed % 2)
    options = {"exog": case.exog, "log": case.log}
    result = sts.compare_aggregation(case.y[:STEPS], case.part, holdout=AHEAD, **options)
    assert np.isfinite(result.table.drop(columns="aic")).all(axis=None)
    for method in result.fits:
        given = {"h": AHEAD, "exog": case.exog, "method": method}
        use_every_member(result, given, {"adjust": [True]})
    if "multivariate" in result.fits:
        check_fit(SUTSE(case.part), case.y, case, seed, tmp_path)
    else:
        assert "exactly" in result.left_out["multivariate"], result.reason
    if seed % 4 == 0:
        derivation = sts.choose_derived(case.y[:STEPS], case.part, **options)
        use_every_member(derivation, {"h": AHEAD, "exog": case.exog}, {"adjust": [True]})
