"""The indirect method: the sum of the parts' own forecasts. Nothing is parts by parts."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._types import Array
from ..batch.batch import Batch, runs_of
from ..model import Model
from ..results.fit import Fit
from ..results.forecasting import standardise
from .method import Method, OneStep, Request, one_step_of
from .parts import Parts, exog_for


class SeparateFits(Mapping[Hashable, Fit]):
    """Each part's fit by its name, held in one batch for each distinct model."""

    def __init__(self, batches: Sequence[Batch]) -> None:
        self.batches = batches
        self._batch_of = {name: batch for batch in batches for name in batch}

    def __getitem__(self, name: Hashable) -> Fit:
        return self._batch_of[name][name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._batch_of)

    def __len__(self) -> int:
        return len(self._batch_of)

    def __repr__(self) -> str:
        return f"<the fits of {len(self):,} parts>"


@dataclass(frozen=True)
class Indirect(Method):
    """The parts' own fits, with the weights in their order."""

    fit: SeparateFits

    @classmethod
    def of(cls, parts: Parts, models: Mapping[Hashable, Model]) -> Self:
        """Fit every part."""
        groups: dict[Model, list[Hashable]] = {}
        for name, model in models.items():
            groups.setdefault(model, []).append(name)
        batches = []
        for model, names in groups.items():
            exog = exog_for(model, parts.exog)
            batch = model.fit_many(parts.frame[names], exog=exog, log=parts.log)
            assert isinstance(batch, Batch)
            if len(failed := batch.status[batch.loglik.isna()]):
                raise ValueError(f"the part {failed.index[0]!r} has no fit: {failed.iloc[0]}")
            batches.append(batch)
        fits = SeparateFits(batches)
        return cls(parts.weights.loc[pd.Index(list(fits), tupleize_cols=False)], parts.log, fits)

    @property
    def n_estimated(self) -> int:
        """The parameters of all the parts."""
        return sum(len(batch) * len(batch.model.parameter_names) for batch in self.fit.batches)

    def one_step(self) -> OneStep:
        """Return the sums of the parts' predictions and of their variances."""
        sums = []
        for batch in self.fit.batches:
            for names, run in runs_of(batch):
                w = self.weights.loc[names].to_numpy()
                mean, variance, added = np.reshape(one_step_of(run, self.log), (3, len(w), -1))
                sums.append([w @ mean, w**2 @ variance, w**2 @ added])
        return OneStep(*np.sum(sums, axis=0))

    def forecast(self, request: Request) -> pd.DataFrame:
        """Return the columns of `Fit.forecast`, with errors as correlated as the residuals."""
        tables = [
            batch.forecast(
                request.h, exog=exog_for(batch.model, request.exog), adjust=request.adjust
            )
            for batch in self.fit.batches
        ]
        mean, se = pd.concat(tables)[["mean", "se"]].to_numpy().T.reshape(2, -1, request.h)
        w = self.weights.to_numpy()
        return self.table(w @ mean, variance_of_sum(w, se, self._residuals()), request)

    def update(self, new: Parts) -> Self:
        """Return the same with more rows, at the same parameters."""
        batches = [
            batch.update(new.frame[list(batch)], exog_for(batch.model, new.exog))
            for batch in self.fit.batches
        ]
        return replace(self, fit=SeparateFits(batches))

    def _residuals(self) -> Array:
        """Return the standardised one-step errors, with a row a part."""
        names, rows = [], []
        for batch in self.fit.batches:
            for keys, run in runs_of(batch):
                names += list(keys)
                rows.append(standardise(run.y, *run.predictions()).reshape(len(keys), -1))
        order = pd.Index(names, tupleize_cols=False).get_indexer(self.weights.index)
        return np.vstack(rows)[order]


def variance_of_sum(weights: Array, se: Array, residuals: Array) -> Array:
    """Return that of a weighted sum at each horizon, given a row of `se` and residuals a part.

    A part's error k steps ahead is a moving sum of its one-step errors, and the squares of the
    coefficients are the growth of its variance from one horizon to the next. The same sums of the
    residuals show how the parts' errors are correlated at that horizon. This matters: parts with
    a common trend are far more correlated a year ahead than a month ahead.
    """
    unknown = ~np.isfinite(se).all(axis=0)
    noisy = ~np.isnan(residuals).all(axis=1)
    se, residuals = np.where(unknown, 0, weights[:, None] * se)[noisy], residuals[noisy]
    # Steps at which any part has a gap count as zero for all, which keeps the lags right.
    complete = ~np.isnan(residuals).any(axis=0)
    residuals = np.where(complete, residuals, 0)
    # Beyond a quarter of the sample, there are too few separate stretches to tell.
    lags = min(se.shape[1], max(complete.sum() // 4, 1))
    coefficients = np.sqrt(np.diff(np.maximum.accumulate(se[:, :lags] ** 2, axis=1), prepend=0))
    errors, variance = np.zeros_like(residuals), np.zeros(se.shape[1])
    for lag in range(lags):
        errors += coefficients[:, [lag]] * np.roll(residuals, lag, axis=1)
        norms = np.linalg.norm(errors, axis=1, keepdims=True)
        horizons = slice(lag, None if lag == lags - 1 else lag + 1)
        scaled = se[:, horizons] / np.where(norms > 0, norms, np.inf)
        variance[horizons] = ((scaled.T @ errors) ** 2).sum(axis=1)
    return np.where(unknown, np.inf, variance)
