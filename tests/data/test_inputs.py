"""Dates and frames in, labels out."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stsmc as sts

MODEL = sts.Level() + sts.Seasonal(4) + sts.Irregular()
PARAMS = {"level": 0.5, "seasonal": 0.1, "irregular": 1.0}
N = 40
Y = MODEL.simulate(N + 3, PARAMS, seed=0).to_numpy()
PLAIN = MODEL.at(Y[:N], PARAMS)


def dates(start, freq, **options):
    return pd.date_range(start, periods=N + 3, freq=freq, **options)


CALENDARS = {
    **{f: dates("2001-03-01", f) for f in ("MS", "ME", "BME", "BMS", "2MS", "QS", "QE-FEB")},
    **{f: dates("2001-03-01", f) for f in ("YS", "YE-JUN", "W-WED", "2W", "D", "3D", "B")},
    **{f: dates("2001-03-01 09:00", f) for f in ("h", "15min", "250ms")},
    **{
        f"period {f}": pd.period_range("2001-03-01", periods=N + 3, freq=f)
        for f in ("M", "Q-MAR", "Y", "W", "D", "2M")
    },
    "mid-month": dates("2001-03-15", pd.DateOffset(months=1)),
    "month ends at six": dates("2001-03-31 18:00", "ME"),
    "days across a clock change": dates("2021-03-10", "D", tz="Europe/London"),
    "hours in spring": dates("2021-03-27 09:00", "h", tz="Europe/London"),
    "hours in autumn": dates("2021-10-30 09:00", "h", tz="Europe/London"),
    "hours in seconds": dates("2021-10-30 09:00", "h", unit="s"),
    "years": pd.Index(np.arange(1950, 1950 + N + 3)),
    "decades": pd.Index(np.arange(1500, 1930, 10)),
}


@pytest.fixture(params=CALENDARS)
def index(request):
    return CALENDARS[request.param]


def without_frequency(index):
    return pd.Index(list(index))


def test_the_same_numbers_and_continued_labels(index, tmp_path):
    for labels in (index[:N], without_frequency(index[:N])):
        fit = MODEL.at(pd.Series(Y[:N], labels), PARAMS)
        fit.save(tmp_path / "fit")
        for each in (fit, sts.load(tmp_path / "fit")):
            assert_array_equal(each.forecast(3), PLAIN.forecast(3))
            assert list(map(str, each.forecast(3).index)) == list(map(str, index[N:]))
            assert list(each.components().index) == list(index[:N])


def test_rows_left_out_are_gaps_in_any_order(index):
    kept = np.delete(np.arange(N), [1, 7, 8, 20])[::-1]
    fit = MODEL.at(pd.Series(Y[kept], without_frequency(index[kept])), PARAMS)
    gapped = np.where(np.isin(np.arange(N), kept), Y[:N], np.nan)
    assert_array_equal(fit.components(), MODEL.at(gapped, PARAMS).components())
    assert list(fit.forecast(3).index) == list(index[N:])


def test_updates_follow_the_labels(index):
    y = pd.Series(Y, index)
    fit = MODEL.at(y.iloc[:N], PARAMS)
    skipping = fit.update(y.iloc[N]).update(y.iloc[[N + 2]])
    whole = MODEL.at(y.drop(index[N + 1]), PARAMS)
    assert_allclose(skipping.loglik, whole.loglik, rtol=1e-12)
    pd.testing.assert_frame_equal(skipping.forecast(2), whole.forecast(2), check_freq=False)
    assert_allclose(skipping.residuals(), whole.residuals())
    assert (fit.nobs, skipping.nobs) == (N, N + 2)
    with pytest.raises(ValueError, match="overlaps the data"):
        fit.update(y.iloc[N - 1 :])


def test_duplicates_are_refused_by_date():
    index = pd.DatetimeIndex(["2020-01-01", "2020-02-01", "2020-02-01", "2020-03-01"])
    with pytest.raises(ValueError, match="2020-02-01.* more than once"):
        MODEL.fit(pd.Series(1.0, index))


@pytest.mark.parametrize(
    ("labels", "following"),
    [
        (CALENDARS["MS"].strftime("%Y-%m-%d"), pd.Timestamp("2004-07-01")),
        (CALENDARS["MS"].date, pd.Timestamp("2004-07-01")),
        (CALENDARS["MS"].strftime("%Y-%m"), pd.Period("2004-07")),
        (CALENDARS["QS"].to_period().astype(str), pd.Period("2011Q2")),
        (CALENDARS["years"].astype(str), 1990),
        (CALENDARS["QS"].strftime("%Y-%m"), pd.Period("2011-04")),
        (CALENDARS["MS"].strftime("%Y-%m-%dT00:00+09:00"), pd.Timestamp("2004-07-01T00:00+09:00")),
        (CALENDARS["days across a clock change"].astype(str), pd.Timestamp("2021-04-19")),
        (CALENDARS["years"].astype(float), 1990),
        (
            CALENDARS["hours in autumn"].map(pd.Timestamp.isoformat),
            pd.Timestamp("2021-11-01T00:00Z"),
        ),
    ],
)
def test_labels_as_text(labels, following):
    assert MODEL.at(pd.Series(Y[:N], labels[:N]), PARAMS).forecast(1).index[0] == following


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["03/04/2020", "04/04/2020", "05/04/2020"], "'03/04/2020' is not a date"),
        (["2020-04-03", "2020-04-04", "5 April"], "'5 April'"),
        ([0.5, 1.0, 1.5], "0.5 is neither"),
        (pd.to_datetime(["2020-01-15", "2020-02-14", "2020-03-16"]), "not evenly spaced"),
        ([202011, 202012, 202101], "dates written as numbers"),
        ([20193, 20194, 20201], "dates written as numbers"),
        ([1, 2, 90], "not evenly spaced"),
        ([2, 1, 0], "row numbers, out of order"),
        (pd.to_datetime(["2020-01-01", None, "2020-03-01"]), "row 1 is missing"),
        (pd.MultiIndex.from_product([[1], [1, 2, 3]]), "several levels"),
    ],
)
def test_ambiguous_labels_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        sts.Level().fit(pd.Series([1.0, 2, 4], labels))


def test_every_kind_of_column():
    whole = [None if i == 9 else round(10 * value) for i, value in enumerate(Y)]
    expected = MODEL.loglik(np.array(whole, dtype=float), PARAMS)
    dtypes = ("Int64", "Float32", "int64[pyarrow]", "double[pyarrow]", object, "category")
    kinds = [pd.Series(whole, dtype=dtype) for dtype in dtypes]
    kinds += [
        kinds[0].to_frame(),
        kinds[0].astype("string"),
        pl.Series(whole),
        pl.DataFrame({"y": whole}),
    ]
    kinds += [whole, [pd.NA if value is None else Decimal(value) for value in whole]]
    assert [MODEL.loglik(y, PARAMS) for y in kinds] == [expected] * len(kinds)


@pytest.mark.parametrize("text", ["1,5", "1 000", "1_000", "12%", "inf", "n.a."])
def test_ambiguous_numbers_are_quoted(text):
    with pytest.raises(ValueError, match=f"'{text}'"):
        MODEL.fit(pd.Series(["1.5", text, "2,5"]))


@pytest.mark.parametrize(
    ("index", "period", "season"),
    [
        (pd.period_range("2001-05", periods=N, freq="M"), 12, 5),
        (pd.period_range("2001Q3", periods=N, freq="Q-MAR"), 4, 3),
        (dates("2001-06-30", "QE")[:N], 4, 2),
        (dates("2024-01-03", "D")[:N], 7, 3),
        (dates("2024-01-04", "B")[:N], 5, 4),
        (dates("2024-07-02 05:00", "h", tz="Europe/Paris")[:N], 24, 6),
        (dates("2024-07-02 05:00", "h")[:N], 168, 30),
        (pd.RangeIndex(1950, 1950 + N), 4, 1),
    ],
)
def test_seasons_follow_the_calendar(index, period, season):
    model = sts.Irregular(sts.Periodic(period, [season]))
    fit = model.at(pd.Series(1.0, index), {"irregular": 1, f"irregular[{season}]": 4})
    assert list(np.flatnonzero(fit.residuals() == 0.5)) == list(range(0, N, period))


def test_a_period_that_contradicts_the_dates():
    with pytest.raises(ValueError, match="period of 4 contradicts the dates"):
        sts.Irregular(sts.Periodic(4)).fit(pd.Series(Y, CALENDARS["MS"]))


@pytest.mark.parametrize("calendar", ["MS", "ME", "mid-month", "month ends at six", "period M"])
def test_an_intervention_by_month(calendar):
    y = pd.Series(Y, CALENDARS[calendar])
    expected = (MODEL + sts.Intervention(12)).loglik(Y, PARAMS)
    for at in ("2002-03", pd.Period("2002-03"), y.index[12]):
        assert (MODEL + sts.Intervention(at)).loglik(y, PARAMS) == expected
    with pytest.raises(ValueError, match="not of the data's kind"):
        (MODEL + sts.Intervention(12)).fit(y)


@pytest.mark.parametrize("freq", ["QS", "QE"])
def test_a_month_falls_in_its_own_quarter(freq):
    y = pd.Series(Y, dates("2001-01-01", freq))
    expected = (MODEL + sts.Intervention(4)).loglik(Y, PARAMS)
    assert (MODEL + sts.Intervention("2002-02")).loglik(y, PARAMS) == expected


def test_a_dict_of_columns_is_not_one_series():
    with pytest.raises(ValueError, match="2 columns"):
        sts.PAR(1, 4).fit({"a": Y, "b": Y})


class TestRegressors:
    model = MODEL + sts.Regression(["a", "b"])
    y = pd.Series(Y[:N], CALENDARS["MS"][:N])
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(N + 3, 2)), CALENDARS["MS"], ["a", "b"])

    def test_are_matched_by_name_and_date(self):
        fit = self.model.at(self.y, PARAMS, self.x.iloc[::-1, ::-1].assign(unused="text"))
        expected = self.model.at(Y[:N], PARAMS, self.x.to_numpy()[:N])
        future = self.x[N:].reset_index(drop=True)
        for given in (
            self.x,
            self.x.iloc[::-1, ::-1],
            self.x.to_period(),
            future,
            pl.from_pandas(future),
        ):
            assert_array_equal(fit.forecast(3, exog=given), expected.forecast(3, exog=future))

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda x: None, "needs exog="),
            (lambda x: x[:-1], "has no value at 2004-09"),
            (lambda x: x[N + 1 :].reset_index(drop=True), "2 rows and no dates, and 3"),
            (lambda x: x.assign(b=np.nan), r"exog\['b'\] has no value at 2004-07"),
            (lambda x: x.assign(a=np.inf), "is inf"),
            (lambda x: x[["a"]], "needs one column 'b'"),
            (lambda x: x[N:].to_numpy(), "matched by name"),
            (lambda x: pd.concat([x, x[-1:]]), "several rows for 2004-09"),
        ],
    )
    def test_are_otherwise_refused(self, change, message):
        with pytest.raises(ValueError, match=message):
            self.model.at(self.y, PARAMS, self.x).forecast(3, exog=change(self.x))

    def test_may_be_missing_only_at_gaps(self):
        dropped = self.y.index[5]
        fit = self.model.at(self.y.drop(dropped), PARAMS, self.x.drop(dropped))
        assert fit.loglik == self.model.loglik(self.y.drop(dropped), PARAMS, self.x)
        assert list(fit.components().loc[dropped].isna()) == [False, False, False, True]
        with pytest.raises(ValueError, match="no value at 2001-08"):
            self.model.fit(self.y, self.x.drop(dropped))

    def test_without_labels_need_rows_that_line_up(self):
        backwards, bare = self.y[::-1], self.x[:N][::-1].reset_index(drop=True)
        fit = self.model.at(self.y[:20], PARAMS, self.x)
        for call in (
            lambda: self.model.fit(backwards, bare),
            lambda: self.model.fit_many(backwards.to_frame(), exog=bare),
            lambda: fit.update(backwards[:5], bare[:5]),
            lambda: sts.backtest(self.model, backwards, exog=bare),
        ):
            with pytest.raises(ValueError, match="not in time order"):
                call()
        with pytest.raises(ValueError, match="40 rows and no dates, and 39"):
            self.model.fit(np.diff(self.y), bare)

    def test_date_a_simulation(self):
        model = self.model + sts.Intervention("2002-03")
        assert model.simulate(N, PARAMS, exog=self.x).index.equals(self.y.index)
        assert MODEL.simulate(self.y.index, PARAMS).index.equals(self.y.index)

    def test_are_never_ignored(self):
        with pytest.raises(ValueError, match="no component of the model reads it"):
            MODEL.fit(self.y, self.x)
