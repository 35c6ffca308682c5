"""Ranking fitted models in a way that does not depend on the data's units."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from .._types import Array
from ..results.predictor import Predictor, inference_of


def akaike_weights(criteria: Array) -> Array:
    """Return exp(-criterion / 2), normalised along the last axis; exact fits share it all."""
    best = criteria.min(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        weights = np.where(criteria == best, 1, np.exp((best - criteria) / 2))
    return weights / weights.sum(axis=-1, keepdims=True)


def compare(fits: Mapping[Hashable, Predictor]) -> pd.DataFrame:
    """Rank fits of the same data by their one-step predictions.

    Each is scored on the observations that all of them predict with finite variance, in the
    data's own units. So, unlike with ``Fit.aic``, models with different diffuse parts, with
    and without ``log=True``, and periodic autoregressions can all be compared.

    Parameters
    ----------
    fits : mapping
        Fits by name.

    Returns
    -------
    DataFrame
        Best first: ``aic``, which is ``-2 loglik + 2 parameters``; ``delta``, its excess over
        the best; the Akaike ``weight``; and the ``loglik`` of the ``nobs`` common observations.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError("compare takes a mapping from names to fits")
    first = next(iter(fits))
    for name, fit in fits.items():
        if not isinstance(fit, Predictor):
            raise TypeError(f"{name!r} is a {type(fit).__name__}, not a fit")
        ours, theirs = inference_of(fit).sample.original, inference_of(fits[first]).sample.original
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-12, 0, equal_nan=True):
            raise ValueError(
                f"{name!r} and {first!r} were fitted to different data; to compare logs with "
                "levels, fit the same series with log=True"
            )
    densities = np.array([inference_of(fit).log_densities.ravel() for fit in fits.values()])
    common = ~np.isnan(densities).any(axis=0)
    if not common.any():
        raise ValueError("there is no observation that all of the fits predict")
    loglik = densities[:, common].sum(axis=1)
    parameters = np.array([inference_of(fit).n_estimated for fit in fits.values()])
    aic = -2 * loglik + 2 * parameters
    with np.errstate(invalid="ignore"):
        delta = np.where(aic == aic.min(), 0, aic - aic.min())
    table = {"aic": aic, "delta": delta, "weight": akaike_weights(aic), "loglik": loglik}
    table |= {"parameters": parameters, "nobs": common.sum()}
    index = pd.Index(list(fits), name="model", tupleize_cols=False)
    return pd.DataFrame(table, index).sort_values(["aic", "parameters"], kind="stable")
