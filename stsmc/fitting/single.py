"""From a model and a user's data to a fit, with the checks that belong between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import kernels
from .._types import Array, warn, whole_number
from ..components.structure import Structure
from ..data.calendar import PLAIN
from ..data.dates import find_calendar
from ..data.reading import has_labels, refuse_unordered
from ..data.sample import Sample, observed_rows, prepare
from ..estimation.estimate import estimate
from ..model import Estimable
from ..results.fit import Fit
from ..results.kalman import Run, Totals
from ..results.periodic import refuse_unidentified

_NO_VALUES = np.empty(0)


def read_sample(model: Estimable, y: Any, exog: Any, log: bool, copy: bool = True) -> Sample:
    """Read the data. Without `copy` it is neither copied nor searched for infinities."""
    values, calendar, names = model._read(y)
    if copy:
        values = prepare(values, calendar, log)
    structure = model._structure(calendar, names)
    if structure.columns or exog is not None:
        refuse_unordered(y, exog)
        x = structure.read_design(exog, calendar, observed_rows(values))
    else:
        x = np.empty((len(values), 0))
    return Sample(values, x, calendar, names, log)


def least_observations(structure: Structure, estimating: bool) -> int:
    """Return how many observations it takes to start the filter, and to estimate as well."""
    return structure.diffuse.shape[1] + estimating * len(structure.space.free)


def _refuse_too_few(structure: Structure, nobs: int, estimating: bool) -> None:
    if nobs < (least := least_observations(structure, estimating)):
        diffuse = structure.diffuse.shape[1]
        reason = f": {diffuse} for its diffuse states and one for each parameter" * estimating
        raise ValueError(f"y has {nobs} observations, and the model needs at least {least}{reason}")


def unknown_terms(run: Run) -> tuple[list[str], list[str]]:
    """Name the coefficients, and the other components, that the data do not determine."""
    names, rows = [], []
    for placed in run.structure.placed:
        owners = placed.block.coefficients or [placed.name] * placed.block.states
        for state, owner in enumerate(owners, placed.state):
            names.append((bool(placed.block.coefficients), repr(owner)))
            rows.append([kernels.Term("Z", 1.0, [0], [state])])
    unknown = np.isinf(run.watch(rows, "filtered")[1][-1])
    found = list(dict.fromkeys(name for name, lost in zip(names, unknown) if lost))
    return [n for is_coef, n in found if is_coef], [n for is_coef, n in found if not is_coef]


def _check_identified(run: Run, totals: Totals) -> None:
    if totals.n_diffuse == run.structure.diffuse.shape[1]:
        return
    _refuse_too_few(run.structure, totals.nobs, estimating=False)
    coefficients, others = unknown_terms(run)
    if coefficients:
        raise ValueError(
            f"the effect of {' and '.join(coefficients)} cannot be estimated: wherever y is "
            "observed, the regressor is zero, or is a combination of "
            + (" and ".join(others) or "the other regressors")
        )
    warn(
        f"the data do not determine {' and '.join(others)}, as when a season is never observed; "
        "what cannot be known has a NaN mean and an infinite standard error"
    )


def evaluate(
    model: Estimable, y: Any, params: Mapping[str, float], exog: Any, method: str
) -> tuple[Run, float]:
    """Return the run at given parameters and its log-likelihood, without copying the data."""
    sample = read_sample(model, y, exog, log=False, copy=False)
    run = Run.of(model, sample, _as_mapping(params), method)
    try:
        totals = run.totals(run("loglik"))
    except kernels.FilterError:
        prepare(sample.y, sample.calendar, log=False)
        raise
    _check_identified(run, totals)
    return run, totals.loglik


def _as_mapping(params: Any) -> Any:
    return params.tolist() if isinstance(params, np.ndarray) else params


def at(model: Estimable, sample: Sample, params: Mapping[str, float], method: str) -> Fit:
    """Return the fit at given parameters."""
    values = Run.of(model, sample, _as_mapping(params), method).values
    return _checked(model._fit_class(model, sample, values, method, converged=True))


def _checked(fit: Fit) -> Fit:
    _check_identified(fit._run, fit._totals)
    if fit.degenerate:
        warn("the fit is degenerate: the model matches the data exactly, with no noise at all")
    elif not fit.converged:
        warn("the search for the maximum likelihood did not converge")
    return fit


def fit(model: Estimable, sample: Sample, method: str, start: Any = None) -> Fit:
    """Return the maximum likelihood fit."""
    run = Run.of(model, sample, _NO_VALUES, method)
    structure = run.structure
    _refuse_too_few(structure, int(np.count_nonzero(~np.isnan(run.y))), estimating=True)
    refuse_unidentified(run)
    starts = None if start is None else structure.read_starts(start)[None]
    starts = model._starts(sample, method) if starts is None else starts
    return fit_from(model, sample, run, starts, defaults=starts is None)


def fit_from(
    model: Estimable, sample: Sample, run: Run, starts: Array | None, defaults: bool
) -> Fit:
    """Do the same from given starts, the default ones, or both."""
    found = estimate(run.structure, run.rows(), run.method, starts, defaults)
    if not found.loglik[0] > -np.inf:
        # Let the filter name the cause.
        run.values = run.structure.some_values() if starts is None else starts[0, 0]
        run("filter", outputs=())
        raise ValueError("the likelihood is not finite at any starting point; rescale the data")
    run.values, converged = found.values[0], bool(found.converged[0])
    return _checked(model._fit_class(model, sample, model._polish(run), run.method, converged))


def simulate(model: Estimable, n: Any, params: Mapping[str, float], seed: Any, exog: Any) -> Any:
    """Draw one sample from a model."""
    calendar = PLAIN
    if isinstance(n, pd.Index) and len(n):
        calendar, steps = find_calendar(n)
        n = len(n) if steps is None else steps.max() + 1
    elif has_labels(exog):
        calendar = find_calendar(exog.index)[0]
    n, structure = whole_number(n, "n"), model._structure(calendar)
    x = structure.read_design(exog, calendar, np.ones(n, dtype=bool))
    values, centre = structure.read_parameters(params), np.zeros((1, structure.series))
    run = Run(structure, _NO_VALUES, x, centre, values, "standard")
    y, index = run.simulate(n, 1, np.random.default_rng(seed))[0], calendar.labels(n)
    if structure.names is None:
        return pd.Series(y[:, 0], index)
    return pd.DataFrame(y, index, structure.names)
