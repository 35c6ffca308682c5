"""One structure with a density, at given parameters: its mode, and Gaussian stand-ins for it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import kernels
from .._types import Array
from ..components.density import IDENTITY, LOG, Density
from ..estimation.estimate import layout_for
from ..results import decomposition
from ..results.kalman import FilterRun
from .conditional import Conditional
from .likelihood import LaplaceRows, placement_in
from .predictive import Predictive

_SETTLED = 1e-8  # in units of the signal's filtered standard deviation, or of the link
_MOST_SWEEPS = 100
_VAGUE = 4.0  # a variance of the log rate, beyond which an expansion around the mode fails
_MOST_VARIANCE = 1000.0
_VARIATIONAL_SWEEPS = 24


@dataclass
class LaplaceRun(FilterRun):
    """A run whose likelihood is the Laplace approximation, and whose predictions are the signal's.

    Every other task goes to a Gaussian model of pseudo-observations: smoothing to `at_mode`, the
    final state to `at_mean`, and filtering to `sequential`.
    """

    def __post_init__(self) -> None:
        if self.density.link is not IDENTITY:
            self.centre = np.zeros_like(self.centre)

    @property
    def density(self) -> Density:
        """The component that takes the place of the irregular."""
        return placement_in(self.structure).density

    @property
    def known_x(self) -> Array:
        """The design without gaps, and with unit noise for the checks of Gaussian models."""
        x = np.nan_to_num(self.x)
        x[:, placement_in(self.structure).column + 1] = 1
        return x

    def _given_rows(self, copies: int = 1) -> LaplaceRows:
        rows = super().rows(copies)
        given = rows.y, rows.x, rows.start, rows.length, rows.centre
        return LaplaceRows(*given, placement_in(self.structure))

    def rows(self, copies: int = 1) -> LaplaceRows:
        """Return the data as the optimiser takes it."""
        return self._given_rows(copies).prepared(self.structure)

    @cached_property
    def conditional(self) -> Conditional:
        """The distribution of each row given its signal."""
        size = self.x[:, placement_in(self.structure).column]
        return self._given_rows().conditional(self.weights, size)

    def _laplace(self, task: str, system: kernels.System | None, **options: Any) -> Any:
        """Run the kernel, and add to its outputs the ``y`` that was fitted."""
        if system is None:
            system = self.structure.system if self.state is None else self.compile()
        options = {"layout": layout_for(self.structure), "method": self.method} | options
        rows = self._given_rows()
        out = rows.run(task, system, self.weights, origin=self.origin, **options)
        if (out["summary"]["status"] == kernels.Status.UNBOUNDED).any():
            rows = replace(self.rows(), guess=None)
            out = rows.run(task, system, self.weights, origin=self.origin, **options)
        summary = out["summary"]
        if self.length is None and summary["status"][0]:
            time = summary["time"][0] + self.first
            raise kernels.FilterError(summary["status"][0], time, self.method)
        return out | {"y": rows.y[:, 0]}

    @cached_property
    def solution(self) -> dict[str, Array]:
        """The ``summary``, and each row's ``y``, ``mode`` and its ``variance``."""
        out = self._laplace("loglik", None, outputs=["mode", "variance"])
        return out | {"mode": out["mode"] + self.by_row(self.centre)[:, 0]}

    @property
    def separated(self) -> Array:
        """Which rows needed a share of an event for the mode to be finite."""
        return np.abs(self.solution["y"] - self.y[:, 0]) > 0

    def gaussian(self, y: Array, noise: Array | float = 0.0) -> FilterRun:
        """Return the same run with Gaussian observations, of these variances."""
        x = self.x.copy()
        x[:, placement_in(self.structure).column + 1] = np.where(np.isnan(y), 0, noise)
        same = {field.name: getattr(self, field.name) for field in fields(FilterRun)}
        return replace(FilterRun(**same), y=y[:, None], x=x)

    def _expanded(self, y: Array, signal: Array, variance: Array | float, safe: bool) -> FilterRun:
        """Expand the density around a signal.

        The posterior's mean lies V c from its mode, with c = V l'''/2, to second order. Given the
        `variance` V, the pseudo-observations move by H c, which moves every state to its mean.
        """
        first, curvature, third = self.conditional.expand(y, signal, safe)
        return self.gaussian(signal + (first + variance * third / 2) / curvature, 1 / curvature)

    @cached_property
    def at_mode(self) -> FilterRun:
        """The Gaussian model with the same mode, and the same curvature there."""
        return self._expanded(self.solution["y"], self.solution["mode"], 0, safe=False)

    def reweighted(self) -> FilterRun:
        """Return one with the same mode, whose weights never vanish as Student's curvature can."""
        return self._expanded(self.solution["y"], self.solution["mode"], 0, safe=True)

    @cached_property
    def at_mean(self) -> FilterRun:
        """That model, moved to the posterior's mean, from which forecasts start."""
        y, signal, variance = (self.solution[name] for name in ("y", "mode", "variance"))
        found = self._expanded(y, signal, variance, safe=False)
        length = np.array([len(y)]) if self.length is None else self.length
        vague = np.zeros(len(length), dtype=bool)
        vague[np.arange(len(length)).repeat(length)[variance > _VAGUE]] = True
        if not (vague.any() and self.density.discrete and self.density.link is LOG):
            return found
        rows = vague.repeat(length)
        some = replace(self, y=y[rows, None], x=self.x[rows])
        if self.length is not None:
            some = replace(
                some, centre=self.centre[vague], values=self.values[vague], length=length[vague]
            )
        better = some._variational()
        found.y[rows], found.x[rows] = better.y, better.x
        return found

    def _variational(self) -> FilterRun:
        """Return the Gaussian model under which the expected rates suit the counts.

        After a long run of zeros the signal's variance V at the mode is huge, and a normal
        distribution with it would allow rates that the zeros rule out. So the mode is found with
        each exposure raised by exp(V/2), until it gives back V (Opper and Archambeau 2009).
        """
        column, variance = placement_in(self.structure).column, np.zeros(len(self.y))
        for sweep in range(_VARIATIONAL_SWEEPS):
            x = self.x.copy()
            x[:, column] *= np.exp(variance / 2)
            raised = replace(self, x=x)
            found = np.clip(np.nan_to_num(raised.solution["variance"]), 0, _MOST_VARIANCE)
            # Whole steps would swing to and fro, and the last ones settle what swing is left.
            share = 0.3 if sweep < _VARIATIONAL_SWEEPS // 2 else 0.15
            variance = np.expm1((1 - share) * np.log1p(variance) + share * np.log1p(found))
        return raised.at_mode

    @cached_property
    def _carrying(self) -> kernels.System:
        """The system without prompt gains, which the huge H of a run of zeros would ruin."""
        return self.compile(prompt=False)

    @cached_property
    def _watching(self) -> kernels.System:
        parts = decomposition.signal_of(self.structure, 0)
        return self.compile(watch=[[term for placed in parts for term in placed.reading]])

    def predicted_signal(self, run: FilterRun) -> tuple[Array, Array]:
        """Return the signal's mean and variance given earlier steps, in a Gaussian stand-in."""
        out = run("filter", self._watching, outputs=["predicted"])
        mean = out["predicted"] + self.by_row(self.centre)
        return mean[:, 0], np.maximum(out["predicted_cov"][:, 0], 0)

    @cached_property
    def sequential(self) -> tuple[FilterRun, Array, Array]:
        """A Gaussian model in which no step depends on later ones, and its predicted signal.

        Each observation is expanded around its signal given the steps before it. Rather than find
        those one after another, every sweep of the filter improves them all.
        """
        cells = self.conditional
        y = np.where(cells.size > 0, self.y[:, 0], np.nan)
        signal, spread = np.where(np.isnan(y), np.nan, cells.nearby_signal(y)), np.zeros(len(y))
        for _ in range(_MOST_SWEEPS):
            run = self._expanded(y, signal, spread, safe=True)
            mean, variance = self.predicted_signal(run)
            with np.errstate(invalid="ignore"):
                found = cells.towards_mode(y, signal, mean, variance, skewed=True)
            step, spread = map(np.nan_to_num, found)
            signal += step
            if not (np.abs(step) > _SETTLED * (1 if cells.concave else np.sqrt(spread))).any():
                break
        return run, mean, variance

    def __call__(self, task: str, system: kernels.System | None = None, **options: Any) -> Any:
        """Run a task of the kernel."""
        if task == "loglik" and system is None:
            return self.solution
        if task in ("loglik", "score"):
            return self._laplace(task, system, **options)
        if "final_state" in options.get("outputs", ()):
            out = self.at_mean(task, system or self._carrying, **options)
            return out | {"summary": self.solution["summary"]}
        run = self.at_mode if task == "smooth" else self.sequential[0]
        return run(task, system or self._carrying, **options)

    def predictions(self) -> tuple[Array, Array]:
        """Return the mean and variance of each step's signal given the steps before it."""
        _, mean, variance = self.sequential
        return mean[:, None], variance[:, None]

    def one_step(self) -> Predictive:
        """Return the distribution of each observation given those before it."""
        return Predictive(self.conditional, *self.sequential[1:])

    def forecasts(self) -> Predictive:
        """Return a distribution that, in the gaps after the data, is given all of them."""
        return Predictive(self.conditional, *self.predicted_signal(self.at_mean))

    def smoothed(self) -> Predictive:
        """Return the distribution of a new observation at each step, given all the data."""
        signal = decomposition.signal_of(self.structure, 0)
        mean, variance = self.at_mean.sums([signal], "smoothed")
        return Predictive(self.conditional, mean[:, 0], variance[:, 0])

    def components(self, kind: str) -> tuple[decomposition.Columns, decomposition.Columns]:
        """Return each component's mode and variance. Only Student's noise is one of them."""
        (means,), (variances,) = decomposition.components(self, kind)
        name, gaps = self.structure.find("irregular")[0].name, np.isnan(self.y[:, 0])
        if self.density.link is IDENTITY:
            variances[name][gaps] = self.conditional.noise_variance(gaps, gaps)[gaps]
        else:
            del means[name], variances[name]
        return [means], [variances]

    def simulate(self, steps: int, count: int, rng: np.random.Generator) -> Array:
        """Return `count` draws of the first steps, in shape (count, steps, 1)."""
        signals = self.gaussian(np.full(len(self.x), np.nan)).simulate(steps, count, rng)
        return self.conditional.take(slice(steps)).draw(rng, signals[..., 0].T).T[..., None]
