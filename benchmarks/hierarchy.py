"""Hierarchies: accuracy and speed on Australian tourism, and the coverage of intervals."""

import numpy as np
import pandas as pd

import stsmc as sts
from stsmc.aggregation.hierarchy.reconciliation import METHODS

from .harness import duration, header, reference_data, row, timed

LEVELS = [
    ["state"],
    ["purpose"],
    ["state", "region"],
    ["state", "purpose"],
    ["state", "region", "purpose"],
]
COLUMNS, H = ("quarter", "trips"), 8


def tourism():
    trips = reference_data("australian_tourism").reset_index()
    return trips.assign(quarter=pd.PeriodIndex(trips["quarter"], freq="Q").to_timestamp())


def by_level(frame, levels, time, value):
    """For each level, a table with a row a node, in the order of a hierarchy's results."""
    return [
        frame.groupby([*keys, time])[value].sum().unstack()
        if keys
        else frame.groupby(time)[value].sum().to_frame().T
        for keys in [[], *levels]
    ]


def rmsse(tables, means, end):
    """By level, for forecasts with a row a node, from the first `end` steps."""
    y = np.vstack(tables)
    scale = np.mean((y[:, 4:end] - y[:, : end - 4]) ** 2, axis=1)
    each = np.sqrt(np.mean((y[:, end : end + H] - means) ** 2, axis=1) / scale)
    return [part.mean() for part in np.split(each, np.cumsum([*map(len, tables)])[:-1])]


def peer_forecasts(trips, tables):
    """AutoETS on every node, reconciled by ordinary least squares and by shrunk MinT."""
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace
    from hierarchicalforecast.utils import aggregate
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    frame = trips.rename(columns=dict(zip(COLUMNS, ["ds", "y"]))).assign(total="total")
    nodes, summing, tags = aggregate(frame, [["total", *keys] for keys in [[], *LEVELS]])
    models = StatsForecast([AutoETS(season_length=4)], freq="QS", n_jobs=2)
    base = models.forecast(df=nodes, h=H, fitted=True)
    found = HierarchicalReconciliation([MinTrace("ols"), MinTrace("mint_shrink")]).reconcile(
        Y_hat_df=base, Y_df=models.forecast_fitted_values(), S_df=summing, tags=tags
    )
    names = ["total", *("/".join(["total", *np.ravel(k)]) for t in tables[1:] for k in t.index)]
    found = found.set_index("unique_id").loc[names].filter(like="AutoETS")
    labels = ["AutoETS, not reconciled", "AutoETS, OLS", "AutoETS, shrunk MinT"]
    return dict(zip(labels, found.to_numpy().T.reshape(3, -1, H)))


def own_forecasts(trips):
    hierarchy = sts.fit_hierarchy(trips, LEVELS, COLUMNS, threads=2)
    return hierarchy, hierarchy.forecast(H)


def accuracy(peers=True):
    trips, scores, times = tourism(), {}, {"stsmc": [], "peers": []}
    tables = by_level(trips, LEVELS, *COLUMNS)
    own_forecasts(trips)  # loads what the first call needs
    for end in (72, 68, 64):
        past = trips[trips["quarter"] < tables[0].columns[end]]
        seconds, (hierarchy, default) = timed(lambda past=past: own_forecasts(past))
        times["stsmc"].append(seconds)
        frames = {"Default": default}
        frames |= {f'`"{m}"`': hierarchy.forecast(H, method=m) for m in ("base", *METHODS)}
        means = {name: frame["mean"].to_numpy().reshape(-1, H) for name, frame in frames.items()}
        if peers:
            seconds, found = timed(lambda past=past: peer_forecasts(past, tables))
            times["peers"].append(seconds)
            means |= found
        for name, mean in means.items():
            scores.setdefault(name, []).append(rmsse(tables, mean, end))
    header("RMSSE", "Total", "State", "Purpose", "Region", "State by purpose", "Leaves", "Mean")
    for name, listed in scores.items():
        row(name, *(f"{x:.3f}" for x in [*np.mean(listed, axis=0), np.mean(listed)]))
    if peers:
        ours, theirs = map(np.median, times.values())
        print(f"\nAn origin: {duration(ours)}; the peers {duration(theirs)}; {theirs / ours:.0f}x")


def correlated_leaves(rng, common, group):
    """Monthly leaves in 4 groups of 6, whose level shocks and noise are partly shared."""

    def shocks():
        parts = [rng.normal(size=(count, 132)).repeat(24 // count, axis=0) for count in (1, 4, 24)]
        return np.tensordot(np.sqrt([common, group, 1 - common - group]), parts, 1)

    season = np.tile(rng.normal(size=(24, 12)), 11)
    y = (100 + 0.4 * shocks().cumsum(axis=1) + season + shocks()) * rng.lognormal(size=(24, 1))
    keys = [range(4), range(6), pd.date_range("2000", periods=132, freq="MS")]
    index = pd.MultiIndex.from_product(keys, names=["group", "kind", "ds"])
    return pd.Series(y.ravel(), index, name="y").reset_index()


def coverage(repeats=100):
    levels = [["group"], ["kind"], ["group", "kind"]]
    given = sts.Level() + sts.Seasonal(12) + sts.Irregular()
    header("95% intervals, 1 to 12 months ahead", "Model", "Total", "Group", "Kind", "Leaves")
    designs = {
        "Independent": (0, 0),
        "Correlation 0.1": (0.1, 0),
        "0.4, and 0.8 within a group": (0.4, 0.4),
    }
    for name, shares in designs.items():
        for model in (given, None):
            rng, covered = np.random.default_rng(0), []
            for _ in range(repeats):
                frame = correlated_leaves(rng, *shares)
                tables = by_level(frame, levels, "ds", "y")
                found = sts.fit_hierarchy(
                    frame[frame["ds"] < "2010"], levels, model=model
                ).forecast(12)
                actual = pd.Series(np.vstack(tables)[:, 120:].ravel())
                inside = actual.between(found["lower"], found["upper"])
                covered.append(
                    inside.groupby(np.repeat(range(4), [12 * len(t) for t in tables])).mean()
                )
            row(
                name,
                "given" if model else "automatic",
                *(f"{x:.1%}" for x in np.mean(covered, axis=0)),
            )


def main():
    if reference_data("australian_tourism") is None:
        print("../shared/data is absent")
    else:
        accuracy()
