import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import stsmc as sts
from stsmc.aggregation.hierarchy.reconciliation import METHODS

LOCAL = sts.Level() + sts.Irregular()
MODEL = LOCAL + sts.Seasonal(4, variance=0)
LEVELS = [["region"], ["kind"], ["region", "kind"], ["region", "kind", "shop"]]
KEYS = LEVELS[-1]
DATES = pd.date_range("2005-01-01", periods=64, freq="QS")


def leaves(seed=0, steps=64, shops=3):
    """Leaves whose levels share most of their shocks, under noise of their own."""
    rng, count = np.random.default_rng(seed), 4 * shops
    shocks = 0.4 * rng.normal(size=steps) + 0.2 * rng.normal(size=(count, steps))
    y = 100 + shocks.cumsum(axis=1) + rng.normal(size=(count, steps))
    return y + np.resize([4, -1, 0, -3], steps)


def as_frame(y):
    keys = [["north", "south"], ["a", "b"], range(len(y) // 4)]
    dates = pd.date_range("2005-01-01", periods=y.shape[1], freq="QS")
    index = pd.MultiIndex.from_product([*keys, dates], names=[*KEYS, "ds"])
    return pd.Series(y.ravel(), index, name="y").reset_index()


def fit(frame, **options):
    return sts.fit_hierarchy(frame, LEVELS, **{"model": MODEL} | options)


def at_level(frame, keys):
    return frame[(frame[KEYS].notna() == [key in keys for key in KEYS]).all(axis=1)]


def assert_adds_up(frame, columns):
    assert np.isfinite(frame[columns]).all(axis=None)
    for keys in [[], *LEVELS[:-1]]:
        expected = at_level(frame, KEYS).groupby([*keys, "ds"])[columns].sum()
        assert_allclose(at_level(frame, keys)[columns], expected, rtol=1e-10)


@pytest.fixture(scope="module")
def hierarchy():
    return fit(as_frame(leaves()).sample(frac=1, random_state=0))


def test_the_base_forecasts_are_the_means_of_single_fits():
    y = leaves() ** 8
    base = fit(as_frame(y), log=True, method="identity").forecast(3, method="base")
    assert list(base) == [*KEYS, "ds", "mean", "se", "lower", "upper"]
    assert base["shop"].dtype == "Int64" and base[:3][KEYS].isna().all(axis=None)
    for rows, series in [
        (base[:3], y.sum(axis=0)),
        (base[3:6], y[:6].sum(axis=0)),
        (base[-3:], y[-1]),
    ]:
        expected = MODEL.fit(pd.Series(series, DATES), log=True).forecast(3)
        assert_allclose(rows[["mean", "se"]], expected[["mean", "se"]], rtol=1e-6)
        assert list(rows["ds"]) == list(expected.index)


def test_the_default_blends_the_methods_by_their_weights(hierarchy):
    weights, table = hierarchy.weights, hierarchy.table
    means = {method: hierarchy.forecast(3, method=method)["mean"] for method in METHODS}
    assert_allclose(hierarchy.forecast(3)["mean"], pd.DataFrame(means) @ weights)
    assert_allclose(
        hierarchy.forecast(12).groupby(np.arange(21 * 12) // 12).head(3)["se"],
        hierarchy.forecast(3)["se"],
    )
    assert list(table.index) == [
        "total",
        "region",
        "kind",
        "region x kind",
        "region x kind x shop",
        "all",
    ]
    assert_allclose([table.loc["total", "top-down"], table["bottom-up"].iloc[-2]], 0, atol=1e-9)
    assert weights.sum() == pytest.approx(1) and "12 leaves" in repr(hierarchy)


def test_the_table_equals_a_backtest_by_hand():
    y, model = leaves(steps=17), sts.Level(0.2) + sts.Irregular(1.0)
    table = fit(as_frame(y), model=model, horizon=8, method="shrunk").table
    assert_allclose(table.drop(columns="shrunk"), 0, atol=1e-7)  # one linear filter adds up
    batch, total = LOCAL.fit_many(y.T), LOCAL.fit(y.sum(axis=0))
    own = LOCAL.at(y.sum(axis=0)[:9], total.params).forecast(8)["mean"]
    summed = sum(LOCAL.at(y[i, :9], batch.params.loc[i]).forecast(8)["mean"] for i in batch)
    errors = [np.sqrt(np.mean((y.sum(axis=0)[9:] - mean) ** 2)) for mean in (summed, own)]
    table = fit(as_frame(y), model=LOCAL, horizon=8).table
    assert table.loc["total", "bottom-up"] == pytest.approx(100 * (1 - errors[0] / errors[1]), 1e-4)


def test_draws_add_up_and_have_the_moments_of_the_forecast(hierarchy):
    draws, forecast = hierarchy.simulate(4, 4000, seed=0), hierarchy.forecast(4, quantiles=[0.1])
    assert_adds_up(draws, list(range(5)))
    assert_adds_up(forecast, ["mean"])
    paths = draws.iloc[:, 4:].to_numpy()
    assert (abs(paths.mean(axis=1) - forecast["mean"]) < 0.06 * forecast["se"]).all()
    assert_allclose(paths.std(axis=1), forecast["se"], rtol=0.05)
    assert_allclose(np.mean(paths < forecast[["q0.1"]].to_numpy(), axis=1), 0.1, atol=0.02)
    expected = MODEL.fit(leaves().sum(axis=0)).forecast_total(4)["se"].iloc[-1]
    assert paths[:4].sum(axis=0).std() == pytest.approx(expected, rel=0.15)


def test_intervals_cover_at_every_level():
    covered = {method: [] for method in (None, "bottom-up", "shrunk")}
    rng, season = np.random.default_rng(0), np.resize([4, -1, 0, -3], 128)
    groups = [(1, 12), (2, 6), None, (4, 3), (12, 1)]
    kind = np.tile(np.eye(2).repeat(3, axis=1), 2)
    summing = np.vstack([np.eye(g[0]).repeat(g[1], axis=1) if g else kind for g in groups])
    for _ in range(12):  # Each history has 200 futures.
        shocks = 0.4 * rng.normal(size=(200, 1, 128)) + 0.2 * rng.normal(size=(200, 12, 128))
        shocks[..., :120] = shocks[0, :, :120]
        y = 100 + shocks.cumsum(axis=2) + rng.normal(size=shocks.shape) + season
        hierarchy, actual = fit(as_frame(y[0, :, :120])), (summing @ y[..., 120:]).reshape(200, -1)
        for method, listed in covered.items():
            lower, upper = hierarchy.forecast(8, method=method)[["lower", "upper"]].to_numpy().T
            inside = pd.Series(((lower < actual) & (actual < upper)).mean(axis=0))
            listed.append(inside.groupby(np.repeat(range(5), [8, 16, 16, 32, 96])).mean())
    for listed in covered.values():
        assert pd.DataFrame(listed).mean().between(0.92, 0.98).all()


@pytest.fixture(scope="module")
def awkward():
    y = leaves(shops=3)
    y[0, :40] = y[1, 45:] = y[2, 20:60:3] = y[3, -2:] = y[4, :-2] = y[5] = np.nan
    y[6], y[7], y[9, 30], y[10] = 0, y[8], np.inf, np.random.default_rng(0).poisson(0.2, 64)
    return y


@pytest.mark.parametrize("model", [MODEL, None], ids=["given", "automatic"])
def test_awkward_leaves(awkward, model):
    hierarchy = fit(
        as_frame(awkward).dropna().pipe(lambda f: pd.concat([f, as_frame(awkward)[320:321]])),
        model=model,
    )
    status = at_level(hierarchy.status, KEYS)["status"].tolist()
    assert (
        status[1] == "stopped; forecast as zero"
        and status[5] == "no observations; forecast as zero"
    )
    assert status[9] == "an infinite value; forecast by its recent mean"
    for method in (None, *METHODS):
        forecast = hierarchy.forecast(4, method=method)
        assert_adds_up(forecast, ["mean"])
        assert (forecast[["mean", "se", "lower"]] >= 0).all(axis=None)
        means = at_level(forecast, KEYS)["mean"].to_numpy().reshape(12, 4).mean(axis=1)
        assert (means[[1, 5, 6]] == 0).all()
        running = [0, 2, 3, 4, 7, 8, 9, 11]
        assert_allclose(means[running], leaves()[running, -4:].mean(axis=1), rtol=0.04)
    draws = hierarchy.simulate(2, 200, seed=0)
    assert_adds_up(draws, list(range(200)))
    assert (draws.iloc[:, 4:] >= 0).all(axis=None)


def test_a_wild_leaf_does_not_spoil_the_totals():
    y = leaves()
    y[0] = np.exp(np.random.default_rng(0).normal(-10, 6, 64))  # its lognormal mean is absurd
    hierarchy = fit(as_frame(y), log=True, method="bottom-up")
    assert hierarchy.status["status"][9] == "no credible forecast; forecast by its recent mean"
    total = hierarchy.forecast(4)[:4]
    assert (total["se"] < 0.05 * total["mean"]).all()


def test_holidays_and_periods_reach_every_node(tmp_path):
    days = pd.date_range("2021", "2023-12-20")
    dip = 1 - 0.5 * ((days.month == 12) & (days.day == 25))
    y = dip * (100 + np.random.default_rng(0).normal(size=(2, len(days))))
    frame = pd.DataFrame(y.T, days.rename("ds")).melt(
        var_name="shop", value_name="y", ignore_index=False
    )
    hierarchy = sts.fit_hierarchy(
        frame.reset_index(), [["shop"]], period=(7, 365.25), holidays="US"
    )
    hierarchy.save(tmp_path / "file")
    christmas = sts.load(tmp_path / "file").forecast(5)["mean"][4::5]
    assert_allclose(christmas, [100, 50, 50], rtol=0.15)


def test_a_gap_is_not_a_zero_in_the_parent():
    y = leaves()
    expected = fit(as_frame(y), method="top-down").forecast(4)[:4]
    y[0, -1] = y[1, :50] = y[2, -3] = np.nan
    found = fit(as_frame(y).dropna(), method="top-down").forecast(4)[:4]
    assert (abs(found["mean"] - expected["mean"]) < 0.5 * expected["se"]).all()
    assert_allclose(found["se"], expected["se"], rtol=0.2)


@pytest.mark.parametrize("steps", [2, 3, 7])
def test_very_short_data_and_a_single_leaf(steps):
    frame = as_frame(leaves(steps=steps))
    assert_adds_up(fit(frame).forecast(9), ["mean"])
    alone = sts.fit_hierarchy(frame[:steps], [["shop"]], model=LOCAL)
    total, leaf = alone.forecast(1)[["mean", "se"]].to_numpy()
    assert_allclose(total, leaf)
    assert alone.table.isna().all(axis=None)


def test_update_equals_a_fit_to_all_the_data_at_fixed_parameters():
    y, model = leaves(), sts.Level(0.2) + sts.Seasonal(4, variance=0) + sts.Irregular(1.0)
    for stop in (64, 58):
        y[3, stop:] = np.nan
        frame, options = as_frame(y).dropna(), {"model": model, "method": "shrunk"}
        old = frame["ds"] < DATES[58]
        found = fit(frame[old], **options).update(frame[~old])
        assert_frame_equal(found.forecast(3), fit(frame, **options).forecast(3), rtol=1e-8)
    with pytest.raises(ValueError, match="overlaps the data"):
        found.update(frame[-1:])
    with pytest.raises(ValueError, match=r"no leaf .*'shop': 7"):
        found.update(frame[-1:].assign(shop=7, ds=pd.Timestamp("2021")))


@pytest.mark.parametrize("form", ["polars", "categories", "dask"])
def test_other_frames_files_and_pickles(awkward, form, tmp_path):
    frame = as_frame(awkward)
    past, new = frame[frame["ds"] < DATES[62]], frame[frame["ds"] >= DATES[62]]
    convert = {
        "polars": pl.from_pandas,
        "categories": lambda rows: rows.astype(dict.fromkeys([*KEYS, "ds"], "category")),
        "dask": lambda rows: dd.from_pandas(rows, 9).astype({"region": "category"}),
    }[form]
    expected = fit(past).update(new).forecast(3)
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        hierarchy = fit(convert(past))
        hierarchy.save(tmp_path / "file")
        for each in (hierarchy, pickle.loads(pickle.dumps(sts.load(tmp_path / "file")))):
            assert_frame_equal(each.update(convert(new)).forecast(3), expected, rtol=1e-5)


def test_the_plot(hierarchy):
    from matplotlib import pyplot

    figure = hierarchy.plot_forecast(4, [{}, {"kind": "b", "region": "north"}])
    assert [axes.get_title("left") for axes in figure.axes] == ["Total", "north, b"]
    assert_allclose(figure.axes[1].lines[0].get_ydata(), leaves()[3:6, -24:].sum(axis=0))
    assert_allclose(figure.axes[0].lines[1].get_ydata(), hierarchy.forecast(4)["mean"][:4])
    assert len(hierarchy.plot_forecast(1).axes) == 5
    pyplot.close("all")
    with pytest.raises(ValueError, match="no node"):
        hierarchy.plot_forecast(4, [{"region": "east"}])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": KEYS}, "list of lists"),
        ({"levels": [["region"], ["region"], KEYS]}, "twice"),
        ({"levels": [["region"], ["region", "kind"]]}, "must name the leaves"),
        ({"levels": [["region"], ["kind", "shop"]]}, r"several values of \['region'\]"),
        ({"levels": [["town"], KEYS]}, r"lacks the columns \['town'\]"),
        ({"columns": ("ds", "shop")}, "both levels and columns"),
        ({"method": "ols"}, "method must be one of"),
        ({"model": LOCAL + sts.Regression("x")}, "no value for an aggregate"),
        ({"holidays": "US"}, "add Holidays"),
        ({"model": None, "period": 0}, "period must be"),
        ({"model": None, "log": True}, "needs a model"),
        ({"frame": as_frame(leaves())[:0]}, "no rows"),
        ({"frame": as_frame(leaves()).assign(kind=None)}, "a row has no 'kind'"),
        ({"frame": leaves()}, "long frame"),
    ],
)
def test_unusable_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        sts.fit_hierarchy(
            **{"frame": as_frame(leaves()), "levels": LEVELS, "model": LOCAL} | options
        )


def test_memory_is_linear_in_the_leaves(peak):
    def work(shops):
        frame = as_frame(leaves(steps=24, shops=shops))
        return peak(lambda: fit(frame, model=LOCAL, threads=1).forecast(2, method="shrunk"))

    assert work(1000) < 4000**2 * 8 / 4
