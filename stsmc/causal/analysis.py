"""What did it change? The difference between a series and what it would have been."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Array, warn
from ..components.base import Component
from ..components.density import LOG, density_in
from ..components.holidays import Holidays
from ..data.holiday_calendar import HolidaysLike
from ..data.types import Label, SeriesLike, TableLike
from ..model import Model, assembler_of
from ..results.forecasting import quantile_of
from ..results.inference import Inference
from ..results.predictor import inference_of
from .calibration import Errors
from .choice import choose, model_in, model_of
from .controls import Controls, Selection, select
from .counterfactual import placebo_origins, predict, run_placebos
from .result import Findings, Impact
from .study import Study, read_study

_VAGUEST = 2  # the standard deviation of a lognormal total over its mean, which is then 2.2 medians


def impact(
    y: SeriesLike,
    start: Label,
    controls: TableLike | None = None,
    *,
    end: Label | None = None,
    model: Model | None = None,
    log: bool = False,
    level: float = 0.95,
    holidays: HolidaysLike | None = None,
) -> Impact:
    """Estimate what a law, a price or a campaign did to a series.

    A model of the time before `start` predicts what would have happened. The same analysis is
    run at earlier dates, and the intervals are widened if it erred there more than it should.

    Parameters
    ----------
    y : array_like or Series
        Before and after the start. It may have gaps on both sides.
    start : label
        The first step that may be affected: a date, or for an array a position counted from 0.
    controls : DataFrame, Series or array_like, optional
        Any number of series that move with `y` and were not affected. Those that help are
        selected, and their coefficients shrunk, from the time before `start` alone. Columns that
        `model` reads by name go here too, and are used as they are.
    end : label, optional
        The last step to count. By default it is the last of `y`.
    model : Model, optional
        By default one is chosen, with the seasons that the dates suggest.
    log : bool
        Model the logs of `y`, and of the controls that are positive or are counts. Effects are
        still in the units of `y`.
    level : float
        The coverage of the intervals.
    holidays : str or DataFrame, optional
        A calendar for `Holidays`, to add to the model.

    Returns
    -------
    Impact
    """
    quantile_of(level)
    if model is not None and not isinstance(model, Model):
        raise TypeError(
            f"model must be a sum of components, such as Level() + Irregular(), not {model!r}"
        )
    study = read_study(y, start, end, controls, log)
    origins, steps = placebo_origins(study)
    named = [] if model is None else assembler_of(model).exog_columns
    if lacking := [name for name in named if name not in study.columns]:
        raise ValueError(f"the model reads the columns {lacking}, which controls must hold")
    free = [name for name in study.columns if name not in named]
    selection = _select(study, free, np.append(origins, study.start), model)

    added: tuple[Component, ...] = () if holidays is None else (Holidays(holidays),)
    own: dict[Hashable, Array] = {}
    if slots := selection.regressors.shape[1]:
        added += (Controls(slots),)
        own = dict(zip(added[-1].exog_columns, selection.regressors.swapaxes(0, 1)))
        study = replace(study, columns=study.columns | {key: x[-1] for key, x in own.items()})
    fitted = (
        choose(study, added) if model is None else _fit(model_of(*model.components, *added), study)
    )

    prediction, cov = predict(fitted, study)
    if log and prediction.total_variance[-1] > (_VAGUEST * prediction.total[-1]) ** 2:
        warn(
            "so far ahead, the logs are so uncertain that the predicted mean is far above any "
            "likely value; count fewer steps with end=, add controls, or use log=False"
        )
    placebos = run_placebos(fitted, study, origins, steps, cov, own)
    coefficients = [fitted.coefficients[0][0][key][-1] for key in own]
    weights = np.array(coefficients) @ selection.loadings[-1]
    findings = Findings(
        study.y,
        study.calendar,
        study.name,
        study.start,
        level,
        model_of(*(part for part in model_in(fitted).components if not isinstance(part, Controls))),
        fitted.fitted[:, 0],
        prediction,
        placebos,
        Errors(_power(model_in(fitted), log)).checked(placebos),
        free,
        np.column_stack([weights, np.abs(weights) * selection.sizes]),
    )
    return Impact(findings)


def _select(study: Study, names: list[Hashable], origins: Array, model: Model | None) -> Selection:
    """Choose among the controls, on the scale on which the model is linear."""
    y, controls = study.y[: study.start], [study.columns[name] for name in names]
    if model is not None and (density := density_in(model.components)):
        size = study.columns.get(density.size_column, np.ones(study.start))[: study.start]
        with np.errstate(divide="ignore", invalid="ignore"):  # the fit names impossible values
            y = density.nearby_signal(y, np.where(size > 0, size, np.nan))
        y[np.isinf(y)] = np.nan
        controls = [_logged(x) if density.link is LOG else x for x in controls]
    elif study.log:
        y, controls = np.log(y), [_logged(x) for x in controls]
    period = study.calendar.period
    if model is not None:
        period = assembler_of(model).seasonal_period or period
    centred = model is None or any(part.role == "level" for part in model.components)
    period = period if 3 * period <= np.count_nonzero(~np.isnan(y)) else 1
    return select(y, np.reshape(controls, (len(names), len(study.y))), origins, period, centred)


def _logged(values: Array) -> Array:
    """Return the logs of positive values, and of one more than counts; any others as they are."""
    known = values[~np.isnan(values)]
    if (known > 0).all():
        return np.asarray(np.log(values))
    return np.log1p(values) if ((known >= 0) & (known % 1 == 0)).all() else values


def _power(model: Model, log: bool) -> float:
    """Return the scale on which the model's totals are nearly symmetric; see `Errors`."""
    density = density_in(model.components)
    if density is not None and density.link is LOG:
        return 1 / 3 if density.discrete else 0
    return 0 if log else 1


def _fit(model: Model, study: Study) -> Inference:
    y, columns = study.history(assembler_of(model).exog_columns)
    index = study.calendar.labels(study.start)
    exog = pd.DataFrame(columns, index) if columns else None
    try:
        return inference_of(model.fit(pd.Series(y, index), exog, study.log))
    except ValueError as error:
        raise ValueError(
            f"the model cannot be fitted to the time before the start: {error}"
        ) from None
