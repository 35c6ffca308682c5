"""A batch's data: what was fitted, and the rows that updates have added since."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.panel import Panel, concatenate, ranges
from ..data.sources import Source


@dataclass(frozen=True)
class History:
    """A `Source` that grows without being copied. Batches share all but their newest rows.

    Attributes
    ----------
    original : Source
    ends : Panel, optional
        With no rows: each series starts at the step after its last.
    added : tuple of Panel
        Later rows of every series, oldest first.
    """

    original: Source
    ends: Panel | None = None
    added: tuple[Panel, ...] = ()

    @property
    def keys(self) -> pd.Index:
        """What identifies each series."""
        return self.original.keys

    @cached_property
    def length(self) -> Array:
        """About how many rows each series has."""
        return sum((rows.length for rows in self.added), self.original.length)

    def take(self, series: Any) -> Panel:
        """Return some series, whole."""
        return joined_in_time([part.take(series) for part in (self.original, *self.added)])

    def end_of(self, series: Any) -> Panel:
        """Return some series with none of their rows, ready to be continued."""
        return self.take(series).last_rows(0) if self.ends is None else self.ends.take(series)

    def take_only(self, piece: slice, wanted: Array) -> Panel:
        """Return a slice of the series, in which those that are not `wanted` have no rows."""
        if wanted.all() or not wanted.any():
            return self.take(piece) if wanted.all() else self.end_of(piece)
        parts = [self.end_of(piece).take(~wanted), self.take(piece.start + np.flatnonzero(wanted))]
        return concatenate(parts).take(np.argsort(np.argsort(wanted, kind="stable")))

    def extended(self, rows: Panel) -> "History":
        """Return the history with more rows, which continue `end_of` all the series."""
        added = [*self.added, replace(rows, keys=self.keys)]
        # Merging parts of like size keeps their number, and the copies of a row, logarithmic.
        while len(added) > 1 and len(added[-2].y) < 2 * max(len(added[-1].y), 1):
            added[-2:] = [replace(joined_in_time(added[-2:]), keys=self.keys)]
        return History(self.original, replace(rows.last_rows(0), keys=self.keys), tuple(added))


def joined_in_time(parts: list[Panel]) -> Panel:
    """Join successive stretches of the same series."""
    first, *later = parts
    if not later:
        return first
    whole = first.take(slice(None), extra=np.sum([part.length for part in later], axis=0))
    ends = whole.start + first.length
    for part in later:
        rows = ranges(ends, part.length)
        whole.y[rows] = part.y
        for name, values in part.exog.items():
            whole.exog[name][rows] = values
        ends = ends + part.length
    return whole


def without_last(panel: Panel, count: Any) -> Panel:
    """Return a panel less the last `count` rows of each series."""
    length = np.maximum(panel.length - count, 0)
    rows = ranges(panel.start, length)
    exog = {name: values[rows] for name, values in panel.exog.items()}
    return replace(panel, y=panel.y[rows], exog=exog, length=length)
