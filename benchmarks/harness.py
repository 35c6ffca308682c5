"""Timing and tables."""

import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

import stsmc as sts

BSM_PARAMS = {"irregular": 3e-3, "level": 1e-3, "slope": 1e-6, "seasonal": 1e-5}


def bsm(period):
    return sts.Level() + sts.Slope() + sts.Seasonal(period) + sts.Irregular()


def machine():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    peers = [f"{p} {version(p)}" for p in ("statsmodels", "ssfortran", "numpy")]
    packages = ", ".join([f"stsmc {sts.__version__}", *peers])
    processor = found[1] if found else platform.processor()
    return f"{processor}, {sts.kernels.instruction_set()}; {packages}"


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def race(calls, rounds=7, budget=15.0):
    """Each call's best time and its result. The calls take turns, to share the machine's noise.

    A turn lasts at least 20 ms. A call stops taking turns once it has used `budget` seconds.
    """
    first = {name: timed(call) for name, call in calls.items()}
    best = {name: seconds for name, (seconds, _) in first.items()}
    spent = dict(best)
    for _ in range(rounds):
        for name, call in calls.items():
            if spent[name] < budget:
                repeats = int(0.02 / best[name]) + 1
                seconds = sum(timed(call)[0] for _ in range(repeats))
                best[name], spent[name] = (
                    min(best[name], seconds / repeats),
                    spent[name] + seconds,
                )
    return best, {name: result for name, (_, result) in first.items()}


def duration(seconds):
    unit = int(np.clip(-np.floor(np.log10(seconds) / 3), 0, 2))
    return f"{seconds * 1000**unit:.3g} {('s', 'ms', 'µs')[unit]}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def race_header():
    header("Work", "stsmc", "statsmodels", "ssfortran", "Ratio")


def race_row(work, times, against=("statsmodels", "ssfortran")):
    ratio = min(times[peer] for peer in against if peer in times) / times["stsmc"]
    shown = [
        duration(times[name]) if name in times else ""
        for name in ("stsmc", "statsmodels", "ssfortran")
    ]
    row(work, *shown, f"{ratio:.3g}x" if ratio < 1000 else f"{ratio:.0f}x")


def reference_data(name):
    """A file of reference series, which are not part of the repository; None if it is absent."""
    import pandas as pd

    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = next(folder.glob(f"{name}.csv*"), None)
    return None if path is None else pd.read_csv(path, index_col=0)
