"""A forecaster for sktime, which comes with the ``[sktime]`` extra."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

try:
    from sktime.forecasting.base import BaseForecaster
except ImportError as error:
    raise ImportError("stsmc.sktime needs sktime: install stsmc with the [sktime] extra") from error

from .automatic.single import auto
from .components.irregular import Irregular
from .components.trend import Level
from .model import Model
from .results.predictor import inference_of

__all__ = ["StructuralForecaster"]


class StructuralForecaster(BaseForecaster):
    """Forecasts with a structural time series model, by default the automatic one.

    Parameters
    ----------
    model : stsmc.Model, optional
        The model to fit. Its regressors are read from ``X``. None uses `stsmc.auto`.
    sp : float, optional
        The seasonal period for `stsmc.auto`; by default that of the dates.
    log : bool, default False
        Fit `model` to the logs.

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
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
    }

    def __init__(
        self, model: Model | None = None, sp: float | None = None, log: bool = False
    ) -> None:
        self.model, self.sp, self.log = model, sp, log
        super().__init__()

    def _exog(self, X: pd.DataFrame | None) -> pd.DataFrame | None:
        return X if self.model and any(c.exog_columns for c in self.model.components) else None

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> "StructuralForecaster":
        if self.log if self.model is None else self.sp is not None:
            raise ValueError("sp is for the automatic model, and log for a given one")
        self.fit_ = (
            auto(y, self.sp) if self.model is None else self.model.fit(y, self._exog(X), self.log)
        )
        self.history_ = y, self._exog(X)
        return self

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "StructuralForecaster":
        (old, old_X), X = self.history_, self._exog(X)
        everything = y.combine_first(old), old_X if X is None else X.combine_first(old_X)
        # sktime may send dates again, even with other values; only a new fit can honour those.
        if update_params or not y.index.min() > old.index.max():
            return self._fit(*everything, None)
        self.fit_, self.history_ = self.fit_.update(y, X), everything
        return self

    def _forecast(self, fh: Any, X: pd.DataFrame | None, level: float) -> pd.DataFrame:
        index = fh.to_absolute_index(self.cutoff)
        sample = inference_of(self.fit_).sample
        steps = sample.calendar.steps_of(index) - sample.steps
        if steps.min() < 0:
            raise NotImplementedError("StructuralForecaster makes no in-sample predictions")
        return (
            self.fit_.forecast(int(steps.max()) + 1, level, self._exog(X))
            .iloc[steps]
            .set_axis(index)
        )

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.Series:
        return self._forecast(fh, X, 0.95)["mean"].rename(self.history_[0].name)

    def _predict_interval(
        self, fh: Any, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        tables = [
            self._forecast(fh, X, max(level, 1e-12))[["lower", "upper"]] for level in coverage
        ]
        return pd.DataFrame(
            np.hstack(tables),
            tables[0].index,
            self._get_columns("predict_interval", coverage=coverage),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's own checks use."""
        return [{"sp": 2}, {"model": Level() + Irregular()}]
