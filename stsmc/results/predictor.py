"""What all fitted models have in common, whatever their kind."""

from functools import cached_property
from typing import Any

import pandas as pd

from .._types import Array
from ..data.sample import Sample
from ..storage.files import Storable
from . import plots
from .diagnostics import Diagnostics
from .forecasting import log_densities, standardise
from .report import Reported


class Predictor(Reported, Storable):
    """A fitted model that predicts each observation from those before it."""

    _sample: Sample

    @property
    def _n_estimated(self) -> int:
        """How many parameters a comparison charges for."""
        raise NotImplementedError

    @cached_property
    def _one_step(self) -> tuple[Array, Array]:
        """Each cell's predictive mean and variance, as modelled; NaN and inf if it has none."""
        raise NotImplementedError

    def forecast(self, h: int, level: float = 0.95, exog: Any = None) -> pd.DataFrame:
        """Forecast the next `h` steps."""
        raise NotImplementedError

    @property
    def _period(self) -> int:
        """The seasonal lag that diagnostics look at."""
        return self._sample.calendar.period

    @property
    def _lost_freedom(self) -> int:
        """The parameters that the Ljung-Box test allows for, the scale included."""
        return self._n_estimated // len(self._sample.names)

    def _join(self, parts: list[Any], axis: int = 1) -> Any:
        """Put together one result for each series."""
        return parts[0]

    def _columns(self, values: Array) -> Any:
        """Label an array that has a row a step and a column a series."""
        return pd.Series(values[:, 0], self._sample.index, name=self._sample.names[0])

    @property
    def _standardised(self) -> Array:
        return standardise(self._sample.y, *self._one_step)

    @property
    def _log_densities(self) -> Array:
        """Each cell's log predictive density, in the data's own units; NaN if it has none."""
        return log_densities(self._sample.y, *self._one_step, self._sample.log)

    def _future(self, h: int) -> pd.Index:
        return self._sample.calendar.labels(h, self._sample.steps)

    @property
    def data(self) -> pd.Series:
        """The observations, on their calendar and in their own units."""
        return self._columns(self._sample.original)

    def residuals(self) -> pd.Series:
        """Return the standardised one-step errors; NaN where missing or diffuse."""
        return self._columns(self._standardised)

    def diagnostics(self, lags: int = 15, alpha: float = 0.05) -> Diagnostics:
        """Test the residuals for independence, constant variance and normality.

        Parameters
        ----------
        lags : int
            The autocorrelations in the Ljung-Box statistic.
        alpha : float
            The size of the tests.
        """
        freedom, period = self._lost_freedom, self._period
        tests = [Diagnostics(e, lags, freedom, period, alpha) for e in self._standardised.T]
        return self._join(tests)

    def plot_forecast(
        self,
        h: int,
        levels: tuple[float, ...] = (0.5, 0.8, 0.95),
        exog: Any = None,
        history: int | None = None,
    ) -> Any:
        """Draw the last `history` observations and a fan of forecasts; return the figure."""
        fans = {level: self.forecast(h, level, exog) for level in sorted(levels)}
        data = self.data.iloc[-(history or max(6 * h, 4 * self._period)) :]
        return plots.forecast(data, fans)

    def plot_diagnostics(self, lags: int | None = None) -> Any:
        """Draw the residuals, their correlogram, periodogram, histogram and QQ plot."""
        return plots.diagnostics(self.residuals(), lags or max(15, min(2 * self._period, 60)))
