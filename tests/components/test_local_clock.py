import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import stsmc as sts

from dense import differences, gls

BASE = sts.Level() + sts.Irregular()
FORMS = ("dummy", "trigonometric", "harrison-stevens")


def commuters(start, days, seed=0, zone="Europe/Madrid"):
    index = pd.date_range(start, periods=24 * days, freq="h", tz=zone)
    return pd.Series(
        50.0 * (index.hour == 8) + np.random.default_rng(seed).normal(size=24 * days), index
    )


def peaks(table):
    return set(table.index[table["mean"] > 40].hour)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("start", ["2023-03-12 05:00", "2023-10-15", "2023-03-20"])
def test_a_peak_keeps_its_local_hour(form, start):
    y = commuters(start, 12)
    fit = (BASE + sts.Seasonal(24, form, variance=0, clock="local")).fit(y)
    assert peaks(fit.forecast(24 * 5)) == {8}
    assert fit.params["irregular"] == pytest.approx(1, abs=0.3)


def test_a_seasonal_that_ignores_a_clock_change_warns():
    model, y = BASE + sts.Seasonal(24, variance=0), commuters("2023-03-12", 20)
    fit = model.fit(y[: 24 * 12])
    fit.forecast(24)
    for call in (
        lambda: fit.forecast(24 * 5),
        lambda: fit.update(y[24 * 12 :]),
        lambda: model.fit(y),
    ):
        with pytest.warns(sts.FitWarning, match='change at 2023-03-26 03:00.*clock="local"'):
            call()
    with pytest.warns(sts.FitWarning, match="clocks change"):
        model.fit_many({"a": y})
    elapsed = (BASE + sts.Seasonal(24, variance=0, clock="elapsed")).fit(y[: 24 * 12])
    assert peaks(elapsed.forecast(24 * 5)) == {8, 9}
    model.fit(y.tz_convert("UTC"))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("variance", [None, 0.3, 0])
def test_without_a_change_the_clocks_agree(form, variance):
    y, fits = commuters("2023-05-03 05:00", 4), []
    for clock in ("local", "elapsed"):
        weekly = sts.Seasonal(48, "trigonometric", harmonics=3, variance=0, clock=clock)
        model = BASE + sts.Seasonal(24, form, variance=variance, clock=clock) + weekly
        fits.append(model.at(y, dict.fromkeys(model.parameter_names, 0.4)))
    assert fits[0].loglik == pytest.approx(fits[1].loglik, rel=1e-9)
    assert_frame_equal(fits[0].forecast(30), fits[1].forecast(30))
    assert_frame_equal(fits[0].components(), fits[1].components())


@pytest.mark.parametrize("start", ["2023-03-25 10:00", "2023-10-28 10:00"])
def test_a_changing_pattern_agrees_with_dense_algebra(start):
    y, model = commuters(start, 2)[:30], BASE + sts.Seasonal(4, clock="local")
    params = {"level": 0.2, "irregular": 1.0, "seasonal": 0.7}
    season, unit = y.index.hour % 4, np.eye(5)
    shock = unit[(season + 1) % 4] - unit[(season + 2) % 4]
    Q = 0.7 * shock[:, :, None] * shock[:, None] + np.diag(0.2 * unit[4])
    A = np.column_stack([unit[4], *(unit[i] - unit[3] for i in range(3))])
    dense = gls(y.to_numpy(), (unit[season] + unit[4])[:, None], np.eye(1), unit, Q, A=A)
    assert model.loglik(y, params) == pytest.approx(dense.loglik, rel=1e-10)
    slopes = differences(
        lambda x: model.loglik(y, dict(zip(params, x))), np.array([*params.values()])
    )
    assert_allclose(model.score(y, params)[list(params)], np.ravel(slopes), rtol=1e-6)


def test_update_and_save_across_a_change(tmp_path):
    model, y = BASE + sts.Seasonal(24, clock="local"), commuters("2023-10-22", 10)
    fit = model.fit(y[:120])
    fit.update(y[120:]).save(tmp_path / "fit")
    expected = model.at(y, fit.params).forecast(30)
    assert_frame_equal(fit.update(y[120:]).forecast(30), expected)
    assert_frame_equal(sts.load(tmp_path / "fit").forecast(30), expected)


@pytest.mark.parametrize("form", FORMS)
def test_joint_models_on_the_local_clock(form):
    y = pd.DataFrame(
        {name: commuters("2023-05-03 05:00", 2, seed) for seed, name in enumerate("ab")}
    )
    logliks = []
    for clock in ("local", "elapsed"):
        model = sts.SUTSE(sts.Seasonal(4, form, clock=clock) + sts.Irregular())
        own = {"[a]": 1.0, "[b]": 2.0, "[a,b]": 0.8}
        params = {name + key: own[key] for name in ("seasonal", "irregular") for key in own}
        logliks.append(model.loglik(y, params))
    assert logliks[0] == pytest.approx(logliks[1], rel=1e-10)


def test_data_without_a_zone_have_one_clock():
    y = commuters("2023-03-20", 8, zone=None)
    fits = [(BASE + sts.Seasonal(24, clock=clock)).fit(y) for clock in ("local", None)]
    assert fits[0].loglik == pytest.approx(fits[1].loglik)
