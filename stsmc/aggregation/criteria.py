"""The measures of each method's one-step errors, on the steps that all methods predict."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import Array
from .method import Method, OneStep
from .parts import ROUNDING, Parts

CRITERIA = {
    "expected_mse": "expected squared error on new data",
    "holdout_mse": "squared error on the held-out steps",
    "aic": "AIC",
    "adjusted_variance": "variance adjusted for estimation",
}


class Measures(NamedTuple):
    """A row of criteria and a column of errors for each method."""

    table: pd.DataFrame
    errors: pd.DataFrame
    correlation_ratio: float


def measure(methods: Mapping[str, Method], parts: Parts) -> Measures:
    """Return the criteria that need no new data."""
    predictions = {name: method.one_step() for name, method in methods.items()}
    errors = _common_errors(predictions, parts)
    common = errors.notna().all(axis=1).to_numpy()
    if not common.any():
        raise ValueError("there is no step at which every method predicts the total")
    total, rows, ratio = parts.total.to_numpy()[common], {}, np.nan
    for name, method in methods.items():
        mean, variance, added = (moment[common] for moment in predictions[name])
        squares = errors[name].to_numpy()[common] ** 2
        rows[name] = {
            "aic": _deviance(method, total, mean, variance, squares) + 2 * method.n_estimated,
            "variance": variance.mean(),
            "adjusted_variance": (variance + added).mean(),
            "mse": squares.mean(),
            # Estimation lowers the errors in the sample by as much as it raises those outside it.
            "expected_mse": (squares + 2 * added).mean(),
        }
        if name == "indirect" and variance.all():
            ratio = float(np.mean(squares / variance))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    return Measures(table, errors, ratio)


def holdout_errors(early: Mapping[str, Method], parts: Parts, holdout: int) -> pd.DataFrame:
    """Return the errors on the last steps, of methods that were fitted without them."""
    late = parts.split(len(parts.frame) - holdout)[1]
    predictions = {name: method.update(late).one_step() for name, method in early.items()}
    errors = _common_errors(predictions, parts).iloc[-holdout:].dropna()
    if errors.empty:
        raise ValueError("the total is missing in all of the held-out steps")
    return errors


def _common_errors(predictions: Mapping[str, OneStep], parts: Parts) -> pd.DataFrame:
    mean, variance, _ = np.stack(list(predictions.values()), axis=-1)
    with np.errstate(invalid="ignore"):
        errors = parts.total.to_numpy()[:, None] - mean
    # What a method predicts exactly, it misses by rounding alone.
    errors[(variance == 0) & (np.abs(errors) <= ROUNDING * parts.sizes.max())] = 0
    errors[~(np.isfinite(errors) & np.isfinite(variance)).all(axis=1)] = np.nan
    return pd.DataFrame(errors, parts.frame.index, list(predictions))


def _deviance(method: Method, total: Array, mean: Array, variance: Array, squares: Array) -> float:
    """Return -2 log density; infinite for a method that was certain and wrong."""
    if squares[variance == 0].any():
        return np.inf
    return float(-2 * method.log_densities(total, mean, variance).sum())
