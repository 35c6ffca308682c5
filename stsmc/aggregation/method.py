"""What every way to forecast a total offers. All moments are on the total's own scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .. import kernels
from .._types import Array
from ..results.forecasting import Adjust, forecast_columns, log_densities
from ..results.kalman import FilterRun
from ..results.uncertainty import estimation_variance
from .parts import Parts

METHODS = ("indirect", "multivariate", "direct")


class OneStep(NamedTuple):
    """Predictions, a step each; not finite where there is none."""

    mean: Array
    variance: Array
    estimation: Array  # the variance added by estimating the parameters


class Request(NamedTuple):
    """The arguments of a forecast, with a row of `exog` for each of its steps."""

    exog: pd.DataFrame
    level: float
    adjust: Adjust
    quantiles: Sequence[float] | None

    @property
    def h(self) -> int:
        """The horizon."""
        return len(self.exog)


@dataclass(frozen=True)
class Method:
    """A fitted way to forecast the total of some parts."""

    weights: pd.Series
    log: bool

    @property
    def n_estimated(self) -> int:
        """How many parameters it estimated."""
        raise NotImplementedError

    def one_step(self) -> OneStep:
        """Return its prediction of each total from the steps before it."""
        raise NotImplementedError

    def forecast(self, request: Request) -> pd.DataFrame:
        """Return the columns of `Fit.forecast`."""
        raise NotImplementedError

    def update(self, new: Parts) -> Self:
        """Return the same with more rows, at the same parameters."""
        raise NotImplementedError

    @property
    def lognormal(self) -> bool:
        """Whether the total is taken as lognormal, and not as normal.

        A sum of lognormal parts is near the lognormal with its mean and variance (Fenton and
        Wilkinson). With a negative weight it may have either sign.
        """
        return self.log and bool((self.weights > 0).all())

    def log_densities(self, total: Array, mean: Array, variance: Array) -> Array:
        """Return the total's log density, given its moments."""
        if not self.lognormal:
            return log_densities(total, mean, variance, log=False)
        return log_densities(np.log(total), *_moments_of_log(mean, variance), log=True)

    def table(self, mean: Array, variance: Array, request: Request) -> pd.DataFrame:
        """Describe forecasts with these moments; a second axis holds a mixture's members."""
        moments = _moments_of_log(mean, variance) if self.lognormal else (mean, variance)
        columns = forecast_columns(*moments, request.level, self.lognormal, request.quantiles)
        table = pd.DataFrame(columns, request.exog.index)
        if self.log and not self.lognormal:
            median = forecast_columns(*moments, request.level, False, [0.5])["q0.5"]
            table.insert(4, "median", median)
        return table


def _moments_of_log(mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the mean and variance of the log of the lognormal that has these moments."""
    of_log = np.where(np.isinf(variance), np.inf, np.log1p(variance / mean**2))
    return np.log(mean) - of_log / 2, of_log


def one_step_of(run: FilterRun, log: bool) -> OneStep:
    """Return the predictions of one series, or of several in a row, in their own units."""
    mean, variance = (moment[:, 0] for moment in run.predictions())
    added = np.zeros(len(mean))
    # A series that is predicted exactly has no estimation error, and no derivatives.
    noisy = ~((variance == 0) & ~np.isnan(run.y[:, 0]))
    if run.values.size and (noisy.all() or (run.length is not None and noisy.any())):
        out = run("derivatives", outputs=["information", "d_prediction"])
        failed = out["summary"]["status"] != kernels.Status.OK
        information = np.where(failed[:, None, None], 0, out["information"])
        added = np.nan_to_num(estimation_variance(run, out["d_prediction"], information)[:, 0])
    if not log:
        return OneStep(mean, variance, added)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.exp(mean + variance / 2)
        return OneStep(mean, mean**2 * np.expm1(variance), mean**2 * added)
