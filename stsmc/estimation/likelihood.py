"""The likelihood of a structure on many series, as the optimiser sees it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .. import kernels
from .._types import Array
from ..components.parameter_space import ParameterSpace
from ..components.structure import Structure
from .optimiser import Optimum, Points, maximise


@dataclass(frozen=True)
class Rows:
    """Problems as stretches of shared arrays, in the form that the kernel takes."""

    y: Array  # (rows, series)
    x: Array  # (rows, columns), with no NaN
    start: Array  # (problems,)
    length: Array
    centre: Array  # (problems, series)

    def take(self, problems: Array) -> "Rows":
        """Return some of the problems."""
        centre = self.centre.take(problems, 0)
        return Rows(self.y, self.x, self.start[problems], self.length[problems], centre)

    def means(self, values: Array) -> Array:
        """Average each column over each problem's rows, leaving out NaN; 1 if that gives 0."""
        padded, end = np.concatenate([values, values[-1:]]), self.start + self.length
        seen = ~np.isnan(padded)
        counts = _sums(seen.astype(int), self.start, end)
        return _positive_ratio(_sums(np.where(seen, padded, 0), self.start, end), counts)

    @property
    def observed(self) -> Array:
        """How many steps of each problem have a value of the first series."""
        gaps = np.isnan(self.y[:, 0]).nonzero()[0]
        inside = gaps.searchsorted(self.start + self.length) - gaps.searchsorted(self.start)
        return self.length - inside

    @cached_property
    def typical_variance(self) -> Array:
        """The mean square change between successive observations, by problem and series."""
        result = np.empty((len(self.start), self.y.shape[1]))
        for j, column in enumerate(self.y.T):
            first, end = self.start, self.start + self.length
            if np.count_nonzero(gaps := np.isnan(column)):
                seen = (~gaps).nonzero()[0]
                column, first, end = column[seen], seen.searchsorted(first), seen.searchsorted(end)
            changes = np.zeros(len(column) + 1)
            np.subtract(column[1:], column[:-1], out=changes[:-2])
            changes *= changes
            last = np.maximum(end - 1, first)
            result[:, j] = _positive_ratio(_sums(changes, first, last), last - first)
        return result

    def run(self, task: str, system: kernels.System, weights: Array, **options: Any) -> Any:
        """Run the kernel, leaving each problem's failure in its summary."""
        options.update(x=self.x, start=self.start, length=self.length, centre=self.centre)
        return kernels.run(task, system, self.y, weights, check=False, **options)


def _sums(values: Array, first: Array, end: Array) -> Array:
    """Add up stretches of rows, which end before the last. An empty one gives any number."""
    edges = np.empty(2 * len(first), dtype=np.intp)
    edges[::2], edges[1::2] = first, end
    return np.add.reduceat(values, edges)[::2]


def _positive_ratio(totals: Array, counts: Array) -> Array:
    return np.divide(totals, counts, out=np.ones(totals.shape), where=(totals > 0) & (counts > 0))


def pull_back(space: ParameterSpace, x: Array, out: dict[str, Array]) -> dict[str, Array]:
    """Turn the kernel's derivatives in the weights into derivatives in the parameters."""
    if space.linear:
        return out
    jacobian, result = space.jacobian(x), dict(out)
    with np.errstate(invalid="ignore", over="ignore"):
        if "score" in out:
            for name in ("score", "d_squares"):
                result[name] = (out[name][:, None] @ jacobian)[:, 0]
        if "information" in out:
            result["information"] = jacobian.swapaxes(1, 2) @ out["information"] @ jacobian
    return result


class Likelihood:
    """The objective in a structure's search coordinates, with the scale concentrated out.

    Multiplying every variance by c changes the likelihood and its derivatives in a known way,
    so each point is moved at no cost to its best c, which is squares / regular. Infeasible
    points give NaN and infinities, which `estimate` keeps NumPy from warning of.
    """

    def __init__(self, structure: Structure, rows: Rows, method: str, layout: str) -> None:
        self.structure, self.space, self.rows = structure, structure.search, rows
        self._method, self._layout = method, layout
        self._power = self.space.power if structure.scalable else None
        self._priors = [j for j, p in enumerate(self.space.free) if p.prior]

    def _run(
        self, task: str, x: Array, problems: Array, outputs: tuple[str, ...] = ()
    ) -> dict[str, Array]:
        rows = self.rows
        return kernels.run(
            task,
            self.structure.system,
            rows.y,
            self.space.weights(x),
            outputs=outputs,
            x=rows.x if self.structure.columns else None,
            start=rows.start[problems],
            length=rows.length[problems],
            centre=rows.centre.take(problems, 0),
            method=self._method,
            layout=self._layout,
            check=False,
        )

    def values(self, x: Array, problems: Array) -> Array:
        """Return the log-likelihood alone."""
        return kernels.concentrate(self._run("loglik", x, problems)["summary"], self._power)

    def __call__(self, x: Array, problems: Array) -> Points:
        """Return it with its score and information. This may overwrite `x`."""
        if not self.space.linear:
            x = self.structure.settle(x)
        raw = self._run("score", x, problems, ("score", "information"))
        out = pull_back(self.space, x, raw)
        score, information = out["score"], out["information"]
        if self.structure.series > 1:
            information = information + self._curvature(x, raw)
        value = kernels.concentrate(
            out["summary"], self._power, x, score, out["d_squares"], information
        )
        for j in self._priors:
            # If diffuse states absorb the effects, the derivatives are only rounding errors.
            unit = np.maximum(x[:, j], self.rows.typical_variance[problems].max(axis=1))
            flat = np.abs(information[:, j, j]) * unit**2 < 1e-16
            score[flat, j] = information[flat, j] = information[flat, :, j] = 0
        return Points(x, value, score, information)

    def _without_information(self, x: Array, problems: Array) -> Points:
        x = self.structure.settle(x)
        out = pull_back(self.space, x, self._run("score", x, problems, ("score",)))
        score, zeros = out["score"], np.zeros((*x.shape, x.shape[1]))
        value = kernels.concentrate(out["summary"], self._power, x, score, out["d_squares"], zeros)
        return Points(x, value, score, zeros)

    def _curvature(self, x: Array, out: dict[str, Array]) -> Array:
        """Return the structure's own curvature at the best scale, in the units of this one."""
        best = out["summary"]["squares"] / out["summary"]["regular"]
        best = best[:, None] if self.structure.scalable else np.ones((len(x), 1))
        score = out["score"] + 0.5 * (1 - 1 / best) * out["d_squares"]
        derived = {"score": score, "information": out["information"] / best[:, None]}
        return self.structure.curvature(x, derived) * best[:, None]

    def maximise(self, starts: Array) -> Optimum:
        """Maximise from starts in shape (problems, starts, coordinates)."""
        space, cells = self.space, self.rows.length * self.structure.series
        reach = reach_in(space)
        # The information filters one more series for each weight, and a joint model has many.
        dear = self.structure.series > 1 and reach.all() and not self._priors
        cheaper = self._without_information if dear else None
        return maximise(self, starts, space.lower, space.upper, reach, cells, cheaper)


@lru_cache
def reach_in(space: ParameterSpace) -> Array:
    """Return the most that one step may move each coordinate: any amount, for a variance."""
    return np.array([np.inf if p.power else (p.starts[1] - p.starts[0]) / 4 for p in space.free])
