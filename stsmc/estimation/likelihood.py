"""The likelihood of a structure on many series, as the optimiser sees it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import kernels
from .._types import Array
from ..components.space import Space
from ..components.structure import Structure
from .optimiser import Points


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
        start, length, centre = self.start[problems], self.length[problems], self.centre[problems]
        return replace(self, start=start, length=length, centre=centre)

    def run(self, task: str, system: kernels.System, weights: Array, **options: Any) -> Any:
        """Run the kernel, leaving each problem's failure in its summary."""
        rows = {"x": self.x, "start": self.start, "length": self.length, "centre": self.centre}
        return kernels.run(task, system, self.y, weights, **rows, check=False, **options)


def pull_back(space: Space, x: Array, out: dict[str, Array]) -> dict[str, Array]:
    """Turn the kernel's derivatives in the weights into derivatives in the parameters."""
    if space.linear:
        return out
    jacobian, result = space.jacobian(x), dict(out)
    with np.errstate(invalid="ignore", over="ignore"):
        for name in {"score", "d_squares"} & out.keys():
            result[name] = (out[name][:, None] @ jacobian)[:, 0]
        if "information" in out:
            result["information"] = jacobian.swapaxes(1, 2) @ out["information"] @ jacobian
    return result


class Likelihood:
    """The objective in a structure's search coordinates, with the scale concentrated out.

    Multiplying every variance by c changes the likelihood and its derivatives in a known way,
    so each point is moved at no cost to its best c, which is squares / regular.
    """

    def __init__(self, structure: Structure, rows: Rows, method: str, layout: str) -> None:
        self.structure, self.space, self.rows = structure, structure.search, rows
        self.options = {"method": method, "layout": layout}

    def _run(self, task: str, x: Array, problems: Array, **options: Any) -> Any:
        system, weights = self.structure.system, self.space.weights(x)
        out = self.rows.take(problems).run(task, system, weights, **self.options, **options)
        summary = out["summary"]
        value, squares, count = summary["loglik"], summary["squares"], summary["regular"]
        best = np.ones(len(x))
        with np.errstate(all="ignore"):
            if self.structure.scalable:
                best = squares / count
                value = value + 0.5 * (squares - count - count * np.log(best))
            # A cell predicted without error has no density to compare with other points'.
            value = np.where(np.isfinite(value) & (summary["exact"] == 0), value, -np.inf)
        return out, value, best[:, None]

    def values(self, x: Array, problems: Array) -> Array:
        """Return the log-likelihood alone."""
        return self._run("loglik", x, problems)[1]

    def __call__(self, x: Array, problems: Array) -> Points:
        """Return it with its score and information."""
        x = self.structure.settle(x)
        out, value, best = self._run("score", x, problems, outputs=("score", "information"))
        derived = pull_back(self.space, x, out)
        with np.errstate(all="ignore"):
            stretch, shift = best**self.space.power, 0.5 * (1 - 1 / best)
            score = (derived["score"] + shift * derived["d_squares"]) / stretch
            shrink = 1 / (stretch * np.sqrt(best))
            information = derived["information"] * shrink[:, :, None] * shrink[:, None, :]
            value[~np.isfinite(information.sum(axis=(1, 2)) + score.sum(axis=1))] = -np.inf
            return Points(x * stretch, value, score, information)
