"""Estimates of a model's components, coefficients and disturbances."""

from collections.abc import Hashable

import numpy as np

from .._types import Array
from ..components.structure import Placed, Structure
from ..kernels import Term
from ..statespace.noise import noise_regression
from .kalman import FilterRun

# For each series, named columns with a row a step.
Columns = list[dict[Hashable, Array]]


def signal_of(structure: Structure, series: int) -> list[Placed]:
    """Return the components that add up to one series, but for its noise."""
    placed = [p for p in structure.placed if p.series == series]
    return [p for p in placed if any(term.matrix == "Z" for term in p.block.terms)]


def signal_and_noise(run: FilterRun, signal: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the noise's mean and variance, and the observations' variance, given the signal's.

    The signal's `variance` is a matrix a step. Noise in a gap is regressed on that observed.
    """
    seen, H = ~np.isnan(run.y), run.matrix("H")
    if run.structure.series == 1:
        H, variance = H[:, 0], np.maximum(variance[:, 0], 0)
        return (
            np.where(seen, run.y - signal, 0),
            np.where(seen, variance, H),
            np.where(seen, 0, variance + H),
        )
    gain, rest = noise_regression(H, seen)
    mean = (gain @ np.where(seen, run.y - signal, 0)[..., None])[..., 0]
    unknown, finite = (np.isinf(np.einsum("tii->ti", variance)), np.nan_to_num(variance, posinf=0))

    def diagonal(loading: Array) -> Array:
        return np.maximum(np.einsum("tii->ti", loading @ finite @ loading.swapaxes(1, 2) + rest), 0)

    cells = np.where(unknown, np.inf, diagonal(np.eye(len(seen.T)) - gain))
    return mean, diagonal(gain), np.where(seen, 0, cells)


def observations(run: FilterRun, kind: str) -> tuple[Array, Array, Array, Array]:
    """Return the mean and variance of the observations, gaps included, and of their noise."""
    structure = run.structure
    groups = [signal_of(structure, series) for series in range(structure.series)]
    signal, variance = run.sums(groups, kind, full=True)
    noise, noise_variance, variance = signal_and_noise(run, signal, variance)
    return np.where(np.isnan(run.y), signal + noise, run.y), variance, noise, noise_variance


def components(run: FilterRun, kind: str) -> tuple[Columns, Columns]:
    """Return the mean and the variance of every component."""
    structure = run.structure
    stateful = [p for p in structure.placed if p.block.states]
    groups = [[p] for p in stateful]
    if structure.series == 1:
        mean, variance = run.sums([*groups, signal_of(structure, 0)], kind)
        noise = signal_and_noise(run, mean[:, -1:], variance[:, -1:, None])[:2]
    else:
        mean, variance = run.sums(groups, kind)
        noise = observations(run, kind)[2:]
    result: tuple[Columns, Columns] = [{} for _ in run.y.T], [{} for _ in run.y.T]
    position = {id(p): j for j, p in enumerate(stateful)}
    for columns, states, cells in zip(result, (mean, variance), noise):
        for p in structure.placed:
            column = states[:, position[id(p)]] if p.block.states else cells[:, p.series]
            columns[p.series][p.name] = column
    return result


def coefficients(run: FilterRun) -> tuple[Columns, Columns]:
    """Return the smoothed mean and variance of every regression coefficient."""
    owners, rows = [], []
    for placed in run.structure.placed:
        for state, name in enumerate(placed.block.coefficients):
            owners.append((placed.series, name))
            summed = [state, 0] if state in placed.block.departures else [state]
            rows.append([Term("Z", 1.0, [0], [placed.state + at]) for at in summed])
    means, variances = (
        [
            {name: moment[:, j] for j, (owner, name) in enumerate(owners) if owner == series}
            for series in range(run.structure.series)
        ]
        for moment in run.watch(rows, "smoothed")
    )
    return means, variances


def auxiliary_residuals(run: FilterRun) -> Columns:
    """Return the standardised smoothed disturbances of the observations and the trend."""
    structure = run.structure
    trend = structure.find("level") + structure.find("slope")
    system = run.compile(shocks=[placed.state for placed in trend])
    out = run("smooth", system, outputs=["error", "shock"])
    errors = _standardised(out["error"], out["error_variance"])
    # A shock is dated by the first step at which its state has moved.
    shocks = _standardised(*(np.roll(out[name], 1, axis=0) for name in ("shock", "shock_cov")))
    result: Columns = [{"irregular": column} for column in errors.T]
    for placed, column in zip(trend, shocks.T):
        result[placed.series][placed.name] = column
    return result


def _standardised(mean: Array, variance: Array) -> Array:
    informed = variance > 1e-10 * variance.max(axis=0)
    return mean / np.sqrt(np.where(informed, variance, np.nan))
