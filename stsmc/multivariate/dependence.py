"""Series of which one follows exactly from others, so that the likelihood has no maximum."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._types import Array
from ..data.sample import Sample
from ..model import Estimable
from ..results.forecasting import standardise
from ..results.inference import Inference
from .structure import LinkedStructure

_EXACT = 1e-8  # of the changes from step to step
_NEAR = 1e-5  # of the one-step errors. Its square is where the filter has too few digits left.


def refuse_dependent(
    sample: Sample, structure: LinkedStructure, alone: Sequence[Inference]
) -> None:
    """Raise an error that names such series, given the fit of each by itself."""
    linked = sorted({series for link in structure.links.values() for series in link.series})
    for group in [*map(list, combinations(linked, 2)), linked]:
        y = sample.y[:, group]
        changes = np.diff(y[~np.isnan(y).any(axis=1)], axis=0)
        if names := _related(changes, sample, group, _EXACT):
            raise ValueError(
                f"the columns {names} are identical or exactly linearly related; drop one of them"
            )
    alike: dict[Estimable, list[int]] = {}
    for series in linked:
        alike.setdefault(alone[series].model, []).append(series)
    for group in alike.values():
        errors = _errors_of_one_filter(alone[group[0]], sample.y[:, group])
        if names := _related(errors, sample, group, _NEAR):
            raise ValueError(
                f"the columns {names} are exactly linearly related, but for rounding or for a "
                "fixed trend, seasonal or effect; drop one of them"
            )


def _errors_of_one_filter(inference: Inference, y: Array) -> Array:
    """Return each column's errors in the same filter, on the steps that all of them have.

    That is one linear map, and it removes whatever the model can fit with no noise.
    """
    run, (steps, count) = inference.whole, y.shape
    centre = np.nanmean(y, axis=0)[:, None] * run.structure.centred
    stacked = np.where(np.isnan(y).any(axis=1), np.nan, y.T).reshape(-1, 1)
    x, values = np.tile(run.x, (count, 1)), np.tile(run.values, (count, 1))
    run = replace(run, y=stacked, x=x, centre=centre, values=values, length=np.full(count, steps))
    errors = standardise(stacked, *run.predictions()).reshape(count, steps).T
    return errors[~np.isnan(errors).any(axis=1)]


def _related(columns: Array, sample: Sample, group: Sequence[int], precision: float) -> str:
    """Name the series whose columns have a combination that vanishes, if any do."""
    if len(columns) <= len(group) + 1 or not columns.any(axis=0).all():
        return ""
    scaled = columns / np.linalg.norm(columns, axis=0)
    _, sizes, vectors = np.linalg.svd(scaled, full_matrices=False)
    involved = (np.abs(vectors[-1]) > 10 * precision) & (sizes[-1] < precision)
    return " and ".join(repr(sample.names[i]) for i in np.compress(involved, group))
