"""What would have happened: the prediction from the start on, and the same at earlier dates."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._types import Array
from ..batch.panel_fit import PanelFit
from ..data.calendar import Calendar
from ..data.panel import Panel, ranges
from ..nongaussian.batch import LaplacePanelFit
from ..nongaussian.inference import LaplaceInference
from ..nongaussian.run import LaplaceRun
from ..nongaussian.totals import joint_moments
from ..results.forecasting import joint_cov, lognormal_moments, running_totals
from ..results.inference import Inference
from ..results.kalman import FilterRun
from ..storage.files import storable
from .choice import model_in
from .study import LEAST_HISTORY, Study, shown

_PLACEBOS = 16


@storable
@dataclass(frozen=True)
class Prediction:
    """The moments of each step from the start on, and of the running total of those observed."""

    mean: Array
    variance: Array
    total: Array
    total_variance: Array


@storable
@dataclass(frozen=True)
class Placebos:
    """Totals over `steps` steps from each of some earlier `origins`, and their predictions."""

    origins: Array
    steps: int
    actual: Array
    mean: Array
    variance: Array


def placebo_origins(study: Study) -> tuple[Array, int]:
    """Return evenly spread earlier starts, and the steps from each, all of them before the start.

    They span as many steps as the real period, unless the history is too short for that.
    """
    seen = np.flatnonzero(~np.isnan(study.y[: study.start]))
    earliest = seen[max(LEAST_HISTORY, len(seen) // 3) - 1] + 1
    steps = int(min(len(study.y) - study.start, (seen[-1] + 1 - earliest) // 2))
    if steps < 1:
        return np.empty(0, dtype=int), 0
    return np.unique(np.linspace(earliest, seen[-1] + 1 - steps, _PLACEBOS).astype(int)), steps


def predict(fitted: Inference, study: Study) -> tuple[Prediction, Array]:
    """Return the prediction in the data's units, and the covariance of its steps."""
    steps = np.arange(study.start, len(study.y))
    columns = {name: study.columns[name][steps] for name in fitted.structure.exog_columns}
    exog = pd.DataFrame(columns).fillna(0) if columns else None
    mean, cov = _joint_moments(fitted, len(steps), exog)
    unknown = np.isnan([*columns.values(), mean]).any(axis=0)
    unknown |= fitted.unknown_ahead(len(steps), exog)[:, 0]
    seen = ~np.isnan(study.y[steps])
    if (lost := unknown & seen).any():
        date = shown(study.calendar.label(steps[lost][0]))
        raise ValueError(
            f"{date} cannot be predicted: its season is never observed before the start, or the "
            "model reads a column that has no value there"
        )
    cov = np.where(unknown | unknown[:, None], 0, cov)
    if not np.isfinite(cov).all():
        raise ValueError(
            "the predictions have no finite variance; count fewer steps with end=, or give a "
            "Student's t more than two degrees of freedom, as with df=(3, None)"
        )
    counted = running_totals(np.where(seen, mean, 0), cov * np.outer(seen, seen), log=False)
    mean, variance = np.where(unknown, np.nan, [mean, np.diag(cov)])
    return Prediction(mean, variance, *counted), cov


def _joint_moments(fitted: Inference, h: int, exog: pd.DataFrame | None) -> tuple[Array, Array]:
    if isinstance(fitted, LaplaceInference):
        return joint_moments(*fitted.joint(h, exog, adjust=False)[0])
    run = fitted.known_ahead(h, exog)
    mean, cov = run.predictions()[0][:, 0], joint_cov(run)[:, 0, :, 0]
    return lognormal_moments(mean, cov) if fitted.sample.log else (mean, cov)


def _moments(run: FilterRun, log: bool) -> tuple[Array, Array]:
    """Return the predictive mean and variance of each row, in the data's units."""
    if isinstance(run, LaplaceRun):
        return run.forecasts().moments
    mean, variance = np.hstack(run.predictions()).T
    if log:
        with np.errstate(over="ignore"):
            mean = np.exp(mean + variance / 2)
            variance = mean**2 * np.expm1(variance)
    return mean, variance


@np.errstate(invalid="ignore")  # a placebo with an infinite variance is left out
def run_placebos(
    fitted: Inference,
    study: Study,
    origins: Array,
    steps: int,
    cov: Array,
    own: Mapping[Hashable, Array],
) -> Placebos:
    """Fit the model again at each origin, in one batch, and predict the steps that follow.

    `own` has the columns that differ by origin, with a row for each. A total's variance comes
    from the placebo's own variances, and from the correlations in `cov`, the real period's.
    """
    count, length = len(origins), origins + steps
    owner, at = np.repeat(np.arange(count), length), ranges(0 * length, length)
    columns = {
        name: own[name][owner, at] if name in own else study.columns[name][at]
        for name in fitted.structure.exog_columns
    }
    y = np.where(np.isnan([*columns.values(), at]).any(axis=0), np.nan, study.y[at])
    ahead, zeros = at >= origins[owner], np.zeros(count, dtype=int)
    keys = Calendar().labels(count)
    panel = Panel(
        keys, np.where(ahead, np.nan, y), columns, length, zeros, zeros, (study.calendar,), {}
    )
    kind = LaplacePanelFit if isinstance(fitted, LaplaceInference) else PanelFit
    batch = kind(model_in(fitted), panel, study.log, "standard")
    outcome = batch.fit(np.tile(fitted.values, (count, 1, 1)))
    moments = batch.by_row(
        outcome.values, ~np.isnan(outcome.loglik), 2, partial(_moments, log=study.log), trim=True
    )
    actual, mean, variance = (part[ahead].reshape(count, steps) for part in (y, *moments))
    seen = ~np.isnan(actual)
    actual, mean, se = (np.where(seen, part, 0) for part in (actual, mean, np.sqrt(variance)))
    scale = np.sqrt(np.diag(cov)[:steps])
    weights = se / np.where(scale > 0, scale, 1)
    variance = ((weights @ cov[:steps, :steps]) * weights).sum(axis=1)
    mean = mean.sum(axis=1)
    # Before a series first moves, as when it is all zeros, its errors have no scale to judge by.
    kept = seen.any(axis=1) & np.isfinite(mean + variance) & ((variance > 0) | (not cov.any()))
    return Placebos(origins[kept], steps, actual.sum(axis=1)[kept], mean[kept], variance[kept])
