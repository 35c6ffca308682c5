"""A bounded Newton method that steps every start of every problem in lockstep.

`kernels.NewtonSearch` does the algebra of a step. This file decides which starts go on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels import NewtonSearch

# All in units of log-likelihood, and so free of the data's units. A start's "promise" is the gain
# that the quadratic model expects of its next step.
_TOLERANCE = 1e-7  # converged below this promise
_ROUNDING_PER_OBSERVATION = 1e-11  # added to the tolerance
_STALLED_TOLERANCE = 1e-5  # added too, once no step gains any more
_DROP_BELOW = 10.0  # below this promise, a start knows roughly where it is heading
_SECANT_BELOW = 1.0  # below this, its steps show the curvature at the optimum
_SAME_OPTIMUM = 0.03  # two starts whose targets are this near will end together
_SAME_DIRECTION = 0.02  # and so will two that are within this share of the promise
_MARGIN = 0.5  # a start that cannot come this near the leader is dropped

_SHORTEST_STRIDE = 1e-6  # the least share of a step that is tried
_QUASI_NEWTON_AFTER = 20  # steps, after which a start accumulates its secant updates
_EARLY_QUASI_NEWTON_AFTER = 5  # the same, where the information is dear
_MOST_ITERATIONS = 300


class Points(NamedTuple):
    """The objective at some points, one a row. It may have moved them to better ones.

    The arrays are C-contiguous. A point at which any of them is not finite is infeasible.
    """

    x: Array
    value: Array
    score: Array
    information: Array


class Optimum(NamedTuple):
    """The best point of each problem; its value is -inf if no start was feasible."""

    x: Array
    value: Array
    converged: Array
    ends: Array  # (problems, starts, parameters): the distinct optima, and NaN elsewhere


# Evaluates points, given the problem that each belongs to.
Objective = Callable[[Array, Array], Points]


def maximise(
    objective: Objective,
    starts: Array,
    lower: Array,
    upper: Array,
    reach: Array,
    observations: Array,
    without_information: Objective | None = None,
) -> Optimum:
    """Maximise many problems, each from several starts.

    Parameters
    ----------
    objective : callable
    starts : ndarray, shape (problems, starts, parameters)
        A row of NaN is no start.
    lower, upper : ndarray
        The bounds. An optimum on a bound is exactly on it.
    reach : ndarray
        The most that each parameter may move in one step. Zero marks a label that only the
        objective changes, and across which points cannot be compared.
    observations : ndarray
        Of each problem; the rounding error of a likelihood grows with them.
    without_information : callable, optional
        The objective with zeros for its information, if that is far cheaper. The search then
        turns to quasi-Newton steps early.
    """
    problems, width, _ = starts.shape
    search = NewtonSearch(starts, lower, upper, reach)
    tolerance = (_TOLERANCE + _ROUNDING_PER_OBSERVATION * observations).repeat(width)
    distinct = ~np.isnan(search.x[:, 0])
    active = distinct.nonzero()[0]
    newton_steps = _EARLY_QUASI_NEWTON_AFTER if without_information else _QUASI_NEWTON_AFTER

    for iteration in range(_MOST_ITERATIONS + 1):
        if not len(active):
            break
        accumulate, evaluate = iteration > newton_steps, objective
        if accumulate and without_information and search.progress[0, active].max() < _SECANT_BELOW:
            evaluate = without_information
        points = evaluate(search.trial.take(active, 0), active // width)
        search.step(active, *points, _SECANT_BELOW, accumulate)
        promise, stride, deficit, distance = search.progress.take(active, 1)
        going = (promise >= tolerance[active]) & (stride >= _SHORTEST_STRIDE)
        if width > 1:
            distinct[active] = rival = ~_outdone(promise, deficit, distance)
            going &= rival
        active = active[going]

    distinct &= search.value > -np.inf
    ends = np.where(distinct[:, None], search.x, np.nan).reshape(starts.shape)
    best = np.arange(0, problems * width, width) + search.value.reshape(-1, width).argmax(axis=1)
    promise, stride, _, _ = search.progress.take(best, 1)
    converged = promise < tolerance[best] + _STALLED_TOLERANCE * (stride < _SHORTEST_STRIDE)
    # A last step that is too small to need checking adds a digit or two. Where the likelihood is
    # flat, a step that promises nothing may still be long, so variances get a limit too.
    x, target = search.x.take(best, 0), search.target.take(best, 0)
    unlimited = np.isinf(reach)
    limit = np.where(unlimited, 0.05 * np.abs(x * unlimited).max(axis=1)[:, None], 1e-3 * reach)
    short = converged & (np.abs(target - x) <= limit).all(axis=1)
    return Optimum(np.where(short[:, None], target, x), search.value[best], converged, ends)


def _outdone(promise: Array, deficit: Array, distance: Array) -> Array:
    """Find the starts that are heading where their leader is, or somewhere clearly lower."""
    settled = (distance < _SAME_OPTIMUM) | (deficit > 5 * promise + _MARGIN)
    return (settled & (promise < _DROP_BELOW)) | (distance < _SAME_DIRECTION * promise)
