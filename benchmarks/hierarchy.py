"""Accuracy and speed on the hierarchy of Australian tourism, beside the peers on one core."""

from importlib.util import find_spec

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
PEERS = ["AutoETS, not reconciled", "AutoETS, bottom-up", "AutoETS, OLS", "AutoETS, shrunk MinT"]


def tourism():
    trips = reference_data("australian_tourism").reset_index().rename(columns={"trips": "y"})
    return trips.assign(ds=pd.PeriodIndex(trips.pop("quarter"), freq="Q").to_timestamp())


def by_level(frame, levels):
    """For each level, a table with a row a node, in the order of a hierarchy's results."""
    total = frame.groupby("ds")["y"].sum().to_frame().T
    return [total, *(frame.groupby([*keys, "ds"])["y"].sum().unstack() for keys in levels)]


def rmsse(tables, means, end, period):
    """By level, for forecasts with a row a node, from the first `end` steps."""
    y = np.vstack(tables)
    scale = np.mean((y[:, period:end] - y[:, : end - period]) ** 2, axis=1)
    squares = np.mean((y[:, end:][:, : means.shape[1]] - means) ** 2, axis=1)
    each = np.sqrt(squares / np.where(scale > 0, scale, np.nan))
    return [np.nanmean(part) for part in np.split(each, np.cumsum([*map(len, tables)])[:-1])]


def peer_forecasts(frame, levels, h, period):
    """AutoETS on every node, and the same reconciled by hierarchicalforecast."""
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import BottomUp, MinTrace
    from hierarchicalforecast.utils import aggregate
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    specification = [["total", *keys] for keys in [[], *levels]]
    nodes, summing, tags = aggregate(frame.assign(total="total"), specification)
    models = StatsForecast([AutoETS(season_length=period)], pd.infer_freq(frame["ds"].unique()))
    base = models.forecast(df=nodes, h=h, fitted=True)
    methods = [BottomUp(), MinTrace("ols"), MinTrace("mint_shrink")]
    found = HierarchicalReconciliation(methods).reconcile(
        Y_hat_df=base, Y_df=models.forecast_fitted_values(), S_df=summing, tags=tags
    )
    keys = [key for table in by_level(frame, levels)[1:] for key in table.index]
    names = ["total", *("/".join(["total", *map(str, np.ravel(key))]) for key in keys)]
    found = found.set_index("unique_id").loc[names].filter(like="AutoETS")
    return dict(zip(PEERS, found.to_numpy().T.reshape(len(PEERS), -1, h)))


def compared(frame, levels, end, h, period):
    """Each method's RMSSE by level, and the times of stsmc and of any peers."""
    tables = by_level(frame, levels)
    past = frame[frame["ds"] < tables[0].columns[end]]

    def ours():
        hierarchy = sts.fit_hierarchy(past, levels, threads=1)
        return hierarchy, hierarchy.forecast(h)

    seconds, (hierarchy, default) = timed(ours)
    frames = {"Default": default}
    frames |= {f'`"{m}"`': hierarchy.forecast(h, method=m) for m in ("base", *METHODS)}
    means = {name: each["mean"].to_numpy().reshape(-1, h) for name, each in frames.items()}
    theirs, found = np.nan, {}
    if find_spec("hierarchicalforecast"):
        theirs, found = timed(lambda: peer_forecasts(past, levels, h, period))
    scores = {name: rmsse(tables, mean, end, period) for name, mean in (means | found).items()}
    return pd.DataFrame(scores).T, (seconds, theirs)


def main():
    if reference_data("australian_tourism") is None:
        return print("../shared/data is absent")
    trips = tourism()
    compared(trips[trips["state"] == "ACT"], [["purpose"]], 72, 8, 4)  # loads what is needed
    scores, times = zip(*(compared(trips, LEVELS, end, 8, 4) for end in (72, 68, 64)))
    header("RMSSE", "Total", "State", "Purpose", "Region", "State by purpose", "Leaves", "Mean")
    for name, own in (sum(scores) / len(scores)).iterrows():
        row(name, *(f"{x:.3f}" for x in [*own, own.mean()]))
    ours, theirs = np.median(times, axis=0)
    peers = f"; the peers {duration(theirs)}; {theirs / ours:.0f}x" if theirs > 0 else ""
    print(f"\nAn origin: {duration(ours)}{peers}")
