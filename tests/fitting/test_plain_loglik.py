"""A bare array takes a shorter way to its likelihood than a list does, and must not show it."""

import warnings

import numpy as np
import pytest

import stsmc as sts

WALK = np.random.default_rng(0).normal(size=60).cumsum() + 1e6
SEASONAL = sts.Level() + sts.Seasonal(4) + sts.Irregular()
ONES = dict.fromkeys(SEASONAL.parameter_names, 1.0)


def changed(at, value):
    y = WALK.copy()
    y[at] = value
    return y


def outcome(model, y, params):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = model.loglik(y, params)
        except ValueError as error:
            result = str(error)
    return result, [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "model, params",
    [
        (SEASONAL, ONES),
        (SEASONAL, dict.fromkeys(ONES, 0.0)),
        (SEASONAL, ONES | {"level": -1.0}),
        (SEASONAL, {"level": 1e-30, "seasonal": 1e30, "irregular": 0.0}),
        (sts.ARMA(1), {"arma": 1.0, "arma.ar1": 0.5}),
        (sts.ARMA(1), {"arma": 1.0, "arma.ar1": 1.0}),
        (sts.Level(0) + sts.Irregular(2), {}),
        (sts.Level() + sts.Regression([0]), {"level": 1.0}),
    ],
)
@pytest.mark.parametrize(
    "y",
    [
        WALK,
        WALK[::2],
        WALK[:2],
        WALK[:0],
        np.ones(20),
        changed(0, np.nan),
        changed(0, np.inf),
        changed(30, np.inf),
        changed(slice(1, None, 4), np.nan),
    ],
)
def test_an_array_gives_the_value_errors_and_warnings_of_a_list(model, params, y):
    assert outcome(model, y, params) == outcome(model, y.tolist(), params)
