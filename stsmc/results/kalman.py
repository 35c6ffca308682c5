"""One structure at given parameters, on one stretch of data or on several in a row."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from .._types import Array
from ..components.parameter_space import ParameterSpace
from ..components.structure import Placed, Structure
from ..data.sample import Sample, first_observed
from ..estimation.estimate import layout_for
from ..estimation.likelihood import Rows, pull_back
from ..kernels import Term
from ..model import Estimable, assembler_of
from ..statespace.accuracy import loses_digits, warn_of_cancellation


class Totals(NamedTuple):
    """What a pass over the data adds up to."""

    loglik: float
    nobs: int
    n_diffuse: int


@dataclass
class FilterRun:
    """Calls the kernel. Results that concern a level have the centre added back.

    Attributes
    ----------
    first : int
        The step of the whole sample at which `y` starts.
    origin : int
        The step of the structure's cycles at which it starts.
    state : pair of ndarray, optional
        The mean and covariance to start from, if this continues another run.
    length : ndarray, optional
        If `y` holds several problems one after another, their lengths. `centre` and `values`
        then have a row for each, and one that fails gets NaN in place of an error.
    """

    structure: Structure
    y: Array
    x: Array
    centre: Array
    values: Array
    method: str
    first: int = 0
    origin: int = 0
    state: tuple[Array, Array] | None = field(default=None, repr=False)
    length: Array | None = None

    @classmethod
    def of(
        cls, model: Estimable, sample: Sample, values: Array, method: str, trim: bool = True
    ) -> "FilterRun":
        """Return the run over a sample, from its first observation if `trim`."""
        y = sample.y
        first = first_observed(y) if trim else 0
        structure = assembler_of(model).structure(sample.calendar, sample.names, first)
        centre = np.zeros((1, structure.series))
        for i, centred in enumerate(structure.centred):
            at = first if trim and structure.series == 1 else first_observed(y[:, i, None])
            centre[0, i] = y[at, i] if centred else 0
        return cls(structure, y[first:], sample.x[first:], centre, values, method, first)

    @property
    def weights(self) -> Array:
        """The kernel's weights, with a row a problem."""
        weights = self.structure.space.weights(
            self.values[None] if self.length is None else self.values
        )
        if not self.structure.space.linear and not np.isfinite(weights).all():
            raise ValueError("the parameters are infinite or not stationary")
        return weights

    @property
    def known_x(self) -> Array:
        """The design, with zeros in the gaps that it may have where y has gaps."""
        return np.nan_to_num(self.x) if self.x.size and np.isnan(self.x.sum()) else self.x

    def rows(self, copies: int = 1) -> Rows:
        """Return the data as the optimiser takes it."""
        if self.length is not None:
            start = np.cumsum(self.length) - self.length
            return Rows(self.y, self.known_x, start, self.length, self.centre)
        start, length = np.zeros(copies, dtype=int), np.full(copies, len(self.y))
        return Rows(self.y, self.known_x, start, length, np.repeat(self.centre, copies, axis=0))

    def __call__(self, task: str, system: kernels.System | None = None, **options: Any) -> Any:
        """Run a task of the kernel."""
        if system is None:
            system = self.structure.system if self.state is None else self.compile()
        out = self._attempt(task, system, **options)
        smoothing = "smoothed" in out
        if (
            smoothing
            and self.method == "standard"
            and loses_digits(out["summary"], "standard", True)
        ):
            # As after a very long gap. The square root gives the same estimates, accurately.
            with suppress(MemoryError):
                return replace(self, method="sqrt")(task, system, **options)
        warn_of_cancellation(out["summary"], self.method, smoothing)
        return out

    def _attempt(self, task: str, system: kernels.System, **options: Any) -> Any:
        if self.length is not None:
            out = self.rows().run(task, system, self.weights, method=self.method, **options)
            failed = self.by_row(out["summary"]["status"] != kernels.Status.OK)
            for name in out.keys() - {"summary", "score", "d_squares", "information"}:
                out[name][failed] = np.nan
            return out
        options.update(x=self.known_x, centre=self.centre, origin=self.origin, method=self.method)
        try:
            return kernels.run(task, system, self.y, self.weights, **options)
        except kernels.FilterError as error:
            raise kernels.FilterError(error.status, error.time + self.first, self.method) from None

    def by_row(self, values: Array) -> Array:
        """Repeat each problem's values for each of its rows, or leave them to broadcast."""
        return values if self.length is None else np.repeat(values, self.length, axis=0)

    def compile(self, **options: Any) -> kernels.System:
        """Return the system that starts where this run does."""
        return self.structure.compile(state=self.state, **options)

    def totals(self, out: Any) -> Totals:
        """Return the totals in a run's output."""
        loglik, _, _, regular, resolved, exact, status, _ = out["summary"].item()
        structure = self.structure
        if self.state is None and 0 < structure.prompt <= resolved < structure.diffuse.shape[1]:
            loglik = self("loglik", self.compile(prompt=False))["summary"]["loglik"].item()
        return Totals(
            np.inf if exact and not status else loglik, regular + resolved + exact, resolved
        )

    def scores(self, points: Array, space: ParameterSpace) -> Array:
        """Return the score at several points of a space."""
        out = self.rows(len(points)).run(
            "score", self.structure.system, space.weights(points), method=self.method
        )
        if len(points) == 1 and (status := out["summary"]["status"][0]):
            raise kernels.FilterError(status, out["summary"]["time"][0] + self.first, self.method)
        score = pull_back(space, points, out)["score"]
        return np.where(out["summary"]["status"][:, None] == kernels.Status.OK, score, np.nan)

    def predictions(self) -> tuple[Array, Array]:
        """Return each cell's mean and variance given the cells before it."""
        layout = None if self.length is None else layout_for(self.structure)
        out = self("filter", outputs=["prediction"], layout=layout)
        return out["prediction"] + self.by_row(self.centre), out["variance"]

    def watch(self, rows: Sequence[Sequence[Term]], kind: str, full: bool = False) -> Any:
        """Return the "predicted", "filtered" or "smoothed" moments of sums of terms of Z."""
        task = "smooth" if kind == "smoothed" else "filter"
        out = self(task, self.compile(watch=rows), outputs=[kind], full_cov=full)
        return out[kind], out[kind + "_cov"] if full else np.maximum(out[kind + "_cov"], 0)

    def sums(
        self, groups: Sequence[Sequence[Placed]], kind: str, full: bool = False
    ) -> tuple[Array, Array]:
        """Do the same for sums of components."""
        rows = [[term for placed in group for term in placed.reading] for group in groups]
        mean, cov = self.watch(rows, kind, full)
        variance = np.einsum("tii->ti", cov) if full else cov
        for j, group in enumerate(groups):
            for placed in group:
                if placed.component.role == "level":
                    mean[:, j] += self.by_row(self.centre[:, placed.series])
                design = self.x[:, placed.column : placed.column + placed.component.n_columns]
                unknown = np.isnan(design).any(axis=1)
                mean[unknown, j], variance[unknown, j] = np.nan, np.inf
        return mean, cov

    def matrix(self, name: str, step: int | Array | None = None) -> Array:
        """Return Z, H, T or Q at every row, or at some steps of a single problem."""
        rows = np.arange(len(self.y)) if step is None else np.atleast_1d(step)
        steps = rows + self.origin - self.by_row(self.rows().start)
        return self.structure.matrix(name, self.by_row(self.weights), steps, self.x[rows])

    def matrix_by_step(self) -> Callable[[str, int], Array]:
        """Return a function that gives them step by step, holding a few megabytes at a time."""
        size = 1 + 10**6 // (1 + self.structure.states**2)

        @lru_cache(maxsize=4)
        def block(name: str, first: int) -> Array:
            return self.matrix(name, np.arange(first, min(first + size, len(self.y))))

        return lambda name, step: block(name, step - step % size)[step % size]

    def simulate(self, steps: int, count: int, rng: np.random.Generator) -> Array:
        """Return `count` draws of the first steps, in shape (count, steps, series)."""
        structure = self.structure
        draws = rng.standard_normal((count * steps, structure.states + structure.series))
        out = kernels.run(
            "simulate",
            self.compile(),
            draws,
            np.repeat(self.weights, count, axis=0),
            x=np.tile(self.known_x[:steps], (count, 1)),
            start=np.arange(count) * steps,
            length=np.full(count, steps),
            origin=self.origin,
        )
        return out["prediction"].reshape(count, steps, -1) + self.centre
