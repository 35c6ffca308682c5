"""Dividing a long Dask frame by series, so that nothing depends on how it was partitioned."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, Self

import pandas as pd

from ..data.dates import find_calendar, parse_labels
from ..data.sources import Names, refuse_lacking
from ..storage.files import storable


class DaskFrame(Protocol):
    """A Dask DataFrame, for annotations that must not import Dask."""

    @property
    def npartitions(self) -> int:
        """How many pandas frames it is made of."""

    def to_delayed(self) -> Any:
        """Return those frames, not yet computed."""


def is_dask(data: object) -> bool:
    """Whether `data` is a Dask collection, without importing Dask."""
    return hasattr(type(data), "__dask_graph__")


@storable
@dataclass(frozen=True)
class Partitioning:
    """Sends all the rows of a series to one of `count` partitions, the same in every frame.

    Attributes
    ----------
    example : Index
        One identifier. Equal identifiers hash alike only if they have one type, which is this.
    """

    names: Names
    count: int
    example: pd.Index

    @classmethod
    def survey(cls, data: Any, names: Names, columns: Sequence[Hashable]) -> tuple[Self, pd.Index]:
        """Return the partitioning for a user's frame, and all its distinct dates."""
        import dask

        if getattr(data, "ndim", None) != 2 or not hasattr(data, "columns"):
            raise ValueError(
                f"Dask data must be a long DataFrame with the columns {list(names)}, not a "
                f"Dask {type(data).__name__}; call .compute() on any other form"
            )
        if missing := [name for name in (*names, *columns) if name not in data.columns]:
            raise ValueError(f"a Dask DataFrame must be long, and this lacks the columns {missing}")
        refuse_lacking(data, [*names, *columns])
        parts = data[list(names[:2])].to_delayed()
        found = dask.compute(*[dask.delayed(_labels_in)(part, names) for part in parts])
        if not (found := [(key, dates) for key, dates in found if len(key)]):
            raise ValueError("data holds no series")
        keys, dates = (pd.Index(pd.concat(labels)) for labels in zip(*found))
        return cls(names, data.npartitions, keys[:1]), dates.drop_duplicates()

    def divide(self, frame: Any) -> list[Any]:
        """Return the partitions of a long Dask or pandas frame, not yet computed."""
        import dask
        import dask.dataframe as dd

        key = self.names[0]
        refuse_lacking(frame, [key])
        if not is_dask(frame):
            with dask.config.set({"dataframe.convert-string": False}):
                frame = dd.from_pandas(frame.reset_index(drop=True), npartitions=1)
        # Each partition may have categories of its own, which Dask does not know.
        kinds = {name: object for name, kind in frame.dtypes.items() if kind == "category"}
        kinds[key] = self.example.dtype
        meta = [(name, kinds.get(name, kind)) for name, kind in frame.dtypes.items()]
        plain = frame.map_partitions(_converted, kinds, meta=meta)
        return list(plain.shuffle(key, npartitions=self.count, ignore_index=True).to_delayed())


def first_label(dates: pd.Index) -> pd.Index:
    """Return one of a frame's dates, with the type that they have in results."""
    with suppress(ValueError):
        return find_calendar(dates)[0].labels(1)
    with suppress(ValueError):
        return parse_labels(dates.dropna())[:1]
    return dates[:1].astype(object)


def _labels_in(frame: pd.DataFrame, names: Names) -> tuple[pd.Series, pd.Series]:
    keys, dates = frame[names[0]], frame[names[1]]
    if keys.hasnans:
        raise ValueError(f"a row has no {names[0]!r}")
    return _uncategorised(keys.iloc[:1]), _uncategorised(dates.drop_duplicates())


def _uncategorised(values: pd.Series) -> pd.Series:
    return values.astype(object).infer_objects() if values.dtype == "category" else values


def _converted(frame: pd.DataFrame, kinds: dict[Hashable, Any]) -> pd.DataFrame:
    return frame.astype(kinds)
