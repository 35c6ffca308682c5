"""Predictions in lanes equal those along rows, which are tested against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stsmc as sts
from stsmc.kernels import run
from stsmc.model import assembler_of

TREND = sts.Level() + sts.Slope()
MODELS = [
    TREND + sts.Seasonal(12) + sts.Irregular(),
    sts.Level() + sts.Slope(damping=None) + sts.Irregular(sts.Periodic(4, [2])),
    sts.ARMA(2, 1),
    TREND + sts.Seasonal(4) + sts.Seasonal(7) + sts.Irregular(),  # which falls back on rows
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_lanes_equal_rows(model, isa):
    rng, structure = np.random.default_rng(0), assembler_of(model).structure()
    y = np.where(rng.uniform(size=(80, 1)) < 0.2, np.nan, rng.normal(size=(80, 1)))
    length = np.r_[0, 1, rng.integers(2, 60, 17)]
    values = np.array([structure.some_values(share) for share in np.linspace(0.2, 0.6, 19)])
    weights = structure.space.weights(values)

    def filtered(layout, outputs, some=slice(None)):
        rows = {"start": np.arange(19)[some], "length": length[some], "layout": layout}
        return run("filter", structure.system, y, weights[some], outputs=outputs, **rows)

    for outputs in (["prediction"], ["prediction", "final_state"]):
        lanes, rows = filtered("lanes", outputs), filtered("rows", outputs)
        for name in rows.keys() - {"summary"}:
            assert_allclose(lanes[name], rows[name], rtol=1e-8, atol=1e-9)
        assert_allclose(lanes["summary"]["loglik"], rows["summary"]["loglik"], rtol=1e-9)
    together, alone = (filtered("lanes", ["prediction"], slice(i, None)) for i in (0, -1))
    assert_array_equal(together["prediction"][-length[-1] :], alone["prediction"])
