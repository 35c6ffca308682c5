"""How a run's predictions move with the kernel's weights, and the information that this implies.

The kernel carries a derivative of the state's covariance for each weight. A joint model has
hundreds of weights and few steps, and there it is far cheaper to work back from each prediction.

Write the prediction errors as v = W y, with variances F, and let R hold their responses to the
shocks of one step. A change dQ in those shocks' covariance gives M = R' dQ R, and with it

    dF[a] = M[a, a],    d prediction[a] = the sum over b < a of M[a, b] v[b] / F[b].
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from .._types import Array
from ..statespace.terms import SYMMETRIC, entries_of
from .forecasting import joint_cov
from .kalman import FilterRun

_MOST_CELLS = 6000  # W is dense
_AGREEMENT = 1e-7  # of its F with the filter's, below which no digits that matter were lost
_STEP = 1e-6  # for weights outside the covariances, which have no units


def forecast_derivatives(run: FilterRun, h: int) -> tuple[Array, Array]:
    """Return the gradients of the `h` forecasts that end a run, and the information.

    They have the shapes (h, series, weights) and (1, weights, weights). The information is the sum
    of dv dv' / F + dF dF' / (2 F^2) over the observations.
    """
    cells, forward = run.y.size, run.structure.space.n_weights * run.structure.states**2
    cheaper = cells**2 < 50 * forward and cells * forward > 1e8
    suits = run.structure.series > 1 and run.state is None and cells <= _MOST_CELLS
    if cheaper and suits and (found := backward_derivatives(run, h)):
        return found
    out = run("derivatives", outputs=["information", "d_prediction"])
    return out["d_prediction"][-h:], out["information"]


def backward_derivatives(run: FilterRun, h: int) -> tuple[Array, Array] | None:
    """Return the same by dense algebra, or None if that is too ill-conditioned."""
    run = replace(run, x=run.known_x)
    y, (mean, variance) = run.y.ravel(), (moment.ravel() for moment in run.predictions())
    seen, known, n_future = ~np.isnan(y), np.isfinite(variance), h * run.structure.series
    regular, future = np.flatnonzero(seen & known), np.arange(len(y) - n_future, len(y))
    cells, variance = np.r_[regular, future], variance[regular]
    errors = _error_map(run, cells, np.flatnonzero(seen & ~known), variance)
    if errors is None:
        return None
    scaled = np.r_[(y - mean)[regular] / variance, np.zeros(n_future)]
    d_mean, d_variance = _through_shocks(run, errors, scaled, cells // run.structure.series)
    others = [term.weight for term in run.structure.terms if term.matrix not in SYMMETRIC]
    for weight in {weight for weight in others if weight is not None}:
        d_mean[weight], d_variance[weight] = _by_differences(run, weight, cells)
    root = np.hstack(
        [d_mean[:, :-n_future] / np.sqrt(variance), d_variance[:, :-n_future] / variance / 2**0.5]
    )
    return d_mean[:, -n_future:].T.reshape(h, run.structure.series, -1), (root @ root.T)[None]


def _error_map(run: FilterRun, cells: Array, resolving: Array, variance: Array) -> Array | None:
    """Return W, with a row for each of `cells`. The first are observed, with these variances."""
    structure, count = run.structure, len(variance)
    start = np.zeros(structure.states), run.matrix("P1", 0)[0]
    cov = joint_cov(replace(run, state=start)).reshape(run.y.size, -1)
    # Less these multiples of the resolving cells, the others are free of the diffuse states.
    effects = _diffuse_effects(run)
    sizes = np.linalg.norm(effects[resolving], axis=0)
    effects /= np.where(sizes > 0, sizes, 1)
    multiples = effects[cells] @ np.linalg.pinv(effects[resolving])
    cov = cov[cells] - multiples @ cov[resolving]
    cov = cov[:, cells[:count]] - cov[:, resolving] @ multiples[:count].T
    root, failed = linalg.lapack.dpotrf(cov[:count], lower=True)
    pivots = root.diagonal().copy()
    if failed or not np.allclose(pivots**2, variance, rtol=_AGREEMENT, atol=0):
        return None
    inverse = linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    errors = np.zeros((len(cells), run.y.size), order="F")
    errors[:count, cells[:count]] = pivots[:, None] * inverse
    errors[count:, cells[:count]] = -cov[count:] @ inverse.T @ inverse
    errors[np.arange(count, len(cells)), cells[count:]] = 1
    errors[:, resolving] = -errors[:, cells] @ multiples
    return errors


def _diffuse_effects(run: FilterRun) -> Array:
    """Return each cell's response to each diffuse direction."""
    matrix, states, effects = run.matrix_by_step(), run.structure.diffuse, []
    for t in range(len(run.y)):
        effects.append(matrix("Z", t) @ states)
        states = sparse.csr_array(matrix("T", t)) @ states
    return np.vstack(effects)


def _through_shocks(run: FilterRun, errors: Array, scaled: Array, step_of: Array) -> Array:
    """Return the derivatives of the means and variances, in shape (2, weights, cells).

    `scaled` is v / F for each row of `errors`, and `step_of` its step.
    """
    matrix, structure, steps = run.matrix_by_step(), run.structure, len(run.y)
    found = np.zeros((2, structure.space.n_weights, len(errors)))
    tables = {name: _weighted_entries(run, name) for name in SYMMETRIC}

    def add(name: str, t: int, response: Array, later: slice) -> None:
        row, col, value, weight = (table[t] for table in tables[name])
        used, at = np.unique(np.r_[row, col], return_inverse=True)
        response = response[used, later]
        earlier = response * scaled[later]
        earlier = earlier.cumsum(axis=1) - earlier
        i, j = np.split(at, 2)
        # An entry off the diagonal stands for two of the matrix.
        shares = value * np.where(row == col, 0.5, 1), (weight, np.arange(len(weight)))
        total = sparse.csr_array(shares, shape=(found.shape[1], len(weight)))
        first, second = response[i], response[j]
        found[0, :, later] += total @ (first * earlier[j] + second * earlier[i])
        found[1, :, later] += 2 * total @ (first * second)

    to_state, p = np.zeros((structure.states, len(errors))), structure.series
    for t in reversed(range(steps)):
        # No error responds to what happens after it.
        later, to_noise = slice(step_of.searchsorted(t), None), errors[:, t * p : (t + 1) * p].T
        add("Q", t, to_state, later)
        add("H", t, to_noise, later)
        Z, T = (sparse.csr_array(matrix(name, t).T) for name in "ZT")
        to_state[:, later] = Z @ to_noise[:, later] + T @ to_state[:, later]
    add("P1", 0, to_state, slice(None))
    return found


def _weighted_entries(run: FilterRun, name: str) -> list[Array]:
    """Return the row, column, value and weight of a matrix's entries, with a row a step."""
    steps = run.origin + np.arange(len(run.y))
    parts = [[np.empty((len(steps), 0), dtype=int)] * 4]
    for term in run.structure.terms:
        if term.matrix == name and term.weight is not None:
            parts.append([*np.broadcast_arrays(*entries_of(term, run.x, steps), term.weight)])
    return [np.hstack(columns) for columns in zip(*parts)]


def _by_differences(run: FilterRun, weight: int, cells: Array) -> tuple[Array, Array]:
    """Return the derivatives of the means and variances in one weight."""
    weights = run.weights.repeat(2, axis=0)
    weights[:, weight] += [-_STEP, _STEP]
    options = {"outputs": ["prediction"], "origin": run.origin, "method": run.method}
    out = run.rows(2).run("filter", run.structure.system, weights, **options)
    mean, variance = (out[name].reshape(2, -1)[:, cells] for name in ("prediction", "variance"))
    return (mean[1] - mean[0]) / (2 * _STEP), (variance[1] - variance[0]) / (2 * _STEP)
