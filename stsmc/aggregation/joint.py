"""The multivariate method: the sum of a joint model's forecasts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .. import kernels
from .._types import Array
from ..multivariate.sutse import SUTSE
from ..results.decomposition import signal_of
from ..results.fit import Fit
from ..results.forecasting import read_adjust
from ..results.kalman import FilterRun
from ..results.predictor import inference_of
from ..results.uncertainty import estimation_variance
from .method import Method, OneStep, Request
from .parts import Parts, exog_for


@dataclass(frozen=True)
class Joint(Method):
    """The joint fit, with the weights in the order of its series."""

    fit: Fit

    @classmethod
    def of(cls, parts: Parts, model: SUTSE) -> Self:
        """Fit the parts together."""
        fit = model.fit(parts.frame, exog_for(model, parts.exog), parts.log)
        if fit.degenerate:
            raise ValueError("some combination of the parts is fitted exactly")
        return cls(
            parts.weights.loc[pd.Index(inference_of(fit).sample.names, tupleize_cols=False)],
            parts.log,
            fit,
        )

    @property
    def n_estimated(self) -> int:
        """How many parameters it estimated."""
        return inference_of(self.fit).n_estimated

    def one_step(self) -> OneStep:
        """Return its prediction of each total from the steps before it."""
        return self._predict(inference_of(self.fit).whole, adjust=True)

    def forecast(self, request: Request) -> pd.DataFrame:
        """Return the columns of `Fit.forecast`."""
        inference, h = inference_of(self.fit), request.h
        exog, averaged = exog_for(self.fit.model, request.exog), request.adjust == "average"
        adjust = bool(read_adjust(request.adjust)) and not averaged
        members = [
            self._predict(each.ahead(h, exog, afresh=adjust), adjust)
            for each in (inference.posterior if averaged else [inference])
        ]
        mean, variance, added = np.stack(members, axis=-1)[:, -h:]
        return self.table(mean, variance + added, request)

    def update(self, new: Parts) -> Self:
        """Return the same with more rows, at the same parameters."""
        return replace(self, fit=self.fit.update(new.frame, exog_for(self.fit.model, new.exog)))

    @np.errstate(over="ignore", invalid="ignore")
    def _predict(self, run: FilterRun, adjust: bool) -> OneStep:
        signals = [signal_of(run.structure, series) for series in range(len(self.weights))]
        mean, cov = run.sums(signals, "predicted", full=True)
        cov = cov + run.matrix("H")
        # `slopes` says how far the total moves with each series as it is modelled.
        slopes = np.broadcast_to(self.weights.to_numpy(), mean.shape)
        terms = slopes * mean
        if self.log:
            slopes = terms = slopes * np.exp(mean + np.einsum("tii->ti", cov) / 2)
            cov = np.expm1(cov)
        total, variance = terms.sum(axis=1), np.einsum("ti,tij,tj->t", slopes, cov, slopes)
        variance = np.where(np.isnan(total), np.inf, np.maximum(variance, 0))
        added = _estimation_variance(run, slopes) if adjust else np.zeros(len(total))
        return OneStep(total, variance, added)


def _estimation_variance(run: FilterRun, slopes: Array) -> Array:
    """Return what estimation adds to the variance of a sum with a row of `slopes` for each step.

    The sum enters as one more series, which comes first in each step and is never observed.
    """
    structure, steps = run.structure, np.arange(len(run.y))
    if not run.values.size:
        return np.zeros(len(steps))
    terms = [
        term._replace(row=term.row + 1, col=term.col + (term.matrix == "H"))
        if term.matrix in ("Z", "H")
        else term
        for term in structure.starting_from(None)
    ]
    for series, slope in enumerate(np.nan_to_num(slopes, posinf=0, neginf=0).T):
        for term in (t for placed in signal_of(structure, series) for t in placed.reading):
            if term.value is None:
                table = run.known_x[:, term.column : term.column + term.row.size]
            else:
                table = np.atleast_2d(term.value)
            value = table[steps % len(table)] * slope[:, None] * np.ones(term.row.shape[-1])
            terms.append(term._replace(value=value, row=0 * term.row))
    system = kernels.System(
        terms,
        states=structure.states,
        series=structure.series + 1,
        diffuse=structure.diffuse.shape[1],
        weights=structure.space.n_weights,
    )
    y, centre = np.insert(run.y, 0, np.nan, axis=1), np.insert(run.centre, 0, 0, axis=1)
    out = replace(run, y=y, centre=centre)(
        "derivatives", system, outputs=["information", "d_prediction"]
    )
    added = estimation_variance(run, out["d_prediction"][:, :1], out["information"])
    return np.nan_to_num(added[:, 0])
