"""The time and memory of models of counts, beside the same models with Gaussian noise.

The Gaussian batches are kept on the general filter, which the search for a mode also runs.
"""

import tracemalloc
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import stsmc as sts

from .harness import duration, header, race, reference_data, row

LEVEL = sts.Level()
MODELS = {
    "level": LEVEL,
    "level, fixed seasonal": LEVEL + sts.Seasonal(12, variance=0),
    "level, slope, seasonal": LEVEL + sts.Slope() + sts.Seasonal(12),
}


def simulated(count, steps=120):
    rng, t = np.random.default_rng(0), np.arange(steps)[:, None]
    level = 1.5 + rng.normal(0, 0.05, (steps, count)).cumsum(axis=0)
    return pd.DataFrame(rng.poisson(np.exp(level + 0.3 * np.sin(t * np.pi / 6))), dtype=float)


def on_the_general_filter(call):
    with patch.object(sts.kernels, "run", partial(sts.kernels.run, general=True)):
        return call()


def compare(work, gaussian, calls):
    times = race({"Irregular": gaussian} | calls, rounds=4, budget=1.5)[0]
    for name in calls:
        ratio = f"{times[name] / times['Irregular']:.1f}x"
        row(work, name, duration(times[name]), duration(times["Irregular"]), ratio)


def batches(work, signal, data):
    def fit(noise):
        return partial((signal + noise).fit_many, data, threads=2)

    counts = {type(each).__name__: fit(each) for each in (sts.Poisson(), sts.NegativeBinomial())}
    compare(work, partial(on_the_general_filter, fit(sts.Irregular())), counts)


def peak(model, data):
    tracemalloc.start()
    model.fit_many(data, threads=2)
    found = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return found


def main():
    header("Work", "Density", "Time", "Gaussian time", "Ratio")
    vans, signal = sts.datasets.uk_van_drivers(), MODELS["level, fixed seasonal"]
    gaussian, poisson = (
        partial((signal + sts.Regression("law") + noise).fit, vans["killed"], exog=vans[["law"]])
        for noise in (sts.Irregular(), sts.Poisson())
    )
    compare("The van drivers", gaussian, {"Poisson": poisson})
    if (parts := reference_data("car_parts")) is not None:
        batches("2,509 car parts: level", LEVEL, parts.dropna(axis=1))
    for name, signal in MODELS.items():
        batches(f"1,000 series of 120: {name}", signal, simulated(1000))

    print()
    header("Series", "The data", "Peak memory, Poisson", "Peak memory, Gaussian")
    for count in (2500, 10_000, 25_000):
        data = simulated(count).to_numpy()
        sizes = data.nbytes, peak(LEVEL + sts.Poisson(), data), peak(LEVEL + sts.Irregular(), data)
        row(f"{count:,}", *(f"{size / 1e6:.0f} MB" for size in sizes))
