"""Maximum likelihood estimates of one structure on many series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import kernels
from .._types import Array
from ..components.structure import Structure
from .likelihood import Likelihood, Rows, Segments
from .optimiser import Optimum
from .starts import default_starts, scanned_starts

_LANE_STATES = 32  # more states than this do not fit the cache, a full set of lanes at a time
_STRETCH = 2500  # the steps on which a long series is explored, for a small model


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
    x, loglik = np.zeros((count, size)), np.zeros(count)
    converged = np.ones(count, dtype=bool)
    stretch = max(_STRETCH, 12 * structure.states)
    long = rows.length > 3 * stretch
    for group, explored in ((np.flatnonzero(~long), None), (np.flatnonzero(long), stretch)):
        if len(group) and size:
            some = rows if len(group) == count else rows.take(group)
            found = _search(structure, some, method, own[group], defaults, explored)
            x[group], loglik[group], converged[group] = found[:3]
    if not size:
        loglik = rows.run("loglik", structure.system, x, method=method)["summary"]["loglik"]
    degenerate = _settle_degenerate(structure, rows, x, loglik, method)
    values = structure.to_parameters(x)
    values[~(loglik > -np.inf)] = np.nan
    return Estimates(values, loglik, converged | degenerate, degenerate)


def _search(
    structure: Structure, rows: Rows, method: str, own: Array, defaults: bool, stretch: int | None
) -> Optimum:
    """Maximise; with `stretch`, find the optima on that many steps, and refine those on all."""
    explored = rows if stretch is None else replace(rows, length=np.full_like(rows.length, stretch))
    likelihood = Likelihood(structure, explored, method, layout_for(structure))
    if stretch is None:
        return _explore(likelihood, own) if defaults else likelihood.maximise(own)
    # Refuse now, and not after exploring, a series whose backward pass cannot be held.
    options = {"outputs": ["score", "information"], "method": method, "layout": "rows"}
    rows.run(
        "score",
        structure.system,
        np.zeros((len(own), structure.space.n_weights)),
        **options,
        dry=True,
    )
    likelihood_of_all = Likelihood(structure, rows, method, "rows")
    if defaults:
        ends = _explore(likelihood, own[:, :0]).ends
        if (
            layout_for(structure) == "lanes"
            and structure.cycle <= stretch
            and np.isfinite(ends).any()
        ):
            steps = stretch - stretch % -structure.cycle
            segments = Segments(rows.y, rows.x, rows.start, rows.length, rows.centre, steps)
            ends = Likelihood(structure, segments, method, "lanes").maximise(ends).ends
        # The stretch may have been constant, or all gaps.
        if (blind := np.isnan(ends).all(axis=(1, 2), keepdims=True)).any():
            fresh = default_starts(likelihood_of_all)
            ends = np.concatenate([ends, np.where(blind, fresh, np.nan)], axis=1)
        own = np.concatenate([own, ends], axis=1)
    return likelihood_of_all.maximise(own, long=True)


def _explore(likelihood: Likelihood, own: Array) -> Optimum:
    """Maximise from the default starts, and then from any narrow peaks beside the best."""
    found = likelihood.maximise(np.concatenate([own, default_starts(likelihood)], axis=1))
    if not any(likelihood.structure.scans(1)):
        return found
    peaks = scanned_starts(likelihood, found.x)
    return likelihood.maximise(np.concatenate([found.x[:, None], peaks], axis=1))


def _settle_degenerate(
    structure: Structure, rows: Rows, x: Array, loglik: Array, method: str
) -> Array:
    """Find the problems that are fitted exactly with no noise, and put them there."""
    space = structure.search
    variances = space.power > 0
    floor = 1e-16 * rows.typical_variance.max(axis=1) + 1e-26 * (rows.centre**2).max(axis=1)
    largest = (x[:, variances] ** (1 / space.power[variances])).max(axis=1, initial=0)
    suspects = np.flatnonzero(~np.isfinite(loglik) | (largest < floor))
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
