"""Files of every released format must load, and forecast as they did when they were saved.

For a new format, run this file as a script. Never write an existing folder again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc.storage.files import FORMAT

SAVED = Path(__file__).parents[1] / "saved"


def figures(result):
    table = result.table if isinstance(result, sts.Impact) else result.forecast(2)
    return table.select_dtypes("number").to_numpy().ravel().tolist()


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.stsmc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_it_loads(path):
    expected = json.loads((path.parent / "forecasts.json").read_text())[path.stem]
    # Automatic fits of format 1 keep their point forecasts, and get today's intervals.
    kept = slice(None, None, 4 if "format1/auto" in path.as_posix() else 1)
    assert_allclose(figures(sts.load(path))[kept], expected[kept], rtol=1e-8)


def examples():
    gas, lungs = sts.datasets.uk_gas()[:60], sts.datasets.uk_lung_deaths()[:48]
    local = sts.Level() + sts.Irregular()
    rich = sts.Level() + sts.Slope(damping=0.9) + sts.Cycle((8, 40)) + sts.ARMA(1, ar=[0.3])
    rich += sts.Seasonal(4, "harrison-stevens", variance=sts.Periodic(4, [3]))
    rich += sts.Intervention("1970Q3", "pulse") + sts.Irregular()
    road, parts = sts.datasets.uk_road_casualties()[:96], sts.datasets.uk_van_drivers()["killed"]
    days = pd.date_range("2022-01-03", periods=450)
    noise = np.random.default_rng(0).normal(size=len(days))
    daily = pd.Series(100 + 20 * (days.day_of_week > 4) + noise, days)
    hourly = daily.set_axis(pd.date_range("2022-03-20", periods=450, freq="h", tz="Europe/Madrid"))
    leaves = lungs.rename_axis("ds").reset_index().melt("ds", var_name="sex", value_name="y")
    return {
        "forecast_only": local.fit(gas),
        "holidays": (local + sts.Seasonal(7) + sts.Holidays("ES-MD", after=1)).fit(daily),
        "trading_days": (local + sts.Seasonal(12) + sts.TradingDays("GB")).fit(road["front"]),
        "local_clock": (local + sts.Seasonal(24, clock="local")).fit(hourly),
        "counts": (sts.Level() + sts.NegativeBinomial()).fit(parts[:60]),
        "counts_batch": (sts.Level() + sts.Poisson()).fit_many([parts[:60], parts[60:90]]),
        "auto_counts": sts.auto(parts[:60]),
        "auto_daily": sts.auto(daily, holidays="ES-MD", bounds=(0, 200)),
        "auto_hourly": sts.auto(hourly),
        "hierarchy": sts.fit_hierarchy(leaves, [["sex"]]),
        "impact": sts.impact(road["front"], "1976-01", road[["rear"]], log=True),
        "fit": rich.fit(gas.to_timestamp().tz_localize("Europe/London"), log=True),
        "sutse": sts.SUTSE(local + sts.Seasonal(12, "trigonometric", 2), {"level": 1}).fit(lungs),
        "par": sts.PAR(2, 4, trend=True, distinct=[1]).fit(gas),
        "batch": local.fit_many({"gas": gas, "male": lungs["male"], "empty": []}),
        "auto": sts.auto(gas, interventions=True),
        "auto_batch": sts.auto_many(lungs),
    }


if __name__ == "__main__":
    (folder := SAVED / f"format{FORMAT}").mkdir()
    for name, result in examples().items():
        options = {name: True} if name == "forecast_only" else {}
        result.save(folder / f"{name}.stsmc", **options)
    forecasts = {name: figures(result) for name, result in examples().items()}
    (folder / "forecasts.json").write_text(json.dumps(forecasts) + "\n")
