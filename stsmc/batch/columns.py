"""Stacking the results of a batch's pieces into one frame or panel."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.panel import Panel, concatenate

Columns = dict[Any, Array]
Table = tuple[dict[Any, Any], Columns]  # columns of labels, and columns of numbers


class _Numbers:
    """Columns that grow in place, and so are never held twice, as joining them would."""

    def __init__(self) -> None:
        self._bytes: dict[Hashable, bytearray] = {}
        self._rows = 0

    def add(self, columns: Mapping[Any, Array], rows: int) -> None:
        """Append to each column; one that a piece lacks is NaN there."""
        for name in columns:
            if name not in self._bytes:
                self._bytes[name] = bytearray(np.full(self._rows, np.nan).data)
        for name, stack in self._bytes.items():
            values = columns[name] if name in columns else np.full(rows, np.nan)
            stack += np.ascontiguousarray(values, dtype=float).data
        self._rows += rows

    def columns(self) -> Columns:
        """Return the columns, after which they cannot grow."""
        return {name: np.frombuffer(values) for name, values in self._bytes.items()}


class TableStack:
    """Joins tables, which are added in order."""

    def __init__(self) -> None:
        self._labels: list[pd.DataFrame] = []
        self._numbers = _Numbers()

    def add(self, table: Table) -> None:
        """Append a table."""
        refuse_clashes([*table[0], *table[1]])
        self._labels.append(pd.DataFrame(table[0], copy=False))
        self._numbers.add(table[1], len(self._labels[-1]))

    def frame(self) -> pd.DataFrame:
        """Return all the rows."""
        # A piece of unreadable series has no dates, and must not decide their type.
        filled = [labels for labels in self._labels if len(labels)] or self._labels[:1]
        labels = pd.concat(filled, ignore_index=True)
        return pd.DataFrame(dict(labels.items()) | self._numbers.columns(), copy=False)


class PanelStack:
    """Joins panels of different series, which are added in order."""

    def __init__(self) -> None:
        self._emptied: list[Panel] = []
        self._y, self._exog = _Numbers(), _Numbers()

    def add(self, panel: Panel) -> None:
        """Append a panel."""
        self._y.add({"y": panel.y}, len(panel.y))
        self._exog.add(panel.exog, len(panel.y))
        self._emptied.append(replace(panel, y=np.empty(0), exog={}))

    def panel(self) -> Panel:
        """Return all the series."""
        y, exog = self._y.columns()["y"], self._exog.columns()
        return replace(concatenate(self._emptied), y=y, exog=exog)


def refuse_clashes(columns: Iterable[Hashable]) -> None:
    """Refuse a result that would have two columns of one name."""
    if repeated := [name for name, count in Counter(columns).items() if count > 1]:
        raise ValueError(
            f"this result would have two columns named {repeated[0]!r}; "
            "rename the component, or the column of the data"
        )
