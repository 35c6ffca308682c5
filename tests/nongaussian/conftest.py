from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import stsmc as sts

DENSITIES = {
    "poisson": (sts.Poisson("n"), {}),
    "negative_binomial": (sts.NegativeBinomial(exposure="n"), {"irregular.size": 4.0}),
    "binomial": (sts.Binomial("n"), {}),
    "gamma": (sts.Gamma(), {"irregular.shape": 6.0}),
    "student": (sts.StudentT(), {"irregular": 0.4, "irregular.df": 4.0}),
}


class Example(NamedTuple):
    family: str
    model: sts.Model
    params: dict
    y: pd.Series
    sizes: pd.DataFrame  # twelve months longer than y

    def given(self, exog):
        return exog if self.family not in ("gamma", "student") else None

    @property
    def exog(self):
        return self.given(self.sizes)

    def at(self, steps=None):
        return self.model.at(self.y.iloc[:steps], self.params, self.exog)


@pytest.fixture(params=DENSITIES, scope="session")
def example(request):
    """Sixty months of a moving level, with gaps, under each density."""
    density, params = DENSITIES[request.param]
    dates = pd.period_range("2010-01", periods=72, freq="M")
    exog = pd.DataFrame({"n": np.random.default_rng(0).integers(2, 9, 72)}, dates)
    model, params = sts.Level() + density, {"level": 0.02} | params
    y = model.simulate(dates[:60], params, seed=3, exog=exog if density.exog_columns else None)
    y.iloc[[7, 30, 31]] = np.nan
    return Example(request.param, model, params, y, exog)
