"""A bounded Newton method that steps every start of every problem in lockstep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from .newton import bounded_step, quadratic_form, secant_update

# All in units of log-likelihood, and so free of the data's units.
TOLERANCE = 1e-9  # converged when the Newton step promises less than this
_NOISE = 1e-5  # or less than this, if rounding stops every step from gaining
_LOCAL = 1.0  # a start that is promised less is taken to be near its optimum
_MET = 0.1  # two starts have met when their targets are this near
_MARGIN = 0.5  # a start that cannot come this near the leader is dropped
_PATIENCE = 20  # a start that is still going after this many steps builds up its own curvature
_MOST_ITERATIONS = 300


class Points(NamedTuple):
    """The objective at some points, one a row. It may have moved them to better ones."""

    x: Array
    value: Array
    score: Array
    information: Array

    def take(self, rows: Array) -> "Points":
        """Return some of the rows."""
        return Points(*(part[rows] for part in self))


class Optimum(NamedTuple):
    """The best point of each problem; its value is -inf if no start was feasible."""

    x: Array
    value: Array
    converged: Array
    evaluations: Array
    ends: Array  # (problems, starts, parameters): the distinct optima, and NaN elsewhere


# Evaluates points, given the problem that each belongs to.
Objective = Callable[[Array, Array], Points]


def maximise(objective: Objective, starts: Array, lower: Array, upper: Array, reach: Array) -> Optimum:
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
    """
    problems, width, size = starts.shape
    position = starts.reshape(-1, size).copy()
    target, value = position.copy(), np.full(len(position), -np.inf)
    converged, distinct = np.zeros((2, len(position)), dtype=bool)
    evaluations = np.zeros(len(position), dtype=int)

    active = np.flatnonzero(~np.isnan(position[:, 0]))
    evaluations[active] = 1
    points = objective(position[active], active // width)
    feasible = np.isfinite(points.value)
    active, points = active[feasible], points.take(feasible)
    stride = np.ones(len(active))

    for iteration in range(_MOST_ITERATIONS + 1):
        x, _, score, information = points
        low, high = np.maximum(lower - x, -reach), np.minimum(upper - x, reach)
        step = bounded_step(information, score, low, high)
        promise = np.einsum("bi,bi->b", step, score) - 0.5 * quadratic_form(information, step)
        position[active], value[active], target[active] = x, points.value, x + step

        stalled = stride < 1e-6
        converged[active] = arrived = promise < np.where(stalled, _NOISE, TOLERANCE)
        distinct[active] = going = ~_outdone(points, promise, active, value, target, width)
        going &= ~arrived & ~stalled
        if not going.any() or iteration == _MOST_ITERATIONS:
            break
        if not going.all():
            active, points, stride = active[going], points.take(going), stride[going]
            step, promise = step[going], promise[going]

        trial = points.x + stride[:, None] * step
        trial = np.where(step * stride[:, None] == upper - points.x, upper, trial)
        trial = np.where(step * stride[:, None] == lower - points.x, lower, trial)
        new = objective(np.clip(trial, lower, upper), active // width)
        evaluations[active] += 1
        local = (promise < _LOCAL) & (new.x == points.x)[:, reach == 0].all(axis=1)
        points, stride = _advance(points, new, stride, local, iteration >= _PATIENCE)

    rows = np.arange(problems) * width + value.reshape(-1, width).argmax(axis=1)
    ends = np.where(distinct[:, None], position, np.nan).reshape(starts.shape)
    counts = evaluations.reshape(-1, width).sum(axis=1)
    return Optimum(position[rows], value[rows], converged[rows], counts, ends)


def _outdone(
    points: Points, promise: Array, active: Array, value: Array, target: Array, width: int
) -> Array:
    """Find the starts that are heading where their leader is, or somewhere clearly lower."""
    first = active - active % width
    leader = first + value.reshape(-1, width)[active // width].argmax(axis=1)
    met = quadratic_form(points.information, target[active] - target[leader]) < 2 * _MET
    hopeless = points.value + 5 * promise + _MARGIN < value[leader]
    return (leader != active) & (promise < _LOCAL) & (met | hopeless)


def _advance(
    old: Points, new: Points, stride: Array, local: Array, remember: bool
) -> tuple[Points, Array]:
    """Keep the steps that gained and shorten the others; both show the true curvature."""
    gained, trusted = new.value >= old.value, local & np.isfinite(new.value)
    step = np.where(trusted[:, None], new.x - old.x, 0)
    change = np.where(trusted[:, None], old.score - new.score, 0)
    if remember:
        new.information[trusted] = old.information[trusted]
    if not gained.all():
        for ours, theirs in zip(new, old):
            ours[~gained] = theirs[~gained]
    stride = np.where(gained, np.minimum(3 * stride, 1), stride / 4)
    return new._replace(information=secant_update(new.information, step, change)), stride
