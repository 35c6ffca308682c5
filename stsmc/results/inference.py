"""What a fit knows, as plain arrays. `Fit` puts the labels on them."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from .._types import Array, one_of, whole_number
from ..components.structure import Structure
from ..data.sample import Sample
from ..data.types import TableLike
from ..model import Estimable, assembler_of
from . import decomposition
from .decomposition import Columns
from .forecasting import joint_cov, log_densities, running_totals, standardise
from .kalman import FilterRun, Totals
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
    def log_densities(self) -> Array:
        """Each cell's log predictive density, in the data's own units; NaN if it has none."""
        return log_densities(self.sample.y, *self.one_step, self.sample.log)


class Inference(Predictions):
    """A structural model on a sample, at the free parameters `values`.

    Everything is computed when it is first asked for, and then kept.
    """

    def __init__(
        self, model: Estimable, sample: Sample, values: Array, method: str, converged: bool
    ) -> None:
        self.model, self.sample, self.values = model, sample, values
        self.method, self.converged = method, converged
        self._components: dict[str, tuple[Columns, Columns]] = {}

    @cached_property
    def run(self) -> FilterRun:
        """The run from the first observation on."""
        return FilterRun.of(self.model, self.sample, self.values, self.method)

    @cached_property
    def whole(self) -> FilterRun:
        """The run over every step, gaps at the start included."""
        return FilterRun.of(self.model, self.sample, self.values, self.method, trim=False)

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

    def design_after(self, exog: TableLike | None, needed: Array) -> Array:
        """Return the design of the steps that follow the sample."""
        calendar = self.sample.calendar.shift(self.sample.steps)
        return self.structure.read_design(exog, calendar, needed, by_name=True)

    def ahead(self, h: int, exog: TableLike | None, afresh: bool = False) -> FilterRun:
        """Return a run whose last steps are the next `h`."""
        gaps = np.full((whole_number(h, "h"), len(self.sample.names)), np.nan)
        x, run = self.design_after(exog, np.ones(h, dtype=bool)), self._end[1]
        if afresh or run.state is None:
            run = self.run
        return replace(run, y=np.vstack([run.y, gaps]), x=np.vstack([run.x, x]))

    def known_ahead(self, h: int, exog: TableLike | None) -> FilterRun:
        """Do the same, from a state that the data determine."""
        if self._end[1].state is None:
            raise ValueError("this needs every state, and the data leave some of them unknown")
        return self.ahead(h, exog)

    def moments(self, h: int, exog: TableLike | None, adjust: bool) -> tuple[Array, Array]:
        """Return the mean and variance of each of the next `h` steps, as modelled."""
        adjust = adjust and not self.degenerate
        run = self.ahead(h, exog, afresh=adjust)
        mean, variance = (moment[-h:] for moment in run.predictions())
        if adjust:
            out = run("derivatives", outputs=["information", "d_prediction"])
            added = estimation_variance(run, out["d_prediction"][-h:], out["information"])
            variance = variance + np.nan_to_num(added)
        return mean, variance

    def total_moments(self, h: int, exog: TableLike | None) -> tuple[Array, Array]:
        """Do the same for their running totals."""
        run = self.known_ahead(h, exog)
        means, cov = run.predictions()[0].T, joint_cov(run)
        totals = [running_totals(m, cov[:, i, :, i], self.sample.log) for i, m in enumerate(means)]
        mean, variance = np.array(totals).transpose(1, 2, 0)
        return mean, variance

    def draws(self, h: int, paths: int, rng: np.random.Generator, exog: TableLike | None) -> Array:
        """Return futures in the data's own units, in shape (paths, h, series)."""
        draws = self.known_ahead(h, exog).simulate(h, whole_number(paths, "paths"), rng)
        return np.exp(draws) if self.sample.log else draws

    def extended(self, y: Array, x: Array) -> Self:
        """Return the same with more rows, filtering only those."""
        sample, (totals, run) = self.sample.extended(y, x), self._end
        longer = type(self)(self.model, sample, self.values, self.method, self.converged)
        if run.state is not None:
            added, end = _pass_over(replace(run, y=y, x=x))
            longer._end = Totals._make(old + more for old, more in zip(totals, added)), end
        return longer


def _pass_over(run: FilterRun) -> tuple[Totals, FilterRun]:
    out = run("filter", outputs=["final_state"])
    totals, state, steps = run.totals(out), (out["final_state"][0], out["final_cov"][0]), len(run.y)
    run = replace(run, first=run.first + steps, origin=run.origin + steps)
    known = None if np.isnan(state[0]).any() else state
    return totals, replace(run, y=run.y[:0], x=run.x[:0], state=known)
