"""What all fitted models have in common, whatever their kind."""

from typing import Any, Generic, Literal, TypeVar

import pandas as pd

from .._types import Array
from ..data.forgotten_sample import ForgottenSample
from ..data.types import TableLike
from ..storage.checks import require, try_out
from ..storage.files import Storable
from . import plots
from .diagnostics import Diagnostics
from .inference import Predictions
from .report import Reported

Known = TypeVar("Known", bound=Predictions, covariant=True)


def inference_of(fit: "Predictor[Known]") -> Known:
    """Return the arrays behind a fit."""
    return fit._inference


class Predictor(Reported, Storable, Generic[Known]):
    """A fitted model that predicts each observation from those before it."""

    def __init__(self, inference: Known) -> None:
        self._inference, self._sample = inference, inference.sample

    def forecast(self, h: int, level: float = 0.95, exog: TableLike | None = None) -> pd.DataFrame:
        """Forecast the next `h` steps."""
        raise NotImplementedError

    def _verify(self) -> None:
        sample = self._sample
        sample.calendar.label(sample.steps)
        if not isinstance(sample, ForgottenSample):
            require(self._inference.standardised.shape == sample.y.shape, "the predictions")
        repr(self)
        try_out(lambda: self.forecast(2))

    def _join(self, parts: list[Any], axis: Literal[0, 1] = 1) -> Any:
        """Put together one result for each series."""
        return parts[0]

    def _columns(self, values: Array) -> Any:
        """Label an array that has a row a step and a column a series."""
        return pd.Series(values[:, 0], self._sample.index, name=self._sample.names[0])

    def _future(self, h: int) -> pd.Index:
        return self._sample.calendar.labels(h, self._sample.steps)

    @property
    def data(self) -> pd.Series:
        """The observations, on their calendar and in their own units."""
        return self._columns(self._sample.original)

    def fitted(self) -> pd.Series:
        """Return each step's prediction from the steps before it; NaN until there is one.

        It is in the data's own units. With ``log=True`` it is the median.
        """
        return self._columns(self._inference.fitted)

    def errors(self) -> pd.Series:
        """Return the raw one-step errors: the data less `fitted`."""
        return self.data - self.fitted()

    def residuals(self) -> pd.Series:
        """Return the standardised one-step errors; NaN where missing or diffuse."""
        return self._columns(self._inference.standardised)

    def diagnostics(self, lags: int = 15, alpha: float = 0.05) -> Diagnostics:
        """Test the residuals for independence, constant variance and normality.

        Parameters
        ----------
        lags : int
            The autocorrelations in the Ljung-Box statistic.
        alpha : float
            The size of the tests.
        """
        freedom, period = self._inference.lost_freedom, self._inference.period
        tests = [
            Diagnostics(e, lags, freedom, period, alpha) for e in self._inference.standardised.T
        ]
        return self._join(tests)

    def plot_forecast(
        self,
        h: int,
        levels: tuple[float, ...] = (0.5, 0.8, 0.95),
        exog: TableLike | None = None,
        history: int | None = None,
    ) -> plots.Figure:
        """Draw the latest observations and a fan of forecasts.

        Parameters
        ----------
        h : int
            The steps to forecast.
        levels : tuple of float
            The coverage of each band.
        exog : DataFrame or array_like, optional
            The future regressors.
        history : int, optional
            The observations to draw. By default, six times `h` or four periods.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fans = {level: self.forecast(h, level, exog) for level in sorted(levels)}
        data = self.data.iloc[-(history or max(6 * h, 4 * self._inference.period)) :]
        return plots.forecast(data, fans)

    def plot_diagnostics(self, lags: int | None = None) -> plots.Figure:
        """Draw the residuals, their correlogram to `lags`, periodogram, histogram and QQ plot."""
        return plots.diagnostics(
            self.residuals(), lags or max(15, min(2 * self._inference.period, 60))
        )
