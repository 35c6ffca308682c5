"""A bounded Newton method that steps every start of every problem in lockstep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from .newton import bounded_step, inner, secant_update, times

# All in units of log-likelihood, and so free of the data's units.
_TOLERANCE = 1e-7  # converged when the Newton step promises less than this
_ROUNDING = 1e-11  # and this much more for each observation
_NOISE = 1e-5  # or less than this, if no step gains any more
_SETTLED = 10.0  # a start that is promised less knows roughly where it is heading
_LOCAL = 1.0  # and with less than this, its steps show the curvature at the optimum
_TRUSTED = 0.05  # and with less than this, one step may be checked by its gain alone
_MET = 0.3  # two starts have met when their targets are this near
_SAME_WAY = 0.05  # or, from further off, within this share of what is still promised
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
        """Return the rows at some positions."""
        return Points(*(part.take(rows, 0) for part in self))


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
    values: Callable[[Array, Array], Array] | None = None,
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
    values : callable, optional
        The objective's value alone, where that is cheap enough to try on every short step.
    """
    problems, width, size = starts.shape
    tolerance = _TOLERANCE + _ROUNDING * observations
    position = starts.reshape(-1, size).copy()
    target, value = position.copy(), np.full(len(position), -np.inf)
    converged, distinct = np.zeros((2, len(position)), dtype=bool)

    active = np.flatnonzero(~np.isnan(position[:, 0]))
    points = objective(position[active], active // width)
    feasible = np.isfinite(points.value)
    if not feasible.all():
        active, points = active[feasible], points.take(np.flatnonzero(feasible))
    stride, labels = np.ones(len(active)), np.flatnonzero(reach == 0)

    for iteration in range(_MOST_ITERATIONS + 1):
        x, _, score, information = points
        owner, down, up = active // width, lower - x, upper - x
        step = bounded_step(information, score, np.maximum(down, -reach), np.minimum(up, reach))
        promise = inner(step, score - 0.5 * times(information, step))
        position[active], value[active] = x, points.value
        target[active] = aim = np.where(step == up, upper, np.where(step == down, lower, x + step))

        stalled = stride < 1e-6
        converged[active] = arrived = promise < tolerance[owner] + _NOISE * stalled
        distinct[active] = going = ~_outdone(points, promise, active, value, target, width)
        going &= ~(arrived | stalled)
        if values and len(near := np.flatnonzero(going & (promise < _TRUSTED))):
            # A step that gains what it promised leaves (gain - promise)^2 / promise to gain.
            reached = values(aim[near], owner[near])
            left = (reached - points.value[near] - promise[near]) ** 2 / promise[near]
            kept = left < 0.1 * tolerance[owner[near]]
            done, going[near[kept]] = active[near[kept]], False
            position[done], value[done], converged[done] = target[done], reached[kept], True
        rows = going.nonzero()[0]
        if not len(rows) or iteration == _MOST_ITERATIONS:
            break
        if len(rows) < len(active):
            active, owner, points = active[rows], owner[rows], points.take(rows)
            aim, promise, stride = aim.take(rows, 0), promise[rows], stride[rows]

        new = objective(aim - (1 - stride[:, None]) * (aim - points.x), owner)
        local = promise < _LOCAL
        for label in labels:
            local &= new.x[:, label] == points.x[:, label]
        points, stride = _advance(points, new, stride, local, iteration >= _PATIENCE)

    rows = np.arange(problems) * width + value.reshape(-1, width).argmax(axis=1)
    ends = np.where(distinct[:, None], position, np.nan).reshape(starts.shape)
    # The last step is too small to need checking, and adds a digit or two.
    short = (np.abs(target[rows] - position[rows]) <= 1e-3 * reach).all(axis=1)
    best = np.where((converged[rows] & short)[:, None], target[rows], position[rows])
    return Optimum(best, value[rows], converged[rows], ends)


def _outdone(
    points: Points, promise: Array, active: Array, value: Array, target: Array, width: int
) -> Array:
    """Find the starts that are heading where their leader is, or somewhere clearly lower."""
    owner = active // width
    leader = owner * width + value.reshape(-1, width).take(owner, 0).argmax(axis=1)
    rivals = leader != active
    if not np.count_nonzero(rivals):
        return rivals
    apart = target.take(active, 0) - target.take(leader, 0)
    distance = 0.5 * inner(apart, times(points.information, apart))
    hopeless = points.value + 5 * promise + _MARGIN < value[leader]
    settled = (promise < _SETTLED) & ((distance < _MET) | hopeless)
    return rivals & (settled | (distance < _SAME_WAY * promise))


def _advance(
    old: Points, new: Points, stride: Array, local: Array, remember: bool
) -> tuple[Points, Array]:
    """Keep the steps that gained and shorten the others; both show the true curvature."""
    lost = (~(new.value >= old.value)).nonzero()[0]
    trusted = (local & np.isfinite(new.value)).nonzero()[0]
    step, change = (new.x - old.x).take(trusted, 0), (old.score - new.score).take(trusted, 0)
    if remember:
        new.information[trusted] = old.information[trusted]
    ahead = np.minimum(3 * stride, 1)
    if len(lost):
        ahead[lost] = stride[lost] / 4
        for ours, theirs in zip(new, old):
            ours[lost] = theirs[lost]
    if len(trusted):
        new.information[trusted] = secant_update(new.information.take(trusted, 0), step, change)
    return new, ahead
