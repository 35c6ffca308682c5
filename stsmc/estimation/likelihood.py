"""The likelihood of a structure on many series, as the optimiser sees it."""

from dataclasses import dataclass
from functools import cached_property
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
        seen = ~np.isnan(values)
        edges = np.column_stack([self.start, self.start + self.length]).ravel()
        both = np.zeros((2, len(values) + 1, values.shape[1]))
        both[0, :-1], both[1, :-1] = np.where(seen, values, 0), seen
        total, count = np.add.reduceat(both, edges, axis=1)[:, ::2]
        return np.where(total > 0, total / np.maximum(count, 1), 1)

    @cached_property
    def typical_variance(self) -> Array:
        """The mean square change between successive observations, by problem and series."""
        changes = np.full(self.y.shape, np.nan)
        for column, change in zip(self.y.T, changes.T):
            seen = np.flatnonzero(~np.isnan(column))
            change[seen[1:]] = np.diff(column[seen]) ** 2
            first = np.searchsorted(seen, self.start)
            change[seen[first[first < len(seen)]]] = np.nan
        return self.means(changes)

    def run(self, task: str, system: kernels.System, weights: Array, **options: Any) -> Any:
        """Run the kernel, leaving each problem's failure in its summary."""
        options.update(x=self.x, start=self.start, length=self.length, centre=self.centre)
        return kernels.run(task, system, self.y, weights, check=False, **options)


@dataclass(frozen=True)
class Segments(Rows):
    """Long problems, each treated as independent segments that share the lanes.

    The sum of their likelihoods has nearly the optimum of the whole, at a fraction of the cost.
    """

    steps: int = 0

    def take(self, problems: Array) -> Rows:
        """Return some of the problems."""
        rows = super().take(problems)
        return Segments(rows.y, rows.x, rows.start, rows.length, rows.centre, self.steps)

    def run(self, task: str, system: kernels.System, weights: Array, **options: Any) -> Any:
        """Run the kernel, and add up each problem's segments."""
        counts = self.length // self.steps
        edges, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        start = self.start[owner] + self.steps * (np.arange(len(owner)) - edges[owner])
        rows = Rows(self.y, self.x, start, np.full(len(owner), self.steps), self.centre[owner])
        out = rows.run(task, system, weights[owner], **options)
        summary = out.pop("summary")
        totals = summary[edges]
        for name in summary.dtype.names:
            totals[name] = np.add.reduceat(summary[name], edges)
        return {name: np.add.reduceat(part, edges) for name, part in out.items()} | {
            "summary": totals
        }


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
        self.options = {"method": method, "layout": layout}
        self.power = self.space.power if structure.scalable else None
        self._priors = [j for j, p in enumerate(self.space.free) if p.prior]

    def _run(self, task: str, x: Array, problems: Array, **options: Any) -> dict[str, Array]:
        system, weights = self.structure.system, self.space.weights(x)
        return self.rows.take(problems).run(task, system, weights, **self.options, **options)

    def values(self, x: Array, problems: Array) -> Array:
        """Return the log-likelihood alone."""
        return kernels.concentrate(self._run("loglik", x, problems)["summary"], self.power)

    def __call__(self, x: Array, problems: Array) -> Points:
        """Return it with its score and information. This may overwrite `x`."""
        if not self.space.linear:
            x = self.structure.settle(x)
        raw = self._run("score", x, problems, outputs=("score", "information"))
        out = pull_back(self.space, x, raw)
        score, information = out["score"], out["information"]
        if self.structure.series > 1:
            information = information + self._curvature(x, raw)
        value = kernels.concentrate(
            out["summary"], self.power, x, score, out["d_squares"], information
        )
        for j in self._priors:
            # If diffuse states absorb the effects, the derivatives are only rounding errors.
            unit = np.maximum(x[:, j], self.rows.typical_variance[problems].max(axis=1))
            flat = np.abs(information[:, j, j]) * unit**2 < 1e-16
            score[flat, j] = information[flat, j] = information[flat, :, j] = 0
        return Points(x, value, score, information)

    def _curvature(self, x: Array, out: dict[str, Array]) -> Array:
        """Return the structure's own curvature at the best scale, in the units of this one."""
        best = out["summary"]["squares"] / out["summary"]["regular"]
        best = best[:, None] if self.structure.scalable else np.ones((len(x), 1))
        score = out["score"] + 0.5 * (1 - 1 / best) * out["d_squares"]
        derived = {"score": score, "information": out["information"] / best[:, None]}
        return self.structure.curvature(x, derived) * best[:, None]

    def maximise(self, starts: Array, long: bool = False) -> Optimum:
        """Maximise from starts in shape (problems, starts, coordinates).

        The filter coasts over a `long` series, so a value costs far less than a score.
        """
        space, cells = self.space, self.rows.length * self.structure.series
        reach = np.array(
            [np.inf if p.power else (p.starts[1] - p.starts[0]) / 4 for p in space.free]
        )
        values = self.values if long else None
        return maximise(self, starts, space.lower, space.upper, reach, cells, values)
