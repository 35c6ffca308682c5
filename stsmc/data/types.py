"""The forms in which users give data, as names for annotations."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

# Anything that NumPy can read is an ArrayLike, polars' series and frames included.
SeriesLike: TypeAlias = ArrayLike | pd.Series | pd.DataFrame
TableLike: TypeAlias = SeriesLike | Mapping[Hashable, SeriesLike] | Mapping[str, SeriesLike]
ManySeries: TypeAlias = TableLike | Sequence[SeriesLike]
Label: TypeAlias = int | str | date | np.datetime64 | pd.Period
Regressors: TypeAlias = ManySeries | None  # for one series or for all, or one entry for each
Selection: TypeAlias = slice | NDArray[np.bool_] | NDArray[np.integer]  # of a panel's series
Params: TypeAlias = Mapping[str, float] | pd.Series
Starts: TypeAlias = Params | Sequence[Params]
Seed: TypeAlias = int | np.random.Generator | None
