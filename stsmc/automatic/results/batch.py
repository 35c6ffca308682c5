"""The automatic forecasts of many series."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..._types import Array
from ...batch.base import BaseBatch, Request
from ...batch.columns import Columns
from ...batch.history import History
from ...batch.panel_fit import OK
from ...batch.threads import in_parallel, split, thread_count
from ...data.layout import Names
from ...data.panel import Panel
from ...data.sample import Sample
from ...data.sources import Source
from ...data.types import ManySeries
from ...results.report import Report
from ...storage.files import storable
from .. import choosing
from ..monthly.choice import Choice
from ..notes import in_words
from ..options import Options
from ..regressors import encoded
from ..selection import Selection
from .findings import notes_of
from .fit import AutoFit, fit_of

_TABLE: dict[str, Any] = {
    "period": float,
    "log": "boolean",
    "trend": object,
    "seasonal": object,
    "weight": float,
    "notes": object,
}


@storable
class AutoBatch(BaseBatch):
    """The result of `auto_many`. ``batch[key]`` makes the `AutoFit` of one series."""

    def __init__(
        self,
        source: Source,
        selection: Selection,
        status: Sequence[str] | Array,
        names: Names,
        threads: int | None = None,
    ) -> None:
        super().__init__(source, status, names, threads)
        self._selection = selection

    def _arguments(self) -> dict[str, Any]:
        given = {"source": self._panel, "selection": self._selection}
        return given | {"status": self._status.tolist(), "names": self._names}

    @classmethod
    def _rebuild(cls, choices: list[Choice] | None = None, **arguments: Any) -> Self:
        if choices is not None:
            fitted = np.array(arguments["status"]) == OK
            choices = [choice.take(fitted[choice.series]) for choice in choices]
            arguments["selection"] = Selection.of_format_1(choices)
        return cls(**arguments)

    def _verify(self) -> None:
        super()._verify()
        self._selection.verify(len(self))

    def _within(self, piece: slice) -> Selection:
        return self._selection.take(np.arange(piece.start, piece.stop))

    if TYPE_CHECKING:

        def __getitem__(self, key: Hashable) -> AutoFit: ...

    def _single(self, i: int, panel: Panel) -> AutoFit:
        x = np.reshape([*panel.exog.values()], (len(panel.exog), len(panel.y))).T
        sample = Sample(panel.y[:, None], x, panel.calendar(0), [panel.keys[0]], False)
        return fit_of(sample, self._within(slice(i, i + 1)))

    def _figures(self) -> pd.DataFrame:
        columns = {name: np.full(len(self), np.nan, dtype=object) for name in _TABLE}
        flags = np.zeros(len(self), dtype=int)
        for group in self._selection.groups:
            flags[group.series] = group.notes
            for name, values in group.leaders().items():
                columns[name][group.series] = values
        for bits in np.unique(flags).tolist():
            columns["notes"][self._fitted & (flags == bits)] = "; ".join(in_words(bits))

        def name_findings(piece: slice) -> None:
            if adjustments := self._within(piece).adjustments:
                panel = self._source.take(piece)
                for j, found in adjustments.items():
                    notes = notes_of(flags[piece.start + j], found, panel.calendar(j))
                    columns["notes"][piece.start + j] = "; ".join(notes)

        self._map(name_findings)
        return pd.DataFrame(columns, dtype=object).astype(_TABLE)

    def summary(self) -> Report:
        """Return a count of the statuses and of the commonest choices."""
        chosen = self.table.value_counts(["log", "trend", "seasonal"]).head(10).to_frame("series")
        return Report(f"Automatic models of {len(self):,} series", self._counts(), chosen)

    def _encoded(self, data: Any) -> Any:
        return encoded(data, self._selection.options.regressors)

    def _forecasts(self, request: Request, exog: ManySeries | None) -> pd.DataFrame:
        return super()._forecasts(request, self._encoded(exog))

    def _forecast(self, piece: slice, panel: Panel, request: Request) -> Columns:
        columns = self._usable(piece, panel, request.h).forecast(panel, request)
        return {name: values[panel.length > 0].ravel() for name, values in columns.items()}

    def _moments(self, series: Array, panel: Panel, h: int) -> tuple[Array, Array]:
        moments = np.full((2, len(panel.keys), h), np.nan)
        for own, predictive in self._selection.take(series).as_far_as(panel, h).predict(panel, h):
            moments[:, own] = predictive.moments()
        mean, deviation = moments[:, panel.length > 0].reshape(2, -1)
        return mean, deviation

    def _residuals(self, piece: slice, panel: Panel) -> tuple[Array, Array]:
        return self._usable(piece, panel, 0).residuals(panel)

    def _usable(self, piece: slice, panel: Panel, h: int) -> Selection:
        """Return the selection of a piece, less any series that its panel cuts too short."""
        return self._within(piece).as_far_as(panel, h)

    def update(self, new: ManySeries, exog: ManySeries | None = None) -> Self:
        """Return a batch with more rows, as `Batch.update` and `AutoFit.update` do."""
        return super().update(self._encoded(new), self._encoded(exog))

    def _updated(self, history: History, rows: Panel) -> Self:
        def update(piece: slice) -> tuple[Selection, Array]:
            return choosing.update(self._within(piece), history.take(piece), rows.length[piece])

        selection, status = by_pieces(update, history, self._selection.options, self._threads, None)
        status = np.where(self._fitted, status, self._status)
        return type(self)(history, selection, status, self._names, self._threads)


def by_pieces(
    work: Any, source: Source, options: Options, threads: int | None, progress: bool | None
) -> tuple[Selection, Array]:
    """Join the selections and statuses that `work` gives for slices of the series."""
    count = thread_count(threads)
    pieces = split(source.length, 0, count)
    found, statuses = zip(*in_parallel(work, pieces, count, progress))
    parts = [own.placed(np.arange(piece.start, piece.stop)) for own, piece in zip(found, pieces)]
    return Selection.joined(options, parts), np.concatenate(statuses)
