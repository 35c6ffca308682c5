"""The reference for every filter test: GLS on the whole covariance matrix, with no recursion.

The same code runs in floats or, given ``digits``, in mpmath.
"""

from types import SimpleNamespace

import mpmath
import numpy as np


def steps(matrix, n, axes=2):
    matrix = np.asarray(matrix)
    return np.broadcast_to(matrix, (n, *matrix.shape[-axes:])) if matrix.ndim == axes else matrix


def block_diagonal(blocks):
    size = sum(len(block) for block in blocks)
    whole, at = np.zeros((size, size), dtype=blocks[0].dtype), 0
    for block in blocks:
        whole[at : at + len(block), at : at + len(block)] = block
        at += len(block)
    return whole


def invert(matrix):
    """The inverse and the log-determinant."""
    if matrix.dtype != object or not matrix.size:
        matrix = matrix.astype(float)
        return np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]
    exact = mpmath.matrix(matrix.tolist())
    return np.array((exact**-1).tolist(), dtype=object), mpmath.log(mpmath.det(exact))


def gls(y, Z, H, T, Q, a1=None, P1=None, A=None, d=None, c=None, digits=None):
    """The likelihood, and the moments of states, disturbances and cells given the data."""
    y = np.asarray(y, dtype=float).reshape(len(y), -1)
    (n, p), m = y.shape, np.shape(T)[-1]
    given = [
        steps(Z, n),
        steps(H, n),
        steps(T, n),
        steps(Q, n),
        np.zeros(m) if a1 is None else a1,
        np.zeros((m, m)) if P1 is None else P1,
        np.zeros((m, 0)) if A is None else A,
        steps(np.zeros(p) if d is None else d, n, 1),
        steps(np.zeros(m) if c is None else c, n, 1),
    ]
    convert = np.frompyfunc(mpmath.mpf, 1, 1) if digits else np.asarray
    with mpmath.workdps(digits or 15):
        return _solve(y, *(convert(np.asarray(part, dtype=float)) for part in given))


def _solve(y, Z, H, T, Q, a1, P1, A, d, c):
    # Everything is mean + loading @ (xi, eta_1..n, eps_1..n) + design @ delta.
    (n, p), m = y.shape, len(a1)
    noise = block_diagonal([P1, *Q, *H])
    unit = np.eye(len(noise)).astype(noise.dtype)
    eta = unit[m : m + n * m].reshape(n, m, len(unit))
    eps = unit[m + n * m :].reshape(n, p, len(unit))
    state, states, cells = (a1, unit[:m], A), [], []
    for t in range(n):
        states.append(state)
        cells.append((d[t] + Z[t] @ state[0], Z[t] @ state[1] + eps[t], Z[t] @ state[2]))
        state = (c[t] + T[t] @ state[0], T[t] @ state[1] + eta[t], T[t] @ state[2])
    seen = ~np.isnan(y.ravel())
    mean, loading, X = (np.concatenate(part)[seen] for part in zip(*cells))
    if X.dtype != object and X.size:
        # Keep the directions that the data identify, in an orthonormal basis.
        rank = np.linalg.matrix_rank(X / np.maximum(np.abs(X).max(axis=0), 1e-300))
        basis = np.linalg.svd(X)[2][:rank].T if rank < X.shape[1] else np.eye(rank)
    else:
        basis = np.eye(X.shape[1])
    X = X @ basis
    cross = noise @ loading.T
    precision, logdet = invert(loading @ cross)
    delta_cov, logdet_information = invert(X.T @ precision @ X)
    delta = delta_cov @ X.T @ precision @ (y.ravel()[seen] - mean)
    residual = y.ravel()[seen] - mean - X @ delta

    def given_data(items):
        means, covs = [], []
        for mean, loading, design in items:
            shared = loading @ cross
            gain = shared @ precision
            rest = design @ basis - gain @ X
            means.append(mean + design @ basis @ delta + gain @ residual)
            covs.append(loading @ noise @ loading.T - gain @ shared.T + rest @ delta_cov @ rest.T)
        return np.array(means, dtype=float), np.array(covs, dtype=float)

    out = SimpleNamespace(n_diffuse=X.shape[1])
    squares = residual @ precision @ residual
    constant = (len(X) - X.shape[1]) * np.log(2 * np.pi)
    out.loglik = -0.5 * (constant + float(logdet + logdet_information + squares))
    out.state, out.state_cov = given_data(states)
    out.cell, out.cell_cov = given_data(cells)
    if noise.dtype != object:
        out.eta, out.eta_cov = given_data((0, e, np.zeros((m, A.shape[1]))) for e in eta)
        out.eps, out.eps_cov = given_data((0, e, np.zeros((p, A.shape[1]))) for e in eps)
    return out


def differences(function, x, step=1e-5):
    """Central differences in each coordinate, along a last axis."""
    x = np.asarray(x, dtype=float)
    sizes = np.diag(step * np.where(x == 0, 1, np.abs(x)))
    columns = [
        (np.asarray(function(x + h)) - np.asarray(function(x - h))) / (2 * h.sum()) for h in sizes
    ]
    return np.stack(columns, axis=-1)
