"""Very many series and very long ones. Each case runs in a process of its own."""

import multiprocessing
import re
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd

import stsmc as sts
from stsmc.results.predictor import inference_of

from .harness import BSM_PARAMS, bsm, duration, header, row, timed


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measured(call):
    """The time, the result, and how far resident memory rose above its level before the call."""
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    seconds, result = timed(call)
    return seconds, result, megabytes("VmHWM") - before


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
    detail = f"{duration(seconds / count)} a series, {(batch.status == 'ok').mean():.3%} ok"
    fitting = name, seconds, memory - output, detail
    seconds, forecasts, memory = measured(lambda: batch.forecast(12))
    output = forecasts.memory_usage(deep=True).sum() / 2**20
    detail = f"{duration(seconds / count)} a series"
    return [fitting, ("Their forecasts for a year", seconds, memory - output, detail)]


def long(name, model, n, variances):
    y = model.simulate(n, dict(zip(model.parameter_names, variances)), seed=0)
    seconds, fit, memory = measured(lambda: model.fit(y))
    detail = f"{inference_of(fit).run.structure.states} states, converged: {fit.converged}"
    return [(name, seconds, memory, detail)]


def interrupted():
    model = bsm(168)
    y = model.simulate(35_000, BSM_PARAMS, seed=0)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    fit = model.at(y, BSM_PARAMS)
    seconds, _, memory = measured(fit.components_se)
    signal.setitimer(signal.ITIMER_REAL, 1)
    start = time.perf_counter()
    try:
        model.fit(y)
    except KeyboardInterrupt:
        delay = time.perf_counter() - start - 1
    name = "Components with standard errors, period 168, n = 35,000"
    return [(name, seconds, memory, f"Ctrl-C stops a fit in {duration(delay)}")]


def main():
    trend, noise = sts.Level(), sts.Irregular()
    hourly = trend + sts.Seasonal(24, "trigonometric") + sts.Seasonal(168, "trigonometric") + noise
    daily = (
        trend + sts.Slope() + sts.Seasonal(7) + sts.Seasonal(365.25, "trigonometric", 10) + noise
    )
    cases = [
        (many, 100_000),
        (many, 1_000_000),
        (many, 100_000, True),
        (
            long,
            "A year of hours, with whole daily and weekly seasonals",
            hourly,
            8760,
            [1e-2, 1e-4, 1e-6, 1],
        ),
        (
            long,
            "Ten years of days, weekly and 10 annual harmonics",
            daily,
            3653,
            [1e-2, 1e-7, 1e-3, 1e-5, 1],
        ),
        (long, "Ten years of days, period 365 in full", bsm(365), 3653, [1e-2, 1e-7, 1e-2, 1]),
        (long, "Period 168, n = 35,000", bsm(168), 35_000, [1e-3, 1e-6, 1e-5, 3e-3]),
        (interrupted,),
    ]
    header("Work", "Time", "Memory beyond input and output", "")
    for function, *arguments in cases:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            for name, seconds, memory, detail in pool.apply(function, arguments):
                row(name, duration(seconds), f"{max(memory, 0):.0f} MB", detail)
