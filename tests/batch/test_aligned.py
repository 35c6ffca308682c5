import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc.batch.aligned import moments_of


@pytest.mark.parametrize(
    ("fit", "freq", "size"),
    [
        (sts.auto_many, "QS", 200),
        (sts.auto_many, "QS", 1),
        (sts.auto_many, "D", 200),
        ((sts.Level() + sts.Irregular()).fit_many, "QS", 200),
        ((sts.Level() + sts.Poisson()).fit_many, "QS", 1),
    ],
)
def test_several_origins_at_once_equal_each_alone(fit, freq, size):
    y = np.random.default_rng(0).poisson(size * np.arange(1, 4), (50, 3)).astype(float)
    y[30, 0] *= 9
    batch = fit(pd.DataFrame(y, pd.date_range("2000", periods=50, freq=freq)))
    together = moments_of(batch, 4, [25, 6, 0])
    assert np.isfinite(together).all() and not np.allclose(together[0], together[2])
    for back, found in zip([25, 6, 0], together):
        assert_allclose(found, moments_of(batch, 4, [back])[0])
    assert_allclose(together[2, 1].ravel(), batch.forecast(4)["se"], rtol=1e-6)
