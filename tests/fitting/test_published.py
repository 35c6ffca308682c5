"""Figures from Commandeur and Koopman (2007), chapters 2 to 4, and from KFAS 1.6.0."""

import numpy as np
import pytest
from pytest import approx

import stsmc as sts
from stsmc import Irregular, Level, Seasonal, Slope

from textbook import reference

ROAD = sts.datasets.uk_road_casualties()
DRIVERS = np.log(ROAD["drivers"])


def trigonometric(period, variance=None):
    return Seasonal(period, "trigonometric", variance=variance)


# section: series, model but for the irregular, loglik / n, AIC / n, variances
BOOK = {
    "2.1": ("drivers", Level(0), 0.3297597, -0.638686, [0, 0.029353]),
    "2.2": ("drivers", Level(), 0.6451960, -1.25914, [0.011866, 0.00222157]),
    "2.3": ("norway", Level(), 0.8468622, -1.51725, [0.0047026, 0.00326838]),
    "3.1": ("drivers", Level(0) + Slope(0), 0.4140728, -0.796896, [0, 0, 0.022998]),
    "3.2": ("drivers", Level() + Slope(), 0.6247935, -1.1975, [0.012128, 0, 0.0021181]),
    "3.3": ("drivers", Level() + Slope(0), 0.6247935, -1.20792, [0.0121271, 0, 0.00211869]),
    "3.4": ("finland", Level(0) + Slope(), 0.7864746, -1.33766, [0, 0.00153314, 0.00320083]),
    "4.1": ("drivers", Level(0) + trigonometric(12, 0), 0.4174873, -0.699558, [0, 0, 0.0175885]),
    "4.2": (
        "drivers",
        Level() + trigonometric(12),
        0.9369063,
        -1.71756,
        [0.000935947, 5.0e-7, 0.00341592],
    ),
    "4.3": (
        "drivers",
        Level() + trigonometric(12, 0),
        0.9363361,
        -1.72684,
        [0.000945723, 0, 0.00351385],
    ),
    "4.4": (
        "inflation",
        Level() + trigonometric(4),
        3.198464,
        -6.32962,
        [2.1197e-5, 1.09e-7, 3.3717e-5],
    ),
}
# section: lags, Q, its critical value, r(1), (lag, r(lag)), the larger of H and 1/H, N
DIAGNOSTICS = {
    "2.1": (15, 415.21, 25.00, 0.699, (12, 0.677), 2.058, 0.733),
    "2.2": (15, 105.39, 23.68, 0.009, (12, 0.537), 1.064, 13.242),
    "2.3": (10, 6.228, 16.92, -0.127, (4, -0.105), 1.746, 1.191),
    "3.1": (15, 305.68, 25.00, 0.610, (12, 0.631), 1.360, 1.790),
    "3.2": (15, 100.61, 22.36, 0.005, (12, 0.532), 1.058, 14.946),
    "3.4": (10, 7.044, 16.92, -0.028, (4, -0.094), 1.348, 0.644),
    "4.1": (15, 751.58, 25.00, 0.724, (12, 0.431), 3.400, 1.971),
    "4.2": (15, 14.150, 22.36, 0.039, (12, 0.014), 1.060, 5.289),
    "4.4": (10, 7.573, 15.507, 0.049, (4, -0.0622), 2.738, 171.55),
}
# section: the step, and the smoothed states there
STATES = {
    "2.1": (0, {"level": 7.4061}),
    "2.2": (0, {"level": 7.4150}),
    "2.3": (0, {"level": 6.3048}),
    "3.1": (0, {"level": 7.5444, "slope": -0.0014480}),
    "3.2": (0, {"level": 7.4157, "slope": 0.00028896}),
    "3.3": (0, {"level": 7.4157, "slope": 0.00028897}),
    "3.4": (0, {"level": 7.0133, "slope": 0.0068482}),
    "4.1": (0, {"level": 7.4061}),
    "4.4": (-1, {"level": 0.0020426}),
}


@pytest.fixture
def book_fit(request):
    def fit(section, method="standard"):
        name, model = BOOK[section][:2]
        if name == "drivers":
            y = DRIVERS
        elif name == "inflation":
            y = request.getfixturevalue("reference_data")("uk_inflation")[name]
        else:
            y = np.log(request.getfixturevalue("reference_data")("nordic_fatalities")[name])
        return (model + Irregular()).fit(y, method=method)

    return fit


@pytest.mark.parametrize("method", ["standard", "sqrt"])
@pytest.mark.parametrize("section", BOOK)
def test_likelihood_and_variances(section, method, book_fit):
    fit, (loglik, aic, variances) = book_fit(section, method), BOOK[section][2:]
    assert fit.loglik / fit.nobs == approx(loglik, abs=1e-6 if loglik > 1 else 1e-7)
    assert fit.aic / fit.nobs == approx(aic, abs=1e-5)
    for found, printed in zip(fit.params, variances):
        # The seasonal variances are printed to two or three digits. Zeros are exact.
        assert found == approx(printed, rel=5e-3 if printed < 1e-6 else 5e-4, abs=0)


@pytest.mark.parametrize("section", DIAGNOSTICS)
def test_diagnostics(section, book_fit):
    lags, q, critical, r1, (lag, r), h, normality = DIAGNOSTICS[section]
    found = book_fit(section).diagnostics(lags)
    assert (found.q, found.normality) == approx((q, normality), rel=2e-4, abs=1e-3)
    assert found.q_critical == approx(critical, abs=5e-3)
    assert (found.acf[1], found.acf[lag]) == approx((r1, r), abs=6e-4)
    assert max(found.h, 1 / found.h) == approx(h, abs=6e-4)
    assert found.table["verdict"].iloc[0] == ("ok" if q < critical else "fails")


@pytest.mark.parametrize("section", STATES)
def test_smoothed_states(section, book_fit):
    step, states = STATES[section]
    found = book_fit(section).components().iloc[step][list(states)]
    assert found.to_dict() == approx(states, rel=1e-4)


def test_the_books_free_fit_for_finland_is_a_local_maximum(reference_data):
    y, model = (
        np.log(reference_data("nordic_fatalities")["finland"]),
        Level() + Slope() + Irregular(),
    )
    printed = model.fit(y, start={"level": 1e-4, "slope": 1e-3, "irregular": 3e-3})
    assert (printed.loglik / 34, printed.aic / 34) == approx((0.7864746, -1.27883), abs=5e-6)
    assert list(printed.params) == approx([0, 0.00153314, 0.00320083], rel=5e-4, abs=0)
    best = model.fit(y)
    assert best.loglik == approx(reference(model, y, best.params).loglik)
    assert best.loglik > printed.loglik + 0.7


def test_the_rejected_models_for_norway(reference_data):
    y = np.log(reference_data("nordic_fatalities")["norway"])
    assert (Level(0) + Irregular()).fit(y).aic / 34 == approx(0.040245, abs=1e-6)
    assert (Level() + Slope() + Irregular()).fit(y).aic / 34 == approx(-1.28035, abs=1e-5)


def test_kfas_basic_structural_model():
    model = Level() + Slope() + Seasonal(12) + Irregular()
    params = {"level": 1e-3, "slope": 1e-6, "seasonal": 1e-5, "irregular": 3e-3}
    assert model.loglik(DRIVERS, params) == approx(182.047009, abs=1e-6)
    fit = model.fit(DRIVERS)
    assert fit.loglik == approx(183.64802, abs=1e-5)
    assert fit.boundary == ["slope", "seasonal"]
    assert (fit.params[fit.boundary] == 0).all()


def test_kfas_nile():
    fit = (Level() + Irregular()).fit(sts.datasets.nile())
    assert fit.loglik == approx(-632.545625, abs=1e-6)
    assert list(fit.params) == approx([1469.18, 15098.5], rel=5e-5)


@pytest.mark.parametrize("law", [sts.Regression("law"), sts.Intervention("1983-02", name="law")])
def test_kfas_seat_belts(law):
    model = Level() + trigonometric(12) + sts.Regression("petrol") + law + Irregular()
    fit = model.fit(DRIVERS, ROAD.assign(petrol=np.log(ROAD["petrol_price"])))
    assert fit.loglik == approx(188.64433, abs=1e-5)
    assert list(fit.params) == approx([0.000267689, 1.16186e-6, 0.00378623], rel=1e-4)
    assert list(fit.coefficients.loc["petrol"]) == approx([-0.291398, 0.098319], abs=5e-6)
    assert list(fit.coefficients.loc["law"]) == approx([-0.237737, 0.046318], abs=5e-6)


def test_the_nile_has_a_break_in_1899_and_an_outlier_in_1913():
    found = (Level() + Irregular()).fit(sts.datasets.nile()).outliers()
    assert list(found["kind"].items()) == [(1899, "step"), (1913, "pulse")]
