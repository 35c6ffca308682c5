"""Derivatives found backwards from the predictions equal those that the kernel carries forwards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc import SUTSE, Cycle, Irregular, Level, Periodic, Regression, Seasonal, Slope
from stsmc.results import sensitivity
from stsmc.results.predictor import inference_of

STEPS, H = 40, 3
X = pd.DataFrame({"x": 1e4 * np.cos(np.arange(STEPS + H))})
MODELS = [
    Level() + Slope() + Seasonal(4) + Irregular(),
    Level() + Slope(damping=None) + Seasonal(4, "harrison-stevens") + Irregular(),
    Level() + Cycle() + Regression("x") + Irregular(Periodic(4, [2])),
    Level() + Seasonal(4, "trigonometric", variance=Periodic(4, [1])) + Irregular(),
]


def run_ahead(model, gaps):
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.normal(size=(STEPS, 3)).cumsum(axis=0), columns=[*"abc"])
    y = y.mask(rng.uniform(size=y.shape) < gaps)
    joint = SUTSE(model)
    past, future = (X[:STEPS], X[STEPS:]) if "Regression" in repr(model) else (None, None)
    structure = sts.model.assembler_of(joint).structure(names=[*"abc"])
    params = dict(zip([p.name for p in structure.space.free], structure.some_values()))
    return inference_of(joint.at(y, params, past)).ahead(H, future, afresh=True)


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_backwards_equals_forwards(model, gaps):
    run = run_ahead(model, gaps)
    gradients, information = sensitivity.backward_derivatives(run, H)
    out = run("derivatives", outputs=["information", "d_prediction"])
    scale = np.sqrt(np.diag(out["information"][0]))
    scale[scale < 1e-9 * scale.max()] = 1
    assert_allclose(gradients / scale, out["d_prediction"][-H:] / scale, atol=1e-7)
    assert_allclose((information - out["information"]) / np.outer(scale, scale), 0, atol=1e-7)


def test_a_singular_covariance_is_left_to_the_kernel():
    y = pd.DataFrame({"a": np.arange(20.0) % 3, "b": np.arange(20.0) % 3})
    with pytest.warns(sts.FitWarning, match="degenerate"):
        fit = SUTSE(Level()).at(y, {"level[a]": 1, "level[b]": 1, "level[a,b]": 1})
    assert sensitivity.backward_derivatives(inference_of(fit).ahead(H, None, True), H) is None


def test_adjusted_forecasts_of_a_large_model_go_backwards(monkeypatch):
    rng, model = np.random.default_rng(1), SUTSE(Level() + Seasonal(12) + Irregular())
    y = pd.DataFrame(rng.normal(size=(60, 6)).cumsum(axis=0), columns=[*"abcdef"])
    structure = sts.model.assembler_of(model).structure(names=[*y])
    fit = model.at(y, dict(zip([p.name for p in structure.space.free], structure.some_values())))
    found, calls = sensitivity.backward_derivatives, []
    monkeypatch.setattr(sensitivity, "backward_derivatives", lambda *given: calls.append(given))
    forwards = fit.forecast(H, adjust=True)
    monkeypatch.setattr(sensitivity, "backward_derivatives", found)
    assert found(*calls[0]) is not None
    assert_allclose(fit.forecast(H, adjust=True), forwards, rtol=1e-8)
