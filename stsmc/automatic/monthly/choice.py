"""The estimated candidates of some monthly, quarterly or yearly series, and their forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._types import Array
from ...batch.panel_fit import PanelFit
from ...data.panel import Panel
from ...data.sample import Sample
from ...model import Model, assembler_of
from ...results.forecasting import Adjust, standardise
from ...results.inference import Inference
from ...storage.files import storable
from ..adjusting.adjusted import Adjusted, rows_of
from ..groups import Description
from ..notes import Note
from ..predictive import Member, Predictive, blend, combine
from .candidates import CANDIDATES, Family, model_of

KINDS = len(CANDIDATES) // 2  # on each scale


def on_both_scales(panel: Panel, z: Array) -> Panel:
    """Return a panel of the series in levels and then in logs, so that one call serves both."""
    length, first, of = (np.tile(a, 2) for a in (panel.length, panel.first, panel.calendar_of))
    return Panel(pd.RangeIndex(len(length)), z.ravel(), {}, length, first, of, panel.calendars, {})


def sample_of(model: Model, data: Adjusted, i: int, log: bool) -> Sample:
    """Return one adjusted series as a model reads it, without the steps to forecast."""
    z, calendar = data.z[int(log), rows_of(data.panel, i), None], data.panel.calendar(i)
    steps = np.arange(len(z) - data.h)
    x = assembler_of(model).structure(calendar).design({}, calendar, steps)
    return Sample(z[steps], x, calendar, [None], log)


@storable
@dataclass(frozen=True)
class Choice:
    """The outcome for some series of one family. It is a `Group`.

    Attributes
    ----------
    values : list of ndarray
        Each candidate's free parameters; NaN where it was not fitted.
    scores, weights : ndarray
        With a column a candidate.
    """

    family: Family
    series: Array
    values: list[Array]
    scores: Array
    weights: Array
    notes: Array

    def take(self, rows: Array) -> Self:
        """Return some of the series."""
        arrays = {
            name: getattr(self, name)[rows] for name in ("series", "scores", "weights", "notes")
        }
        return replace(self, **arrays, values=[values[rows] for values in self.values])

    def weighted(self) -> Self:
        """Return the series for which any candidate could be fitted."""
        return self.take(np.flatnonzero(self.weights.any(axis=1)))

    def candidates(self, row: int) -> pd.DataFrame:
        """Return what one series tried."""
        table = pd.DataFrame(CANDIDATES).assign(aic=-2 * self.scores[row], weight=self.weights[row])
        return table[table["aic"] < np.inf]

    def leaders(self) -> dict[str, Array]:
        """Return the columns of a batch's table."""
        top, period = self.weights.argmax(axis=1), np.full(len(self.series), self.family.period)
        kinds = zip(("log", "trend", "seasonal"), np.array(CANDIDATES, dtype=object)[top].T)
        return {"period": period, **dict(kinds), "weight": self.weights.max(axis=1)}

    def outdated(self, data: Adjusted) -> Array:
        """Return where new data rule out logs, or may have broken an exact pattern."""
        logs = self.weights[:, KINDS:].any(axis=1)
        return np.asarray((logs & ~data.positive) | (self.notes & Note.EXACT > 0))

    def _described(self, data: Adjusted) -> Array:
        """Return the candidate with most weight, or else best score, that suits all the data."""
        suits = data.all_positive[:, None] | (np.arange(2 * KINDS) < KINDS)
        return np.asarray(np.lexsort((self.scores, self.weights, suits))[:, -1])

    def residuals(self, data: Adjusted) -> tuple[Array, Array]:
        """Return that candidate's standardised errors, and how many parameters it has."""
        top, found = self._described(data), np.full(len(data.panel.y), np.nan)
        alone = replace(self, weights=np.eye(len(CANDIDATES))[top])
        for j, mean, variance in alone._moments(data.panel, data.z):
            own = (top == j).repeat(data.panel.length)
            found[own] = standardise(data.z[j // KINDS], mean, variance)[own]
        return found, np.array([values.shape[1] for values in self.values])[top]

    def describe(self, data: Adjusted) -> Description:
        """Return that candidate."""
        top = self._described(data)[0]
        log, *kind = CANDIDATES[top]
        return Description(model_of(self.family, *kind), log, self.values[top][0])

    def _moments(self, panel: Panel, z: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield each candidate that has any weight, with every row's mean and variance."""
        both = on_both_scales(panel, z)
        for kind in range(KINDS):
            pair = [kind, kind + KINDS]
            if (used := self.weights[:, pair].T > 0).any():
                model = model_of(self.family, *CANDIDATES[kind][1:])
                values = np.empty((*used.shape, len(model.parameter_names)))
                values[0], values[1] = (self.values[j] for j in pair)
                prepared = PanelFit(model, both, False, "standard")
                mean, variance = np.reshape(
                    prepared.moments(np.vstack([*values]), used.ravel()), (2, 2, -1)
                )
                yield from ((j, mean[s], variance[s]) for s, j in enumerate(pair) if used[s].any())

    def fitted(self, data: Adjusted) -> Array:
        """Return each row's prediction from the rows before it."""
        members = [
            Member(CANDIDATES[j].log, self.weights[:, j].repeat(data.panel.length), mean, variance)
            for j, mean, variance in self._moments(data.panel, data.z)
        ]
        return blend(members, data.offset)

    def predict(self, data: Adjusted, adjust: Adjust, joint: bool) -> Predictive:
        """Return the distribution of the last steps."""
        future, members = data.future, []
        for j, mean, variance in self._moments(data.panel, data.z):
            variance = self._adjusted_variance(data, j, adjust) if adjust else variance[future]
            members.append(
                Member(CANDIDATES[j].log, self.weights[:, j, None], mean[future], variance)
            )
        return combine(members, data, self._response(data) if joint else None)

    def _adjusted_variance(self, data: Adjusted, j: int, adjust: Adjust) -> Array:
        """Return a candidate's variances, allowing for its parameters being estimates."""
        log, *kind = CANDIDATES[j]
        model, found = model_of(self.family, *kind), np.zeros((len(self.series), data.h))
        for i in np.flatnonzero(self.weights[:, j]).tolist():
            sample = sample_of(model, data, i, log)
            inference = Inference(model, sample, self.values[j][i], "standard", True)
            moments = inference.moments(data.h, None, adjust)
            mean, variance = (moment.reshape(data.h, -1) for moment in moments)
            found[i] = variance.mean(axis=1) + mean.var(axis=1)
        return found

    def _response(self, data: Adjusted) -> Array:
        """Return how the forecasts move if the first step is one more than expected."""
        future, impulse = data.future, 0 * data.z
        impulse[:, future[:, 0]] = 1
        response = np.zeros(future.shape)
        for j, mean, _ in self._moments(data.panel, impulse):
            response += self.weights[:, j, None] * np.nan_to_num(mean[future])
        response[:, 0] = 1
        return response
