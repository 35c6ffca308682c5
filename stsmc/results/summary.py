"""The summary of a structural fit."""

from typing import Any

import numpy as np
import pandas as pd

from ..components.variance import Periodic
from .periodic import difference_variance
from .report import Report


def summarise(fit: Any) -> Report:
    """Return the report of a `Fit`."""
    sample, calendar = fit._sample, fit._sample.calendar
    names = ", ".join("y" if name is None else str(name) for name in sample.names)
    first, last = (str(calendar.label(t)).removesuffix(" 00:00:00") for t in (0, sample.steps - 1))
    gaps = sample.y.size - fit.nobs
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

    table = pd.concat([fit.params, fit.stderr], axis=1)
    fixed = ~table.index.isin(fit.params_cov().index)
    notes = [fixed, table.index.isin(fit.boundary), table["se"].isna()]
    table[""] = np.select(notes, ["fixed", "on the boundary", "not identified"], "")
    coefficients = fit.coefficients if sample.x.shape[1] else pd.DataFrame()
    if len(coefficients):
        coefficients["t"] = (coefficients["estimate"] / coefficients["se"]).round(2)
    title = f"Structural model of {'log ' * sample.log}{names}"
    return Report(title, "\n".join(facts), table, coefficients, *_seasons(fit), *_diagnostics(fit))


def _seasons(fit: Any) -> list[pd.DataFrame]:
    """Return a readable table for each periodic seasonal."""
    run = fit._whole
    return [
        difference_variance(run, placed, fit._sample.calendar).to_frame()
        for placed in run.structure.find("seasonal")
        if isinstance(placed.component.variance, Periodic) and not placed.component.period % 1
    ]


def _diagnostics(fit: Any) -> list[pd.DataFrame]:
    residuals = int((~np.isnan(fit._standardised)).sum(axis=0).min())
    if residuals < 9:
        return []
    tests = fit.diagnostics(min(15, residuals // 3))
    several = isinstance(tests, dict)
    return [
        (pd.concat({k: t.table for k, t in tests.items()}) if several else tests.table).round(3)
    ]
