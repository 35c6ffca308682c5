import pickle

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import stsmc as sts
from stsmc.causal.calibration import Errors

ROADS = sts.datasets.uk_road_casualties()
LOCAL_LEVEL = sts.Level() + sts.Irregular()


def shops(seed=0, days=200, count=3, after=20, effect=0.0):
    """A shop that follows the first of some others, and the day on which something changes."""
    rng, index = np.random.default_rng(seed), pd.date_range("2022-01-03", periods=days)
    others = 100 + rng.normal(size=(days, count)).cumsum(axis=0) + rng.normal(size=(days, count))
    own = 0.2 * rng.normal(size=days).cumsum() + rng.normal(size=days) + 5 * (index.day_of_week > 4)
    y = pd.Series(others[:, 0] + own + effect * (np.arange(days) >= days - after), index)
    return y, index[-after], pd.DataFrame(others, index).add_prefix("shop")


def holds_zero(result):
    return result.table.loc["total", "lower"] <= 0 <= result.table.loc["total", "upper"]


@pytest.fixture(scope="module")
def law():
    return sts.impact(ROADS["front"], "1983-02", ROADS["rear"], log=True)


def test_the_seat_belt_law_agrees_with_an_intervention(law):
    model = LOCAL_LEVEL + sts.Seasonal(12) + sts.Regression("rear") + sts.Intervention("1983-02")
    step = model.fit(ROADS["front"], np.log(ROADS[["rear"]]), log=True).coefficients.iloc[-1]
    assert np.expm1(step["estimate"]) == pytest.approx(-0.28, abs=0.015)
    assert law.table.loc["relative", "effect"] == pytest.approx(
        np.expm1(step["estimate"]), abs=0.015
    )
    assert law.pvalue < 0.01 and law.table.loc["relative", "upper"] < -0.1
    assert holds_zero(sts.impact(ROADS["rear"], "1983-02", log=True))


def test_the_tables_agree_with_each_other(law):
    table, effects = law.table, law.effects
    assert list(table) == ["actual", "predicted", "effect", "lower", "upper"]
    assert_allclose(table.loc["total"], 23 * table.loc["average"])
    assert_allclose(effects.iloc[:, :3].sum(), table.loc["total"][:3])
    assert_allclose(effects.iloc[-1, 5:], table.loc["total"][2:])
    actual, _, _, lower, upper = table.loc["total"]
    assert_allclose(table.loc["relative"][3:], [lower / (actual - lower), upper / (actual - upper)])
    edge = sts.impact(ROADS["front"], "1983-02", ROADS["rear"], log=True, level=1 - law.pvalue)
    assert edge.table.loc["total", "upper"] == pytest.approx(0, abs=1e-6 * actual)


def test_words_plot_and_storage(law, tmp_path):
    text = " ".join(str(law).split())
    for words in ("From 1983-02 to 1984-12", "16 earlier dates", "mattered: rear", "not affected"):
        assert words in text
    titles = [axes.get_title("left") for axes in law.plot().axes]
    assert titles == ["Actual and predicted", "Effect", "Running total"]
    law.save(tmp_path / "law")
    for copy in (sts.load(tmp_path / "law"), pickle.loads(pickle.dumps(law))):
        assert str(copy) == str(law)
        assert_frame_equal(copy.placebo, law.placebo)


@pytest.mark.parametrize("log", [False, True])
def test_predictions_and_placebos_are_the_model_s_own_forecasts(log):
    y, start, _ = shops()
    result = sts.impact(y, start, model=LOCAL_LEVEL, log=log)
    fit = LOCAL_LEVEL.fit(y[:-20], log=log)
    assert_allclose(result.effects["predicted"], fit.forecast(20)["mean"])
    assert result.placebo["end"].max() < start
    for first, placebo in result.placebo.iloc[[5, -1]].iterrows():
        earlier = LOCAL_LEVEL.fit(y[:first][:-1], log=log).forecast_total(20).iloc[-1]
        assert placebo["actual"] == pytest.approx(y[first : placebo["end"]].sum())
        assert placebo["predicted"] == pytest.approx(earlier["mean"], rel=1e-5)
        assert placebo["z"] == pytest.approx(placebo["effect"] / earlier["se"], rel=0.2, abs=0.1)


@pytest.mark.parametrize(
    ("power", "exact"),
    [(1, stats.norm(50, 9)), (0, stats.lognorm(0.6, scale=50)), (1 / 3, stats.nbinom(20, 0.3))],
)
def test_limits_are_those_of_the_distribution(power, exact):
    limits = Errors(power, freedom=1e9).interval(*exact.stats(), 0.95)
    assert_allclose(limits, exact.interval(0.95), atol=1 if power == 1 / 3 else 1e-5)


def test_no_effect_is_rarely_found_and_a_real_one_usually():
    results = [sts.impact(*shops(seed, days=150)) for seed in range(100)]
    assert np.mean([holds_zero(result) for result in results]) >= 0.93
    assert np.mean([result.table.loc["average", "lower"] + 5 > 0 for result in results]) >= 0.8


def test_no_effect_is_rarely_found_in_madrid_s_transport(reference_folder):
    daily = pd.read_csv(reference_folder / "daily.csv.gz", parse_dates=["date"])
    table = daily.pivot(index="date", columns="series", values="value")
    table = table[[f"madrid_{name}" for name in ("metro", "bus", "road", "train")]].dropna()
    rng, held, found = np.random.default_rng(0), [], []
    for name, start in zip(list(table) * 15, rng.integers(180, len(table) - 28, 60)):
        first, last = table.index[[start, start + 27]]
        result = sts.impact(table[name], first, table.drop(columns=name), end=last)
        total = result.table.loc["total"]
        held.append(holds_zero(result))
        found.append(total["lower"] + 0.15 * total["actual"] > 0)
    assert np.mean(held) >= 0.9 and np.mean(found) >= 0.8


def test_no_effect_is_rarely_found_in_tourism(reference_folder):
    trips = pd.read_csv(reference_folder / "australian_tourism.csv.gz")
    table = trips.pivot_table("trips", "quarter", ["state", "region"], aggfunc="sum")
    rng, held = np.random.default_rng(0), []
    for state, name in table.columns:
        region, start = table[state], rng.integers(32, len(table) - 3)
        first, last = table.index[[start, start + 3]]
        held.append(
            holds_zero(sts.impact(region[name], first, region.drop(columns=name), end=last))
        )
    assert np.mean(held) >= 0.9


def test_placebos_widen_the_interval_of_a_wrong_model():
    walk = np.random.default_rng(0).normal(size=300).cumsum()
    result = sts.impact(walk, 280, model=sts.Level(0) + sts.Irregular())
    assert result.widening > 2 and "times as wide" in " ".join(str(result).split())


def test_nothing_after_the_start_changes_the_prediction():
    results = [sts.impact(*shops(effect=effect)) for effect in (0, 40)]
    assert_allclose(results[1].effects["effect"] - results[0].effects["effect"], 40)
    assert_frame_equal(results[0].controls, results[1].controls)
    assert_frame_equal(results[0].placebo, results[1].placebo)


def test_one_control_among_more_than_the_observations():
    y, start, controls = shops(days=100, count=300, effect=10)
    extra = {"copy": 2 * controls["shop0"], "flat": 7.1, "late": controls["shop0"][60:]}
    result = sts.impact(y, start, pd.concat([controls, pd.DataFrame(extra)], axis=1))
    weights = result.controls["coefficient"]
    assert weights["shop0"] + 2 * weights["copy"] == pytest.approx(1, abs=0.15)
    assert weights["flat"] == weights["late"] == 0 and (weights != 0).sum() <= 3
    assert result.table.loc["average", "effect"] == pytest.approx(10, abs=2)


def test_many_noisy_controls_are_pooled():
    rng = np.random.default_rng(0)
    common = 100 + 2 * rng.normal(size=150).cumsum()
    y, controls = common + 0.5 * rng.normal(size=150), common + 8 * rng.normal(size=(100, 150))
    pooled, alone = (sts.impact(y, 130, given).table.loc["average"] for given in (controls.T, None))
    assert pooled["upper"] - pooled["lower"] < 0.3 * (alone["upper"] - alone["lower"])


@settings(max_examples=5)
@given(st.integers(0, 99), st.integers(-9, 9), st.integers(-9, 9))
def test_results_follow_the_units(seed, of_y, of_controls):
    y, start, controls = shops(seed, days=100)
    scaled = sts.impact(y * 10.0**of_y, start, controls * 10.0**of_controls).table
    assert_allclose(scaled[:2] / 10.0**of_y, sts.impact(y, start, controls).table[:2], atol=0.02)


def test_gaps_on_both_sides_are_left_out():
    y, start, controls = shops(effect=10)
    y.iloc[[0, 1, 50, 179, 180, 190, 199]] = controls.iloc[[70, 190], 0] = np.nan
    result = sts.impact(y, start, controls)
    assert result.table.loc["total", "actual"] == pytest.approx(y[start:].sum())
    assert result.table.loc["total", "effect"] == pytest.approx(170, abs=25)
    assert result.effects["effect"].isna().sum() == 3 and len(result.plot().axes) == 3


def test_a_series_that_skips_sundays():
    y, start, controls = shops(effect=10)
    open_days = y.index.day_of_week < 6
    result = sts.impact(y[open_days], start, controls[open_days])
    assert result.table.loc["average", "effect"] == pytest.approx(10, abs=2)


def test_the_default_model_has_what_the_data_show():
    y, start, controls = shops(days=360)
    y[y.index.isin(pd.to_datetime(list(holidays.country_holidays("US", years=2022))))] -= 30
    result = sts.impact(y + 0.3 * np.arange(360), start, controls, holidays="US")
    assert {"slope", "seasonal", "holidays"} <= {part.role for part in result.model.components}
    assert holds_zero(result) and abs(result.effects.loc["2022-12-26", "effect"]) < 15
    plain = sts.impact(y * 0 + np.random.default_rng(0).normal(size=360), start)
    assert "seasonal" not in {part.role for part in plain.model.components}


def test_a_model_reads_its_own_columns_from_the_controls():
    model = LOCAL_LEVEL + sts.Seasonal(12) + sts.Regression("petrol_price")
    result = sts.impact(ROADS["front"], "1983-02", ROADS[["petrol_price", "rear"]], model=model)
    assert list(result.controls.index) == ["rear"] and result.model == model


def test_forms_of_input_agree():
    y, start, controls = shops()
    expected = sts.impact(y, start, controls, end=y.index[-10]).table
    polars = pl.from_pandas(controls.reset_index(names="day"))
    for arguments, end in [
        ((y, str(start.date()), polars), str(y.index[-10].date())),
        ((y[::-1], start, dict(controls.items())), y.index[-10]),
        ((y[:-9], start, controls), None),
    ]:
        assert_frame_equal(sts.impact(*arguments, end=end).table, expected)
    assert sts.impact(y, "2022-05-01", end="2022-06").effects.index[-1] == pd.Timestamp(
        "2022-06-30"
    )
    by_position = sts.impact(y.to_numpy(), 180, controls.to_numpy(), model=LOCAL_LEVEL)
    assert_frame_equal(
        by_position.table,
        sts.impact(
            y.reset_index(drop=True), 180, controls.reset_index(drop=True), model=LOCAL_LEVEL
        ).table,
    )


def test_a_short_history_says_what_it_could_not_check():
    y = shops()[0]
    assert "too short to check" in " ".join(str(sts.impact(y[:15], y.index[10])).split())
    assert "room for only" in " ".join(str(sts.impact(y, y.index[60])).split())


def test_a_constant_history():
    with pytest.warns(sts.FitWarning, match="degenerate"):
        result = sts.impact([5.0] * 30 + [7.0] * 5, 30)
    assert_allclose(result.table.loc["total"], [35, 25, 10, 10, 10])
    assert result.pvalue == 0 and "+40.0%" in str(result)


Y, START, CONTROLS = shops()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2030-01-01"}, "outside the data, which run from 2022-01-03 to 2022-07-21"),
        ({"start": "2020-01-01"}, "outside the data"),
        ({"start": 180}, "start=180 is not a step"),
        ({"start": "2022-01-08"}, "history is too short: y has 5 observations"),
        ({"end": "2022-02-01"}, "comes before start"),
        ({"end": "2023-02-01"}, "end='2023-02-01' is outside"),
        ({"y": Y.mask(Y.index >= START)}, "no observation from start"),
        ({"controls": CONTROLS[:-5]}, "'shop0' has no value at 2022-07-17.*after the start"),
        ({"controls": CONTROLS.to_numpy()[:-5]}, "controls has 195 rows"),
        ({"controls": CONTROLS.assign(same=Y)}, "'same' is y itself"),
        ({"y": Y - 200, "log": True}, "positive"),
        ({"model": LOCAL_LEVEL + sts.Regression("price")}, r"\['price'\], which controls must"),
        ({"model": LOCAL_LEVEL + sts.Seasonal(200)}, "before the start: y has 180 observations"),
        ({"model": "level"}, "sum of components"),
        ({"level": 95}, "level must lie"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sts.impact(**{"y": Y, "start": START} | arguments)


@pytest.mark.parametrize(
    "density",
    [
        sts.Poisson(exposure="n"),
        sts.NegativeBinomial(),
        sts.Binomial("n"),
        sts.Gamma(),
        sts.StudentT(df=5),
    ],
    ids=repr,
)
def test_any_density_finds_a_halving(density):
    rng = np.random.default_rng(0)
    rate = 0.2 * np.exp(0.08 * rng.normal(size=120).cumsum())
    y = rng.binomial(200, rate * np.where(np.arange(120) < 100, 1, 0.5))
    controls = pd.DataFrame({"other": rng.poisson(2000 * rate), "n": 200})
    result = sts.impact(y, 100, controls, model=sts.Level() + density)
    relative = result.table.loc["relative"]
    assert relative["lower"] < -0.5 < relative["upper"] < -0.2
    assert len(result.placebo) == 16 and result.controls.index[0] == "other"


def test_counts_have_the_model_s_own_total_and_no_negative_limit(reference_data):
    vans = reference_data("uk_van_drivers").iloc[:, 0]
    model = sts.Level() + sts.Seasonal(12, variance=0) + sts.Poisson()
    result = sts.impact(vans, "1983-02", model=model)
    total = model.fit(vans[:169]).forecast_total(23).iloc[-1]
    assert result.table.loc["total", "predicted"] == pytest.approx(total["mean"])
    assert result.table.loc["total", "lower"] < vans[169:].sum() - total["upper"]
    assert (result.effects["upper"] <= result.effects["actual"]).all()
    with pytest.raises(ValueError, match="before the start.*whole number"):
        sts.impact(vans + 0.5, "1983-02", model=model)


def test_a_sudden_fall_is_not_carried_on():
    y = 100 + np.random.default_rng(0).normal(size=230)
    y[196:] -= np.minimum(np.arange(34) + 1, 4) * 10
    assert sts.impact(y, 200).effects["predicted"].min() > 45


def test_three_years_of_days_keep_their_annual_wave():
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=1200)
    wave = 100 + 15 * np.sin(np.arange(1200) * 2 * np.pi / 365.25)
    y = pd.Series(wave + 0.3 * rng.normal(size=1200).cumsum() + 5 * rng.normal(size=1200), days)
    predicted = sts.impact(y, days[-100]).effects["predicted"]
    assert np.corrcoef(predicted, wave[-100:])[0, 1] > 0.9


def test_placebos_from_before_the_first_sale_are_left_out():
    y = np.append(np.zeros(32), np.random.default_rng(0).poisson(3, 18))
    result = sts.impact(y, 42)
    assert np.isfinite(result.table.loc["total"]).all() and np.isfinite(result.widening)


def test_logs_that_are_too_uncertain_for_a_mean_are_warned_of():
    y = np.exp(0.5 * np.random.default_rng(0).normal(size=200).cumsum())
    with pytest.warns(sts.FitWarning, match="far above any likely value"):
        sts.impact(y, 150, model=LOCAL_LEVEL, log=True)
