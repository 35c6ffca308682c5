"""The joint distribution of the base forecasts' errors, as a factor with few columns.

Each node's model gives the size of its errors. Their correlations come from the residuals, and
change with the horizon: leaves that share a trend, hidden under noise of their own, err together
more the further ahead they look. So a column of the factor is the error from one past origin,
rebuilt from the residuals that followed it: that of the step itself, plus a part of all earlier
ones that grows as the node's standard error does.
"""

from collections.abc import Iterator

import numpy as np

from ..._types import Array
from .reconciliation import row_lengths, unit_rows

_FEWEST_RESIDUALS = 4


def usable_residuals(residuals: Array) -> Array:
    """Return rows of unit length. A node with almost no residuals gets noise of its own."""
    residuals = residuals[:, (~np.isnan(residuals)).any(axis=0)]
    if residuals.shape[1] < _FEWEST_RESIDUALS:
        residuals = np.zeros((len(residuals), 64))
    scaled = unit_rows(residuals)
    lacking = np.count_nonzero(scaled, axis=1) < _FEWEST_RESIDUALS
    noise = np.random.default_rng(0).standard_normal((np.count_nonzero(lacking), scaled.shape[1]))
    scaled[lacking] = unit_rows(noise)
    return scaled


def error_factors(mean: Array, se: Array, residuals: Array) -> Iterator[Array]:
    """Yield F for each step, such that the errors are F z for one standard normal vector z."""
    count, growth = residuals.shape[1], _growth(mean, se)
    earlier, rng = np.zeros_like(residuals), np.random.default_rng(0)
    for step in range(se.shape[1]):
        # The residuals run in a circle. Fresh signs keep a long horizon from meeting itself.
        if step and step % max(count // 4, 1) == 0:
            signs = rng.choice([-1.0, 1.0], count)
        shocks = np.roll(residuals, -step, axis=1)
        if step >= max(count // 4, 1):
            shocks *= signs
        factor = np.sqrt(growth[:, step, None] / max(step, 1)) * earlier
        factor += shocks
        earlier += shocks
        yield np.multiply(factor, se[:, step, None] / row_lengths(factor), out=factor)


def _growth(mean: Array, se: Array) -> Array:
    """Return the variance that earlier shocks add, as a multiple of that of the first step.

    A model of logs has a variance that rises steadily only in relation to its mean.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        both = np.stack([se, se / np.abs(mean)])
        both = np.nan_to_num(both / both[..., :1], nan=1, posinf=1) ** 2
    falls = np.maximum(both[..., :-1] - both[..., 1:], 0).sum(axis=-1)
    relative = (falls[1] < falls[0])[:, None]
    return np.maximum.accumulate(np.where(relative, both[1], both[0]), axis=1) - 1
