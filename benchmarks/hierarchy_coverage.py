"""How often a hierarchy's intervals hold the truth, level by level, on correlated leaves."""

import numpy as np
import pandas as pd

import stsmc as sts

from .harness import header, row
from .hierarchy import by_level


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


def main(repeats=100):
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
                tables = by_level(frame, levels)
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
