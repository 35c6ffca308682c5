"""Impact analysis beside a port of CausalImpact: false alarms, and effects that are found."""

from functools import cache, partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import stsmc as sts

from .harness import header, reference_data, row

EFFECTS = (0, 0.05, 0.15)
CASES = 200


def simulated(rng, days=400, after=30, controls=5):
    """Days around 100 with a weekly pattern, two controls that matter, and a drift of their own."""
    index = pd.date_range("2021-01-01", periods=days)
    walks = rng.normal(size=(days, controls + 1)).cumsum(axis=0)
    x = 100 + 0.7 * walks[:, 1:] + rng.normal(size=(days, controls))
    noise = lfilter([1], [1, -rng.uniform(0, 0.8)], 3 * rng.normal(size=days))
    drift = rng.choice([0, 0.2, 0.5]) * walks[:, 0]
    own = drift + 4 * rng.normal(size=7)[index.day_of_week] + noise
    y = pd.Series(0.6 * x[:, 0] + 0.4 * x[:, 1] + own, index)
    return y, index[-after], pd.DataFrame(x, index, [f"x{j}" for j in range(controls)])


def madrid(rng):
    """One means of transport for four weeks from a random day, with the other three as controls."""
    table = _madrid()
    start, name = rng.integers(180, len(table) - 28), rng.choice(table.columns)
    table = table.iloc[: start + 28]
    return table[name], table.index[start], table.drop(columns=name)


def tourism(rng):
    """One region for a year from a random quarter, with the state's other regions as controls."""
    regions = _tourism()
    state, name = regions.columns[rng.integers(regions.shape[1])]
    start = rng.integers(32, len(regions) - 3)
    table = regions[state].iloc[: start + 4]
    return table[name], table.index[start], table.drop(columns=name)


def hospital(rng):
    """One count of patients for half a year, with the ten series around it as controls."""
    table = _monthly("hospital")
    first, start = rng.integers(table.shape[1] - 10), rng.integers(48, len(table) - 5)
    table = table.iloc[: start + 6, first : first + 11]
    return table.iloc[:, 5], table.index[start], table.drop(columns=table.columns[5])


def production(rng):
    """One country's manufacturing for half a year, with five other countries as controls."""
    table = _monthly("industrial_production").join(_monthly("industrial_production_more")).dropna()
    start, name = rng.integers(48, len(table) - 5), rng.choice(table.columns)
    table = table.iloc[: start + 6]
    return table[name], table.index[start], table.drop(columns=name)


@cache
def _monthly(name):
    table = reference_data(name)
    return table.set_axis(pd.DatetimeIndex(table.index))


@cache
def _madrid():
    daily = reference_data("daily").reset_index()
    table = daily.pivot(index="date", columns="series", values="value")
    table = table[[f"madrid_{name}" for name in ("metro", "bus", "road", "train")]].dropna()
    return table.set_axis(pd.DatetimeIndex(table.index)).asfreq("D")


@cache
def _tourism():
    trips = reference_data("australian_tourism").reset_index()
    table = trips.pivot_table("trips", "quarter", ["state", "region"], aggfunc="sum")
    table = table.set_axis(pd.PeriodIndex(table.index, freq="Q").to_timestamp())
    return table.drop(
        columns=[s for s in table.columns.levels[0] if table[s].shape[1] < 2], level=0
    )


def ours(y, start, controls):
    """The effect on the total, and the limits of its 95% interval."""
    return sts.impact(y, start, controls).table.loc["total", ["effect", "lower", "upper"]]


def for_a_port(y, start, controls):
    """The arguments that the ports take: a frame, and the positions before and after."""
    data = pd.DataFrame(np.column_stack([y, controls]).astype(float)).add_prefix("c")
    first = y.index.get_loc(start)
    return data, [0, first - 1], [first, len(y) - 1]


def bsts(y, start, controls, seasons=False):
    from causal_impact import CausalImpact

    days = (y.index[1] - y.index[0]).days
    period = 7 if days == 1 else round(365 / days / 4) * 4
    options = {"seed": 1} | ({"nseasons": period} if seasons else {})
    found = CausalImpact(*for_a_port(y, start, controls), model_args=options).summary_stats
    return len(y[start:]) * np.array(
        [found[k] for k in ("point_effect_mean", "ci_lower", "ci_upper")]
    )


def rates(method, cases):
    """Coverage with no effect, and detection at the threshold that gives 5% false alarms.

    An effect changes no prediction, so one analysis of each case serves every size.
    """
    effect, lower, upper = np.array([method(*case) for case in cases]).T
    actual = np.array([y[start:].sum() for y, start, _ in cases])
    sizes = [np.abs(effect + share * actual) / (upper - lower) for share in EFFECTS]
    threshold = np.quantile(sizes[0], 0.95)
    return [np.mean((lower <= 0) & (upper >= 0)), *(np.mean(z > threshold) for z in sizes[1:])]


def main():
    methods = {"stsmc": ours}
    if find_spec("causal_impact"):
        methods["bsts-causalimpact"] = bsts
        methods["bsts-causalimpact, with seasons"] = partial(bsts, seasons=True)
    header("Series", "Method", "Holds zero", "Finds 5%", "Finds 15%")
    real = () if reference_data("daily") is None else (madrid, tourism, hospital, production)
    for draw in (simulated, *real):
        rng = np.random.default_rng(0)
        cases = [draw(rng) for _ in range(CASES)]
        for name, method in methods.items():
            row(draw.__name__, name, *(f"{rate:.1%}" for rate in rates(method, cases)))
