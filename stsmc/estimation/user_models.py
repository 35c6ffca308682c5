"""Estimating a state space model that the user builds from parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, warn
from ..components.parameters import read_spec
from ..data.types import SeriesLike
from ..statespace.model import StateSpace, differentiate, matrices_of
from .covariance import observed_cov
from .optimiser import Points, maximise


@dataclass(frozen=True)
class Estimate:
    """The result of `estimate`.

    Attributes
    ----------
    params, stderr : Series
        A parameter that is on a bound, or is not identified, has a NaN standard error.
    loglik : float
    converged : bool
    model : StateSpace
        At the estimates.
    """

    params: pd.Series
    stderr: pd.Series
    loglik: float
    converged: bool
    model: StateSpace


class _Objective:
    """Differences the user's matrices, and leaves the filter's derivatives to the recursions."""

    def __init__(
        self, build: Any, y: Any, names: list[str], bounds: Array, sizes: Array, method: str
    ) -> None:
        self.build, self.y, self.names, self.method = build, y, names, method
        self.bounds, self.sizes = bounds, sizes

    def model(self, x: Array) -> StateSpace:
        model = self.build(dict(zip(self.names, x.tolist())))
        if not isinstance(model, StateSpace):
            raise TypeError(f"build must return a StateSpace, not a {type(model).__name__}")
        return model

    def _direction(self, x: Array, j: int, centre: StateSpace) -> dict[str, Array]:
        """Return second-order differences, which are one-sided next to a bound."""
        below, above = x[j] - self.bounds[j, 0], self.bounds[j, 1] - x[j]
        h = min(1e-5 * max(abs(x[j]), 1e-2 * self.sizes[j]), max(below, above) / 2)
        h *= 1 if above >= below else -1
        rule = {-1: -0.5, 1: 0.5} if min(below, above) >= abs(h) else {1: 2, 2: -0.5}
        models = {k: matrices_of(self.model(x + k * h * np.eye(len(x))[j])) for k in rule}
        if any(not np.array_equal(m["A"], matrices_of(centre)["A"]) for m in models.values()):
            raise TypeError("P_inf must not depend on the parameters")
        return {
            name: sum(weight * (models[k][name] - matrix) for k, weight in rule.items()) / h
            for name, matrix in matrices_of(centre).items()
        }

    def at(self, x: Array) -> tuple[float, Array, Array]:
        model = self.model(x)
        directions = [self._direction(x, j, model) for j in range(len(x))]
        out = differentiate(model, self.y, directions, self.method)
        return out["summary"]["loglik"][0], out["score"][0], out["information"][0]

    def __call__(self, x: Array, problems: Any = None) -> Points:
        size, results = x.shape[1], []
        for point in x:
            try:
                results.append(self.at(point))
            except ValueError:
                results.append((-np.inf, np.full(size, np.nan), np.zeros((size, size))))
        return Points(x, *(np.array(part) for part in zip(*results)))


def estimate(
    build: Callable[[dict[str, float]], StateSpace],
    y: SeriesLike,
    start: Mapping[str, float] | Sequence[Mapping[str, float]],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    method: str = "standard",
) -> Estimate:
    """Maximise the likelihood of a state space model of your own.

    Parameters
    ----------
    build : callable
        Takes a dict of parameters and returns a `StateSpace`. It must be smooth in them. A
        ValueError marks a point as infeasible, except at a start.
    y : array_like
    start : mapping or sequence of mapping
        One starting point or several. They also show the size of each parameter.
    bounds : mapping, optional
        A pair for any parameter, such as ``(0, None)`` for a variance. Estimates can lie
        exactly on a bound.
    method : {"standard", "sqrt"}

    Returns
    -------
    Estimate
    """
    listed: Any = [start] if hasattr(start, "items") else start
    points, bounds = (
        pd.DataFrame([dict(each.items()) for each in listed], dtype=float),
        bounds or {},
    )
    if not points.size or not np.isfinite(points).all(axis=None):
        raise ValueError("every start must give a finite value to the same parameters")
    names, starts = points.columns.tolist(), points.to_numpy()
    if unknown := [name for name in bounds if name not in names]:
        raise ValueError(f"bounds names {unknown[0]!r}, which is not among {names}")
    pairs = [read_spec(bounds.get(n, (None, None)), f"the bounds of {n}", -np.inf) for n in names]
    if not all(isinstance(pair, tuple) for pair in pairs):
        raise ValueError("bounds must be pairs; fix a parameter inside build")
    lower, upper = np.array(pairs).T
    if (outside := ((starts < lower) | (starts > upper)).any(axis=0)).any():
        raise ValueError(f"a start of {names[outside.argmax()]!r} is outside its bounds")
    sizes = np.abs(starts).max(axis=0)
    objective = _Objective(build, y, names, np.array(pairs), np.where(sizes > 0, sizes, 1), method)
    for point in starts:
        objective.at(point)

    found = maximise(
        objective, starts[None], lower, upper, (upper - lower) / 4, np.array([np.size(y)])
    )
    x, converged = found.x[0], bool(found.converged[0])
    if not converged:
        warn("the search for the maximum likelihood did not converge")
    loglik, _, information = objective.at(x)
    cov = observed_cov(
        lambda near: objective(near).score, x, (lower, upper), information, np.eye(len(x))
    )
    params, stderr = (
        pd.Series(x, names, name="estimate"),
        pd.Series(np.diag(cov) ** 0.5, names, name="se"),
    )
    return Estimate(params, stderr, float(loglik), converged, objective.model(x))
