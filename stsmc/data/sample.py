"""The data of one fit."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .calendar import Calendar
from .reading import read_continuation, refuse_where
from .types import TableLike


def prepare(values: Array, calendar: Calendar, log: bool) -> Array:
    """Return a private copy of the values, or their logs, once they are checked."""
    refuse_where(np.isinf(values), values, calendar, "y", "; mark a gap with NaN")
    if log:
        refuse_where(values <= 0, values, calendar, "y", ", and log=True needs positive data")
    return np.log(values) if log else values.copy()


def observed_rows(y: Array) -> Array:
    """Return which rows have any value."""
    return np.asarray(~np.isnan(y).all(axis=1))


def first_observed(y: Array) -> int:
    """Return the first row that has a value, without a temporary as large as the data."""
    if y[0, 0] == y[0, 0]:
        return 0
    for start in range(0, len(y), 4096):
        seen = observed_rows(y[start : start + 4096])
        if seen.any():
            return start + int(seen.argmax())
    raise ValueError("y has no observed value: all of it is missing")


class Sample:
    """Observations and regressors on a calendar. Appending rows does not copy the old ones.

    Parameters
    ----------
    y : ndarray, shape (steps, series)
        As modelled: the logs if `log`.
    x : ndarray, shape (steps, columns)
        What the model's terms read. NaN is allowed at gaps.
    calendar : Calendar
    names : sequence
        Of the series.
    log : bool
    """

    def __init__(
        self, y: Array, x: Array, calendar: Calendar, names: Sequence[Hashable], log: bool
    ) -> None:
        # The newest rows, and the chain of those before them.
        self._chain: tuple[Array, Array, Any] = (y, x, None)
        self.steps = len(y)
        self.calendar, self.names, self.log = calendar, list(names), log

    def read_next(self, new: TableLike) -> Array:
        """Return a user's new rows, as they are modelled."""
        calendar = self.calendar.shift(self.steps)
        values = read_continuation(new, calendar, self.names, self.steps)
        return prepare(values, calendar, self.log)

    def extended(self, y: Array, x: Array) -> "Sample":
        """Return this sample with more rows."""
        longer = Sample(y, x, self.calendar, self.names, self.log)
        longer._chain, longer.steps = (y, x, self._chain), self.steps + len(y)
        return longer

    def _joined(self) -> tuple[Array, Array, Any]:
        if self._chain[2] is not None:
            links = [self._chain]
            while links[-1][2] is not None:
                links.append(links[-1][2])
            y, x = (np.concatenate([link[i] for link in reversed(links)]) for i in (0, 1))
            self._chain = (y, x, None)
        return self._chain

    @property
    def y(self) -> Array:
        """The observations, as modelled."""
        return self._joined()[0]

    @property
    def x(self) -> Array:
        """The values that the model's terms read."""
        return self._joined()[1]

    @property
    def original(self) -> Array:
        """The observations in their own units."""
        return np.exp(self.y) if self.log else self.y

    @property
    def index(self) -> pd.Index:
        """The labels of the steps."""
        return self.calendar.labels(self.steps)

    def arguments(self) -> dict[str, Any]:
        """Return what rebuilds the sample."""
        labels = {"calendar": self.calendar, "names": self.names}
        return {"y": self.y, "x": self.x, **labels, "log": self.log}

    def __reduce__(self) -> tuple[Any, ...]:
        return Sample, tuple(self.arguments().values())
