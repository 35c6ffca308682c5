"""Checking that the data in a file hold together, so that a fault shows when it is loaded."""

import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from .._types import MOST_VALUES
from ..data.calendar import Calendar
from ..data.forgotten_sample import ForgottenSample
from ..data.panel import Panel
from ..data.sample import Sample

_MOST_TRIED = 1000  # series; beyond that, a trial would make loading slow


def require(holds: object, what: str) -> None:
    """Refuse a file in which something is not as `save` writes it."""
    if not holds:
        raise ValueError(f"it has impossible values for {what}")


def try_out(*uses: Callable[[], object], series: int = 1) -> None:
    """Use a loaded result once, so that a part of the wrong type or shape shows now.

    A ValueError is no sign of damage: a forecast may just need its regressors.
    """
    for use in uses if series <= _MOST_TRIED else ():
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            use()


def is_array(value: object, kind: type, *shape: int | None) -> bool:
    """Whether a value is an array of floats or ints with a shape, where None is any length."""
    if not isinstance(value, np.ndarray) or value.dtype.kind != np.dtype(kind).kind:
        return False
    return value.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, value.shape))


def check(value: object) -> None:
    """Check a calendar, a sample or a panel. Components check their own arguments."""
    if isinstance(value, Calendar):
        _check_calendar(value)
    elif isinstance(value, Sample):
        _check_sample(value)
    elif isinstance(value, Panel):
        _check_panel(value)


def _check_calendar(calendar: Calendar) -> None:
    start, step = calendar.start, calendar.step
    if isinstance(start, pd.Timestamp):
        require(isinstance(step, pd.offsets.BaseOffset) and step.n > 0, "a calendar's step")
    else:
        require(type(start) in (int, pd.Period), "a calendar's start")
        largest = 2**62 if type(start) is int else 10**6
        require(type(step) is int and 0 < step < largest, "a calendar's step")
        require(calendar.dated or abs(start) < largest, "a calendar's start")
    require(isinstance(calendar.name, Hashable), "a calendar's name")
    require(calendar.label(1) > start and str(calendar.label(1)), "a calendar's step")


def _check_sample(sample: Sample) -> None:
    require(isinstance(sample.calendar, Calendar) and sample.log in (False, True), "a sample")
    require(type(sample.steps) is int and 0 < sample.steps < 2**53, "a sample's length")
    require(len(set(sample.names)) == len(sample.names) > 0, "the names of the series")
    if not isinstance(sample, ForgottenSample):
        require(is_array(sample.y, float, None, len(sample.names)), "the observations")
        require(is_array(sample.x, float, sample.steps, None), "the regressors")


def _check_panel(panel: Panel) -> None:
    require(isinstance(panel.keys, pd.Index) and panel.keys.is_unique, "the series' keys")
    count, calendars = len(panel.keys), panel.calendars
    for column in (panel.length, panel.first, panel.calendar_of):
        require(is_array(column, int, count) and (column >= 0).all(), "the series' places")
    require((panel.first <= MOST_VALUES).all() and (panel.length <= MOST_VALUES).all(), "a length")
    for column in (panel.y, *panel.exog.values()):
        require(is_array(column, float, panel.length.sum()), "the observations")
    require(type(calendars) is tuple and (panel.calendar_of < len(calendars)).all(), "a calendar")
    require(all(isinstance(calendar, Calendar) for calendar in calendars), "a calendar")
    errors = panel.errors.items()
    require(all(type(i) is int and 0 <= i < count and type(m) is str for i, m in errors), "errors")
