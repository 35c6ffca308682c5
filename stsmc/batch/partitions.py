"""Dividing a long Dask frame by series, so that nothing depends on how it was partitioned."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import pandas as pd

from ..data.sources import refuse_lacking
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
    examples : dict of Index
        One value of each key column. Equal keys hash alike only if they have one type: this.
    """

    examples: dict[Hashable, pd.Index]
    count: int

    @classmethod
    def survey(
        cls, data: Any, keys: Sequence[Hashable], date: Hashable, others: Sequence[Hashable]
    ) -> tuple[Self, pd.Index]:
        """Return the partitioning for a user's frame, and all its distinct dates."""
        import dask

        columns = list(dict.fromkeys([*keys, date, *others]))
        if getattr(data, "ndim", None) != 2 or not hasattr(data, "columns"):
            raise ValueError(
                f"Dask data must be a long DataFrame with the columns {columns}, not a "
                f"Dask {type(data).__name__}; call .compute() on any other form"
            )
        if missing := [name for name in columns if name not in data.columns]:
            raise ValueError(f"a Dask DataFrame must be long, and this lacks the columns {missing}")
        refuse_lacking(data, columns)
        parts = data[[*keys, date]].to_delayed()
        found = dask.compute(*[dask.delayed(_labels_in)(part) for part in parts])
        if not (found := [labels for labels in found if all(map(len, labels))]):
            raise ValueError("data holds no series")
        *examples, dates = (pd.Index(pd.concat(labels)) for labels in zip(*found))
        examples = [example[:1] for example in examples]
        return cls(dict(zip(keys, examples)), data.npartitions), dates.drop_duplicates()

    def divide(self, frame: Any) -> list[Any]:
        """Return the partitions of a long Dask or pandas frame, not yet computed."""
        import dask
        import dask.dataframe as dd

        keys = list(self.examples)
        refuse_lacking(frame, keys)
        if not is_dask(frame):
            with dask.config.set({"dataframe.convert-string": False}):
                frame = dd.from_pandas(frame.reset_index(drop=True), npartitions=1)
        # Each partition may have categories of its own, which Dask does not know.
        kinds: dict[Hashable, Any] = {
            name: object for name, kind in frame.dtypes.items() if kind == "category"
        }
        kinds |= {key: example.dtype for key, example in self.examples.items()}
        meta = [(name, kinds.get(name, kind)) for name, kind in frame.dtypes.items()]
        plain = frame.map_partitions(_converted, kinds, meta=meta)
        return list(plain.shuffle(keys, npartitions=self.count, ignore_index=True).to_delayed())


def _labels_in(frame: pd.DataFrame) -> list[pd.Series]:
    """Return the first value of each key, and the distinct dates, which are the last column."""
    *keys, dates = (column for _, column in frame.items())
    if lacking := [key.name for key in keys if (key.isna() & dates.notna()).any()]:
        raise ValueError(f"a row has no {lacking[0]!r}")
    labels = [key.dropna().iloc[:1] for key in keys] + [dates.drop_duplicates()]
    return list(map(_uncategorised, labels))


def _uncategorised(values: pd.Series) -> pd.Series:
    return values.astype(object).infer_objects() if values.dtype == "category" else values


def _converted(frame: pd.DataFrame, kinds: dict[Hashable, Any]) -> pd.DataFrame:
    return frame.astype(kinds)
