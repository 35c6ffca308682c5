"""Choosing a few of any number of controls, from the data before each of several dates.

The series and the controls go through one fixed filter, which takes out their levels and
seasons. Forward selection on what is left picks the controls, and the model shrinks their
coefficients. The filter looks only backwards, so one pass serves every date.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..components.base import Block, Component, Setting
from ..components.irregular import Irregular
from ..components.parameters import Parameter
from ..components.seasonal import Seasonal
from ..components.structure import Structure
from ..components.trend import Level
from ..kernels import Term
from ..model import assembler_of
from ..results.kalman import FilterRun

_MOST_CHOSEN = 6
_FACTORS = 2  # principal components, which stand for controls that are many and noisy
_LEAST_KNOWN = 0.8  # the share of the series' observations at which a control needs values


@dataclass(frozen=True, repr=False)
class Controls(Component):
    """Regressors on a common scale, whose coefficients have one normal prior around zero."""

    count: int
    role = "controls"

    @property
    def exog_columns(self) -> tuple[Hashable, ...]:
        """Names that no user's column has."""
        return tuple(f"<control {slot}>" for slot in range(self.count))

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the prior's variance."""
        return [Parameter(name, prior=True)]

    def block(self, setting: Setting) -> Block:
        """Return a constant state for each coefficient."""
        at = np.arange(self.count)
        terms = [Term("Z", None, 0 * at, at), Term("T", 1.0, at, at), Term("P1", 1.0, at, at, 0)]
        return Block(self.count, terms, coefficients=self.exog_columns)


class Selection(NamedTuple):
    """For each date, the regressors that were chosen from the data before it.

    Attributes
    ----------
    regressors : ndarray, shape (dates, slots, steps)
        Zero in a slot that is not used.
    loadings : ndarray, shape (dates, slots, controls)
        How each is made from the controls.
    sizes : ndarray
        How much each control moves, beside the series.
    """

    regressors: Array
    loadings: Array
    sizes: Array


def select(y: Array, controls: Array, origins: Array, period: int, centred: bool) -> Selection:
    """Choose among the rows of `controls`. `y` ends at the last of the `origins`."""
    steps, seen = len(y), ~np.isnan(y)
    earlier = np.where(seen, controls[:, :steps], np.nan)
    known = (~np.isnan(earlier)).sum(axis=1)
    enough = known >= _LEAST_KNOWN * seen.sum()
    centres = np.nansum(earlier, axis=1) / np.maximum(known, 1)
    target, *rest = _surprises(np.vstack([y - np.nanmean(y), earlier - centres[:, None]]), period)
    surprises = np.reshape(rest, earlier.shape)
    sizes = np.sqrt((surprises**2).mean(axis=1))
    usable = enough & (sizes > 1e-10 * np.nan_to_num(np.abs(earlier)).max(axis=1))
    scales = usable / np.where(usable, sizes, 1)
    surprises = surprises * scales[:, None]
    factors = _factors(surprises, usable & (known == seen.sum()))
    chosen = _forward(target, np.vstack([surprises, factors @ surprises]), origins)

    loadings = np.zeros((*chosen.shape, len(controls)))
    single, factor = (chosen >= 0) & (chosen < len(controls)), chosen >= len(controls)
    loadings[single, chosen[single]] = 1
    loadings[factor] = factors[chosen[factor] - len(controls)]
    loadings *= scales
    regressors = loadings @ np.nan_to_num(controls - centred * centres[:, None])
    if (missing := np.isnan(controls)).any():
        regressors[(loadings != 0) @ missing] = np.nan
    return Selection(regressors, loadings, sizes / (np.sqrt((target**2).mean()) or 1))


@lru_cache(maxsize=8)
def _filter(period: int) -> Structure:
    model = Level(0.1) + Irregular(1.0)
    if period > 1:
        model += Seasonal(period, "trigonometric", min(period // 2, 12), variance=0)
    return assembler_of(model).structure()


def _surprises(rows: Array, period: int) -> Array:
    """Return each row's standardised one-step errors, with zero where there is none."""
    count, steps = rows.shape
    y, nothing = rows.reshape(-1, 1), np.empty((rows.size, 0))
    data = y, nothing, np.zeros((count, 1)), nothing[:count]
    run = FilterRun(_filter(period), *data, "standard", length=np.full(count, steps))
    mean, variance = run.predictions()
    return np.nan_to_num((y - mean) / np.sqrt(variance)).reshape(rows.shape)


def _factors(surprises: Array, complete: Array) -> Array:
    """Return the loadings of the first principal components, if the controls are many."""
    if complete.sum() <= _MOST_CHOSEN:
        return np.empty((0, len(surprises)))
    vectors, values, _ = np.linalg.svd(surprises[complete], full_matrices=False)
    count = np.count_nonzero(values[:_FACTORS] > 1e-8 * values[0])
    loadings = np.zeros((count, len(surprises)))
    loadings[:, complete] = (vectors[:, :count] / values[:count]).T * np.sqrt(surprises.shape[1])
    return loadings


def _forward(target: Array, candidates: Array, origins: Array) -> Array:
    """Return, for each origin, the candidates in the order of their choice; -1 for none.

    One enters if its squared t-value passes what the best of as many useless ones would reach.
    """
    before = (np.arange(len(target)) < origins[:, None]) & (target != 0)
    residual, count, each = before * target, before.sum(axis=1), np.arange(len(origins))
    whole = before @ candidates.T**2
    left, going = whole.copy(), np.ones(len(origins), dtype=bool)
    threshold, floor = 2 + 2 * np.log(max(len(candidates), 1)), 1e-20 * (residual**2).sum(axis=1)
    basis: list[Array] = []
    chosen = np.full((len(origins), _MOST_CHOSEN), -1)
    for slot in range(min(_MOST_CHOSEN, len(candidates))):
        gains = (residual @ candidates.T) ** 2 / np.where(left > 1e-8 * whole, left, np.inf)
        best, squares = gains.argmax(axis=1), (residual**2).sum(axis=1)
        gain = gains[each, best]
        going &= (gain * (count - slot - 1) > threshold * (squares - gain)) & (gain > floor)
        going &= count > 4 * (slot + 1)
        if not going.any():
            break
        chosen[going, slot] = best[going]
        new = before * candidates[best] * going[:, None]
        for unit in basis:
            new -= unit * (unit * new).sum(axis=1, keepdims=True)
        new /= np.where(going, np.linalg.norm(new, axis=1), 1)[:, None]
        basis.append(new)
        residual = residual - new * (new * residual).sum(axis=1, keepdims=True)
        left -= (new @ candidates.T) ** 2
    return chosen[:, : len(basis)]
