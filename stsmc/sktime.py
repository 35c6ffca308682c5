"""A forecaster for sktime, which comes with the ``[sktime]`` extra."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ImportError as error:
    raise ImportError("stsmc.sktime needs sktime: install stsmc with the [sktime] extra") from error

from ._types import horizon
from .automatic.options import Bounds, Periods
from .automatic.results.fit import AutoFit, revised
from .automatic.single import auto
from .components.irregular import Irregular
from .components.trend import Level
from .data.dates import find_calendar
from .data.holiday_calendar import HolidaysLike
from .model import Model, assembler_of
from .results.fit import Fit

__all__ = ["StructuralForecaster"]


class StructuralForecaster(BaseForecaster):
    """Forecasts with a structural time series model, by default the automatic one.

    Parameters
    ----------
    model : stsmc.Model, optional
        The model to fit, which reads its regressors from ``X``. None uses `stsmc.auto`, with
        every column of ``X`` as a regressor.
    sp : float or sequence of float, optional
        The seasonal periods for `stsmc.auto`; by default those of the dates.
    log : bool, default False
        Fit `model` to the logs.
    holidays, bounds, robust
        As for `stsmc.auto`.

    Attributes
    ----------
    fit_ : stsmc.Fit

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from stsmc.sktime import StructuralForecaster
    >>> forecast = StructuralForecaster().fit(load_airline()).predict([1, 2, 3])
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "stsmc",
        "maintainers": "stsmc",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
    }

    def __init__(
        self,
        model: Model | None = None,
        sp: Periods = None,
        log: bool = False,
        holidays: HolidaysLike | None = None,
        bounds: Bounds = None,
        robust: bool = True,
    ) -> None:
        self.model, self.sp, self.log = model, sp, log
        self.holidays, self.bounds, self.robust = holidays, bounds, robust
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        if self.model is not None and not assembler_of(self.model).exog_columns:
            X = None
        self.fit_, self.history_ = self._estimate(y, X), (y, X)
        return self

    def _estimate(self, y: pd.Series, X: pd.DataFrame | None) -> Fit:
        automatic = (self.sp, self.holidays, self.bounds)
        if self.model is None and not self.log:
            return auto(
                y, self.sp, exog=X, holidays=self.holidays, bounds=self.bounds, robust=self.robust
            )
        if self.model is None or not self.robust or any(each is not None for each in automatic):
            raise ValueError(
                "sp, holidays, bounds and robust are for the automatic model; log is not"
            )
        return self.model.fit(y, X, self.log)

    def _regressors(self, X: pd.DataFrame | None) -> pd.DataFrame | None:
        """Return the regressors that are known once X is added, or None if none is read."""
        old = self.history_[1]
        if old is None or X is None:
            return old
        return pd.concat([old[~old.index.isin(X.index)], X]).sort_index()

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        everything, exog = y.combine_first(self.history_[0]), self._regressors(X)
        # sktime may send dates again, with other values, and moves its cutoff to the last one sent.
        known, used = everything.loc[: y.index.max()], self.fit_.data.index
        if update_params:
            self.fit_ = self._estimate(known, exog)
        elif y.index.min() > used[-1]:
            self.fit_ = self.fit_.update(known[known.index > used[-1]], exog)
        elif isinstance(self.fit_, AutoFit):
            self.fit_ = revised(self.fit_, known, exog)
        else:
            self.fit_ = self.fit_.model.at(known, self.fit_.params, exog, self.log)
        self.history_ = everything, exog
        return self

    def _forecast(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, quantiles: list[float] | None = None
    ) -> pd.DataFrame:
        index, used = fh.to_absolute_index(self.cutoff), self.fit_.data.index
        calendar = find_calendar(used)[0].shift(len(used))
        if calendar.dated:
            steps = calendar.steps_of(index)
        else:
            # sktime counts whole numbers one by one. One between two steps belongs to the later.
            steps = -((calendar.start - index.to_numpy()) // calendar.step)
        if steps.min() < 0:
            raise NotImplementedError("StructuralForecaster makes no in-sample predictions")
        h = horizon(int(steps.max()) + 1)
        if (exog := self._regressors(X)) is not None:
            if len(missing := index.difference(exog.index)):
                raise ValueError(f"X has no row for {missing[0]}")
            # No step's forecast depends on the regressors of another, so any will do between.
            exog = exog.loc[index].iloc[np.searchsorted(steps, np.arange(h))]
            exog = exog.set_axis(calendar.labels(h))
        return self.fit_.forecast(h, exog=exog, quantiles=quantiles).iloc[steps].set_axis(index)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        mean = self._forecast(fh, X)["mean"]
        mean.name = self.history_[0].name
        return mean

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        levels, order = np.unique(np.clip(alpha, 1e-12, 1 - 1e-12), return_inverse=True)
        table = self._forecast(fh, X, levels.tolist()).iloc[:, order - len(levels)]
        return table.set_axis(self._get_columns("predict_quantiles", alpha=alpha), axis=1)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's own checks use."""
        return [{"sp": 2}, {"model": Level() + Irregular()}]
