"""A fitted hierarchy, and its labelled results."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import methodcaller
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ..._types import Array, check_size, horizon, one_of, whole_number
from ...batch.base import count_statuses
from ...batch.columns import refuse_clashes
from ...batch.partitions import DaskFrame
from ...data.calendar import Calendar
from ...data.keyed import read_keyed, steps_after
from ...data.layout import distinct
from ...data.types import Seed, TableLike
from ...results import plots
from ...results.forecasting import forecast_columns, quantile_of, read_quantiles
from ...results.report import Report, Reported
from ...storage.checks import is_array, require, try_out
from ...storage.files import Storable, storable
from .base import BaseFits, Forecasts, computed
from .errors import error_factors
from .nodes import key_columns, read_levels
from .plot import draw_nodes
from .reading import read_columns, read_frame
from .reconciliation import METHODS, Method, Reconciler
from .selection import MethodShares, origins_of, reconciler_for

_MOST_PANELS = 12


@storable
class Hierarchy(Reported, Storable):
    """The result of `fit_hierarchy`: a model for every node, and forecasts that add up.

    Long results have the grand total first, and then each level in turn, sorted by its keys.
    """

    def __init__(
        self,
        fits: BaseFits,
        columns: tuple[Hashable, Hashable],
        method: Method | None,
        selection: MethodShares | None = None,
        threads: int | None = None,
    ) -> None:
        self._fits, self._nodes, self._columns = fits, fits.nodes, columns
        self._method, self._horizon, self._threads = method, fits.horizon, threads
        self._selection = selection
        self._latest: Forecasts | None = None  # the nodes' own, as far as the horizon
        if method is None:  # A given method needs the comparison only for the table.
            self._compared()

    def _arguments(self) -> dict[str, Any]:
        leaves = replace(self._fits.leaves, parts=computed(self._fits.leaves.parts))
        given = {"fits": replace(self._fits, leaves=leaves), "columns": self._columns}
        return given | {"method": self._method, "selection": self._selection}

    def _verify(self) -> None:
        fits, nodes = self._fits, self._nodes
        require(read_levels(nodes.levels) == nodes.levels, "the levels")
        require([*nodes.keys] == key_columns(nodes.levels), "the keys")
        require({len(values) for values in nodes.keys.values()} == {nodes.n_leaves}, "the keys")
        places = np.sort(np.concatenate(fits.leaves.positions))
        require(np.array_equal(places, np.arange(nodes.n_leaves)), "the leaves' places")
        read_columns(self._columns, [*nodes.keys])
        one_of(self._method, "method", (None, *METHODS))
        horizon(self._horizon, len(nodes)), horizon(fits.period)
        require(isinstance(fits.fitting.calendar, Calendar), "the calendar")
        require(fits.sums.shape[0] == nodes.n_aggregates, "the aggregates")
        for part, at in zip(fits.leaves.parts, fits.leaves.positions, strict=True):
            require(is_array(at, int, None) and part.period == fits.period, "the leaves")
            require(part.observed.shape == (len(at), fits.steps), "the leaves")
        if (chosen := self._selection) is not None:
            require(
                is_array(chosen.scores, float, len(nodes.levels), len(METHODS) + 2), "the table"
            )
            require(is_array(chosen.weights, float, len(METHODS)), "the weights")
            require(
                (chosen.weights >= 0).all() and np.isclose(chosen.weights.sum(), 1), "the weights"
            )
        try_out(lambda: self.forecast(2), series=len(nodes))

    def _compared(self) -> MethodShares:
        if self._selection is None:
            fits = self._fits
            origins = origins_of(fits.steps, fits.period, self._horizon)
            *past, self._latest = fits.forecasts(self._horizon, [*origins, 0])
            self._selection = MethodShares.of(fits, dict(zip(origins, past)))
        return self._selection

    @property
    def weights(self) -> pd.Series:
        """The share of each method in the forecasts."""
        shares = np.equal(METHODS, self._method) if self._method else self._compared().weights
        return pd.Series(shares, pd.Index(METHODS, name="method"), float, "weight", copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """What each method, and the default blend, would have gained at each level.

        The gain is the percentage by which the root mean squared scaled error, from rolling
        origins in the training data, is below that of each node's own forecasts.
        """
        levels = pd.Index(self._nodes.names, name="level")
        scores = pd.DataFrame(self._compared().scores, levels, ["base", *METHODS, "blend"])
        scores = pd.concat([scores, scores.mean().to_frame("all").T]).rename_axis("level")
        base = scores.pop("base")
        return 100 * (1 - scores.div(base, axis=0))

    @cached_property
    def _status(self) -> Array:
        return self._fits.status()

    @property
    def status(self) -> pd.DataFrame:
        """Each node's keys, and "ok" or what went wrong and how it is forecast instead."""
        refuse_clashes([*self._nodes.keys, "status"])
        return pd.DataFrame(self._nodes.labels()).assign(status=self._status)

    def summary(self) -> Report:
        """Return the levels, the weights of the methods, and a count of the statuses."""
        nodes, model = self._nodes, self._fits.fitting.model
        sizes = pd.DataFrame({"nodes": [at.stop - at.start for at in nodes.rows]}, nodes.names)
        facts = f"Model: {'automatic' if model is None else repr(model)}"
        weights = self.weights[self.weights > 0].round(2).to_frame()
        title = f"Hierarchy of {len(nodes):,} nodes, with {nodes.n_leaves:,} leaves"
        return Report(title, facts, sizes, weights, count_statuses(pd.Series(self._status)))

    def _base(self, h: int) -> tuple[Forecasts, Reconciler]:
        """Return the nodes' own forecasts, and the methods, which do not depend on `h`."""
        if h > self._horizon:
            base = self._fits.forecasts(h, [0])[0]
        else:
            base = self._latest = self._latest or self._fits.forecasts(self._horizon, [0])[0]
        reconciler = reconciler_for(self._fits, base)
        return Forecasts(base.mean[:, :h], base.se[:, :h], base.usable), reconciler

    def _reconciled(self, h: int, method: str | None) -> tuple[Reconciler, Array, Iterator[Array]]:
        """Return the leaves' means, and for each step a factor of their errors' covariance."""
        shares = np.equal(METHODS, method) if method else self.weights.to_numpy()
        weights = {str(name): float(share) for name, share in zip(METHODS, shares) if share}
        base, reconciler = self._base(h)
        factors = enumerate(error_factors(base.mean, base.se, reconciler.residuals))
        errors = (reconciler.errors(weights, f, base.mean[:, step, None]) for step, f in factors)
        return reconciler, reconciler.blend(weights, base.mean), errors

    def _moments(self, h: int, method: str | None) -> tuple[Array, Array]:
        """Return every node's mean and variance."""
        if method == "base":
            mean, se, usable = self._base(h)[0]
            known = np.append(usable, np.ones(self._nodes.n_leaves, dtype=bool))[:, None]
            return np.where(known, mean, np.nan), np.where(known, se**2, np.nan)
        _, leaves, errors = self._reconciled(h, method)
        variances = [
            np.concatenate([np.einsum("ij,ij->i", f, f) for f in (self._nodes.summing @ own, own)])
            for own in errors
        ]
        return self._nodes.summed(leaves), np.column_stack(variances)

    def _described(
        self, mean: Array, variance: Array, level: float, quantiles: Sequence[float] | None = None
    ) -> dict[str, Array]:
        columns = forecast_columns(mean.ravel(), variance.ravel(), level, False, quantiles)
        signed = self._nodes.summed(~self._fits.never_negative) > 0
        floor = np.where(signed, -np.inf, 0).repeat(mean.shape[1])
        limits = [name for name in columns if name not in ("mean", "se")]
        return columns | {name: np.maximum(columns[name], floor) for name in limits}

    def _future(self, h: int) -> pd.Index:
        return self._fits.fitting.calendar.labels(h, self._fits.steps)

    def _long(self, h: int, values: pd.DataFrame) -> pd.DataFrame:
        dates = self._future(h)[np.tile(np.arange(h), len(self._nodes))]
        labels = pd.DataFrame(self._nodes.labels(h) | {self._columns[0]: dates}, copy=False)
        refuse_clashes([*labels, *values])
        return pd.concat([labels, values], axis=1)

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        *,
        quantiles: Sequence[float] | None = None,
        method: Method | Literal["base"] | None = None,
    ) -> pd.DataFrame:
        """Forecast every node, so that the means add up.

        Parameters
        ----------
        h, level, quantiles
            As for `Fit.forecast`. The limits are those of a normal distribution, cut off at zero
            for a node whose leaves were never negative.
        method : str, optional
            Another method than the hierarchy's own. "base" gives each node's own forecasts,
            which do not add up.

        Returns
        -------
        DataFrame
            A row for each node and step: the keys, which are missing where they are summed
            over, the date, ``mean``, ``se``, ``lower`` and ``upper``.
        """
        h = horizon(h, len(self._nodes))
        quantile_of(level), read_quantiles(quantiles)
        one_of(method, "method", (None, *METHODS, "base"))
        columns = self._described(*self._moments(h, method), level, quantiles)
        return self._long(h, pd.DataFrame(columns, copy=False))

    def simulate(self, h: int, paths: int = 1000, seed: Seed = None) -> pd.DataFrame:
        """Draw futures that add up, with the correlations between nodes and between steps.

        Parameters
        ----------
        h, paths, seed
            As for `Fit.simulate`.

        Returns
        -------
        DataFrame
            The keys and dates of `forecast`, and a column for each path, numbered from 0.
        """
        h, paths = horizon(h), whole_number(paths, "paths")
        check_size(f"{paths:,} paths of {len(self._nodes):,} nodes", len(self._nodes), h, paths)
        reconciler, mean, errors = self._reconciled(h, None)
        shocks = np.random.default_rng(seed).standard_normal((reconciler.residuals.shape[1], paths))
        draws = np.empty((len(self._nodes), h, paths))
        for step, factor in enumerate(errors):
            leaves = reconciler.without_negatives(mean[:, step, None] + factor @ shocks)
            draws[:, step] = self._nodes.summed(leaves)
        return self._long(h, pd.DataFrame(draws.reshape(-1, paths), copy=False))

    def update(self, new: TableLike | DaskFrame) -> Self:
        """Return a hierarchy with later rows, at the same parameters and weights.

        Parameters
        ----------
        new : long frame
            Of some or all of the leaves; one that lacks a date has a gap. If a leaf stops or
            starts again, the aggregates are fitted afresh.
        """
        fits, named = self._fits, self._nodes.levels[-1]
        frame = read_frame(new, named, self._columns)
        if not len(frame):
            return self
        dates = distinct(frame[self._columns[0]])
        steps = steps_after(dates, fits.fitting.calendar, fits.steps)
        keys, y = read_keyed(frame, named, self._columns, dates, steps)
        values = np.full((self._nodes.n_leaves, y.shape[1]), np.nan)
        values[self._nodes.find(keys)] = y
        settings = self._method, self._selection, self._threads
        return type(self)(fits.updated(values, self._threads), self._columns, *settings)

    def plot_forecast(
        self,
        h: int,
        nodes: Sequence[Mapping[Hashable, object]] | None = None,
        levels: tuple[float, ...] = (0.8, 0.95),
        history: int | None = None,
    ) -> plots.Figure:
        """Draw some nodes' data, their reconciled forecasts and their own; return the figure.

        Parameters
        ----------
        h : int
        nodes : sequence of mapping, optional
            The keys of each, such as ``[{}, {"state": "Victoria"}]``; the first of these is the
            grand total. By default, the largest node of each level.
        levels, history
            As for `Fit.plot_forecast`.
        """
        h, fits = horizon(h, len(self._nodes)), self._fits
        (mean, variance), own = self._moments(h, None), self._moments(h, "base")[0]
        if nodes is None:
            rows = [at.start + int(np.abs(mean[at, 0]).argmax()) for at in self._nodes.rows]
        else:
            rows = [self._nodes.row_of(keys) for keys in nodes]
        whole_number(
            len(rows), "the number of nodes", most=max(_MOST_PANELS, len(self._nodes.rows))
        )
        shown = min(history or max(6 * h, 4 * fits.period), fits.steps)
        data = np.vstack([fits.sums[:, -shown:], fits.leaves.gather(methodcaller("latest", shown))])
        fans = {level: self._described(mean, variance, level) for level in sorted(levels)}
        bands = {
            level: np.stack([fan["lower"], fan["upper"]]).reshape(2, -1, h)[:, rows]
            for level, fan in fans.items()
        }
        past = fits.fitting.calendar.labels(shown, fits.steps - shown)
        titles = [self._nodes.title(row) for row in rows]
        return draw_nodes(titles, past, data[rows], self._future(h), mean[rows], own[rows], bands)
