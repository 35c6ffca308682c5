"""The tests of many series' residuals at once."""

import numpy as np
import pandas as pd

from .._types import Array
from ..data.panel import Panel
from ..results.diagnostics import statistics


def tests_of(panel: Panel, residuals: Array, parameters: Array, lags: int) -> pd.DataFrame:
    """Return a row for each series, which is NaN if it has too few residuals."""
    padded = np.full((len(panel.keys), panel.length.max()), np.nan)
    padded[np.arange(padded.shape[1]) < panel.length[:, None]] = residuals
    enough, frames = panel.count(~np.isnan(residuals)) > max(lags, 2), []
    for count in np.unique(parameters).tolist():
        series = np.flatnonzero(enough & (parameters == count))
        tests = statistics(padded[series], lags if len(series) else 1, count)
        tests["r1"] = tests.pop("acf")[:, 1]
        frames.append(pd.DataFrame(tests, series, dtype=float))
    return pd.concat(frames).reindex(range(len(padded)))
