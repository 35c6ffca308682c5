"""The Laplace likelihood of a structure on many series, and its maximum."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from .._types import Array
from ..components.density import IDENTITY, LOGIT, Density
from ..components.parameter_space import generic_point
from ..components.structure import Structure
from ..data.panel import ranges
from ..estimation.estimate import Estimates, layout_for
from ..estimation.likelihood import Likelihood, Rows
from ..estimation.optimiser import Points
from ..estimation.starts import default_starts, scanned_starts
from .conditional import Conditional

_CALM = 0.02  # of the usual variances
_NO_NOISE = 1e-10  # of the data's typical variance, which stands for Student's variance of zero


class Placement(NamedTuple):
    """Where a structure keeps its density's arguments."""

    density: Density
    column: int  # of the design: the sizes, and after them H
    dispersions: list[tuple[float, int | None]]  # as `kernels.laplace` takes them


@lru_cache
def placement_in(structure: Structure) -> Placement:
    """Return the placement of a structure's density."""
    (placed,) = structure.find("irregular")
    assert isinstance(placed.component, Density)
    if not structure.states:
        raise ValueError(f"{placed.component!r} needs a signal, such as Level() or Level(0)")
    parts = structure.space.parts
    at = next(i for i, each in enumerate(structure.placed) if each is placed)
    first, kept = sum(len(part.kept) for part in parts[:at]), list(parts[at].kept)
    constants = replace(parts[at], kept=slice(None)).weights(generic_point(parts[at].parameters))
    dispersions: list[tuple[float, int | None]] = [
        (1.0, first + kept.index(j)) if j in kept else (float(value), None)
        for j, value in enumerate(constants)
    ]
    return Placement(placed.component, placed.column, dispersions)


@dataclass(frozen=True)
class LaplaceRows(Rows):
    """Problems whose runs find a mode. With `guess`, each starts from the last one's."""

    placement: Placement
    guess: Array | None = field(default=None, repr=False)

    def take(self, problems: Array) -> "LaplaceRows":
        """Return some of the problems."""
        start, length, centre = self.start[problems], self.length[problems], self.centre[problems]
        return LaplaceRows(self.y, self.x, start, length, centre, self.placement, self.guess)

    @property
    def size(self) -> Array:
        """Each row's exposure, or number of trials."""
        return self.x[:, self.placement.column]

    @cached_property
    def typical_variance(self) -> Array:
        """The mean square change on the scale of the link; for heavy tails, a geometric mean."""
        density = self.placement.density
        with np.errstate(divide="ignore", invalid="ignore"):
            signal = np.where(self.size > 0, density.nearby_signal(self.y[:, 0], self.size), np.nan)
        if density.link is not IDENTITY:
            rows = Rows(signal[:, None], self.x, self.start, self.length, self.centre)
            return rows.typical_variance
        typical = np.ones((len(self.start), 1))
        for i, (start, length) in enumerate(zip(self.start, self.length)):
            values = signal[start : start + length]
            if (changes := np.abs(np.diff(values[~np.isnan(values)]))).any():
                typical[i] = 3.56 * np.exp(2 * np.log(changes[changes > 0]).mean())  # if normal
        return typical

    def _with_noise(self, weights: Array) -> Array:
        """Give Student's density, which cannot have none, a negligible scale in place of zero."""
        if self.placement.density.link is not IDENTITY:
            return weights
        at = self.placement.dispersions[0][1]
        if at is not None and len(none := np.flatnonzero(weights[:, at] == 0)):
            weights = weights.copy()
            weights[none, at] = _NO_NOISE * self.take(none).typical_variance[:, 0]
        return weights

    def conditional(self, weights: Array, size: Array) -> Conditional:
        """Return the density of cells with these sizes, as many of each problem as it has rows."""
        weights, dispersions = self._with_noise(weights), self.placement.dispersions
        table = np.empty((len(weights), len(dispersions)))
        for j, (value, at) in enumerate(dispersions):
            table[:, j] = value if at is None else weights[:, at]
        counts = self.length if len(weights) > 1 else len(size)
        return Conditional(self.placement.density, size, table.repeat(counts, axis=0))

    def run(self, task: str, system: kernels.System, weights: Array, **options: Any) -> Any:
        """Do the task "loglik" or "score", leaving each problem's failure in its summary."""
        density, column, dispersions = self.placement
        if density.link is IDENTITY and options.get("method") == "sqrt":
            raise ValueError('StudentT cannot use method="sqrt": its curvature may be negative')
        outputs = [*options.pop("outputs", ["score"] * (task == "score"))]
        out = kernels.laplace(
            density.family,
            system,
            self.y,
            self._with_noise(weights),
            dispersions=dispersions,
            column=column,
            outputs=outputs + ["mode"] * (self.guess is not None),
            guess=self.guess,
            x=self.x,
            start=self.start,
            length=self.length,
            centre=self.centre,
            check=False,
            **options,
        )
        if self.guess is not None:
            np.copyto(self.guess, out["mode"], where=~np.isnan(out["mode"]))
        if "score" in out:
            out["d_squares"] = np.zeros_like(out["score"])  # there is no scale to concentrate out
        return out

    def prepared(self, structure: Structure) -> "LaplaceRows":
        """Return the rows with a finite mode, and with room for warm starts.

        If some diffuse direction meets only zeros, or only complete successes, the likelihood
        rises along it without end. Half an event is then shared among those observations by
        their leverage, as in Firth's correction. Which they are does not depend on the variances.
        """
        density, y, size = self.placement.density, self.y[:, 0], self.size
        # Student's density may have several modes, and the start must not decide between them.
        rows = replace(self, guess=None if density.link is IDENTITY else np.full(len(y), np.nan))
        full = (y == size) & (density.link is LOGIT)
        extreme = ((y == 0) | full) & density.discrete
        if not extreme.any():
            return rows
        _, unique = np.unique(self.start, return_index=True)
        some, space = self.take(unique), structure.space
        values = np.where(space.power > 0, space.lower, structure.some_values())
        weights = space.weights(np.tile(values, (len(unique), 1)))
        # Most series are cleared at once: their other values resolve every diffuse direction.
        x, others = self.x.copy(), np.where(extreme | np.isnan(y), np.nan, 0.0)[:, None]
        x[:, self.placement.column + 1] = 1
        plain = Rows(others, x, some.start, some.length, some.centre)
        resolved = plain.run("loglik", structure.system, weights)["summary"]["resolved"]
        if not len(doubtful := np.flatnonzero(resolved < structure.diffuse.shape[1])):
            return rows
        some, weights = some.take(doubtful), weights[doubtful]
        options = {"outputs": ["mode", "variance"], "layout": layout_for(structure)}
        out = some.run("loglik", structure.system, weights, **options)
        endless = np.flatnonzero(out["summary"]["status"] == kernels.Status.UNBOUNDED)
        if not len(endless):
            return rows
        some = some.take(endless)
        at = ranges(some.start, some.length)
        curvature = some.conditional(weights[endless], size[at]).expand(y[at], out["mode"][at])[1]
        leverage = out["variance"][at] * curvature
        added = np.where(extreme[at] & (out["variance"][at] > 1e6), leverage / 2, 0)
        if density.link is LOGIT:  # as if the trials grew by the leverage
            added *= np.where(full[at], -1, 1) * size[at] / (size[at] + leverage)
        y = y.copy()
        y[at] += np.nan_to_num(added)
        return replace(rows, y=y[:, None])


class LaplaceLikelihood(Likelihood):
    """The objective in a structure's search coordinates."""

    def __init__(self, structure: Structure, rows: LaplaceRows, method: str) -> None:
        super().__init__(structure, rows, method, layout_for(structure))
        self._options = {"method": method, "layout": layout_for(structure)}

    def _run(
        self, task: str, x: Array, problems: Array, outputs: tuple[str, ...] = ()
    ) -> dict[str, Array]:
        system, weights = self.structure.system, self.space.weights(x)
        return self.rows.take(problems).run(task, system, weights, outputs=outputs, **self._options)

    def __call__(self, x: Array, problems: Array) -> Points:
        """Return the log-likelihood with its score and information."""
        found = super().__call__(x, problems)
        # The information comes from the errors, so a perfect fit has none. A step must still be
        # taken, and this much takes a variance that should fall to its bound.
        falling = (self.space.power > 0) & (found.x > 0) & (found.score < 0)
        least = np.where(falling, -0.01 * found.score / found.x, 0)
        diagonal = np.einsum("pkk->pk", found.information)
        np.maximum(diagonal, least, out=diagonal)
        if len(self.space.free) > 2:
            # A step from far above would leap to zero, over the peak and perhaps onto a lesser one.
            far = falling & (found.x**2 * diagonal > 0.4)
            factor = np.sqrt(
                np.where(far, np.maximum(-found.score / (0.8 * found.x * diagonal), 1), 1)
            )
            found.information[:] *= factor[:, :, None] * factor[:, None]
        return found


@np.errstate(all="ignore")
def estimate(
    structure: Structure,
    rows: Rows,
    method: str = "standard",
    starts: Array | None = None,
    defaults: bool = True,
) -> Estimates:
    """Do what `stsmc.estimation.estimate.estimate` does, on `LaplaceRows`."""
    assert isinstance(rows, LaplaceRows)
    count, size = len(rows.start), len(structure.search.free)
    likelihood, never = LaplaceLikelihood(structure, rows, method), np.zeros(count, dtype=bool)
    if not size:
        x = np.zeros((count, 0))
        return Estimates(x, likelihood.values(x, np.arange(count)), ~never, never)
    points = [_few_starts(likelihood)] if defaults else []
    if starts is not None:
        points.append(structure.to_search(starts.reshape(-1, size)).reshape(count, -1, size))
    found = likelihood.maximise(np.concatenate(points, axis=1))
    if defaults and any(structure.scans(1)):
        peaks = scanned_starts(likelihood, found.x)
        found = likelihood.maximise(np.concatenate([found.x[:, None], peaks], axis=1))
    values = structure.to_parameters(found.x)
    values[~(found.value > -np.inf)] = np.nan
    return Estimates(values, found.value, found.converged, never)


def _few_starts(likelihood: Likelihood) -> Array:
    """Return the default starts, without those that add little: each is dear here."""
    starts, power = default_starts(likelihood), likelihood.space.power
    if len(power) <= 2 and power.all():
        # The peaks are of a restless signal and of a calm one. Row k has all k variances alike.
        calm = starts[:, [min(len(power), starts.shape[1] - 1)]] * np.array([[1], [_CALM]])
        return np.clip(calm, likelihood.space.lower, likelihood.space.upper)
    return starts
