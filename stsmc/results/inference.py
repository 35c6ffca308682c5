"""What a fit knows, as plain arrays. `Fit` puts the labels on them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._types import Array, horizon, one_of, whole_number
from ..components.structure import Structure
from ..data.forgotten_sample import ForgottenSample
from ..data.sample import Sample
from ..data.types import TableLike
from ..model import Estimable, assembler_of
from . import decomposition
from .decomposition import Columns
from .forecasting import Adjust, joint_cov, log_densities, read_adjust, running_totals, standardise
from .kalman import FilterRun, Totals
from .posterior import DRAWS, parameter_draws
from .sensitivity import forecast_derivatives
from .uncertainty import estimation_variance, parameter_cov


class Predictions:
    """Any fitted model's predictions of each observation from those before it."""

    sample: Sample

    @property
    def n_estimated(self) -> int:
        """How many parameters a comparison charges for."""
        raise NotImplementedError

    @cached_property
    def one_step(self) -> tuple[Array, Array]:
        """Each cell's predictive mean and variance, as modelled; NaN and inf if it has none."""
        raise NotImplementedError

    @property
    def period(self) -> int:
        """The seasonal lag that diagnostics look at."""
        return self.sample.calendar.period

    @property
    def lost_freedom(self) -> int:
        """The parameters that the Ljung-Box test allows for, the scale included."""
        return self.n_estimated // len(self.sample.names)

    @property
    def standardised(self) -> Array:
        """The errors over their standard deviations."""
        return standardise(self.sample.y, *self.one_step)

    @property
    def fitted(self) -> Array:
        """Each cell's prediction from earlier steps, in the data's units; of logs, the median."""
        return np.exp(self.one_step[0]) if self.sample.log else self.one_step[0]

    @property
    def log_densities(self) -> Array:
        """Each cell's log predictive density, in the data's own units; NaN if it has none."""
        return log_densities(self.sample.y, *self.one_step, self.sample.log)


class Inference(Predictions):
    """A structural model on a sample, at the free parameters `values`.

    Everything is computed when it is first asked for, and then kept. `end` is the
    state after a `ForgottenSample`, as `arguments` records it.
    """

    run_type = FilterRun

    def __init__(
        self,
        model: Estimable,
        sample: Sample,
        values: Array,
        method: str,
        converged: bool,
        end: dict[str, Any] | None = None,
    ) -> None:
        self.model, self.sample, self.values = model, sample, values
        self.method, self.converged = method, converged
        self._components: dict[str, tuple[Columns, Columns]] = {}
        if end is not None:
            structure = assembler_of(model).structure(sample.calendar, sample.names, end["first"])
            y, x = np.empty((0, structure.series)), np.empty((0, structure.columns))
            position = sample.steps, sample.steps - end["first"], end["state"]
            run = self.run_type(structure, y, x, end["centre"], values, method, *position)
            loglik, *counts = end["totals"]
            self._end = Totals(float(loglik), *map(int, counts)), run

    def arguments(self) -> dict[str, Any]:
        """Return what rebuilds this."""
        names = "model", "sample", "values", "method", "converged"
        given = {name: getattr(self, name) for name in names}
        if isinstance(self.sample, ForgottenSample):
            totals, run = self._end
            end = {"first": run.first - run.origin, "centre": run.centre, "state": run.state}
            given["end"] = end | {"totals": list(totals)}
        return given

    def without_data(self) -> Self:
        """Return what is needed to forecast and update: the parameters and the last state."""
        if self._end[1].state is None:
            raise ValueError("the data leave some states unknown, so forecasts still need them")
        old = self.sample
        sample = ForgottenSample(old.steps, old.calendar, old.names, old.log)
        bare = type(self)(self.model, sample, self.values, self.method, self.converged)
        bare._end = self._end
        return bare

    @cached_property
    def run(self) -> FilterRun:
        """The run from the first observation on."""
        return self.run_type.of(self.model, self.sample, self.values, self.method)

    @cached_property
    def whole(self) -> FilterRun:
        """The run over every step, gaps at the start included."""
        return self.run_type.of(self.model, self.sample, self.values, self.method, trim=False)

    @cached_property
    def _end(self) -> tuple[Totals, FilterRun]:
        """The totals, and an empty run after the data, which has no state if any is diffuse."""
        return _pass_over(self.run)

    @property
    def totals(self) -> Totals:
        """The log-likelihood, and the observations in it."""
        return self._end[0]

    @property
    def structure(self) -> Structure:
        """That of `run`."""
        return self._end[1].structure

    @property
    def degenerate(self) -> bool:
        """Whether the model matches the data with no error."""
        return self.totals.loglik == np.inf

    @property
    def n_estimated(self) -> int:
        """How many parameters are free."""
        return self.structure.n_estimated

    @property
    def period(self) -> int:
        """That of the shortest seasonal, or else of the dates."""
        return assembler_of(self.model).seasonal_period or super().period

    @cached_property
    def one_step(self) -> tuple[Array, Array]:
        """Each cell's predictive mean and variance."""
        mean, variance = self.run.predictions()
        before = np.ones((self.run.first, mean.shape[1]))
        return np.vstack([np.nan * before, mean]), np.vstack([np.inf * before, variance])

    @property
    def fitted(self) -> Array:
        """Each cell's prediction from earlier steps alone, and not from other series."""
        if self.structure.series == 1:
            return super().fitted
        run = self.whole
        signals = [decomposition.signal_of(run.structure, i) for i in range(run.structure.series)]
        mean = run.sums(signals, "predicted")[0]
        return np.exp(mean) if self.sample.log else mean

    @property
    def _resolving(self) -> Array:
        """Which cells resolved a diffuse direction."""
        return np.isinf(self.one_step[1]) & ~np.isnan(self.sample.y)

    @property
    def diffuse_steps(self) -> int:
        """The steps up to the last that resolved a diffuse direction."""
        return int(np.flatnonzero(self._resolving.any(axis=1)).max(initial=-1)) + 1

    @cached_property
    def cov(self) -> Array:
        """The covariance of `values`."""
        usable = len(self.values) and not self.degenerate
        return parameter_cov(self.run) if usable else np.full((len(self.values),) * 2, np.nan)

    def components(self, kind: str) -> tuple[Columns, Columns]:
        """Return the smoothed or filtered mean and variance of each component."""
        one_of(kind, "kind", ("smoothed", "filtered"))
        if kind not in self._components:
            self._components[kind] = decomposition.components(self.whole, kind)
        return self._components[kind]

    @cached_property
    def coefficients(self) -> tuple[Columns, Columns]:
        """The smoothed mean and variance of each regression coefficient."""
        return decomposition.coefficients(self.whole)

    def auxiliary_residuals(self) -> Columns:
        """Return the standardised smoothed disturbances."""
        return decomposition.auxiliary_residuals(self.whole)

    def design_after(self, exog: TableLike | None, needed: Array) -> Array:
        """Return the design of the steps that follow the sample."""
        calendar = self.sample.calendar.shift(self.sample.steps)
        return self.structure.read_design(exog, calendar, needed, by_name=True)

    def ahead(self, h: int, exog: TableLike | None, afresh: bool = False) -> FilterRun:
        """Return a run whose last steps are the next `h`."""
        gaps = np.full((horizon(h, width := len(self.sample.names)), width), np.nan)
        x, run = self.design_after(exog, np.ones(h, dtype=bool)), self._end[1]
        if afresh or run.state is None:
            run = self.run
        return replace(run, y=np.vstack([run.y, gaps]), x=np.vstack([run.x, x]))

    def known_ahead(self, h: int, exog: TableLike | None) -> FilterRun:
        """Return a run of just those steps, with any part of the state that is unknown at zero."""
        run = self.ahead(h, exog)
        if run.state is not None:
            return run
        return replace(self._end[1], y=run.y[-h:], x=run.x[-h:], state=self._known_state)

    @cached_property
    def _known_state(self) -> tuple[Array, Array]:
        """The final state of the model that lacks the diffuse directions which never showed."""
        run, steps = self.run, self.diffuse_steps - self.run.first
        diffuse, seen = run.structure.diffuse, self._resolving[run.first :][:steps]
        gaps = replace(run, y=np.nan * run.y[:steps], x=run.x[:steps], centre=0 * run.centre)
        still = np.zeros((len(diffuse),) * 2)
        effects = [replace(gaps, state=(a, still)).predictions()[0][seen] for a in diffuse.T]
        shown = np.linalg.qr(np.array(effects))[0]
        system = run.structure.compile(diffuse=diffuse @ shown, prompt=False)
        out = run("filter", system, outputs=["final_state"])
        return out["final_state"][0], out["final_cov"][0]

    def unknown_ahead(self, h: int, exog: TableLike | None) -> Array:
        """Return which cells of the next `h` steps the data say nothing about."""
        if self._end[1].state is not None:
            return np.zeros((h, len(self.sample.names)), dtype=bool)
        return np.isinf(self.moments(h, exog, adjust=False)[1])

    @cached_property
    def posterior(self) -> list[Self]:
        """The same at draws of the parameters, if there are any to draw."""
        if self.degenerate or not len(self.values):
            return [self]
        model, sample, method = self.model, self.sample, self.method
        return [type(self)(model, sample, v, method, True) for v in parameter_draws(self.run)]

    def moments(self, h: int, exog: TableLike | None, adjust: Adjust) -> tuple[Array, Array]:
        """Return the mean and variance of the next `h` steps as modelled, in shape (h, series).

        To be averaged, they have a last axis of draws.
        """
        if read_adjust(adjust) == "average":
            horizon(h, DRAWS * self.structure.series)
            return _stacked([each.moments(h, exog, False) for each in self.posterior])
        mean, variance = (moment[-h:] for moment in self.ahead(h, exog).predictions())
        if adjust and not self.degenerate:
            variance = variance + self._estimation_variance(h, exog, lambda slopes: slopes)
        return mean, variance

    def total_moments(
        self, h: int, exog: TableLike | None, adjust: Adjust = False
    ) -> tuple[Array, Array]:
        """Do the same for their running totals."""
        if read_adjust(adjust) == "average":
            return _stacked([each.total_moments(h, exog) for each in self.posterior])
        run, log = self.known_ahead(h, exog), self.sample.log
        means, cov = run.predictions()[0], joint_cov(run)
        totals = [running_totals(m, cov[:, i, :, i], log) for i, m in enumerate(means.T)]
        mean, variance = np.array(totals).transpose(1, 2, 0)
        if adjust and not self.degenerate:
            # The log of a total moves with each step's log in proportion to that step's share.
            sizes = np.exp(means - means.max(axis=0))[..., None] if log else 1
            scale = np.cumsum(sizes, axis=0) if log else 1
            variance += self._estimation_variance(
                h, exog, lambda slopes: (slopes * sizes).cumsum(axis=0) / scale
            )
        unknown = self.unknown_ahead(h, exog).cumsum(axis=0) > 0
        return np.where(unknown, np.nan, mean), np.where(unknown, np.inf, variance)

    def _estimation_variance(
        self, h: int, exog: TableLike | None, combine: Callable[[Array], Array]
    ) -> Array:
        """Return g' Cov g, where `combine` makes g from the gradients of the forecasts."""
        run = self.ahead(h, exog, afresh=True)
        gradients, information = forecast_derivatives(run, h)
        return np.nan_to_num(estimation_variance(run, combine(gradients), information))

    def draws(self, h: int, paths: int, rng: np.random.Generator, exog: TableLike | None) -> Array:
        """Return futures in the data's own units, in shape (paths, h, series); NaN if unknown."""
        horizon(h, whole_number(paths, "paths") * (self.structure.states + self.structure.series))
        draws = self.known_ahead(h, exog).simulate(h, paths, rng)
        draws[:, self.unknown_ahead(h, exog)] = np.nan
        return np.exp(draws) if self.sample.log else draws

    def extended(self, y: Array, x: Array) -> Self:
        """Return the same with more rows, filtering only those."""
        sample, (totals, run) = self.sample.extended(y, x), self._end
        longer = type(self)(self.model, sample, self.values, self.method, self.converged)
        if run.state is not None:
            added, end = _pass_over(replace(run, y=y, x=x))
            longer._end = Totals._make(old + more for old, more in zip(totals, added)), end
        return longer


def _stacked(moments: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    means, variances = zip(*moments)
    return np.stack(means, axis=-1), np.stack(variances, axis=-1)


def _pass_over(run: FilterRun) -> tuple[Totals, FilterRun]:
    out = run("filter", outputs=["final_state"])
    totals, state, steps = run.totals(out), (out["final_state"][0], out["final_cov"][0]), len(run.y)
    run = replace(run, first=run.first + steps, origin=run.origin + steps)
    known = None if np.isnan(state[0]).any() else state
    return totals, replace(run, y=run.y[:0], x=run.x[:0], state=known)
