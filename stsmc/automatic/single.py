"""`auto`: from a user's series to its automatic forecast."""

from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..batch.panel_fit import OK
from ..batch.threads import progress_bar
from ..data.frames import as_frame
from ..data.holiday_calendar import HolidaysLike
from ..data.layout import refuse_lacking
from ..data.reading import pair, read_series
from ..data.sample import Sample, prepare
from ..data.types import SeriesLike, TableLike
from .adjusting.search import Stage, unwatched
from .choosing import choose
from .options import Bounds, Options, Periods
from .regressors import Regressor, encoded, names_in, regressors_in, table_of
from .results.fit import AutoFit, fit_of, panel_of, read_regressors, refuse_outside

_LONG = 20_000  # steps
_STAGES = 5


def auto(
    y: SeriesLike,
    period: Periods = None,
    *,
    exog: TableLike | Sequence[Hashable] | None = None,
    holidays: HolidaysLike | None = None,
    bounds: Bounds = None,
    robust: bool = True,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    progress: bool | None = None,
) -> AutoFit:
    """Forecast a series by a weighted average of structural models.

    The candidates differ in their scale (levels or logs), trend and seasonal. Holidays,
    regressors and long seasons are estimated first, and outliers and breaks are set aside.
    No choice depends on the data's units, except that small or intermittent whole numbers get
    models of counts, with whole-number quantiles and an expected count as their ``mean``.

    Parameters
    ----------
    y : array_like, Series or DataFrame
    period : float or sequence of float, optional
        The seasonal periods in steps, such as ``(24, 168)``. By default, those of the day, week
        and year that the dates suggest and the data are long enough to show. 1 means none.
    exog : DataFrame, Series, array_like or list of str, optional
        Regressors, or the names of columns of `y`. Text and categories are categorical.
        Forecasts need their future values.
    holidays : str or DataFrame, optional
        A country code, such as "US" or "ES-MD", or a frame of ``date`` and ``name``.
    bounds : pair of float or None, optional
        Limits that no forecast passes. Unless a lower one is given, it is zero for data that
        were never negative.
    robust : bool
        False takes every value at face value: no outlier, shift, launch or shutdown is sought.
    periodic : bool
        Also give a season its own variance, if a test at the 5% level finds one.
    interventions : bool
        Also look for milder outliers and breaks, and list them all in ``coefficients``.
    average : bool
        False forecasts with the chosen model alone.
    progress : bool, optional
        Whether to show a progress bar. By default one appears in a terminal or a notebook, once
        the work on a long series has taken two seconds.

    Returns
    -------
    AutoFit
    """
    switches = {"periodic": periodic, "interventions": interventions, "average": average}
    options = Options.read(period, holidays, bounds, robust=robust, **switches)
    sample, options = _read(y, exog, options)
    with ExitStack() as stack:
        done: Stage = unwatched
        if progress or (progress is None and sample.steps > _LONG):
            bar = stack.enter_context(progress_bar(_STAGES, " stages", progress))
            done = bar.update
            stack.callback(lambda: bar.update(_STAGES - bar.n))
        selection, (status,) = choose(panel_of(sample, options), options, done)
    if status != OK:
        hint = "; an automatic model needs at least 3 observations" * ("observations" in status)
        raise ValueError(f"y has {status}{hint}")
    return fit_of(sample, selection)


def _read(y: Any, exog: Any, options: Options) -> tuple[Sample, Options]:
    """Return the series with its regressors as the design, and the options that list those."""
    regressors: tuple[Regressor, ...] = ()
    if (named := names_in(exog)) is not None:
        if not isinstance(y := as_frame(y), pd.DataFrame):
            raise ValueError("exog names columns, so y must be a frame that has them")
        refuse_lacking(y, named)
        regressors, exog = regressors_in([y[named]]), None
        y = encoded(y, regressors)
    elif exog is not None:
        regressors = regressors_in([table_of(exog, read_series(y)[1])])
        exog = encoded(exog, regressors)
    options = replace(options, regressors=regressors)
    y, given = pair(y, exog, [each.name for each in regressors])
    values, calendar, names = read_series(y)
    values = prepare(values, calendar, False)
    refuse_outside(values, calendar, options)
    x = read_regressors(given, options, calendar, ~np.isnan(values[:, 0]), by_name=False)
    return Sample(values, x, calendar, names, False), options
