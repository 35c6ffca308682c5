"""What a fit with a density knows, as plain arrays."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from .._types import Array, horizon, one_of
from ..components.density import Density
from ..components.structure import Structure
from ..data.calendar import Calendar
from ..data.forgotten_sample import ForgottenSample
from ..data.reading import refuse_where
from ..data.types import TableLike
from ..results import decomposition
from ..results.decomposition import Columns
from ..results.forecasting import Adjust, joint_cov, read_adjust
from ..results.inference import Inference
from ..results.posterior import DRAWS
from .likelihood import placement_in
from .predictive import Predictive, mixture
from .run import LaplaceRun


def refuse_impossible(density: Density, y: Array, size: Array, calendar: Calendar) -> None:
    """Raise an error that quotes the first value which the density rules out."""
    for reason, bad in density.faults(y[:, 0], size).items():
        refuse_where(bad, y[:, 0], calendar, "y", f", and {reason}")


def residual_shares(steps: Array) -> Array:
    """Return the fixed uniform numbers that spread each step's count over its probability."""
    return np.random.default_rng(1996).random(steps.max(initial=0) + 1)[steps]


class LaplaceInference(Inference):
    """Here `moments` are those of the signal, and `predictive` gives the observations'."""

    run_type = LaplaceRun
    run: LaplaceRun
    whole: LaplaceRun

    @cached_property
    def _predicted(self) -> Predictive:
        return self.whole.one_step()

    @cached_property
    def one_step(self) -> tuple[Array, Array]:
        """Each observation's predictive mean and variance."""
        mean, variance = self._predicted.moments
        return mean[:, None], variance[:, None]

    @cached_property
    def standardised(self) -> Array:
        """The quantile residuals (Dunn and Smyth 1996)."""
        shares = residual_shares(np.arange(self.sample.steps))
        return self._predicted.normal_scores(self.sample.y[:, 0], shares)[:, None]

    @property
    def log_densities(self) -> Array:
        """Each observation's log predictive probability, or density; NaN if it has none."""
        return self._predicted.log_density(self.sample.y[:, 0])[:, None]

    @property
    def lost_freedom(self) -> int:
        """The parameters that the Ljung-Box test allows for, and a scale even if there is none."""
        return lost_freedom(self.structure)

    def components(self, kind: str) -> tuple[Columns, Columns]:
        """Return each component's smoothed or filtered mode and variance, on the link's scale."""
        one_of(kind, "kind", ("smoothed", "filtered"))
        if kind not in self._components:
            self._components[kind] = self.whole.components(kind)
        return self._components[kind]

    def auxiliary_residuals(self) -> Columns:
        """Return those of the trend, and each observation's quantile residual given the others."""
        run = self.whole
        (columns,) = decomposition.auxiliary_residuals(
            run if run.conditional.concave else run.reweighted()
        )
        signal = decomposition.signal_of(run.structure, 0)
        mode, variance = (moment[:, 0] for moment in run.sums([signal], "smoothed"))
        first, curvature, _ = run.conditional.expand(run.solution["y"], mode)
        others = 1 - variance * curvature  # their share of what is known of the signal
        variance = variance / np.where(others > 1e-8, others, np.nan)
        left_out = Predictive(run.conditional, mode - variance * first, variance)
        return [columns | {"irregular": left_out.normal_scores(run.y[:, 0])}]

    def _future(self, h: int, exog: TableLike | None, adjust: bool) -> Predictive:
        run = self.ahead(h, exog)
        assert isinstance(run, LaplaceRun)
        future = run.forecasts().take(np.arange(len(run.y) - h, len(run.y)))
        added = (self._estimation_errors(h, exog) ** 2).sum(axis=1) if adjust else 0
        return replace(future, variance=future.variance + added)

    def _members(self, h: int, adjust: Adjust) -> list[Self]:
        if read_adjust(adjust) != "average":
            return [self]
        horizon(h, DRAWS)
        return self.posterior

    def predictive(self, h: int, exog: TableLike | None, adjust: Adjust = False) -> Predictive:
        """Return the distribution of each of the next `h` observations."""
        return mixture([each._future(h, exog, adjust is True) for each in self._members(h, adjust)])

    def joint(
        self, h: int, exog: TableLike | None, adjust: Adjust
    ) -> list[tuple[Predictive, Array]]:
        """Return those steps with their signals' covariance, at each draw of the parameters."""
        members = []
        for each in self._members(h, adjust):
            run = each.known_ahead(h, exog)
            assert isinstance(run, LaplaceRun)
            cov = joint_cov(run.gaussian(run.y[:, 0]))[:, 0, :, 0]
            if adjust is True:
                errors = self._estimation_errors(h, exog)
                cov = cov + errors @ errors.T
            members.append((replace(run.forecasts(), variance=np.diag(cov)), cov))
        return members

    def _estimation_errors(self, h: int, exog: TableLike | None) -> Array:
        """Return a factor of g' Cov g, with g the gradients of the future signals."""
        space, cov = self.structure.space, np.nan_to_num(self.cov)
        free = np.flatnonzero(np.diag(cov) > 0)
        se = np.sqrt(np.diag(cov)[free])
        room = np.minimum(
            self.values[free] - space.lower[free], space.upper[free] - self.values[free]
        )
        slopes = np.zeros((h, len(free)))
        for j, (at, step) in enumerate(zip(free, 1e-3 * np.minimum(se, room))):
            for sign in (1, -1):
                values = self.values + sign * step * (np.arange(len(cov)) == at)
                moved = type(self)(self.model, self.sample, values, self.method, True)
                slopes[:, j] += sign * moved._future(h, exog, False).signal * se[j] / (2 * step)
        shares, vectors = np.linalg.eigh(cov[np.ix_(free, free)] / np.outer(se, se))
        return np.nan_to_num(slopes) @ vectors * np.sqrt(np.maximum(shares, 0))

    def extended(self, y: Array, x: Array) -> Self:
        """Return the same with more rows. They move the whole mode, if the past is at hand."""
        density, column, _ = placement_in(self.structure)
        refuse_impossible(density, y, x[:, column], self.sample.calendar.shift(self.sample.steps))
        if isinstance(self.sample, ForgottenSample):
            return super().extended(y, x)
        sample = self.sample.extended(y, x)
        return type(self)(self.model, sample, self.values, self.method, self.converged)


def lost_freedom(structure: Structure) -> int:
    """Return how many parameters the Ljung-Box test should count, the first being a scale."""
    return structure.n_estimated + all(at is None for _, at in placement_in(structure).dispersions)
