"""How the time and memory of a hierarchy grow with its leaves. Each size has its own process."""

import multiprocessing
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd

import stsmc as sts
from stsmc.aggregation.hierarchy.base import BaseFits, Fitting
from stsmc.aggregation.hierarchy.selection import MethodShares

from .harness import bsm, duration, header, row, timed
from .scale import megabytes

LEVELS = [["region"], ["product"], ["region", "shop"], ["region", "shop", "product"]]


def sales(count):
    """120 months of 100 products in each of count / 100 shops, in 10 regions."""
    rng, shops = np.random.default_rng(0), count // 100
    y = rng.normal(size=(count, 120))
    y += 0.2 * rng.normal(size=(count, 120)).cumsum(axis=1) + 0.2 * rng.normal(size=120).cumsum()
    y += 30 + np.tile(rng.normal(size=(count, 12)), 10)
    y *= rng.lognormal(size=(count, 1))
    shop, product = np.divmod(np.arange(count, dtype=np.int32), 100)
    keys = {"region": shop * 10 // shops, "shop": shop, "product": product}
    columns = {name: values.repeat(120) for name, values in keys.items()}
    dates = np.tile(pd.date_range("2010", periods=120, freq="MS"), count)
    return pd.DataFrame(columns | {"ds": dates, "y": y.ravel()}, copy=False)


@contextmanager
def clocked(owner, name, spent):
    """Adds the time of each call of a method to a list."""
    method = getattr(owner, name)

    def wrapper(*given):
        seconds, result = timed(lambda: method(*given))
        spent.append(seconds)
        return result

    with mock.patch.object(owner, name, wrapper):
        yield


def measure(count, model):
    frame, fitting, filtering, comparing = sales(count), [], [], []
    with (
        clocked(Fitting, "__call__", fitting),
        clocked(BaseFits, "forecasts", filtering),
        clocked(BaseFits.residuals, "func", filtering),
        clocked(MethodShares, "of", comparing),
    ):
        whole, hierarchy = timed(lambda: sts.fit_hierarchy(frame, LEVELS, model=model, threads=2))
    reconciling, _ = timed(lambda: hierarchy.forecast(12))
    parts = sum(fitting), sum(filtering), comparing[0] - filtering[-1]  # less the residuals
    return whole, *parts, reconciling, megabytes("VmHWM")


def main(cases=((10_000, True), (100_000, True), (1000, False), (10_000, False))):
    times = ["`fit_hierarchy`", "Estimating", "Own forecasts", "Comparing", "`forecast(12)`"]
    header("Leaves", "Model", *times, "Peak memory")
    for count, given in cases:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            *seconds, memory = pool.apply(measure, (count, bsm(12) if given else None))
        name = "trend and seasonal" if given else "automatic"
        row(f"{count:,}", name, *map(duration, seconds), f"{memory:.0f} MB")
