"""Gaps that hide a parameter."""

import numpy as np
import pandas as pd
import pytest

import stsmc as sts

M, STEPS = sts.Level() + sts.Irregular(), np.arange(240)
AR = sts.ARMA(1).simulate(240, {"arma": 1, "arma.ar1": 0.8}, seed=0).to_numpy()


@pytest.mark.parametrize(
    ("model", "spacing", "name"),
    [
        (sts.ARMA(1), 2, "arma.ar1"),
        (sts.ARMA(1), 4, "arma.ar1"),
        (sts.ARMA(2), 3, "arma.ar2"),
        (sts.ARMA(0, 1), 2, "arma.ma1"),
        (sts.Cycle() + sts.Irregular(), 2, "cycle.period"),
    ],
)
def test_evenly_thinned_data_hide_what_happens_between(model, spacing, name):
    with pytest.warns(sts.FitWarning, match=f"cannot tell.*{name}"):
        model.fit(np.where(STEPS % spacing, np.nan, AR))


def test_in_a_batch_it_is_a_status_that_keeps_the_results():
    batch = sts.ARMA(1).fit_many([AR, np.where(STEPS % 2, np.nan, AR)])
    assert batch.status[0] == "ok" and batch.status[1].startswith(
        "not identified: gaps hide arma.ar1"
    )
    assert batch.params.notna().all(axis=None)


def test_other_gaps_get_no_warning():
    for hidden in (STEPS % 3 > 0, np.random.default_rng(0).random(240) < 0.5):
        assert sts.ARMA(1).fit(np.where(hidden, np.nan, AR)).params["arma.ar1"] > 0.6
    assert M.fit(np.where(STEPS % 2, np.nan, AR)).converged


@pytest.mark.parametrize(
    ("hidden", "name"), [(STEPS % 2 == 0, r"irregular\[a,b\]"), (STEPS < 120, r"level\[a,b\]")]
)
def test_series_never_seen_together_hide_their_covariance(hidden, name):
    a, b = (M.simulate(240, {"level": 1, "irregular": 1}, seed) for seed in (0, 1))
    with pytest.warns(sts.FitWarning, match=f"cannot tell.*{name}"):
        sts.SUTSE(M).fit(pd.DataFrame({"a": a.mask(hidden), "b": b.mask(~hidden)}))


def test_every_covariance_of_the_one_pair_that_never_overlaps_is_named():
    part = M + sts.Slope() + sts.Seasonal(4)
    params = {"level": 1, "slope": 0.01, "seasonal": 0.1, "irregular": 1}
    a, b, c = (part.simulate(80, params, seed) for seed in range(3))
    with pytest.warns(sts.FitWarning, match="cannot tell") as caught:
        sts.SUTSE(part).fit(pd.DataFrame({"a": a[:40], "b": b, "c": c[40:]}))
    (message,) = (str(warning.message) for warning in caught)
    assert all(f"{name}[a,c]" in message for name in params) and ",b]" not in message


@pytest.mark.parametrize("form", ["dummy", "trigonometric"])
def test_seasonals_that_make_up_a_whole_one_count_the_seasons_seen(form):
    model = sts.Level() + sts.Seasonal(24, form) + sts.Seasonal(168, form) + sts.Irregular()
    params = {"level": 1e-2, "seasonal24": 1e-4, "seasonal168": 1e-6, "irregular": 1}
    y = model.simulate(800, params, seed=0).mask(np.random.default_rng(0).random(800) < 0.5)
    with pytest.warns(UserWarning, match="do not determine"):
        assert model.at(y, params).n_diffuse == len(set(y.dropna().index % 168)) < 168


@pytest.mark.parametrize("seed", [0, 2])
def test_unseen_seasons_of_a_long_trigonometric_seasonal_stay_unknown(seed):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(3 * 168) < 0.45, np.nan, rng.normal(size=3 * 168))
    unseen = np.tile(np.isnan(y.reshape(3, 168)).all(axis=0), 3)
    filled = {}
    for form in ("trigonometric", "dummy"):
        model = sts.Level() + sts.Seasonal(168, form, variance=0) + sts.Irregular()
        with pytest.warns(sts.FitWarning, match="do not determine"):
            filled[form] = model.at(y, {"level": 0.01, "irregular": 1}).interpolate()["mean"]
    assert (filled["trigonometric"].isna() == unseen).all()
    np.testing.assert_allclose(filled["trigonometric"], filled["dummy"], atol=1e-8)
