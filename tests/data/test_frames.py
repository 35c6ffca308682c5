"""Frames as they come from files, with their labels in columns."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import stsmc as sts

MODEL, PARAMS = sts.Level() + sts.Irregular(), {"level": 0.1, "irregular": 1.0}
WITH_X = MODEL + sts.Regression("x")
MONTHS = pd.period_range("2018-01", periods=40, freq="M")
X, NOISE = np.random.default_rng(0).normal(size=(2, 40))
Y = pd.Series(10 * X + NOISE, MONTHS)
FRAME = pd.DataFrame({"ds": MONTHS.strftime("%b %Y"), "y": Y.to_numpy(), "x": X})
EXPECTED = WITH_X.at(Y, PARAMS, X)
LOGLIK = WITH_X.loglik(Y, PARAMS, X)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


PLAIN = FRAME[["ds", "y"]]
TEXT = PLAIN.to_csv(index=False)
FORMS = {
    "ds and y": PLAIN,
    "other names and order": PLAIN.set_axis([" Monat", "Umsatz"], axis=1).iloc[::-1, ::-1],
    "shuffled": PLAIN.sample(frac=1, random_state=0),
    "cut from a long frame": PLAIN.assign(unique_id=7, region="north").set_axis(range(80, 120)),
    "with its row numbers": read(PLAIN.to_csv()),
    "an unnamed index": read(Y.to_csv()),
    "empty rows and columns": read(TEXT.replace("\n", ",\n") + ",,\n ,,\n"),
    "empty rows in the index": read(TEXT + ",\n", index_col=0),
    "numbers": PLAIN.assign(ds=MONTHS.strftime("%Y%m").astype(int)).rename(columns={"ds": "when"}),
    "year and month": pd.DataFrame({"Year": MONTHS.year, "Month": MONTHS.month, "y": FRAME["y"]}),
    "named months": PLAIN[["y"]].assign(YEAR=MONTHS.year, MONTH=MONTHS.strftime("%B")),
    "categories": PLAIN.astype({"ds": "category"}),
    "dict": PLAIN.to_dict("list"),
    "polars": pl.from_pandas(PLAIN),
    "arrow": pa.Table.from_pandas(PLAIN),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_frame_of_dates_and_values_is_the_series(form):
    found, expected = MODEL.at(FORMS[form], PARAMS).forecast(2), MODEL.at(Y, PARAMS).forecast(2)
    assert list(found.index) == list(expected.index)
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME, r"2 columns of values, \['y', 'x'\]"),
        (read(TEXT.replace(",", ";")), "sep=';'"),
        (read(TEXT.replace(",", ";").replace(".", ",")), "sep=';'"),
        (read(TEXT.partition("\n")[2]), "header=None"),
        (read(TEXT + "Total,5\n"), "'Total' is not a date"),
        (read(TEXT + ",5\n"), "row 40 is missing"),
        (PLAIN.assign(to=MONTHS), r"dates in the columns \['ds', 'to'\]"),
        (PLAIN.assign(y="1,5"), "'1,5'"),
        (pd.DataFrame({"date": ["janv. 2020", "févr. 2020"], "y": 1}), "'janv. 2020' is not"),
    ],
)
def test_other_frames_are_refused_by_cause(frame, message):
    with pytest.raises(ValueError, match=message):
        MODEL.fit(frame)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, lambda frame: frame[::-1]])
def test_a_frame_may_hold_its_regressors(kind):
    fit = WITH_X.at(kind(FRAME[:30]), PARAMS).update(kind(FRAME[30:37]))
    fit = fit.update(FRAME.iloc[37]).update(FRAME[38:39], FRAME).update(dict(FRAME.iloc[39]))
    assert_allclose(fit.loglik, EXPECTED.loglik)
    assert list(fit.data.index) == list(MONTHS)
    assert WITH_X.fit_many([kind(FRAME)]).loglik[0] == pytest.approx(WITH_X.fit(Y, X).loglik)
    assert_allclose(
        sts.backtest(WITH_X, kind(FRAME), 2, initial=36).table,
        sts.backtest(WITH_X, Y, 2, initial=36, exog=X).table,
    )


def test_frames_cut_from_one_share_their_rows():
    shuffled = FRAME.sample(frac=1, random_state=0)
    for exog in (shuffled[["x"]], shuffled["x"], shuffled):
        assert WITH_X.loglik(shuffled[["ds", "y"]], PARAMS, exog) == pytest.approx(EXPECTED.loglik)
    assert WITH_X.loglik(shuffled, PARAMS, shuffled) == pytest.approx(EXPECTED.loglik)
    with pytest.raises(ValueError, match="not in time order"):
        WITH_X.fit(shuffled[["ds", "y"]], shuffled["x"].to_numpy())


@pytest.mark.parametrize(
    "labels",
    [
        {"when": MONTHS.strftime("%b %Y")},
        {"when": MONTHS.strftime("%Y%m").astype(int)},
        {"when": MONTHS.strftime("%Y%m%d").astype(float)},
        {"when": MONTHS.strftime("%YM%m")},
        {"Year": MONTHS.year, "Month": MONTHS.month},
    ],
)
def test_regressors_newest_first_are_matched_by_date(labels):
    exog = pd.DataFrame({"x": X, **labels})[::-1]
    for given in (exog, exog.reset_index(drop=True), exog.to_dict("list")):
        assert WITH_X.loglik(Y, PARAMS, given) == LOGLIK
    fit = WITH_X.at(Y[:38], PARAMS, exog)
    assert_array_equal(fit.forecast(2, exog=exog[:2]), fit.forecast(2, exog=X[38:]))
    drawn = WITH_X.simulate(40, PARAMS, seed=0, exog=exog.reset_index(drop=True))
    assert list(drawn.index.strftime("%Y%m")) == list(MONTHS.strftime("%Y%m"))


@pytest.mark.parametrize("name", ["Year", "Jahr"])
def test_regressors_are_matched_by_year(name):
    years = pd.period_range("1980", periods=40, freq="Y")
    for labels in (years, years.to_timestamp(), pd.Index(years.year)):
        for column in (years.year, years.to_timestamp()):
            exog = pd.DataFrame({"x": X, name: column})[::-1].reset_index(drop=True)
            assert WITH_X.loglik(Y.set_axis(labels), PARAMS, exog) == LOGLIK


@pytest.mark.parametrize(
    ("y", "labels"),
    [
        (Y, {"Year": MONTHS.year}),
        (Y, {"when": MONTHS.strftime("%b-%y")}),
        (Y, {"t": range(40)}),
        (Y, {"serial": range(43101, 43141)}),
        (Y, {"serial": (pd.to_datetime(MONTHS.strftime("%Y-%m")) - pd.Timestamp("1900")).days}),
        (Y, {"seconds": pd.to_datetime(MONTHS.strftime("%Y-%m")).as_unit("s").asi8}),
        (Y, {"fiscal": MONTHS.strftime("FY%Y P%m")}),
        (Y, {"m": MONTHS.strftime("%B")}),
        (Y, {"mois": MONTHS.strftime("mois %m de %Y")}),
        (Y, {"time": 2018 + np.arange(40) / 12}),
        (Y, {"Month": MONTHS.strftime("%B")}),
        (Y.to_numpy(), {"when": MONTHS}),
    ],
)
def test_regressors_that_cannot_be_matched_are_refused_by_column(y, labels):
    exog = pd.DataFrame({"x": X, **labels})[::-1].reset_index(drop=True)
    with pytest.raises(ValueError, match=repr(next(iter(labels)))):
        WITH_X.fit(y, exog)


def test_columns_that_say_nothing_against_the_order_are_ignored():
    exog = pd.DataFrame({"x": X, "month": MONTHS.month, "t": range(40), "note": "text"})
    assert WITH_X.loglik(Y, PARAMS, exog) == LOGLIK
    assert WITH_X.loglik(Y.to_numpy(), PARAMS, FRAME) == LOGLIK


@pytest.mark.parametrize("index", [MONTHS, pd.RangeIndex(40)])
@pytest.mark.parametrize("columns", [["x"], ["x", "z"]])
def test_one_row_of_regressors(columns, index):
    model, exog = MODEL + sts.Regression(columns), pd.DataFrame({"z": X**2, "x": X}, index)
    for y in (Y, Y.to_numpy())[: 1 + (index is not MONTHS)]:
        fit = model.at(y[:39], PARAMS, exog[:39])
        updated = fit.update(Y.iloc[39], exog=exog.iloc[39])
        assert_allclose(updated.loglik, model.loglik(y, PARAMS, exog))
    with pytest.raises(ValueError, match="has no value at"):
        fit.update(Y.iloc[39], exog=exog.iloc[38])


def test_a_rows_number_is_not_taken_for_a_year():
    row = pd.Series({"x": X[39]}, name=1999)
    assert_allclose(
        WITH_X.at(Y[:39], PARAMS, X[:39]).update(Y.iloc[39], row).loglik, EXPECTED.loglik
    )


def test_a_sparse_series_in_a_long_frame_is_read_as_it_is_alone():
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=60)
    rows = {key: days[rng.random(60) < rng.uniform(0.1, 0.9)] for key in range(30)}
    series = {key: pd.Series(rng.random(len(kept)), kept) for key, kept in rows.items()}
    long = pd.concat(series, names=["unique_id", "ds"]).reset_index(name="y")
    assert_frame_equal(MODEL.fit_many(long).table, MODEL.fit_many(series).table)


def test_several_series_with_a_column_of_dates():
    wide = FRAME.assign(x=X + NOISE.cumsum())
    indexed = wide.drop(columns="ds").set_axis(MONTHS.rename("month"))
    wide = wide.rename(columns={"ds": "month"})[::-1]
    assert_frame_equal(MODEL.fit_many(wide).forecast(1), MODEL.fit_many(indexed).forecast(1))
    updated = MODEL.fit_many(wide[5:]).update(wide[:5])
    assert_frame_equal(
        updated.forecast(1), MODEL.fit_many(indexed[:35]).update(indexed[35:]).forecast(1)
    )
    joint = sts.SUTSE(MODEL, "diagonal")
    assert_frame_equal(
        joint.fit(wide[5:]).update(wide[:5]).forecast(1),
        joint.fit(indexed[:35]).update(indexed[35:]).forecast(1),
    )


def test_a_wide_frame_may_hold_its_regressors():
    wide = FRAME.rename(columns={"ds": "month"}).assign(z=NOISE)
    batch = WITH_X.fit_many(wide[:35]).update(wide[35:])
    assert batch.table["nobs"].to_dict() == {"y": 40, "z": 40}
    assert_allclose(batch.loglik["y"], WITH_X.loglik(Y, batch.params.loc["y"], X))


def stores(columns, times=range(2000, 2020), keys=(1, 2)):
    rows = [(key, time) for key in keys for time in times]
    return pd.DataFrame([(*row, NOISE[i]) for i, row in enumerate(rows)], columns=columns)


@pytest.mark.parametrize(
    "frame",
    [
        stores(["store", "year", "sales"]),
        stores(["store", "year", "sales"], keys="a"),
        stores(["UNIQUE_ID", "DS", "Y"], range(20)),
        stores(["shop", "wk", "qty"], range(20)),
        stores(["shop", "wk", "qty"], range(20)).sort_values("wk", ignore_index=True),
        stores(["store", "month", "sales"], MONTHS[:20]),
        stores(["store", "month", "sales"], MONTHS[:20]).set_index("month"),
    ],
)
def test_a_long_frame_is_never_taken_for_a_wide_one(frame):
    with pytest.raises(ValueError, match="long frame.* columns="):
        MODEL.fit_many(frame)
    if frame.shape[1] == 3:
        assert set(MODEL.fit_many(frame, columns=tuple(frame.columns)).table["nobs"]) == {20}


@pytest.mark.parametrize("bad", ["31/02/2020", None, "soon", "01/01/2205"])
def test_one_bad_date_spares_the_other_series(bad):
    days = pd.date_range("2020-01-01", periods=20)
    long = stores(["unique_id", "ds", "y"], days.strftime("%d/%m/%Y"), "ab")
    # This one's own dates would not show that the day comes first.
    long = pd.concat([long, long[:9:2].assign(unique_id="c"), long[:0].reindex([0])])
    long.iloc[25, 1] = bad
    batch = MODEL.fit_many(long)
    assert list(batch.status.str.contains("label")) == [False, True, False]
    assert list(batch["a"].data.index) == list(days)
    assert list(batch["c"].data.index) == list(days[:9:2])


def test_unused_columns_are_not_read():
    nested = {
        "struct": pl.struct("x", "y"),
        "array": pl.concat_list("x", "y").list.to_array(2),
        "list": pl.concat_list("x"),
    }
    frame = pl.from_pandas(FRAME).with_columns(**nested, unique_id=pl.lit("a"))
    assert WITH_X.loglik(Y, PARAMS, frame) == LOGLIK
    for long in (frame, frame.lazy()):
        assert list(WITH_X.fit_many(long).status) == ["ok"]
    with pytest.raises(ValueError, match="a list or a struct"):
        (MODEL + sts.Regression("struct")).fit(Y, frame)


@pytest.mark.parametrize(
    ("name", "columns", "following"),
    [
        ("uk_flights.csv", slice(None), None),
        ("uk_inflation.csv", slice(None), "2002Q1"),
        ("whiterocks.csv", slice(None), "373"),
        ("nordic_fatalities.csv", slice(2), "2004"),
        ("victoria_electricity.csv.gz", slice(2), "2015-01-01 00:00:00+11:00"),
        ("washington_bikes.csv.gz", slice(2), "2013-01-01 00:00:00"),
    ],
)
def test_published_files(reference_folder, name, columns, following):
    frame = pd.read_csv(reference_folder / name).iloc[:, columns]
    fit = MODEL.at(frame, PARAMS)
    assert_array_equal(fit.data, frame.iloc[:, 1])
    if following is None:
        assert list(fit.data.index) == list(pd.to_datetime(frame["Date"], format="%d/%m/%Y"))
    else:
        assert str(fit.forecast(1).index[0]) == following


def test_joint_parameters_are_matched_by_name_in_any_order_of_columns():
    road = np.log(sts.datasets.uk_road_casualties()[["front", "rear", "drivers"]][:40])
    joint = sts.SUTSE(MODEL)
    fit = joint.fit(road)
    assert_allclose(joint.loglik(road.iloc[:, [2, 0, 1]], fit.params), fit.loglik)
    with pytest.raises(ValueError, match="given twice"):
        joint.loglik(road, {**fit.params, "level[rear,front]": 0})
