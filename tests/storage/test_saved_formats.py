"""Files of every released format must load, and forecast as they did when they were saved.

For a new format, run this file as a script. Never write an existing folder again.
"""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc.storage.files import FORMAT

SAVED = Path(__file__).parents[1] / "saved"


def figures(result):
    return result.forecast(2).select_dtypes("number").to_numpy().ravel().tolist()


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
    return {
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
        result.save(folder / f"{name}.stsmc")
    forecasts = {name: figures(result) for name, result in examples().items()}
    (folder / "forecasts.json").write_text(json.dumps(forecasts) + "\n")
