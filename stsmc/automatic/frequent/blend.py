"""The automatic forecast of one weekly, daily or hourly series."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._types import Array
from ...results.forecasting import Adjust
from ...storage.files import storable
from ..adjusting.adjusted import Adjusted
from ..adjusting.seasons import Seasons
from ..groups import Description
from ..notes import Note
from ..predictive import Member, Predictive, blend, combine
from ..results.description import explain
from . import bank
from .carry import Carry
from .rolling import at_horizons, horizons_up_to, score, weigh
from .tables import Tables, habit_of

_SETTLED = 200  # steps, after which a filter's response no longer changes
# Past errors understate future ones. They were fitted and chosen, the more so in a short series,
# and the outliers are not among them.
_LUCK, _LUCK_IF_SHORT, _PER_OUTLIER, _MOST_OUTLIERS = 1.1, 2.0, 12.0, 0.04


@storable
@dataclass(frozen=True)
class Blend:
    """The bank's weights for one series. It is a `Group`.

    Attributes
    ----------
    trends, seasonals, logs : list
        What each candidate is.
    aic, mae : ndarray
        Each one's criterion one step ahead, and its mean absolute error over the horizons.
    rows : ndarray
        The times of day that are observed.
    weights, squares : ndarray, shape (horizons, candidates, rows)
        With the mean square errors, on each candidate's own scale.
    carry : Carry or None
        For steps within a day.
    """

    series: Array
    notes: Array
    seasons: Seasons
    trends: list[str]
    seasonals: list[str]
    logs: list[bool]
    aic: Array
    mae: Array
    rows: Array
    horizons: Array
    weights: Array
    squares: Array
    carry: Carry | None

    def take(self, rows: Array) -> Self:
        """Return the same: there is only one series."""
        return self

    @property
    def shares(self) -> Array:
        """Each candidate's weight, averaged over horizons and times of day."""
        return np.asarray(self.weights.mean(axis=(0, 2)))

    def candidates(self, row: int) -> pd.DataFrame:
        """Return what was tried."""
        kinds = {"log": self.logs, "trend": self.trends, "seasonal": self.seasonals}
        return pd.DataFrame(kinds | {"aic": self.aic, "mae": self.mae, "weight": self.shares})

    def leaders(self) -> dict[str, Array]:
        """Return the columns of a batch's table."""
        top = int(self.shares.argmax())
        period = min(self.seasons.periods, default=1)
        found = period, self.logs[top], self.trends[top], self.seasonals[top], self.shares[top]
        names = "period", "log", "trend", "seasonal", "weight"
        return {name: np.array([value]) for name, value in zip(names, found)}

    def outdated(self, data: Adjusted) -> Array:
        """Return whether new data rule out logs, break an exact pattern or fill a new row."""
        no_logs = np.isnan(data.z[1]).all() and self.shares[self.logs].any()
        other_rows = not np.array_equal(Tables(data, self.seasons, None).rows, self.rows)
        return np.array([no_logs or other_rows or bool(self.notes[0] & Note.EXACT)])

    def residuals(self, data: Adjusted) -> tuple[Array, Array]:
        """Return the described model's standardised errors, and how many parameters it has."""
        model = explain(self, data, None)
        return model.standardised[:, 0], np.array([model.n_estimated])

    def describe(self, data: Adjusted) -> Description:
        """Return the model with the most weight, or for steps within a day one for them all."""
        shares = np.where(np.array(self.logs) & ~data.all_positive, -1, self.shares)
        top = int(np.lexsort((-self.mae, shares))[-1])
        log, period = self.logs[top], int(self.seasons.short)
        if self.seasons.day == 1:
            entry = bank.Entry(self.trends[top], self.seasonals[top])
            return Description(bank.model_of(entry, period)[0], log)
        tables = Tables(data, self.seasons, self.rows, whole=True)
        level, weekly = bank.smooth(tables.completed()[int(log)], period)
        # The trend runs through the mean of each day.
        days, rows = np.arange(level.shape[1]), np.arange(len(level))[:, None]
        trend = np.interp(days + (rows + 0.5) / len(rows) - 0.5, days, level.mean(axis=0))
        row, column, _ = tables.locate(slice(None))
        patterns = {
            cycle: np.pad(table[row, column], (tables.first, 0))
            for cycle, table in zip(
                self.seasons.periods, [level - trend, weekly][: 1 + (period > 1)]
            )
        }
        return Description(bank.model_of(bank.Entry("reverting"), 1)[0], log, None, patterns)

    def _run(self, tables: Tables) -> tuple[Array, tuple[bank.Entry, ...], Array, Array]:
        """Return the candidates that have weight, their entries, means and variances."""
        used = np.flatnonzero(self.shares)
        entries = tuple(bank.Entry(self.trends[j], self.seasonals[j]) for j in used)
        means, variances = tables.predict(entries, [self.logs[j] for j in used])
        return used, entries, means, variances

    def _day_ahead(self, tables: Tables, used: Array, means: Array) -> Array:
        """Return the table of predictions one column ahead, in the data's own units."""
        members = [
            Member(self.logs[j], self.weights[0, j, :, None], mean, mean)
            for j, mean in zip(used, means)
        ]
        return blend(members, tables.offset)

    def fitted(self, data: Adjusted) -> Array:
        """Return each step's prediction from those before it."""
        tables = Tables(data, self.seasons, self.rows, whole=True)
        used, _, means, _ = self._run(tables)
        predicted = self._day_ahead(tables, used, means)
        row, column, known = tables.locate(slice(None))
        fitted = predicted[row, column]
        if self.carry is not None:
            before = np.maximum(column * len(self.rows) + row - 1, 0)
            fitted += self.carry.corrections(tables.actual, predicted, before, 0 * before + 1)
        return np.r_[np.full(tables.first, np.nan), np.where(known, fitted, np.nan)]

    def predict(self, data: Adjusted, adjust: Adjust, joint: bool) -> Predictive:
        """Return the distribution of the last steps. No parameter is estimated, to `adjust` for."""
        tables, count = Tables(data, self.seasons, self.rows), len(self.rows)
        used, entries, means, _ = self._run(tables)
        row, column, known = tables.locate(slice(-data.h, None))
        lead = np.maximum(column * count + row - tables.last, 1)
        ahead, within = (lead - 1) // count + 1, (lead - 1) % count + 1
        weights = at_horizons(self.weights[:, used], self.horizons, ahead, row)

        # The models say how variances grow with the horizon, and past errors how large they are.
        history = min(tables.last // count, _SETTLED)
        longest = int(max(ahead.max(), self.horizons[-1], data.h // self.seasons.day + 1))
        response = bank.responses(entries, tables.period, max(history, tables.period + 1), longest)
        growth = np.cumsum(response**2, axis=1)
        scales = self.squares[:, used] / growth[:, self.horizons - 1].T[..., None]
        variance = at_horizons(scales, self.horizons, ahead, row) * growth[:, ahead - 1]
        variance *= _widening(data, tables, lead)

        shock = self.shares[used] @ response
        correction = np.zeros(data.h)
        if self.carry is not None:
            predicted, origin = self._day_ahead(tables, used, means), np.full(data.h, tables.last)
            correction = self.carry.corrections(tables.actual, predicted, origin, within)
            correction *= (weights * response[:, ahead - 1]).sum(axis=0)
            # What is carried over is no longer part of the first day's surprise.
            share = np.where(ahead == 1, self.carry.left[within - 1], 1)
            variance = variance * share
            shock = np.outer(shock, np.pad(self.carry.response, (0, self.seasons.day - count)))
        mean = np.where(known, means[:, row, column], np.nan)
        members = [
            Member(self.logs[j], *(part[None, k] for part in (weights, mean, variance)))
            for k, j in enumerate(used)
        ]
        found = combine(members, data, shock.reshape(1, -1)[:, : data.h], correction)
        if self.carry is None:
            return found
        # Nor do the candidates still disagree as much.
        kept = np.sqrt(1 - found.loading**2 * (1 - share))
        return replace(found, scale=found.scale * kept, loading=found.loading * share**0.5 / kept)


def _widening(data: Adjusted, tables: Tables, lead: Array) -> Array:
    """Return the factor by which future variances are taken to exceed past ones."""
    reach = np.minimum(lead / (tables.last + 1), 1)
    outliers = (data.adjustments[0].outliers >= tables.first).sum() / tables.seen.sum()
    return np.asarray(_LUCK + _LUCK_IF_SHORT * reach + _PER_OUTLIER * min(outliers, _MOST_OUTLIERS))


def choose_blend(data: Adjusted, seasons: Seasons, notes: Note) -> Blend:
    """Weigh the bank for the one series of `data`."""
    tables, habit = Tables(data, seasons, None), habit_of(seasons)
    columns = tables.last // len(tables.rows) + 1
    entries = bank.entries_for(seasons.day, tables.period)
    if columns < 8:
        entries = tuple(bank.Entry(trend) for trend in ("slow level", "level", "random walk"))
        notes |= Note.VERY_SHORT
    scales = [False] if np.isnan(data.z[1]).all() else [False, True]
    logs, entries = [log for log in scales for _ in entries], entries * len(scales)
    z = tables.z[np.array(logs, dtype=int), :, :columns]
    means, variances = tables.predict(entries, logs)[..., :columns]
    # Early errors are large because the state is hardly known. That will not recur.
    settled = variances.min(axis=(1, 2), keepdims=True)
    errors = (z - means) * np.sqrt(settled / variances)

    horizons = horizons_up_to(
        int(np.clip(columns // (4 if seasons.day == 1 else 14), 1, habit.horizon))
    )
    history = max(min(columns - 1, _SETTLED), tables.period + 1)
    response = bank.responses(entries, tables.period, history, int(horizons[-1]))
    sizes = np.nan_to_num(tables.actual[:, :columns]) * np.array(logs)[:, None, None]
    half_life = habit.half_life * (max(columns / 40, 1) if seasons.day > 1 else 1)
    scores = score(errors, response, sizes, horizons, half_life)
    rounding = 1e-11 * np.nanmax(np.abs(tables.actual)) + np.finfo(float).tiny
    mae = scores.absolute.mean(axis=(0, 2))
    notes |= Note.EXACT * bool(mae.min() < rounding) | Note.NOT_POSITIVE * (len(scales) == 1)
    unknown = ~tables.locate(slice(None))[2] & ~data.closed[tables.first :]
    notes |= Note.UNSEEN_SEASON * bool(unknown.any())
    aic, favour = _aic(z - means, variances, sizes), habit.favour_for_logs * np.array(logs)
    if data.leapt[0]:  # noise at two very different levels shows whether it grows with them
        favour = np.where(np.array(logs) == logs[aic.argmin()], 0, -np.inf)
    found = Blend(
        np.zeros(1, dtype=int),
        np.array([notes]),
        seasons,
        [entry.trend for entry in entries],
        [entry.seasonal for entry in entries],
        logs,
        aic,
        mae,
        tables.rows,
        horizons,
        weigh(scores, rounding, data.options.average, habit.sharpness, favour),
        scores.squares,
        None,
    )
    if seasons.day == 1:
        return found
    padded = np.pad(means, ((0, 0), (0, 0), (0, tables.seen.shape[1] - columns)))
    used = np.flatnonzero(found.shares)
    predicted = found._day_ahead(tables, used, padded[used])[:, :columns]
    skip = min(tables.period + 3, columns // 2)
    return replace(found, carry=Carry.of(tables.actual[:, skip:columns], predicted[:, skip:]))


def _aic(errors: Array, variances: Array, sizes: Array) -> Array:
    """Return the criterion of `compare`, with a scale estimated for each row."""
    common = ~np.isnan(errors).any(axis=0)
    count = common.sum(axis=1)
    squares = np.where(common, errors**2 / variances, 0).sum(axis=2) / np.maximum(count, 1)
    with np.errstate(divide="ignore"):
        scales = np.where(count > 0, np.log(2 * np.pi * squares) + 1, 0) @ count
    rest = np.log(np.where(common, variances * np.where(sizes > 0, sizes, 1) ** 2, 1))
    return np.asarray(scales + rest.sum(axis=(1, 2)) + 2 * len(count))
