"""The summary of a structural fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..components.seasonal import Seasonal
from ..components.variance import Periodic
from ..data.forgotten_sample import ForgottenSample
from .periodic import difference_variance
from .predictor import inference_of
from .report import Report

if TYPE_CHECKING:
    from .fit import Fit


def summarise(fit: "Fit") -> Report:
    """Return the report of a `Fit`."""
    sample = inference_of(fit).sample
    calendar = sample.calendar
    names = ", ".join("y" if name is None else str(name) for name in sample.names)
    first, last = (str(calendar.label(t)).removesuffix(" 00:00:00") for t in (0, sample.steps - 1))
    gaps = sample.steps * len(sample.names) - fit.nobs
    facts = [
        f"Model: {fit.model!r}",
        f"Sample: {first} to {last}, {fit.nobs} observations, {gaps} missing, "
        f"{fit.n_diffuse} diffuse",
        f"Log-likelihood {fit.loglik:.4f}, AIC {fit.aic:.4f}, BIC {fit.bic:.4f}",
    ]
    if sample.log:
        facts.append("Estimates are for the logs; forecasts give the mean and median of the data.")
    if fit.degenerate:
        facts.append("Degenerate: the model matches the data exactly.")
    elif not fit.converged:
        facts.append("The search for the maximum did not converge.")

    title = f"Structural model of {'log ' * sample.log}{names}"
    if isinstance(sample, ForgottenSample):
        facts.append("Saved for forecasting only, without the data.")
        return Report(title, "\n".join(facts), fit.params.to_frame())

    table = pd.concat([fit.params, fit.stderr], axis=1)
    fixed = ~table.index.isin(fit.params_cov().index)
    table[""] = np.where(table["se"].isna(), "not identified", "")
    table.loc[table.index.isin(fit.boundary), ""] = "on the boundary"
    table.loc[fixed, ""] = "fixed"
    coefficients = fit.coefficients if sample.x.shape[1] else pd.DataFrame()
    if len(coefficients):
        coefficients["t"] = (coefficients["estimate"] / coefficients["se"]).round(2)
    return Report(title, "\n".join(facts), table, coefficients, *_seasons(fit), *_diagnostics(fit))


def _seasons(fit: "Fit") -> list[pd.DataFrame]:
    """Return a readable table for each periodic seasonal."""
    run = inference_of(fit).whole
    return [
        difference_variance(run, placed, inference_of(fit).sample.calendar).to_frame()
        for placed in run.structure.find("seasonal")
        if isinstance(seasonal := placed.component, Seasonal)
        and isinstance(seasonal.variance, Periodic)
        and not seasonal.period % 1
    ]


def _diagnostics(fit: "Fit") -> list[pd.DataFrame]:
    residuals = int((~np.isnan(inference_of(fit).standardised)).sum(axis=0).min())
    if residuals < 9:
        return []
    tests: Any = fit.diagnostics(min(15, residuals // 3))
    several = isinstance(tests, dict)
    return [
        (pd.concat({k: t.table for k, t in tests.items()}) if several else tests.table).round(3)
    ]
