"""Very many series. Each case runs in a process of its own."""

import multiprocessing
import re
import time
from pathlib import Path

import numpy as np
import pandas as pd

import stsmc as sts

from .harness import BSM_PARAMS, bsm, duration, header, row


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measured(call):
    """The processor time, the result, and how far resident memory rose during the call."""
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    start = time.process_time()
    result = call()
    return time.process_time() - start, result, megabytes("VmHWM") - before


def many(count, frame=False):
    model, rng = bsm(12), np.random.default_rng(0)
    data = np.empty((120, count))
    base = np.column_stack([model.simulate(120, BSM_PARAMS, rng) for _ in range(1000)])
    for first in range(0, count, 1000):
        data[:, first : first + 1000] = base + rng.normal(size=base.shape) * 0.03
    if frame:
        keys = pd.Index([f"series {i}" for i in range(count)]).repeat(120)
        dates = np.tile(pd.date_range("2000", periods=120, freq="MS"), count)
        data = pd.DataFrame({"unique_id": keys, "ds": dates, "y": data.T.ravel()})
    seconds, batch, memory = measured(lambda: model.fit_many(data, threads=2))
    output = sum(column.nbytes for column in batch._outcome) / 2**20
    name = f"{count:,} monthly series of 120 points{', in a long frame' * frame}"
    assert (batch.status == "ok").all()
    fitting = name, seconds, memory - output
    seconds, forecasts, memory = measured(lambda: batch.forecast(12))
    output = forecasts.memory_usage(deep=True).sum() / 2**20
    return [fitting, ("Their forecasts for a year", seconds, memory - output)]


def aggregated(count):
    rng = np.random.default_rng(0)
    parts = np.column_stack([bsm(12).simulate(120, BSM_PARAMS, rng) for _ in range(count)])
    seconds, _, memory = measured(lambda: sts.compare_aggregation(parts, bsm(12)))
    return [(f"`compare_aggregation` of {count:,} such parts", seconds, memory)]


def report(cases):
    """Run each function on its arguments in a new process, and print the rows that it returns."""
    header("Work", "Processor time", "Memory beyond input and output")
    for function, *arguments in cases:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            for name, seconds, memory in pool.apply(function, arguments):
                row(name, duration(seconds), f"{max(memory, 0):.0f} MB")


def main():
    report([(many, 100_000), (many, 100_000, True), (many, 1_000_000), (aggregated, 10_000)])
