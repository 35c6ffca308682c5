"""Where many increasing functions cross a level, with few evaluations of each."""

from collections.abc import Callable

import numpy as np

from .._types import Array

# Evaluates some of the functions, given their numbers, at a point each.
Functions = Callable[[Array, Array], Array]

_LARGEST_WHOLE = 2.0**53


def whole_quantiles(
    cdf: Functions, which: Array, p: Array, mean: Array, variance: Array, most: Array
) -> Array:
    """Return the least count at which distribution `which` reaches the probability `p`.

    The last three arrays have an entry for each distribution. One may be asked for several
    probabilities, and is evaluated once at each point that they share. Beyond the whole numbers
    that a float holds, the answer is infinite.
    """
    # Cantelli's inequality brackets a quantile, in (low, high], by the mean and the variance.
    low = np.ceil(mean[which] - np.sqrt(variance[which] * (1 - p) / p)) - 1
    high = np.fmin(np.ceil(mean[which] + np.sqrt(variance[which] * p / (1 - p))), most[which])
    low, high = np.minimum(np.fmax(low, -1), _LARGEST_WHOLE - 1), np.fmin(high, _LARGEST_WHOLE)
    while len(at := np.flatnonzero(high - low > 1)):
        # The geometric middle crosses a wide bracket quickly, and favours the small counts.
        middle = np.floor(np.sqrt((low[at] + 1.5) * (high[at] + 1)) - 1)
        middle = np.clip(middle, low[at] + 1, high[at] - 1)
        points, place = np.unique(which[at] + 1j * middle, return_inverse=True)
        reached = cdf(points.real.astype(int), points.imag)[place] >= p[at]
        low[at], high[at] = np.where(reached, low[at], middle), np.where(reached, middle, high[at])
    return np.where(high < _LARGEST_WHOLE, high, np.inf)


def solve_increasing(functions: Functions, guess: Array) -> Array:
    """Return the root of each function, whose slope is of the order of one.

    Secant steps that leave the bracket found so far give way to halving it, or to widening it.
    """
    low, high = np.full(len(guess), -np.inf), np.full(len(guess), np.inf)
    at, x, slope = np.arange(len(guess)), guess.astype(float), np.ones(len(guess))
    value = functions(at, x)
    for _ in range(200):
        low[at], high[at] = (
            np.where(value < 0, x[at], low[at]),
            np.where(value < 0, high[at], x[at]),
        )
        going = (np.abs(value) > 1e-9) & (high[at] - low[at] > 1e-9 * (1 + np.abs(x[at])))
        at, value, slope = at[going], value[going], slope[going]
        if not len(at):
            break
        reach = 2 + 2 * np.abs(x[at])
        trial = x[at] - np.clip(value / np.fmax(slope, 1e-300), -reach, reach)
        trial = np.where((low[at] < trial) & (trial < high[at]), trial, (low[at] + high[at]) / 2)
        reached = functions(at, trial)
        slope, value = (reached - value) / (trial - x[at]), reached
        x[at] = trial
    return x
