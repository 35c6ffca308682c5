"""Which of a total and its parts to derive from the others, so that all of them add up."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..data.types import SeriesLike, TableLike
from ..model import Model
from ..results.forecasting import Adjust
from ..results.report import Report, Reported
from .comparison import Models, compare, read_all_models
from .direct import Direct, forecast_of
from .indirect import Indirect
from .joint import Joint
from .parts import PartModels, Weights, exog_columns, read_parts
from .result import Aggregation
from .verdict import is_tie


@dataclass(frozen=True, repr=False)
class Derivation(Reported):
    """The result of `choose_derived`.

    Attributes
    ----------
    derived : hashable
        The series to compute from the others.
    table : DataFrame
        For each series, each method's error criterion, and the ``cost`` of deriving it: the
        indirect method's criterion over the direct one's. A method that was left out has NaN.
    comparisons : dict of Aggregation
        For each series, as the weighted sum of all the others.
    """

    derived: Hashable
    table: pd.DataFrame
    comparisons: dict[Hashable, Aggregation]

    def summary(self) -> Report:
        """Return the recommendation and the table."""
        change = self.table["cost"].min() - 1
        lines = [
            f"Computing it from the others changes its squared error by {change:+.1%}, the least."
        ]
        for name, comparison in self.comparisons.items():
            lines += [
                f"For {name!r}, the {method} method was left out: {why}."
                for method, why in comparison.left_out.items()
            ]
        return Report(f"Derive {self.derived!r}", "\n".join(lines), self.table)

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        method: str = "indirect",
        *,
        exog: TableLike | None = None,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Return forecasts whose means add up: under each name, the columns of `Fit.forecast`.

        Parameters
        ----------
        h, level, exog, adjust, quantiles
            As for `Fit.forecast`.
        method : {"indirect", "multivariate"}
            Model the series that are not derived one by one, or jointly.
        """
        others = self._others(method)
        request = self.comparisons[self.derived]._request(h, level, exog, adjust, quantiles)
        if isinstance(others, Joint):
            joint = forecast_of(others.fit, request)
            tables = {name: joint[name] for name in others.weights.index}
        else:
            tables = {name: forecast_of(fit, request) for name, fit in others.fit.items()}
        tables[self.derived] = others.forecast(request)
        return pd.concat({name: tables[name] for name in self.table.index}, axis=1)

    def seasonally_adjusted(self, method: str = "indirect") -> pd.DataFrame:
        """Return seasonally adjusted series that add up; `method` is as for `forecast`."""
        others = self._others(method)
        if isinstance(others, Joint):
            adjusted = pd.DataFrame(others.fit.seasonally_adjusted())
        else:
            adjusted = pd.DataFrame({n: fit.seasonally_adjusted() for n, fit in others.fit.items()})
        adjusted[self.derived] = adjusted @ others.weights
        return adjusted[list(self.table.index)]

    def _others(self, method: str) -> Indirect | Joint:
        """Return the fits of the series that are not derived."""
        fitted = self.comparisons[self.derived]._method(method)
        if isinstance(fitted, Direct):
            raise ValueError(
                'method must be "indirect" or "multivariate": "direct" does not add up'
            )
        return fitted


def choose_derived(
    parts: TableLike,
    model: PartModels,
    weights: Weights | None = None,
    *,
    total: SeriesLike | None = None,
    tolerance: float = 0.0,
    exog: TableLike | None = None,
    log: bool = False,
    direct: Model | None = None,
    methods: Sequence[str] | None = None,
    holdout: int = 0,
) -> Derivation:
    """Run `compare_aggregation` for the total, and for each part as a difference of the others.

    A total and its parts add up only if one of them is computed from the rest. This recommends
    the one that loses least by it. The arguments are those of `compare_aggregation`, and the
    total is named "total".

    Returns
    -------
    Derivation
    """
    data = read_parts(parts, weights, total, tolerance, exog, exog_columns(model, direct), log)
    if "total" in data.frame:
        raise ValueError(
            'a part is named "total"; leave the total out of parts, or pass it as total='
        )
    if methods is not None and not {"indirect", "direct"} <= set(methods):
        raise ValueError('methods must include "indirect" and "direct"')
    models = read_all_models(model, direct, data)
    comparisons = {
        name: compare(data.solved_for(name), _solved_for(name, models), methods, holdout)
        for name in ["total", *data.frame]
    }
    column = "holdout_mse" if holdout else "expected_mse"
    table = pd.DataFrame([each.table[column] for each in comparisons.values()], list(comparisons))
    table = table.rename_axis(columns=None)
    tied = [is_tie(c.errors["indirect"], c.errors["direct"]) for c in comparisons.values()]
    table["cost"] = (table["indirect"] / table["direct"]).mask(np.array(tied), 1.0)
    return Derivation(table["cost"].idxmin(), table, comparisons)


def _solved_for(name: Hashable, models: Models) -> Models:
    """Return the models for one series as the sum of the others."""
    others = {**models.parts, "total": models.total}
    own = others.pop(name)
    joint = models.joint and replace(models.joint, models=others, columns=None)
    return Models(others, joint, own)
