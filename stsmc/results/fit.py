"""A structural model at given parameters, with its data."""

import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array
from ..data.periods import enclosing_period
from ..data.reading import pair, refuse_where
from ..data.sample import observed_rows
from ..data.types import Seed, TableLike
from ..storage.files import Storable, storable
from . import decomposition, plots
from .decomposition import Columns
from .forecasting import Adjust, forecast_columns, quantile_of
from .inference import Inference
from .periodic import difference_variance
from .predictor import Predictor
from .report import Report
from .summary import summarise


@storable
class Fit(Predictor[Inference]):
    """A fitted structural model, as ``model.fit`` and ``model.at`` return it.

    With ``log=True``, parameters, likelihood, residuals and components are those of the logs.
    Forecasts, filled gaps and the adjusted series are in the data's own units.

    Attributes
    ----------
    model : Model
    method : {"standard", "sqrt"}
    converged : bool
        Whether the search ended at a maximum. True if the parameters were given.
    """

    def __init__(self, inference: Inference) -> None:
        super().__init__(inference)
        self.model, self.method = inference.model, inference.method
        self.converged = inference.converged

    def _arguments(self) -> dict[str, Any]:
        return self._inference.arguments()

    @classmethod
    def _rebuild(cls, **arguments: Any) -> Self:
        return cls(Inference(**arguments))

    def _without_data(self) -> Self:
        return type(self)(self._inference.without_data())

    def save(self, path: str | os.PathLike[str], *, forecast_only: bool = False) -> None:
        """Write a file that `stsmc.load` reads. It appears whole, or not at all.

        Parameters
        ----------
        path : str or path
        forecast_only : bool
            Keep the last state in place of the data, so that the size does not grow with the
            series. The loaded fit can forecast, simulate and update, but not look back.
        """
        Storable.save(self._without_data() if forecast_only else self, path)

    @property
    def params(self) -> pd.Series:
        """The parameters by name, fixed ones included. Variances are in the data's units."""
        structure = self._inference.structure
        names = [p.name for p in structure.parameters]
        return pd.Series(structure.with_fixed(self._inference.values), names, name="estimate")

    @property
    def boundary(self) -> list[str]:
        """The estimated parameters that lie on a bound, such as a variance of zero."""
        free = zip(self._inference.structure.space.free, self._inference.values)
        return [p.name for p, value in free if value in (p.lower, p.upper)]

    def params_cov(self) -> pd.DataFrame:
        """Return the inverse of the observed information, with NaN for `boundary`."""
        names = [p.name for p in self._inference.structure.space.free]
        return pd.DataFrame(self._inference.cov.copy(), names, names)

    @property
    def stderr(self) -> pd.Series:
        """Standard errors; NaN for a parameter that is fixed, on a bound or not identified."""
        cov = self.params_cov()
        return pd.Series(np.sqrt(np.diag(cov)), cov.index, name="se").reindex(self.params.index)

    @property
    def loglik(self) -> float:
        """The exact diffuse log-likelihood."""
        return self._inference.totals.loglik

    @property
    def nobs(self) -> int:
        """The number of observations, gaps not counted."""
        return self._inference.totals.nobs

    @property
    def n_diffuse(self) -> int:
        """The number of observations that resolved a diffuse direction."""
        return self._inference.totals.n_diffuse

    @property
    def diffuse_steps(self) -> int:
        """The length of the diffuse phase: the steps up to the last of those observations."""
        return self._inference.diffuse_steps

    @property
    def degenerate(self) -> bool:
        """Whether the model matches the data with no error, so that `loglik` is infinite."""
        return self._inference.degenerate

    @property
    def aic(self) -> float:
        """``-2 loglik + 2 (n_diffuse + parameters)``. To rank models, use `stsmc.compare`."""
        return -2 * self.loglik + 2 * (self.n_diffuse + self._inference.n_estimated)

    @property
    def bic(self) -> float:
        """``-2 loglik + log(nobs) (n_diffuse + parameters)``."""
        return -2 * self.loglik + float(np.log(self.nobs)) * (
            self.n_diffuse + self._inference.n_estimated
        )

    def summary(self) -> Report:
        """Return the estimates, their standard errors and the diagnostics, ready to print."""
        return summarise(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r}, loglik {self.loglik:.6g}>"

    def _frames(self, columns: Columns, root: bool = False) -> pd.DataFrame:
        if root:
            columns = [{name: np.sqrt(v) for name, v in named.items()} for named in columns]
        return self._join([pd.DataFrame(named, self._sample.index) for named in columns])

    def components(self, kind: str = "smoothed") -> pd.DataFrame:
        """Return a column for each component. All but the slope add up to the series.

        Parameters
        ----------
        kind : {"smoothed", "filtered"}
            Use all the data, or at each step only the data up to it.
        """
        return self._frames(self._inference.components(kind)[0])

    def components_se(self, kind: str = "smoothed") -> pd.DataFrame:
        """Return the standard errors of `components` of the same `kind`."""
        return self._frames(self._inference.components(kind)[1], root=True)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of each regressor and intervention, at the last step."""
        tables = [
            {name: (mean[name][-1], variance[name][-1] ** 0.5) for name in mean}
            for mean, variance in zip(*self._inference.coefficients)
        ]
        columns = ["estimate", "se"]
        frames = [pd.DataFrame(list(t.values()), list(t), columns, float) for t in tables]
        return self._join(frames, axis=0)

    def coefficient_paths(self) -> pd.DataFrame:
        """Return the smoothed coefficients at every step, for those that drift."""
        return self._frames(self._inference.coefficients[0])

    def coefficient_paths_se(self) -> pd.DataFrame:
        """Return the standard errors of `coefficient_paths`."""
        return self._frames(self._inference.coefficients[1], root=True)

    def seasonally_adjusted(self) -> pd.Series:
        """Return the series less its smoothed seasonals; with logs, divided by their factors."""
        seasonal = np.zeros_like(self._sample.y)
        for placed in self._inference.whole.structure.find("seasonal"):
            seasonal[:, placed.series] += self._inference.components("smoothed")[0][placed.series][
                placed.name
            ]
        adjusted = self._sample.y - seasonal
        return self._columns(np.exp(adjusted) if self._sample.log else adjusted)

    def seasonal_difference_variance(self, name: str | None = None) -> pd.Series:
        """Return, by season, the variance of a seasonal's change over one period.

        This is how to read a periodic seasonal, whose parameters may be infinite. `name`
        chooses among several seasonals.
        """
        run, tables = self._inference.whole, []
        for series in range(run.structure.series):
            found = [p for p in run.structure.find("seasonal", series) if name in (None, p.name)]
            if len(found) != 1:
                raise ValueError(
                    f"name must pick out one seasonal, and {name!r} matches {len(found)}"
                )
            tables.append(difference_variance(run, found[0], self._sample.calendar))
        return self._join(tables)

    def interpolate(self, level: float = 0.95) -> pd.DataFrame:
        """Return the series with its gaps filled, in the columns of `forecast`.

        An observed value stays as it is, with a standard error of zero.

        Parameters
        ----------
        level : float
            The coverage of the intervals.
        """
        mean, variance, *_ = decomposition.observations(self._inference.whole, "smoothed")
        return self._table(mean, variance, level, self._sample.index)

    def auxiliary_residuals(self) -> pd.DataFrame:
        """Return the standardised smoothed disturbances.

        Each is the t-value that an intervention would have there: ``irregular`` for a pulse,
        ``level`` for a step and ``slope`` for a change of slope.
        """
        return self._frames(self._inference.auxiliary_residuals())

    def outliers(self, threshold: float = 3.0) -> pd.DataFrame:
        """List the outliers and level breaks whose auxiliary residual passes a threshold.

        Returns
        -------
        DataFrame
            By date, largest first: the ``kind`` of `Intervention` to try, and the ``residual``.
        """
        structure, tables = self._inference.whole.structure, []
        for series, named in enumerate(self._inference.auxiliary_residuals()):
            kinds = {"irregular": "pulse"} | {
                p.name: "step" for p in structure.find("level", series)
            }
            table = pd.concat(
                pd.DataFrame({"kind": kind, "residual": named[name]}, self._sample.index)
                for name, kind in kinds.items()
            )
            table = table[table["residual"].abs() > threshold]
            tables.append(table.sort_values("residual", key=np.abs, ascending=False))
        return self._join(tables, axis=0)

    def _table(
        self,
        mean: Array,
        variance: Array,
        level: float,
        index: pd.Index,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        columns = [
            forecast_columns(mean[:, i], variance[:, i], level, self._sample.log, quantiles)
            for i in range(mean.shape[1])
        ]
        return self._join([pd.DataFrame(named, index) for named in columns])

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast the next `h` steps.

        Parameters
        ----------
        h : int
        level : float
            The coverage of the intervals.
        exog : DataFrame or array_like, optional
            The future regressors, matched by name and date.
        adjust : {False, True, "average"}
            How to allow for the parameters being estimates. "average" mixes the forecasts at
            parameters drawn from their posterior, which keeps the coverage on short series and
            costs about 3,000 likelihoods. True adds g' Cov g to the variance, with g the
            forecast's gradient and Cov the inverse of the information.
        quantiles : sequence of float, optional
            Adds a column for each probability, such as ``q0.1``.

        Returns
        -------
        DataFrame
            ``mean``, ``se``, ``lower`` and ``upper``. With ``log=True`` these describe the
            lognormal forecast, and a further column has its ``median``.
        """
        moments = self._inference.moments(h, exog, adjust)
        return self._table(*moments, level, self._future(h), quantiles)

    def forecast_components(
        self, h: int, level: float = 0.95, exog: TableLike | None = None
    ) -> pd.DataFrame:
        """Forecast each component: under its name are the columns of `forecast`.

        Parameters
        ----------
        h, level, exog
            As for `forecast`.
        """
        run, index = self._inference.ahead(h, exog), self._future(h)
        tables = []
        for means, variances in zip(*decomposition.components(run, "filtered")):
            columns = {
                n: forecast_columns(means[n][-h:], variances[n][-h:], level, False) for n in means
            }
            tables.append(
                pd.concat({n: pd.DataFrame(c, index) for n, c in columns.items()}, axis=1)
            )
        return self._join(tables)

    def forecast_total(
        self,
        h: int,
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast running totals: the last row is the sum of all the next `h` steps.

        With ``log=True`` the mean and standard error are exact, and the interval is that of the
        lognormal distribution which has them.

        Parameters
        ----------
        h, level, exog, adjust, quantiles
            As for `forecast`.
        """
        moments = self._inference.total_moments(h, exog, adjust)
        return self._table(*moments, level, self._future(h), quantiles)

    def forecast_period_total(
        self,
        freq: str = "Y",
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast the total of the calendar period that the next step falls in.

        Parameters
        ----------
        freq : str
            A pandas period, such as "Y", "Q", "M", "W", "D", or "Y-MAR" for a fiscal year.
        level, exog, adjust, quantiles
            As for `forecast_total`, over the rest of the period.

        Returns
        -------
        DataFrame
            One row: the sum ``observed`` so far, and the columns of `forecast` for the whole.
        """
        sample = self._sample
        period, steps = enclosing_period(sample.calendar, sample.steps, freq)
        if steps.start < 0:
            raise ValueError(f"the data start at {sample.calendar.label(0)}, after {period} began")
        so_far, why = sample.original[steps.start :], f", so the total of {period} is not known"
        refuse_where(np.isnan(so_far), so_far, sample.calendar.shift(steps.start), "y", why)
        options: dict[str, Any] = {"adjust": adjust, "quantiles": quantiles}
        rest = self.forecast_total(steps.stop - sample.steps, level, exog, **options)
        tables = []
        for name, observed in zip(sample.names, so_far.sum(axis=0)):
            table = (rest[name] if len(sample.names) > 1 else rest).iloc[-1:]
            table = (table + observed * (table.columns != "se")).set_axis(pd.PeriodIndex([period]))
            table.insert(0, "observed", observed)
            tables.append(table)
        return self._join(tables)

    def simulate(
        self, h: int, paths: int = 1000, seed: Seed = None, exog: TableLike | None = None
    ) -> pd.DataFrame:
        """Draw futures given the data, with a row for each of `h` steps and a column a path.

        Parameters
        ----------
        h : int
        paths : int
        seed : int or numpy.random.Generator, optional
        exog : DataFrame or array_like, optional
            The future regressors, matched by name and date.
        """
        draws = self._inference.draws(h, paths, np.random.default_rng(seed), exog)
        return self._join([pd.DataFrame(series, self._future(h)) for series in draws.T])

    def update(self, new: TableLike, exog: TableLike | None = None) -> Self:
        """Return a fit with more data, at the same parameters. Only the new data is filtered.

        Parameters
        ----------
        new : scalar, array_like, Series or DataFrame
            Without dates, the steps that come next. With them, any skipped step is a gap.
            A frame may hold the regressors too.
        exog : DataFrame or array_like, optional
            The regressors for the new steps.
        """
        following = self._sample.calendar.shift(self._sample.steps)
        new, exog = pair(new, exog, self._inference.structure.exog_columns, following)
        y = self._sample.read_next(new)
        x = self._inference.design_after(exog, observed_rows(y))
        return type(self)(self._inference.extended(y, x))

    def plot_components(self, kind: str = "smoothed", level: float = 0.95) -> plots.Figure:
        """Draw the data and the `components` of a `kind`, with bands of coverage `level`."""
        half_width = quantile_of(level) * self.components_se(kind)
        levels = {placed.name for placed in self._inference.whole.structure.find("level")}
        noise = {placed.name for placed in self._inference.whole.structure.find("irregular")}
        data = self._columns(self._sample.y)
        return plots.components(data, self.components(kind), half_width, levels, noise)
