"""A model with a density at given parameters, with its data."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import whole_number
from ..components.density import IDENTITY
from ..data.types import Seed, TableLike
from ..results import plots
from ..results.fit import Fit
from ..results.forecasting import Adjust, forecast_columns, quantile_of
from ..results.report import Report
from ..storage.files import storable
from .importance import ImportanceSample, importance_sample
from .inference import LaplaceInference
from .run import LaplaceRun
from .totals import total_columns


@storable
class LaplaceFit(Fit):
    """The `Fit` of a model with `Poisson`, `NegativeBinomial`, `Binomial`, `Gamma` or `StudentT`.

    The log-likelihood is the Laplace approximation. Components and coefficients are posterior
    modes, on the scale of the link. Forecasts and fitted values are in the data's units, and
    residuals are quantile residuals.
    """

    _inference: LaplaceInference

    @classmethod
    def _rebuild(cls, **arguments: Any) -> Self:
        return cls(LaplaceInference(**arguments))

    def summary(self) -> Report:
        """Return the estimates, their standard errors and the diagnostics, ready to print."""
        report = super().summary()
        link = self._inference.structure.find("irregular")[0].component.link.name  # type: ignore[attr-defined]
        facts, *tables = report.sections
        return Report(
            report.title, f"{facts}\nLaplace approximation, with the {link} link.", *tables
        )

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Describe the predictive distribution of each of the next `h` observations.

        For counts, each limit or quantile is the least whole number whose cumulative probability
        reaches it, so an interval covers at least its `level`.

        Parameters
        ----------
        h, level, exog, adjust, quantiles
            As for `Fit.forecast`.
        """
        columns = self._inference.predictive(h, exog, adjust).columns(level, quantiles)
        return pd.DataFrame(columns, self._future(h))

    def forecast_total(
        self,
        h: int,
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast running totals: the last row is the demand over a lead time of `h` steps.

        The mean and standard error are exact. The limits and quantiles are those of 20,000
        simulated paths, with fixed random numbers.

        Parameters
        ----------
        h, level, exog, adjust, quantiles
            As for `Fit.forecast`.
        """
        columns = total_columns(self._inference.joint(h, exog, adjust), level, quantiles)
        table = pd.DataFrame(columns, self._future(h))
        unknown = self._inference.unknown_ahead(h, exog)[:, 0].cumsum() > 0
        table[unknown] = np.nan
        table.loc[unknown, ["se", "upper"]] = np.inf
        return table

    def forecast_components(
        self, h: int, level: float = 0.95, exog: TableLike | None = None
    ) -> pd.DataFrame:
        """Forecast each component on the scale of the link, in the columns of `forecast`."""
        run, index = self._inference.ahead(h, exog), self._future(h)
        assert isinstance(run, LaplaceRun)
        (means,), (variances,) = run.components("filtered")
        columns = {
            n: forecast_columns(means[n][-h:], variances[n][-h:], level, False) for n in means
        }
        return pd.concat({n: pd.DataFrame(c, index) for n, c in columns.items()}, axis=1)

    def smoothed_mean(self, level: float = 0.95) -> pd.DataFrame:
        """Return each observation's expected value given all the data, in the data's units.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The ``mean`` and ``se`` of that value, and its ``lower`` and ``upper`` limits.
        """
        found = self._inference.whole.smoothed()
        (mean, variance), cells = found.expectation(), found.conditional
        half = quantile_of(level) * np.sqrt(found.variance)
        if (mean > 1e3 * np.nanmax(self._sample.y, initial=1)).any():
            found.warn_if_vague()
        with np.errstate(over="ignore"):
            lower, upper = (
                cells.size * cells.density.link.inverse(found.signal + side)
                for side in (-half, half)
            )
        columns = {"mean": mean, "se": np.sqrt(variance), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self._sample.index)

    def interpolate(self, level: float = 0.95) -> pd.DataFrame:
        """Return the series with its gaps filled, in the columns of `forecast`."""
        y = self._sample.y[:, 0]
        gaps = np.flatnonzero(np.isnan(y))
        table = pd.DataFrame({"mean": y, "se": 0.0, "lower": y, "upper": y}, self._sample.index)
        table.iloc[gaps] = pd.DataFrame(self._inference.whole.smoothed().take(gaps).columns(level))
        return table

    def seasonally_adjusted(self) -> pd.Series:
        """Return the series with its smoothed seasonals taken out on the scale of the link."""
        run, (means,) = self._inference.whole, self._inference.components("smoothed")[0]
        seasonal = sum(means[placed.name] for placed in run.structure.find("seasonal"))
        link, size, y = run.density.link, run.conditional.size, run.y[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            adjusted = size * link.inverse(link.forward(y / size) - seasonal)
        return self._columns(np.where(size == 0, y, adjusted)[:, None])

    def importance_sample(self, draws: int = 1000, seed: Seed = 0) -> ImportanceSample:
        """Correct the log-likelihood and the smoothed means by simulation.

        Parameters
        ----------
        draws : int
            Of the states, in antithetic pairs; an odd number is rounded up.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        ImportanceSample
            With ``loglik``, ``loglik_se``, ``effective_size``, ``components`` and ``mean``.
        """
        pairs = (whole_number(draws, "draws", 4, most=1_000_000) + 1) // 2
        run, rng = self._inference.whole, np.random.default_rng(seed)
        return importance_sample(run, pairs, rng, self._sample.index)

    def plot_components(self, kind: str = "smoothed", level: float = 0.95) -> plots.Figure:
        """Draw each component, and the data, on the scale of the link; return the figure."""
        run = self._inference.whole
        half_width = quantile_of(level) * self.components_se(kind)
        levels, noise = ({p.name for p in run.structure.find(r)} for r in ("level", "irregular"))
        data = self._columns(run.conditional.nearby_signal(run.y[:, 0])[:, None])
        figure = plots.components(data, self.components(kind), half_width, levels, noise)
        if run.density.link is not IDENTITY:
            figure.supylabel(f"{run.density.link.name} scale", fontsize=9)
        return figure
