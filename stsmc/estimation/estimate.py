"""Maximum likelihood estimates of one structure on many series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import kernels
from .._types import Array
from ..components.structure import Structure
from .likelihood import Likelihood, Rows
from .optimiser import Optimum
from .starts import default_starts, scanned_starts

_LANE_STATES = 32  # more states than this do not fit the cache, a full set of lanes at a time
_EXPLORED_STEPS = 2500  # of a long series, for a small model


class Estimates(NamedTuple):
    """The free parameters of each problem; NaN where no point had a likelihood."""

    values: Array
    loglik: Array
    converged: Array
    degenerate: Array  # the model fits without any error, and every variance is zero


def layout_for(structure: Structure) -> str:
    """Choose the kernel's layout by the model alone, so that results are reproducible."""
    return "lanes" if structure.states <= _LANE_STATES else "rows"


@np.errstate(all="ignore")
def estimate(
    structure: Structure,
    rows: Rows,
    method: str = "standard",
    starts: Array | None = None,
    defaults: bool = True,
) -> Estimates:
    """Fit every problem. A problem's result does not depend on the others.

    Parameters
    ----------
    structure : Structure
    rows : Rows
    method : {"standard", "sqrt"}
    starts : ndarray, shape (problems, starts, free parameters), optional
        Starts of the caller's own.
    defaults : bool
        Whether to use the default starts too.
    """
    count, size = len(rows.start), len(structure.search.free)
    own = np.empty((count, 0, size))
    if starts is not None and size:
        own = structure.to_search(starts.reshape(-1, starts.shape[-1])).reshape(count, -1, size)
    if size:
        x, loglik, converged = _search(structure, rows, method, own, defaults)
    else:
        x, converged = np.zeros((count, 0)), np.ones(count, dtype=bool)
        loglik = rows.run("loglik", structure.system, x, method=method)["summary"]["loglik"]
    degenerate = _settle_degenerate(structure, rows, x, loglik, method)
    values = structure.to_parameters(x)
    values[~(loglik > -np.inf)] = np.nan
    return Estimates(values, loglik, converged | degenerate, degenerate)


def _search(
    structure: Structure, rows: Rows, method: str, own: Array, defaults: bool
) -> tuple[Array, Array, Array]:
    """Return each problem's best point, its log-likelihood, and whether the search converged."""
    steps = max(_EXPLORED_STEPS, 12 * structure.states)
    long = rows.length > 3 * steps
    if not (n_long := np.count_nonzero(long)):
        likelihood = Likelihood(structure, rows, method, layout_for(structure))
        return (_explore(likelihood, own) if defaults else likelihood.maximise(own))[:3]
    if n_long == len(long):
        return _search_long(structure, rows, method, own, steps if defaults else None)[:3]
    groups = (~long).nonzero()[0], long.nonzero()[0]
    found = [_search(structure, rows.take(g), method, own[g], defaults) for g in groups]
    order = np.concatenate(groups).argsort()
    x, loglik, converged = (np.concatenate(parts)[order] for parts in zip(*found))
    return x, loglik, converged


def _search_long(
    structure: Structure, rows: Rows, method: str, own: Array, steps: int | None
) -> Optimum:
    """Maximise from `own`, and from the optima that the default starts find on the first steps."""
    # Refuse now, and not after exploring, a series whose backward pass cannot be held.
    options = {"outputs": ["score", "information"], "method": method, "layout": "rows"}
    weights = np.zeros((len(own), structure.space.n_weights))
    rows.run("score", structure.system, weights, **options, dry=True)
    whole = Likelihood(structure, rows, method, "rows")
    if steps is None:
        return whole.maximise(own)
    first = replace(rows, length=np.full_like(rows.length, steps))
    ends = _explore(Likelihood(structure, first, method, layout_for(structure)), own[:, :0]).ends
    # Those steps may have been constant, or all gaps.
    if (blind := np.isnan(ends).all(axis=(1, 2), keepdims=True)).any():
        ends = np.concatenate([ends, np.where(blind, default_starts(whole), np.nan)], axis=1)
    return whole.maximise(np.concatenate([own, ends], axis=1))


def _explore(likelihood: Likelihood, own: Array) -> Optimum:
    """Maximise from the default starts, and then from any narrow peaks beside the best."""
    starts = default_starts(likelihood)
    found = likelihood.maximise(np.concatenate([own, starts], axis=1) if own.size else starts)
    if likelihood.space.linear or not any(likelihood.structure.scans(1)):
        return found
    peaks = scanned_starts(likelihood, found.x)
    return likelihood.maximise(np.concatenate([found.x[:, None], peaks], axis=1))


def _settle_degenerate(
    structure: Structure, rows: Rows, x: Array, loglik: Array, method: str
) -> Array:
    """Find the problems that are fitted exactly with no noise, and put them there."""
    space = structure.search
    variances = space.power > 0
    # What rounding leaves of the changes in the data, and of their size.
    floor = (1e-16 * rows.typical_variance + 1e-26 * rows.centre**2).max(axis=1, keepdims=True)
    noisy = ((np.abs(x) >= floor**space.power) & variances).any(axis=1)
    suspects = (~(noisy & np.isfinite(loglik))).nonzero()[0]
    degenerate = np.zeros(len(x), dtype=bool)
    if len(suspects) and (space.lower[variances] <= 0).all():
        noiseless = np.where(variances, 0, x[suspects])
        out = rows.take(suspects).run(
            "loglik", structure.system, space.weights(noiseless), method=method
        )
        exact = (out["summary"]["status"] == kernels.Status.OK) & (out["summary"]["exact"] > 0)
        x[suspects[exact]], loglik[suspects[exact]] = noiseless[exact], np.inf
        degenerate[suspects[exact]] = True
    return degenerate
