"""The fits of every node, and their forecasts before reconciliation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._types import Array
from ...automatic.many import auto_many
from ...batch.aligned import data_of, moments_of, residuals_of
from ...batch.base import BaseBatch
from ...batch.partitions import is_dask
from ...data.calendar import Calendar
from ...data.holiday_calendar import HolidayCalendar
from ...model import Model
from ...storage.files import storable
from .leaves import Leaves, are_usable, naive_error, with_fallback
from .nodes import Nodes

# The residuals that estimate correlations: at most this many, in this many steps of each node.
_MOST_RESIDUALS, _FEWEST_STEPS, _MOST_STEPS = 4_000_000, 48, 256


class Forecasts(NamedTuple):
    """Each node's own forecasts. An aggregate that has none is not `usable`, and has zeros."""

    mean: Array
    se: Array
    usable: Array


@storable
@dataclass(frozen=True)
class Fitting:
    """How each node is fitted. With no model, that is by `auto`."""

    calendar: Calendar
    model: Model | None
    log: bool
    periods: tuple[float, ...] | None
    holidays: HolidayCalendar | None

    def __call__(self, y: Array, threads: int | None) -> BaseBatch:
        """Fit each row."""
        wide = pd.DataFrame(y.T, self.calendar.labels(y.shape[1]), copy=False)
        if self.model is None:
            return auto_many(wide, self.periods, holidays=self.holidays, threads=threads)
        return self.model.fit_many(wide, threads, log=self.log)


def call_each(
    function: Callable[..., Any], parts: Sequence[Any], *each: Sequence[Any]
) -> list[Any]:
    """Call a function on each part, with its own arguments; lazily if the part is on Dask."""
    if not any(map(is_dask, parts)):
        return [function(*arguments) for arguments in zip(parts, *each)]
    import dask

    return [dask.delayed(function)(*arguments) for arguments in zip(parts, *each)]


def computed(results: list[Any], keep: bool = False) -> list[Any]:
    """Compute any results that are lazy, and bring them here or `keep` them on the workers."""
    if not any(map(is_dask, results)):
        return results
    import dask

    return list((dask.persist if keep else dask.compute)(*results))


@storable
@dataclass(frozen=True)
class AllLeaves:
    """The leaves of a hierarchy, in parts that may lie on Dask's workers.

    Attributes
    ----------
    parts : list of Leaves
    positions : list of ndarray
        Of each part's leaves among all.
    """

    nodes: Nodes
    parts: list[Any]
    positions: list[Array]

    def gather(self, call: Callable[[Leaves], Any], axis: int = 0) -> Array:
        """Return what a call gives for each leaf, along an axis."""
        found = np.concatenate(computed(call_each(call, self.parts)), axis=axis)
        return found.take(np.argsort(np.concatenate(self.positions)), axis=axis)

    def sums(self) -> Array:
        """Return each aggregate's history, with a gap where most of it would be filled in."""
        own = [self.nodes.summing[:, at] for at in self.positions]
        touched = [np.flatnonzero(summing.sum(axis=1)) for summing in own]
        parts = computed(call_each(Leaves.sums, self.parts, [s[t] for s, t in zip(own, touched)]))
        total, size, guessed = sums = np.zeros((3, self.nodes.n_aggregates, parts[0].shape[2]))
        for rows, part in zip(touched, parts):
            sums[:, rows] += part
        return np.where(guessed > size / 2, np.nan, total)


@storable
@dataclass(frozen=True)
class BaseFits:
    """The leaves and the aggregates, fitted each on its own."""

    leaves: AllLeaves
    aggregates: BaseBatch
    fitting: Fitting
    period: int
    horizon: int  # how far ahead the forecasts are judged

    @property
    def nodes(self) -> Nodes:
        """The structure."""
        return self.leaves.nodes

    @cached_property
    def sums(self) -> Array:
        """The data that the aggregates were fitted to."""
        return data_of(self.aggregates)

    @property
    def steps(self) -> int:
        """The length of every node's data."""
        return self.sums.shape[1]

    @cached_property
    def never_negative(self) -> Array:
        """Which leaves have no value below zero."""
        return self.leaves.gather(attrgetter("never_negative"))

    def status(self) -> Array:
        """Return each node's status, with the fall-back if it has one."""
        status = self.aggregates.status.to_numpy(dtype=object, copy=True)
        (moments,) = moments_of(self.aggregates, self.horizon, [0])
        usable = are_usable(self.sums, moments, 0, self.period, self.horizon)
        with_fallback(status, ~usable, "by its leaves")
        return np.concatenate([status, self.leaves.gather(methodcaller("status", self.horizon))])

    def forecasts(self, h: int, backs: Sequence[int]) -> list[Forecasts]:
        """Return the forecasts of `h` steps from each of some numbers of steps before the end."""
        above = moments_of(self.aggregates, h, backs)
        below = self.leaves.gather(methodcaller("forecasts", h, backs, self.horizon), axis=2)
        found = []
        for back, own, leaves in zip(backs, above, below):
            usable = are_usable(self.sums, own, back, self.period, self.horizon)
            own[:, ~usable] = 0
            mean, se = np.concatenate([own, leaves], axis=1)
            found.append(Forecasts(mean, se, usable))
        return found

    @cached_property
    def residuals(self) -> Array:
        """The latest standardised one-step errors; NaN where there is none."""
        steps = int(np.clip(_MOST_RESIDUALS // len(self.nodes), _FEWEST_STEPS, _MOST_STEPS))
        below = self.leaves.gather(methodcaller("residuals", steps))
        found = np.vstack([residuals_of(self.aggregates, steps), below])
        found[np.isinf(found)] = np.nan
        return found

    def actual(self, h: int, back: int) -> Array:
        """Return the `h` values from `back` steps before the end."""
        below = self.leaves.gather(methodcaller("actual", h, back))
        return np.vstack([self.sums[:, -back:][:, :h], below])

    def naive_error(self, back: int) -> Array:
        """Return the mean square change over a period, until `back` steps before the end."""
        below = self.leaves.gather(methodcaller("naive_error", back))
        return np.concatenate([naive_error(self.sums[:, :-back], self.period), below])

    def updated(self, new: Array, threads: int | None) -> "BaseFits":
        """Return the same with more values of the leaves, at the same parameters."""
        old = self.leaves
        parts = call_each(Leaves.updated, old.parts, [new[at] for at in old.positions])
        leaves = replace(old, parts=computed(parts, keep=True))
        sums, stopped = leaves.sums(), attrgetter("stopped")
        # A leaf that stops, or starts again, changes the whole history of its parents.
        if (old.gather(stopped) != leaves.gather(stopped)).any():
            return replace(self, leaves=leaves, aggregates=self.fitting(sums, threads))
        aggregates = self.aggregates.update(sums[:, self.steps :].T)
        return replace(self, leaves=leaves, aggregates=aggregates)
