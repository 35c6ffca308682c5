"""Automatic forecasts of many series."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array, whole_number
from ..batch.columnar import Columnar, Table
from ..batch.distributed import is_dask, on_dask
from ..batch.fit_many import read_names
from ..batch.panel_fit import OK, PanelFit
from ..batch.threads import in_parallel, split, thread_count
from ..data.extension import with_future
from ..data.panel import ranges
from ..data.sources import Names, Source, read_many
from ..results.report import Report
from ..storage.files import storable
from .candidates import CANDIDATES, Choice, combine, describe, floors
from .single import AutoFit, choose_all, choose_among, read_period, single_fit, statuses_of


@storable
class AutoBatch(Columnar):
    """The result of `auto_many`. ``batch[key]`` makes the `AutoFit` of one series."""

    def __init__(
        self,
        source: Source,
        choices: list[Choice],
        status: Any,
        names: Names,
        threads: int | None = None,
    ) -> None:
        self._source, self._choices, self._names, self._threads = (source, choices, names, threads)
        self._status = np.asarray(status, dtype=object)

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

    def __getitem__(self, key: Hashable) -> AutoFit:
        i = self._source.keys.get_loc(key)
        if self._status[i] != OK:
            raise ValueError(f"series {key!r} has no fit: {self._status[i]}")
        return single_fit(
            self._source.take(slice(i, i + 1)), 0, self._within(slice(i, i + 1))[0], key
        )

    @property
    def table(self) -> pd.DataFrame:
        """Each series' status, period, chosen ``log``, ``trend`` and ``seasonal``, and notes."""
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
        return pd.concat([self.status, table.astype(kinds).set_axis(self._index)], axis=1)

    def summary(self) -> Report:
        """Return a count of the statuses and of the commonest choices."""
        chosen = self.table.value_counts(["log", "trend", "seasonal"]).head(10).to_frame("series")
        return Report(f"Automatic models of {len(self):,} series", self._counts(), chosen)

    def forecast(self, h: int, level: float = 0.95, exog: None = None) -> pd.DataFrame:
        """Forecast every series as `AutoFit.forecast` does, in the form of `Batch.forecast`."""
        h = whole_number(h, "h")

        def forecast_piece(piece: slice) -> Table:
            past = self._source.take(piece)
            panel = with_future(past, h, exog, self._names)
            future = panel.last_rows(panel.length - past.length)
            columns = {
                name: np.full(len(future.y), np.nan) for name in ("mean", "se", "lower", "upper")
            }
            for choice in self._within(piece):
                own, members = panel.take(choice.series), []
                steps = np.full(len(choice.series), h)
                ahead = ranges(own.start + own.length - h, steps)
                for model, log, values, weights in choice.members():
                    mean, variance = PanelFit(model, own, log, "standard").moments(
                        values, weights > 0
                    )
                    members.append((mean[ahead], variance[ahead], log, weights.repeat(h)))
                for name, found in combine(members, level, floors(choice.notes).repeat(h)).items():
                    columns[name][ranges(future.start[choice.series], steps)] = found
            return self._tidy(future, columns)

        return self._gather(forecast_piece)

    def update(self, new: Any) -> Self:
        """Return a batch with more rows, as `Batch.update` and `AutoFit.update` do."""
        panel, status = self._with_new_rows(new, None), self._status.copy()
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


def auto_many(
    data: Any,
    period: float | None = None,
    *,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> Any:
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
