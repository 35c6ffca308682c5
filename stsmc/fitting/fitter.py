"""The path of one fit: read the data, assemble the model, estimate, and make the result."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import kernels
from .._types import Array, check_size, warn, whole_number
from ..components.structure import Structure
from ..data.calendar import PLAIN, Calendar
from ..data.dates import find_calendar
from ..data.days import has_moving_clock
from ..data.frames import as_frame, has_labels, labelled
from ..data.reading import pair, read_series
from ..data.sample import Sample, observed_rows, prepare
from ..data.types import Params, Seed, Starts, TableLike
from ..estimation.estimate import estimate
from ..model import Estimable, assembler_of
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.kalman import FilterRun
from .checks import blurred_by_gaps, check_identified, refuse_too_few, refuse_unidentified
from .plain_loglik import plain_loglik


class Fitter:
    """Does the work behind one model's methods. `fitter_of` gives a model's own.

    Another kind of model overrides `read_values`, `starts`, `polish` or `result`, and
    one that is not Gaussian also `inference_type` and `estimate`.
    """

    inference_type = Inference
    estimate = staticmethod(estimate)

    def __init__(self, model: Estimable) -> None:
        self.model, self.assembler = model, assembler_of(model)

    def read(self, y: TableLike, exog: TableLike | None, log: bool, copy: bool = True) -> Sample:
        """Read the data. Without `copy` it is neither copied nor searched for infinities."""
        y, exog = pair(y, exog, self.assembler.exog_columns)
        values, calendar, names = self.read_values(y)
        if copy:
            values = prepare(values, calendar, log)
        structure = self.assembler.structure(calendar, names)
        if structure.columns or exog is not None or has_moving_clock(calendar):
            x = structure.read_design(exog, calendar, observed_rows(values))
        else:
            x = np.empty((len(values), 0))
        return Sample(values, x, calendar, names, log)

    def fit(
        self, sample: Sample, method: str, start: Starts | None = None, also_defaults: bool = False
    ) -> Fit:
        """Return the maximum likelihood fit, from the default starts or from given ones."""
        run = self.inference_type.run_type.of(self.model, sample, np.empty(0), method)
        structure = run.structure
        refuse_too_few(structure, int(np.count_nonzero(~np.isnan(run.y))), estimating=True)
        refuse_unidentified(run)
        starts = (
            self.starts(sample, method) if start is None else structure.read_starts(start)[None]
        )
        defaults = also_defaults or starts is None
        found = self.estimate(structure, run.rows(), method, starts, defaults)
        if not found.loglik[0] > -np.inf:
            # Let the filter name the cause.
            run.values = structure.some_values() if starts is None else starts[0, 0]
            run("filter", outputs=())
            raise ValueError("the likelihood is not finite at any starting point; rescale the data")
        if hidden := blurred_by_gaps(run):
            warn(f"because of their gaps, the data cannot tell {'; nor '.join(hidden)}")
        run.values = found.values[0]
        return self._checked(sample, self.polish(run), method, bool(found.converged[0]))

    def at(self, sample: Sample, params: Params, method: str) -> Fit:
        """Return the fit at given parameters."""
        values = self.assembler.structure(sample.calendar, sample.names).read_parameters(params)
        return self._checked(sample, values, method, converged=True)

    def _checked(self, sample: Sample, values: Array, method: str, converged: bool) -> Fit:
        inference = self.inference_type(self.model, sample, values, method, converged)
        check_identified(inference.run, inference.totals)
        if inference.degenerate:
            warn("the fit is degenerate: the model matches the data exactly, with no noise at all")
        elif not converged:
            warn("the search for the maximum likelihood did not converge")
        return self.result(inference)

    def loglik(self, y: TableLike, params: Params, exog: TableLike | None, method: str) -> float:
        """Return the log-likelihood at given parameters."""
        value = None
        if exog is None and self._plain_structure is not None:
            value = plain_loglik(self._plain_structure, y, params, method)
        return self.evaluate(y, params, exog, method)[1] if value is None else value

    @cached_property
    def _plain_structure(self) -> Structure | None:
        """The structure for undated data, if the filter needs nothing but those data."""
        if type(self) is not Fitter:
            return None
        structure = self.assembler.structure()
        return None if structure.columns else structure

    def evaluate(
        self, y: TableLike, params: Params, exog: TableLike | None, method: str
    ) -> tuple[FilterRun, float]:
        """Return the run at given parameters and its log-likelihood, without copying the data."""
        sample = self.read(y, exog, log=False, copy=False)
        run = self.inference_type.run_type.of(self.model, sample, np.empty(0), method)
        run.values = run.structure.read_parameters(params)
        try:
            totals = run.totals(run("loglik"))
        except kernels.FilterError:
            prepare(sample.y, sample.calendar, log=False)
            raise
        check_identified(run, totals)
        return run, totals.loglik

    def score(self, y: TableLike, params: Params, exog: TableLike | None, method: str) -> pd.Series:
        """Return the gradient of that log-likelihood."""
        run = self.evaluate(y, params, exog, method)[0]
        space = run.structure.space
        score = run.scores(run.values[None], space)[0]
        return pd.Series(score, [p.name for p in space.free], name="score")

    def simulate(self, n: Any, params: Params, seed: Seed, exog: Any) -> Any:
        """Draw one sample from the model."""
        calendar = PLAIN
        if isinstance(n, pd.Index) and len(n):
            calendar, steps = find_calendar(n)
            n = len(n) if steps is None else steps.max() + 1
        elif has_labels(exog := labelled(as_frame(exog), self.assembler.exog_columns)):
            calendar = find_calendar(exog.index)[0]
        n, structure = whole_number(n, "n"), self.assembler.structure(calendar)
        check_size("the simulation", n, structure.states + structure.series)
        x = structure.read_design(exog, calendar, np.ones(n, dtype=bool))
        values, centre = structure.read_parameters(params), np.zeros((1, structure.series))
        run = self.inference_type.run_type(structure, np.empty(0), x, centre, values, "standard")
        y, index = run.simulate(n, 1, np.random.default_rng(seed))[0], calendar.labels(n)
        if structure.names is None:
            return pd.Series(y[:, 0], index)
        return pd.DataFrame(y, index, list(structure.names))

    def read_values(self, y: TableLike) -> tuple[Array, Calendar, list[Hashable]]:
        """Return the values, calendar and names of a user's data."""
        return read_series(y)

    def starts(self, sample: Sample, method: str) -> Array | None:
        """Return starts that replace the default ones, in shape (1, starts, parameters)."""
        return None

    def polish(self, run: FilterRun) -> Array:
        """Return the estimates to report, given the run at the optimum."""
        return run.values

    def result(self, inference: Inference) -> Fit:
        """Return what the user gets."""
        return Fit(inference)
