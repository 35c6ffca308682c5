"""One more observation for each series of a batch, and a forecast after it."""

import numpy as np

from .harness import BSM_PARAMS, bsm, duration, header, race, row

COUNT = 1000


def main():
    model, rng = bsm(12), np.random.default_rng(0)
    header("Months in each series", "Update by one step, a series", "Forecast of 12, a series")
    for steps in (120, 400, 1200, 12_000):
        y = np.column_stack([model.simulate(steps + 1, BSM_PARAMS, rng) for _ in range(20)])
        y = np.tile(y, COUNT // 20) + 0.03 * rng.normal(size=(steps + 1, COUNT))
        batch = model.fit_many(y[:-1], threads=1, start=BSM_PARAMS)
        updated = batch.update(y[-1])
        calls = {
            "update": lambda batch=batch, y=y: batch.update(y[-1]),
            "forecast": lambda updated=updated: updated.forecast(12),
        }
        row(f"{steps:,}", *(duration(seconds / COUNT) for seconds in race(calls)[0].values()))
