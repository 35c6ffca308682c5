"""Checking the frame of a hierarchy's leaves."""

from collections.abc import Hashable, Sequence

import pandas as pd

from ...data.layout import refuse_lacking
from ...data.numbers import as_pandas


def read_columns(
    columns: Sequence[Hashable], keys: Sequence[Hashable]
) -> tuple[Hashable, Hashable]:
    """Check a user's names for the date and the value."""
    if not isinstance(columns, list | tuple) or len(columns) != 2 or columns[0] == columns[1]:
        raise ValueError(f"columns must name a date and a value, not {columns!r}")
    if both := [name for name in columns if name in keys]:
        raise ValueError(f"{both[0]!r} is named in both levels and columns")
    return columns[0], columns[1]


def read_frame(data: object, keys: Sequence[Hashable], columns: Sequence[Hashable]) -> pd.DataFrame:
    """Return a long pandas frame that has these columns."""
    frame = as_pandas(data, [*keys, *columns])
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"the leaves must be in a long frame, not a {type(data).__name__}")
    refuse_lacking(frame, [*keys, *columns])
    return frame
