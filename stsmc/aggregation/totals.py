"""Three fitted ways to predict a weighted total of some parts."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import kernels
from .._types import Array
from ..batch.batch import Batch, runs_of
from ..batch.panel_fit import DEGENERATE, NOT_CONVERGED, OK
from ..model import Model
from ..multivariate.fit import SUTSEFit
from ..results.decomposition import signal_of
from ..results.fit import Fit
from ..results.kalman import FilterRun
from ..results.predictor import inference_of
from ..results.uncertainty import estimation_variance


class OneStep(NamedTuple):
    """A method's predictions of the total, a step each; not finite where it has none."""

    mean: Array
    variance: Array
    estimation: Array  # the variance added by estimating the parameters


def _one_step(run: FilterRun) -> OneStep:
    """Return the predictions of one series, or of several in a row."""
    mean, variance = (moment[:, 0] for moment in run.predictions())
    noisy = np.nan_to_num(variance, posinf=0).any()
    if not run.values.size or not noisy:
        return OneStep(mean, variance, np.zeros(len(mean)))
    out = run("derivatives", outputs=["information", "d_prediction"])
    added = estimation_variance(run, out["d_prediction"], np.nan_to_num(out["information"]))[:, 0]
    return OneStep(mean, variance, np.nan_to_num(added))


def direct(fit: Fit) -> OneStep:
    """Return the predictions of the total's own model."""
    return _one_step(inference_of(fit).whole)


def multivariate(fit: SUTSEFit, weights: Array) -> OneStep:
    """Return the predictions of the joint model.

    The total enters as one more series, which comes first in each step and is never observed.
    """
    run, structure = inference_of(fit).whole, inference_of(fit).whole.structure
    terms = [
        term._replace(row=term.row + 1, col=term.col + (term.matrix == "H"))
        if term.matrix in ("Z", "H")
        else term
        for term in structure.starting_from(None)
    ]
    x = run.known_x
    for series, weight in enumerate(weights):
        for term in (t for placed in signal_of(structure, series) for t in placed.reading):
            term = term._replace(row=0 * term.row)
            if term.value is None:
                terms.append(term._replace(column=x.shape[1]))
                x = np.hstack([x, weight * x[:, term.column : term.column + term.row.size]])
            else:
                terms.append(term._replace(value=weight * np.asarray(term.value)))
    sizes = {"states": structure.states, "diffuse": structure.diffuse.shape[1]}
    system = kernels.System(
        terms, series=len(weights) + 1, weights=structure.space.n_weights, **sizes
    )
    y, centre = np.insert(run.y, 0, np.nan, axis=1), np.insert(run.centre, 0, 0, axis=1)
    outputs = ["information", "prediction", "d_prediction"]
    out = replace(run, y=y, x=x, centre=centre)("derivatives", system, outputs=outputs)
    added = estimation_variance(run, out["d_prediction"][:, :1], out["information"])[:, 0]
    noise = weights @ run.matrix("H") @ weights
    return OneStep(
        out["prediction"][:, 0] + run.centre[0] @ weights, out["variance"][:, 0] + noise, added
    )


@dataclass(frozen=True)
class Separate:
    """The parts' own fits, in one batch for each distinct model. Nothing is parts by parts."""

    batches: list[Batch]
    weights: pd.Series

    @classmethod
    def fit(
        cls, parts: pd.DataFrame, models: Mapping[Hashable, Model], weights: Array
    ) -> "Separate":
        """Fit every part."""
        groups: dict[Model, list[Hashable]] = {}
        for name, model in models.items():
            groups.setdefault(model, []).append(name)
        batches = [model.fit_many(parts[names]) for model, names in groups.items()]
        for batch in batches:
            if (failed := ~batch.status.isin([OK, DEGENERATE, NOT_CONVERGED])).any():
                raise ValueError(
                    f"the part {failed.idxmax()!r} has no fit: {batch.status[failed].iloc[0]}"
                )
        return cls(batches, pd.Series(weights, parts.columns))

    @property
    def n_estimated(self) -> int:
        """The parameters of all the parts."""
        return sum(len(batch) * len(batch.model.parameter_names) for batch in self.batches)

    def __getitem__(self, name: Hashable) -> Fit:
        return next((batch for batch in self.batches if name in batch), self.batches[0])[name]

    def update(self, new: pd.DataFrame) -> "Separate":
        """Return the fits with more rows, at the same parameters."""
        return replace(
            self, batches=[batch.update(new[list(batch)].to_numpy()) for batch in self.batches]
        )

    def _runs(self) -> Iterator[tuple[Array, FilterRun]]:
        for batch in self.batches:
            for keys, run in runs_of(batch):
                yield self.weights[keys].to_numpy(), run

    def one_step(self) -> OneStep:
        """Return the sums of the parts' predictions and of their variances."""
        sums: Any = 0
        for weights, run in self._runs():
            mean, variance, added = (part.reshape(len(weights), -1) for part in _one_step(run))
            sums = sums + np.array([weights @ mean, weights**2 @ variance, weights**2 @ added])
        return OneStep(*sums)

    def forecasts(self, h: int) -> tuple[Array, Array]:
        """Return the parts' forecasts and standard errors, in shape (parts, h)."""
        table = pd.concat([batch.forecast(h) for batch in self.batches])
        order = pd.Index(table["unique_id"].iloc[::h]).get_indexer(self.weights.index)
        mean, se = (table[name].to_numpy().reshape(-1, h)[order] for name in ("mean", "se"))
        return mean, se

    def forecast_total(self, h: int) -> tuple[Array, Array]:
        """Return the total's mean and variance, with errors as correlated as the residuals."""
        (mean, se), weights = self.forecasts(h), self.weights.to_numpy()
        tables: list[Any] = [batch.residuals() for batch in self.batches]
        keys = pd.Index([key for batch in self.batches for key in batch], tupleize_cols=False)
        residuals = np.concatenate([table["residual"] for table in tables]).reshape(len(keys), -1)
        residuals = residuals[keys.get_indexer(self.weights.index)]
        noisy = se[:, 0] > 0
        residuals = residuals[noisy][:, ~np.isnan(residuals[noisy]).any(axis=0)]
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
        return weights @ mean, (((weights[:, None] * se)[noisy].T @ residuals) ** 2).sum(axis=1)
