"""The direct method: a model of the total itself."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from ..data.reading import refuse_where
from ..model import Model
from ..results.fit import Fit
from ..results.predictor import inference_of
from .method import Method, OneStep, Request, one_step_of
from .parts import Parts, exog_for


@dataclass(frozen=True)
class Direct(Method):
    """The total's own fit."""

    fit: Fit

    @classmethod
    def of(cls, parts: Parts, model: Model) -> Self:
        """Fit the total."""
        if parts.log:
            total = parts.total.to_numpy()
            why = ', and has no log; leave "direct" out of methods='
            refuse_where(total <= 0, total, parts.calendar, "the total", why)
        fit = model.fit(parts.total, exog_for(model, parts.exog), parts.log)
        return cls(parts.weights, parts.log, fit)

    @property
    def n_estimated(self) -> int:
        """How many parameters it estimated."""
        return inference_of(self.fit).n_estimated

    @property
    def lognormal(self) -> bool:
        """Whether it models logs."""
        return self.log

    def one_step(self) -> OneStep:
        """Return its prediction of each total from the steps before it."""
        return one_step_of(inference_of(self.fit).whole, self.log)

    def forecast(self, request: Request) -> pd.DataFrame:
        """Return the fit's own forecasts."""
        return forecast_of(self.fit, request)

    def update(self, new: Parts) -> Self:
        """Return the same with more rows, at the same parameters."""
        return replace(self, fit=self.fit.update(new.total, exog_for(self.fit.model, new.exog)))


def forecast_of(fit: Fit, request: Request) -> pd.DataFrame:
    """Return any fit's forecasts, from those of the regressors that it reads."""
    exog = exog_for(fit.model, request.exog)
    return fit.forecast(
        request.h, request.level, exog, adjust=request.adjust, quantiles=request.quantiles
    )
