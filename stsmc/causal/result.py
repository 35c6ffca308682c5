"""The result of an impact analysis: its tables, its sentences and its plot."""

import textwrap
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, whole_number
from ..data.calendar import Calendar
from ..model import Model
from ..results import plots
from ..results.report import Report, Reported
from ..storage.checks import is_array, require
from ..storage.files import Storable, storable
from .calibration import Errors
from .counterfactual import Placebos, Prediction
from .study import shown

_NAMED = 4  # controls in the summary


@storable
@dataclass(frozen=True)
class Findings:
    """What `Impact` puts labels on. The arrays of `prediction` begin at step `start` of `y`."""

    y: Array
    calendar: Calendar
    name: Hashable
    start: int
    level: float
    model: Model
    fitted: Array
    prediction: Prediction
    placebos: Placebos
    errors: Errors
    controls: list[Hashable]
    weights: Array  # a row a control: its coefficient and its importance


@storable
class Impact(Reported, Storable):
    """The result of `impact`. Print it for the finding in words.

    Attributes
    ----------
    model : Model
        The one that was given or chosen, without the controls.
    widening : float
        How many times the placebos widened the intervals; 1 if they had no need to.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings, self._errors = findings, findings.errors
        self.model, self.widening = findings.model, findings.errors.widening
        self._actual, self._predicted = findings.y[findings.start :], findings.prediction
        self._running = np.nancumsum(self._actual)

    def _arguments(self) -> dict[str, Any]:
        return {"findings": self._findings}

    def _verify(self) -> None:
        found, placebos = self._findings, self._findings.placebos
        require(is_array(found.fitted, float, found.start), "the predictions")
        require(((placebos.origins >= 0) & (placebos.origins < found.start)).all(), "the placebos")
        repr((self, self.effects, self.placebo))

    def _columns(self, actual: Array, mean: Array, variance: Array) -> dict[str, Array]:
        low, high = self._errors.interval(mean, variance, self._findings.level)
        effect = {"effect": actual - mean, "lower": actual - high, "upper": actual - low}
        return {"actual": actual, "predicted": mean, **effect}

    @property
    def _total(self) -> tuple[Array, Array, Array]:
        return self._running[-1], self._predicted.total[-1], self._predicted.total_variance[-1]

    @property
    def table(self) -> pd.DataFrame:
        """The ``average``, ``total`` and ``relative`` effect over the steps that were observed.

        The columns are ``actual``, ``predicted``, ``effect``, and the ``lower`` and ``upper``
        limits of the effect. The last row is in shares of the prediction: -0.28 is a fall of 28%.
        """
        total = self._columns(*self._total)
        actual, mean, _, lower, upper = values = np.array(list(total.values()))
        # The prediction is uncertain in the denominator too, and its interval may hold zero.
        limits = actual - np.array([lower, upper])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = actual / mean
            ends = np.sort(actual / limits - 1) if limits.prod() > 0 else [-np.inf, np.inf]
        if limits[1] <= 0 < limits[0] and actual > 0 and self._errors.power != 1:
            ends[0] = actual / limits[0] - 1
        count = np.count_nonzero(~np.isnan(self._actual))
        rows = [values / count, values, [ratio, 1, ratio - 1, *ends]]
        return pd.DataFrame(rows, ["average", "total", "relative"], list(total))

    @property
    def effects(self) -> pd.DataFrame:
        """By date, the columns of `table`, and the running total of the effect with its limits."""
        predicted, found = self._predicted, self._findings
        columns = self._columns(self._actual, predicted.mean, predicted.variance)
        total = self._columns(self._running, predicted.total, predicted.total_variance)
        columns["total"] = total["effect"]
        columns |= {f"total_{limit}": total[limit] for limit in ("lower", "upper")}
        return pd.DataFrame(columns, found.calendar.labels(len(self._actual), found.start))

    @property
    def pvalue(self) -> float:
        """The chance of a total this far from its prediction, on either side, with no effect."""
        return float(self._errors.pvalue(self._errors.score(*self._total)))

    @property
    def placebo(self) -> pd.DataFrame:
        """The total "effect" from each earlier start, where the truth is zero.

        The limits are those before any widening, and ``z`` is the error in standard deviations.
        """
        found, placebos = self._findings, self._findings.placebos
        totals, errors = (placebos.actual, placebos.mean, placebos.variance), self._errors
        low, high = Errors(errors.power, 1, errors.freedom).interval(*totals[1:], found.level)
        labels = found.calendar.labels(found.start)
        columns = {"end": labels[placebos.origins + placebos.steps - 1]}
        columns |= self._columns(*totals) | {"lower": totals[0] - high, "upper": totals[0] - low}
        columns["z"] = errors.score(*totals)
        return pd.DataFrame(columns, labels[placebos.origins].rename("start"))

    @property
    def controls(self) -> pd.DataFrame:
        """Each control's ``coefficient`` and ``importance``, most important first; 0 if unused.

        The importance is the coefficient's size, with the unexpected movements of the control
        and of the series as their units.
        """
        index = pd.Index(self._findings.controls, name="control", tupleize_cols=False)
        table = pd.DataFrame(self._findings.weights, index, ["coefficient", "importance"])
        return table.sort_values("importance", ascending=False, kind="stable")

    def summary(self) -> Report:
        """Return the finding in a few sentences, and the table."""
        name = self._findings.name
        paragraphs = [self._finding(), f"{self._check()} {self._assumption()}"]
        text = [textwrap.fill(paragraph, 92) for paragraph in paragraphs]
        title = "Impact" + ("" if name is None else f" on {name}")
        return Report(title, *text, self.table, f"Model: {self.model!r}")

    def _finding(self) -> str:
        found, table, pvalue = self._findings, self.table, self.pvalue
        first, last = (shown(found.calendar.label(t)) for t in (found.start, len(found.y) - 1))
        average, total, relative = (row for _, row in table.iterrows())
        change = f"{_number(total['effect'], '+')} in total"
        limits = " to ".join(_number(total[limit], "+") for limit in ("lower", "upper"))
        if np.isfinite(relative).all() and total["predicted"] > 0:
            change += f", or {relative['effect']:+.1%}"
            limits += f", or {relative['lower']:+.1%} to {relative['upper']:+.1%}"
        verdict = "Chance alone could well explain it"
        if pvalue < 1 - found.level:
            verdict = "That is more than chance would explain"
        return (
            f"From {first} to {last} the series averaged {_number(average['actual'])}, where "
            f"{_number(average['predicted'])} was to be expected. The effect is {change} "
            f"({100 * found.level:g}% interval {limits}). {verdict} "
            f"({'p < 0.001' if pvalue < 0.001 else f'p = {pvalue:.3f}'})."
        )

    def _check(self) -> str:
        placebos = self._findings.placebos
        if not len(placebos.origins):
            return "The history is too short to check the intervals at earlier dates."
        where = f"At {len(placebos.origins)} earlier dates"
        if placebos.steps < len(self._actual):
            where += f", with room for only {placebos.steps} of the {len(self._actual)} steps"
        if self.widening == 1:
            return f"{where}, the same analysis erred no more than the model allows for."
        return (
            f"{where}, the same analysis erred more than the model allows for, so the "
            f"intervals were made {max(self.widening, 1.01):.2f} times as wide."
        )

    def _assumption(self) -> str:
        table = self.controls
        used = [str(name) for name in table.index[table["importance"] > 0]]
        if not used:
            unused = "No control helped to predict the series. " * bool(len(table))
            return f"{unused}The finding assumes that nothing else changed at the time."
        names = ", ".join(used[:_NAMED]) + f" and {len(used) - _NAMED} more" * (len(used) > _NAMED)
        return (
            f"The control{'s' * (len(used) > 1)} that mattered: {names}. The finding assumes that "
            "the controls were not affected themselves, and kept their relation to the series."
        )

    def plot(self, history: int | None = None) -> plots.Figure:
        """Draw actual against predicted, the effect, and its running total; return the figure.

        Parameters
        ----------
        history : int, optional
            How many steps before the start to show. They have one-step predictions.
        """
        found, effects = self._findings, self.effects
        wanted = (
            max(3 * len(effects), 36) if history is None else whole_number(history, "history", 0)
        )
        first = max(found.start - wanted, 0)
        figure = plots.new_figure(8, 7)
        series, effect, total = figure.subplots(3, sharex=True)
        x = plots.time_axis(total, found.calendar.labels(len(found.y) - first, first))
        before, after = np.split(x, [found.start - first])
        y, fitted = found.y[first:], found.fitted[first:]
        low, high = self._errors.interval(
            self._predicted.mean, self._predicted.variance, found.level
        )
        series.plot(x, y, color=plots.INK, lw=1, label="actual")
        series.plot(before, fitted, color=plots.COLOUR, lw=0.8, alpha=0.6)
        effect.plot(before, y[: len(before)] - fitted, color=plots.COLOUR, lw=0.8, alpha=0.6)
        panels: dict[str, Array] = {
            "Actual and predicted": np.array([self._predicted.mean, low, high]),
            "Effect": effects[["effect", "lower", "upper"]].to_numpy().T,
            "Running total": effects[["total", "total_lower", "total_upper"]].to_numpy().T,
        }
        single = len(after) == 1
        for axes, (title, (centre, lower, upper)) in zip(figure.axes, panels.items()):
            axes.plot(after, centre, color=plots.COLOUR, marker="o" * single, label="predicted")
            band = {"color": plots.COLOUR, "alpha": 0.2, "lw": 6 * single}
            axes.fill_between(after, lower, upper, **band, label=f"{100 * found.level:g}%")
            axes.axvline(after[0], color=plots.ACCENT, lw=1, ls="--")
            if axes is not series:
                axes.axhline(0, color=plots.INK, lw=0.8)
            plots.dress(axes, title)
        figure.legend(
            *series.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
        )
        return figure


def _number(value: float, sign: str = "") -> str:
    """Show four digits, or a large number whole."""
    return f"{value:{sign},.0f}" if 1000 <= abs(value) < 1e15 else f"{value:{sign}.4g}"
