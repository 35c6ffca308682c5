"""Automatic forecasts of many series."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
import pandas as pd

from .._types import Array
from ..batch.base import BaseBatch, Request
from ..batch.columns import Columns
from ..batch.distributed import DaskBatch, on_dask
from ..batch.fit_many import read_names
from ..batch.history import History
from ..batch.panel_fit import OK, PanelFit
from ..batch.partitions import DaskFrame, is_dask
from ..batch.threads import in_parallel, split, thread_count
from ..data.panel import Panel, ranges
from ..data.sources import Names, Source, read_many
from ..data.types import ManySeries
from ..results.report import Report
from ..storage.files import storable
from .candidates import CANDIDATES, Choice, combine, describe, floors
from .single import AutoFit, choose_all, choose_among, read_period, single_fit, statuses_of


@storable
class AutoBatch(BaseBatch):
    """The result of `auto_many`. ``batch[key]`` makes the `AutoFit` of one series."""

    def __init__(
        self,
        source: Source,
        choices: list[Choice],
        status: Any,
        names: Names,
        threads: int | None = None,
    ) -> None:
        super().__init__(source, status, names, threads)
        self._choices = choices

    def _arguments(self) -> dict[str, Any]:
        given = {"source": self._panel, "choices": self._choices}
        return given | {"status": self._status.tolist(), "names": self._names}

    def _within(self, piece: slice) -> list[Choice]:
        """Return the choices for the usable series of a piece, numbered from its start."""
        found = []
        for choice in self._choices:
            low, high = np.searchsorted(choice.series, [piece.start, piece.stop])
            rows = low + np.flatnonzero(self._status[choice.series[low:high]] == OK)
            if len(rows):
                found.append(replace(choice.take(rows), series=choice.series[rows] - piece.start))
        return found

    if TYPE_CHECKING:

        def __getitem__(self, key: Hashable) -> AutoFit: ...

    def _single(self, i: int, panel: Panel) -> AutoFit:
        return single_fit(panel, 0, self._within(slice(i, i + 1))[0], panel.keys[0])

    def _figures(self) -> pd.DataFrame:
        frames = []
        for choice in self._within(slice(0, len(self))):
            frame = (
                pd.DataFrame(CANDIDATES).iloc[choice.weights.argmax(axis=1)].set_axis(choice.series)
            )
            notes = {bits: "; ".join(describe(bits)) for bits in np.unique(choice.notes)}
            more = {
                "weight": choice.weights.max(axis=1),
                "notes": pd.Series(choice.notes).map(notes).to_numpy(),
            }
            frames.append(frame.assign(period=choice.family.period, **more))
        kinds = {
            "period": float,
            "log": "boolean",
            "trend": object,
            "seasonal": object,
            "weight": float,
            "notes": object,
        }
        table = (pd.concat(frames) if frames else pd.DataFrame()).reindex(
            index=range(len(self)), columns=list(kinds)
        )
        return table.astype(kinds)

    def summary(self) -> Report:
        """Return a count of the statuses and of the commonest choices."""
        chosen = self.table.value_counts(["log", "trend", "seasonal"]).head(10).to_frame("series")
        return Report(f"Automatic models of {len(self):,} series", self._counts(), chosen)

    def _forecast(self, piece: slice, panel: Panel, request: Request) -> Columns:
        if not request.plain or request.quantiles is not None:
            return super()._forecast(piece, panel, request)
        h, future = request.h, panel.last_rows(request.h)
        columns = {
            name: np.full(len(future.y), np.nan) for name in ("mean", "se", "lower", "upper")
        }
        for choice in self._within(piece):
            own, members = panel.take(choice.series), []
            steps = np.full(len(choice.series), h)
            ahead = ranges(own.start + own.length - h, steps)
            for model, log, values, weights in choice.members():
                mean, variance = PanelFit(model, own, log, "standard").moments(values, weights > 0)
                members.append((mean[ahead], variance[ahead], log, weights.repeat(h)))
            combined = combine(members, request.level, floors(choice.notes).repeat(h))
            for name, found in combined.items():
                columns[name][ranges(future.start[choice.series], steps)] = found
        return columns

    def _updated(self, history: History, rows: Panel) -> Self:
        panel, status = history.take(slice(None)), self._status.copy()
        choices = []
        for choice in self._within(slice(0, len(self))):
            own, ruled_out = panel.take(choice.series), np.zeros(len(choice.series), dtype=bool)
            for model, log, values, weights in choice.members():
                outcome = PanelFit(model, own, log, "standard").evaluate(values, ~ruled_out)
                ruled_out |= np.isnan(outcome.loglik) & (weights > 0)
            choices.append(choice.take(~ruled_out))
            if ruled_out.any():
                choices.append(choose_among(panel, choice.series[ruled_out], choice.family))
        status[status == OK] = statuses_of(panel, choices)[status == OK]
        return type(self)(panel, choices, status, self._names, self._threads)


@overload
def auto_many(
    data: DaskFrame,
    period: float | None = None,
    *,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> DaskBatch: ...
@overload
def auto_many(
    data: ManySeries,
    period: float | None = None,
    *,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> AutoBatch: ...
def auto_many(
    data: ManySeries | DaskFrame,
    period: float | None = None,
    *,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> AutoBatch | DaskBatch:
    """Do what `auto` does for each of many series.

    Parameters
    ----------
    data, threads, columns, progress
        As for `Model.fit_many`.
    period, periodic, interventions, average
        As for `auto`. The middle two take the series one at a time, and are much slower.

    Returns
    -------
    AutoBatch
        A `DaskBatch` for a Dask frame.
    """
    names, period = read_names(columns), read_period(period)
    options = {"average": average, "periodic": periodic, "interventions": interventions}
    if is_dask(data):
        fit = partial(
            auto_many, period=period, threads=threads or 1, columns=names, progress=False, **options
        )
        return on_dask(data, fit, names)
    source, count = read_many(data, None, (), names), thread_count(threads)

    def choose_piece(piece: slice) -> tuple[list[Choice], Array]:
        panel = source.take(piece)
        choices = choose_all(panel, period, **options)
        return [replace(c, series=c.series + piece.start) for c in choices], statuses_of(
            panel, choices
        )

    choices, statuses = zip(
        *in_parallel(choose_piece, split(source.length, 0, count), count, progress)
    )
    return AutoBatch(
        source, [c for listed in choices for c in listed], np.concatenate(statuses), names, threads
    )
