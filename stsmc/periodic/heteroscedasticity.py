"""Likelihood-ratio tests for a season with a variance of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._types import LONGEST_CYCLE, Array, check_size, whole_number
from ..components.assembly import name_components
from ..components.seasonal import Seasonal
from ..components.variance import Periodic
from ..data.reading import pair, read_series
from ..data.sample import Sample, prepare
from ..data.types import Seed, SeriesLike, TableLike
from ..model import Model, Sum, assembler_of, fitter_of
from ..results import plots
from ..results.fit import Fit
from ..results.predictor import inference_of
from ..results.report import Report, Reported


def period_of(model: Model, sample: Sample, period: int | None) -> int:
    """Return the user's period, or else that of the model, or else that of the dates."""
    if period is None:
        assembler = assembler_of(model)
        period = max(assembler.periods, default=assembler.seasonal_period or sample.calendar.period)
        if period == 1:
            raise ValueError("neither the model nor the dates show a period; give period=")
    return whole_number(period, "period", 2, LONGEST_CYCLE)


def with_distinct(model: Model, name: str, period: int, seasons: Sequence[int]) -> Model:
    """Return the model in which some more seasons of one component have their own variance."""
    if name not in (named := name_components(model.components)):
        raise ValueError(f"component must be one of {list(named)}, not {name!r}")
    component: Any = named[name]
    variance = component.variances[0] if len(component.variances) == 1 else 0.0
    if isinstance(variance, float):
        raise ValueError(f"{name!r} has no estimated variance that could differ by season")
    if not len(seasons):
        return model
    periodic = Periodic(period, seasons, None if isinstance(variance, Periodic) else variance)
    if isinstance(variance, Periodic):
        if variance.period != period:
            raise ValueError(f"the variance of {name!r} has period {variance.period}, not {period}")
        periodic = replace(variance, distinct=sorted({*np.ravel(variance.distinct), *seasons}))
    changed = replace(component, variance=periodic)
    return Sum(tuple(changed if other is component else other for other in model.components))


def nested_start(params: Any, model: Model) -> dict[str, Any]:
    """Return a larger model's parameters at which it equals a fitted one."""
    return {n: params[n if n in params else n.rpartition("[")[0]] for n in model.parameter_names}


def fit_nested(model: Model, smaller: Fit) -> Fit:
    """Fit a larger model, also from the smaller one's optimum, so that it cannot end lower."""
    sample, start = inference_of(smaller).sample, nested_start(smaller.params, model)
    return fitter_of(model).fit(sample, smaller.method, start, also_defaults=True)


@dataclass(frozen=True, repr=False)
class HeteroscedasticityTest(Reported):
    """The result of `heteroscedasticity_test`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    pvalue : float
    null, alternative : Fit
    replicates : ndarray
        The bootstrap's statistics; empty if the p-value is from the chi-squared distribution.
    """

    statistic: float
    pvalue: float
    null: Fit
    alternative: Fit
    replicates: Array

    def summary(self) -> Report:
        """Return the statistic and both models' estimates."""
        count = len(self.replicates)
        source = f"{count} bootstrap samples" if count else "chi-squared"
        estimates = {"null": self.null.params, "alternative": self.alternative.params}
        verdict = f"Likelihood ratio {self.statistic:.2f}, p-value {self.pvalue:.3g} ({source})"
        return Report("Test of seasonal heteroscedasticity", verdict, pd.DataFrame(estimates))


def _alternative(null: Fit, component: str, period: int, seasons: Sequence[int]) -> Model:
    assert isinstance(null.model, Model)
    model = with_distinct(null.model, component, period, seasons)
    seasonal = name_components(model.components)[component]
    if isinstance(seasonal, Seasonal) and seasonal.form != "harrison-stevens":
        reason = "a shock moves the seasonal differences of two neighbouring seasons alike"
        if seasonal.form == "trigonometric":
            reason = "every season's difference has the same variance, whenever the shocks fall"
        raise ValueError(
            f"the {seasonal.form} seasonal cannot single out one season, because {reason}; "
            'use form="harrison-stevens"'
        )
    if len(model.parameter_names) == len(null.model.parameter_names):
        raise ValueError(f"the model already sets season {list(seasons)} of {component!r} apart")
    return model


def _test(
    null: Fit, model: Model, bootstrap: int = 0, seed: Seed = None, exog: TableLike | None = None
) -> HeteroscedasticityTest:
    if null.degenerate:
        raise ValueError("the model fits the data exactly, so there is no variance to test")
    alternative = fit_nested(model, null)
    statistic = max(2 * (alternative.loglik - null.loglik), 0.0)
    pvalue = float(
        chdtrc(inference_of(alternative).n_estimated - inference_of(null).n_estimated, statistic)
    )
    replicates = np.empty(0)
    if bootstrap:
        replicates = _bootstrap(null, model, bootstrap, seed, exog)
        pvalue = float((1 + np.sum(replicates >= statistic - 1e-6)) / (1 + len(replicates)))
    return HeteroscedasticityTest(statistic, pvalue, null, alternative, replicates)


def _bootstrap(null: Fit, model: Model, count: int, seed: Seed, exog: TableLike | None) -> Array:
    """Repeat the test on series from the null, which have the data's dates, gaps and regressors."""
    assert isinstance(null.model, Model)
    sample = inference_of(null).sample
    check_size(
        f"a bootstrap of {count:,} series",
        count,
        sample.steps,
        inference_of(null).structure.states + 1,
    )
    draws = (
        inference_of(null)
        .whole.simulate(sample.steps, count, np.random.default_rng(seed))[..., 0]
        .T
    )
    data = pd.DataFrame(np.where(np.isnan(sample.y), np.nan, draws), sample.index)
    nulls = null.model.fit_many(data, exog=exog, method=null.method)
    starts = [None, pd.DataFrame(nested_start(nulls.params, model))]
    fits = [model.fit_many(data, exog=exog, method=null.method, start=start) for start in starts]
    gain = np.fmax(fits[0].loglik, fits[1].loglik) - nulls.loglik
    return 2 * gain.dropna().clip(lower=0).to_numpy()


def heteroscedasticity_test(
    model: Model,
    y: TableLike,
    season: int | Sequence[int],
    component: str = "irregular",
    *,
    period: int | None = None,
    bootstrap: int = 0,
    seed: Seed = None,
    exog: TableLike | None = None,
    log: bool = False,
) -> HeteroscedasticityTest:
    """Test whether one season of a component has a variance of its own.

    Parameters
    ----------
    model : Model
        The null hypothesis.
    y : array_like or Series
    season : int or sequence of int
        Counted from 1, on the calendar if `y` has dates. Several are tested together.
    component : str
        Its name. A seasonal must have the Harrison-Stevens form.
    period : int, optional
        By default that of the model's seasonal, or else of the dates.
    bootstrap : int
        How many series to simulate from the fitted null for the p-value. With 0 it comes from
        the chi-squared distribution, which is conservative when a variance is near zero.
    seed : int or numpy.random.Generator, optional
    exog, log
        As for `Model.fit`.

    Returns
    -------
    HeteroscedasticityTest
    """
    y, exog = pair(y, exog, assembler_of(model).exog_columns)
    null = model.fit(y, exog, log)
    larger = _alternative(
        null,
        component,
        period_of(model, inference_of(null).sample, period),
        np.ravel(season).tolist(),
    )
    return _test(null, larger, whole_number(bootstrap, "bootstrap", 0), seed, exog)


@dataclass(frozen=True, repr=False)
class HeteroscedasticityScan(Reported):
    """The result of `heteroscedasticity_scan`.

    Attributes
    ----------
    table : DataFrame
        By component and season, largest first: the ``statistic``, its ``pvalue``, and the
        p-value ``adjusted`` by Holm's method for all the tests.
    tests : dict
        Each `HeteroscedasticityTest`, by component and season.
    alpha : float
    """

    table: pd.DataFrame
    tests: dict[tuple[str, int], HeteroscedasticityTest]
    alpha: float

    @property
    def best(self) -> tuple[str, int] | None:
        """The component and season that fit best; None if no test is significant."""
        name, season = self.table.index[0]
        return (name, int(season)) if self.table["adjusted"].iloc[0] < self.alpha else None

    def summary(self) -> Report:
        """Return the verdict and the strongest tests."""
        verdict = f"No season stands out at the {100 * self.alpha:g}% level."
        if self.best:
            name, season = self.best
            ratios = self.table["statistic"].xs(season, level="season")
            verdict = f"Season {season} stands out, and the periodic {name} fits it best."
            verdict += "".join(
                f"\nThe periodic {other} has an AIC higher by {ratios[name] - ratio:.2f}."
                for other, ratio in ratios.drop(name).items()
            )
        return Report(f"Scan of {len(self.table)} tests", verdict, self.table.head(5).round(4))


def scan(null: Fit, components: Sequence[str], period: int, alpha: float) -> HeteroscedasticityScan:
    """Test every season of some components against one fitted null."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
    cases = [(name, season) for name in components for season in range(1, period + 1)]
    tests = {case: _test(null, _alternative(null, case[0], period, [case[1]])) for case in cases}
    index = pd.MultiIndex.from_tuples(cases, names=["component", "season"])
    table = pd.DataFrame(
        [(t.statistic, t.pvalue) for t in tests.values()], index, ["statistic", "pvalue"]
    )
    table = table.sort_values("statistic", ascending=False, kind="stable")
    table["adjusted"] = (table["pvalue"] * np.arange(len(table), 0, -1)).cummax().clip(upper=1)
    return HeteroscedasticityScan(table, tests, alpha)


def heteroscedasticity_scan(
    model: Model,
    y: SeriesLike,
    components: Sequence[str] | str | None = None,
    *,
    period: int | None = None,
    alpha: float = 0.05,
    exog: TableLike | None = None,
    log: bool = False,
) -> HeteroscedasticityScan:
    """Test every season, and say whether a periodic irregular or seasonal fits better.

    Parameters
    ----------
    model, y, period, exog, log
        As for `heteroscedasticity_test`.
    components : sequence of str, optional
        By default the irregular and the seasonal, where their variances are estimated.
    alpha : float
        The chance of any false finding.

    Returns
    -------
    HeteroscedasticityScan
    """
    if components is None:
        kinds = {
            n
            for n, c in name_components(model.components).items()
            if c.role in ("irregular", "seasonal")
        }
        components = [name for name in model.parameter_names if name in kinds]
    if not components:
        raise ValueError("there is no estimated irregular or seasonal variance to test")
    null, names = (
        model.fit(y, exog, log),
        [components] if isinstance(components, str) else components,
    )
    return scan(null, names, period_of(model, inference_of(null).sample, period), alpha)


def plot_heteroscedasticity(y: SeriesLike, period: int | None = None) -> plots.Figure:
    """Draw a series, its seasonal subseries, and the periodogram and correlogram of its squares.

    A trend or a seasonal pattern shows in the squares too, so the plots are clearest for
    ``fit.residuals()`` or a differenced series.

    Parameters
    ----------
    y : array_like or Series
    period : int, optional
        By default that of the dates.

    Returns
    -------
    matplotlib.figure.Figure
    """
    values, calendar, names = read_series(y)
    period = whole_number(calendar.period if period is None else period, "period", 2, LONGEST_CYCLE)
    series = pd.Series(
        prepare(values, calendar, False)[:, 0], calendar.labels(len(values)), name=names[0]
    )
    return plots.heteroscedasticity(series, period, calendar.season(period))
