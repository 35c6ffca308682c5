"""A total, its parts and their regressors, read onto one calendar."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array
from ..data.calendar import PLAIN, Calendar
from ..data.dates import refuse_duplicates
from ..data.numbers import to_floats
from ..data.reading import pair, read_exog, read_series, read_table, refuse_where
from ..data.types import SeriesLike, TableLike
from ..model import Estimable, Model, assembler_of
from ..multivariate.assembly import SeriesModels
from ..multivariate.sutse import SUTSE

Weights: TypeAlias = Mapping[Hashable, float] | Mapping[str, float] | pd.Series | ArrayLike
PartModels: TypeAlias = SeriesModels | SUTSE

ROUNDING = 1e-9  # of the sizes of the terms: what arithmetic may do to a sum


@dataclass(frozen=True)
class Parts:
    """The data of a comparison, with a row for every step of the calendar.

    Attributes
    ----------
    frame : DataFrame
        A column for each part, in its own units.
    weights : Series
    total : Series
        The series to forecast: the weighted sum, or as it was published.
    exog : DataFrame
        The regressors that any model reads, if there are any.
    calendar : Calendar
    log : bool
        Whether each series is modelled in logs.
    """

    frame: pd.DataFrame
    weights: pd.Series
    total: pd.Series
    exog: pd.DataFrame
    calendar: Calendar
    log: bool

    @property
    def sizes(self) -> Array:
        """The sum of the terms' absolute values, at each step."""
        return np.nan_to_num(np.abs(self.frame.to_numpy())) @ np.abs(self.weights.to_numpy())

    def future_exog(self, exog: TableLike | None, h: int) -> pd.DataFrame:
        """Return those columns for the next `h` steps."""
        calendar = self.calendar.shift(len(self.frame))
        return _read_exog(exog, list(self.exog), calendar, h, by_name=True)

    def split(self, step: int) -> tuple[Self, Self]:
        """Return the rows before a step, and the rest."""
        return self._rows(slice(0, step)), self._rows(slice(step, None))

    def _rows(self, rows: slice) -> Self:
        return replace(
            self,
            frame=self.frame.iloc[rows],
            total=self.total.iloc[rows],
            exog=self.exog.iloc[rows],
            calendar=self.calendar.shift(rows.start),
        )

    def solved_for(self, name: Hashable) -> Self:
        """Return one part as the weighted sum of the total and the other parts."""
        if name == self.total.name:
            return self
        weights = -self.weights.drop([name])
        weights = pd.concat([weights, pd.Series([1.0], [self.total.name])])
        weights /= self.weights.to_dict()[name]
        frame = pd.concat([self.frame.drop(columns=[name]), self.total], axis=1)
        return replace(self, frame=frame, weights=weights, total=self.frame[name])


def exog_for(model: Estimable, exog: pd.DataFrame) -> pd.DataFrame | None:
    """Return the regressors that one model reads, or None if it reads none."""
    columns = list(assembler_of(model).exog_columns)
    return exog[columns] if columns else None


def exog_columns(model: PartModels, direct: Model | None) -> list[Hashable]:
    """Return the regressors that any of a user's models reads."""
    models = [*model.values(), direct] if isinstance(model, Mapping) else [model, direct]
    distinct = dict.fromkeys(each for each in models if isinstance(each, Estimable))
    return list(dict.fromkeys(c for each in distinct for c in assembler_of(each).exog_columns))


def _read_exog(
    exog: TableLike | None,
    columns: Sequence[Hashable],
    calendar: Calendar,
    steps: int,
    by_name: bool = False,
) -> pd.DataFrame:
    return pd.DataFrame(read_exog(exog, columns, calendar, steps, by_name), calendar.labels(steps))


def read_parts(
    parts: TableLike,
    weights: Weights | None,
    total: SeriesLike | None,
    tolerance: float,
    exog: TableLike | None,
    regressors: Sequence[Hashable],
    log: bool,
) -> Parts:
    """Read and check a user's series, and the columns `regressors` of ``exog``."""
    if isinstance(parts, Mapping):
        paired: Any = {name: pair(series, exog, regressors)[0] for name, series in parts.items()}
        parts = paired
    else:
        parts, exog = pair(parts, exog, regressors)
    values, calendar, names = _read_columns(parts)
    if len(names) < 2:
        raise ValueError("a total needs at least two parts")
    index, columns = calendar.labels(len(values)), pd.Index(names, tupleize_cols=False)
    refuse_duplicates(columns)
    _refuse_part(np.isinf(values), values, calendar, names, "; mark a gap with NaN")
    if log:
        _refuse_part(values <= 0, values, calendar, names, ", and log=True needs positive data")
    w = read_weights(weights, names)
    summed = Parts(
        pd.DataFrame(values, index, columns, copy=True),
        pd.Series(w, columns),
        pd.Series(values @ w, index, name="total"),
        _read_exog(exog, regressors, calendar, len(values)),
        calendar,
        log,
    )
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 0 <= tolerance <= inf:
        raise ValueError(f"tolerance must be a number of at least 0, not {tolerance!r}")
    if total is None and tolerance:
        raise ValueError("tolerance is for a published total, and total= was not given")
    return summed if total is None else _with_published(summed, total, tolerance)


def _read_columns(parts: TableLike) -> tuple[Array, Calendar, list[Hashable]]:
    if not (isinstance(parts, Mapping) and parts):
        return read_table(parts, "parts")
    read = {name: read_series(series) for name, series in parts.items()}
    first, calendar, _ = next(iter(read.values()))
    labels = calendar.labels(len(first))
    for name, (values, own, _) in read.items():
        _refuse_misaligned(repr(name), own, len(values), labels)
    return np.hstack([values for values, _, _ in read.values()]), calendar, list(read)


def _refuse_part(
    bad: Array, values: Array, calendar: Calendar, names: Sequence[Hashable], why: str
) -> None:
    j = int(bad.any(axis=0).argmax())
    refuse_where(bad[:, j], values[:, j], calendar, f"the part {names[j]!r}", why)


def _refuse_misaligned(name: str, own: Calendar, steps: int, labels: pd.Index) -> None:
    if steps != len(labels) or not own.labels(steps).equals(labels):
        raise ValueError(
            f"the dates are misaligned: {name} runs from {own.label(0)} to "
            f"{own.label(steps - 1)} in {steps} steps, and the first part from {labels[0]} to "
            f"{labels[-1]} in {len(labels)}"
        )


def _with_published(parts: Parts, total: SeriesLike, tolerance: float) -> Parts:
    """Check a published total, and put it in place of the sum wherever it has a value."""
    values, own, _ = read_series(total)
    given, summed, index = values[:, 0], parts.total.to_numpy(), parts.frame.index
    _refuse_misaligned("the total", parts.calendar if own is PLAIN else own, len(given), index)
    refuse_where(np.isinf(given), given, parts.calendar, "the total", "; mark a gap with NaN")
    differences = np.abs(given - summed)
    if (wrong := differences > tolerance + ROUNDING * parts.sizes).any():
        t = wrong.argmax()
        raise ValueError(
            f"the total is not the weighted sum of its parts: at {index[t]} it is "
            f"{given[t]:.12g}, and they add to {summed[t]:.12g}. The largest difference is "
            f"{np.nanmax(differences):.6g}; if that is rounding, allow it with tolerance="
        )
    return replace(parts, total=parts.total.where(np.isnan(given), given))


def read_weights(weights: Weights | None, names: Sequence[Hashable]) -> Array:
    """Return a weight for each part, from a mapping by name or a sequence in order."""
    if weights is None:
        return np.ones(len(names))
    if isinstance(weights, Mapping | pd.Series):
        given = dict(weights.items())
        _refuse_other_names("weights", given, names)
        weights = [given[name] for name in names]
    values = to_floats(weights, "weights")
    if values.shape != (len(names),):
        raise ValueError(f"there are {len(names)} parts, and weights has shape {values.shape}")
    if not np.isfinite(values).all() or not values.all():
        raise ValueError(
            "every weight must be finite and not zero; leave out a part that does not count"
        )
    return values


def read_models(model: PartModels, names: Sequence[Hashable]) -> dict[Hashable, Model]:
    """Return a model for each part."""
    given = model.models if isinstance(model, SUTSE) else model
    models = dict(given.items()) if isinstance(given, Mapping) else dict.fromkeys(names, given)
    _refuse_other_names("models", models, names)
    for each in models.values():
        if not isinstance(each, Model):
            raise TypeError(
                f"model must be a model or a mapping of them, not a {type(each).__name__}"
            )
    return {name: models[name] for name in names}


def _refuse_other_names(what: str, given: Iterable[Hashable], names: Sequence[Hashable]) -> None:
    if odd := sorted(map(repr, set(given) ^ set(names))):
        raise ValueError(f"the {what} and the parts' columns differ in {', '.join(odd[:5])}")
