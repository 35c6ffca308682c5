"""The default model of an impact analysis: a level and noise, and what else the data ask for."""

from functools import lru_cache

import numpy as np
import pandas as pd

from .._types import warn
from ..components.arma import ARMA
from ..components.base import Component
from ..components.irregular import Irregular
from ..components.seasonal import Seasonal
from ..components.trend import Level, Slope
from ..data.calendar import Calendar
from ..data.days import duration_of_step, has_moving_clock, is_within_day, months_in_step
from ..estimation.estimate import estimate
from ..fitting.checks import least_observations
from ..kernels import FilterError
from ..model import Model, Sum, assembler_of
from ..results.inference import Inference
from .study import Study

_WEEK, _YEAR = pd.Timedelta(days=7), pd.Timedelta(days=365.25)
_SPARE = 4  # observations beyond those that a model needs


def seasonals_of(calendar: Calendar, steps: int) -> list[Component]:
    """Return the seasonals that the dates suggest and that `steps` hold twice, shortest first."""
    period, duration = calendar.period, duration_of_step(calendar)
    found: list[Seasonal] = []
    if duration is not None and is_within_day(calendar) and period > 1:
        clock = "local" if has_moving_clock(calendar) else None
        day = min(period // 2, 12)
        found.append(Seasonal(period, "trigonometric", day, variance=0, clock=clock))
        found.append(Seasonal(7 * period, "trigonometric", 2 * day + 1, variance=0, clock=clock))
    elif period > 1 and (months_in_step(calendar) or period <= 7):
        found.append(Seasonal(period))
    if period > 1 and not months_in_step(calendar) and not is_within_day(calendar):
        year = period * (_YEAR / _WEEK) if duration is None else _YEAR / duration
        found.append(Seasonal(round(year, 4), "trigonometric", min(6, int(year / 2)), variance=0))
    return [seasonal for seasonal in found if steps >= 2 * round(seasonal.period)]


def _departures(calendar: Calendar) -> list[Component]:
    """Return two kinds of departure from the level, which fade quickly and slowly.

    Their sums resemble any positive autoregression, and leave only variances to estimate.
    """
    brief, lasting = 0.5, 0.85
    if is_within_day(calendar) and calendar.period > 4:  # half-lives of a sixth of a day, and a day
        brief, lasting = (round(0.5 ** (each / calendar.period), 4) for each in (6, 1))
    return [ARMA(1, ar=[brief], name="brief"), ARMA(1, ar=[lasting], name="lasting")]


@lru_cache(maxsize=64)
def model_of(*parts: Component) -> Model:
    """Return the sum of some components: the same object each time, to reuse its structures."""
    return Sum(parts)


def model_in(fitted: Inference) -> Model:
    """Return the model of a fit, which here is always a sum of components."""
    assert isinstance(fitted.model, Model)
    return fitted.model


def choose(study: Study, given: tuple[Component, ...]) -> Inference:
    """Fit the largest model that the history can bear, and drop the parts that do not help."""
    observed = int(np.count_nonzero(~np.isnan(study.y[: study.start])))
    optional = [*seasonals_of(study.calendar, observed), Slope(0), *_departures(study.calendar)]

    def model_with(parts: list[Component]) -> Model:
        return model_of(Level(), *parts, *given, Irregular())

    while observed < _SPARE + least_observations(
        assembler_of(model_with(optional)).structure(), True
    ):
        if not optional:
            raise ValueError(f"the history is too short: no model fits its {observed} observations")
        optional.pop()
    best = largest = _estimated(_at(model_with(optional), study, None), afresh=True)
    for part in optional[::-1]:
        rest = [other for other in optional if other != part]
        rival = _at(model_with(rest), study, best)
        # A seasonal predicts badly while it is being learnt, and a year is long beside a history.
        learning = (
            min(2 * round(part.period), study.start // 2) if isinstance(part, Seasonal) else 0
        )
        if _no_worse(rival, best, learning):
            best, optional = rival, rest
    best = best if best is largest else _estimated(best, afresh=False)
    if best.degenerate:
        warn("the history is degenerate: it has no noise at all, so the intervals have no width")
    elif not best.converged:
        warn("the search for the maximum likelihood did not converge")
    return best


def _at(model: Model, study: Study, larger: Inference | None) -> Inference:
    """Return a model at the parameters of a larger one."""
    structure = assembler_of(model).structure(study.calendar)
    values = np.empty(0)
    if larger is not None:
        # Names may change with the company that a component keeps, but their order does not.
        kept = [
            part in model.components
            for part in model_in(larger).components
            for parameter in part.parameters("")
            if parameter.value is None
        ]
        values = larger.values[kept]
    return Inference(model, study.sample(structure), values, "standard", converged=False)


def _estimated(start: Inference, afresh: bool) -> Inference:
    starts = None if afresh else start.values[None, None]
    found = estimate(start.run.structure, start.run.rows(), "standard", starts, defaults=afresh)
    if not found.loglik[0] > -np.inf:
        raise ValueError("the likelihood is not finite at any starting point; rescale the data")
    return Inference(
        start.model, start.sample, found.values[0], "standard", bool(found.converged[0])
    )


@np.errstate(invalid="ignore")  # both may be exact, with infinite densities
def _no_worse(smaller: Inference, larger: Inference, first: int) -> bool:
    """Compare by AIC, on the observations from step `first` that both predict."""
    try:
        gains = (larger.log_densities - smaller.log_densities)[first:]
    except FilterError:  # without that part, the model has no noise to explain the data
        return False
    return bool(np.nansum(gains) <= max(len(larger.values) - len(smaller.values), 1))
