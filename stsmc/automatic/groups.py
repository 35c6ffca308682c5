"""What a way of forecasting must offer to take part in `auto`."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

import pandas as pd

from .._types import Array
from ..model import Model
from ..results.forecasting import Adjust
from .adjusting.adjusted import Adjusted
from .predictive import Predictive


class Description(NamedTuple):
    """One model that stands for a series' candidates, in `components` and the like.

    Attributes
    ----------
    values : ndarray, optional
        Its free parameters; None has them estimated.
    patterns : mapping
        By period, seasonal patterns at every step that the model itself lacks.
    """

    model: Model
    log: bool
    values: Array | None = None
    patterns: Mapping[float, Array] = {}


class Group(Protocol):
    """The candidates and weights of some series, as a frozen and storable dataclass.

    Its arrays have a row a series. Each `data` holds just those series, in that order, and may
    be longer or shorter than what was fitted.
    """

    @property
    def series(self) -> Array:
        """Their rising positions; a field, which `Selection` renumbers."""

    @property
    def notes(self) -> Array:
        """The bits of a `Note` for each."""

    def take(self, rows: Array) -> Self:
        """Return some of the series."""

    def candidates(self, row: int) -> pd.DataFrame:
        """Return what one series tried: ``log``, ``trend``, ``seasonal``, ``aic``, ``weight``."""

    def leaders(self) -> dict[str, Array]:
        """Return each one's ``period``, and the kind and weight of its top candidate."""

    def predict(self, data: Adjusted, adjust: Adjust, joint: bool) -> Predictive:
        """Return the distribution of the last `data.h` steps; with `joint`, for draws too."""

    def fitted(self, data: Adjusted) -> Array:
        """Return each row's prediction from the rows before it, in the data's own units."""

    def residuals(self, data: Adjusted) -> tuple[Array, Array]:
        """Return the described models' standardised errors by row, and parameters by series."""

    def outdated(self, data: Adjusted) -> Array:
        """Return which series have grown in a way that rules out one of their candidates."""

    def describe(self, data: Adjusted) -> Description:
        """Return the top candidate of a group of one series; of logs only if it is positive."""
