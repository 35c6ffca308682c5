import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from stsmc.data.dates import find_calendar
from stsmc.data.days import days_of
from stsmc.data.holiday_calendar import read_holidays
from stsmc.data.holiday_features import common_names, holiday_features, trading_features


def features(code, index, before=0, after=0, centred=False):
    """The common columns and each holiday's own first one, by name."""
    table, steps = read_holidays(code), np.arange(len(index))
    common, own = holiday_features(table, find_calendar(index)[0], steps, before, after, centred)
    names = [*common_names(before, after), *table.names]
    return pd.DataFrame(np.hstack([common, own[:, :, 0]]), index, names)


def marked(code, year, name, **window):
    column = features(code, pd.date_range(f"{year}-01-01", f"{year}-12-31"), **window)[name]
    return list(column.index[column > 0].strftime("%m-%d"))


def test_observed_days_weekends_and_bridges():
    assert marked("US", 2021, "Independence Day") == ["07-04", "07-05"]
    assert marked("US", 2021, "observed holiday") == ["06-18", "07-05", "12-24", "12-31"]
    assert marked("US", 2021, "holiday at the weekend") == ["06-19", "07-04", "12-25"]
    assert marked("US", 2021, "bridge day") == ["11-12", "11-26"]
    assert marked("ES-MD", 2023, "bridge day") == ["08-14", "10-13", "12-07"]
    assert marked("US", 2019, "Christmas week") == ["12-26", "12-27", "12-28", "12-29", "12-30"]


def test_a_holiday_that_is_moved_or_lost_to_a_sunday():
    assert marked("ES-MD", 2024, "Immaculate Conception") == ["12-08"]
    assert "12-08" in marked("ES-MD", 2024, "holiday at the weekend")
    assert marked("CO", 2022, "Epiphany") == ["01-10"]  # a Thursday, kept on the next Monday


def test_easter_is_there_in_each_country_s_own_rite():
    assert marked("US", 2024, "Easter Sunday") == ["03-31"]
    assert marked("GR", 2024, "Easter Sunday") == ["05-05"]
    assert "03-31" not in marked("US", 2024, "holiday at the weekend")


def test_the_days_around_a_holiday_leave_out_other_holidays():
    after = marked("GB-ENG", 2019, "holiday +1", after=1)
    assert "12-27" in after and "12-26" not in after
    assert marked("GB-ENG", 2019, "holiday -2", before=2)[-1] == "12-30"


def test_weekends_are_those_of_the_country_and_the_year():
    friday = np.array(["2019-06-14", "2023-06-16"], "M8[D]").astype(int)
    assert list(read_holidays("AE").is_working(friday)) == [False, True]
    assert read_holidays("CN").is_working(np.array(["2024-02-04"], "M8[D]").astype(int))[0]


def test_years_before_the_package_s_first_get_the_regular_holidays():
    assert marked("ES", 2002, "Good Friday") == ["03-29"]
    assert marked("ES", 2002, "Christmas Day") == ["12-25"]


@pytest.mark.parametrize("freq", ["W", "W-FRI", "2W", "MS", "ME", "BME", "QS", "QE", "YE", "10D"])
def test_a_long_step_counts_the_days_that_pandas_puts_in_it(freq):
    daily = features("GB-ENG", pd.date_range("2015-01-01", "2022-12-31"), 1, 2)
    expected = daily.resample(freq.removeprefix("B")).sum().iloc[1:-1]
    index = daily.resample(freq).sum().index[1 : len(expected) + 1]
    assert_array_equal(features("GB-ENG", index, 1, 2), expected)


@pytest.mark.parametrize("freq", ["D", "W-MON", "W-SAT", "M", "Q", "Q-NOV"])
def test_a_period_counts_its_own_days(freq):
    daily = features("DE-BY", pd.date_range("2018-01-01", "2021-12-31"))
    expected = daily.groupby(daily.index.to_period(freq)).sum().iloc[1:-1]
    assert_array_equal(features("DE-BY", expected.index), expected)


def test_weeks_labelled_by_monday_start_on_it():
    calendar = find_calendar(pd.date_range("2024-01-01", periods=3, freq="W-MON"))[0]
    days = days_of(calendar, np.array([0]))
    assert [str(day[0].astype("M8[D]")) for day in days[:2]] == ["2024-01-01", "2024-01-08"]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2023-03-20", periods=900, freq="h", tz="Australia/Melbourne"),
        pd.date_range("2023-04-05 07:30", periods=300, freq="30min"),
        pd.date_range("2023-03-20", periods=60, freq="B"),
        pd.date_range("2023-03-20", periods=300, freq="bh"),
    ],
)
def test_a_short_step_takes_its_local_day(index):
    daily = features("AU-VIC", pd.date_range("2023-01-01", "2023-12-31"), 1, 1)
    expected = daily.loc[index.tz_localize(None).normalize()]
    assert expected["Good Friday"].any()
    assert_array_equal(features("AU-VIC", index, 1, 1), expected)


@given(st.integers(-400, 400), st.integers(1, 30), st.sampled_from(["h", "D", "B", "W", "MS"]))
def test_features_do_not_depend_on_where_the_calendar_starts(shift, count, freq):
    calendar = find_calendar(pd.date_range("2020-12-01", periods=3, freq=freq))[0]
    table, steps = read_holidays("US"), np.arange(count)
    moved = holiday_features(table, calendar.shift(shift), steps, 2, 3, True)
    wide = holiday_features(table, calendar, np.arange(-400, 430), 2, 3, True)
    for part, whole in zip(moved, wide):
        assert_allclose(part, whole[400 + shift + steps], atol=1e-12)


def test_centring_leaves_only_what_moves():
    months = features("US", pd.period_range("2001-01", "2028-12", freq="M"), centred=True)
    assert_allclose(months.groupby(months.index.month).mean(), 0, atol=1e-12)
    assert not months["Thanksgiving Day"].any() and months["Easter Sunday"].any()


def test_working_days_agree_with_numpy():
    months = pd.period_range("2010-01", "2021-12", freq="M")
    off = list(holidays.country_holidays("FR", years=range(2010, 2022)))
    first, stop = (edge.start_time.to_numpy().astype("M8[D]") for edge in (months, months + 1))
    x = trading_features(read_holidays("FR"), find_calendar(months)[0], np.arange(len(months)))
    assert_allclose(
        x[:, 0] + 5 / 7 * months.days_in_month, np.busday_count(first, stop, holidays=off)
    )
    assert_array_equal(x[:, 1], months.days_in_month == 29)


def test_frames_in_several_forms_are_one_calendar():
    given = {"date": ["2021-07-05", "2021-07-04"], "name": ["Fourth (observed)", "Fourth"]}
    frame = pd.DataFrame(given)
    zoned = frame.assign(date=pd.to_datetime(frame["date"]).dt.tz_localize("Asia/Tokyo"))
    forms = [frame, frame[::-1], frame.set_index("date"), zoned, pl.DataFrame(given)]
    assert len({read_holidays(form) for form in forms}) == 1
    assert marked(frame, 2021, "observed holiday") == ["07-05"]


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ("Narnia", "no holidays are known for 'Narnia'"),
        ("ES-XX", "no region 'XX'.*MD"),
        (["2020-01-01"], "not a list"),
        (pd.DataFrame({"ds": ["2020-01-01"], "holiday": "a"}), "columns date and name"),
        (pd.DataFrame({"date": ["2020-01-01", None], "name": "a"}), "row 1 has no date"),
        (pd.DataFrame({"date": ["2020-01"], "name": "a"}), "must be a day"),
        (pd.DataFrame({"date": [], "name": []}), "no rows"),
    ],
)
def test_a_bad_calendar_is_refused(calendar, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read_holidays(calendar)
