"""Which of a total and its parts to derive from the others, so that all of them add up."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..model import Model
from ..multivariate.sutse import SUTSE
from ..results.report import Report, Reported
from .comparison import Aggregation, compare_aggregation, read_models, read_parts
from .encompassing import encompassing


@dataclass(frozen=True, repr=False)
class Derivation(Reported):
    """The result of `choose_derived`.

    Attributes
    ----------
    derived : hashable
        The series to compute from the others.
    table : DataFrame
        For each series, each method's error criterion, and the ``cost`` of deriving it: the
        indirect method's criterion over the direct one's.
    comparisons : dict of Aggregation
        For each series, as the weighted sum of all the others.
    """

    derived: Hashable
    table: pd.DataFrame
    comparisons: dict[Hashable, Aggregation]

    def summary(self) -> Report:
        """Return the recommendation and the table."""
        change = self.table["cost"][self.derived] - 1
        reason = (
            f"Computing it from the others changes its squared error by {change:+.1%}, the least."
        )
        return Report(f"Derive {self.derived!r}", reason, self.table)

    def forecast(self, h: int, level: float = 0.95, method: str = "indirect") -> pd.DataFrame:
        """Return forecasts that add up: under each series' name, the columns of `Fit.forecast`.

        Parameters
        ----------
        h : int
        level : float
        method : {"indirect", "multivariate"}
            Model the series that are not derived one by one, or jointly.
        """
        comparison, fits = self._sources(method)
        joint = fits.forecast(h, level) if method == "multivariate" else None
        tables = {
            n: fits[n].forecast(h, level) if joint is None else joint[n]
            for n in comparison.weights.index
        }
        tables[self.derived] = comparison.forecast(h, level, method)
        return pd.concat({name: tables[name] for name in self.table.index}, axis=1)

    def seasonally_adjusted(self, method: str = "indirect") -> pd.DataFrame:
        """Return seasonally adjusted series that add up; `method` is as for `forecast`."""
        comparison, fits = self._sources(method)
        if method == "multivariate":
            adjusted = fits.seasonally_adjusted()
        else:
            adjusted = pd.DataFrame(
                {n: fits[n].seasonally_adjusted() for n in comparison.weights.index}
            )
        adjusted[self.derived] = adjusted @ comparison.weights
        return adjusted[list(self.table.index)]

    def _sources(self, method: str) -> tuple[Aggregation, Any]:
        comparison = self.comparisons[self.derived]
        if method == "direct" or method not in comparison.fits:
            raise ValueError(
                f'method must be "indirect", or "multivariate" if that was fitted, not {method!r}'
            )
        return comparison, comparison.fits[method]


def choose_derived(
    parts: Any,
    model: Any,
    weights: Any = None,
    *,
    total: Any = None,
    direct: Model | None = None,
    methods: Sequence[str] | None = None,
    holdout: int = 0,
    log: bool = False,
) -> Derivation:
    """Run `compare_aggregation` for the total, and for each part as a difference of the others.

    A total and its parts add up only if one of them is computed from the rest. This recommends
    the one that loses least by it. The arguments are those of `compare_aggregation`, and the
    total is named "total".

    Returns
    -------
    Derivation
    """
    frame, w = read_parts(parts, weights, total, log)
    if "total" in frame:
        raise ValueError(
            'a part is named "total"; leave the total out of parts, or pass it as total='
        )
    if methods is not None and not {"indirect", "direct"} <= set(methods):
        raise ValueError('methods must include "indirect" and "direct"')
    models = read_models(model, list(frame))
    models["total"] = direct or encompassing(models.values())
    # These coefficients times the parts and the total add up to zero.
    identity, series = pd.Series([*w, -1], list(models)), frame.assign(total=frame @ w)
    comparisons = {}
    for name in ["total", *frame]:
        others = {key: each for key, each in models.items() if key != name}
        comparisons[name] = compare_aggregation(
            series[list(others)],
            SUTSE(others, model.covariance) if isinstance(model, SUTSE) else others,
            -identity.drop(name) / identity[name],
            direct=models[name],
            methods=methods,
            holdout=holdout,
        )
    column = "holdout_mse" if holdout else "expected_mse"
    table = pd.DataFrame({name: each.table[column] for name, each in comparisons.items()}).T
    table = table.assign(cost=table["indirect"] / table["direct"]).rename_axis(columns=None)
    return Derivation(table["cost"].idxmin(), table, comparisons)
