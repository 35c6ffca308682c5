"""The time of an automatic fit and forecast of hourly and daily data, on one thread."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import stsmc as sts

from .frequent import daily, m4
from .harness import duration, header, race, row, timed
from .peers import METHODS


def one_at_a_time(method, cases):
    return [*map(METHODS[method], cases)]


def peers():
    header("Series", "Peer", "stsmc, a series", "The peer, a series", "Ratio")
    for name, cases, peer in (
        ("Hourly M4", m4("m4_hourly", "h", 48, (24, 168), 24)[::40], "MSTL"),
        ("Daily, with holidays", daily()[::4], "Prophet"),
    ):
        calls = {method: partial(one_at_a_time, method, cases) for method in ("stsmc", peer)}
        times, _ = race(calls, rounds=3, budget=10)
        each = [duration(times[method] / len(cases)) for method in calls]
        row(name, peer, *each, f"{times[peer] / times['stsmc']:.1f}x")


def lengths():
    header("Hours", "Time", "Peak memory")
    for count in (10_000, 100_000):
        noise = np.random.default_rng(0).normal(size=count)
        index = pd.date_range("2000", periods=count, freq="h")
        y = pd.Series(100 + 10 * np.sin(np.arange(count) * np.pi / 12) + noise, index)

        def work(y=y):
            return sts.auto(y, holidays="US").forecast(168)

        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(f"{count:,}", duration(timed(work)[0]), f"{peak / 1e6:.0f} MB")


def main():
    peers()
    print()
    lengths()
