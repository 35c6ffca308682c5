"""The path of one fit, for a model with a density."""

import numpy as np

from .._types import warn
from ..components.density import IDENTITY, LOGIT, Density
from ..data.sample import Sample
from ..data.types import Params, TableLike
from ..fitting.fitter import Fitter
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.kalman import FilterRun
from .fit import LaplaceFit
from .inference import LaplaceInference, refuse_impossible
from .likelihood import estimate, placement_in
from .run import LaplaceRun


def refuse_log(density: Density, log: bool) -> None:
    """Refuse ``log=True``, under which the forecasts would have no mean, or no meaning."""
    if log:
        hint = "; fit the logs themselves" if density.link is IDENTITY else ": it has its own link"
        raise ValueError(f"log=True cannot be used with {type(density).__name__}{hint}")


class LaplaceFitter(Fitter):
    """Checks the data against the density, and fits by the Laplace approximation."""

    inference_type = LaplaceInference
    estimate = staticmethod(estimate)

    def read(self, y: TableLike, exog: TableLike | None, log: bool, copy: bool = True) -> Sample:
        """Read the data, and refuse values that the density rules out."""
        density, column, _ = placement_in(self.assembler.structure())
        refuse_log(density, log)
        sample = super().read(y, exog, log)
        refuse_impossible(density, sample.y, sample.x[:, column], sample.calendar)
        return sample

    def evaluate(
        self, y: TableLike, params: Params, exog: TableLike | None, method: str
    ) -> tuple[FilterRun, float]:
        """Return the run at given parameters and its log-likelihood."""
        run, loglik = super().evaluate(y, params, exog, method)
        assert isinstance(run, LaplaceRun)
        if run.separated.any():
            _warn_of_separation(run, self.read(y, exog, log=False))
        return run, loglik

    def result(self, inference: Inference) -> Fit:
        """Return what the user gets."""
        assert isinstance(inference.run, LaplaceRun)
        if inference.run.separated.any():
            _warn_of_separation(inference.run, inference.sample)
        return LaplaceFit(inference)


def _warn_of_separation(run: LaplaceRun, sample: Sample) -> None:
    steps = np.flatnonzero(run.separated) + run.first
    what = "zeros or complete successes" if run.density.link is LOGIT else "zeros"
    first = str(sample.calendar.label(int(steps[0]))).removesuffix(" 00:00:00")
    warn(
        f"the data are separated: some level, season or regressor meets only {what} (first at "
        f"{first}), so its estimate would be infinite; half an event was shared among them"
    )
