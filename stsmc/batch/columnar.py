"""Results for many series, computed a piece at a time and stacked into columns."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.extension import with_new_rows
from ..data.panel import Panel, concatenate
from ..data.slicing import cut_exog, cut_observations
from ..data.sources import Names, Source
from ..results.report import Reported
from ..storage.files import Storable
from .threads import in_parallel, split, thread_count

Table = tuple[dict[Any, Any], dict[Any, Array]]  # columns of labels, and columns of numbers


class Columnar(Reported, Storable):
    """What all results for many series have in common."""

    _source: Source
    _names: Names
    _threads: int | None
    _status: Array

    def __len__(self) -> int:
        return len(self._source.keys)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._source.keys)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._source.keys

    @property
    def _index(self) -> pd.Index:
        return self._source.keys.rename(self._names[0])

    @property
    def status(self) -> pd.Series:
        """For each series, "ok" or what went wrong."""
        return pd.Series(self._status, self._index, name="status", dtype=object)

    def _map(self, function: Callable[[slice], Any], states: int = 0, **options: Any) -> list[Any]:
        threads = thread_count(self._threads)
        pieces = split(self._source.length, states, threads)
        return in_parallel(function, pieces, threads, None, **options)

    def _gather(self, function: Callable[[slice], Table], states: int = 0) -> pd.DataFrame:
        """Stack the pieces' tables."""
        numbers = _Stacks()

        def keep(table: Table) -> pd.DataFrame:
            numbers.add(table[1])
            return pd.DataFrame(table[0], copy=False)

        labels = pd.concat(self._map(function, states, keep=keep), ignore_index=True)
        return pd.DataFrame(dict(labels.items()) | numbers.columns(), copy=False)

    def _gather_panels(self, function: Callable[[slice], Panel]) -> Panel:
        """Stack the pieces' panels."""
        y, exog = _Stacks(), _Stacks()

        def keep(panel: Panel) -> Panel:
            y.add({"y": panel.y})
            exog.add(panel.exog)
            return replace(panel, y=np.empty(0), exog={})

        emptied = concatenate(self._map(function, keep=keep))
        return replace(emptied, y=y.columns()["y"], exog=exog.columns())

    @property
    def _panel(self) -> Panel:
        """All the data at once."""
        source = self._source
        return source if isinstance(source, Panel) else self._gather_panels(source.take)

    def _with_new_rows(self, new: Any, exog: Any) -> Panel:
        source, names = self._source, self._names
        rows, x = cut_observations(new, source.keys, names), cut_exog(exog, source.keys, names)
        return self._gather_panels(
            lambda piece: with_new_rows(source.take(piece), rows(piece), x(piece), names)
        )

    def _tidy(self, panel: Panel, columns: dict[Any, Array]) -> Table:
        labels = {self._names[0]: panel.keys.repeat(panel.length), self._names[1]: panel.labels()}
        refuse_clashes([*labels, *columns])
        return labels, columns

    def _counts(self) -> pd.DataFrame:
        return self.status.value_counts().head(10).to_frame("series")


class _Stacks:
    """Columns of numbers that grow in place, and so are never held twice, as joining would."""

    def __init__(self) -> None:
        self._bytes: dict[Hashable, bytearray] = defaultdict(bytearray)

    def add(self, columns: Mapping[Any, Array]) -> None:
        """Append to each column."""
        for name, values in columns.items():
            self._bytes[name] += np.ascontiguousarray(values, dtype=float).data

    def columns(self) -> dict[Hashable, Array]:
        """Return the columns, after which they cannot grow."""
        return {name: np.frombuffer(values) for name, values in self._bytes.items()}


def refuse_clashes(columns: Any) -> None:
    """Refuse a result that would have two columns of one name."""
    if repeated := [name for name, count in Counter(columns).items() if count > 1]:
        raise ValueError(
            f"this result would have two columns named {repeated[0]!r}; "
            "rename the component, or the column of the data"
        )
