"""Spellings of dates, and the frequencies that are inferred from them."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_index_equal

import stsmc as sts
from stsmc.data.dates import find_calendar, parse_labels

MODEL, PARAMS = sts.Level() + sts.Irregular(), {"level": 1.0, "irregular": 1.0}
MONTHS = pd.period_range("2019-11", periods=30, freq="M")
QUARTERS = pd.period_range("2019Q3", periods=14, freq="Q")
WEEKS = pd.period_range("2020-11-02", periods=20, freq="W")
DAYS = pd.date_range("2019-12-20", periods=30)
HOURS = pd.date_range("2020-02-28 09:00", periods=50, freq="h")
FRIDAYS = pd.date_range("2020-01-03", periods=30, freq="W-FRI")
OFFICE = pd.date_range("2020-01-02 11:00", periods=150, freq="bh")


def fit(labels):
    return MODEL.at(pd.Series(np.sin(np.arange(len(labels))), labels), PARAMS)


def spelt(index, *layouts):
    return [pytest.param(index, index.strftime(layout), id=layout) for layout in layouts]


@pytest.mark.parametrize(
    ("index", "texts"),
    [
        *spelt(MONTHS, "%b %Y", "%B %Y", "%b-%Y", "%YM%m", "%Y/%m", "%m/%Y", "%Y %b", "%Y%m"),
        *spelt(QUARTERS, "%YQ%q", "%Y-Q%q", "%Y Q%q", "Q%q %Y", "%qQ%Y", "%Y%q"),
        *spelt(DAYS, "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"),
        *spelt(DAYS, "%a, %d %b %Y", "%d%b%Y", "%Y%m%d", "%Y%j", "%G-W%V-%u", " %Y-%m-%d "),
        *spelt(HOURS, "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%Y%m%d%H", "%Y-%m-%d %H:%M:%S.%f"),
        *spelt(MONTHS.to_timestamp(), "%d/%m/%Y", "%m/%d/%Y"),
        pytest.param(WEEKS, WEEKS.start_time.strftime("%G-W%V"), id="weeks"),
    ],
)
def test_spellings_with_one_reading(index, texts):
    for cased in (texts, texts.str.upper(), texts.str.lower()):
        assert list(fit(cased).data.index) == list(index)
    if texts[0].isdigit():
        assert list(fit(texts.astype(int)).data.index) == list(index)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/07/2020", "01/07/2021", "01/07/2022"], "whether the day or the month comes first"),
        (["12/01/2020", "13/01/2020", "01/14/2020", "15/01/2020"], "'01/14/2020' is not a poss"),
        (["2021-02-27", "2021-02-28", "2021-02-29"], "'2021-02-29' is not a possible date"),
        (["2021-W51", "2021-W52", "2021-W53"], "'2021-W53' is not a week"),
        (["2020-11", "2020-12", "2020-13"], "'2020-13' is not a possible month"),
        (["Jan-20", "Feb-20", "Mar-20"], "'Jan-20' lacks a year of four digits"),
        (["2001-02", "2002-03", "2003-04"], "span two years"),
        (["2020-3", "2020-4", "2021-1", "2021-2"], "may be quarters"),
        (["2020-01", "2020-02", "2020-03-01"], "'2020-03-01' is not spelt like '2020-01'"),
        (["2020-01-01 00:00Z", "2020-01-01 01:00"], "has no offset"),
        (range(202001, 202013), "dates written as numbers"),
        (range(2020001, 2020100), "dates written as numbers"),
        (WEEKS.start_time.strftime("%G%V").astype(int), "dates written as numbers"),
        ([*range(20210220, 20210230), *range(20210301, 20210310)], "20210229 is not a possible"),
    ],
)
def test_spellings_without_one_reading(labels, message):
    with pytest.raises(ValueError, match=message):
        fit(labels)


def test_large_numbers_that_are_no_dates_stay_steps():
    for labels in (range(202001, 203000), range(1_700_000_000, 1_700_003_000, 60), [10**5, 10**6]):
        assert list(fit(labels).data.index) == list(labels)
    assert fit(range(20201)).update(pd.Series([1.0], [20202])).data.index[-1] == 20202


def test_the_data_settle_the_order_in_an_update():
    for text in ("02/01/2020", "01/02/2020"):
        assert fit(DAYS[:13]).update(pd.Series([1.0], [text])).data.index.equals(DAYS[:14])


def test_changing_offsets_keep_the_local_clock():
    index = pd.date_range("2012-03-31", periods=72, freq="h", tz="Australia/Melbourne")
    for labels in (index.astype(str), [pd.Timestamp(text) for text in index.astype(str)]):
        assert list(fit(labels).data.index.astype(str)) == list(index.astype(str))


@pytest.mark.parametrize(
    ("regular", "odd"),
    [
        (FRIDAYS, "2020-03-09"),
        (FRIDAYS, "2020-03-08"),
        (DAYS, "2020-01-05 12:00"),
        (HOURS, "2020-02-29 10:30"),
        (MONTHS.to_timestamp(), "2020-06-15"),
        (MONTHS.to_timestamp(how="end").normalize(), "2020-06-29"),
        (QUARTERS.to_timestamp(), "2020-02-01"),
        (pd.bdate_range("2020-01-01", periods=40), "2020-01-18"),
        (OFFICE, "2020-01-08 20:00"),
        (OFFICE, "2020-01-11 10:00"),
        (DAYS, "2205-01-01"),
        (MONTHS, "2205-01"),
        (DAYS.to_period(), "1820-01-01"),
        (pd.Index(range(1900, 2000, 5)), 1952),
        (pd.Index(range(1970, 2004)), 2205),
    ],
)
def test_one_odd_label_is_named(regular, odd):
    labels = regular.append(pd.Index([odd], dtype=regular.dtype))
    with pytest.raises(ValueError, match=f"not evenly spaced: {odd}"):
        fit(labels)
    # In a long frame, that series alone is refused, and in the same words.
    frames = {"odd": pd.DataFrame({"ds": labels}), "good": pd.DataFrame({"ds": regular})}
    long = pd.concat(frames, names=["unique_id"]).reset_index(0)
    batch = MODEL.fit_many(long.assign(y=np.sin(np.arange(len(long)))))
    assert f"not evenly spaced: {odd}" in batch.status["odd"]
    assert list(batch["good"].data.index) == list(regular)


@pytest.mark.parametrize("index", [MONTHS, DAYS, DAYS.to_period(), HOURS, OFFICE, FRIDAYS])
def test_a_mistyped_year_in_an_update(index):
    stamp = index[-1].to_timestamp() if isinstance(index, pd.PeriodIndex) else index[-1]
    far = pd.Series([1.0], pd.Index([stamp + pd.Timedelta(weeks=52 * 184)]))
    with pytest.raises(ValueError, match="220.* lies far beyond the data"):
        fit(index).update(far)
    batch = MODEL.fit_many({"a": fit(index).data})
    for new in ({"a": far}, pd.DataFrame({"unique_id": "a", "ds": far.index, "y": 1.0})):
        with pytest.raises(ValueError, match="'a': 220.* lies far beyond the data"):
            batch.update(new)


def test_days_whose_time_a_clock_change_moves():
    elapsed = pd.date_range("2020-03-01", periods=34, tz="UTC").tz_convert("Europe/Berlin")
    skipped = pd.date_range("2018-10-20", periods=34)
    for index in (elapsed, skipped.tz_localize("America/Sao_Paulo", nonexistent="shift_forward")):
        assert list(fit(pd.Index(list(index[:32]))).forecast(2).index) == list(index[32:])


def test_long_gaps_that_are_meant():
    months = pd.period_range("1950-01", periods=700, freq="M")
    assert len(fit(months[:100].append(months[-200:])).data) == 700
    assert len(fit(months[::33].append(months[1:2])).data) == 694
    assert len(fit(months[:20]).update(pd.Series(np.nan, months[20:])).data) == 700


HOLIDAY = np.busdaycalendar("1111001", ["2020-01-20", "2020-03-02"])


@pytest.mark.parametrize(
    ("offset", "start", "period", "inferred"),
    [
        ("bh", "2020-01-02 11:00", 8, True),
        (pd.offsets.BusinessHour(start="08:30", end="14:30"), "2020-01-02 08:30", 6, True),
        (pd.offsets.CustomBusinessHour(weekmask="1111110"), "2020-01-02 09:00", 8, True),
        ("C", "2020-01-02", 5, True),
        (pd.offsets.CustomBusinessDay(calendar=HOLIDAY), "2020-01-02", 5, False),
        (pd.offsets.CustomBusinessMonthBegin(calendar=HOLIDAY), "2010-01-03", 12, False),
        (pd.DateOffset(months=1), "2020-01-31", 12, True),
        (pd.DateOffset(months=3), "2019-08-31", 4, True),
        (pd.DateOffset(days=1), "2020-01-31", 7, True),
    ],
)
def test_calendars_continue_as_in_pandas(offset, start, period, inferred, tmp_path):
    index = pd.date_range(start, periods=150, freq=offset)
    for labels in [index[:120], pd.Index(list(index[:120]))][: 1 + inferred]:
        assert find_calendar(labels)[0].period == period
        fit(labels).save(tmp_path / "fit")
        for each in (
            fit(labels),
            sts.load(tmp_path / "fit"),
            pickle.loads(pickle.dumps(fit(labels))),
        ):
            assert list(each.forecast(30).index) == list(index[120:])
            assert list(each.update(pd.Series(1.0, index[[125]])).data.index) == list(index[:126])
        with pytest.raises(ValueError, match="overlaps"):
            fit(labels).update(pd.Series(1.0, index[[112]]))
    calendar = find_calendar(index)[0]
    assert [calendar.label(step) for step in range(20)] == list(index[:20])


def test_seasons_of_business_calendars():
    assert find_calendar(OFFICE)[0].season(8) == 2  # 11:00
    assert find_calendar(OFFICE)[0].season(40) == 3 * 8 + 2  # on a Thursday
    assert find_calendar(pd.date_range("2020-01-02", periods=9, freq="C"))[0].season(5) == 3


PIECES = ["2020", "1999", "0000", "9999", "01", "1", "12", "13", "31", "53", "00", "24", "60"]
PIECES += [*"-/.:, TQWMZ+_²٣\0", "Jan", "sept", "Mon", "pm", "+01:00", "-99", "th", "年", "12:30"]
SEEDS = ["2020-01-31", "31/01/2020 12:30:59.5", "Jan 2020", "2020-W05", "2020Q1", "2020013123"]
SEEDS += ["2020-01-31T10:00+01:00", "Jan 31, 2020 1:05 pm", "202001", "2020M01", "1/2/2020"]


def test_any_text_gives_a_calendar_or_a_value_error():
    rng, known = np.random.default_rng(0), [find_calendar(each)[0] for each in (DAYS, MONTHS)]
    outcomes = []
    for _ in range(700):
        texts = [SEEDS[rng.integers(len(SEEDS))]] * rng.integers(1, 4)
        for i, text in enumerate(texts):
            at, piece = rng.integers(len(text)), PIECES[rng.integers(len(PIECES))]
            texts[i] = text[:at] + piece + text[at + rng.choice([0, len(piece)]) :]
        for calendar in known:
            with contextlib.suppress(ValueError):
                calendar.steps_of(parse_labels(texts, calendar))
        with contextlib.suppress(ValueError):
            outcomes.append(find_calendar(texts)[0].labels(3))
    assert 10 < len(outcomes) < 600


@settings(max_examples=150)
@given(st.lists(st.integers() | st.floats() | st.text() | st.dates() | st.datetimes(), max_size=4))
def test_any_labels_give_a_fit_or_a_value_error(labels):
    with contextlib.suppress(ValueError):
        assert len(fit(pd.Index(labels)).forecast(2)) == 2


@given(st.sampled_from(["MS", "QE", "W-TUE", "D", "B", "15min", "bh"]), st.integers(0, 999))
def test_rows_left_out_at_random_keep_the_frequency(freq, seed):
    index = pd.date_range("2001-01-02 09:00" if freq == "bh" else "2001", periods=200, freq=freq)
    kept = np.r_[True, np.random.default_rng(seed).random(198) < 0.6, True]
    assert_index_equal(fit(pd.Index(list(index[kept]))).data.index, index, exact=False)
