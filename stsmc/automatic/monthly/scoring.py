"""Fitting the estimated candidates, and the weights that they earn.

Every candidate is scored by its one-step log predictive densities, in the data's own units and
on the same observations, less one for each parameter. The drift model is fitted first, with
each seasonal and on each scale; the other trends then get the seasonal that did best.

One-step scores say much about the seasonal, and little about which trend will hold up for many
steps. So each choice trusts the scores to its own degree, and the trends keep most of their
prior weight.
"""

import numpy as np
from scipy.special import softmax

from ..._types import Array
from ...batch.panel_fit import PanelFit
from ...data.panel import Panel
from ...estimation.estimate import estimate
from ...fitting.checks import least_observations
from ...model import Model
from ...results.forecasting import log_densities
from ..adjusting.adjusted import Adjusted
from ..notes import Note
from .candidates import CANDIDATES, SEASONALS, SHAPE, TRENDS, Family, model_of
from .choice import KINDS, Choice, on_both_scales

# Chosen on hold-outs from the training parts of the M3 and Tourism collections.
_TREND_PRIOR = np.array([0.2, 0.6, 0.17, 0.03])
_SCALE_TRUST, _TREND_TRUST, _SEASONAL_TRUST = 0.05, 0.1, 0.5  # the powers of the likelihood
_LEAST_WEIGHT = 0.01
_EXACT = 1e12  # the score of an exact fit


def choose_candidates(data: Adjusted, family: Family) -> Choice:
    """Fit and weigh the candidates for every series."""
    panel, (allowed, notes) = data.panel, _limits(data, family)
    count, both = len(allowed), on_both_scales(panel, data.z)
    owner = np.repeat(np.arange(count), panel.length)
    values = [np.full((count, 1), np.nan)] * len(CANDIDATES)
    # The density of logs becomes that of the data by the factor 1 / y.
    jacobian = np.array([[0], [1]]) * np.nan_to_num(data.z[1] + data.offset[1])

    def fit(wanted: Array) -> dict[int, Array]:
        """Fit some candidates of each series; return their rows' log densities."""
        densities, wanted = {}, wanted.reshape(count, 2, KINDS)
        for kind in np.flatnonzero(wanted.any(axis=(0, 1))).tolist():
            model = model_of(family, *CANDIDATES[kind][1:])
            found, by_row = _fit(model, both, wanted[..., kind].T.ravel())
            found, by_row = found.reshape(2, count, -1), by_row.reshape(2, -1) - jacobian
            for scale, j in enumerate((kind, kind + KINDS)):
                values[j] = np.where(wanted[:, scale, kind, None], found[scale], values[j])
                densities[j] = by_row[scale]
        return densities

    # The first round has the drift, or the level where no trend is allowed.
    first = allowed & (np.arange(len(TRENDS))[:, None] == allowed[:, :1, 1:2, :1])
    densities = fit(first)
    # A few harmonics predict with finite variance early, but all but blindly for a period.
    common = ~np.isnan(data.z[0])
    seen = np.cumsum(common) - np.r_[0, np.cumsum(common)][panel.start][owner]
    common &= seen > (family.period + 1) * allowed[owner, 0, 0, 1]
    for j, by_row in densities.items():
        common &= ~np.isnan(by_row) | np.isnan(values[j][owner, 0])
    scores = np.full((count, len(CANDIDATES)), -np.inf)

    def score(densities: dict[int, Array], wanted: Array) -> None:
        for j, by_row in densities.items():
            total = np.bincount(owner[common], by_row[common], count) - values[j].shape[1]
            # Of the candidates that fit exactly, the simplest takes all.
            total = np.where(total == np.inf, _EXACT * (1 - 0.01 * j), total)
            scored = wanted.reshape(count, -1)[:, j] & ~np.isnan(values[j][:, 0] + total)
            scores[scored, j] = total[scored]

    score(densities, first)
    by_seasonal = scores.reshape(count, *SHAPE).max(axis=2, keepdims=True)
    second = allowed & ~first & (np.arange(len(SEASONALS)) == by_seasonal.argmax(3, keepdims=True))
    score(fit(second), second)

    # Noise at two very different levels shows plainly whether it grows with them.
    trust = np.where(data.leapt, 1, _SCALE_TRUST)[:, None, None, None]
    weights = _weigh(scores.reshape(count, *SHAPE), trust).reshape(count, -1)
    if not family.average:
        top = np.arange(len(CANDIDATES)) == weights.argmax(axis=1, keepdims=True)
        weights = 1.0 * (top & (weights > 0))
    exact = scores > _EXACT / 2
    notes |= exact.any(axis=1) * Note.EXACT
    return Choice(family, np.arange(count), values, np.where(exact, np.inf, scores), weights, notes)


def _limits(data: Adjusted, family: Family) -> tuple[Array, Array]:
    """Return which candidates each series may try, and the notes that say why not."""
    panel, count = data.panel, data.count - len(family.interventions)
    signed, sparse = ~data.positive, data.intermittent
    aperiodic = np.full(len(count), family.period == 1)
    short, tiny = count + panel.count(data.closed) < 2 * family.period, count < 8
    allowed = np.ones((len(count), *SHAPE), dtype=bool)
    allowed[signed, 1] = allowed[sparse | tiny, :, 1:] = allowed[sparse, ..., 2] = False
    allowed[short | aperiodic, ..., 1:] = False
    period = 1 if family.period % 1 or family.period > 24 else int(family.period)
    cells = np.repeat(np.arange(len(count)), panel.length) * period + panel.steps % period
    by_season = np.bincount(cells[~np.isnan(panel.y)], minlength=len(count) * period)
    notes = (
        Note.NOT_POSITIVE * signed
        | Note.MANY_ZEROS * sparse
        | Note.FEW_PERIODS * (short & ~aperiodic)
        | Note.VERY_SHORT * tiny
        | Note.UNSEEN_SEASON * (~short & ~by_season.reshape(-1, period).all(axis=1))
    )
    return allowed, notes


def _fit(model: Model, panel: Panel, wanted: Array) -> tuple[Array, Array]:
    """Fit the `wanted` series; return their parameters and every row's log density, or NaN."""
    prepared = PanelFit(model, panel, False, "standard")
    free = prepared.structure.space.free
    values, densities = np.full((len(wanted), len(free)), np.nan), np.full(len(panel.y), np.nan)
    wanted = wanted & (prepared.nobs >= least_observations(prepared.structure, estimating=True))
    # Two starts: more would seldom change a forecast.
    calm = np.where([p.name.startswith("irregular") for p in free], 1, 0.03)
    shapes = np.array([p.size for p in free]) * [calm**0, calm]
    for group, at, run in prepared.runs(values, wanted, trim=True):
        rows = run.rows()
        with np.errstate(over="ignore", invalid="ignore"):
            starts = rows.typical_variance[:, None] * shapes
        values[group] = run.values = estimate(run.structure, rows, "standard", starts, False).values
        mean, variance = run.predictions()
        densities[at] = log_densities(run.y, mean, variance, False)[:, 0]
    return values, densities


def _weigh(scores: Array, scale_trust: Array) -> Array:
    """Return weights for scores in shape (series, *SHAPE); zero for a series with none."""
    fitted, scores = scores > -np.inf, np.maximum(scores, -_EXACT)
    by_trend = scores.max(axis=3, keepdims=True)
    weights = fitted * softmax(_SEASONAL_TRUST * scores, axis=3)
    weights *= softmax(_TREND_TRUST * by_trend + np.log(_TREND_PRIOR)[:, None], axis=2)
    weights *= softmax(scale_trust * by_trend.max(axis=2, keepdims=True), axis=1)
    weights *= weights >= _LEAST_WEIGHT
    return np.asarray(weights / np.maximum(weights.sum(axis=(1, 2, 3), keepdims=True), 1e-300))
