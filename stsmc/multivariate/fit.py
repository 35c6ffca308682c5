"""The result of fitting a joint model."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._types import Array, check_size, horizon
from ..data.types import TableLike
from ..results.fit import Fit
from ..results.forecasting import joint_cov, lognormal_moments
from ..results.report import Report
from ..storage.files import storable
from .links import factor
from .structure import LinkedStructure


@storable
class SUTSEFit(Fit):
    """A fitted `SUTSE` model.

    It has all that a `Fit` has. Tables get an outer level of columns for the series, so that
    ``fit.forecast(12)["front"]`` is one series' table, and `diagnostics` gives a dict.
    Residuals are uncorrelated: each is given the past and the columns before it.
    """

    def _join(self, parts: list[Any], axis: Literal[0, 1] = 1) -> Any:
        named = dict(zip(self._sample.names, parts))
        return (
            pd.concat(named, axis=axis) if isinstance(parts[0], pd.DataFrame | pd.Series) else named
        )

    def _columns(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._sample.index, self._sample.names)

    def covariance(self, component: str) -> pd.DataFrame:
        """Return the covariance of one component's shocks, among the series that have it.

        Parameters
        ----------
        component : str
            The name of a variance, such as ``"level"`` or, if it is periodic, ``"irregular[8]"``.
        """
        params, structure = self.params, self._inference.structure
        variances = {p.name for p in structure.parameters if p.power}
        names = [name for name in self._sample.names if f"{component}[{name}]" in variances]
        if not names:
            raise ValueError(
                f"{component!r} is not the name of a variance; "
                f"the series share {list(self.ranks.index)}"
            )

        def entry(a: Hashable, b: Hashable) -> float:
            return params.get(f"{component}[{a}]" if a == b else f"{component}[{a},{b}]", 0.0)

        upper = np.triu([[entry(a, b) for b in names] for a in names])
        return pd.DataFrame(upper + np.triu(upper, 1).T, names, names)

    @property
    def ranks(self) -> pd.Series:
        """The rank of each covariance matrix that the series share."""
        structure, values = self._inference.structure, self._inference.values
        assert isinstance(structure, LinkedStructure)
        ranks = {
            name: factor(structure.covariance(link, values), link.rank).any(axis=0).sum()
            for name, link in structure.links.items()
        }
        return pd.Series(ranks, name="rank", dtype=int)

    def summary(self) -> Report:
        """Return the estimates, the matrices' ranks and the diagnostics, ready to print."""
        report = super().summary()
        facts, estimates, *rest = report.sections
        return Report(report.title, facts, estimates, self.ranks.to_frame(), *rest)

    def forecast_cov(self, h: int, exog: TableLike | None = None) -> pd.DataFrame:
        """Return the joint covariance of the next `h` steps, by date and series on both axes.

        What the data leave unknown has an infinite variance, and NaN for its covariances.
        """
        cells = horizon(h) * len(self._sample.names)
        check_size(f"the covariance of {h:,} steps", cells, cells)
        run = self._inference.known_ahead(h, exog)
        cov = joint_cov(run).reshape(cells, cells)
        if self._sample.log:
            cov = lognormal_moments(run.predictions()[0].ravel(), cov)[1]
        unknown = np.flatnonzero(self._inference.unknown_ahead(h, exog))
        cov[unknown] = cov[:, unknown] = np.nan
        cov[unknown, unknown] = np.inf
        labels = pd.MultiIndex.from_product([self._future(h), self._sample.names])
        return pd.DataFrame(cov, labels, labels)
