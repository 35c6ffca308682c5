"""Zeros that are no ordinary values: before a launch, at closed times, and in shutdowns."""

from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..storage.files import storable

_CYCLES = 8  # of zeros show that a time of the week or year has closed
_STRAY_ZEROS = 0.1  # with more than this share at the open times, zeros are ordinary
_CHANCE = 0.01  # of a run of zeros that is taken for a launch or a shutdown


def _none() -> Array:
    return np.zeros(0, dtype=int)


@storable
@dataclass(frozen=True)
class Closures:
    """When a series that is never negative is shut.

    Attributes
    ----------
    slots : ndarray
        The places in the seasonal cycle that are always zero.
    switches : ndarray
        The indicators, such as a holiday, with which it is always zero.
    launch : int
        The step at which it starts.
    shutdown : tuple of int, optional
        The first step of one long run of zeros, and the step after it.
    stopped : bool
        Whether that run lasts to the end.
    """

    slots: Array = field(default_factory=_none)
    switches: Array = field(default_factory=_none)
    launch: int = 0
    shutdown: tuple[int, int] | None = None
    stopped: bool = False

    def closed(self, slot: Array, indicators: Array) -> Array:
        """Return which steps are closed by the calendar or by a regressor."""
        return np.asarray(np.isin(slot, self.slots) | indicators[:, self.switches].any(axis=1))


def find_closures(y: Array, slot: Array, indicators: Array, runs: bool) -> Closures:
    """Explain a series' zeros; with `runs`, also by a launch or a shutdown.

    `slot` is each step's place in the seasonal cycle, and `indicators` has a row a step.
    """
    if (y < 0).any() or not (y == 0).any() or not (y > 0).any():
        return Closures()
    active = np.flatnonzero(y > 0)
    trading = ~np.isnan(y)
    trading[: active[0]] = False
    # A last run of zeros that fills a whole cycle says nothing of opening times.
    if len(y) - active[-1] > slot.max() + 1:
        trading[active[-1] + 1 :] = False
    slots = _closed_slots(y[trading] == 0, slot[trading])
    trading &= ~np.isin(slot, slots)
    on = indicators[trading]
    switches = np.flatnonzero((on.sum(axis=0) >= 2) & ~on[y[trading] > 0].any(axis=0))
    closed = Closures(slots, switches).closed(slot, indicators)
    if np.mean(y[trading & ~closed] == 0) > _STRAY_ZEROS:
        slots, switches, closed = _none(), _none(), np.zeros(len(y), dtype=bool)
    steps = np.flatnonzero(~np.isnan(y) & ~closed)
    if not runs:
        return Closures(slots, switches)
    launch = _launch(y[steps] == 0)
    start, steps = int(steps[launch]) if launch else 0, steps[launch:]
    if (run := _shutdown(y[steps] == 0)) is None:
        return Closures(slots, switches, start)
    shutdown = int(steps[run[0]]), int(steps[run[1] - 1]) + 1
    return Closures(slots, switches, start, shutdown, run[1] == len(steps))


def _closed_slots(zero: Array, slot: Array) -> Array:
    """Return the slots that have been zero in each of their last cycles."""
    count = np.bincount(slot)
    order = np.argsort(slot, kind="stable")
    age = np.repeat(count.cumsum(), count) - np.arange(len(slot))
    recent = order[age <= _CYCLES]
    closed = np.bincount(slot[recent], ~zero[recent], len(count)) == 0
    closed &= count > 0
    # One or two zeros could be chance, unless the open times have none.
    if count.max() < 2 or zero[~closed[slot]].any():
        closed &= count >= 3
    return _none() if closed[slot].all() else np.flatnonzero(closed)


def _is_unlikely(length: int, zeros: int, others: int, places: int) -> bool:
    """Whether a run is too long for chance, given the `zeros` among the `others`."""
    return bool(length >= 3 and places * ((zeros + 1) / (others + 2)) ** length < _CHANCE)


def _launch(zero: Array) -> int:
    first = int(zero.argmin())
    rest = zero[first:]
    return first if len(rest) >= 3 and _is_unlikely(first, rest.sum(), len(rest), 1) else 0


def _shutdown(zero: Array) -> tuple[int, int] | None:
    """Return the longest run of zeros, if it is far longer than any other."""
    starts, stops = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return None
    lengths = stops - starts
    *_, second, longest = np.sort(np.append(lengths, 0))
    others, zeros = len(zero) - longest, zero.sum() - longest
    rare = zeros <= _STRAY_ZEROS * others and others >= 3
    if rare and longest > 2 * second and _is_unlikely(longest, zeros, others, others):
        return int(starts[lengths.argmax()]), int(stops[lengths.argmax()])
    return None
