"""Whether to forecast a total directly, from its parts, or from a joint model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtr, stdtr

from .._types import Array, one_of, whole_number
from ..data.calendar import PLAIN, Calendar
from ..data.dates import refuse_duplicates
from ..data.reading import read_series, read_table
from ..data.sample import prepare
from ..model import Model
from ..multivariate.fit import SUTSEFit
from ..multivariate.structure import MOST_SERIES
from ..multivariate.sutse import SUTSE
from ..results.fit import Fit
from ..results.forecasting import forecast_columns
from ..results.predictor import inference_of
from ..results.report import Report, Reported
from . import totals
from .encompassing import encompassing
from .theory import METHODS, read_weights

_CRITERIA = {
    "expected_mse": "expected squared error on new data",
    "holdout_mse": "squared error on the held-out steps",
    "aic": "AIC",
    "adjusted_variance": "variance adjusted for estimation",
}


def _refuse_misaligned(name: Hashable, ours: Calendar, steps: int, labels: pd.Index) -> None:
    if steps != len(labels) or not ours.labels(steps).equals(labels):
        raise ValueError(
            f"the dates are misaligned: {name} runs from {ours.label(0)} to "
            f"{ours.label(steps - 1)} in {steps} steps, and the first part from {labels[0]} to "
            f"{labels[-1]} in {len(labels)}"
        )


def read_parts(parts: Any, weights: Any, total: Any, log: bool) -> tuple[pd.DataFrame, Array]:
    """Return the parts as a frame with every step of their calendar, and their weights."""
    if log:
        raise ValueError(
            "log=True is refused, because logs do not add: the log of a total is not the total of "
            "the logs. Model the levels, or pass logs if the aggregate is their weighted sum"
        )
    if isinstance(parts, Mapping) and parts:
        read = {name: read_series(series) for name, series in parts.items()}
        first, calendar, _ = next(iter(read.values()))
        for name, (values, own, _) in read.items():
            _refuse_misaligned(repr(name), own, len(values), calendar.labels(len(first)))
        values, names = np.hstack([values for values, _, _ in read.values()]), list(read)
    else:
        values, calendar, names = read_table(parts, "parts")
    if len(names) < 2:
        raise ValueError("a total needs at least two parts")
    frame = pd.DataFrame(
        prepare(values, calendar, False),
        calendar.labels(len(values)),
        pd.Index(names, tupleize_cols=False),
    )
    refuse_duplicates(frame.columns)
    w = read_weights(weights, names)
    if total is not None:
        given, own, _ = read_series(total)
        _refuse_misaligned("the total", calendar if own is PLAIN else own, len(given), frame.index)
        if (wrong := np.abs(given[:, 0] - values @ w) > 1e-9 * (np.abs(values) @ np.abs(w))).any():
            t = wrong.argmax()
            raise ValueError(
                f"the total is not the weighted sum of its parts: at {frame.index[t]} it is "
                f"{given[t, 0]:.12g}, and they add to {values[t] @ w:.12g}"
            )
    return frame, w


def read_models(model: Any, names: Sequence[Hashable]) -> dict[Hashable, Model]:
    """Return a model for each part."""
    models = model.models if isinstance(model, SUTSE) else model
    if not isinstance(models, Mapping):
        models = dict.fromkeys(names, models)
    if odd := sorted(map(repr, models.keys() ^ set(names))):
        raise ValueError(f"the models and the parts' columns differ in {', '.join(odd[:5])}")
    for each in dict.fromkeys(models.values()):
        if not isinstance(each, Model):
            raise TypeError(
                f"model must be a model or a mapping of them, not a {type(each).__name__}"
            )
        if any(component.exog_columns for component in each.components):
            raise ValueError("the comparison takes interventions, but no regressors from exog")
    return {name: models[name] for name in names}


@dataclass(frozen=True, repr=False)
class Aggregation(Reported):
    """The result of `compare_aggregation`.

    Attributes
    ----------
    table : DataFrame
        For each method, on the steps that all of them predict: the ``aic`` of the total's
        one-step errors, which counts every parameter; their mean ``variance`` as the method
        has it; that ``adjusted_variance`` for estimated parameters; the realised ``mse``; and
        the ``expected_mse`` on new data, which adds twice the adjustment to the last.
    best : str
    reason : str
    pvalue : float
        Of Diebold and Mariano's test that the best two methods have equal squared errors.
    correlation_ratio : float
        The indirect method's squared errors over the sum of its parts' variances. It is far
        from 1 if the parts' errors are correlated, and that sum then misleads.
    errors : DataFrame
        Each method's one-step errors.
    fits : dict
        By method: the parts' fits by name, the `SUTSE` fit, and the total's `Fit`.
    """

    table: pd.DataFrame
    best: str
    reason: str
    pvalue: float
    correlation_ratio: float
    errors: pd.DataFrame
    fits: dict[str, Any]
    weights: pd.Series

    @property
    def within_noise(self) -> bool:
        """Whether the runner-up could be as good, at the 5% level."""
        return not self.pvalue < 0.05

    @property
    def correlation_misleads(self) -> bool:
        """Whether `correlation_ratio` differs from 1 by more than noise, at the 5% level."""
        count = self.errors.iloc[:, 0].count()
        return bool(abs(chdtr(count, count * self.correlation_ratio) - 0.5) > 0.475)

    def summary(self) -> Report:
        """Return the recommendation and the table."""
        lines = [self.reason]
        if self.correlation_misleads:
            lines.append(
                f"The parts' errors are correlated: the squared indirect errors are\n"
                f"{self.correlation_ratio:.2f} times the sum of the parts' variances, so that "
                "method's variances and AIC mislead."
            )
        return Report(f"Recommended: {self.best}", "\n".join(lines), self.table)

    def forecast(self, h: int, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Forecast the total by a method, by default the best, in the columns of `Fit.forecast`.

        The indirect intervals allow for the correlation of the parts' residuals.
        """
        one_of(method := method or self.best, "method", tuple(self.fits))
        fit = self.fits[method]
        if isinstance(fit, SUTSEFit):
            w = self.weights[inference_of(fit).sample.names].to_numpy()
            mean = fit.forecast(h).xs("mean", axis=1, level=1).to_numpy() @ w
            variance = np.einsum(
                "i,titj,j->t", w, fit.forecast_cov(h).to_numpy().reshape(2 * (h, len(w))), w
            )
        elif isinstance(fit, Fit):
            return fit.forecast(h, level)
        else:
            mean, variance = fit.forecast_total(h)
        calendar = read_table(self.errors)[1]
        return pd.DataFrame(
            forecast_columns(mean, variance, level, False), calendar.labels(h, len(self.errors))
        )


def _equal_loss_pvalue(differences: Array) -> float:
    """Test that a mean is zero. One-step losses of a sound method are not autocorrelated."""
    if len(differences) < 3 or not differences.std() > 0:
        return np.nan
    ratio = differences.mean() / differences.std(ddof=1) * np.sqrt(len(differences))
    return float(2 * stdtr(len(differences) - 1, -abs(ratio)))


def compare_aggregation(
    parts: Any,
    model: Any,
    weights: Any = None,
    *,
    total: Any = None,
    direct: Model | None = None,
    methods: Sequence[str] | None = None,
    holdout: int = 0,
    criterion: str | None = None,
    log: bool = False,
) -> Aggregation:
    """Compare three ways to forecast a weighted total.

    They are "indirect", which adds the forecasts of separate models of the parts;
    "multivariate", which adds those of a joint model; and "direct", which models the total.

    Parameters
    ----------
    parts : DataFrame, 2-D array, or mapping of Series
    model : Model, mapping of Model, or SUTSE
        Of the parts. A `SUTSE` also sets the form of the joint model's covariances.
    weights : mapping or sequence, optional
        All 1 by default. They may be negative.
    total : Series, optional
        The published total, which is checked against the parts.
    direct : Model, optional
        Of the total. By default it has every component that any part has.
    methods : sequence of str, optional
        By default all three, or beyond 20 parts, the limit of the joint model, the other two.
    holdout : int
        Also estimate without this many last steps, and roll one-step forecasts over them, for
        the column ``holdout_mse``.
    criterion : {"expected_mse", "holdout_mse", "aic", "adjusted_variance"}, optional
        The column that decides: by default ``holdout_mse`` if there is one, and otherwise
        ``expected_mse``. AIC charges the parts' models for every parameter, though each moves
        the total only a little, and so leans to the direct method.
    log : bool
        True is refused, because logs do not add.

    Returns
    -------
    Aggregation
    """
    frame, w = read_parts(parts, weights, total, log)
    too_many = methods is None and len(w) > MOST_SERIES
    for method in methods or ():
        one_of(method, "a method", METHODS)
    methods = [
        m for m in METHODS if (m in methods if methods else not (too_many and m == "multivariate"))
    ]
    if whole_number(holdout, "holdout", 0) >= len(frame):
        raise ValueError(f"holdout is {holdout}, and there are only {len(frame)} steps")
    criterion = criterion or ("holdout_mse" if holdout else "expected_mse")
    one_of(criterion, "criterion", tuple(c for c in _CRITERIA if holdout or c != "holdout_mse"))

    y, fits = frame.to_numpy() @ w, _fit(frame, w, model, direct, methods)
    mean, variance, added = _predict(fits, frame, w)
    common = np.isfinite(y - mean + variance).all(axis=0) & (variance > 0).all(axis=0)
    if not common.any():
        raise ValueError(
            "there is no step at which every method predicts the total with some error"
        )
    errors = np.where(common, y - mean, np.nan)
    squares, variance, added = errors[:, common] ** 2, variance[:, common], added[:, common]
    deviance, losses = np.log(2 * np.pi * variance) + squares / variance, squares + 2 * added
    columns = {
        "aic": deviance.sum(axis=1) + [2 * _n_estimated(fit) for fit in fits.values()],
        "variance": variance.mean(axis=1),
        "adjusted_variance": (variance + added).mean(axis=1),
        "mse": squares.mean(axis=1),
        "expected_mse": losses.mean(axis=1),
    }
    if holdout:
        early = _fit(frame.iloc[:-holdout], w, model, direct, methods)
        new = {
            m: frame.iloc[-holdout:] @ w if m == "direct" else frame.iloc[-holdout:]
            for m in methods
        }
        late = (y - _predict({m: early[m].update(new[m]) for m in methods}, frame, w)[0])[
            :, -holdout:
        ] ** 2
        late = late[:, np.isfinite(late).all(axis=0)]
        if not late.size:
            raise ValueError("the total is missing in all of the held-out steps")
        columns["holdout_mse"], losses = (
            late.mean(axis=1),
            late if criterion == "holdout_mse" else losses,
        )
    table = pd.DataFrame(columns, pd.Index(methods, name="method"))

    order, pvalue = np.argsort(columns[criterion], kind="stable"), np.nan
    reason = f"The {methods[order[0]]} method has the lowest {_CRITERIA[criterion]}."
    if len(order) > 1:
        pvalue = _equal_loss_pvalue(losses[order[0]] - losses[order[1]])
        verdict = "more than noise" if pvalue < 0.05 else "within noise"
        reason += (
            f"\nIts difference from the {methods[order[1]]} method is {verdict} (p = {pvalue:.2f})."
        )
    reason += f"\nThe joint model was left out: it is limited to {MOST_SERIES} parts." * too_many
    ratio = float(np.mean(squares[0] / variance[0])) if "indirect" in methods else np.nan
    labelled = pd.DataFrame(errors.T, frame.index, methods), fits, pd.Series(w, frame.columns)
    return Aggregation(table, methods[order[0]], reason, pvalue, ratio, *labelled)


def _fit(
    parts: pd.DataFrame, w: Array, model: Any, direct: Model | None, methods: Sequence[str]
) -> dict[str, Any]:
    models = read_models(model, list(parts))
    fitters: dict[str, Any] = {
        "indirect": lambda: totals.Separate.fit(parts, models, w),
        "multivariate": lambda: (model if isinstance(model, SUTSE) else SUTSE(models)).fit(parts),
        "direct": lambda: (direct or encompassing(models.values())).fit(
            (parts @ w).rename("total")
        ),
    }
    return {method: fitters[method]() for method in methods}


def _n_estimated(fit: Fit | totals.Separate) -> int:
    return inference_of(fit).n_estimated if isinstance(fit, Fit) else fit.n_estimated


def _predict(fits: Mapping[str, Any], parts: pd.DataFrame, w: Array) -> Array:
    """Return the fields of `OneStep`, each with a row a method."""
    predictors: dict[str, Any] = {
        "indirect": totals.Separate.one_step,
        "multivariate": lambda fit: totals.multivariate(
            fit, w[parts.columns.get_indexer(inference_of(fit).sample.names)]
        ),
        "direct": totals.direct,
    }
    return np.array([predictors[method](fit) for method, fit in fits.items()]).swapaxes(0, 1)
